"""OTLP in JSON. The structs answer as the protobuf messages do, so that one walk reads both."""

import re
from typing import Annotated, Any

import msgspec

from worker.inputs.formats.otlp import Encoding, Walk
from worker.inputs.json_text import DECODE_ERRORS, label_text, malformed, parse_json
from worker.inputs.routes import Batch

_WHAT = "OTLP metrics in JSON"
_SHAPES = ("gauge", "sum", "histogram", "exponential_histogram", "summary")
_AFTER_UNDERSCORE = re.compile(r"_([a-z])")

Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
Integer = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]


class _Message(msgspec.Struct, rename="camel", gc=False):
    pass


class _Side(_Message):
    offset: Integer = 0
    bucket_counts: tuple[Count, ...] = ()


class _Quantile(_Message):
    quantile: float = 0.0
    value: float | None = 0.0


class _Point(_Message):
    attributes: msgspec.Raw = msgspec.Raw()
    time_unix_nano: int = 0
    start_time_unix_nano: int = 0
    flags: int = 0
    as_double: float | None = None
    as_int: Integer | None = None

    def WhichOneof(self, _: str) -> bool:
        return self.as_double is not None or self.as_int is not None


class _DistributionPoint(_Point):
    count: Count = 0
    sum: float | None = None
    bucket_counts: tuple[Count, ...] = ()
    explicit_bounds: tuple[float, ...] = ()
    scale: int = 0
    zero_count: Count = 0
    positive: _Side = msgspec.field(default_factory=_Side)
    negative: _Side = msgspec.field(default_factory=_Side)
    quantile_values: tuple[_Quantile, ...] = ()

    def HasField(self, name: str) -> bool:
        return getattr(self, name) is not None


class _Numbers(_Message):
    data_points: tuple[_Point, ...] = ()
    aggregation_temporality: int | str = 0
    is_monotonic: bool = False

    def __post_init__(self) -> None:
        if self.aggregation_temporality in ("AGGREGATION_TEMPORALITY_DELTA", "1"):
            self.aggregation_temporality = 1


class _Distributions(_Numbers):
    data_points: tuple[_DistributionPoint, ...] = ()


class _Metric(_Message):
    name: str = ""
    gauge: _Numbers | None = None
    sum: _Numbers | None = None
    histogram: _Distributions | None = None
    exponential_histogram: _Distributions | None = None
    summary: _Distributions | None = None

    def WhichOneof(self, _: str) -> str | None:
        for shape in _SHAPES:
            if getattr(self, shape) is not None:
                return shape
        return None


class _ScopeMetrics(_Message):
    scope: msgspec.Raw = msgspec.Raw()
    metrics: tuple[_Metric, ...] = ()


class _ResourceMetrics(_Message):
    resource: msgspec.Raw = msgspec.Raw()
    scope_metrics: tuple[_ScopeMetrics, ...] = ()


class _Request(_Message):
    resource_metrics: tuple[_ResourceMetrics, ...]


class _Attribute(_Message):
    key: str = ""
    value: dict[str, Any] | None = None


class _Resource(_Message):
    attributes: list[_Attribute] | None = None


_decode_request = msgspec.json.Decoder(_Request, strict=False).decode
_decode_resource = msgspec.json.Decoder(_Resource | None).decode
_decode_attributes = msgspec.json.Decoder(list[_Attribute] | None).decode


def _labels(attributes: list[_Attribute] | None) -> dict[str, str]:
    return {each.key: label_text(value) for each in attributes or () for value in (each.value or {}).values()}


_ENCODING = Encoding(
    metric=lambda metric: metric,
    freeze=bytes,
    resource_labels=lambda text: _labels((_decode_resource(text or b"null") or _Resource()).attributes),
    point_labels=lambda text: _labels(_decode_attributes(text or b"null")),
)


def read_otlp_json(data: bytes, batch: Batch) -> None:
    try:
        try:
            request = _decode_request(data)
        except DECODE_ERRORS:
            request = _decode_request(msgspec.json.encode(_in_camel_case(parse_json(data))))
        walk = Walk(_ENCODING, batch)
        for resource_metrics in request.resource_metrics:
            walk.read_resource(resource_metrics)
        walk.finish()
    except DECODE_ERRORS as error:
        raise malformed(_WHAT, error) from None


def _in_camel_case(value: object) -> object:
    """Protobuf's JSON also allows a field's original name, and null for a field that is not set."""
    if isinstance(value, list):
        return [_in_camel_case(each) for each in value]
    if not isinstance(value, dict):
        return value
    return {
        _AFTER_UNDERSCORE.sub(lambda letter: letter[1].upper(), name): _in_camel_case(each)
        for name, each in value.items()
        if each is not None or name == "value"
    }
