"""Readers of other producers' records. Each adds a record's points to a `Batch`."""
