"""The user's events, holidays and the feasts that the sales show, as regression columns.

An event is a set of occasions on a grid of slots, and a column is an event and a window of slots
around it. `sources` and `feasts` find the occasions, `screening` and `long_windows` pick the
windows, `borrowing` gives an effect to events that the history lacks, and `table` holds the result.
"""
