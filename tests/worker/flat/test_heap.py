import ctypes
import gc

import pytest

from worker.flat.heap import Heap, allot, bytes_to_lengthen, carry, has_room, heap_bytes, lengthen, moved, new_root
from worker.flat.jit import Entries
from worker.flat.records import Record, Span, items, record, swap_bytes, word_at


@record
class Leaf(Record):
    value: float


@record
class Tree(Record):
    heap: Heap
    leaves: Span[Leaf]


def move_spans(tree: Tree, heap: Heap) -> None:
    carry(heap, tree.leaves)


def value_at(tree: Tree, place: int) -> float:
    return items(tree.leaves)[place].value


def big_word_at(data: bytes, at: int) -> int:
    return swap_bytes(word_at(data, at))


class Kernel(Entries):
    value_at = staticmethod(value_at)
    big_word_at = staticmethod(big_word_at)


def tree_of(count):
    tree = new_root(Tree, 0)
    for number in range(count):
        if not has_room(tree.heap, bytes_to_lengthen(tree.leaves)):
            tree = moved(tree, move_spans)
        lengthen(tree.heap, tree.leaves)
        items(tree.leaves)[-1].value = number
    return tree


def test_moving_keeps_what_is_in_use_and_leaves_the_rest():
    tree = tree_of(1000)
    tree.leaves.count = tree.leaves.room = 3
    tree.heap.wanted = 0
    tree = moved(tree, move_spans)
    assert [leaf.value for leaf in items(tree.leaves)] == [0, 1, 2]
    assert heap_bytes(tree) < ctypes.sizeof(Tree) + 5 * ctypes.sizeof(Leaf)


def test_a_full_heap_hands_out_nothing():
    tree = new_root(Tree, 15)
    with pytest.raises(OverflowError):
        allot(tree.heap, tree.leaves, 2)


def test_a_view_keeps_its_memory():
    leaf = items(tree_of(50).leaves)[7]
    gc.collect()
    others = [bytearray(b"\xff" * size) for size in range(400, 2000, 8)]
    assert (leaf.value, len(others)) == (7, 200)


def test_compiled_code_reads_what_python_does_and_nothing_beyond():
    kernel, tree, data = Kernel(), tree_of(5), bytes(range(246, 256))
    assert [kernel.value_at(tree, place) for place in (0, 4, -2)] == [0, 4, 3]
    assert kernel.big_word_at(data, 2) == big_word_at(data, 2) == int.from_bytes(data[2:], signed=True)
    for place in (5, -6):
        with pytest.raises(IndexError):
            kernel.value_at(tree, place)
    for at in (3, -1):
        with pytest.raises(IndexError):
            kernel.big_word_at(data, at)
