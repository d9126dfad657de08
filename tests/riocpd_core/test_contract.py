"""What `Detector` promises, checked for every profile and metric."""

import itertools
import math
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from riocpd_core import (
    MAX_METRICS,
    CorruptStateError,
    DetectorConfig,
    IncompatibleStateError,
    SampleError,
    TooManyMetricsError,
    create_detector,
    load_detector,
)
from riocpd_core.config import Metric, Profile
from riocpd_core.simulation import Fault, simulate_service

RUN = simulate_service(
    900, [Fault(300, "correlation", "latency_p95", -1), Fault(500, "level", "cpu"), Fault(700, "spread", "memory")]
)
NAMES = RUN.names


@pytest.fixture(scope="module", params=itertools.product(get_args(Profile), get_args(Metric)), ids="-".join)
def config(request):
    profile, metric = request.param
    return DetectorConfig(profile=profile, metric=metric)


def ragged():
    """The run with holes, a metric that comes late and one that leaves."""
    values = RUN.values.copy()
    values[np.random.default_rng(0).random(values.shape) < 0.03] = np.nan
    values[:60, 1] = values[620:, 4] = values[90:93] = np.nan
    values[200, 0] = np.inf
    return values


def run(config, values, names=NAMES):
    detector, trace = create_detector(config), np.full((len(values), 2), np.nan)
    return detector, detector.update_many(values, names, trace=trace), trace


def assert_well_formed(change, names):
    assert change.changed_at <= change.detected_at
    assert math.inf > change.score >= change.threshold > 0
    shares = [metric.share for metric in change.metrics]
    assert shares == sorted(shares, reverse=True)
    assert 0 < sum(shares) <= 1 + 1e-9
    assert all(m.name in names and math.isfinite(m.before) and math.isfinite(m.after) for m in change.metrics)
    assert all(p.a != p.b and {p.a, p.b} <= set(names) and abs(p.before) <= 1 >= abs(p.after) for p in change.pairs)


def test_changes_are_well_formed(config):
    _, changes, _ = run(config, ragged())
    assert changes
    for change in changes:
        assert_well_formed(change, NAMES)


def test_one_sample_at_a_time_equals_an_array(config):
    whole, expected, trace = run(config, ragged())
    detector, changes, steps = create_detector(config), [], []
    for row in ragged().tolist():
        changes.append(detector.update({n: v for n, v in zip(NAMES, row, strict=True) if not math.isnan(v)}))
        steps.append((detector.score, detector.threshold))
    assert [change for change in changes if change] == expected
    assert_array_equal(steps, trace)
    assert detector.to_bytes() == whole.to_bytes()


@settings(derandomize=True, deadline=None, max_examples=8)
@given(cuts=st.lists(st.integers(0, 900), min_size=1, max_size=12))
def test_saving_and_loading_anywhere_changes_nothing(config, cuts):
    whole, expected, _ = run(config, ragged())
    detector, changes = create_detector(config), []
    for part in np.split(ragged(), sorted(cuts)):
        changes += detector.update_many(part, NAMES)
        detector = load_detector(detector.to_bytes(), config)
    assert changes == expected
    assert detector.to_bytes() == whole.to_bytes()
    for attribute in ("names", "samples_seen", "is_warm", "score", "threshold"):
        assert getattr(detector, attribute) == getattr(whole, attribute)


def test_the_order_of_columns_does_not_matter(config):
    assert run(config, RUN.values[:, ::-1], NAMES[::-1])[1] == run(config, RUN.values)[1]


def test_units_do_not_matter(config):
    rescaled = run(config, RUN.values * 2.0 ** np.array([-20, 3, 10, -30, 0, 40]))[1]
    assert [c.detected_at for c in rescaled] == [c.detected_at for c in run(config, RUN.values)[1]]


def test_times_only_label_the_results(config):
    timed = create_detector(config).update_many(RUN.values, NAMES, 10**15 + 60 * np.arange(900))
    assert timed == [
        replace(c, detected_at=10**15 + 60 * c.detected_at, changed_at=10**15 + 60 * c.changed_at)
        for c in run(config, RUN.values)[1]
    ]


def test_it_warms_up(config):
    detector = create_detector(config)
    assert (detector.is_warm, detector.names, detector.samples_seen) == (False, (), 0)
    detector.update_many(RUN.values[:150], NAMES)
    assert (detector.is_warm, detector.names, detector.samples_seen) == (True, NAMES, 150)


NOISE = np.random.default_rng(1).normal(size=(260, 30))
AWKWARD = {
    "one metric": NOISE[:, :1],
    "more metrics than a window has samples": NOISE,
    "a constant": np.c_[NOISE[:, :2], np.zeros(260)],
    "collinear": np.c_[NOISE[:, :2], NOISE[:, 0], NOISE[:, 0] - 3 * NOISE[:, 1]],
    "a huge offset": NOISE[:, :3] + 1e12,
    "the largest floats": np.sign(NOISE[:, :3]) * 1.7e308,
    "the smallest floats": NOISE[:, :3] * 1e-320,
    "a leap across all magnitudes": NOISE[:, :3] * np.where(np.arange(260) < 200, 1e-300, 1e300)[:, None],
    "mostly missing": np.where(NOISE[:, 3:6] > 1, NOISE[:, :3], np.nan),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_input_gives_finite_results(config, case):
    names = [f"m{index}" for index in range(AWKWARD[case].shape[1])]
    detector, changes, trace = run(config, AWKWARD[case], names)
    assert np.isfinite(trace).all()
    for change in changes:
        assert_well_formed(change, names)
    assert load_detector(detector.to_bytes(), config).to_bytes() == detector.to_bytes()


def test_constant_metrics_raise_nothing(config):
    assert run(config, np.full((400, 6), 0.1))[1] == []


def test_any_name_survives_saving(config):
    detector = create_detector(config)
    detector.update({"": 1.0, "a\0b\n": 2.0, "température": 3.0, "missing": None})
    assert load_detector(detector.to_bytes(), config).names == ("", "a\0b\n", "température")


TOO_MANY = [f"m{index}" for index in range(MAX_METRICS + 1)]
REFUSED = {
    "text": (SampleError, lambda d: d.update({"cpu": "high"})),
    "a list for a value": (SampleError, lambda d: d.update({"cpu": [1.0, 2.0]})),
    "wrong width": (SampleError, lambda d: d.update_many(np.ones((2, 3)), NAMES)),
    "one dimension": (SampleError, lambda d: d.update_many(np.ones(6), NAMES)),
    "too few times": (SampleError, lambda d: d.update_many(np.ones((2, 6)), NAMES, [1])),
    "short trace": (SampleError, lambda d: d.update_many(np.ones((2, 6)), NAMES, trace=np.empty((1, 2)))),
    "a name twice": (SampleError, lambda d: d.update_many(np.ones((2, 2)), ["cpu", "cpu"])),
    "too many metrics": (TooManyMetricsError, lambda d: d.update(dict.fromkeys(TOO_MANY, 1.0))),
    "too many columns": (TooManyMetricsError, lambda d: d.update_many(np.ones((2, len(TOO_MANY))), TOO_MANY)),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refused_sample_leaves_the_detector_unchanged(config, case):
    error, attempt = REFUSED[case]
    detector, changes, _ = run(config, RUN.values[:200])
    with pytest.raises(error):
        attempt(detector)
    whole, expected, _ = run(config, RUN.values)
    assert changes + detector.update_many(RUN.values[200:], NAMES) == expected
    assert detector.to_bytes() == whole.to_bytes()


def test_damaged_state_is_refused(config):
    data = run(config, RUN.values[:200])[0].to_bytes()
    for damaged in (b"", data[:-1], data[:50] + bytes([data[50] ^ 1]) + data[51:]):
        with pytest.raises(CorruptStateError):
            load_detector(damaged, config)


@pytest.mark.parametrize(("setting", "choices"), [("profile", Profile), ("metric", Metric)])
def test_state_built_under_other_settings_is_refused(config, setting, choices):
    [other] = set(get_args(choices)) - {getattr(config, setting)}
    with pytest.raises(IncompatibleStateError):
        load_detector(run(config, RUN.values[:200])[0].to_bytes(), replace(config, **{setting: other}))


def test_the_state_of_six_metrics_stays_small(config):
    assert len(run(config, simulate_service(5_000).values)[0].to_bytes()) <= 16_000
