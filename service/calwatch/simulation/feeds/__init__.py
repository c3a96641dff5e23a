"""A hospital's three feeds as its interfaces send them, with the faults that interfaces have.

`hospital.py` draws the patients and their records, `faults.py` breaks those records, and `history.py` hands
them out and knows the truth. Times are in days since `START`, which is a Monday.
"""
