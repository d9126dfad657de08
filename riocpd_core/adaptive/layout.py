"""The records that hold a detector's state: one `KEY`, then one `METRIC` for each metric, in one buffer.

The buffer is saved as it is, so a change to these records is a new version of the stored format.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from riocpd_core.compiled import compiled

Record = Any
Records = NDArray[Any]
Buffer = NDArray[np.uint8]
_Function = TypeVar("_Function", bound=Callable[..., Any])

STORED_UNIT = 2.0**-16
"""Values are stored times this, so that sums and differences of the largest floats stay finite."""
TINY = 1e-300

EPOCH = 16
"""Radii and correlations are reviewed once in this many samples."""
WARM_UP = 96
"""A metric is watched once it has had this many values."""
SETTLING = 32
"""After a change, a metric takes this many values to learn its new normal."""

KEPT_VALUES = 16
KEPT_TIMES = 96
KEPT_SURPRISES = 256
BLOCK = 8
"""The most metrics in one correlation matrix."""

SURPRISE_UNIT = 32.0
NO_SURPRISE = -128

# Each metric has these distances, and a radius for each. Those of level come in pairs: up, then down.
SHORT, MEDIUM, LONG = 0, 2, 4
NOISIER, STEADIER = 6, 7
LOOSER, REARRANGED = 8, 9
DISTANCES = 10

RADIUS = np.dtype(
    [
        ("value", "<f8"),
        ("peak", "<f8"),  # the largest ordinary distance, slowly forgotten
        ("total", "<f8"),  # of this epoch's distances
        ("largest", "<f8"),  # of this epoch's distances
        ("pending", "<f8"),  # the largest of the last epoch, which may yet turn out to begin a change
        ("typical", "<f4"),  # the mean distance; for level, in units of the metric's noise
        ("ratio", "<f4"),  # distance over radius, fading
    ]
)

KEY = np.dtype(
    [
        ("samples", "<i8"),
        ("score", "<f8"),
        ("quiet", "<i8"),  # samples for which no further change is reported
        ("wariness", "<f8"),  # its recent changes, fading
        ("lone_bar", "<f8"),  # the ratio at which one metric alone counts
        ("joint", RADIUS),
        ("times", "<i8", KEPT_TIMES),
    ]
)

METRIC = np.dtype(
    [
        ("seen", "<i4"),  # its values so far; stops growing at a billion, as `age` does
        ("age", "<i4"),  # its values since its last change
        ("missed", "<i4"),  # samples since its last value
        ("usual_gap", "<f4"),  # samples from one value to the next
        ("repeats", "<f4"),  # the share of values that repeat the one before
        ("erratic", "<f4"),  # from 0 for well-behaved noise to 1 for bursts and held values
        ("habit", "<f4"),  # its recent changes, fading
        ("persistence", "<f4"),  # the autocorrelation of `residual`
        # Level
        ("last", "<f8"),
        ("before_last", "<f8"),
        ("level", "<f8"),  # of the line that follows the metric
        ("slope", "<f8"),
        ("offset", "<f8"),  # the recent mean error of that line
        ("recent_mean", "<f8"),
        ("long_mean", "<f8"),
        # Spread. A move is the size of a step from one value to the next, and noise is the mean move.
        ("last_move", "<f8"),
        ("move_before_last", "<f8"),
        ("jump", "<f8"),  # the mean move that is not zero; negative while only one has been seen
        ("short_noise", "<f8"),
        ("noise", "<f8"),
        ("pending_noise", "<f8"),  # `noise` when this epoch began
        ("usual_noise", "<f8"),  # `noise` when the last epoch began
        ("long_noise", "<f8"),
        ("noise_floor", "<f8"),  # noise below this means nothing
        # Correlation. A surprise is the part of a value that its own past does not predict, in units of noise.
        ("residual", "<f8"),
        ("surprise", "<f4"),
        ("own_power", "<f4"),  # the recent mean square of its surprises, ...
        ("peer_power", "<f4"),  # ... of what its peers predict of them, ...
        ("misfit", "<f4"),  # ... and of the difference; each is 1 while nothing changes
        ("rearranged", "<f4"),  # its distance at the last review
        ("own_weight", "<f4"),
        ("precision", "<f4"),  # its variance over the variance that its peers leave unexplained
        ("reference_rows", "<i2"),
        ("block", "<i2"),  # from 1; 0 for none
        ("weights", "<f4", BLOCK - 1),
        ("peers", "<u2", BLOCK - 1),
        ("peer_count", "u1"),
        ("signed", "?"),  # whether its level was ever negative
        ("radii", RADIUS, DISTANCES),
        ("values", "<f8", KEPT_VALUES),  # rings, indexed by the key's sample number
        ("surprises", "i1", KEPT_SURPRISES),
    ],
    align=True,
)

KEY_BYTES = KEY.itemsize


def in_place(function: _Function) -> _Function:
    """Compile a function that allocates nothing, without the reference counting that would dominate its cost."""
    return compiled(_nrt=False, no_cfunc_wrapper=True)(function)


def inlined(function: _Function) -> _Function:
    """`in_place`, for what runs on every value. Inlining all functions would take much longer to compile."""
    return compiled(_nrt=False, no_cfunc_wrapper=True, forceinline=True)(function)


def allocating(function: _Function) -> _Function:
    return compiled(_nrt=True, no_cfunc_wrapper=True)(function)
