"""Each challenger against the live model, on the episodes that both scored. Start with `comparing.py`."""
