"""The correlation of one metric, sample by sample: how well its peers still predict it.

The variance that they leave unexplained is the last pivot of the block's Cholesky factor when the metric is put last.
Its logarithm moves first, and furthest, when the metric goes its own way.
"""

import math

from riocpd_core.adaptive.layout import LOOSER, REARRANGED, SETTLING, WARM_UP, Record, Records, inlined
from riocpd_core.adaptive.radius import measure, quick_log
from riocpd_core.adaptive.spread import HELD

_MEMORY, _PERSISTENCE_MEMORY = 14, 256
_SMOOTH = 0.95  # A residual as persistent as this is a curve, and holds no surprises.
_LARGEST_SURPRISE, _LARGEST_SQUARE = 3.0, 12.0


@inlined
def follow_surprise(metric: Record, value: float) -> None:
    """Take out trend and autocorrelation, which would make unrelated metrics look related."""
    metric.surprise = math.nan
    if metric.age <= 8 or metric.noise <= metric.noise_floor:
        metric.residual = 0.0
        return
    scale = metric.noise + metric.noise_floor
    carried = metric.persistence * metric.residual
    # The line follows medians of three, so it runs one sample late.
    surprise = (value - metric.level - 2 * metric.slope - carried) / scale
    surprise = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
    lagged = min(max(metric.residual / scale, -1e3), 1e3)
    correction = surprise * lagged / ((1 + 0.3 * lagged * lagged) * min(metric.seen, _PERSISTENCE_MEMORY))
    metric.persistence = min(max(metric.persistence + correction, -0.9), 0.98)
    metric.residual = carried + surprise * scale
    if metric.repeats < HELD and metric.persistence < _SMOOTH:
        metric.surprise = surprise


@inlined
def is_predicted(metric: Record) -> bool:
    return bool((metric.missed == 0) & (metric.peer_count > 0) & (metric.age > SETTLING))


@inlined
def follow_peers(metric: Record, metrics: Records) -> None:
    predicted, energy = 0.0, float(metric.surprise) ** 2
    for index in range(metric.peer_count):
        surprise = float(metrics[metric.peers[index]].surprise)
        predicted += metric.weights[index] * surprise
        energy += surprise * surprise
    if not math.isnan(energy):
        own = metric.own_weight * metric.surprise
        calm = min(1.0, 2.5 * (metric.peer_count + 1) / energy)  # A jolt to the whole block is nobody's misfit.
        metric.misfit = _blend(metric.misfit, (own - predicted) ** 2 * calm)
        metric.own_power = _blend(metric.own_power, own * own / metric.precision)
        metric.peer_power = _blend(metric.peer_power, predicted * predicted / max(metric.precision - 1, 1e-3))


@inlined
def measure_correlation(metric: Record, metrics: Records) -> None:
    """Once every metric has followed its peers."""
    peer_misfit = 0.0
    for index in range(metric.peer_count):
        peer_misfit += metrics[metric.peers[index]].misfit
    # More spread also brings more misfit. Allow for it if it is beyond chance, or if the peers fit worse too.
    power = max(metric.own_power, metric.peer_power)
    allowed = max(1.0, 2 * power - 1.7, min(power, peer_misfit / metric.peer_count))
    watched = metric.seen > WARM_UP
    if metric.misfit > allowed:
        measure(metric.radii[LOOSER], quick_log(metric.misfit / allowed), watched)
    measure(metric.radii[REARRANGED], float(metric.rearranged), watched)


@inlined
def _blend(mean: float, square: float) -> float:
    return mean + (min(square, _LARGEST_SQUARE) - mean) * (1 / _MEMORY)
