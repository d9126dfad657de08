import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from riocpd_core import DetectorConfig, create_detector, load_detector
from riocpd_core.simulation import Fault, simulate_gaussian
from tests.riocpd_core.paper import reference

configs = st.builds(
    DetectorConfig,
    profile=st.just("paper"),
    metric=st.sampled_from(["log_cholesky", "log_euclidean"]),
    window=st.integers(3, 12),
    lag=st.sampled_from([1, 1, 2, 5, 14]),
    threshold=st.sampled_from(["variance", 0.5, 2, 8.0]),
    history=st.sampled_from([2, 5, 11, None]),
)


def paper(**settings):
    return create_detector(DetectorConfig(profile="paper", **settings))


@st.composite
def streams(draw):
    run = simulate_gaussian(
        60, [Fault(35, "correlation", "m0", -1)], metrics=draw(st.integers(2, 7)), seed=draw(st.integers(0, 999))
    )
    if draw(st.booleans()):
        run.values[10:30, 0] = 4.0
    if draw(st.booleans()) and len(run.names) > 2:
        run.values[:, 2] = 3 * run.values[:, 1]
    return run


@settings(derandomize=True, deadline=None, max_examples=60)
@given(configs, streams())
def test_it_matches_the_reference(config, run):
    trace = np.empty((len(run.values), 2))
    changes = create_detector(config).update_many(run.values, run.names, trace=trace)
    alarms, tests = reference.detect(run.values, config)
    assert [(change.changed_at, change.detected_at) for change in changes] == alarms
    assert_allclose(trace[list(tests)].ravel(), np.ravel(list(tests.values())), atol=1e-7)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(configs, streams())
def test_saving_and_loading_after_every_sample_changes_nothing(config, run):
    whole, detector, changes = create_detector(config), create_detector(config), []
    for sample in run.samples():
        changes.append(detector.update(sample))
        detector = load_detector(detector.to_bytes(), config)
    assert [change for change in changes if change] == whole.update_many(run.values, run.names)
    assert detector.to_bytes() == whole.to_bytes()


def test_a_change_names_the_metric_and_its_pairs():
    run = simulate_gaussian(400, [Fault(300, "correlation", "m3", -1)], correlation=0.98)
    changes = paper(metric="log_euclidean", threshold=3).update_many(run.values, run.names)
    change = next(change for change in changes if change.detected_at >= 300)
    assert change.changed_at <= 300
    assert change.metrics[0].name == "m3"
    assert change.metrics[0].share == pytest.approx(0.5, abs=0.05)
    assert len(change.pairs) == 5
    for pair in change.pairs:
        assert "m3" in (pair.a, pair.b)
        assert pair.before == pytest.approx(0.98, abs=0.02)
        window = run.values[change.changed_at : change.detected_at + 1, [int(pair.a[1]), int(pair.b[1])]]
        assert pair.after == pytest.approx(np.corrcoef(window.T)[0, 1])


def test_a_huge_offset_costs_no_precision():
    run = simulate_gaussian(200)
    counts, traces = np.round(100 * run.values), np.empty((2, 200, 2))
    for offset, trace in zip((0, 1e15), traces, strict=True):
        paper().update_many(counts + offset, run.names, trace=trace)
    assert_array_equal(*traces)


def test_a_missing_value_repeats_the_last_one():
    run = simulate_gaussian(100)
    holed, filled = run.values.copy(), run.values.copy()
    holed[40:45, 2], filled[40:45, 2] = np.nan, filled[39, 2]
    assert paper().update_many(holed, run.names) == paper().update_many(filled, run.names)


def test_a_new_metric_starts_a_new_warm_up_without_an_alarm():
    run, detector = simulate_gaussian(100), paper()
    detector.update_many(run.values[:, 1:], run.names[1:])
    assert detector.is_warm
    assert detector.update_many(run.values[:22], run.names) == []
    assert (detector.names, detector.is_warm) == (run.names, False)


def test_a_metric_missing_for_ten_windows_is_dropped():
    run, detector = simulate_gaussian(100), paper(window=5)
    detector.update_many(run.values[:10], run.names)
    detector.update_many(run.values[:50, 1:], run.names[1:])
    assert detector.names == run.names
    detector.update_many(run.values[:1, 1:], run.names[1:])
    assert detector.names == run.names[1:]


@pytest.mark.parametrize(("history", "grows"), [(100, False), (None, True)])
def test_only_an_unbounded_history_grows(history, grows):
    run, detector, sizes = simulate_gaussian(300), paper(threshold=1e9, history=history), []
    for _ in range(3):
        detector.update_many(run.values, run.names)
        sizes.append((len(detector.to_bytes()), detector.memory_bytes))
    assert (sizes[0] != sizes[-1]) == grows
