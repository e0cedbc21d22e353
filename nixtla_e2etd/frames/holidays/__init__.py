"""The `holidays` argument, from a place's code to dated events."""
