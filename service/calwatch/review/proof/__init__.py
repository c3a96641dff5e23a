"""Comparisons that people will read every week: with a challenger, and between the arms of a hold-out."""
