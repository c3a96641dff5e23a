"""A clock that has run ahead of its feed: noticing it, and setting it back."""
