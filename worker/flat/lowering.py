"""Teaches numba records and spans. An index out of range raises `IndexError` in compiled code too."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, lower_builtin, models, register_jitable, register_model, type_callable, unbox

from riocpd_core.compiled import compiled
from worker.flat.records import Record, item_bytes, items, move_bytes, swap_bytes, word_at
from worker.model import points, rows

_OPTIONS = {"boundscheck": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SHARED_SOURCES = (*Path(__file__).parent.glob("*.py"), Path(points.__file__), Path(rows.__file__))
"""All that a kernel may import from outside its own package."""
_SCALARS = {
    ctypes.c_int64: types.int64,
    ctypes.c_int32: types.int32,
    ctypes.c_int8: types.int8,
    ctypes.c_double: types.float64,
    ctypes.c_bool: types.boolean,
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    bytes: types.Bytes(types.uint8, 1, "C", readonly=True),
}
_DISPATCHERS: list[Any] = []
"""Kept, since they own what they have compiled."""


def register(function: Callable[..., Any]) -> None:
    register_jitable(no_cpython_wrapper=True, **_OPTIONS)(function)


def compile_entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """It skips numba's look at the types of the arguments, which for records costs more than most kernels."""
    hints = get_type_hints(function)
    signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
    dispatcher: Any = compiled(also_from=_SHARED_SOURCES, **_OPTIONS)(function)
    _DISPATCHERS.append(dispatcher)
    return dispatcher.compile(signature)  # type: ignore[no-any-return]


class _RecordType(types.Record):
    """Told apart by its class, where numba's own go by their fields."""

    def __init__(self, kind: Any) -> None:
        fields: list[Any] = [
            (name, {"type": _numba_type(of), "offset": getattr(kind, name).offset}) for name, of in kind._fields_
        ]
        super().__init__(fields, ctypes.sizeof(kind), aligned=True)
        self.name = f"{kind.__module__}.{kind.__name__}"
        self.item = _numba_type(kind.item) if hasattr(kind, "item") else None

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.name, ()


register_model(_RecordType)(models.RecordModel)


@cache
def _numba_type(kind: Any) -> Any:
    return _RecordType(kind) if issubclass(kind, Record) else _SCALARS[kind]


@unbox(_RecordType)
def _unbox_record(kind: Any, value: Any, unboxing: Any) -> Any:
    api, builder = unboxing.pyapi, unboxing.builder
    buffer = api.alloca_buffer()
    has_failed = cgutils.is_not_null(builder, api.get_buffer(value, buffer))
    address = builder.load(builder.bitcast(buffer, unboxing.context.get_value_type(kind).as_pointer()))
    return NativeValue(address, is_error=has_failed, cleanup=lambda: api.release_buffer(buffer))


@type_callable(items)
def _type_items(_: Any) -> Any:
    return lambda span: types.Array(span.item, 1, "C")


@lower_builtin(items, _RecordType)
def _lower_items(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def field(name: str, kind: Any) -> Any:
        offset = signature.args[0].offset(name)
        value = builder.load(cgutils.get_record_member(builder, arguments[0], offset, context.get_data_type(kind)))
        return context.cast(builder, value, kind, types.intp)

    array = context.make_array(signature.return_type)(context, builder)
    size = context.get_constant(types.intp, signature.return_type.dtype.size)
    data = builder.inttoptr(field("address", types.int64), array.data.type)
    context.populate_array(
        array, data=data, shape=[field("count", types.int32)], strides=[size], itemsize=size, meminfo=None
    )
    return array._getvalue()


@type_callable(item_bytes)
def _type_item_bytes(_: Any) -> Any:
    return lambda span: types.int64


@lower_builtin(item_bytes, _RecordType)
def _lower_item_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.get_constant(types.int64, signature.args[0].item.size)


@type_callable(move_bytes)
def _type_move_bytes(_: Any) -> Any:
    return lambda to_address, from_address, count: types.none


@lower_builtin(move_bytes, types.int64, types.int64, types.int64)
def _lower_move_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    to_pointer, from_pointer = (builder.inttoptr(each, cgutils.voidptr_t) for each in arguments[:2])
    cgutils.raw_memmove(builder, to_pointer, from_pointer, arguments[2], 1)
    return context.get_dummy_value()


@type_callable(word_at)
def _type_word_at(_: Any) -> Any:
    return lambda data, at: types.int64


@lower_builtin(word_at, types.Bytes, types.int64)
def _lower_word_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, at = context.make_array(signature.args[0])(context, builder, arguments[0]), arguments[1]
    for place in (at, builder.add(at, at.type(7))):
        cgutils.do_boundscheck(context, builder, place, data.nitems)
    return builder.load(builder.bitcast(builder.gep(data.data, [at]), at.type.as_pointer()), align=1)


@type_callable(swap_bytes)
def _type_swap_bytes(_: Any) -> Any:
    return lambda word: types.int64


@lower_builtin(swap_bytes, types.int64)
def _lower_swap_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bswap(arguments[0])
