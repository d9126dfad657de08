"""Protobuf's wire format, as far as producers use it. A tag is a field's number and wire type together."""

from worker.flat.jit import jitable
from worker.flat.records import Record, Span, items, record, word_at

VARINT, FIXED64, BYTES, FIXED32 = 0, 1, 2, 5
FIELD_NUMBERS = 16
"""Those whose tag is one byte."""

_MOST_LENGTH_BYTES = 4
_MOST_VARINT_BYTES = 9


@record
class Field(Record):
    tag: int
    first: int
    """Where its first occurrence begins, tag and all. The others follow directly."""
    start: int
    stop: int
    """Of the payload of its last."""
    number: int


@record
class Message(Record):
    """The fields of the one that was read last."""

    fields: Span[Field]
    seen: int
    repeated: int
    """A bit for each field number."""


@jitable
def read_message(message: Message, data: bytes, at: int, end: int) -> bool:
    """False unless it is well formed, and only fields of bytes repeat, one right after the other."""
    fields, last_tag = items(message.fields), -1
    message.seen = message.repeated = 0
    while at < end:
        tag, start, stop, number = next_field(data, at, end)
        if tag < 0:
            return False
        field, bit = fields[tag >> 3], 1 << (tag >> 3)
        if not message.seen & bit:
            field.tag, field.first = tag, at
        elif tag == last_tag and tag & 7 == BYTES:
            message.repeated |= bit
        else:
            return False
        message.seen |= bit
        field.start, field.stop, field.number = start, stop, number
        at, last_tag = stop, tag
    return True


@jitable
def has(message: Message, tag: int) -> bool:
    return message.seen >> (tag >> 3) & 1 == 1 and items(message.fields)[tag >> 3].tag == tag


@jitable
def is_repeated(message: Message, tag: int) -> bool:
    return message.repeated >> (tag >> 3) & 1 == 1


@jitable
def number_of(message: Message, tag: int) -> int:
    """A varint, or the bits of a fixed64."""
    return items(message.fields)[tag >> 3].number if has(message, tag) else 0


@jitable
def payload_of(message: Message, tag: int) -> tuple[int, int]:
    field = items(message.fields)[tag >> 3]
    return (field.start, field.stop) if has(message, tag) else (0, 0)


@jitable
def run_of(message: Message, tag: int) -> tuple[int, int]:
    """All of its occurrences, for `next_field`."""
    field = items(message.fields)[tag >> 3]
    return (field.first, field.stop) if has(message, tag) else (0, 0)


@jitable
def next_field(data: bytes, at: int, end: int) -> tuple[int, int, int, int]:
    """Its tag, where its payload starts and stops, and its number. The tag is -1 if it cannot be read."""
    tag = data[at] & 0xFF
    start, number = at + 1, 0
    if tag & 7 == VARINT:
        number, stop = read_varint(data, start, end)
    elif tag & 7 == BYTES:
        length, start = read_varint(data, start, min(end, start + _MOST_LENGTH_BYTES))
        stop = start + length if length >= 0 else end + 1
    else:
        stop = start + 8 if tag & 7 == FIXED64 else start + 4 if tag & 7 == FIXED32 else end + 1
    if number < 0 or stop > end or not 0 < tag >> 3 < FIELD_NUMBERS:
        return -1, end, end, 0
    return tag, start, stop, word_at(data, start) if tag & 7 == FIXED64 else number


@jitable
def read_varint(data: bytes, at: int, end: int) -> tuple[int, int]:
    """The number, or -1 if it does not end in time, and where it stops."""
    number = 0
    for place in range(min(end - at, _MOST_VARINT_BYTES)):
        number |= (data[at + place] & 0x7F) << 7 * place
        if data[at + place] < 0x80:
            return number, at + place + 1
    return -1, end
