"""What the patients' ids show of a feed's health: events that meet no prediction, and placeholder ids.

`matching.py` tells which treatments and outcomes have a prediction. `loads.py` finds the ids that have far
more events than any other, and `placeholders.py` decides whether such an id is one patient's. `census.py`
runs them over files, and `stream/join/census/` in the service.
"""
