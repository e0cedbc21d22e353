"""Covariates, from columns of `df` and from `X_df`."""
