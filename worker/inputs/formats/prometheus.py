"""prometheus-kafka-adapter: one sample of one series in each record."""

import struct
import sys
from typing import Any

import msgspec

from worker.inputs.json_text import DECODE_ERRORS, Scalar, convert, malformed, text_labels, to_float
from worker.inputs.routes import Batch, Router
from worker.inputs.times import text_to_us, timestamp_to_us
from worker.model.points import HEADERS, WITNESS_US, Kind, encode
from worker.model.rows import RejectedError, Row

_WHAT = "a prometheus-kafka-adapter record"
_pack_value = struct.Struct(">d").pack


class _PlainRecord(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    name: str
    labels: msgspec.Raw
    timestamp: str
    value: str


class _Record(msgspec.Struct):
    value: float | str | None
    labels: dict[str, Scalar] | None = None
    name: str = ""
    timestamp: Any = None


_decode_plain = msgspec.json.Decoder(_PlainRecord).decode
_decode_labels = msgspec.json.Decoder(dict[str, str]).decode


def split_plain(data: bytes, router: Router, record_time_ms: int) -> list[Row] | None:
    """The quick way, for a record just as the adapter writes it. None leaves the record to `read_prometheus`."""
    try:
        record = _decode_plain(data)
        # One object is quicker to look up than a pair. JSON text holds no NUL, so the two parts cannot be confused.
        identity = b"\0".join((record.labels, record.name.encode()))
        bodies = router.shortcuts.get(identity)
        if bodies is None:
            bodies = _learn(record, identity, router)
        value = float(record.value)
        time_us = text_to_us(record.timestamp)
    except (*DECODE_ERRORS, ValueError, RejectedError):
        return None
    rows = []
    if value - value == 0:
        header = HEADERS[-WITNESS_US < time_us - record_time_ms * 1000 < WITNESS_US]
        for stream, body in bodies:
            rows.append((stream, time_us, header + body + _pack_value(value)))
    return rows


def read_prometheus(document: object, batch: Batch) -> None:
    record = convert(document, _Record, _WHAT)
    name, labels = _name_and_labels(record.name, text_labels(record.labels))
    try:
        value = float(record.value) if isinstance(record.value, str) else to_float(record.value)
    except ValueError:
        raise malformed(_WHAT, "its value is not a number") from None
    time_us = timestamp_to_us(record.timestamp, batch.record_time_ms)
    batch.add(batch.routes(name, Kind.UNTYPED, labels), time_us, value)


def _learn(record: _PlainRecord, identity: bytes, router: Router) -> tuple[tuple[str, bytes], ...]:
    name, labels = _name_and_labels(record.name, _decode_labels(record.labels))
    routes = router.find(name, Kind.UNTYPED, labels)
    # MessagePack ends with the value's eight bytes, so all before them can be kept.
    bodies = tuple(
        (sys.intern(each.stream), encode((each.source, each.labels, [(each.series, each.info, 0, 0.0)]))[:-8])
        for each in routes
    )
    if router.reserve(identity, routes):
        router.shortcuts[identity] = bodies
    return bodies


def _name_and_labels(name: str, labels: dict[str, str]) -> tuple[str, dict[str, str]]:
    in_labels = labels.pop("__name__", "")
    if not (name or in_labels):
        raise malformed(_WHAT, "it names no metric")
    return name or in_labels, labels
