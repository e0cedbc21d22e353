"""Sources are forecasts from outside: the user's `members`, and the columns of `forecasts_df`.

They join our own forecast, for any series. `weighing` learns their weights, and `joining` applies
them. All of this runs on the driver, which gets the bottom series only if a source speaks of them.
"""
