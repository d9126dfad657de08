"""The memory behind a root record's spans.

It is handed out from one end and never given back. When it is full, what is still in use moves to a new heap.
"""

import ctypes
from collections.abc import Callable
from typing import TypeVar

from worker.flat.jit import jitable
from worker.flat.records import Item, Record, Span, item_bytes, move_bytes, record


@record
class Heap(Record):
    free: int
    end: int
    """Addresses. A heap whose `end` is 0 only counts."""
    wanted: int
    """The bytes that it was last asked for."""


Root = TypeVar("Root", bound=Record)
"""A record with a field `heap`."""


def new_root(kind: type[Root], spare_bytes: int) -> Root:
    return _with_heap(kind, bytes(ctypes.sizeof(kind)), spare_bytes)


def moved(root: Root, move_spans: Callable[[Root, Heap], None]) -> Root:
    """A copy with room for what was wanted, and for a third more than it holds.

    `move_spans` calls `carry` for every span that can be reached from the root, each before those of its items.
    """
    counted = Heap()
    move_spans(root, counted)
    copy = _with_heap(type(root), bytes(root), counted.free * 4 // 3 + root.heap.wanted)
    move_spans(copy, copy.heap)
    return copy


def _with_heap(kind: type[Root], fields: bytes, spare_bytes: int) -> Root:
    memory = bytearray(len(fields) + spare_bytes)
    memory[: len(fields)] = fields
    root = kind.from_buffer(memory)
    root.heap = Heap(ctypes.addressof(root) + len(fields), ctypes.addressof(root) + len(memory))
    return root


def heap_bytes(root: Record) -> int:
    return int(root.heap.end) - ctypes.addressof(root)


@jitable
def has_room(heap: Heap, size_bytes: int) -> bool:
    heap.wanted = size_bytes
    return heap.free + size_bytes <= heap.end


@jitable
def take_bytes(heap: Heap, size_bytes: int) -> int:
    """The address of so many zeros."""
    if not has_room(heap, size_bytes):
        raise OverflowError("the heap is full")
    heap.free += size_bytes
    return heap.free - size_bytes


@jitable
def allot(heap: Heap, span: Span[Item], room: int) -> None:
    """Move its items to a new place."""
    address = take_bytes(heap, room * item_bytes(span))
    move_bytes(address, span.address, min(span.count, room) * item_bytes(span))
    span.address, span.room = address, room


@jitable
def carry(heap: Heap, span: Span[Item]) -> None:
    if heap.end:
        allot(heap, span, span.room)
    else:
        heap.free += span.room * item_bytes(span)


@jitable
def bytes_to_lengthen(span: Span[Item]) -> int:
    return 0 if span.count < span.room else max(2 * span.room, 1) * item_bytes(span)


@jitable
def lengthen(heap: Heap, span: Span[Item]) -> None:
    """By one item."""
    if span.count == span.room:
        allot(heap, span, max(2 * span.room, 1))
    span.count += 1
