"""Known biases: the ways in which a shift in who is treated moves a chart, though the model is as it was.

`tallies.py` counts treatment, `causes.py` says what a move in it could do, and `screen.py` decides whether a
change that the calendar chart has found is a page or a ticket.
"""
