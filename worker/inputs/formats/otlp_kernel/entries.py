"""The kernel's compiled functions."""

from functools import cache

from worker.flat.jit import Entries
from worker.inputs.formats.otlp_kernel import index, rows


class Kernel(Entries):
    read_request = staticmethod(rows.read_request)
    list_nodes = staticmethod(rows.list_nodes)
    add_route = staticmethod(index.add_route)
    move_spans = staticmethod(index.move_spans)


load_kernel = cache(Kernel)
"""The first call after an install compiles."""
