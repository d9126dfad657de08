"""Points, and the layout of a row of them.

A point is one value of one series at one time. A series is a metric with all of its labels, and its source is the
host, pod or process whose clock stamps it. The body of a row of points is

    POINTS_ROW | flags: WITNESSED, SEPARATE_POINTS | MessagePack of `PointsBody`

A row is witnessed if its time agrees with the time that the Kafka record was given, often by another machine.
"""

from enum import IntEnum
from typing import Annotated, Literal, NamedTuple

import msgspec

from worker.model.rows import POINTS_ROW

WITNESSED = 1
SEPARATE_POINTS = 2
"""Each point counts as a row of its own."""

HEADERS = (bytes([POINTS_ROW, 0]), bytes([POINTS_ROW, WITNESSED]))
"""By whether the row is witnessed."""
WITNESS_US = 120_000_000
MAX_BUCKETS = 256
FINEST_SCALE = 2
"""Of exponential histograms: buckets a fifth apart. A fixed scale keeps a series' buckets while the SDK rescales."""
SCALES = range(-10, 21)
MAX_EXPONENT = 1000


class Kind(IntEnum):
    GAUGE = 0
    COUNTER = 1
    DELTA = 2
    """Each point is the growth since the last."""
    UNTYPED = 3
    """Taken as a gauge until it behaves like a counter."""
    LIKELY_COUNTER = 4
    """Taken as a counter until it behaves like a gauge."""


Role = Literal["", "_count", "_sum", "_bucket"]

Buckets = dict[float, float]
"""A histogram: each bucket's upper bound and its own count. The bounds rise, and the one before is where
a bucket starts."""

Reading = float | Buckets


class Verdict(IntEnum):
    """What an outcome says of its requests."""

    SUCCESS = 0
    REFUSAL = 1
    """The caller's fault, such as HTTP 4xx."""
    ERROR = 2


class Traits(msgspec.Struct, array_like=True, frozen=True, omit_defaults=True, gc=False):
    """What a series' labels say of it beyond its metric. Each text is a label as it appears in a metric's name."""

    state: str = ""
    """Such as `cpu.mode="idle"`, or a mount point."""
    is_load: bool = False
    """It counts the work of one replica of a service."""
    outcome: str = ""
    verdict: Verdict = Verdict.SUCCESS
    route: str = ""
    subject: int = 0
    reporter: int = 0
    """Series of one subject from several reporters are copies of each other."""
    is_of_host: bool = False
    """Its key is one host of a service or a job."""


NO_TRAITS = Traits()


class SeriesInfo(NamedTuple):
    """What a series adds to. The metric's name is `stem + role + split`."""

    stem: str
    role: Role
    split: str
    """The labels that are not aggregated away, as in `{mode="idle"}`."""
    kind: Kind
    bound: float | None
    """Of a series that counts everything up to this bound, as Prometheus's `le` does."""
    traits: Traits | None = None


_Id = Annotated[int, msgspec.Meta(ge=0)]
_Time = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]

Point = tuple[_Id, bytes, _Time, Reading]
"""(series id, MessagePack of `SeriesInfo`, the time that it counts from in microseconds or 0, value)."""

PointsBody = tuple[_Id, dict[str, str], list[Point]]
"""(source id, labels for events, points)."""

encode = msgspec.msgpack.Encoder().encode
decode_body = msgspec.msgpack.Decoder(PointsBody).decode
decode_raw_body = msgspec.msgpack.Decoder(tuple[msgspec.Raw, msgspec.Raw, list[msgspec.Raw]]).decode
decode_info = msgspec.msgpack.Decoder(SeriesInfo).decode


def quantile_suffix(quantile: float) -> str:
    return f":p{quantile * 100:g}"
