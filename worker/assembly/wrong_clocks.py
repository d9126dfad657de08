"""Times that a key's clock does not simply follow: jumps ahead, and those that show a past jump to have been wrong."""

from itertools import pairwise
from statistics import median_low

from worker.assembly.history import History
from worker.assembly.kernel.clock import horizon_us, may_be_replay, present_us, reach_us
from worker.assembly.kernel.layout import Key
from worker.assembly.saved import Stray
from worker.assembly.table import Table
from worker.assembly.timeline import CONFIRMATIONS
from worker.flat.records import items

_MAX_STRIDE_US = 3_600_000_000
_MAX_STRAYS = 64


def confirm_jump(table: Table, place: int, time_us: int) -> int:
    """The time that the source has surely reached, or -1 while too few times bear its jump out."""
    key, source = table.key, table.source(place)
    jumps = table.jumps[source.id] if source.is_jumping else ()
    if any(abs(time_us - other) * 2 < key.interval_us for other in jumps):
        return -1
    times, reached_us = sorted((*jumps, time_us)), -1
    if len(times) >= CONFIRMATIONS:
        stride_us = median_low(after - before for before, after in pairwise(times))
        source.stride_us = min(stride_us, _MAX_STRIDE_US) if stride_us > reach_us(key) else 0
        reached_us = times.pop(0)
        while times and times[0] - reached_us <= max(reach_us(key), 2 * source.stride_us):
            reached_us = times.pop(0)
    table.jumps[source.id], source.is_jumping = tuple(times), bool(times)
    return reached_us


class WayBack:
    __slots__ = ("history", "strays")

    def __init__(self, history: History, strays: dict[int, Stray]) -> None:
        self.history, self.strays = history, strays

    def is_replay(self, key: Key, time_us: int) -> bool:
        return may_be_replay(key, time_us) and self.history.was_abandoned(time_us)

    def is_needed(self, key: Key, source_id: int, time_us: int, weight: int) -> bool:
        """Note a late time. True once it is plain that the key's last jump followed a wrong clock."""
        if key.centre_us < 0 or not self.history.was_skipped(time_us, horizon_us(key)):
            self.strays.clear()
            return False
        stray = self.strays.get(source_id)
        if stray is None or time_us < stray.last_us - reach_us(key):
            if len(self.strays) >= _MAX_STRAYS:
                del self.strays[min(self.strays, key=lambda each: self.strays[each].count)]
            needed = max(CONFIRMATIONS, self.history.evidence_needed(key.centre_us, key.interval_us))
            self.strays[source_id] = Stray(key.round, weight, needed, time_us)
            return False
        if (time_us - stray.last_us) * 2 < key.interval_us:
            return False
        stray.count, stray.last_us = stray.count + 1, time_us
        if stray.count < stray.needed:
            return False
        if stray.since_round == key.round:
            return True
        back = sum(each.weight for each in self.strays.values() if each.count * 2 >= stray.count)
        ahead = sum(each.weight for each in items(key.sources))
        # A tie undoes a jump, but does not unseat the clock that the key began with.
        if back > ahead or (back == ahead and self.history.left_at >= 0):
            return True
        del self.strays[source_id]
        return False

    def take(self, key: Key, time_us: int) -> None:
        self.history.go_back(present_us(key) + reach_us(key), time_us)
        key.centre_us, key.floor_us, key.due_us, key.lead, key.early_us = -1, time_us - 1, time_us, 0, 0
        key.has_gone_back = True
        self.strays.clear()
