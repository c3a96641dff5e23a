"""CUSUM charts with bootstrap limits: the methods `score` and `combined`. Start with `chart.py`."""
