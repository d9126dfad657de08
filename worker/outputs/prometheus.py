"""The worker's /metrics. docs/metrics.md lists them, and docs/alerts.md says what to do about each alert."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from heapq import nlargest
from itertools import chain, islice, product, zip_longest
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from riocpd_core.change import Kind, Range, Severity
from worker.detection import RESTART_REASONS, STUCK_REASONS, Pipeline
from worker.incidents.case import Case
from worker.inputs import Splitter
from worker.model.incident import Resolution
from worker.model.rows import REJECT_REASONS, split_stream_id, stream_id
from worker.model.tallies import Tallies
from worker.settings import Settings
from worker.state.keys import KeyTable

_TOP_METRICS = 3
_REJECT_REASONS = (*REJECT_REASONS, "foreign_pack", "internal_error")
_RESTART_REASONS = (*RESTART_REASONS, "corrupt", "settings_changed", "internal_error")
_USUAL_STATES = (("warming", ""), ("active", ""), ("silent", "no_input"), *product(["stuck"], STUCK_REASONS))

Samples = Iterable[tuple[Sequence[str], float]]


@dataclass(frozen=True)
class Snapshot:
    ready: bool
    tables: Sequence[KeyTable]
    lag: Mapping[tuple[str, int], int]
    pending_rows: int
    rocksdb_bytes: int
    keeps_incidents: bool = False
    cases: Sequence[Case] = ()
    """The open incidents, if this worker is the one that keeps them."""
    unavailable: Mapping[tuple[str, int], bool] = field(default_factory=dict)
    transaction_seconds: Mapping[tuple[str, int], float] = field(default_factory=dict)


def create_registry(
    settings: Settings, tallies: Tallies, splitter: Splitter, pipeline: Pipeline, snapshot: Callable[[], Snapshot]
) -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(tallies.batch_seconds)
    registry.register(tallies.checkpoint_seconds)
    registry.register(_WorkerCollector(settings, tallies, splitter, pipeline, snapshot))
    return registry


def _counter(name: str, help_text: str, labels: Sequence[str], samples: Samples) -> Metric:
    family = CounterMetricFamily(f"riocpd_{name}", help_text, labels=labels)
    for values, number in samples:
        family.add_metric(values, number)
    return family


def _gauge(name: str, help_text: str, labels: Sequence[str], samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"riocpd_{name}", help_text, labels=labels)
    for values, number in samples:
        family.add_metric(values, number)
    return family


def _by_partition(name: str, help_text: str, values: Mapping[tuple[str, int], float]) -> Metric:
    samples = (([topic, str(partition)], value) for (topic, partition), value in values.items())
    return _gauge(name, help_text, ["topic", "partition"], samples)


def _from_zero(known: Iterable[str], counts: Mapping[str, int]) -> Samples:
    """A counter that first appears at 1 shows no increase, so known labels start at 0."""
    return (([label], count) for label, count in {**dict.fromkeys(sorted(known), 0), **counts}.items())


@dataclass(eq=False)
class _WorkerCollector(Collector):
    settings: Settings
    tallies: Tallies
    splitter: Splitter
    pipeline: Pipeline
    take_snapshot: Callable[[], Snapshot]

    def collect(self) -> Iterator[Metric]:
        snapshot = self.take_snapshot()
        yield from self._traffic()
        yield from self._health(snapshot)
        yield from self._key_states(snapshot.tables)
        yield from self._key_details(snapshot.tables)
        yield from self._incidents(snapshot)
        yield from self._troubled_metrics(snapshot.tables)

    def _traffic(self) -> Iterator[Metric]:
        tallies, counts = self.tallies, self.pipeline.counts
        records = _from_zero((topic.name for topic in self.settings.topics), tallies.records)
        yield _counter("records", "Input records read and committed.", ["topic"], records)
        lost = _from_zero((topic.name for topic in self.settings.topics), tallies.lost_records)
        yield _counter("lost_records", "Input offsets that Kafka deleted before they were read.", ["topic"], lost)
        yield _counter("points", "Single metric values taken into samples.", [], [([], counts.points)])
        yield _counter("samples", "Samples given to a detector.", [], [([], counts.samples)])
        rejects = _from_zero(_REJECT_REASONS, tallies.rejects + self.splitter.dropped + counts.dropped)
        yield _counter("rejects", "Records, samples and points that could not be used.", ["reason"], rejects)
        detectors = [detector.name for detector in self.settings.detectors] or ["default"]
        events = {**dict.fromkeys(product(detectors, get_args(Kind), get_args(Severity)), 0), **tallies.events}
        yield _counter(
            "events", "Events committed, recoveries included.", ["detector", "kind", "severity"], events.items()
        )
        restarts = _from_zero(_RESTART_REASONS, tallies.key_restarts + counts.restarts)
        yield _counter("key_restarts", "Keys that lost their state and warm up again.", ["reason"], restarts)
        yield _counter("keys_expired", "Keys deleted after state.key_ttl.", [], [([], tallies.keys_expired)])
        yield _counter("changelog_bytes", "State written to the changelog.", [], [([], tallies.changelog_bytes)])

    def _health(self, snapshot: Snapshot) -> Iterator[Metric]:
        yield _gauge("ready", "1 when the worker is in its group and has recovered.", [], [([], snapshot.ready)])
        yield _gauge("partitions", "State partitions that this worker runs.", [], [([], len(snapshot.tables))])
        yield _by_partition("consumer_lag_records", "Offsets not yet read.", snapshot.lag)
        yield _by_partition("input_unavailable", "1 for a deleted or leaderless partition.", snapshot.unavailable)
        hidden = snapshot.transaction_seconds
        yield _by_partition("input_transaction_seconds", "How long an open transaction has hidden records.", hidden)
        pending: Samples = [([], snapshot.pending_rows)]
        yield _gauge("pending_rows", "Rows that wait for other input partitions, or for their key's turn.", [], pending)
        cache_bytes = sum(table.cache_bytes for table in snapshot.tables)
        sizes = [(["cache"], cache_bytes), (["rocksdb"], snapshot.rocksdb_bytes)]
        yield _gauge("state_bytes", "Size of the live detectors, and of RocksDB.", ["store"], sizes)

    def _key_states(self, tables: Sequence[KeyTable]) -> Iterator[Metric]:
        states = Counter(dict.fromkeys(_USUAL_STATES, 0))
        unwatched: list[tuple[Sequence[str], float]] = []
        now, silent_after, active = time.time(), self.settings.silent_after, 0
        for table in tables:
            for stream, entry in table.entries.items():
                idle = now - entry.touched_at
                # Asking each detector would hold up the worker. An active key's next checkpoint shows if it is stuck.
                if idle <= silent_after and entry.status == "active":
                    active += 1
                    continue
                live = table.live.get(stream)
                if self.settings.is_silent(idle, (live.state if live else entry).interval_us):
                    state = ("silent", "no_input")
                else:
                    state = (live.state.status, live.state.status_reason) if live else (entry.status, entry.reason)
                states[state] += 1
                if state[0] in ("stuck", "silent") and len(unwatched) < self.settings.max_key_series:
                    unwatched.append(([*split_stream_id(stream), *state], 1))
        states["active", ""] += active
        yield _gauge("keys", "Keys by state.", ["state", "reason"], states.items())
        labels = ["detector", "key", "state", "reason"]
        yield _gauge("key_unwatched", "1 for a stuck or silent key, up to max_key_series.", labels, unwatched)

    def _key_details(self, tables: Sequence[KeyTable]) -> Iterator[Metric]:
        limit = self.settings.max_key_series
        last_events = {
            stream: event
            for name, event in self.tallies.last_events.items()
            for stream in [stream_id(*name)]
            if any(stream in table.entries for table in tables)
        }
        # Keys with events come first; the rest are a steady choice, since changing series cost Prometheus most.
        with_events = ((each, table.live[each]) for table in tables for each in last_events if each in table.live)
        others = (item for table in tables for item in table.live.items() if item[0] not in last_events)
        shown = [
            (split_stream_id(stream), live.state.detector) for stream, live in islice(chain(with_events, others), limit)
        ]
        labels = ["detector", "key"]
        scores = ((name, detector.score) for name, detector in shown)
        yield _gauge("key_score", "The CUSUM value, for up to max_key_series keys.", labels, scores)
        thresholds = ((name, detector.threshold) for name, detector in shown)
        yield _gauge("key_threshold", "What the key's score must cross.", labels, thresholds)
        events = last_events.values()
        times = (([e.detector, e.key, e.kind, e.severity], e.detected_at.timestamp()) for e in events)
        name = "key_last_event_timestamp_seconds"
        yield _gauge(name, "detected_at of the key's last change.", [*labels, "kind", "severity"], times)
        shares = (([e.detector, e.key, m.name], m.share) for e in events for m in e.metrics[:_TOP_METRICS])
        yield _gauge("key_last_event_share", "A metric's share in the key's last change.", [*labels, "metric"], shares)

    def _incidents(self, snapshot: Snapshot) -> Iterator[Metric]:
        tallies, cases = self.tallies, snapshot.cases
        enabled: Samples = [([], snapshot.keeps_incidents)]
        yield _gauge("incidents_enabled", "0 if incidents are turned off, or their topics denied.", [], enabled)
        severities = _from_zero(("warning", "critical"), Counter(case.severity for case in cases))
        yield _gauge("incidents_open", "Open incidents. One worker keeps them all.", ["severity"], severities)
        yield _counter("incidents_opened", "Incidents opened.", [], [([], tallies.incidents_opened)])
        resolved = _from_zero(get_args(Resolution), tallies.incidents_resolved)
        yield _counter("incidents_resolved", "Incidents resolved.", ["resolution"], resolved)
        worst = nlargest(self.settings.max_key_series, cases, key=lambda c: (c.severity == "critical", c.key_count))
        shown = [case.record() for case in worst]
        sizes = (([i.id, i.severity, i.keys[0].detector, i.keys[0].key, i.keys[0].kind], i.key_count) for i in shown)
        labels = ["id", "severity", "detector", "key", "kind"]
        yield _gauge("incident_keys", "Keys in an open incident, labelled with its origin.", labels, sizes)
        times = (([incident.id], incident.opened_at.timestamp()) for incident in shown)
        yield _gauge("incident_opened_timestamp_seconds", "opened_at of an open incident.", ["id"], times)

    def _troubled_metrics(self, tables: Sequence[KeyTable]) -> Iterator[Metric]:
        values: list[tuple[Sequence[str], float]] = []
        ranges: list[tuple[Sequence[str], Range]] = []
        # In turns, since each partition's first keys in trouble are the likeliest origins.
        in_turns = chain.from_iterable(zip_longest(*(table.troubled.items() for table in tables)))
        for stream, live in islice(filter(None, in_turns), self.settings.max_key_series):
            episode, last_values = live.watch.episode, live.state.last_values
            if episode and last_values and not episode.is_silent:
                expected = live.state.detector.expected
                series = {name: [*split_stream_id(stream), name] for name in episode.metrics}
                values += [(own, value) for name, own in series.items() if (value := last_values.get(name)) is not None]
                ranges += [(own, expected[name]) for name, own in series.items() if name in expected]
        labels = ["detector", "key", "metric"]
        yield _gauge("metric_value", "The last value of a metric in an incident.", labels, values)
        yield _gauge(
            "metric_expected_low", "The least that was expected of it.", labels, ((n, r.low) for n, r in ranges)
        )
        yield _gauge("metric_expected_high", "The most that was expected.", labels, ((n, r.high) for n, r in ranges))
