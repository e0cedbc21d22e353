"""The `Panel`, and all that decides what a recorded value says about demand."""
