"""Step II: whatever forecasts. `pipeline/method.py` lists those that are used."""
