"""From a record to rows."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from worker.inputs.conventions import classify
from worker.inputs.formats import prometheus
from worker.inputs.formats.field_paths import METRICBEAT, FieldReader
from worker.inputs.formats.otlp_json import read_otlp_json
from worker.inputs.formats.otlp_proto import read_otlp_proto
from worker.inputs.formats.telegraf import read_lines, read_telegraf_json
from worker.inputs.formats.vector import read_vector
from worker.inputs.json_text import DECODE_ERRORS
from worker.inputs.native import (
    NativeRecord,
    check_labels,
    check_metric_count,
    check_names,
    decode_plain,
    key_from_bytes,
    native_from_document,
)
from worker.inputs.recognition import parse, recognise
from worker.inputs.routes import Batch, OnSeries, Router, check_identity
from worker.inputs.selection import Selection, selections
from worker.inputs.times import timestamp_to_us
from worker.model.points import Kind
from worker.model.rows import NATIVE_ROW, RejectedError, Row, stream_id
from worker.settings import Settings
from worker.settings.inputs import FieldPaths, Format, TopicFormat

_CACHE_BYTES = 128 << 20
_OPEN_BRACE = ord("{")
_NATIVE_HEADER = bytes([NATIVE_ROW])
_EMPTY_REQUESTS = (b"", b"{}", b'{"resourceMetrics":[]}')
_READERS: dict[Format, Callable[[Any, Batch], None]] = {
    "otlp_proto": read_otlp_proto,
    "otlp_json": read_otlp_json,
    "line_protocol": read_lines,
    "telegraf_json": read_telegraf_json,
    "prometheus": prometheus.read_prometheus,
    "vector": read_vector,
}


class _Topic:
    def __init__(self, topic: TopicFormat, router: Router) -> None:
        self.format: Format | None = "json" if topic.fields else None if topic.format == "auto" else topic.format
        self.selections = detectors = router.selections
        self.router = router
        self.fields = FieldReader(topic.fields or (FieldPaths() if self.format else METRICBEAT), detectors)
        self.may_be_native = self.format in (None, "native")
        self.last_was_prometheus = False
        """Only decides which quick way is tried first: no record fits both."""
        takes_all = len(detectors) == 1 and detectors[0].takes_every_sample
        self.only_stream_prefix = stream_id(detectors[0].name, "") if takes_all else ""


class Splitter:
    """The rows depend on the record and the settings alone. A topic that is not configured has every default."""

    def __init__(self, settings: Settings, on_series: OnSeries | None = None) -> None:
        self.dropped: Counter[str] = Counter()
        """Parts of records that were given up while the rest was used, by reason."""
        self._limits = limits = settings.limits
        self._max_record_bytes = limits.max_record_bytes
        # A record shorter than this cannot break a limit on names: `"a":1,` is the least that a metric or label takes.
        self._harmless_bytes = min(limits.max_name_length, 5 * min(limits.max_metrics, limits.max_labels))
        self._harmless_key_length = limits.max_name_length // 4
        self._settings, self._on_series = settings, on_series
        self._detectors = selections(settings)
        self._cache_bytes = _CACHE_BYTES // (len(settings.topics) + len(settings.topic_patterns))
        self._other_topic = self._new_reader(TopicFormat(), self._detectors)
        self._topics = {
            topic.name: self._new_reader(topic, self._detectors_of(topic.name)) for topic in settings.topics
        }
        self._shared: dict[tuple[str, tuple[Selection, ...]], _Topic] = {}
        """By pattern and detectors, so that the caches do not grow with the number of topics."""

    def split(self, topic: str, key: bytes | None, value: bytes | None, record_time_ms: int) -> list[Row]:
        """No rows means that no detector wants anything in the record. Raises `RejectedError` if it cannot be used."""
        if not value or len(value) > self._max_record_bytes:
            if self.is_empty_request(topic, value):
                return []
            raise self._wrong_size(value)
        reader = self._topics.get(topic) or self._reader(topic)
        if (
            reader.last_was_prometheus
            and (rows := prometheus.split_plain(value, reader.router, record_time_ms)) is not None
        ):
            return rows
        if reader.may_be_native and value[0] == _OPEN_BRACE:
            try:
                record = decode_plain(value)
            except DECODE_ERRORS:
                pass
            else:
                reader.last_was_prometheus = False
                return self._split_native(reader, record, key, value, record_time_ms)
        if value in _EMPTY_REQUESTS and self.is_empty_request(topic, value):
            return []
        format, parsed = self._parse(reader, value)
        reader.last_was_prometheus = format == "prometheus"
        if format == "native":
            return self._split_native(reader, native_from_document(parsed), key, value, record_time_ms)
        batch = Batch(reader.router, record_time_ms)
        if format == "json":
            reader.fields.read(parsed, key, batch)
        else:
            _READERS[format](parsed, batch)
        return batch.rows(self.dropped)

    def is_empty_request(self, topic: str, value: bytes | None) -> bool:
        """OTLP without a resource, as the span metrics connector sends while it has seen no span."""
        format = self._reader(topic).format
        return format in (None, "otlp_proto", "otlp_json") and value in _EMPTY_REQUESTS

    def split_point(self, topic: str, name: str, labels: Mapping[str, str], time_us: int, value: float) -> list[Row]:
        """For a point of no known type that came from elsewhere than a record."""
        batch = Batch(self._reader(topic).router, -1)
        batch.add(batch.routes(name, Kind.UNTYPED, labels), time_us, float(value))
        return batch.rows(self.dropped)

    def recognise(self, topic: str, value: bytes | None) -> Format:
        """The format that `split` reads the record in."""
        if not value or len(value) > self._max_record_bytes:
            raise self._wrong_size(value)
        return self._parse(self._reader(topic), value)[0]

    def sample_streams(self, topic: str, key: str, names: Sequence[str], labels: Mapping[str, str]) -> list[str] | None:
        """The streams that whole samples feed, for `KeyState.apply_block`. None if a detector wants them as points."""
        check_names("key", [key], self._limits)
        takers = _takers(self._reader(topic), key, names, labels)
        if all(each.takes_whole_samples(labels) for each in takers):
            return [stream_id(each.name, key) for each in takers]
        return None

    def _reader(self, topic: str) -> _Topic:
        if topic not in self._topics:
            self._topics[topic] = self._reader_by_pattern(topic) or self._other_topic
        return self._topics[topic]

    def _reader_by_pattern(self, topic: str) -> _Topic | None:
        if (entry := self._settings.pattern_for(topic)) is None:
            return None
        detectors = self._detectors_of(topic)
        if (entry.pattern, detectors) not in self._shared:
            self._shared[entry.pattern, detectors] = self._new_reader(entry, detectors)
        return self._shared[entry.pattern, detectors]

    def _detectors_of(self, topic: str) -> tuple[Selection, ...]:
        return tuple(each for each in self._detectors if each.takes_topic(topic))

    def _new_reader(self, entry: TopicFormat, detectors: Sequence[Selection]) -> _Topic:
        return _Topic(entry, Router(detectors, self._limits, self._cache_bytes, self._on_series))

    def _parse(self, reader: _Topic, value: bytes) -> tuple[Format, Any]:
        if reader.format:
            return reader.format, parse(value, reader.format, self._limits.max_nesting)
        return recognise(value, self._limits.max_nesting)

    def _split_native(
        self, reader: _Topic, record: NativeRecord, record_key: bytes | None, value: bytes, record_time_ms: int
    ) -> list[Row]:
        for number in record.metrics.values():
            if number is not None:
                break
        else:
            raise RejectedError("no_metrics", "the record holds no metric with a value")
        time = record.timestamp
        time_us = (
            time * 1_000_000 if type(time) is int and 0 <= time < 10**11 else timestamp_to_us(time, record_time_ms)
        )
        if not reader.only_stream_prefix:
            return self._split_among_detectors(reader, record, record_key, value, time_us)
        key = record.key or key_from_bytes(record_key)
        if len(value) > self._harmless_bytes or len(key) > self._harmless_key_length:
            self._check_sample(key, record.metrics, record.labels or {})
        return [(reader.only_stream_prefix + key, time_us, _NATIVE_HEADER + value)]

    def _split_among_detectors(
        self, reader: _Topic, record: NativeRecord, record_key: bytes | None, value: bytes, time_us: int
    ) -> list[Row]:
        labels = record.labels or {}
        present = {name: number for name, number in record.metrics.items() if number is not None}
        own_key = record.key or (record_key or b"").decode(errors="replace")
        rows: list[Row] = []
        batch = Batch(reader.router, -1)
        for selection in _takers(reader, own_key, present, labels):
            key = selection.configured_key(labels) or record.key or key_from_bytes(record_key)
            names = [name for name in present if selection.takes_metric(name)]
            if selection.takes_whole_samples(labels):
                self._check_sample(key, names, selection.event_labels(labels))
                rows.append((stream_id(selection.name, key), time_us, _NATIVE_HEADER + value))
                continue
            check_identity(own_key, labels)
            for name in names:
                identity = (selection.name, own_key, name, *labels.items())
                routes = reader.router.known.get(identity)
                if routes is None:
                    series_labels = {"key": own_key} | labels
                    routes = (reader.router.route(selection, key, name, classify(name, Kind.GAUGE, {}), series_labels),)
                    reader.router.remember(identity, routes)
                batch.add(routes, time_us, present[name])
        return rows + batch.rows(self.dropped)

    def _check_sample(self, key: str, names: Collection[str], labels: Mapping[str, str]) -> None:
        check_metric_count(names, self._limits.max_metrics)
        check_names("key", [key], self._limits)
        check_names("metric", names, self._limits)
        check_labels(labels, self._limits)

    def _wrong_size(self, value: bytes | None) -> RejectedError:
        if not value:
            return RejectedError("empty", "the record has no value")
        detail = f"the record has {len(value)} bytes, more than {self._max_record_bytes} (limits.max_record_bytes)"
        return RejectedError("too_large", detail)


def _takers(reader: _Topic, key: str, names: Collection[str], labels: Mapping[str, str]) -> list[Selection]:
    """The detectors that want some of a whole sample. To `match`, its key is the label `key`."""
    matched = {"key": key, **labels}
    return [each for each in reader.selections if each.takes_labels(matched) and any(map(each.takes_metric, names))]
