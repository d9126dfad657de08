"""The fault harness: `make chaos`. docs/faults.md describes it."""
