"""The riocpd Kafka worker and its command line."""
