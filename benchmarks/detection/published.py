"""The settings and figures that the paper prints."""

from typing import NamedTuple

from riocpd_core.config import Metric


class Figures(NamedTuple):
    default_f1: float
    best_f1: float
    delay: int


class Experiment(NamedTuple):
    window: int
    lag: int
    figures: dict[Metric, Figures]


def _experiment(window: int, lag: int, euclidean: Figures, cholesky: Figures) -> Experiment:
    return Experiment(window, lag, {"log_euclidean": euclidean, "log_cholesky": cholesky})


EXPERIMENTS = {
    "Beedance": _experiment(10, 1, Figures(0.518, 0.625, 8), Figures(0.535, 0.643, 6)),
    "HASC": _experiment(20, 5, Figures(0.320, 0.345, 25), Figures(0.360, 0.463, 19)),
    "WISDM": _experiment(20, 1, Figures(0.378, 0.453, 15), Figures(0.400, 0.495, 14)),
    "Connection": _experiment(5, 1, Figures(0.446, 0.496, 2), Figures(0.494, 0.511, 2)),
    "Speed": _experiment(5, 1, Figures(0.412, 0.510, 2), Figures(0.473, 0.500, 2)),
    "Location": _experiment(5, 1, Figures(0.378, 0.493, 2), Figures(0.459, 0.482, 3)),
}
