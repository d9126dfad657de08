"""Keeps packs that must wait on disk, so that partitions which run far apart cost no memory."""

import io
from pathlib import Path
from tempfile import SpooledTemporaryFile

_IN_MEMORY_BYTES = 1 << 20

Ticket = tuple[int, int]


class Spool:
    """Nothing here needs to survive: a restart reads the same packs from Kafka again."""

    def __init__(self, directory: Path | None) -> None:
        self._directory = directory
        self._file: SpooledTemporaryFile[bytes] | None = None
        self._held = 0

    def put(self, data: bytes) -> Ticket:
        if self._file is None:
            directory = str(self._directory) if self._directory else None
            self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=directory)  # noqa: SIM115
        start = self._file.seek(0, io.SEEK_END)
        self._file.write(data)
        self._held += 1
        return start, len(data)

    def take(self, ticket: Ticket) -> bytes:
        assert self._file is not None
        start, size = ticket
        self._file.seek(start)
        data = self._file.read(size)
        self._held -= 1
        if not self._held:
            self.close()
        return data

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None
