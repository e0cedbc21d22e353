"""Constants of the normal distribution."""

SD_PER_MEAN_DEVIATION = 1.25  # the root of pi / 2, rounded
