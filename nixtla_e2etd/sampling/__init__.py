"""Drawing the splits of step IV, and step V: sums, means and quantiles."""
