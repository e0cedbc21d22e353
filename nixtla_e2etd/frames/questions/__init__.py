"""What `predict` is asked: which series, summed over which steps, and given which values."""
