"""The frames of hierarchicalforecast, for which this package is a plugin."""
