"""Wrong times: in the future on Kafka, far ahead of the other records, or astray in files."""
