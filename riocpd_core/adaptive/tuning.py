"""The constants of the method that data chose."""

from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True)
class Tuning:
    margin: float = 1.3
    peak_memory: float = 4000.0
    youth: float = 1.0
    held_floor: float = 0.1
    burst_fade: float = 0.9
    joint_floor: float = 0.5
    joint_z: float = 4.0
    joint_margin: float = 1.3
    joint_cap: float = 1.5
    habit_memory: float = 2000.0
    habit_free: float = 3.0
    habit_span: float = 4.0
    growth: float = 1.0
    jump_floor: float = 2.0
    z0: float = 1.0
    z1: float = 1.0
    z2: float = 1.2
    z3: float = 1.0
    z4: float = 1.0
    z5: float = 1.0
    z6: float = 1.0
    m0: float = 1.0
    m1: float = 1.0
    m2: float = 1.0
    m3: float = 1.0
    m5: float = 1.0
    long_noise: float = 0.0
    quiet: float = 32.0
    fast_gain: float = 0.3
    medium_gain: float = 0.1
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0


SETTINGS = np.dtype(
    [(field.name, "f8") for field in fields(Tuning)]
    + [("sigmas", "f8"), ("log_euclidean", "?"), ("level", "?"), ("spread", "?"), ("correlation", "?")],
    align=True,
)
