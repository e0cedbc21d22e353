"""Forecasts that are not ours: a user's `model`, and those given to the reconciler."""
