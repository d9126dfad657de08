"""OTLP in Protocol Buffers, the Collector's default on Kafka."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1 import common_pb2
from opentelemetry.proto.metrics.v1 import metrics_pb2
from opentelemetry.proto.resource.v1 import resource_pb2

from worker.inputs.formats.otlp import Encoding, Walk
from worker.inputs.formats.otlp_shortcut import Shortcut
from worker.inputs.json_text import label_text, malformed
from worker.inputs.routes import Batch

_WHAT = "OTLP metrics in protobuf"
_UNDECODED = ("resource", "scope", "metrics", "attributes", "filtered_attributes", "metadata", "exemplars")


def _shallow_classes(*names: str) -> list[Any]:
    """OpenTelemetry's own messages, with the fields in `_UNDECODED` typed as bytes, which is the same on the wire."""
    file = descriptor_pb2.FileDescriptorProto.FromString(metrics_pb2.DESCRIPTOR.serialized_pb)
    del file.dependency[:]
    for message in file.message_type:
        for field in message.field:
            if field.name in _UNDECODED or (field.type_name and not field.type_name.startswith(f".{file.package}.")):
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(f"{file.package}.{name}")) for name in names]


def _labels(attributes: Iterable[common_pb2.KeyValue]) -> dict[str, str]:
    labels = {}
    for attribute in attributes:
        if kind := attribute.value.WhichOneof("value"):
            value = getattr(attribute.value, kind)
            is_scalar = isinstance(value, str | int | float)
            labels[attribute.key] = label_text(value) if is_scalar else attribute.value.SerializeToString().hex()
    return labels


_Request, _Metric = _shallow_classes("MetricsData", "Metric")
_ENCODING = Encoding(
    metric=_Metric.FromString,
    freeze=lambda attributes: tuple(attributes[:]),
    resource_labels=lambda resource: _labels(resource_pb2.Resource.FromString(resource).attributes),
    point_labels=lambda attributes: _labels(map(common_pb2.KeyValue.FromString, attributes)),
)


def parse_otlp_proto(data: bytes) -> tuple[bytes, Any]:
    try:
        return data, _Request.FromString(data)
    except DecodeError as error:
        raise malformed(_WHAT, error) from None


def read_otlp_proto(parsed: tuple[bytes, Any], batch: Batch) -> None:
    (data, request), walk, shortcuts = parsed, Walk(_ENCODING, batch), batch.router.shortcuts
    shortcut = shortcuts[Shortcut] = shortcuts.get(Shortcut) or Shortcut(batch.router)
    resources = request.resource_metrics
    numbers, rows, left = shortcut.read(data, len(resources), batch.record_time_ms)
    walk.found_metrics, added = len(left) < len(resources), 0
    for resource in left:
        before = bisect_left(numbers, resource.number)
        batch.add_rows(rows[added:before])
        added, refusals = before, len(batch.refusals)
        try:
            every_routes = walk.read_resource(resources[resource.number])
        except DecodeError as error:
            raise malformed(_WHAT, error) from None
        if len(batch.refusals) == refusals:
            shortcut.learn(data, resource, every_routes)
    batch.add_rows(rows[added:])
    walk.finish()
