import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from riocpd_core import ConfigError
from riocpd_core.simulation import Fault, simulate_gaussian, simulate_service


def test_a_seed_fixes_the_stream_whatever_its_length():
    assert_array_equal(simulate_service(50, seed=4).values, simulate_service(80, seed=4).values[:50])
    assert not np.array_equal(simulate_service(50, seed=4).values, simulate_service(50, seed=5).values)


@pytest.mark.parametrize(
    ("kind", "size", "mean", "spread", "correlation"),
    [
        ("level", 6, 6, 1, 0.7),
        ("spread", None, 0, 5, 0.7),
        ("correlation", None, 0, 1, 0),
        ("correlation", -1, 0, 1, -0.7),
    ],
)
def test_a_fault_changes_only_what_it_names(kind, size, mean, spread, correlation):
    faulty = simulate_gaussian(30_000, [Fault(5_000, kind, "m2", size, until=25_000)]).values
    during = faulty[5_000:25_000]
    observed = during[:, 2].mean(), during[:, 2].std(), np.corrcoef(during.T)[2, 0]
    assert_allclose(observed, (mean, spread, correlation), atol=0.1)
    untouched = np.ones(faulty.shape, bool)
    untouched[5_000:25_000, 2] = False
    assert_array_equal(faulty[untouched], simulate_gaussian(30_000).values[untouched])


def test_samples_are_the_rows_by_name():
    run = simulate_service(3)
    assert [[sample[name] for name in run.names] for sample in run.samples()] == run.values.tolist()


@pytest.mark.parametrize("fault", [Fault(1, "level", "disk"), Fault(1, "correlation", "cpu", size=2)])
def test_an_impossible_fault_is_refused(fault):
    with pytest.raises(ConfigError):
        simulate_service(10, [fault])
