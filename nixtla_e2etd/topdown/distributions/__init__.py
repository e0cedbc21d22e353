"""What the distribution of a split is: two marginals, joined by a copula."""
