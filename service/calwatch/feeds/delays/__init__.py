"""How late each feed's events come, and what `grace` would cover them.

`histogram.py` keeps the delays, and `judging.py` reads them. `arrivals.py` measures them on a topic, and
`extracts.py` in files.
"""
