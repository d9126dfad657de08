"""Interleaves one key's records from several input partitions by event time.

Each partition keeps its own order, so a straggler comes where it was written and is late however fast the worker
runs. A record with a wrong time must not hold back those behind it, so it takes its neighbours' place in time.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, groupby

_MAJORITY = 2 / 3
_LOOKAHEAD_TIMES = 32


def places_in_time(times: list[int]) -> list[int]:
    """A non-decreasing time by which to merge each of one partition's records."""
    if times == sorted(times):
        return times
    timeline = _longest_non_decreasing(times)
    if len(timeline) < _MAJORITY * len(times):
        return _earliest_timeline(times)
    places = [times[timeline[0]]] * len(times)
    for index in timeline:
        places[index] = times[index]
    return list(accumulate(places, max))


def _longest_non_decreasing(times: Sequence[int]) -> list[int]:
    """Indexes of a longest non-decreasing subsequence, by patience sorting."""
    tails: list[int] = []
    tail_indexes: list[int] = []
    previous = []
    for index, time in enumerate(times):
        length = bisect_right(tails, time)
        previous.append(tail_indexes[length - 1] if length else -1)
        tails[length : length + 1] = [time]
        tail_indexes[length : length + 1] = [index]
    indexes = [tail_indexes[-1]]
    while previous[indexes[-1]] >= 0:
        indexes.append(previous[indexes[-1]])
    return indexes[::-1]


def _earliest_timeline(times: Sequence[int]) -> list[int]:
    """With no majority, as with two hosts that disagree, every partition follows the earliest clock."""
    runs = [(time, sum(1 for _ in run)) for time, run in groupby(times)]
    distinct = [time for time, _ in runs]
    # Near the end the window keeps its width, or the last records would leap to the later clock.
    last_start = max(len(runs) - _LOOKAHEAD_TIMES // 4, 0)
    lows = (min(distinct[min(index, last_start) : index + _LOOKAHEAD_TIMES]) for index in range(len(runs)))
    return [place for place, (_, count) in zip(accumulate(lows, max), runs, strict=True) for _ in range(count)]
