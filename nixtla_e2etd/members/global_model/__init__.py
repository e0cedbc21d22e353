"""One global model of the bottom series. Its sums join step II, and its proportions step IV."""
