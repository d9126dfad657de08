"""Benchmarks of the worker on real Kafka."""
