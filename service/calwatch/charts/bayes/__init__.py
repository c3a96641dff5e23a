"""`method: bayes`: the posterior over when the calibration changed. Start with `chart.py`."""
