"""Simulated wards that try a challenger, a hold-out or a new version, with the truth known."""
