"""Reads recorded telemetry: CSV files, dumps and Prometheus queries."""
