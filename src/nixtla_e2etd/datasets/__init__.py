"""Public data sets as the frames that `E2EForecaster` takes."""
