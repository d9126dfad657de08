"""Each producer's histogram as `Buckets`."""

import math
from collections.abc import Iterable, Sequence

from worker.model.points import FINEST_SCALE, MAX_BUCKETS, MAX_EXPONENT, SCALES, Buckets
from worker.model.rows import RejectedError


def explicit_buckets(bounds_and_counts: Iterable[tuple[float, float]]) -> Buckets:
    """For rising bounds. Empty buckets are left out, but for those that mark where another starts."""
    buckets: Buckets = {}
    lower = None
    for bound, count in bounds_and_counts:
        if count:
            if math.isnan(bound) or not 0 < count < 2**64:
                raise RejectedError("malformed", "a histogram has a bound or a count that is not a usable number")
            if lower is not None and not math.isnan(lower):
                buckets.setdefault(lower, 0.0)
            buckets[bound] = buckets.get(bound, 0.0) + count
        lower = bound
    return _within_limit(buckets)


def exponential_buckets(
    scale: int, zero_count: int, positive: tuple[int, Sequence[int]], negative: tuple[int, Sequence[int]]
) -> Buckets:
    """Each side is an offset and counts. Bucket i reaches from 2**(i / 2**scale) to 2**((i + 1) / 2**scale)."""
    if scale not in SCALES:
        raise RejectedError("malformed", f"an exponential histogram has scale {scale}")
    shift = max(scale - FINEST_SCALE, 0)
    step = 2.0 ** (shift - scale)
    buckets: Buckets = {0.0: float(zero_count)} if zero_count else {}
    for sign, (offset, counts) in ((1, positive), (-1, negative)):
        for index, count in enumerate(counts, offset):
            if count:
                exponent = min(max((index >> shift) * step, -MAX_EXPONENT), MAX_EXPONENT - step)
                lower, upper = sorted((sign * 2**exponent, sign * 2 ** (exponent + step)))
                buckets.setdefault(lower, 0.0)
                buckets[upper] = buckets.get(upper, 0.0) + count
    return _within_limit(buckets)


def _within_limit(buckets: Buckets) -> Buckets:
    if len(buckets) > MAX_BUCKETS:
        raise RejectedError("too_many_series", f"a histogram has more than {MAX_BUCKETS} buckets in use")
    return dict(sorted(buckets.items()))
