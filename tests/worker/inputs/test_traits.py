"""What the usual labels mean."""

import importlib
import pkgutil

import pytest
from opentelemetry.semconv._incubating import attributes

from tests.support.encoders import START, prometheus_sample
from tests.support.offline import Offline
from worker.assembly.bodies import read_points
from worker.model.points import Verdict, decode_info

SUCCESS, REFUSAL, ERROR = Verdict


def traits(labels, name="requests_total"):
    record = prometheus_sample(name, {"job": "shop"} | labels, START, 1)
    (_, _, body), *_ = Offline().splitter.split("metrics", None, record, -1)
    return decode_info(read_points(body)[2][0][1]).traits


@pytest.mark.parametrize(
    ("labels", "outcome", "verdict"),
    [
        ({"code": "200"}, 'code="2xx"', SUCCESS),
        ({"status": "5xx"}, 'status="5xx"', ERROR),
        ({"status": "404", "outcome": "CLIENT_ERROR"}, 'status="4xx"', REFUSAL),
        ({"http_response_status_code": "404", "error_type": "404"}, 'http_response_status_code="4xx"', REFUSAL),
        ({"prometheus.labels.code": "502"}, 'prometheus.labels.code="5xx"', ERROR),
        ({"response_code": "200", "grpc_response_status": "14"}, 'grpc_response_status="14"', ERROR),
        ({"grpc_code": "NotFound"}, 'grpc_code="NotFound"', REFUSAL),
        ({"rpc.response.status_code": "DEADLINE_EXCEEDED"}, 'rpc.response.status_code="DEADLINE_EXCEEDED"', ERROR),
        ({"rpc.status_code": "OK"}, 'rpc.status_code="OK"', SUCCESS),
        ({"status_code": "STATUS_CODE_ERROR"}, 'status_code="STATUS_CODE_ERROR"', ERROR),
        ({"otel.status_code": "ERROR"}, 'otel.status_code="ERROR"', ERROR),
        ({"error.type": "java.io.IOException"}, 'error.type="java.io.IOException"', ERROR),
        ({"result": "failure"}, 'result="failure"', ERROR),
        ({"code": "14"}, "", SUCCESS),
        ({"status": "shipped"}, "", SUCCESS),
    ],
)
def test_outcomes(labels, outcome, verdict):
    found = traits(labels)
    assert (found.outcome, found.verdict) == (outcome, verdict)


@pytest.mark.parametrize(
    ("label", "text", "route"),
    [
        ("path", "/v1/users/7/orders?page=2", "/v1/users/{id}/orders"),
        ("http.route", "/o/8a5a5dba-fd24-4bd5-b0d4-12b7138bbfec", "/o/{id}"),
        ("http.route", "/api/2/oauth2/<int:n>", "/api/2/oauth2/<int:n>"),
        ("span.name", "GET /mail/ann@example.org/order-20931", "GET /mail/{id}/{id}"),
        ("uri", "/" + "x" * 5000, "/" + "x" * 99),
    ],
    ids=range(5),
)
def test_routes(label, text, route):
    assert traits({label: text, "endpoint": "metrics"}).route == f'{label}="{route}"'


@pytest.mark.parametrize("name", ["http_response_size_bytes_total", "promhttp_metric_handler_requests_total"])
def test_sizes_and_agents_are_no_requests(name):
    found = traits({"code": "500", "handler": "/"}, name)
    assert (found.outcome, found.route) == ("", "")


def test_every_state_mode_and_direction_of_the_semantic_conventions_is_watched_apart():
    modules = (f"{attributes.__name__}.{each.name}" for each in pkgutil.iter_modules(attributes.__path__))
    texts = {text for name in modules for text in vars(importlib.import_module(name)).values() if isinstance(text, str)}
    labels = {text for text in texts if text.endswith((".state", ".mode", ".direction", ".phase")) and " " not in text}
    assert labels >= {"cpu.mode", "system.memory.state", "system.paging.state", "disk.io.direction"}
    labels |= {"system.process.status", "system.paging.fault.type", "process.context_switch.type", "jvm.memory.type"}
    assert [label for label in labels if traits({label: "a"}, "usage").state != f'{label}="a"'] == []


def test_states_are_watched_beside_the_whole():
    labels = ({"host": "a", "system.memory.state": state} for state in ("used", "free"))
    offline = Offline().feed(prometheus_sample("usage", each, START, n) for n, each in enumerate(labels)).flush()
    assert offline.values == [
        {"usage": 0.5, 'usage{system.memory.state="used"}': 0, 'usage{system.memory.state="free"}': 1}
    ]


@pytest.mark.parametrize("record", [b"", b"{}", b'{"resourceMetrics":[]}'])
def test_an_empty_otlp_request_is_no_reject(record):
    offline = Offline().feed([record])
    assert (offline.rejects, offline.keys) == ({}, {})
    assert Offline(topics=[{"name": "t", "format": "native"}]).feed([record]).rejects.total() == 1
