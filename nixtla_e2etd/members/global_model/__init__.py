"""One global model of the bottom series. Its sums join step II, and its proportions step IV.

It is a second learner beside `topdown/shares`, since they answer different questions. That one
gives each series' whole distribution given its cell's total, in one pass that scales to a million
series. This one gives just a mean, but without that total, so it can correct the upper forecasts.
docs/accuracy.md shows what each is worth.
"""
