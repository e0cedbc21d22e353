"""The kinds of step that times can take, and how one is inferred."""
