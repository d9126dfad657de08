"""A recording of a real Collector as OTLP protobuf, copied under many service names."""

import gzip
import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from google.protobuf.json_format import ParseDict
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from benchmarks.streaming.workload import POINTS_PER_REQUEST, Record

_LINES = 30
_PLACEHOLDER = b"service-######"


def copies(path: Path, services: int) -> Iterator[Record]:
    """In requests of the Collector's usual size. Serialised requests may simply be joined."""
    request, size = [], 0
    for export, points in _exports(path):
        for service in range(services):
            if size + points > POINTS_PER_REQUEST:
                yield None, b"".join(request)
                request, size = [], 0
            request.append(export.replace(_PLACEHOLDER, b"service-%06d" % service))
            size += points
    yield None, b"".join(request)


def _exports(path: Path) -> Iterator[tuple[bytes, int]]:
    """Each resource's export as a request, with the number of its points."""
    with gzip.open(path) as lines:
        for line in islice(lines, _LINES):
            for resource in ParseDict(json.loads(line), MetricsData()).resource_metrics:
                for attribute in resource.resource.attributes:
                    if attribute.key == "service.name":
                        attribute.value.string_value = _PLACEHOLDER.decode()
                metrics = [metric for scope in resource.scope_metrics for metric in scope.metrics]
                points = sum(len(getattr(metric, metric.WhichOneof("data")).data_points) for metric in metrics)
                yield MetricsData(resource_metrics=[resource]).SerializeToString(), points
