"""Takes a row: its points go to their series, and its time to the clock."""

from worker.assembly.kernel.attendance import is_complete
from worker.assembly.kernel.clock import (
    PATIENT_INTERVALS,
    VOTE_WEIGHTS,
    agreed_time,
    be_patient,
    may_be_replay,
    present_us,
    reach_us,
    vote,
)
from worker.assembly.kernel.layout import Key, Source
from worker.assembly.kernel.msgpack import read_head, read_point
from worker.assembly.kernel.points import HEAP_IS_FULL, add_point
from worker.assembly.kernel.sizes import is_short_of_room
from worker.assembly.kernel.slots import find_slot
from worker.flat.jit import jitable
from worker.flat.records import items
from worker.model.points import SEPARATE_POINTS, WITNESSED

COMPLETE, WAIT, START, JUMP, NEEDS_ROOM, UNKNOWN = range(0, -6, -1)
"""What follows from a row, unless that is to close the intervals that are due by some time, which is then given.

`COMPLETE`: no grace has passed, but the oldest interval has all its points.
"""


def take_row(key: Key, body: bytes, time_us: int, taken: int) -> tuple[int, int, int, int]:
    """The short way, for a row that is in time and has only known series. It passes over the first `taken` points.

    Returns what follows, the source's place, how many points have now been taken, and how many there are. After
    `UNKNOWN` nothing has changed.
    """
    source_id, count, first_at = read_head(body)
    place = _known_source(key, source_id, body, first_at, count)
    if place < 0 or time_us <= key.floor_us or may_be_replay(key, time_us):
        return UNKNOWN, place, taken, count
    at, answer = first_at, WAIT
    for number in range(count):
        series_id, start_us, value_at, at = read_point(body, at)
        if number >= taken:
            if add_point(key, series_id, False, time_us, start_us, body, value_at) == HEAP_IS_FULL:
                return NEEDS_ROOM, place, taken, count
            taken += 1
            if taken == count or body[1] & SEPARATE_POINTS:
                key.rows += time_us != key.sampled_at_us
                answer = hear(key, items(key.sources)[place], time_us, VOTE_WEIGHTS[body[1] & WITNESSED])
        if answer != WAIT:
            break
    return answer, place, taken, count


@jitable
def hear(key: Key, source: Source, time_us: int, weight: int) -> int:
    """Note the time of a row whose points have been added."""
    if time_us == source.latest_us:
        return WAIT
    if key.centre_us < 0:
        source.weight = weight
        return START if key.can_start or is_short_of_room(key) else WAIT
    step_us, interval_us = time_us - source.latest_us, key.interval_us
    if interval_us * 7 // 8 <= -step_us <= key.grace_us:
        be_patient(key, PATIENT_INTERVALS * interval_us)
    believed_us = max(reach_us(key), 2 * source.stride_us)
    if step_us > believed_us and time_us > present_us(key) - interval_us + believed_us:
        return JUMP
    has_moved = not -believed_us <= step_us <= 0  # As usual, or its clock was ahead and has been set right.
    source.is_jumping &= not has_moved
    return follow(key, source, time_us, time_us if has_moved else -1, weight)


@jitable
def follow(key: Key, source: Source, time_us: int, reached_us: int, weight: int) -> int:
    """After a row at `time_us`, which has taken its source to `reached_us`, or nowhere if that is -1."""
    if reached_us >= 0 and vote(key, source, reached_us, weight):
        return due_by(key, agreed_time(key))
    if is_short_of_room(key):  # The key gives up its grace before it gives up points.
        return due_by(key, agreed_time(key) + key.grace_us)
    return COMPLETE if source.latest_us == time_us and is_complete(key, time_us) else WAIT


@jitable
def due_by(key: Key, until_us: int) -> int:
    return until_us if key.due_us <= until_us else WAIT


@jitable
def _known_source(key: Key, source_id: int, body: bytes, at: int, count: int) -> int:
    """Its place, or -1 unless every point is readable, and of a series that it has, with its traits."""
    place = -1
    for _ in range(count):
        series_id, _, _, at = read_point(body, at)
        slot = find_slot(key, series_id)
        if not slot.metric:
            return -1
        series = items(items(key.metrics)[slot.metric - 1].series)[slot.series]
        place = series.source
        if not series.is_described or items(key.sources)[place].id != source_id:
            return -1
    return place if at == len(body) else -1
