"""Finds the few metrics that have points among many that report less often, without a Python step for each."""

from collections.abc import Iterable, Sequence
from itertools import compress

from worker.assembly.metric import Metric
from worker.assembly.series import Pending
from worker.model.points import Kind

_ALWAYS: list[Pending] = [(-1, 0.0, 0)]
"""For a delta, which is zero when it has no point."""


class Roll:
    """Good until a series comes or goes: it holds their lists of pending points, which are never replaced."""

    __slots__ = ("_pendings", "_places")

    def __init__(self, groups: Iterable[Sequence[Metric]]) -> None:
        self._places: list[int] = []
        self._pendings: list[list[Pending]] = []
        for place, metrics in enumerate(groups):
            is_delta = metrics[0].kind is Kind.DELTA
            pendings = [_ALWAYS] if is_delta else [series.pending for metric in metrics for series in metric.series]
            self._pendings += pendings
            self._places += [place] * len(pendings)

    def due(self, end_us: int) -> Iterable[int]:
        """The places of the groups that have a point before `end_us`, in order."""
        waiting = zip(compress(self._places, self._pendings), filter(None, self._pendings), strict=True)
        return {place: None for place, pending in waiting if pending[0][0] < end_us}
