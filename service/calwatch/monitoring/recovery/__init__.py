"""Whether a model is right since a new version or a closed alarm.

`starts.py` finds from when to judge, `evidence.py` holds the statistics, and `judging.py` applies them to a
monitor's results. `standing.py` then sets the answer beside the monitor's warnings.
"""
