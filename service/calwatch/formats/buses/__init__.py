"""What Kafka Connect and Confluent's serializers wrap around a row."""
