"""The paper's three steps in plain numpy, with pyriemann's geometry. Slow, and easy to check against the text."""

import numpy as np
from pyriemann.geometry.distance import distance
from pyriemann.geometry.mean import mean_logchol, mean_logeuclid

GEOMETRIES = {"log_cholesky": ("logchol", mean_logchol), "log_euclidean": ("logeuclid", mean_logeuclid)}


def correlation_matrix(window):
    varies = np.ptp(window, axis=0) > 0
    correlation = np.eye(window.shape[1])
    if varies.any():
        correlation[np.ix_(varies, varies)] = np.corrcoef(window[:, varies].T)
    return 0.999 * correlation + 0.001 * np.eye(len(correlation))


def detect(values, config):
    """Returns each alarm's first and last row, and the score and threshold at the last row of each tested window."""
    name, mean_of = GEOMETRIES[config.metric]
    recent = slice(-config.history if config.history else None, None)
    alarms, tests = [], {}
    matrices, distances, cusum = [], [], 0.0
    for first in range(0, len(values) - config.window + 1, config.lag):
        last = first + config.window - 1
        matrix = correlation_matrix(values[first : last + 1])
        if matrices:
            history = np.array(matrices[recent])
            mean = mean_of(history)
            radius = max(distance(past, mean, metric=name) for past in history)
            current = distance(matrix, mean, metric=name)
            cusum = max(cusum + current - radius, 0.0)
            if config.threshold != "variance":
                tests[last] = cusum, config.threshold
            elif len(distances) >= 2:
                tests[last] = cusum, max(3 * np.var(distances[recent]), 1e-6)
            distances.append(current)
        matrices.append(matrix)
        if last in tests and cusum > tests[last][1]:
            alarms.append((first, last))
            matrices, distances, cusum = [], [], 0.0
    return alarms, tests
