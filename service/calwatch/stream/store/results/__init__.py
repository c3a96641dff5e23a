"""Each monitor's results in Redis. They are written in the step that closes their episodes.

A step appends its final rows to the **tail**, as one small block. The tail is merged now and then, and once
it is long enough it is **sealed**: moved into large blocks, which change only when their rows grow too old.
The rows that are not final are one more block, which each step replaces.
"""
