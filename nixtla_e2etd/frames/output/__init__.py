"""The frames that users get back."""
