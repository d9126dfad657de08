"""What the worker emits: events, dead letters, Prometheus metrics and health routes."""
