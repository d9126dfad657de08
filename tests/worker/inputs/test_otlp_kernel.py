"""The compiled reading of OTLP protobuf gives the rows of the walk in Python, byte for byte."""

import math
import random
from itertools import product

import pytest
from google.protobuf.internal.encoder import _VarintBytes
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from tests.support.encoders import START, request_as_json
from worker.inputs import Splitter
from worker.inputs.formats.otlp import Walk
from worker.inputs.formats.otlp_shortcut import Shortcut
from worker.model.rows import RejectedError
from worker.settings import Settings

DETECTORS = [{"name": "all", "labels": "host.name"}, {"name": "some", "metrics": ["gauge*", "explicit"]}]


def label(name, value):
    return {"key": name, "value": {"string_value": value}}


def add_metrics(metrics, chance, points):
    def each():
        for number in range(points):
            time_ns = (START + chance.randrange(2)) * 10**9
            start_ns = chance.choice((0, 10**6, 10**8, 10**12, START * 10**9))
            attributes = [label("part", str(number)), label("code", "200")]
            yield {"time_unix_nano": time_ns, "start_time_unix_nano": start_ns, "attributes": attributes}

    def counts(length):
        return [chance.choice((0, 0, 1, 300)) for _ in range(length)]

    def number():
        return {"as_int": -3} if chance.random() < 0.3 else {"as_double": chance.choice((-0.0, 1.5, math.nan))}

    gauge = metrics.add(name="gauge", unit="s").gauge
    for point in each():
        gauge.data_points.add(**point, **number(), flags=int(chance.random() < 0.2), exemplars=[{}, {}])
    for temporality, is_monotonic in product((1, 2), (False, True)):
        data = {"aggregation_temporality": temporality, "is_monotonic": is_monotonic}
        metrics.add(name="sum", sum=data | {"data_points": [point | number() for point in each()]})
    size = chance.choice((1, 4, 40))
    explicit = [
        point | {"count": 3, "bucket_counts": counts(size), "explicit_bounds": range(size - 1)} for point in each()
    ]
    metrics.add(name="explicit", histogram={"aggregation_temporality": 2, "data_points": explicit})
    scale = chance.choice((-3, 0, 2, 5, 20))
    sides = {"positive": {"offset": chance.randrange(-40, 9), "bucket_counts": counts(size)}, "negative": {}}
    exponential = [point | sides | {"scale": scale, "zero_count": chance.randrange(2), "sum": 2} for point in each()]
    metrics.add(name="exponential", exponential_histogram={"aggregation_temporality": 1, "data_points": exponential})
    quantiles = [{"quantile": 0, "value": 1}, {"quantile": 0.99}]
    metrics.add(name="summary", summary={"data_points": [point | {"quantile_values": quantiles} for point in each()]})


def request(seed, hosts=("a", "b"), points=2):
    chance, message = random.Random(seed), MetricsData()
    for host in hosts:
        resource = message.resource_metrics.add(
            resource={"attributes": [label("service.name", "shop"), label("host.name", host)]}
        )
        add_metrics(resource.scope_metrics.add(scope={"name": "library"}).metrics, chance, points)
    return message


def in_order(message):
    return message.SerializeToString()


def backwards(message):
    """With its fields from the last to the first, as the Collector writes them."""
    data = b""
    for field, value in reversed(message.ListFields()):
        if field.message_type:
            for inner in map(backwards, [value] if hasattr(value, "ListFields") else value):
                data += bytes([field.number << 3 | 2]) + _VarintBytes(len(inner)) + inner
        else:
            data += in_order(type(message)(**{field.name: value}))
    return data


def new_splitter():
    return Splitter(Settings.model_validate({"detectors": DETECTORS}))


def split(splitter, record):
    splitter.dropped.clear()
    try:
        return splitter.split("metrics", None, record, (START + 120) * 1000), dict(splitter.dropped)
    except RejectedError as refusal:
        return refusal.reason


@pytest.fixture
def by_python():
    """A splitter that has never taught its kernel."""
    splitter = new_splitter()

    def run(record):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Shortcut, "learn", lambda *_: None)
            return split(splitter, record)

    return run


@pytest.fixture
def walked(monkeypatch):
    resources, read = [], Walk.read_resource
    monkeypatch.setattr(Walk, "read_resource", lambda walk, each: resources.append(each) or read(walk, each))
    return resources


@pytest.mark.parametrize("encode", [in_order, backwards])
def test_known_series_of_every_shape_are_read_without_python(encode, by_python, walked):
    splitter, records = new_splitter(), [encode(request(seed)) for seed in range(40)]
    expected = [by_python(record) for record in records]
    assert [split(splitter, record) for record in records] == expected
    walked.clear()
    assert [split(splitter, record) for record in records] == expected
    assert not walked


def test_a_new_series_sends_only_its_own_resource_to_python(by_python, walked):
    splitter, record = new_splitter(), request(1, "abc").SerializeToString()
    known = request(1, "abc")
    del known.resource_metrics[1]
    split(splitter, known.SerializeToString())
    walked.clear()
    rows = split(splitter, record)
    assert len(walked) == 1
    assert rows == by_python(record)


def test_a_resource_of_many_points_is_cut_into_the_same_rows(by_python, walked):
    splitter, record = new_splitter(), request(2, "a", points=320).SerializeToString()
    split(splitter, record)
    walked.clear()
    rows, _ = split(splitter, record)
    assert not walked
    assert len({row[:2] for row in rows}) < len(rows)
    assert rows == by_python(record)[0]


def test_json_has_the_same_rows():
    def times_and_streams(record):
        return [row[:2] for row in split(new_splitter(), record)[0]]

    twice = request(3, "aa")
    assert times_and_streams(request_as_json(twice)) == times_and_streams(twice.SerializeToString())


@pytest.mark.parametrize(("seed", "encode"), [(0, in_order), (7, backwards)])
def test_damage_to_a_known_request_changes_the_rows_as_it_does_in_python(seed, encode, by_python):
    splitter, original = new_splitter(), encode(request(seed, "a", points=1))
    split(splitter, original)
    for at, flip in product(range(len(original)), (1, 2, 8, 0x80)):
        record = original[:at] + bytes([original[at] ^ flip]) + original[at + 1 :]
        assert split(splitter, record) == by_python(record), (at, flip)


def test_a_record_time_that_would_wrap_round_witnesses_nothing():
    splitter, record = new_splitter(), in_order(request(0))
    first, second = (splitter.split("metrics", None, record, START * 1000 + 2**61) for _ in range(2))
    assert first == second


def test_a_full_index_changes_no_row_and_is_begun_anew_after_many_misses(by_python, walked, monkeypatch):
    monkeypatch.setattr("worker.inputs.splitter._CACHE_BYTES", 200_000)
    splitter = new_splitter()
    for record in (in_order(request(0, [str(host)])) for host in range(12)):
        assert split(splitter, record) == by_python(record)
    for _ in range(1000):
        walked.clear()
        split(splitter, record)
    assert not walked
