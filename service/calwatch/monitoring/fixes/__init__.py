"""Keeps the calendar chart from paging for a new version that has mended the calibration.

Start with `screen.py`. `sides.py` finds the patients before and after a new version, and `moves.py` compares.
"""
