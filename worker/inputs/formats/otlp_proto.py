"""OTLP in Protocol Buffers, the Collector's default on Kafka."""

from collections.abc import Hashable, Iterable
from struct import Struct
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1 import common_pb2
from opentelemetry.proto.metrics.v1 import metrics_pb2
from opentelemetry.proto.resource.v1 import resource_pb2

from worker.inputs.formats.otlp import Encoding, Walk
from worker.inputs.formats.otlp_layout import Layout, find_layout
from worker.inputs.json_text import label_text, malformed
from worker.inputs.routes import Batch, Number, Router, Routes

_WHAT = "OTLP metrics in protobuf"
_UNDECODED = ("resource", "scope", "metrics", "attributes", "filtered_attributes", "metadata", "exemplars")

_Kept = tuple[Struct, list[tuple[Routes, int, int, int]]]
"""What unpacks a known metric's numbers, and for each point its routes and its places among them."""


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
    freeze=lambda attributes: tuple(attributes[:]),
    resource_labels=lambda resource: _labels(resource_pb2.Resource.FromString(resource).attributes),
    point_labels=lambda attributes: _labels(map(common_pb2.KeyValue.FromString, attributes)),
)


def parse_otlp_proto(data: bytes) -> Any:
    try:
        return _Request.FromString(data)
    except DecodeError as error:
        raise malformed(_WHAT, error) from None


def read_otlp_proto(request: Any, batch: Batch) -> None:
    walk, router = Walk(_ENCODING, batch), batch.router
    shortcuts = router.shortcuts
    points: list[Number] = []
    try:
        for resource, scope, metrics in walk.scopes(request):
            for data in metrics:
                # The length and the name suggest a layout. All of the constant bytes must then bear it out.
                hint = len(data), data[: data[1] + 2 if len(data) > 1 else 0]
                layout = shortcuts.get(hint)
                kept = layout and shortcuts.get((resource, scope, layout.constant.unpack(data)))
                if kept and _read_by_layout(kept, data, points):
                    walk.found_metrics = True
                    continue
                batch.add_each(points)
                points.clear()
                metric = _Metric.FromString(data)
                walk.read_metrics(resource, scope, (metric,))
                if layout is not False and not kept and router.has_room:
                    layout = _keep_layout(hint, data, router)
                    if layout and (known := walk.known_routes(resource, scope, metric)):
                        _keep_points(layout, known, (resource, scope, layout.constant.unpack(data)), router)
    except DecodeError as error:
        raise malformed(_WHAT, error) from None
    batch.add_each(points)


def _keep_layout(hint: Hashable, data: bytes, router: Router) -> Layout | None:
    """False is kept for a metric without a layout, such as a histogram, so that it is not searched again."""
    layout = find_layout(data)
    if hint in router.shortcuts or router.reserve((hint, layout and layout.points), ()):
        router.shortcuts[hint] = layout or False
    return layout


def _keep_points(layout: Layout, known: list[tuple[Routes, bool]], identity: Hashable, router: Router) -> None:
    if router.reserve((identity, layout.points), ()):
        router.shortcuts[identity] = (
            layout.numbers,
            [
                (routes, time, start if has_start else -1, value)
                for (routes, has_start), (time, start, value) in zip(known, layout.points, strict=True)
            ],
        )


def _read_by_layout(kept: _Kept, data: bytes, points: list[Number]) -> bool:
    """Add to `points`, unless one has no time of its own."""
    numbers, count = kept[0].unpack(data), len(points)
    for routes, time, start, value in kept[1]:
        if not (time_us := numbers[time] // 1_000_000 * 1000):
            del points[count:]
            return False
        points.append((routes, time_us, float(numbers[value]), 0 if start < 0 else numbers[start] // 1_000_000 * 1000))
    return True
