"""Series come and go."""

from ctypes import sizeof
from math import isnan, nan

from worker.assembly.kernel.layout import Key, Point
from worker.assembly.kernel.slots import enter, index_all, index_anew, slots_needed
from worker.flat.heap import allot, bytes_to_lengthen, has_room, lengthen
from worker.flat.records import item_bytes, items

SPARE_POINTS = 4
"""The room that a series has beside the points that wait, until it needs more."""

_POINT_BYTES = sizeof(Point)


def add_series(key: Key, place: int, series_id: int, source: int, bound: float) -> bool:
    """As the last of the metric at `place`. False if the heap has no room."""
    metric, slots = items(key.metrics)[place], slots_needed(key.series_count + 1)
    more_slots = slots * item_bytes(key.slots) if slots > key.slots.count else 0
    if not has_room(key.heap, bytes_to_lengthen(metric.series) + SPARE_POINTS * _POINT_BYTES + more_slots):
        return False
    lengthen(key.heap, metric.series)
    key.series_count += 1
    series = items(metric.series)[-1]
    series.id, series.source, series.bound, series.time_us, series.reach = series_id, source, bound, -1, 2
    series.is_histogram = metric.is_buckets and isnan(bound)
    series.value = series.fell_from = nan
    allot(key.heap, series.pending, SPARE_POINTS)
    if more_slots:
        index_anew(key)
    else:
        enter(key, series_id, place, metric.series.count - 1)
    return True


def remove_ended(key: Key) -> tuple[list[int], list[int]]:
    """With the metrics and sources that are then left without a series.

    Returns the former places of the metrics that stay, and for each former source how many series it still has.
    """
    metrics, sources = items(key.metrics), items(key.sources)
    staying, series_by_source = [0] * 0, [0] * len(sources)
    for place, metric in enumerate(metrics):
        every_series, kept = items(metric.series), 0
        for series in every_series:
            if not series.has_ended:
                series_by_source[series.source] += 1
                every_series[kept], kept = series, kept + 1
        key.series_count -= len(every_series) - kept
        # Without room to spare, the next one that comes gets a place that is all zeros.
        metric.series.count = metric.series.room = kept
        metric.awaited = 0
        if kept:
            metrics[len(staying)] = metric
            staying.append(place)
    key.metrics.count = key.metrics.room = len(staying)
    new_places, kept = [0] * len(sources), 0
    for place, source in enumerate(sources):
        if series_by_source[place]:
            sources[kept], new_places[place], kept = source, kept, kept + 1
    key.sources.count = key.sources.room = kept
    for metric in items(key.metrics):
        for series in items(metric.series):
            series.source = new_places[series.source]
    key.slots.count = key.slots.room = slots_needed(key.series_count)
    key.awaited = 0
    index_all(key)
    return staying, series_by_source


def give_up_spare_room(key: Key) -> None:
    for metric in items(key.metrics):
        for series in items(metric.series):
            series.pending.room = min(series.pending.room, series.pending.count + SPARE_POINTS)
