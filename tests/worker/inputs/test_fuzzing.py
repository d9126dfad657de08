"""Whatever the bytes, only `RejectedError` comes out, and what is accepted can be saved and loaded."""

import json
from contextlib import suppress
from itertools import product

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

from riocpd_core import NewerStateError, StateError
from tests.support.encoders import FORMATS, START, Report, otlp_request, prometheus, request_as_json, to_json
from tests.support.offline import Offline
from worker.inputs.formats import telegraf
from worker.model.rows import REJECT_REASONS, RejectedError

REPORT = Report("shop", START, {"cpu": 0.5}, {"jobs_total": 3})
seeded = settings(
    max_examples=200, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def distributions():
    request = ExportMetricsServiceRequest()
    request.CopyFrom(otlp_request(REPORT))
    metrics = request.resource_metrics[0].scope_metrics[0].metrics
    common = {"time_unix_nano": START * 10**9, "count": 3, "sum": 4}
    for temporality in (1, 2):
        histogram, exponential = metrics.add(name="h").histogram, metrics.add(name="e").exponential_histogram
        histogram.aggregation_temporality = exponential.aggregation_temporality = temporality
        histogram.data_points.add(bucket_counts=[1, 2], explicit_bounds=[1], **common).attributes.add(
            key="a"
        ).value.int_value = 1
        exponential.data_points.add(
            scale=3, positive={"offset": -2, "bucket_counts": [1, 2]}, negative={"bucket_counts": [1]}, **common
        )
    metrics.add(name="s").summary.data_points.add(quantile_values=[{"quantile": 0.5, "value": 1}], **common)
    vector = {"name": "v", "tags": {"host": "a"}, "kind": "incremental", "interval_ms": 10}
    aggregated = {
        "buckets": [{"upper_limit": 1, "count": 2}],
        "quantiles": [{"quantile": 0.5, "value": 1}],
        "count": 3,
        "sum": 1,
    }
    return [
        request.SerializeToString(),
        request_as_json(request),
        to_json(vector | {"aggregated_histogram": aggregated}),
        to_json(vector | {"distribution": {"samples": [{"value": 2, "rate": 1}]}}),
        b'a\\ b,host=x\\,y s="q\\"\n",+Inf=3i,0.5=2u,count=3,sum=t 1\nb,host=x y=1',
    ]


RECORDS = [record for encode in FORMATS.values() for record in encode(REPORT)] + distributions()
NASTY = [
    None,
    True,
    "",
    "NaN",
    "-1",
    "1e999",
    "\ud800",
    "\x00",
    -1,
    0,
    2**63,
    2**64,
    10**400,
    1e308,
    -1e308,
    5e-324,
    float("nan"),
    [],
    {},
    [None],
    {"": {}},
]


@st.composite
def damaged(draw, originals):
    data = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        insert = draw(st.binary(max_size=3) | st.sampled_from([b'"', b"\\", b",", b" ", b"\n", b"=", b"\xff" * 8]))
        data[at : at + draw(st.sampled_from([0, 1, len(insert)]))] = insert
    return bytes(data)


def with_each_part_replaced(document):
    yield from NASTY
    if isinstance(document, dict):
        for name, value in document.items():
            yield from (document | {name: other} for other in with_each_part_replaced(value))
    elif isinstance(document, list):
        for index, value in enumerate(document):
            yield from ([*document[:index], other, *document[index + 1 :]] for other in with_each_part_replaced(value))


def survives(offline, record):
    offline.keys.clear()
    offline.feed([record, record], record_time_ms=START * 1000).flush()
    for stream, state in offline.keys.items():
        assert offline.pipeline.load(stream, state.to_bytes()).to_bytes() == state.to_bytes()
    assert set(offline.rejects) <= set(REJECT_REASONS)


@pytest.fixture(scope="module")
def offline():
    return Offline(detectors=[{"name": "plain"}, {"name": "regrouped", "interval": 10, "labels": "host"}])


@seeded
@given(record=damaged(RECORDS) | st.binary(max_size=40))
def test_damaged_records(offline, record):
    survives(offline, record)


WARM = Offline().feed(RECORDS).splitter


def rows_or_reason(splitter, record):
    try:
        return splitter.split("metrics", None, record, 0)
    except RejectedError as refusal:
        return refusal.reason


@pytest.mark.parametrize("name", ["otlp_proto", "prometheus"])
def test_what_a_splitter_has_cached_changes_no_result(name):
    original = FORMATS[name](REPORT)[-1]
    for at, flip in product(range(len(original)), (1, 0x10, 0x80)):
        record = original[:at] + bytes([original[at] ^ flip]) + original[at + 1 :]
        WARM.split("metrics", None, original, 0)
        assert rows_or_reason(WARM, record) == rows_or_reason(Offline().splitter, record)


@pytest.mark.parametrize(
    "format", ["native", "otlp_proto", "otlp_json", "line_protocol", "telegraf_json", "prometheus", "vector", "json"]
)
def test_each_reader_on_every_other_format(format):
    offline = Offline(topics=[{"name": "metrics", "format": format}])
    for record in [*RECORDS, *map(to_json, NASTY)]:
        survives(offline, record)


@pytest.mark.parametrize(
    "record", [each for each in RECORDS if each.startswith(b"{")], ids=lambda each: each[:30].decode()
)
def test_any_value_in_any_field(record):
    offline = Offline()
    for document in with_each_part_replaced(json.loads(record)):
        survives(offline, to_json(document))


BODIES = [body for record in RECORDS for _, _, body in Offline().splitter.split("metrics", None, record, 0)]


@seeded
@given(body=damaged(BODIES))
def test_damaged_rows(offline, body):
    state = offline.pipeline.new("plain/shop")
    with suppress(RejectedError, NewerStateError):
        for step in range(12):
            state.apply((START + 10 * step) * 10**6, body)
    assert offline.pipeline.load("plain/shop", state.to_bytes()).to_bytes() == state.to_bytes()


@seeded
@given(data=st.data())
def test_damaged_state(data):
    offline = Offline().feed([*prometheus(REPORT), *FORMATS["native"](REPORT)])
    saved = offline.key.to_bytes()
    tail = data.draw(damaged([saved[-400:]]))
    with suppress(StateError):
        offline.pipeline.load("default/shop", saved[:-400] + tail)


@settings(seeded, max_examples=80)
@given(
    stretches=st.lists(
        st.tuples(st.sampled_from("ab"), st.booleans(), st.sampled_from([0, 0, 45, 600]), st.integers(1, 8)),
        max_size=12,
    ),
    error=st.sampled_from([-1e9, -86400, 86400, 1e9]),
    name=st.sampled_from(["native", "prometheus"]),
)
def test_a_clock_that_is_wrong_now_and_then_gives_no_sample_twice_and_the_same_across_saves(stretches, error, name):
    records, now = [], START
    for host, is_wrong, gap, count in stretches:
        now += gap
        for _ in range(count):
            now += 10
            records += FORMATS[name](Report("shop", now + error * is_wrong, {"n": now % 3}, {"n_total": now}, host))
    straight, reloaded = Offline().feed(records), Offline(reload=True).feed(records)
    assert [each.to_bytes() for each in straight.keys.values()] == [each.to_bytes() for each in reloaded.keys.values()]
    times = [time for time, _ in straight.feed(records).samples["default/shop"]]
    assert len(set(times)) == len(times)


@settings(derandomize=True, max_examples=500)
@given(st.lists(st.sampled_from([*'=,iu1.e-tf\\"', "a=", "=2", ",b=3i"]), max_size=8).map("".join))
def test_the_quick_reading_of_a_line_s_fields_agrees_with_the_full_one(more):
    if (line := telegraf._LINE.fullmatch(f"cpu x=1{more}")) and (quick := telegraf._plain_numbers(line[2])):
        assert list(zip(*quick, strict=True)) == telegraf._any_numbers(line[2])
