"""Kafka in and out: the Faust agent, the topics and the outbox."""
