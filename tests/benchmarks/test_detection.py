import numpy as np
import pytest

from benchmarks.detection import baselines, readings, springs
from benchmarks.detection.sets import Alarm, Series, detector_method
from riocpd_core import DetectorConfig, create_detector
from riocpd_core.paper.kernel import HEURISTIC
from riocpd_core.scoring import Score
from riocpd_core.simulation import Fault, simulate_gaussian

RUN = simulate_gaussian(400, [Fault(250, "correlation", "m1", -1)], metrics=3, correlation=0.9)
SERIES = Series(RUN.names, RUN.values)


@pytest.mark.parametrize("metric", ["log_cholesky", "log_euclidean"])
@pytest.mark.parametrize("threshold", ["variance", 1.0])
def test_the_reading_that_ships_is_profile_paper(metric, threshold):
    config = DetectorConfig(profile="paper", metric=metric, window=10, lag=2, threshold=threshold, history=None)
    reading = readings.paper_method(
        readings.Reading(), metric, 10, 2, HEURISTIC if threshold == "variance" else threshold
    )
    assert reading(SERIES) == detector_method(lambda: create_detector(config))(SERIES) != []


@pytest.mark.parametrize(("restart", "gap"), [("next window", 2), ("fresh samples", 11), ("W windows untested", 11)])
def test_each_restart_leaves_its_least_gap_between_alarms(restart, gap):
    alarms = readings.paper_method(readings.Reading(restart=restart), "log_cholesky", 10, 1, 1e-9)(SERIES)
    assert np.diff([alarm.raised for alarm in alarms]).min() == gap


@pytest.mark.parametrize(
    ("raised", "score"), [(99, Score((), 1, 1)), (100, Score((0,))), (109, Score((9,))), (110, Score((), 1, 1))]
)
def test_a_point_must_lie_in_the_window(raised, score):
    assert readings.in_window([Alarm(0, raised)], [100], 10) == score


@pytest.mark.parametrize(("divisor", "sees_it"), [("deviation", False), ("variance", True)])
def test_only_dividing_by_the_variance_sees_a_change_of_scale(divisor, sees_it):
    values = simulate_gaussian(400, metrics=2).values * np.where(np.arange(400) < 300, 1, 0.01)[:, None]
    method = readings.paper_method(readings.Reading(divisor), "log_euclidean", 20, 1, 6.0)
    assert any(300 <= alarm.raised < 330 for alarm in method(Series(["a", "b"], values))) == sees_it


def test_springs_keep_their_energy():
    position, velocity = np.random.default_rng(0).normal(0, 2, (2, 5, 2))
    links = 1 - np.eye(5)

    def energy():
        return (velocity**2).sum() / 2 + 0.1 * ((position[:, None] - position) ** 2).sum() / 4

    before = energy()
    for _ in range(2_000):
        springs.step(position, velocity, links)
    assert energy() == pytest.approx(before, rel=0.05)
    assert np.abs(position).max() <= 5


@pytest.mark.parametrize("change", ["speed", "location"])
def test_a_kick_shows_at_the_labelled_row(change):
    for series in springs.simulate_springs(change, count=3):
        jumps = np.abs(np.diff(series.values, axis=0)).sum(axis=1)
        assert [jumps.argmax() + 1] == series.change_points


def test_the_z_score_rule_wants_a_lasting_excursion():
    run = simulate_gaussian(600, [Fault(200, "level", "m0", 15, until=201), Fault(500, "level", "m1", 20)])
    series = Series(run.names, run.values)
    assert [alarm.raised for alarm in baselines.z_score(8, 1)(series)] == [200, 500]
    assert [alarm.raised for alarm in baselines.z_score(8, 3)(series)] == [502]
