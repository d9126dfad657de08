"""Finds a series by its id."""

from worker.assembly.kernel.layout import Key, Slot
from worker.flat.heap import allot
from worker.flat.jit import jitable
from worker.flat.records import items

_FIRST_SLOTS = 8


@jitable
def find_slot(key: Key, series_id: int) -> Slot:
    """The series' own, or the empty one that it would take. Ids are digests, so they need no hashing."""
    slots = items(key.slots)
    mask, step = len(slots) - 1, (series_id >> 32) | 1
    place = series_id & mask
    while slots[place].metric and slots[place].id != series_id:
        place = (place + step) & mask
    return slots[place]


@jitable
def enter(key: Key, series_id: int, metric_place: int, series_place: int) -> None:
    slot = find_slot(key, series_id)
    slot.id, slot.metric, slot.series = series_id, metric_place + 1, series_place


def is_known(key: Key, series_id: int) -> bool:
    return find_slot(key, series_id).metric > 0


@jitable
def slots_needed(series_count: int) -> int:
    count = _FIRST_SLOTS
    while count * 3 < series_count * 4:
        count *= 2
    return count


@jitable
def index_all(key: Key) -> None:
    for slot in items(key.slots):
        slot.metric = 0
    for metric_place, metric in enumerate(items(key.metrics)):
        for series_place, series in enumerate(items(metric.series)):
            enter(key, series.id, metric_place, series_place)


@jitable
def index_anew(key: Key) -> None:
    """In as many slots as its series need. The heap must have room for them."""
    allot(key.heap, key.slots, slots_needed(key.series_count))
    key.slots.count = key.slots.room
    index_all(key)
