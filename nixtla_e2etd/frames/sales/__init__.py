"""`df`, `upper_df`, `first_sales` and `assortment_df`: the series and what they sold."""
