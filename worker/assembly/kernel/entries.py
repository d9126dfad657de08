"""The kernel's compiled functions."""

from functools import cache

from worker.assembly.kernel import attendance, layout, membership, points, rounds, rows, samples, sizes, slots
from worker.flat.jit import Entries


class Kernel(Entries):
    take_row = staticmethod(rows.take_row)
    add_point = staticmethod(points.add_point)
    hear = staticmethod(rows.hear)
    follow = staticmethod(rows.follow)
    take_sample = staticmethod(samples.take_sample)
    skip_gap = staticmethod(rounds.skip_gap)
    end_interval = staticmethod(rounds.end_interval)
    count_steady = staticmethod(attendance.count_steady)
    measure = staticmethod(sizes.measure)
    is_known = staticmethod(slots.is_known)
    index_anew = staticmethod(slots.index_anew)
    add_series = staticmethod(membership.add_series)
    remove_ended = staticmethod(membership.remove_ended)
    give_up_spare_room = staticmethod(membership.give_up_spare_room)
    move_spans = staticmethod(layout.move_spans)


load_kernel = cache(Kernel)
"""The first call after an install compiles."""
