"""Sales files as people save them, and forecasts as files."""
