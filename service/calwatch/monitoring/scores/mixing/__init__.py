"""Whether two versions of a model score the same patients at once, as when one runs in shadow.

`counting.py` adds such scores to a score history as they come, and `judging.py` reads its days.
"""
