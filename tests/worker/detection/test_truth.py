"""What an event says agrees with the data, for seeded changes of every kind."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riocpd_core import create_detector
from worker.detection.summary import summarise

START, END, SAMPLES = 500, 700, 760
NOISES = {
    "normal": lambda random, mean, share: mean + share * 100 * random.normal(size=SAMPLES),
    "proportional": lambda random, mean, share: mean * random.lognormal(0, share, SAMPLES),
    "count": lambda random, mean, share: random.poisson(mean / 100 / share**2) * 100.0 * share**2,
}
DURING = (np.arange(SAMPLES) >= START) & (np.arange(SAMPLES) < END)
seeded = settings(derandomize=True, deadline=None, max_examples=200)
seeds, units, shares = st.integers(0, 2**32), st.sampled_from([1e-6, 1, 1e7]), st.floats(0.01, 0.06)


def events(random, values, shared=0.0):
    """Of a metric `m` beside three steady ones, from the start of its change: each with its summary."""
    others = 50 + random.normal(size=(SAMPLES, 3)) + np.reshape(shared, (-1, 1))
    changes = create_detector().update_many(np.c_[values, others], "mabc")
    told = [change for change in changes if change.detected_at >= START and change.metrics[0].name == "m"]
    return [(change, summarise("key", change)) for change in told]


@seeded
@given(seeds, st.sampled_from(list(NOISES)), units, shares, st.sampled_from([0, 0.1, 0.5, 1.6, 3, 1000]))
def test_a_step_is_told_with_its_levels_and_so_is_its_end(seed, noise, unit, share, factor):
    random = np.random.default_rng(seed)
    values = unit * NOISES[noise](random, np.where(DURING, 100 * factor, 100), share) * (~DURING | (factor > 0))
    (page, summary), *_, (recovery, last_summary) = events(random, values)
    metric, size = page.metrics[0], abs(factor - 1) * 100 * unit
    assert (page.kind, page.changed_at) == ("level", pytest.approx(START, abs=2))
    assert summary.startswith("key: m rose from" if factor > 1 else "key: m fell from")
    assert metric.before == pytest.approx(100 * unit, rel=3 * share)
    assert metric.after == pytest.approx(100 * unit * factor, abs=0.4 * size)
    assert metric.expected.low <= metric.before <= metric.expected.high
    assert not metric.expected.low <= metric.after <= metric.expected.high
    assert (recovery.recovers, recovery.severity) == (page.detected_at, "info")
    assert recovery.metrics[0].after == pytest.approx(100 * unit, rel=4 * share)
    assert last_summary.startswith("key: m is back to normal")


@seeded
@given(seeds, units, st.floats(5, 8), st.sampled_from([-1, 1]))
def test_a_small_step_among_related_metrics_is_a_level(seed, unit, size, sign):
    random = np.random.default_rng(seed)
    shared = 1.5 * random.normal(size=SAMPLES)
    values = 100 + shared + random.normal(size=SAMPLES) + sign * size * 1.8 * DURING
    page, summary = events(random, unit * values, shared)[0]
    assert summary.startswith("key: m rose from" if sign > 0 else "key: m fell from")
    assert page.metrics[0].after - page.metrics[0].before == pytest.approx(sign * size * 1.8 * unit, rel=0.5)


@seeded
@given(seeds, units, st.floats(0.1, 0.4), st.sampled_from([-1, 1]))
def test_a_ramp_is_told_in_its_direction(seed, unit, slope, sign):
    random = np.random.default_rng(seed)
    values = unit * (150 + random.normal(size=SAMPLES) + sign * slope * np.maximum(np.arange(SAMPLES) - START, 0))
    [(page, summary)] = events(random, values)
    assert summary.startswith("key: m rose from" if sign > 0 else "key: m fell from")
    assert page.metrics[0].before == pytest.approx(150 * unit, abs=4 * unit)
    assert page.metrics[0].after == pytest.approx(values[page.detected_at - 5 : page.detected_at].mean(), abs=4 * unit)


@seeded
@given(seeds, units, st.sampled_from([0.02, 0.1, 6, 20]))
def test_a_change_of_noise_is_told_in_its_direction(seed, unit, factor):
    random = np.random.default_rng(seed)
    values = unit * (100 + random.normal(size=SAMPLES) * np.where(DURING, factor, 1))
    page, summary = events(random, values)[0]
    metric, seen = page.metrics[0], values[page.changed_at : page.detected_at + 1]
    if page.kind == "spread":
        assert summary.startswith("key: m became noisier" if factor > 1 else "key: m became steadier")
        assert metric.before == pytest.approx(unit, rel=0.4)
    else:  # Its first values all fell to one side.
        assert summary.startswith("key: m rose" if metric.after > 100 * unit else "key: m fell")
        assert seen.min() <= metric.after <= seen.max()


@seeded
@given(seeds, units, st.sampled_from([0, -1]))
def test_a_lost_tie_is_told_with_its_correlation(seed, unit, tie):
    random = np.random.default_rng(seed)
    shared, own = 3 * random.normal(size=(2, SAMPLES))
    values = 100 + np.where(DURING, tie * shared if tie else own, shared) + random.normal(size=SAMPLES)
    page, summary = events(random, unit * values, shared)[0]
    seen = unit * values[page.changed_at : page.detected_at + 1]
    if page.kind == "correlation":
        assert page.pairs[0].before == pytest.approx(0.9, abs=0.15)
        assert page.pairs[0].after < page.pairs[0].before - 0.2
        assert any(words in summary for words in ("no longer follows", "now moves against", "more loosely tied"))
    elif page.kind == "spread":  # Its first values happened to jump about.
        assert page.metrics[0].after == pytest.approx(np.abs(np.diff(seen)).mean(), rel=0.4)
    else:  # Its first values all fell to one side.
        assert seen.min() <= page.metrics[0].after <= seen.max()
