"""Step IV: split each draw down a binary tree."""
