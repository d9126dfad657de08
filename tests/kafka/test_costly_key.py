"""Valid input that takes one key far longer than a round."""

import sys

from tests.support.changelog import pipeline_state
from tests.support.offline import Offline
from tests.support.services import START, offline_events, outage_samples, published_events

SHORT_TURNS = "from worker.cli import main; from worker.runtime import turns; turns._TURN_SECONDS = 1e-3; main()"


def mixed_rates(first, seconds):
    """A record in line protocol. Each of its lines makes a sample of a wide key."""
    lines = []
    for second in range(START + first, START + first + seconds):
        lines.append(f"f,service=costly v={second % 7} {second}000000000")
        if second % 3000 == 0:
            lines += [f"slow{n},service=costly v={n} {second}000000000" for n in range(400)]
    return "\n".join(lines).encode()


def test_eight_full_records_of_one_key_hold_up_no_other(kafka, start_worker):
    worker = start_worker(kafka.settings(partitions=1, state={"partitions": 1}))
    records = [mixed_rates(number * 19_500, 19_500) for number in range(8)]
    assert all(900_000 < len(record) < 1_000_000 for record in records)
    kafka.produce(worker.settings["topics"][0], [*records, *outage_samples()])
    expected = offline_events(outage_samples())

    def events_of_shop():
        return [event for event in published_events(kafka, worker.settings) if event["key"] == "shop"]

    worker.wait_for(lambda: events_of_shop() == expected, "the other key's events")
    assert worker.metric("riocpd_pending_rows") > 50_000
    assert worker.stop() == 0


def test_rows_left_for_a_later_round_survive_a_checkpoint_and_a_crash(kafka, start_worker):
    settings = kafka.settings(partitions=1, state={"partitions": 1, "checkpoint_interval": "50ms"})
    worker = start_worker(settings | {"timeouts": {"session": 2}}, program=(sys.executable, "-c", SHORT_TURNS))
    kafka.produce(settings["topics"][0], [record := mixed_rates(0, 15_000)])
    worker.wait_for(lambda: worker.metric("riocpd_samples_total"), "the first samples")
    checkpoints = "riocpd_checkpoint_duration_seconds_count"
    worker.wait_metric(checkpoints, worker.metric(checkpoints) + 2)
    assert worker.metric("riocpd_pending_rows") > 0
    worker.kill()

    worker = start_worker(worker.settings)
    whole = Offline().feed([record]).key.to_bytes()

    def stored():
        values = {each.key: each.value for each in kafka.read(f"{settings['group']}-state-changelog")}
        return pipeline_state(b"default/costly", values)

    worker.wait_for(lambda: worker.metric("riocpd_samples_total") and not worker.metric("riocpd_pending_rows"))
    assert worker.stop() == 0
    assert stored() == whole
