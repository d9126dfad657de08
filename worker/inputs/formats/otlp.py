"""OpenTelemetry metrics. One walk serves both encodings, whose messages have the same fields.

Resources and attributes stay undecoded, as the identity of a series, until one is seen for the first time.
"""

import math
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any, NamedTuple

from worker.inputs.conventions import RESOURCE_LABEL, digest
from worker.inputs.formats.buckets import explicit_buckets, exponential_buckets
from worker.inputs.routes import Batch, Number, Routes, check_identity_length
from worker.inputs.times import MAX_TIME_US, timestamp_to_us
from worker.model.points import Kind, Reading, Role
from worker.model.rows import RejectedError

_DELTA = 1
_NO_RECORDED_VALUE = 1
_GAUGE, _COUNTER, _DELTA_KIND = Kind.GAUGE, Kind.COUNTER, Kind.DELTA

_Identity = tuple[bytes, bytes, str, Any, Kind, Role, str]
"""Of a series: resource, scope, name, attributes, kind, role and quantile."""


class Encoding(NamedTuple):
    metric: Callable[[Any], Any]
    """Decodes one, if that was put off."""
    freeze: Callable[[Any], Any]
    """Undecoded attributes in a form that can be hashed."""
    resource_labels: Callable[[bytes], dict[str, str]]
    point_labels: Callable[[Any], dict[str, str]]


class Walk:
    """Reads one request."""

    __slots__ = ("_batch", "_encoding", "_met", "_resources", "found_metrics")

    def __init__(self, encoding: Encoding, batch: Batch) -> None:
        self._encoding = encoding
        self._batch = batch
        self._resources: dict[bytes, dict[str, str]] = {}
        self._met: list[Routes] = []
        self.found_metrics = False

    def read_resource(self, resource_metrics: Any) -> list[Routes]:
        """Returns the routes of each series that it has met, in order. Resources share no row."""
        resource, self._met = bytes(resource_metrics.resource), []
        # Protobuf's repeated fields end an iteration by raising, which costs more than a slice.
        for scope_metrics in resource_metrics.scope_metrics[:]:
            scope = bytes(scope_metrics.scope)
            for metric in map(self._encoding.metric, scope_metrics.metrics[:]):
                if (shape := metric.WhichOneof("data")) is not None:
                    self._read_metric(resource, scope, metric.name, shape, getattr(metric, shape))
        self._batch.end_rows()
        return self._met

    def finish(self) -> None:
        if not self.found_metrics:
            raise RejectedError("no_metrics", "the OTLP request holds no metrics")

    def _read_metric(self, resource: bytes, scope: bytes, name: str, shape: str, data: Any) -> None:
        self.found_metrics = True
        kind = _GAUGE if shape == "gauge" else _kind(shape, data)
        if shape == "gauge" or shape == "sum":
            numbers = self._numbers(resource, scope, name, kind, data.data_points[:])
            self._batch.add_each(numbers)
            self._met += map(itemgetter(0), numbers)
        else:
            self._read_distributions(resource, scope, name, kind, shape, data.data_points[:])

    def _numbers(self, resource: bytes, scope: bytes, name: str, kind: Kind, points: Iterable[Any]) -> list[Number]:
        known, freeze, found = self._batch.router.known, self._encoding.freeze, []
        last_ns, last_start_ns, time_us, start_us = None, 0, 0, 0
        for point in points:
            if point.flags & _NO_RECORDED_VALUE:
                continue
            try:
                if (time_ns := point.time_unix_nano) != last_ns:
                    time_us, last_ns = self._time_us(time_ns), time_ns
                if kind is not _GAUGE and (start_ns := point.start_time_unix_nano) != last_start_ns:
                    start_us, last_start_ns = _to_us(start_ns), start_ns
                if (number := point.as_double or point.as_int) or point.WhichOneof("value"):
                    identity: _Identity = resource, scope, name, freeze(point.attributes), kind, "", ""
                    found.append((known.get(identity) or self._learn(identity), time_us, float(number or 0), start_us))
            except RejectedError as refusal:
                self._batch.refuse(refusal)
        return found

    def _read_distributions(
        self, resource: bytes, scope: bytes, name: str, kind: Kind, shape: str, points: Iterable[Any]
    ) -> None:
        batch = self._batch
        for point in points:
            if point.flags & _NO_RECORDED_VALUE:
                continue
            try:
                time_us, start_us = self._time_us(point.time_unix_nano), _to_us(point.start_time_unix_nano)
                attributes = self._encoding.freeze(point.attributes)
                for role, quantile, value in _parts(shape, point):
                    identity = resource, scope, name, attributes, _GAUGE if quantile else kind, role, quantile
                    self._met.append(routes := batch.router.known.get(identity) or self._learn(identity))
                    batch.add(routes, time_us, value, start_us)
            except RejectedError as refusal:
                batch.refuse(refusal)

    def _time_us(self, time_ns: int) -> int:
        return _to_us(time_ns) or timestamp_to_us(None, self._batch.record_time_ms)

    def _learn(self, identity: _Identity) -> Routes:
        if identity in self._batch.router.known:
            return ()
        resource, scope, name, attributes, kind, role, quantile = identity
        check_identity_length(len(resource) + len(scope))
        own = self._resource_labels(resource)
        # The resource wins a clash of names; the point's label stays under another, to tell series apart.
        point_labels = self._encoding.point_labels(attributes)
        labels = {f"point.{label}" if label in own else label: text for label, text in point_labels.items()} | own
        # Two libraries in one process may report the same metric.
        labels["otel.scope"] = scope.hex()
        if quantile:
            labels["quantile"] = quantile
        return self._batch.learn(identity, name, kind, labels, role)

    def _resource_labels(self, resource: bytes) -> dict[str, str]:
        if resource not in self._resources:
            labels = self._encoding.resource_labels(resource)
            self._resources[resource] = labels | {RESOURCE_LABEL: str(digest(sorted(labels.items())))}
        return self._resources[resource]


def _to_us(time_ns: int) -> int:
    """In whole milliseconds, so that the points of one collection share a row."""
    if not 0 <= time_ns < MAX_TIME_US * 1000:
        raise RejectedError("bad_timestamp", "a point's time is not from 1970 to the year 5138")
    return time_ns // 1_000_000 * 1000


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
