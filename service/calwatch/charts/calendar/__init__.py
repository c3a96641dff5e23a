"""The default chart, which holds a budget of needless pages for each calendar year. Start with `chart.py`."""
