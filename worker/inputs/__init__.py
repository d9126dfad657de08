"""Turns a Kafka record's bytes into rows: formats, and the choice of detector and key."""
