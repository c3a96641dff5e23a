"""Works a monitor's past out again from Kafka, for `fill`, `mend` and `rekey`.

`rejoining.py` makes the episodes, `recharting.py` charts them, and `installing.py` puts all that in place.
"""
