"""Studies of the proof that a fix, another model or the alerts themselves do any good."""
