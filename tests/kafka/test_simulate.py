"""`riocpd simulate`"""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

from riocpd_core.simulation import SERVICE_METRICS


def test_streams_services_in_real_time_until_it_is_stopped(kafka, start):
    topic = kafka.name("missing")
    began = datetime.now(UTC).replace(microsecond=0)
    simulator = start("simulate", "--services", 10, "--interval", 0.05, settings=kafka.settings(topics=[topic]))
    records = kafka.read(topic, at_least=100)
    assert simulator.stop() == 0
    assert simulator.output().endswith(f"created topic {topic}\n")

    assert len({record.key for record in records}) == 10
    samples = [record.json() for record in records if record.key == b"checkout"]
    assert {tuple(sample["metrics"]) for sample in samples} == {SERVICE_METRICS}
    times = [datetime.fromisoformat(sample["timestamp"]) for sample in samples]
    assert {later - earlier for earlier, later in pairwise(times)} == {timedelta(seconds=0.05)}
    assert began <= times[0] <= times[-1] <= datetime.now(UTC)
