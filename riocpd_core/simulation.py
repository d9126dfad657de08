"""Seeded streams of metrics with known faults, for demonstrations, tests and benchmarks.

>>> run = simulate_service(600, [Fault(at=400, kind="level", metric="latency_p95")], seed=1)
>>> run.values.shape, run.names
((600, 6), ('cpu', 'db_queries', 'latency_p95', 'memory', 'network_out', 'requests'))
>>> latency = run.values[:, run.names.index("latency_p95")]
>>> bool(latency[400:].mean() > 1.3 * latency[:400].mean())
True
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riocpd_core.change import Kind
from riocpd_core.errors import ConfigError

# name: typical level, standard deviation as a fraction of it, correlation with the service's load
_SERVICE = {
    "cpu": (0.35, 0.08, 0.93),
    "db_queries": (900.0, 0.09, 0.92),
    "latency_p95": (0.18, 0.08, 0.90),
    "memory": (6.0e8, 0.04, 0.60),
    "network_out": (2.5e6, 0.10, 0.94),
    "requests": (240.0, 0.09, 0.98),
}
SERVICE_METRICS = tuple(_SERVICE)

_USUAL_SIZE: dict[Kind, float] = {"level": 8.0, "spread": 5.0, "correlation": 0.0}


@dataclass(frozen=True, slots=True)
class Fault:
    """A change to one metric, from sample `at` up to sample `until`, or to the end."""

    at: int
    kind: Kind
    metric: str
    size: float | None = None
    """For `level`, the step in standard deviations (8 unless set). For `spread`, the factor on the standard deviation
    (5). For `correlation`, the factor from -1 to 1 on its correlations with the others (0), at the same level and
    spread."""
    until: int | None = None


@dataclass(frozen=True, slots=True)
class Simulation:
    """A stream and the truth about it."""

    names: tuple[str, ...]
    values: NDArray[np.float64]
    """Of shape (samples, len(names))."""
    faults: tuple[Fault, ...]

    def samples(self) -> Iterator[dict[str, float]]:
        """Each row, as `Detector.update` takes it."""
        for row in self.values:
            yield dict(zip(self.names, row.tolist(), strict=True))


def simulate_service(samples: int, faults: Sequence[Fault] = (), *, seed: int = 0) -> Simulation:
    """A web service whose `SERVICE_METRICS` follow its load. Each seed gives a service of another size.

    A longer run with the same seed and faults begins with the shorter one.
    """
    random = np.random.default_rng(seed)
    typical, relative_spread, loadings = np.array(list(_SERVICE.values())).T
    levels = typical * random.uniform(0.6, 1.4, len(typical))
    standard = _draw(random, samples, SERVICE_METRICS, loadings, faults)
    return Simulation(SERVICE_METRICS, np.maximum(levels * (1 + relative_spread * standard), 0), tuple(faults))


def simulate_gaussian(
    samples: int, faults: Sequence[Fault] = (), *, metrics: int = 6, correlation: float = 0.7, seed: int = 0
) -> Simulation:
    """Standard normal metrics `m0`, `m1`, ..., every two of which have the same `correlation`."""
    if not 0 <= correlation <= 1:
        raise ConfigError(f"correlation must be from 0 to 1, not {correlation!r}")
    names = tuple(f"m{index}" for index in range(metrics))
    loadings = np.full(metrics, math.sqrt(correlation))
    return Simulation(names, _draw(np.random.default_rng(seed), samples, names, loadings, faults), tuple(faults))


def _draw(
    random: np.random.Generator,
    samples: int,
    names: Sequence[str],
    loadings: NDArray[np.float64],
    faults: Sequence[Fault],
) -> NDArray[np.float64]:
    """Metrics of mean 0 and variance 1 that share one factor, with the faults applied."""
    noise = random.standard_normal((samples, len(names) + 1))
    loading = np.tile(loadings, (samples, 1))
    scale, shift = np.ones_like(loading), np.zeros_like(loading)
    for fault in faults:
        if fault.metric not in names:
            raise ConfigError(f"a fault names {fault.metric!r}, which is not one of {', '.join(names)}")
        size = _USUAL_SIZE[fault.kind] if fault.size is None else fault.size
        cells = slice(fault.at, fault.until), names.index(fault.metric)
        if fault.kind == "level":
            shift[cells] += size
        elif fault.kind == "spread":
            scale[cells] *= size
        elif abs(size) <= 1:
            loading[cells] *= size
        else:
            raise ConfigError(f"the size of a correlation fault must be from -1 to 1, not {size!r}")
    standard: NDArray[np.float64] = loading * noise[:, :1] + np.sqrt(1 - loading**2) * noise[:, 1:]
    return shift + scale * standard
