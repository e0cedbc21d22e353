"""Step I: the structure of the hierarchy, and which series to forecast."""
