"""Tells when all of a key's usual series have reported for an interval, so that it need not wait for the grace."""

from collections.abc import Collection
from itertools import chain
from math import inf

from worker.assembly.clock import Clock
from worker.assembly.metric import Metric
from worker.assembly.series import Pending, Series
from worker.model.points import Kind

_LONGEST_PAUSE_INTERVALS = 3
_SHORTEST_REST_INTERVALS = 3


class Attendance:
    """It only remembers where to go on looking, so the answer depends on the series and the clock alone.

    Series whose turn is far off or long past *rest*: they are passed over until one has a point, or its turn nears.
    """

    __slots__ = ("_awake", "_deltas", "_every", "_next", "_resting", "_wake_at_us")

    def __init__(self, metrics: Collection[Metric]) -> None:
        self._every = self._awake = [series for metric in metrics for series in metric.series]
        self._deltas = {series.id for metric in metrics if metric.kind is Kind.DELTA for series in metric.series}
        self._resting: list[list[Pending]] = []
        self._wake_at_us = inf
        self._next = 0

    def wake_those_heard(self) -> None:
        """Call it before points are taken."""
        if any(self._resting):
            self._wake_at_us = -inf

    def is_complete(self, clock: Clock, now_us: int) -> bool:
        """`now_us` is the time of the row that has just come. One that is past the grace is for the clock to judge."""
        centre_us, interval_us, sources = clock.centre_us, clock.interval_us, clock.sources
        if not centre_us + interval_us // 4 <= now_us < clock.due_us:
            return False
        edges_us = [centre_us + interval_us * reach // 4 for reach in range(4)]
        if edges_us[3] > self._wake_at_us or any(self._resting):
            self._sort(centre_us, interval_us)
        awake, deltas = self._awake, self._deltas
        for index in chain(range(self._next, len(awake)), range(self._next)):
            series = awake[index]
            is_delta = series.id in deltas
            pending, edge_us, latest_us = series.pending, edges_us[series.reach], sources[series.source].latest_us
            if is_delta and latest_us >= centre_us - 3 * interval_us // 2 and series.period_us <= 2 * interval_us:
                # Deltas come only when something happens, so it is their source that reports.
                is_in = latest_us >= edge_us + interval_us // 8
            elif pending and (
                pending[-1][0] >= edge_us
                or (
                    len(pending) == 1
                    and edge_us <= latest_us
                    and edge_us - pending[0][0] <= pending[0][0] - series.time_us
                )
            ):
                continue  # The usual cases of `_has_reported`.
            else:
                is_in = _has_reported(series, edge_us, latest_us, now_us, interval_us)
                if is_in and not (pending or is_delta) and _rests_until(series, centre_us, interval_us):
                    self._wake_at_us = -inf
            if not is_in:
                self._next = index
                return False
        # An interval with no point in or near it is a gap, which is for the clock to judge.
        soon_us = centre_us + _LONGEST_PAUSE_INTERVALS * interval_us
        return any(series.pending and series.pending[0][0] < soon_us for series in awake)

    def _sort(self, centre_us: int, interval_us: int) -> None:
        self._awake, self._resting, self._next, self._wake_at_us = [], [], 0, inf
        for series in self._every:
            is_idle = not series.pending and series.id not in self._deltas
            if is_idle and (until_us := _rests_until(series, centre_us, interval_us)):
                self._resting.append(series.pending)
                self._wake_at_us = min(self._wake_at_us, until_us)
            else:
                self._awake.append(series)


def _rests_until(series: Series, centre_us: int, interval_us: int) -> float:
    """For a series without a point. 0 if its turn is near."""
    earliest_us, overdue_us = _turn(series, interval_us)
    if overdue_us + interval_us // 8 < centre_us:
        return inf
    return earliest_us if earliest_us >= centre_us + _SHORTEST_REST_INTERVALS * interval_us else 0


def _has_reported(series: Series, edge_us: int, latest_us: int, now_us: int, interval_us: int) -> bool:
    """Whether it has no more points to send before `edge_us`. Its source has reached `latest_us`."""
    period_us = series.period_us or interval_us
    before_us, last_us, count = -1, series.time_us, 0
    for time_us, _, _ in series.pending:
        if time_us >= edge_us:
            return True
        before_us, last_us, count = last_us, time_us, count + 1
    if count:
        # More of the same scrape may follow, until its source goes on or, if that is slow, the others do.
        reached_us = now_us - interval_us if period_us > 2 * interval_us else latest_us
        return edge_us <= min(reached_us, 2 * last_us - before_us)
    # It is waited for around its turn, until its source has gone on without it.
    earliest_us, overdue_us = _turn(series, interval_us)
    return not earliest_us < edge_us <= overdue_us + interval_us // 8 or latest_us >= overdue_us


def _turn(series: Series, interval_us: int) -> tuple[int, int]:
    """The earliest time of its next point, and the time at which that is overdue."""
    period_us = series.period_us or interval_us
    return series.time_us + period_us * 7 // 8, series.time_us + period_us * 9 // 8 + interval_us * 3 // 4
