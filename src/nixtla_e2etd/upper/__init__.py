"""Steps II and III: forecast the selected series and reconcile them."""
