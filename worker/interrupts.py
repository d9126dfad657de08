"""Lets a foreground command treat SIGTERM and a closed terminal as it treats Ctrl-C."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def interrupt_on_termination() -> None:
    """From now on, a signal to end raises `KeyboardInterrupt`."""
    _on_first_signal(_interrupt)


def run_interruptibly(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, where a signal to end cancels `main` and raises `KeyboardInterrupt` once it has cleaned up."""

    async def cancellable() -> T:
        task = asyncio.ensure_future(main)
        _on_first_signal(lambda: task.get_loop().call_soon_threadsafe(task.cancel))
        try:
            return await task
        finally:
            if not task.cancelled():
                interrupt_on_termination()

    try:
        return asyncio.run(cancellable())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


def _interrupt() -> None:
    raise KeyboardInterrupt


def _on_first_signal(action: Callable[[], object]) -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # As it is under nohup.
        numbers.append(signal.SIGHUP)

    def handle(*_: object) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        action()

    for number in numbers:
        signal.signal(number, handle)
