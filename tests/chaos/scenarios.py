"""Which faults each run injects."""

import random

from tests.chaos import kafka_faults as kafka
from tests.chaos import worker_faults as worker
from tests.chaos.trial import Scenario

MAX_CRASH_GAP_SECONDS = 30


def hurried(**state):
    """Short time-outs fit more faults into a run, and frequent checkpoints give the faults more to hit."""
    return {"timeouts": {"session": 3}, "state": {"partitions": 4, "checkpoint_interval": 3, **state}}


def short_run(seed):
    faults = [
        worker.kill_mid_transaction,
        worker.kill_mid_recovery,
        worker.corrupt_data_directory,
        worker.full_data_directory,
        worker.scale_1_3_1,
        worker.freeze_mid_transaction,
        kafka.kill_broker,
        kafka.refuse_sends,
        kafka.abort_input_transaction,
    ]
    return [Scenario("short", _shuffled(seed, dict.fromkeys(faults, 1)), hurried(standby_replicas=1))]


def full_run(seed):
    common = {
        worker.kill: 6,
        worker.kill_mid_transaction: 6,
        worker.kill_mid_recovery: 3,
        worker.terminate: 5,
        worker.empty_data_directory: 3,
        worker.corrupt_data_directory: 4,
        worker.full_data_directory: 1,
        worker.scale_1_3_1: 2,
        worker.freeze_between_transactions: 2,
        worker.freeze_mid_transaction: 3,
        kafka.refuse_sends: 2,
        kafka.abort_input_transaction: 6,
        kafka.restart_broker: 1,
        kafka.kill_broker: 1,
    }
    cluster = {
        kafka.lose_leader: 4,
        kafka.restart_broker: 1,
        kafka.abort_input_transaction: 3,
        worker.kill_mid_transaction: 2,
    }
    # The outage comes last, so that the crashes are timed under a steady load and not amid its backlog.
    crashes = {worker.timed_crash_and_restart: 2, worker.timed_crash_and_takeover: 2}
    with_defaults = [*_shuffled(seed, crashes), kafka.outage_of_60_seconds]
    return [
        Scenario("no-standbys", _shuffled(seed, common), hurried(), min_records=350_000),
        Scenario("standbys", _shuffled(seed + 1, common), hurried(standby_replicas=1), min_records=350_000),
        Scenario("three-brokers", _shuffled(seed, cluster), hurried(), brokers=3, min_records=120_000),
        Scenario("defaults", with_defaults, {"state": {"partitions": 8}}, min_records=180_000, overlap=False),
    ]


def _shuffled(seed, counts):
    faults = [fault for fault, count in counts.items() for _ in range(count)]
    random.Random(seed).shuffle(faults)
    return faults
