"""The models that a user adds with `members`. Start at `choose`."""
