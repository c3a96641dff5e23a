"""Every statistical rule for "it has stopped", and for its mirror image, "it began late".

Each rule compares a silence with the past of the thing that is silent, since a quiet week means nothing in
a small clinic and an outage in a large hospital. `usual.py` has the measures that they share.
"""
