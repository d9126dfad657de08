"""The compiled review of a block, against plain numpy."""

from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riocpd_core.adaptive.layout import KEPT_SURPRISES, METRIC, NO_SURPRISE, SURPRISE_UNIT
from riocpd_core.adaptive.review import BOND_WEIGHT, HELD_OUT, SHRINKAGE, WINDOW, review
from riocpd_core.config import Metric
from riocpd_core.geometry import frechet_mean, to_point
from riocpd_core.simulation import Fault, simulate_gaussian

ORDER = 5


def reviewed(metric):
    """The reviewed records, and their complete surprises, newest first."""
    values = simulate_gaussian(KEPT_SURPRISES, [Fault(200, "correlation", "m2")], metrics=ORDER).values
    stored = np.round(values.clip(-3, 3) * SURPRISE_UNIT)
    stored[7::29, 1] = stored[100:110, 4] = NO_SURPRISE
    metrics = np.zeros(ORDER, METRIC)
    samples = 3 * KEPT_SURPRISES + 48
    metrics["surprises"], metrics["usual_gap"] = np.roll(stored.T, samples, axis=1), 1
    review(metrics, samples, metric == "log_euclidean")
    return metrics, stored[(stored != NO_SURPRISE).all(axis=1)][::-1] / SURPRISE_UNIT


def correlation(rows):
    unit = rows / np.linalg.norm(rows, axis=0)
    return (1 - SHRINKAGE) * unit.T @ unit + SHRINKAGE * np.eye(ORDER)


@pytest.mark.parametrize("metric", get_args(Metric))
def test_each_metric_gets_its_part_of_the_geodesic_distance_from_the_frechet_mean(metric):
    metrics, rows = reviewed(metric)
    newest, *earlier = [correlation(rows[start : start + WINDOW]) for start in range(0, len(rows) - WINDOW + 1, WINDOW)]
    squares = np.zeros((ORDER, ORDER))
    squares[np.tri(ORDER, dtype=bool)] = (
        to_point(newest, metric) - to_point(frechet_mean(earlier, metric), metric)
    ) ** 2
    own = squares.sum(axis=0) + squares.sum(axis=1) - squares.diagonal()
    bonds = [np.arctanh(np.sqrt(1 - 1 / np.linalg.inv(matrix).diagonal())) for matrix in (newest, *earlier)]
    own /= 2 if metric == "log_euclidean" else 1
    expected = np.maximum(np.sqrt(own), BOND_WEIGHT * (bonds[0] - np.mean(bonds[1:], axis=0)))
    assert_allclose(metrics["rearranged"], expected * np.sqrt(WINDOW / (1 + 1 / len(earlier))), rtol=1e-3)
    assert metrics["rearranged"].argmax() == 2


def test_peers_predict_a_metric_by_ridge_regression():
    metrics, rows = reviewed("log_cholesky")
    matrix, norms = correlation(rows[HELD_OUT:]), np.linalg.norm(rows[HELD_OUT:], axis=0)
    for slot, metric in enumerate(metrics):
        peers = metric["peers"][: metric["peer_count"]]
        assert sorted([slot, *peers]) == list(range(ORDER))
        expected = np.linalg.solve(matrix[np.ix_(peers, peers)], matrix[peers, slot]) * norms[slot] / norms[peers]
        assert_allclose(metric["weights"][: len(peers)] / metric["own_weight"], expected, atol=1e-4)
