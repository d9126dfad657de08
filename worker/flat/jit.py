"""Marks functions for numba, which is imported only when one of them is first needed as compiled code."""

from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

_unregistered: list[Callable[..., Any]] = []


def jitable(function: _Function) -> _Function:
    """It stays plain Python, and is compiled as a part of each of the `Entries` that calls it."""
    _unregistered.append(function)
    return function


class Entries:
    """A kernel's ways in from Python. Each static method of a subclass runs compiled on an instance.

    The function's annotations are its signature. Arguments are not checked against it.
    """

    def __init__(self) -> None:
        from worker.flat.lowering import compile_entry, register

        while _unregistered:
            register(_unregistered.pop())
        for name, value in vars(type(self)).items():
            if isinstance(value, staticmethod):
                setattr(self, name, compile_entry(value.__func__))
