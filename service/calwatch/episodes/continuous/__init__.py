"""The join under `follow_up: continuous`. Start with `following.py`."""
