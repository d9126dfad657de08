"""Simulated services with known faults, as native or OTLP records."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count, cycle

import msgspec
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from riocpd_core.change import Kind
from riocpd_core.simulation import SERVICE_METRICS, Fault, simulate_service
from worker.kafka.publishing import TimedRecord
from worker.model.events import to_datetime

Script = Mapping[str, Sequence[Fault]]
"""Each service's faults."""

RECURRING_SAMPLES = 3600

OUTAGE_START = 300
OUTAGE_END = 400
OUTAGE_SAMPLES = 560
OUTAGE: Script = {
    "database": [Fault(at=OUTAGE_START, kind="level", metric="cpu", size=12, until=OUTAGE_END)],
    "checkout": [Fault(at=OUTAGE_START + 3, kind="correlation", metric="latency_p95", until=OUTAGE_END)],
    "payments": [Fault(at=OUTAGE_START + 5, kind="spread", metric="db_queries", until=OUTAGE_END)],
    "catalog": [],
}
"""A fault that spreads to two more services. Its incident has resolved by `OUTAGE_SAMPLES`."""

DRILL: Script = {f"drill-{key}": faults for key, faults in OUTAGE.items()}
"""Under names that no real service has, because a key's points are merged across topics."""
DRILL_BACKFILL = OUTAGE_START - 5

_TEAM = "shop"
_NAMES = ("checkout", "search", "payments", "catalog", "cart", "shipping", "accounts", "reviews")
_TROUBLES: tuple[tuple[Kind, str], ...] = (("correlation", "latency_p95"), ("level", "cpu"), ("spread", "db_queries"))
_FIRST_FAULT = 200
_FAULT_SAMPLES = 300
_STAGGER_SAMPLES = 70


def recurring_faults(services: int) -> Script:
    """Each service meets each kind of fault once in `RECURRING_SAMPLES`, and recovers from it."""
    spacing = RECURRING_SAMPLES // len(_TROUBLES)
    script = {}
    for number in range(services):
        generation, index = divmod(number, len(_NAMES))
        first = _FIRST_FAULT + number * _STAGGER_SAMPLES % (spacing - _FIRST_FAULT - _FAULT_SAMPLES)
        faults = []
        for turn, at in enumerate(range(first, RECURRING_SAMPLES, spacing), number):
            kind, metric = _TROUBLES[turn % len(_TROUBLES)]
            faults.append(Fault(at=at, kind=kind, metric=metric, until=at + _FAULT_SAMPLES))
        script[f"{_NAMES[index]}-{generation + 1}" if generation else _NAMES[index]] = faults
    return script


def native_records(script: Script, samples: int, start_us: int, interval_us: int) -> Iterator[TimedRecord]:
    """Every service's samples in time order, without end: after `samples` of each, the values come round again."""
    for time_us, key, metrics in _samples(script, samples, start_us, interval_us):
        record = {"key": key, "timestamp": to_datetime(time_us), "metrics": metrics, "labels": {"team": _TEAM}}
        yield time_us, key.encode(), msgspec.json.encode(record)


def otlp_records(script: Script, samples: int, start_us: int, interval_us: int) -> Iterator[TimedRecord]:
    """The same samples as gauges, in the protobuf of the OpenTelemetry Collector's Kafka exporter."""
    for time_us, key, metrics in _samples(script, samples, start_us, interval_us):
        data = MetricsData()
        service = data.resource_metrics.add()
        for name, text in (("service.name", key), ("team", _TEAM)):
            service.resource.attributes.add(key=name).value.string_value = text
        scope = service.scope_metrics.add()
        for name, value in metrics.items():
            scope.metrics.add(name=name).gauge.data_points.add(time_unix_nano=time_us * 1000, as_double=value)
        yield time_us, key.encode(), data.SerializeToString()


def _samples(
    script: Script, samples: int, start_us: int, interval_us: int
) -> Iterator[tuple[int, str, dict[str, float]]]:
    runs = {key: simulate_service(samples, faults, seed=seed) for seed, (key, faults) in enumerate(script.items())}
    for time_us, row in zip(count(start_us, interval_us), cycle(range(samples))):
        for key, run in runs.items():
            yield time_us, key, dict(zip(SERVICE_METRICS, run.values[row].round(4).tolist(), strict=True))
