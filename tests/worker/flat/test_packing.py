import ctypes

import pytest

from worker.flat.heap import Heap, new_root
from worker.flat.packing import Filling, packed_at, packing
from worker.flat.records import Record, Span, Tiny, items, record


@record
class Leaf(Record):
    is_green: bool
    age: Tiny
    weight: float
    number: int


@record
class Tree(Record):
    heap: Heap
    leaves: Span[Leaf]


def test_packed_records_are_those_of_ctypes_with_zeros_for_the_other_fields():
    assert packing(Leaf, "age weight").pack(-3, 1.5) == bytes(Leaf(age=-3, weight=1.5))
    assert packing(Leaf, "is_green number").unpack(bytes(Leaf(True, 7, 2.5, -(2**63)))) == (True, -(2**63))
    leaves = Tree.from_buffer_copy(packing(Tree, "leaves").pack(2**40, 2, 3)).leaves
    assert (leaves.address, leaves.count, leaves.room) == (2**40, 2, 3)


def test_fields_out_of_order_are_refused():
    with pytest.raises(ValueError, match="age of Leaf is out of order"):
        packing(Leaf, "weight age")


def test_a_filling_lands_at_the_addresses_that_it_gave_and_never_past_the_heap():
    tree, leaf = new_root(Tree, 3 * ctypes.sizeof(Leaf)), packing(Leaf, "number")
    filling = Filling(tree.heap)
    first = filling.add(leaf.pack(1))
    tree.leaves.address, tree.leaves.count = filling.add(leaf.pack(2) + leaf.pack(3)), 2
    filling.finish()
    assert [each.number for each in items(tree.leaves)] == [2, 3]
    assert list(leaf.iter_unpack(packed_at(first, 3, leaf))) == [(1,), (2,), (3,)]

    (filling := Filling(tree.heap)).add(leaf.pack(4))
    with pytest.raises(OverflowError):
        filling.finish()
