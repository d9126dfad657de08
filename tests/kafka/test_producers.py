"""The real Collector and the real Telegraf, on the recipes of docs/inputs.md. The warm-up takes two minutes."""

import random
import time
import urllib.request
from contextlib import ExitStack

import pytest
import yaml
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from tests.support.offline import Offline
from tests.support.recipes import RECIPES
from tests.support.services import published_events
from tests.support.shop import FAULT, Shop, set_labels
from tests.support.tools import require_tool
from worker.inputs.formats.otlp import Walk
from worker.localkafka.processes import LOOPBACK, Child, claim_port

_WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))
SPAN_OK, SPAN_ERROR = 1, 2


@pytest.fixture
def start_producer(tmp_path):
    """Runs a producer on its recipe with some texts replaced. Returns it, and the recipe's settings for riocpd."""

    def start(stack, recipe, command, replacements):
        texts = RECIPES[recipe]
        for old, new in replacements.items():
            assert old in texts[0]
            texts = [text.replace(old, new) for text in texts]
        config = tmp_path / f"{command[0]}.conf"
        config.write_text(texts[0])
        child = Child([require_tool(command[0]), *command[1:], "--config", str(config)], config.with_suffix(".log"))
        stack.callback(lambda: print(child.output()[-4000:]))
        stack.callback(child.kill)
        return child, yaml.safe_load(texts[1])

    with ExitStack() as stack:
        yield lambda *arguments: start(stack, *arguments)


def post(address, signal, body):
    request = urllib.request.Request(f"http://{address}/v1/{signal}", body, {"Content-Type": "application/x-protobuf"})
    _WITHOUT_PROXY.open(request, timeout=60).close()


def spans(chance, failing):
    request = ExportTraceServiceRequest()
    resource = request.resource_spans.add()
    set_labels(resource.resource, {"service.name": "traced"})
    scope, now = resource.scope_spans.add(), time.time_ns()
    for _ in range(40):
        span = scope.spans.add(name=chance.choice(["GET /cart", "GET /search"]), kind="SPAN_KIND_SERVER")
        span.trace_id, span.span_id = chance.randbytes(16), chance.randbytes(8)
        span.start_time_unix_nano, span.end_time_unix_nano = now - int(chance.gauss(20e6, 2e6)), now
        span.status.code = SPAN_ERROR if chance.random() < failing else SPAN_OK
    return request.SerializeToString()


@pytest.mark.timeout(600)
def test_a_fault_behind_each_producer_becomes_a_page(kafka, start_worker, start_producer, tmp_path, monkeypatch):
    receiver, spool, chance = f"{LOOPBACK}:{claim_port()}", tmp_path / "jobs", random.Random(0)
    spool.mkdir()
    # The Collector would serve its own metrics on a fixed port.
    (tmp_path / "quiet.yaml").write_text("service: {telemetry: {metrics: {level: none}}}")
    broker = {"127.0.0.1:9092": kafka.address}
    collector, otlp = start_producer(
        "OpenTelemetry Collector",
        ["otelcol", "--config", str(tmp_path / "quiet.yaml")],
        broker | {"127.0.0.1:4318": receiver, "otlp_metrics": kafka.topic(2)},
    )
    _, lines = start_producer(
        "Telegraf", ["telegraf"], broker | {"/var/spool/jobs": str(spool), "telegraf": kafka.topic(2)}
    )
    assert list(otlp) == list(lines) == ["topics"]
    settings = kafka.settings(topics=otlp["topics"] + lines["topics"])
    worker = start_worker(settings)
    worker.wait_for(lambda: "Everything is ready" in collector.output(), "the Collector")

    def serve_until(condition, what, failing):
        worker.wait_for(lambda: post(receiver, "traces", spans(chance, failing)) or condition(), what, timeout=240)

    def is_paged(*parts):
        pages = [event for event in published_events(kafka, settings) if event["severity"] != "info"]
        names = [f"{page['key']} {metric['name']}" for page in pages for metric in page["metrics"]]
        return any(all(part in name for part in parts) for name in names)

    for request in Shop(milliseconds=lambda step, route: 70 if route == 2 and step >= FAULT else 20).records():
        post(receiver, "metrics", request)
    serve_until(lambda: worker.metric("riocpd_keys", state="active") == 3, "three warm keys", failing=0)
    samples = worker.metric("riocpd_samples_total")
    serve_until(lambda: worker.metric("riocpd_samples_total") > samples + 30, "their last metrics", failing=0)
    assert is_paged("shop", ':mean{http.target="/page2"}')
    assert not is_paged("traced", "error")

    for number in range(500):
        (spool / str(number)).write_text("a job that nobody takes")
    serve_until(lambda: is_paged("traced", ":error_ratio") and is_paged("filecount"), "both pages", failing=0.5)
    assert not kafka.read(settings["dead_letter_topic"])

    # Once their series are known, compiled code reads the Collector's own bytes.
    splitter, records = Offline().splitter, [record.value for record in kafka.scan(otlp["topics"][0])]
    rows = [splitter.split("metrics", None, record, 0) for record in records]
    monkeypatch.delattr(Walk, "read_resource")
    assert [splitter.split("metrics", None, record, 0) for record in records] == rows
