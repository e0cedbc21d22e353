"""The five steps in order, for every way in and every engine. Start at `steps.py`."""
