"""OpenTelemetry metrics. One walk serves both encodings, whose messages have the same fields.

Resources and attributes stay undecoded, as the identity of a series, until one is seen for the first time.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from worker.inputs.formats.buckets import explicit_buckets, exponential_buckets
from worker.inputs.points import Kind, Reading, Role
from worker.inputs.routes import Batch
from worker.inputs.times import MAX_TIME_US, timestamp_to_us
from worker.rows import RejectedError

_DELTA = 1
_NO_RECORDED_VALUE = 1
_GAUGE, _COUNTER, _DELTA_KIND = Kind.GAUGE, Kind.COUNTER, Kind.DELTA


class Encoding(NamedTuple):
    freeze: Callable[[Any], Any]
    """Undecoded attributes in a form that can be hashed."""
    resource_labels: Callable[[bytes], dict[str, str]]
    point_labels: Callable[[Any], dict[str, str]]


def read_request(request: Any, encoding: Encoding, batch: Batch) -> int:
    """Returns how many metrics the request holds."""
    count = 0
    walk = _Walk(encoding, batch)
    for resource_metrics in request.resource_metrics:
        resource = bytes(resource_metrics.resource)
        for scope_metrics in resource_metrics.scope_metrics:
            scope = bytes(scope_metrics.scope)
            for metric in scope_metrics.metrics:
                if shape := metric.WhichOneof("data"):
                    count += 1
                    try:
                        walk.read_metric((resource, scope, metric.name), shape, getattr(metric, shape))
                    except RejectedError as refusal:
                        batch.refuse(refusal)
    return count


class _Walk:
    __slots__ = ("_batch", "_encoding")

    def __init__(self, encoding: Encoding, batch: Batch) -> None:
        self._encoding = encoding
        self._batch = batch

    def read_metric(self, metric: tuple[bytes, bytes, str], shape: str, data: Any) -> None:
        batch = self._batch
        kind = _GAUGE if shape == "gauge" else _kind(shape, data)
        for point in data.data_points:
            if point.flags & _NO_RECORDED_VALUE:
                continue
            # Whole milliseconds let the points of one collection share a row.
            time_us = point.time_unix_nano // 1_000_000 * 1000 or timestamp_to_us(None, batch.record_time_ms)
            start_us = 0 if kind is _GAUGE else point.start_time_unix_nano // 1_000_000 * 1000
            if not (0 <= time_us < MAX_TIME_US and 0 <= start_us < MAX_TIME_US):
                raise RejectedError("bad_timestamp", "a point's time is not from 1970 to the year 5138")
            attributes = self._encoding.freeze(point.attributes)
            if shape != "gauge" and shape != "sum":
                for role, quantile, value in _parts(shape, point):
                    self._add(
                        (metric, attributes, _GAUGE if quantile else kind, role, quantile), time_us, value, start_us
                    )
            elif number := point.as_double or point.as_int:
                self._add((metric, attributes, kind, "", ""), time_us, float(number), start_us)
            elif point.WhichOneof("value"):
                self._add((metric, attributes, kind, "", ""), time_us, 0.0, start_us)

    def _add(self, identity: tuple[Any, Any, Kind, Role, str], time_us: int, value: Reading, start_us: int) -> None:
        batch = self._batch
        routes = batch.router.known.get(identity)
        if routes is None:
            (resource, scope, name), attributes, kind, role, quantile = identity
            labels = _merge(self._encoding.resource_labels(resource), self._encoding.point_labels(attributes))
            # Two libraries in one process may report the same metric.
            labels["otel.scope"] = scope.hex()
            if quantile:
                labels["quantile"] = quantile
            routes = batch.learn(identity, name, kind, labels, role)
        batch.add(routes, time_us, value, start_us)


def _merge(resource: dict[str, str], point: dict[str, str]) -> dict[str, str]:
    """The resource wins a clash of names, and the point's label stays under another, to tell series apart."""
    return {f"point.{name}" if name in resource else name: value for name, value in point.items()} | resource


def _kind(shape: str, data: Any) -> Kind:
    if shape != "summary" and data.aggregation_temporality == _DELTA:
        return _DELTA_KIND
    return _GAUGE if shape == "sum" and not data.is_monotonic else _COUNTER


def _parts(shape: str, point: Any) -> list[tuple[Role, str, Reading]]:
    """The series that a histogram or a summary is made of: (role, quantile, value)."""
    parts: list[tuple[Role, str, Reading]] = [("_count", "", float(point.count))]
    if shape == "summary" or point.HasField("sum"):
        parts.append(("_sum", "", math.nan if point.sum is None else point.sum))
    if shape == "summary":
        parts += [("", str(each.quantile), each.value) for each in point.quantile_values if each.value is not None]
    elif shape == "exponential_histogram":
        sides = ((side.offset, side.bucket_counts) for side in (point.positive, point.negative))
        parts.append(("_bucket", "", exponential_buckets(point.scale, point.zero_count, *sides)))
    elif counts := point.bucket_counts[:]:
        bounds = [*point.explicit_bounds[:], math.inf]
        if len(bounds) != len(counts):
            raise RejectedError("malformed", "a histogram does not have one more count than it has bounds")
        parts.append(("_bucket", "", explicit_buckets(zip(bounds, counts, strict=True))))
    return parts
