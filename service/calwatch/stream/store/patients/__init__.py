"""Facts by patient in Redis, and the indexes that find them. Start with `loading.py`."""
