"""The calibration curve: its terms, its fit, and when it changed."""
