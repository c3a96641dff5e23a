"""The two distributions that outcomes may follow. `family.py` says what the charts ask of each."""
