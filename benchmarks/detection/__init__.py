"""How well the detectors detect. `make bench-detection` runs `__main__`."""
