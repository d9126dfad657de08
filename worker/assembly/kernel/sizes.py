"""What each part of an assembler can take in the saved state."""

from worker.assembly.kernel.layout import Key
from worker.flat.jit import jitable
from worker.flat.records import items
from worker.model.points import Traits, encode

POINT_BYTES = 28
BUCKET_BYTES = 18
SERIES_BYTES = 109
SOURCE_BYTES = 110
_METRIC_BYTES = 60


def traits_bytes(traits: Traits | None) -> int:
    return len(encode(traits)) - 1


def metric_bytes(stem: str, split: str) -> int:
    return _METRIC_BYTES + len((stem + split).encode())


def label_bytes(labels: dict[str, str] | None) -> int:
    return len(encode(labels)) if labels else 0


@jitable
def measure(key: Key) -> None:
    key.size = key.fixed_size
    for metric in items(key.metrics):
        for series in items(metric.series):
            key.size += POINT_BYTES * series.pending.count
            if series.is_histogram:
                key.size += BUCKET_BYTES * series.raw_buckets.count
                for point in items(series.pending):
                    key.size += BUCKET_BYTES * point.buckets.count


@jitable
def is_short_of_room(key: Key) -> bool:
    return key.size * 8 > key.budget * 7
