"""The covariates of the bottom series, and how each series responds to them."""
