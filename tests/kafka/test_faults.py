"""A short run of the fault harness, and proof that the harness notices a worker that lacks a safeguard."""

import sys

import pytest

from tests.chaos import worker_faults
from tests.chaos.cluster import local_cluster
from tests.chaos.scenarios import hurried, short_run
from tests.chaos.trial import Scenario, Trial

SEED = 1
pytestmark = pytest.mark.timeout(900)


@pytest.mark.parametrize(
    "scenario",
    [
        pytest.param(each, id=each.name, marks=[pytest.mark.slow] if each.brokers > 1 else [])
        for each in short_run(SEED)
    ],
)
def test_no_event_or_incident_is_lost_or_repeated(scenario, tmp_path):
    with local_cluster(tmp_path, scenario.brokers) as cluster:
        report = Trial(scenario, SEED, tmp_path, cluster.client(), cluster).run()
    assert report.differences == {}
    assert report.problems == []
    assert report.events > 100
    assert report.incidents > 30
    assert report.dead_letters > 10
    # A machine may forbid the mount for the full disk, and a kill may miss its moment.
    assert report.faults.total() >= 0.75 * len(scenario.faults), report.not_injected
    assert scenario.brokers == 1 or report.own_exits == []


@pytest.mark.parametrize(
    ("mutant", "fault", "workers"),
    [
        ("without_fencing", worker_faults.freeze_between_transactions, 2),
        ("without_offset_skipping", worker_faults.kill, 1),
    ],
)
def test_a_missing_safeguard_is_caught(mutant, fault, workers, kafka, tmp_path):
    scenario = Scenario(mutant, [fault], hurried(), workers=workers, overlap=False)
    program = (sys.executable, "-m", "tests.chaos.mutants", mutant)
    report = Trial(scenario, SEED, tmp_path, kafka, program=program).run()
    print({kind: len(examples) for kind, examples in report.differences.items()}, report.problems)
    assert report.faults.total() == 1
    assert report.differences.keys() & {"events repeated", "dead letters unexpected"}
