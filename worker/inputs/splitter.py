"""From a record to rows."""

from worker.inputs.native import check_labels, check_metric_count, check_names, decode_native, key_from_bytes
from worker.inputs.selection import selections
from worker.inputs.times import timestamp_to_us
from worker.rows import NATIVE_ROW, RejectedError, Row, stream_id
from worker.settings import Settings


class Splitter:
    def __init__(self, settings: Settings) -> None:
        self._limits = settings.limits
        self._selections = selections(settings)

    def split(self, topic: str, key: bytes | None, value: bytes | None, record_time_ms: int) -> list[Row]:
        limits = self._limits
        if not value:
            raise RejectedError("empty", "the record has no value")
        if len(value) > limits.max_record_bytes:
            raise RejectedError("too_large", f"the record is larger than {limits.max_record_bytes} bytes")
        record = decode_native(value, limits.max_nesting)
        name = record.key or key_from_bytes(key)
        check_names("key", [name], limits)
        check_names("metric", record.metrics, limits)
        check_metric_count(record.metrics, limits.max_metrics)
        check_labels(record.labels or {}, limits)
        if all(number is None for number in record.metrics.values()):
            raise RejectedError("no_metrics", "the record holds no metric with a value")
        time_us = timestamp_to_us(record.timestamp, record_time_ms)
        return [
            (stream_id(selection.name, name), time_us, bytes([NATIVE_ROW]) + value)
            for selection in self._selections
            if selection.takes_topic(topic) and selection.takes_labels(record.labels or {})
        ]
