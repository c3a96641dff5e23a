"""Whom episodes belong to: patients, or their encounters. Start with `numbering.py`."""
