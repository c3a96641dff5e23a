"""Studies of the period chart `method: combined`. They are named for it as the default of 0.1.0 and 0.2.0."""
