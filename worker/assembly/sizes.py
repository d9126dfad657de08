"""What each part of an assembler can take in the saved state."""

from worker.model.points import Reading, Traits, encode

POINT_BYTES = 28
SERIES_BYTES = 109
SOURCE_BYTES = 110
_BUCKET_BYTES = 18
_METRIC_BYTES = 60


def bucket_bytes(value: Reading) -> int:
    return _BUCKET_BYTES * len(value) if isinstance(value, dict) else 0


def traits_bytes(traits: Traits | None) -> int:
    return len(encode(traits)) - 1


def metric_bytes(stem: str, split: str) -> int:
    return _METRIC_BYTES + len((stem + split).encode())


def label_bytes(labels: dict[str, str]) -> int:
    return len(encode(labels)) if labels else 0
