"""What moves demand: seasons, calendar days, events, holidays and covariates, as named columns."""
