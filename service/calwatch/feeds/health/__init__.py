"""One account of what each feed has carried, hour by hour, and the checks that find holes in it.

`counts.py` is the account. Start with `judging.py`, which runs every check.
"""
