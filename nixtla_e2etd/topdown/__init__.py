"""Step IV: the trees, and the distribution of each of their splits."""
