"""Keeps two processes out of one data directory."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from riocpd_core.errors import RiocpdError


class DirectoryError(RiocpdError):
    """A data directory cannot be made, or is in use."""


@contextmanager
def exclusive(directory: Path, user: str) -> Iterator[Path]:
    """Create `directory` and hold it for one `user`, such as "worker". Gives its absolute path."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = (directory / f"{user}.lock").open("w")
    except OSError as error:
        raise DirectoryError(f"cannot keep the {user}'s data in {directory}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DirectoryError(f"another {user} is using {directory}; give each its own --data-dir") from None
        yield directory.resolve()
