"""`calwatch recalibrate`: a correction for a model's risks, or why there is none. Start with `fitting.py`."""
