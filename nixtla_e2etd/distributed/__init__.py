"""`E2EForecaster.forecast` on Dask, Spark or Ray, through Fugue."""
