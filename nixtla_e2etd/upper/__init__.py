"""Step II: forecasts of the selected upper series."""
