"""`riocpd simulate`, with a list in place of Kafka."""

import json
import time
from itertools import islice

import pytest
from google.protobuf.json_format import MessageToDict
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from tests.support.in_process import riocpd
from tests.support.offline import Offline
from worker.kafka import publishing


@pytest.fixture
def published(monkeypatch):
    """(speed, records) of each call. A stream without end is cut short."""
    calls = []

    async def publish(settings, topic, records, speed, advance):
        calls.append((speed, list(islice(records, 5000))))

    monkeypatch.setattr(publishing, "publish", publish)
    return calls


def test_a_backfill_goes_at_once_and_ends_where_the_live_samples_begin(published):
    began = int(time.time())
    riocpd("simulate", "--services", 2, "--interval", 10, "--backfill", 30)
    (no_pace, past), (pace, live) = published
    assert (no_pace, len(past), pace) == (None, 60, 1)
    assert began <= live[0][0] / 1e6 == past[-1][0] / 1e6 + 10 <= time.time()


def test_both_formats_give_the_same_samples(published):
    samples = []
    for name in ("native", "otlp_proto"):
        riocpd("simulate", "--format", name, "--services", 1)
        offline = Offline(topics=[{"name": "metrics", "format": name}])
        samples.append(offline.feed(value for _, _, value in published[-1][1][:200]).flush().values)
        assert not offline.rejects
    assert samples[0] == samples[1]
    assert len(samples[0]) == 200


def test_a_drill_is_one_incident_that_resolves_before_it_ends(published, tmp_path):
    riocpd("simulate", "--drill", "--format", "otlp_proto")
    documents = (MessageToDict(MetricsData.FromString(value)) for _, part in published for _, _, value in part)
    (dump := tmp_path / "drill.jsonl").write_text("".join(json.dumps(each) + "\n" for each in documents))
    (incident,) = map(json.loads, riocpd("detect", "--incidents", "--json", dump).out.splitlines())
    assert incident["resolution"] == "recovered"
    assert [each["key"] for each in incident["keys"]] == ["drill-database", "drill-payments", "drill-checkout"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--format", "otlp_proto", "--interval", 0.1), "whole seconds"),
        (("--drill", "--services", 2), "its own services"),
        (("--drill", "--backfill", 0), "its own services"),
    ],
)
def test_flags_that_do_not_go_together(published, flags, message):
    result = riocpd("simulate", *flags)
    assert result.status == 2
    assert message in result.err
    assert not published
