"""Finds a series by its id."""

from worker.assembly.kernel.layout import Key, Slot
from worker.flat.heap import allot, has_room
from worker.flat.jit import jitable
from worker.flat.records import item_bytes, items

_LEAST_SLOTS = 8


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


@jitable
def is_too_full(slot_count: int, series_count: int) -> bool:
    return slot_count * 3 < series_count * 4


def make_slots(key: Key) -> bool:
    """Enough for all series, with each entered. False if the heap has no room."""
    count = _LEAST_SLOTS
    while is_too_full(count, key.series_count):
        count *= 2
    if not has_room(key.heap, count * item_bytes(key.slots)):
        return False
    key.slots.count = 0
    allot(key.heap, key.slots, count)
    key.slots.count = count
    for metric_place, metric in enumerate(items(key.metrics)):
        for series_place, series in enumerate(items(metric.series)):
            enter(key, series.id, metric_place, series_place)
    return True
