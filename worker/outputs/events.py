"""The change-point event and its form on Kafka. `event.schema.json` describes the same fields."""

import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import msgspec

from riocpd_core.change import Change, Kind, MetricChange, PairChange, Severity
from worker.outputs.summary import summarise

SCHEMA_VERSION = 1
EVENT_TYPE = "io.riocpd.change_point"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Event(msgspec.Struct, frozen=True, kw_only=True):
    schema_version: int = SCHEMA_VERSION
    id: str
    detector: str
    key: str
    labels: dict[str, str]
    detected_at: datetime
    changed_at: datetime
    kind: Kind
    score: float
    threshold: float
    severity: Severity
    metrics: tuple[MetricChange, ...]
    pairs: tuple[PairChange, ...]
    summary: str


def to_datetime(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)


def build_event(detector: str, key: str, labels: Mapping[str, str], change: Change) -> Event:
    """The event for a change whose times are in epoch microseconds."""
    identity = msgspec.json.encode([detector, key, change.detected_at])
    return Event(
        id=hashlib.sha256(identity).hexdigest()[:32],
        detector=detector,
        key=key,
        labels=dict(sorted(labels.items())),
        detected_at=to_datetime(change.detected_at),
        changed_at=to_datetime(change.changed_at),
        kind=change.kind,
        score=change.score,
        threshold=change.threshold,
        severity=change.severity,
        metrics=change.metrics,
        pairs=change.pairs,
        summary=summarise(key, change),
    )


def encode_event(event: Event) -> bytes:
    return msgspec.json.encode(event)


def decode_event(data: bytes) -> Event:
    """Raises `msgspec.DecodeError` for anything that is not an event."""
    return msgspec.json.decode(data, type=Event)


def cloudevents_headers(event: Event) -> list[tuple[str, bytes]]:
    """Kafka headers for CloudEvents 1.0 in binary mode."""
    headers = {
        "ce_specversion": "1.0",
        "ce_id": event.id,
        "ce_type": EVENT_TYPE,
        "ce_source": f"/riocpd/{event.detector}",
        # CloudEvents strings may hold no control character.
        "ce_subject": "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in event.key),
        "ce_time": event.detected_at.isoformat().replace("+00:00", "Z"),
        "content-type": "application/json",
    }
    return [(name, value.encode()) for name, value in headers.items()]
