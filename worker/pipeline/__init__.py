"""The per-key pipeline: rows in, events out. Plain synchronous code that the worker and `detect` share."""
