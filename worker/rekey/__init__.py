"""Brings each key's rows to one partition, in order, however the input was keyed. Knows nothing of Kafka clients."""
