"""The change-point event and its form on Kafka. `event.schema.json` describes the same fields."""

import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated

import msgspec

from riocpd_core.change import Change, Kind, MetricChange, PairChange, Severity
from worker.outputs.summary import summarise

SCHEMA_VERSION = 1
EVENT_TYPE = "io.riocpd.change_point"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_Id = Annotated[str, msgspec.Meta(pattern=r"^[a-zA-Z0-9._-]{1,100}\Z")]  # It goes into HTTP headers and tags.
_Moment = Annotated[datetime, msgspec.Meta(tz=True)]


class Event(msgspec.Struct, frozen=True, kw_only=True):
    schema_version: int = SCHEMA_VERSION
    id: _Id
    detector: str
    key: str
    labels: dict[str, str]
    detected_at: _Moment
    changed_at: _Moment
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
    """Raises `msgspec.DecodeError` for anything that is not an event. Fields that it does not know are ignored."""
    try:
        event = msgspec.json.decode(data, type=Event)
    except UnicodeDecodeError:
        raise msgspec.DecodeError("JSON is malformed: it is not UTF-8 text") from None
    except RecursionError:
        raise msgspec.DecodeError("JSON is nested too deeply") from None
    if event.schema_version != SCHEMA_VERSION:
        raise msgspec.DecodeError(f"schema_version is {event.schema_version}, and this release reads {SCHEMA_VERSION}")
    return event


def format_time(moment: datetime) -> str:
    return moment.isoformat().replace("+00:00", "Z")


def cloudevents_attributes(event: Event) -> dict[str, str]:
    """The context attributes of CloudEvents 1.0."""
    return {
        "specversion": "1.0",
        "id": event.id,
        "type": EVENT_TYPE,
        "source": f"/riocpd/{event.detector}",
        # CloudEvents strings may hold no control character.
        "subject": "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in event.key),
        "time": format_time(event.detected_at),
    }


def cloudevents_headers(event: Event) -> list[tuple[str, bytes]]:
    """Kafka headers for CloudEvents in binary mode."""
    headers = [(f"ce_{name}", value.encode()) for name, value in cloudevents_attributes(event).items()]
    return [*headers, ("content-type", b"application/json")]
