"""Frames to arrays and back, with all checks of user input."""
