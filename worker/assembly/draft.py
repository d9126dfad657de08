"""A sample as it is being put together."""

import math

import msgspec


class Draft(msgspec.Struct, gc=False):
    centre_us: int
    interval_us: int
    room: int
    """For more states, outcomes and routes."""
    max_name_length: int
    values: dict[str, float]
    born: set[str] = set()
    """Those of its metrics that were zero until now."""

    def reserve(self, count: int) -> int:
        """How many of `count` more metrics there is room for."""
        granted = max(min(count, self.room), 0)
        self.room -= granted
        return granted

    def add(self, name: str, value: float, from_zero: bool = False) -> None:
        """For a metric that only adds to the whole, and so is left out if it breaks a limit."""
        if math.isfinite(value) and len(name.encode()) <= self.max_name_length:
            self.values[name] = value
            if from_zero:
                self.born.add(name)
