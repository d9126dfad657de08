import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riocpd_core.scoring import Score, score_change_points, score_incidents


@pytest.mark.parametrize(
    ("alarm", "expected"),
    [
        (94, Score((), 1, 1)),
        (95, Score((-5,), 0, 0)),
        (130, Score((30,), 0, 0)),
        (131, Score((), 1, 0)),
        (230, Score((), 1, 0)),
        (231, Score((), 1, 1)),
    ],
)
def test_the_edges_of_an_incident(alarm, expected):
    assert score_incidents([alarm], [(100, 200)]) == expected


def test_repeated_alarms_count_neither_way():
    assert score_incidents([150, 103, 110], [(100, 200)]) == Score((3,), 0, 0)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 400)), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 50))))
def test_incidents_are_scored_as_the_rule_says(alarms, spans):
    incidents = [(start, start + length) for start, length in spans]
    timely = [[alarm - start for alarm in alarms if -5 <= alarm - start <= 30] for start, _ in incidents]
    false = [alarm for alarm in alarms if all(alarm < start - 5 or alarm > end + 30 for start, end in incidents)]
    expected = Score(tuple(min(delays) for delays in timely if delays), timely.count([]), len(false))
    assert score_incidents(alarms, incidents) == expected


@pytest.mark.parametrize(("estimate", "found"), [(89, 0), (90, 1), (110, 1), (111, 0)])
def test_the_margin_of_a_change_point(estimate, found):
    assert score_change_points([(estimate, 120)], [100]).found == found


def test_a_change_point_takes_the_nearest_estimate_and_the_delay_of_its_alarm():
    assert score_change_points([(93, 101), (102, 115)], [100]) == Score((15,), 0, 1)


def test_one_estimate_serves_one_change_point():
    assert score_change_points([(102, 110)], [100, 104]) == Score((10,), 1, 0)


def test_scores_pool():
    pooled = Score((1, 9), 1, 0) + Score((2,), 2, 1)
    assert (pooled.precision, pooled.recall, pooled.f1, pooled.median_delay) == (0.75, 0.5, 0.6, 2)


def test_nothing_to_score_gives_zeros():
    assert (Score().precision, Score().recall, Score().f1, Score().median_delay) == (0, 0, 0, None)
