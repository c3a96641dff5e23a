"""The correction for treatment: how many episodes each untreated one stands for. Start with `weighing.py`."""
