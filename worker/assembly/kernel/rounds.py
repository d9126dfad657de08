"""What follows a sample: the next one, or the end of the round."""

from worker.assembly.kernel.attendance import is_complete
from worker.assembly.kernel.clock import horizon_us, is_ahead, move_to, next_round, present_us
from worker.assembly.kernel.endings import SWEEP_ROUNDS, mark_ended
from worker.assembly.kernel.layout import NO_TROUBLE, Key
from worker.assembly.kernel.points import trim
from worker.assembly.kernel.sizes import measure
from worker.flat.jit import jitable
from worker.flat.records import items

OVER, GOES_ON, OVER_WITH_ENDINGS = range(3)


def end_interval(key: Key, until_us: int, row_time_us: int, has_sample: bool) -> int:
    """Whether the round goes on. If not, some series or sources may have ended."""
    if has_sample:
        key.sampled_at_us, key.rows, key.trouble = row_time_us, 0, NO_TROUBLE
    if key.due_us <= until_us or is_complete(key, row_time_us):
        return GOES_ON
    if next_round(key):
        _trim_those_ahead(key)
    has_endings = False
    if key.round % SWEEP_ROUNDS == 0 or key.is_crowded or key.size * 2 > key.budget:
        has_endings = mark_ended(key) or key.sources.count > key.series_count
        key.is_crowded = False
    measure(key)
    return OVER_WITH_ENDINGS if has_endings else OVER


def skip_gap(key: Key, until_us: int) -> int:
    """Pass over empty intervals, up to the one before the first point or the first that is not due. Returns how far."""
    time_us = until_us - key.grace_us
    for metric in items(key.metrics):
        for series in items(metric.series):
            if series.pending.count:
                time_us = min(time_us, items(series.pending)[0].time_us)
    skipped_us = max(((time_us - key.centre_us) // key.interval_us - 1) * key.interval_us, 0)
    move_to(key, key.centre_us + skipped_us)
    return skipped_us


@jitable
def _trim_those_ahead(key: Key) -> None:
    for metric in items(key.metrics):
        for series in items(metric.series):
            source = items(key.sources)[series.source]
            if is_ahead(key, source):
                trim(key, series, present_us(key) + horizon_us(key) + source.stride_us)
