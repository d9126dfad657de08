"""The records of one key's assembly. They hold its numbers; its texts stay with the `Table`.

A float that is not known is NaN. The fields that are stored are explained in `assembly/saved.py`.
"""

from worker.flat.heap import Heap, carry
from worker.flat.records import Record, Small, Span, Tiny, items, record
from worker.model.points import Kind

GAUGE, COUNTER, DELTA, UNTYPED, LIKELY_COUNTER = map(int, Kind)

AGGREGATES = (None, "sum", "mean", "min", "max")
USUAL, SUM, MEAN, MIN, MAX = range(len(AGGREGATES))

TROUBLES = ("", "late", "malformed", "too_many_series", "too_many_metrics")
NO_TROUBLE, LATE, MALFORMED, TOO_MANY_SERIES, _ = range(len(TROUBLES))

LEFT_OUT, HEARD, STANDS_IN, ABSENT = range(4)
"""A series' part in its metric's total. One that is `ABSENT` could have stood in, and did not."""

ID_BIAS = 1 << 63
"""Ids are kept less this, as signed numbers in the same order."""


@record
class Bucket(Record):
    bound: float
    count: float


@record
class Point(Record):
    time_us: int
    start_us: int
    value: float
    buckets: Span[Bucket]
    """In place of `value`, by rising bound."""


@record
class Series(Record):
    id: int
    source: Small
    """Its place among the key's."""
    reach: Tiny
    part: Tiny
    is_histogram: bool
    """Its points are whole histograms."""
    is_described: bool
    """Whether it has its traits."""
    pending: Span[Point]
    time_us: int
    period_us: int
    raw: float
    value: float
    reading: float
    """Of the last interval, if it `is_read`. For a histogram, the seconds in which it grew."""
    is_read: bool
    start_moved: bool
    has_ended: bool
    start_us: int
    fell_from: float
    raw_buckets: Span[Bucket]
    growth_from: Small
    growth_to: Small
    """Where a histogram's growth lies in that of the whole sample."""
    subject: Small
    copy: Small
    """Numbers within its metric, for what it measures and for that together with its reporter."""
    bound: float
    since_us: int
    reset_us: int


@record
class Metric(Record):
    series: Span[Series]
    usual: float
    slipped_us: int
    evidence: Small
    members: Small
    doubts: Small
    awaited: Small
    """The series at which to go on looking for one that has yet to report."""
    sums: Small
    """The place of the metric that is read with this one, or its own."""
    kind: Tiny
    treated_as: Tiny
    aggregate: Tiny
    has_role: bool
    is_buckets: bool
    is_named_a_level: bool
    has_copies: bool
    is_of_scrapes: bool
    starts_at_zero: bool
    is_detailed: bool
    """Whether Python makes more of its series than the total."""
    total: float
    """In the last interval."""


@record
class Source(Record):
    id: int
    latest_us: int
    weight: int
    waited_us: int
    idle_rounds: int
    stride_us: int
    astray: int
    sent_us: int
    """The time of its last point in this interval, or -1. Known only if the key has deltas."""
    is_jumping: bool
    """Whether it has sent times too far ahead to believe yet."""
    is_down: bool


@record
class Slot(Record):
    """Of a hash table that finds a series by its id."""

    id: int
    metric: Small
    """Its place plus 1, or 0 if the slot is empty."""
    series: Small


@record
class Place(Record):
    number: int


@record
class Drops(Record):
    """Points that have been given up, and are not yet counted. The fields are reasons."""

    late: Small
    repeated: Small
    time_jump: Small
    malformed: Small
    too_many_series: Small


@record
class Key(Record):
    heap: Heap
    metrics: Span[Metric]
    sources: Span[Source]
    slots: Span[Slot]
    order: Span[Place]
    """The metrics to read, without those that are read with another."""
    interval_us: int
    grace_us: int
    centre_us: int
    floor_us: int
    due_us: int
    lead: int
    round: int
    early_us: int
    patient_until_us: int
    sampled_at_us: int
    rows: int
    size: int
    """Bounds the saved bytes. Points that would take it past `budget` are dropped."""
    fixed_size: int
    """The part of that which is not points."""
    budget: int
    series_count: Small
    awaited: Small
    """The metric at which to go on looking for a series that has yet to report."""
    up: Small
    """The place of Prometheus's `up`, or -1."""
    trouble: Tiny
    is_crowded: bool
    is_prompt: bool
    can_start: bool
    has_deltas: bool
    has_gone_back: bool
    is_renamed: bool
    """Whether a metric has turned from a level to a rate, or back."""
    has_drops: bool
    drops: Drops


def move_spans(key: Key, heap: Heap) -> None:
    carry(heap, key.sources)
    carry(heap, key.slots)
    carry(heap, key.order)
    carry(heap, key.metrics)
    for metric in items(key.metrics):
        carry(heap, metric.series)
        for series in items(metric.series):
            carry(heap, series.pending)
            carry(heap, series.raw_buckets)
            for point in items(series.pending):
                carry(heap, point.buckets)
