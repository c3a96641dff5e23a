"""The service: Kafka in, Redis in between, Kafka out. Start with `worker.py`."""
