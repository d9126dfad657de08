"""The records that hold a detector's state: one `KEY`, then one `METRIC` for each metric, in one buffer.

The buffer is saved as it is, so a change to these records is a new version of the stored format.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riocpd_core.compiled import compiled

Record = Any
Records = NDArray[Any]
Buffer = NDArray[np.uint8]

STORED_UNIT = 2.0**-16
"""Values are stored times this, so that sums and differences of the largest floats stay finite."""

EPOCH = 16
"""Radii and correlations are reviewed once in this many samples."""
WARM_UP = 96
"""A metric is watched once it has had this many samples."""
SETTLING = 32
"""After a change, a metric takes this many samples to learn its new normal."""

RECENT = 32
TIMES = 64
HISTORY = 320
BLOCK = 8

NO_SURPRISE = -128
SURPRISE_UNIT = 32.0

LEVEL, SPREAD, CORRELATION = range(3)
"""The parts of the point."""

LEVEL_WINDOWS = 3
SHORT, MEDIUM, LONG, NOISIER, STEADIER, LOOSER, REARRANGED = range(7)
"""The distances measured for each metric: three of level, two of spread and two of correlation."""
DISTANCES = 7


def _record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


RADIUS = _record(
    ("value", "<f8"),
    ("typical", "<f8"),  # the mean distance
    ("peak", "<f8"),  # the largest ordinary distance, slowly forgotten
    ("total", "<f8"),  # of the distances in this epoch
    ("largest", "<f8", 3),  # in this epoch and the two before, which are not learned from yet
)

LINE = _record(("level", "<f8"), ("slope", "<f8"))

KEY = _record(
    ("samples", "<i8"),
    ("score", "<f8"),
    ("quiet", "<i8"),  # samples for which no further change is reported
    ("evidence", "<f8"),
    ("radii", RADIUS, LEVEL_WINDOWS),
    ("times", "<i8", TIMES),
)

METRIC = _record(
    ("seen", "<i8"),
    ("age", "<i8"),  # samples since its last change
    ("missed", "<i8"),  # samples since its last value
    ("usual_gap", "<f8"),
    ("last", "<f8"),
    ("before_last", "<f8"),
    ("last_move", "<f8"),
    ("move_before_last", "<f8"),
    ("repeats", "<f8"),  # the share of its values that repeat the one before
    ("jump", "<f8"),
    ("habit", "<f8"),
    ("lines", LINE, 2),
    ("medium_offset", "<f8"),
    ("long_window", "<f8"),
    ("long_mean", "<f8"),
    ("noise", "<f8"),
    ("short_noise", "<f8"),
    ("pending_noise", "<f8"),
    ("usual_noise", "<f8"),
    ("long_noise", "<f8"),
    ("noise_floor", "<f8"),
    ("persistence", "<f8"),
    ("residual", "<f8"),
    ("surprise", "<f8"),
    ("own_weight", "<f8"),
    ("peer_scale", "<f8"),
    ("own_power", "<f8"),
    ("peer_power", "<f8"),
    ("misfit", "<f8"),
    ("rearranged", "<f8"),
    ("reference_rows", "<i8"),
    ("peer_count", "<i8"),
    ("ratios", "<f8", DISTANCES),
    ("radii", RADIUS, DISTANCES),
    ("peers", "<u2", BLOCK),
    ("weights", "<f4", BLOCK),
    ("recent", "<f8", RECENT),
    ("surprises", "i1", HISTORY),
)

KEY_BYTES = KEY.itemsize


@compiled(inline="always")
def open_state(state: Buffer) -> tuple[Record, Records]:
    return state[:KEY_BYTES].view(KEY)[0], state[KEY_BYTES:].view(METRIC)
