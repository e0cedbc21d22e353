"""Step III: reconcile the upper forecasts as one Gaussian, and draw the cells' paths."""
