"""Lets aiokafka read past a header name that is not UTF-8. Like `internals`, this uses its private parts."""

import struct
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.record import default_records, memory_records

_BATCH_PREFIX = struct.Struct(">qi")
"""The first offset of a record batch, and the length of what follows."""


def tolerate_header_names() -> None:
    """Kafka stores such a name, and aiokafka would fail on that record for ever."""
    fetcher.MemoryRecords, fetcher.PartitionRecords = _Fetched, _TolerantRecords


class _Fetched:
    """aiokafka's compiled reader of a fetch, with the bytes kept."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        reader = memory_records.MemoryRecords(data)
        self.has_next, self.next_batch, self.size_in_bytes = reader.has_next, reader.next_batch, reader.size_in_bytes


class _TolerantRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    _records: Any

    def _unpack_records(self) -> Iterator[Any]:
        try:
            yield from super()._unpack_records()
        except UnicodeDecodeError:
            batches = [
                each for each in _tolerant_batches(self._records.data) if each.next_offset > self.next_fetch_offset
            ]
            self._records = SimpleNamespace(has_next=lambda: bool(batches), next_batch=lambda: batches.pop(0))
            yield from super()._unpack_records()


class _TolerantText(bytearray):
    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _TolerantText(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _TolerantBatch(default_records._DefaultRecordBatchPy):  # type: ignore[misc]
    _buffer: bytearray

    def _maybe_uncompress(self) -> None:
        super()._maybe_uncompress()
        if not isinstance(self._buffer, _TolerantText):
            self._buffer = _TolerantText(self._buffer)


def _tolerant_batches(data: bytes) -> Iterator[_TolerantBatch]:
    start = 0
    while start + _BATCH_PREFIX.size <= len(data):
        end = start + _BATCH_PREFIX.size + _BATCH_PREFIX.unpack_from(data, start)[1]
        if end <= len(data):  # A fetch may end in mid-batch.
            yield _TolerantBatch(data[start:end])
        start = end
