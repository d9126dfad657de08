"""`@compiled`: numba's `njit`, with a disk cache that is safe to ship.

It differs from `njit(cache=True)` in four ways:

- A cache that cannot be written is no error. The kernel is then compiled at each start.
- A filled cache is used even when it is read-only, as in a container image.
- Loading from the cache does not import the rest of the compiler, which is a third of a command's start-up.
- numba checks only a function's own file, though it stores the code of the functions that it calls too. Here a change
  to `geometry.py`, to any file of the function's subpackage, or to one in `also_from`, also makes the entry stale.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import caching
from numba.core.runtime.nrt import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parent


@overload
def compiled(function: _Function, /) -> _Function: ...
@overload
def compiled(**options: Any) -> Callable[[_Function], _Function]: ...
def compiled(
    function: Callable[..., Any] | None = None, /, *, also_from: tuple[Path, ...] = (), **options: Any
) -> Callable[..., Any]:
    """Compile a function on its first call. `options` go to `numba.njit`. Division follows numpy's rules."""
    if function is None:
        return functools.partial(compiled, also_from=also_from, **options)
    vars(function)["also_from"] = also_from
    dispatcher: Any = numba.njit(**{"error_model": "numpy", **options})(function)
    with suppress(RuntimeError):  # numba found no place for a cache
        dispatcher._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast(Callable[..., Any], dispatcher)


@functools.cache
def _digest_sources(source: Path, also_from: tuple[Path, ...]) -> bytes:
    neighbours = () if source.parent == _ROOT else source.parent.glob("*.py")
    files = sorted({source, _ROOT / "compiled.py", _ROOT / "geometry.py", *neighbours, *also_from})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _adapt(locator: Any) -> Any:
    class Locator(locator):  # type: ignore[misc]
        def __init__(self, function: Callable[..., Any], file: str) -> None:
            super().__init__(function, file)
            self.sources = Path(inspect.getfile(function)), vars(function)["also_from"]

        def get_source_stamp(self) -> bytes:
            return _digest_sources(*self.sources)

        def ensure_cache_path(self) -> None:
            if not any(Path(self.get_cache_path()).glob("*.nbi")):
                super().ensure_cache_path()

    return Locator


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [  # noqa: RUF012
        _adapt(caching.UserProvidedCacheLocator),
        _adapt(caching.InTreeCacheLocator),
        _adapt(caching.UserWideCacheLocator),
    ]


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, sig: object, target_context: object) -> object:
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
