"""`E2EForecaster.forecast` on Dask, or through Fugue on Spark or Ray."""
