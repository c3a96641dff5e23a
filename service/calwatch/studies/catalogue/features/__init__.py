"""Studies of the warning `features_shifted` and of an alarm's diagnosis."""
