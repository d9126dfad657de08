"""Turns a Kafka record's bytes into rows: formats, and the choice of detector and key. A pure function."""

from worker.inputs.splitter import Splitter

__all__ = ["Splitter"]
