"""Five particles in a box, some pairs joined by springs: our reading of the paper's synthetic sets.

The paper gives the counts (5 particles, 5 values a row, 100 rows, 50 series, one change) and no constant.
"""

from typing import Literal

import numpy as np

from benchmarks.detection.sets import Series
from riocpd_core.geometry import Floats

Change = Literal["connection", "speed", "location"]

PARTICLES = 5
ROWS = 100
LEAD_IN_ROWS = 150
"""Unscored rows before those, without which profile `adaptive` would still be warming up at the change."""

_WALL = 5.0
_STIFFNESS = 0.1
_STEPS_PER_ROW = 10
_STEP = 0.01
_START_SPREAD = 0.5
_KICK = 0.5
_NOISE = 0.01


def simulate_springs(change: Change, *, count: int = 50, seed: int = 0) -> list[Series]:
    """Each row holds the particles' horizontal positions, or for `speed` their horizontal velocities."""
    random = np.random.default_rng(seed)
    shape = count, PARTICLES, 2
    position, velocity = random.normal(0, _START_SPREAD, (2, *shape))
    velocity -= velocity.mean(axis=1, keepdims=True)
    springs = np.array([_draw_springs(random) for _ in range(count)])
    change_rows = LEAD_IN_ROWS + random.integers(ROWS // 4, 3 * ROWS // 4, count)
    noise = random.normal(0, _NOISE, (count, LEAD_IN_ROWS + ROWS, PARTICLES))
    observed = np.empty_like(noise)
    for row in range(LEAD_IN_ROWS + ROWS):
        for system in np.flatnonzero(change_rows == row):
            if change == "connection":
                springs[system] = _draw_springs(random, unlike=springs[system])
            else:
                (velocity if change == "speed" else position)[system] += random.normal(0, _KICK, shape[1:])
        for _ in range(_STEPS_PER_ROW):
            step(position, velocity, springs)
        observed[:, row] = (velocity if change == "speed" else position)[..., 0]
    names = [f"particle{index}" for index in range(PARTICLES)]
    return [
        Series(names, values, LEAD_IN_ROWS, [int(row)])
        for values, row in zip(observed + noise, change_rows, strict=True)
    ]


def step(position: Floats, velocity: Floats, springs: Floats) -> None:
    """One semi-implicit Euler step under Hooke's law, with unit masses and elastic walls. In place."""
    velocity += _STEP * _STIFFNESS * (springs @ position - springs.sum(axis=-1, keepdims=True) * position)
    position += _STEP * velocity
    outside = np.abs(position) > _WALL
    position[outside] = 2 * _WALL * np.sign(position[outside]) - position[outside]
    velocity[outside] *= -1


def _draw_springs(random: np.random.Generator, unlike: Floats | None = None) -> Floats:
    """Each pair is joined with probability one half."""
    while True:
        upper = np.triu(random.random((PARTICLES, PARTICLES)) < 0.5, 1)
        springs = (upper | upper.T).astype(np.float64)
        if unlike is None or (springs != unlike).any():
            return springs
