"""The steps that the leader runs for all workers. Start with `leader.py`."""
