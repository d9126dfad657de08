"""Records with a C layout, and spans of them."""

import ctypes
import struct
from collections.abc import MutableSequence
from functools import cache, lru_cache
from typing import Annotated, Any, Generic, TypeVar, get_args, get_origin, get_type_hints

Small = Annotated[int, ctypes.c_int32]
Tiny = Annotated[int, ctypes.c_int8]

_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


class Record(ctypes.Structure):
    """Subclasses annotate their fields, and are decorated with `record`. A new one is all zeros."""


Item = TypeVar("Item", bound=Record)


class Span(Record, Generic[Item]):
    """Records that lie in a row elsewhere in the same heap."""

    address: int
    count: int
    room: int


def record(cls: type[Item]) -> type[Item]:
    cls._fields_ = [(name, _c_type(hint)) for name, hint in get_type_hints(cls, include_extras=True).items()]
    return cls


def items(span: Span[Item]) -> MutableSequence[Item]:
    """Views, not copies. They are out of date once the span has grown, or its heap has moved."""
    view: Any = _array_type(span.item, span.count).from_address(span.address)
    view.span = span  # Keeps the memory alive.
    return view  # type: ignore[no-any-return]


def item(span: Span[Item], place: int) -> Item:
    """`items(span)[place]` for Python, where that makes a class for each length."""
    view: Any = span.item.from_address(span.address + range(span.count)[place] * item_bytes(span))
    view.span = span
    return view  # type: ignore[no-any-return]


def item_bytes(span: Span[Item]) -> int:
    return ctypes.sizeof(span.item)


def move_bytes(to_address: int, from_address: int, count: int) -> None:
    ctypes.memmove(to_address, from_address, count)


def word_at(data: bytes, at: int) -> int:
    """Eight bytes, the least significant first."""
    return int(struct.unpack_from("<q", data, at)[0])


def swap_bytes(word: int) -> int:
    return int.from_bytes(word.to_bytes(8, "little", signed=True), "big", signed=True)


def _c_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    return _span_type(*get_args(hint)) if get_origin(hint) is Span else _C_TYPES.get(hint, hint)


@cache
def _span_type(item: type[Record]) -> type:
    fields = [("address", ctypes.c_int64), ("count", ctypes.c_int32), ("room", ctypes.c_int32)]
    return type(f"SpanOf{item.__name__}", (Record,), {"_fields_": fields, "item": item, "__module__": item.__module__})


@lru_cache(maxsize=1024)
def _array_type(item: Any, count: int) -> Any:
    return item * count
