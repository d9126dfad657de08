"""Finds a series' routes by its bytes. It is a tree: resource, scope, metric, attributes, and the part of a point."""

from worker.flat.heap import Heap, allot, bytes_to_lengthen, carry, has_room, lengthen
from worker.flat.jit import jitable
from worker.flat.records import Record, Small, Span, Tiny, item_bytes, items, record, word_at
from worker.inputs.formats.otlp_kernel.fields import Message

ROOT, UNKNOWN = 0, -1

_ODD_FACTOR = 0x5851F42D4C957F2D

_WORD_BYTES = 8


@record
class Word(Record):
    value: int


@record
class Text(Record):
    words: Span[Word]
    """Its bytes, filled up with zeros."""
    size: int


@record
class Route(Record):
    source: int
    stream: int
    """A number for its name."""
    head: Text
    """MessagePack of a row, up to its points."""
    prefix: Text
    """MessagePack of a point, up to its start time."""


@record
class Node(Record):
    hash: int
    parent: Small
    mark: Tiny
    is_routed: bool
    text: Text
    routes: Span[Route]


@record
class Slot(Record):
    node: Small


@record
class Index(Record):
    heap: Heap
    nodes: Span[Node]
    """The first is the root."""
    slots: Span[Slot]
    seed: int
    """Chosen by chance, so that no producer's names can crowd one slot."""
    is_learning: bool
    is_full: bool
    message: Message


@jitable
def child(index: Index, parent: int, mark: int, data: bytes, start: int, stop: int) -> int:
    """`UNKNOWN` if there is none, or if the index `is_learning` and `is_full`."""
    if index.is_learning and not index.is_full:
        index.is_full = not _make_room(index, stop - start)
    if parent == UNKNOWN or (index.is_learning and index.is_full):
        return UNKNOWN
    hash = _mix(_mix(index.seed, parent), mark)
    for at in range(start, stop, _WORD_BYTES):
        hash = _mix(hash, _word(data, at, stop))
    nodes, slots = items(index.nodes), items(index.slots)
    place = _first_slot(hash, len(slots))
    while slots[place].node:
        node = nodes[slots[place].node]
        if node.hash == hash and node.parent == parent and node.mark == mark and _is_text(node.text, data, start, stop):
            return slots[place].node
        place = (place + 1) % len(slots)
    if not index.is_learning:
        return UNKNOWN
    slots[place].node = len(nodes)
    lengthen(index.heap, index.nodes)
    node = items(index.nodes)[-1]
    node.hash, node.parent, node.mark = hash, parent, mark
    _keep(index.heap, node.text, data, start, stop)
    return len(nodes)


def add_route(index: Index, number: int, source: int, stream: int, head: bytes, prefix: bytes) -> bool:
    """False if the heap has no room."""
    routes = items(index.nodes)[number].routes
    if not has_room(index.heap, bytes_to_lengthen(routes) + len(head) + len(prefix) + 2 * _WORD_BYTES):
        return False
    lengthen(index.heap, routes)
    route = items(routes)[-1]
    route.source, route.stream = source, stream
    _keep(index.heap, route.head, head, 0, len(head))
    _keep(index.heap, route.prefix, prefix, 0, len(prefix))
    return True


def move_spans(index: Index, heap: Heap) -> None:
    carry(heap, index.message.fields)
    carry(heap, index.slots)
    carry(heap, index.nodes)
    for node in items(index.nodes):
        carry(heap, node.text.words)
        carry(heap, node.routes)
        for route in items(node.routes):
            carry(heap, route.head.words)
            carry(heap, route.prefix.words)


@jitable
def _make_room(index: Index, text_bytes: int) -> bool:
    slots = index.slots
    more_slots = 4 * index.nodes.count if 2 * index.nodes.count > slots.count else 0
    size = bytes_to_lengthen(index.nodes) + more_slots * item_bytes(slots) + text_bytes + _WORD_BYTES
    if not has_room(index.heap, size):
        return False
    if more_slots:
        slots.count = 0
        allot(index.heap, slots, more_slots)
        slots.count = more_slots
        for number in range(1, index.nodes.count):
            place = _first_slot(items(index.nodes)[number].hash, more_slots)
            while items(slots)[place].node:
                place = (place + 1) % more_slots
            items(slots)[place].node = number
    return True


@jitable
def _mix(hash: int, word: int) -> int:
    hash = (hash ^ word) * _ODD_FACTOR
    return (hash ^ hash >> 32 & 0xFFFFFFFF) * _ODD_FACTOR


@jitable
def _first_slot(hash: int, slots: int) -> int:
    return (hash >> 32 & 0xFFFFFFFF) * slots >> 32


@jitable
def _is_text(text: Text, data: bytes, start: int, stop: int) -> bool:
    if text.size != stop - start:
        return False
    words, differences = items(text.words), 0
    for place in range(len(words)):
        differences |= words[place].value ^ _word(data, start + place * _WORD_BYTES, stop)
    return not differences


@jitable
def _keep(heap: Heap, text: Text, data: bytes, start: int, stop: int) -> None:
    allot(heap, text.words, (stop - start + _WORD_BYTES - 1) // _WORD_BYTES)
    text.words.count, text.size = text.words.room, stop - start
    for place, word in enumerate(items(text.words)):
        word.value = _word(data, start + place * _WORD_BYTES, stop)


@jitable
def _word(data: bytes, at: int, stop: int) -> int:
    if stop - at >= _WORD_BYTES:
        return word_at(data, at)
    word = 0
    for place in range(stop - 1, at - 1, -1):
        word = word << 8 | data[place]
    return word
