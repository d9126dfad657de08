"""A key's own clock: the time that most of its sources have reached. No wall clock is read.

A round lasts from one closing of intervals to the next.
"""

from heapq import heapify, heappop

from worker.assembly.kernel.layout import Key, Source
from worker.flat.jit import jitable
from worker.flat.records import items

VOTE_WEIGHTS = (2, 3)
"""By whether a row is witnessed: a second clock that agrees settles a tie, but does not outvote two sources."""
PATIENT_INTERVALS = 100
"""After a point that needed the grace."""

_HORIZON_INTERVALS = 8
_FAR_PATIENCE_INTERVALS = 16


@jitable
def present_us(key: Key) -> int:
    """About where the sources will be when the oldest open interval closes."""
    return key.due_us - key.early_us


@jitable
def reach_us(key: Key) -> int:
    """A step no longer than this is believed at once: if it is wrong, it makes no other point late."""
    return max(key.grace_us, 2 * key.interval_us)


@jitable
def horizon_us(key: Key) -> int:
    """Points further ahead than this are not kept."""
    return reach_us(key) + _HORIZON_INTERVALS * key.interval_us


@jitable
def may_be_replay(key: Key, time_us: int) -> bool:
    """Whether the time may be one that the key has been through under a wrong clock. Its history tells."""
    return key.has_gone_back and time_us > present_us(key) + reach_us(key)


@jitable
def move_to(key: Key, centre_us: int) -> None:
    quarter = key.interval_us // 4
    key.centre_us = centre_us
    if centre_us - 3 * quarter > key.floor_us:
        key.floor_us = centre_us - 3 * quarter - 1
    key.due_us = centre_us + 3 * quarter + key.grace_us


@jitable
def be_patient(key: Key, for_us: int) -> None:
    key.patient_until_us = key.centre_us + key.grace_us + for_us


@jitable
def vote(key: Key, source: Source, time_us: int, weight: int) -> bool:
    """Move a source to a time that is believed. True if the oldest interval should close."""
    latest_us, due_us = source.latest_us, key.due_us
    key.lead += (weight if time_us >= due_us else -weight) - (source.weight if latest_us >= due_us else -source.weight)
    source.latest_us, source.weight, source.idle_rounds = time_us, weight, 0
    if key.lead <= 0 and time_us >= due_us:
        _wait(key, source, min(time_us - latest_us, max(key.interval_us, source.stride_us)))
    return key.lead > 0


@jitable
def agreed_time(key: Key) -> int:
    """The latest time that more than half of the votes have reached. A tie goes to the earlier clock."""
    sources = items(key.sources)
    if len(sources) == 1:
        return sources[0].latest_us if sources[0].weight else -1
    return weighted_median([(-source.latest_us, source.weight) for source in sources])


@jitable
def weighted_median(votes: list[tuple[int, int]]) -> int:
    """Of (minus a time, its weight), which it uses up: the latest time that more than half has reached, or -1."""
    remaining = 0
    for _, weight in votes:
        remaining += weight
    heapify(votes)
    while len(votes):
        minus_time_us, weight = heappop(votes)
        remaining -= 2 * weight
        if remaining < 0:
            return -minus_time_us
    return -1


@jitable
def next_round(key: Key) -> bool:
    """Sources that have fallen behind lose their vote, and so do those that stopped somewhere far ahead.

    True if any `is_ahead`.
    """
    key.round += 1
    key.lead, has_any = 0, False
    for source in items(key.sources):
        source.waited_us = 0
        has_any |= is_ahead(key, source)
        if source.latest_us < key.due_us:
            if source.latest_us <= key.floor_us:
                source.weight = 0
            key.lead -= source.weight
        elif source.weight:
            source.idle_rounds += 1
            if source.idle_rounds > reach_us(key) // key.interval_us + 2:
                source.weight = 0
            key.lead += source.weight
    return has_any


def count_votes(key: Key) -> None:
    key.lead = sum([each.weight if each.latest_us >= key.due_us else -each.weight for each in items(key.sources)[:]])


@jitable
def is_ahead(key: Key, source: Source) -> bool:
    """Whether it may have sent times that are too far ahead to keep."""
    return source.is_jumping or source.latest_us >= key.due_us


@jitable
def _wait(key: Key, source: Source, step_us: int) -> None:
    """The source is ahead of the majority. If that lasts, those that it waits for have gone quiet."""
    source.waited_us += max(step_us, 0)
    patience_us = reach_us(key) + 2 * key.interval_us
    if source.latest_us > key.due_us + horizon_us(key):
        patience_us += _FAR_PATIENCE_INTERVALS * key.interval_us
    if source.waited_us > patience_us:
        for other in items(key.sources):
            if other.latest_us < key.due_us:
                key.lead += other.weight
                other.weight = 0
