"""Telemetry as each producer writes it to Kafka.

OTLP comes from the OpenTelemetry SDK's encoder and line protocol from InfluxDB's client. The JSON formats are written
here, after their producers' documentation. `FORMATS[name](report)` gives the records for one `Report`.
"""

import json
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime

from google.protobuf.json_format import MessageToJson
from influxdb_client import Point
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import export as otel
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.util.instrumentation import InstrumentationScope

START = 1_767_225_600
_SCOPE = InstrumentationScope("riocpd.tests")


@dataclass(frozen=True)
class Report:
    """What one host of one service says at one time, in epoch seconds. Counters are cumulative."""

    service: str
    time: float
    gauges: dict = field(default_factory=dict)
    counters: dict = field(default_factory=dict)
    host: str = "host-0"
    started: float = START - 3600

    @property
    def values(self):
        return self.gauges | self.counters


def reports(service, simulation, interval=10, start=START, host="host-0"):
    """One for each sample of a `riocpd_core.simulation.Simulation`."""
    return [Report(service, start + n * interval, sample, host=host) for n, sample in enumerate(simulation.samples())]


def nanoseconds(seconds):
    return round(seconds * 1_000_000) * 1000


def rfc3339(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def to_json(document):
    return json.dumps(document, separators=(",", ":")).encode()


def native(report):
    return [to_json({"key": report.service, "timestamp": report.time, "metrics": report.values})]


def otlp_request(*many):
    """One request with a resource for each report, as the Collector batches them."""
    return encode_metrics(otel.MetricsData([_resource_metrics(report) for report in many]))


def _resource_metrics(report):
    def points(value, start):
        return [otel.NumberDataPoint({}, start, nanoseconds(report.time), value)]

    cumulative = otel.AggregationTemporality.CUMULATIVE
    data = {name: otel.Gauge(points(value, 0)) for name, value in report.gauges.items()}
    for name, value in report.counters.items():
        data[name] = otel.Sum(points(value, nanoseconds(report.started)), cumulative, True)
    metrics = [otel.Metric(name, "", "", each) for name, each in data.items()]
    resource = Resource({"service.name": report.service, "host.name": report.host})
    return otel.ResourceMetrics(resource, [otel.ScopeMetrics(_SCOPE, metrics, "")], "")


def request_as_json(request):
    return MessageToJson(request, indent=None, use_integers_for_enums=True).encode()


def otlp_proto(*many):
    return [otlp_request(*many).SerializeToString()]


def otlp_json(*many):
    return [request_as_json(otlp_request(*many))]


def line_protocol(report):
    """A measurement for each metric, with the field `value`."""
    points = (Point(name).field("value", value) for name, value in report.values.items())
    tagged = (point.tag("service", report.service).tag("host", report.host) for point in points)
    lines = (point.time(nanoseconds(report.time)).to_line_protocol() for point in tagged)
    return [f"{line}\n".encode() for line in lines if line]


def telegraf_json(report):
    tags = {"host": report.host, "service": report.service}
    return [
        to_json(
            {
                "fields": {"value": value} if math.isfinite(value) else {},
                "name": name,
                "tags": tags,
                "timestamp": int(report.time),
            }
        )
        for name, value in report.values.items()
    ]


def prometheus_sample(name, labels, time, value):
    text = {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf"}.get(str(value), str(value))
    labels = dict(sorted({"__name__": name, **labels}.items()))
    return to_json({"labels": labels, "name": name, "timestamp": rfc3339(int(time)), "value": text})


def prometheus(report):
    labels = {"instance": report.host, "job": report.service}
    return [prometheus_sample(name, labels, report.time, value) for name, value in report.values.items()]


def _vector_events(report):
    common = {
        "tags": {"host": report.host, "service": report.service},
        "timestamp": rfc3339(report.time),
        "kind": "absolute",
    }
    return [
        {"name": name, **common, "counter" if name in report.counters else "gauge": {"value": value}}
        for name, value in report.values.items()
    ]


def vector(report):
    return [to_json(event) for event in _vector_events(report)]


def vector_native_json(report):
    return [to_json({"metric": event}) for event in _vector_events(report)]


def metricbeat(report):
    document = {
        "@timestamp": rfc3339(report.time),
        "@metadata": {"beat": "metricbeat", "type": "_doc", "version": "8.15.0"},
        "event": {"dataset": "http.json", "module": "http", "duration": 115_000 + int(report.time) % 977},
        "metricset": {"name": "json", "period": 10_000},
        "service": {"name": report.service, "type": "http"},
        "host": {"name": report.host, "ip": ["192.0.2.1"]},
    }
    return [to_json(document | report.values)]


FORMATS = {
    encode.__name__: encode
    for encode in (
        native,
        otlp_proto,
        otlp_json,
        line_protocol,
        telegraf_json,
        prometheus,
        vector,
        vector_native_json,
        metricbeat,
    )
}
POINT_FORMATS = {name: encode for name, encode in FORMATS.items() if name != "native"}
