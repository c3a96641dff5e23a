"""The join under `follow_up: fixed`, which follows each episode for one window. Start with `join.py`."""
