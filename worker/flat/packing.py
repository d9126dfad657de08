"""Whole records as bytes, which in Python is several times quicker than going field by field."""

import ctypes
import struct
from typing import Any

from worker.flat.heap import Heap, take_bytes
from worker.flat.records import Record


def packing(kind: type[Record], names: str) -> struct.Struct:
    """Of the named fields, in the record's order. The others are zeros, and a span is its address, count and room."""
    types: dict[str, Any] = {field[0]: field[1] for field in kind._fields_}
    layout = ""
    for name in names.split():
        if (gap := getattr(kind, name).offset - struct.calcsize(layout)) < 0:
            raise ValueError(f"{name} of {kind.__name__} is out of order")
        layout += "x" * gap + _codes(types[name])
    return struct.Struct(layout + "x" * (ctypes.sizeof(kind) - struct.calcsize(layout)))


def packed_at(address: int, count: int, layout: struct.Struct) -> bytes:
    return ctypes.string_at(address, count * layout.size) if count else b""


class Filling:
    """Gathers packed records for a heap. Nothing else may take from that until `finish`."""

    def __init__(self, heap: Heap) -> None:
        self._heap, self._start, self._data = heap, heap.free, bytearray()

    def add(self, packed: bytes) -> int:
        """The address that they will have."""
        address = self._start + len(self._data)
        self._data += packed
        return address

    def finish(self) -> None:
        ctypes.memmove(take_bytes(self._heap, len(self._data)), bytes(self._data), len(self._data))


def _codes(kind: Any) -> str:
    return "".join(_codes(field[1]) for field in kind._fields_) if issubclass(kind, Record) else str(kind._type_)
