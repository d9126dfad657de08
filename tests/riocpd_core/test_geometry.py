import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyriemann.geometry.distance import distance_logchol, distance_logeuclid
from pyriemann.geometry.mean import mean_logchol, mean_logeuclid

from riocpd_core import SampleError
from riocpd_core.geometry import distance, frechet_mean, shrink, to_matrix, to_point

ORACLES = {"log_cholesky": (distance_logchol, mean_logchol), "log_euclidean": (distance_logeuclid, mean_logeuclid)}
each_metric = pytest.mark.parametrize("metric", ORACLES)
seeded = settings(derandomize=True, deadline=None, max_examples=30)


@st.composite
def spd_triples(draw):
    order = draw(st.integers(1, 9))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    factors = random.normal(size=(3, order, order)) * 10.0 ** draw(st.integers(-1, 1))
    return factors @ factors.transpose(0, 2, 1) + 1e-3 * np.eye(order)


@each_metric
@seeded
@given(spd_triples())
def test_distance_and_mean_agree_with_pyriemann(metric, matrices):
    their_distance, their_mean = ORACLES[metric]
    assert distance(*matrices[:2], metric) == pytest.approx(their_distance(*matrices[:2]), rel=1e-7)
    assert_allclose(frechet_mean(matrices, metric), their_mean(matrices), rtol=1e-6, atol=1e-8)


@seeded
@given(spd_triples())
def test_points_agree_with_scipy(matrices):
    matrix = matrices[0]
    lower = np.tril_indices(len(matrix))
    factor = scipy.linalg.cholesky(matrix, lower=True)
    np.fill_diagonal(factor, np.log(factor.diagonal()))
    assert_allclose(to_point(matrix, "log_cholesky"), factor[lower], atol=1e-7)
    logarithm = np.zeros_like(matrix)
    logarithm[lower] = to_point(matrix, "log_euclidean")
    off_diagonal = np.tril(logarithm, -1) / np.sqrt(2)
    assert_allclose(scipy.linalg.expm(off_diagonal + off_diagonal.T + np.diag(logarithm.diagonal())), matrix, atol=1e-7)


@each_metric
@seeded
@given(spd_triples())
def test_the_distance_is_a_metric(metric, matrices):
    a, b, c = matrices
    assert distance(a, a, metric) == 0
    assert distance(a, b, metric) == distance(b, a, metric) > 0
    assert distance(a, c, metric) <= distance(a, b, metric) + distance(b, c, metric) + 1e-9


@each_metric
@seeded
@given(spd_triples())
def test_a_point_gives_its_matrix_back(metric, matrices):
    assert_allclose(to_matrix(to_point(matrices[0], metric), metric), matrices[0], atol=1e-8)


@each_metric
@seeded
@given(spd_triples())
def test_the_mean_minimises_the_summed_squared_distance(metric, matrices):
    def cost(centre):
        return sum(distance(centre, matrix, metric) ** 2 for matrix in matrices)

    mean = frechet_mean(matrices, metric)
    assert all(cost(mean) < cost(other) for other in (mean * 1.01, mean * 0.99, 0.99 * mean + 0.01 * matrices[0] * 2))


@seeded
@given(spd_triples())
def test_log_euclidean_distance_survives_rotation_scaling_and_inversion(matrices):
    a, b, c = matrices
    rotation = np.linalg.qr(c).Q
    expected = pytest.approx(distance(a, b, "log_euclidean"), rel=1e-6)
    for move in (lambda x: rotation @ x @ rotation.T, lambda x: 7 * x, np.linalg.inv):
        assert distance(move(a), move(b), "log_euclidean") == expected


def test_shrinkage_lifts_a_singular_correlation_matrix():
    correlation = np.ones((4, 4))
    shrink(correlation, 0.01)
    assert_allclose(correlation.diagonal(), 1)
    assert np.linalg.eigvalsh(correlation)[0] == pytest.approx(0.01)


@pytest.mark.parametrize(
    "matrix", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[np.nan]], [[1, 0, 0]], [1], np.empty((0, 0))]
)
def test_what_is_not_positive_definite_is_refused(matrix):
    with pytest.raises(SampleError):
        to_point(matrix, "log_cholesky")


def test_matrices_of_different_sizes_have_no_distance():
    with pytest.raises(SampleError, match="differ in shape"):
        distance(np.eye(2), np.eye(3), "log_cholesky")
