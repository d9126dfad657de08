"""From a metric's series to their stored form, and back."""

from collections.abc import Mapping, Sequence
from itertools import starmap
from math import isnan, nan
from operator import attrgetter

from worker.assembly.kernel.layout import ID_BIAS, Bucket, Point, Series
from worker.assembly.kernel.membership import SPARE_POINTS
from worker.assembly.metric import Heading
from worker.assembly.saved import SavedMetric, SavedSeries
from worker.flat.packing import Filling, packed_at, packing
from worker.flat.records import Span
from worker.model.points import Buckets, Kind, Reading

_BUCKET = packing(Bucket, "bound count")
_NUMBER_POINT = packing(Point, "time_us start_us value")
_HISTOGRAM_POINT = packing(Point, "time_us start_us buckets")
_SERIES = packing(
    Series,
    "id source reach is_histogram is_described pending time_us period_us raw value start_moved start_us fell_from"
    " raw_buckets bound since_us reset_us",
)
_SPARE = bytes(SPARE_POINTS * _NUMBER_POINT.size)
_NO_BUCKETS = (0, 0, 0)


def series_bytes(metric: SavedMetric) -> int:
    """What `pack_series` adds."""
    size = len(metric.series) * (_SERIES.size + len(_SPARE))
    size += _NUMBER_POINT.size * sum([len(each.pending) for each in metric.series])
    for each in metric.series if metric.role == "_bucket" else ():
        readings = (each.raw, *[value for _, value, _ in each.pending])
        size += _BUCKET.size * sum([len(value) for value in readings if isinstance(value, dict)])
    return size


def pack_series(filling: Filling, metric: SavedMetric, source_places: Mapping[int, int]) -> int:
    """The address of its series. Raises `struct.error` for a value that its field cannot hold."""
    packed = []
    for each in metric.series:
        raw, raw_buckets = each.raw, _NO_BUCKETS
        if is_histogram := metric.role == "_bucket" and each.bound is None:
            raw, raw_buckets = 0.0, _pack_buckets(filling, raw)
            points = [_HISTOGRAM_POINT.pack(at, start, *_pack_buckets(filling, x)) for at, x, start in each.pending]
        else:
            points = [_NUMBER_POINT.pack(at, start, x) for at, x, start in each.pending]
        record = _SERIES.pack(
            each.id - ID_BIAS,
            source_places[each.source],
            each.reach,
            is_histogram,
            each.traits is not None,
            filling.add(b"".join(points) + _SPARE),
            len(points),
            len(points) + SPARE_POINTS,
            each.time_us,
            each.period_us,
            raw,
            or_nan(each.value),
            each.start_moved,
            each.start_us,
            or_nan(each.fell_from),
            *raw_buckets,
            or_nan(each.bound),
            each.since_us,
            each.reset_us,
        )
        packed.append(record)
    return filling.add(b"".join(packed))


def store_series(span: Span[Series], heading: Heading, source_ids: Sequence[int]) -> list[SavedSeries]:
    """In an order that does not depend on which came first."""
    stored = []
    records = _SERIES.iter_unpack(packed_at(span.address, span.count, _SERIES))
    for fields, traits in zip(records, heading.traits, strict=True):
        signed_id, source, reach, is_histogram, _, points_at, point_count, _, time_us, period_us, raw = fields[:11]
        value, start_moved, start_us, fell_from, buckets_at, bucket_count, _, bound, since_us, reset_us = fields[11:]
        points = packed_at(points_at, point_count, _NUMBER_POINT)
        pending: list[tuple[int, Reading, int]]
        if is_histogram:
            raw = _store_buckets(buckets_at, bucket_count) if heading.kind is Kind.COUNTER and time_us >= 0 else 0.0
            pending = [
                (at, _store_buckets(address, count), start)
                for at, start, address, count, _ in _HISTOGRAM_POINT.iter_unpack(points)
            ]
        else:
            pending = [(at, x, start) for at, start, x in _NUMBER_POINT.iter_unpack(points)]
        series = SavedSeries(
            id=signed_id + ID_BIAS,
            source=source_ids[source],
            bound=or_none(bound),
            pending=pending,
            time_us=time_us,
            raw=raw,
            start_us=start_us,
            start_moved=start_moved,
            fell_from=or_none(fell_from),
            period_us=period_us,
            reach=reach,
            value=or_none(value),
            traits=traits,
            since_us=since_us,
            reset_us=reset_us,
        )
        stored.append(series)
    return sorted(stored, key=attrgetter("id"))


def or_nan(number: float | None) -> float:
    return nan if number is None else number


def or_none(number: float) -> float | None:
    return None if isnan(number) else number


def _pack_buckets(filling: Filling, reading: Reading) -> tuple[int, int, int]:
    if not isinstance(reading, dict):
        return _NO_BUCKETS
    return filling.add(b"".join(starmap(_BUCKET.pack, sorted(reading.items())))), len(reading), len(reading)


def _store_buckets(address: int, count: int) -> Buckets:
    return dict(_BUCKET.iter_unpack(packed_at(address, count, _BUCKET)))
