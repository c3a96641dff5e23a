"""What a random hold-out shows of the alerts' effect. Start with `comparing.py`."""
