"""One series of points, and what it reads in each interval."""

import math

import msgspec

from worker.model.points import Buckets, Kind, Reading, Traits

Pending = tuple[int, Reading, int]
"""(time, value, start time): a point that waits for its interval to close."""

_MAX_PERIODS_IN_A_RATE = 3
# A module's own names are quicker to reach than an enum's.
_GAUGE, _DELTA, _UNTYPED = Kind.GAUGE, Kind.DELTA, Kind.UNTYPED


class Series(msgspec.Struct, array_like=True, gc=False):
    id: int
    source: int
    bound: float | None
    pending: list[Pending]
    """In the order of time."""
    time_us: int = -1
    """Of the last point that was taken, like `raw` and `start_us`."""
    raw: Reading = 0.0
    start_us: int = 0
    start_moved: bool = False
    fell_from: float | None = None
    """The count before the last point, if that was lower."""
    period_us: int = 0
    reach: int = 2
    """How many quarters of an interval past the centre the series' next interval ends."""
    value: float | None = None
    """The last reading, which stands in for the series while it is absent."""
    traits: Traits | None = None
    """None until a point has brought them, which those of release 0.1.0 did not."""
    since_us: int = 0
    """Of its first point."""
    reset_us: int = 0
    """When its count last began again."""

    def take_plain(self, centre_us: int, interval_us: int, kind: Kind) -> float | None:
        """The reading, if the interval has one point, on time and unremarkable. If not, None and nothing is changed.

        Nearly every point goes this way. It is a short cut through `take` with `level` or `rate`.
        """
        pending, period_us = self.pending, self.period_us
        if not pending:
            return None
        time_us, value, start_us = pending[0]
        # Differences first: Python is quicker with small numbers than with times.
        offset_us, gap_us, room_us = time_us - centre_us, time_us - self.time_us, interval_us * self.reach // 4
        if type(value) is not float or offset_us >= room_us:
            return None
        is_as_before = gap_us == period_us == interval_us
        if not (is_as_before or period_us < gap_us * 2 <= period_us * 3):
            return None
        if len(pending) > 1 and pending[1][0] - centre_us < room_us:
            return None
        before = self.raw
        if kind is _GAUGE or (kind is _UNTYPED and value == before):
            reading = value
        elif kind is _UNTYPED or kind is _DELTA or self.start_moved or start_us != self.start_us:
            return None
        elif type(before) is float and before <= value and self.fell_from is None:
            reading = (value - before) / (gap_us / 1e6)
        else:
            return None
        del pending[0]
        offset_us *= 8
        self.reach = 3 if offset_us > interval_us else 1 if offset_us < -interval_us else 2
        if not is_as_before:
            self.period_us = gap_us if gap_us * 2 > interval_us * 3 else interval_us
        self.time_us, self.raw = time_us, value
        return reading

    def take(self, centre_us: int, interval_us: int) -> list[Pending]:
        """Remove the points of the interval around `centre_us`.

        The edge keeps away from where the series' points fall, so that jitter never puts two in one interval and
        none in the next.
        """
        pending = self.pending
        edge_us = centre_us + interval_us * self.reach // 4
        count = 0
        for point in pending:
            if point[0] >= edge_us:
                break
            count += 1
        points = pending[:count]
        if count:
            del pending[:count]
            self._keep_edge_clear(points[-1][0] - centre_us, interval_us)
        return points

    def level(self, points: list[Pending], interval_us: int) -> float:
        """A gauge's mean."""
        total = 0.0
        for time_us, value, _ in points:
            if not isinstance(value, dict):
                total += value
                self.raw = value
            self._move_to(time_us, interval_us)
        return total / len(points)

    def rate(self, points: list[Pending], interval_us: int) -> Reading | None:
        """A counter's growth per second. None if that is not known: at its start, after a reset, across a gap."""
        growth: Reading | None = None
        span_us = 0
        # Whether the next point is here yet is chance, so it is consulted only about one that came out of turn.
        is_in_turn = len(points) == 1 and abs(points[0][0] - self.time_us - self.period_us) * 2 <= self.period_us
        for time_us, value, start_us in points:
            gap_us = time_us - self.time_us
            # A start time that moves with every point marks no restart: the producer just does not know it.
            moved = start_us != self.start_us
            continues = self.time_us >= 0 and (not moved or self.start_moved)
            if self.fell_from is not None:
                # It is back above where it was, so the fall was a stale point, and no reset to count from.
                continues = continues and (isinstance(value, dict) or value < self.fell_from)
                self.fell_from = None
            if continues and (not self.period_us or gap_us <= self.period_us * _MAX_PERIODS_IN_A_RATE):
                step = _growth(self.raw, value)
                if step is not None:
                    growth = step if growth is None else add_readings(growth, step)
                    span_us += gap_us
                elif not isinstance(self.raw, dict):
                    self.fell_from, self.reset_us = self.raw, time_us
            elif moved and self.time_us >= 0:
                self.reset_us = time_us
            self.raw, self.start_us, self.start_moved = value, start_us, moved and self.time_us >= 0
            self._move_to(time_us, interval_us)
        if growth is None or (not is_in_turn and self._is_taken_back(growth)):
            return None
        return _per_second(growth, span_us)

    def delta_rate(self, points: list[Pending], interval_us: int) -> Reading:
        growth = points[0][1]
        for _, value, _ in points[1:]:
            growth = add_readings(growth, value)
        span_us = sum(time_us - start_us for time_us, _, start_us in points if 0 < start_us < time_us)
        if span_us * 4 < interval_us * 3:
            # The points tell no span, or only that of the moments in which something happened.
            span_us = interval_us
        self.time_us, self.period_us = points[-1][0], min(span_us, interval_us * 60)
        return _per_second(growth, span_us)

    def is_between_points(self, centre_us: int, interval_us: int) -> bool:
        """For a series that is sent less often than the key is sampled."""
        return self.period_us * 2 > interval_us * 3 and centre_us - self.time_us < self.period_us

    def idle(self, sent_us: int, centre_us: int, interval_us: int) -> float | None:
        """For a delta that has no point in an interval in which its source sent at `sent_us`: 0, if it was left out."""
        nearby = (self.time_us, self.pending[0][0] if self.pending else self.time_us)
        is_next_door = any(abs(time_us - sent_us) * 4 < interval_us for time_us in nearby)
        if is_next_door or self.is_between_points(centre_us, interval_us):
            return None
        self._keep_edge_clear(sent_us - centre_us, interval_us)
        return 0.0

    def _keep_edge_clear(self, offset_us: int, interval_us: int) -> None:
        self.reach = 3 if offset_us * 8 > interval_us else 1 if offset_us * 8 < -interval_us else 2

    def _is_taken_back(self, growth: Reading) -> bool:
        """Whether the next point undoes part of the growth. No reset does that: one of the two has a wrong time."""
        following = self.pending[0][1] if self.pending else None
        if type(following) is float and type(self.raw) is float and type(growth) is float:
            return self.raw - growth <= following < self.raw
        return False

    def _move_to(self, time_us: int, interval_us: int) -> None:
        if self.time_us >= 0:
            # It falls at once and rises slowly, so a gap does not pass for the period.
            gap_us = time_us - self.time_us
            period_us = min(gap_us, self.period_us * 2) if self.period_us else gap_us
            self.period_us = period_us if period_us * 2 > interval_us * 3 else interval_us
        self.time_us = time_us


def _growth(before: Reading, after: Reading) -> Reading | None:
    if not isinstance(before, dict) and not isinstance(after, dict):
        return after - before if after >= before else None
    if isinstance(before, dict) and isinstance(after, dict):
        fell = any(after.get(bound, 0.0) < count for bound, count in before.items())
        return None if fell else {bound: count - before.get(bound, 0.0) for bound, count in after.items()}
    return None


def add_buckets(total: Buckets, more: Buckets) -> None:
    for bound, count in more.items():
        total[bound] = total.get(bound, 0.0) + count


def add_readings(first: Reading, second: Reading) -> Reading:
    if isinstance(first, dict) and isinstance(second, dict):
        total = dict(first)
        add_buckets(total, second)
        return total
    return math.nan if isinstance(first, dict) or isinstance(second, dict) else first + second


def _per_second(growth: Reading, span_us: int) -> Reading:
    seconds = span_us / 1e6
    return {bound: count / seconds for bound, count in growth.items()} if isinstance(growth, dict) else growth / seconds
