"""A key's state as bytes: a version byte, then MessagePack of `SavedKey`."""

import msgspec

from riocpd_core.errors import CorruptStateError, IncompatibleStateError, NewerStateError
from worker.pipeline.assembler import SavedAssembler
from worker.pipeline.plan import Plan
from worker.pipeline.timeline import Sample, Timeline

VERSION = 1


class SavedKey(msgspec.Struct, array_like=True):
    detector: bytes
    timeline: Timeline
    """Without its held samples."""
    texts: list[str]
    held: list[tuple[int, dict[int, float], dict[int, int]]]
    """With each name and label as its place in `texts`, since the samples mostly share them."""
    assembler: SavedAssembler | None
    grouping: int
    failures: int
    trouble: str


_decode = msgspec.msgpack.Decoder(SavedKey).decode
_encode = msgspec.msgpack.Encoder().encode


def encode_state(
    detector: bytes, timeline: Timeline, assembler: SavedAssembler | None, plan: Plan, failures: int, trouble: str
) -> bytes:
    places: dict[str, int] = {}

    def place(text: str) -> int:
        return places.setdefault(text, len(places))

    held = [
        (
            time_us,
            {place(name): values[name] for name in sorted(values)},
            {place(a): place(b) for a, b in sorted(labels.items())},
        )
        for time_us, values, labels in timeline.held
    ]
    bare = msgspec.structs.replace(timeline, held=()) if held else timeline
    grouping = plan.grouping if assembler else 0
    return bytes([VERSION]) + _encode(
        SavedKey(detector, bare, list(places), held, assembler, grouping, failures, trouble)
    )


def decode_state(data: bytes, plan: Plan) -> SavedKey:
    """With the held samples back in the timeline."""
    version = data[0] if data else 0
    if version > VERSION:
        raise NewerStateError(f"a key's state has version {version}, and this release reads up to version {VERSION}")
    if version != VERSION:
        raise CorruptStateError("the data is not the state of a key")
    try:
        saved = _decode(memoryview(data)[1:])
        texts = saved.texts
        saved.timeline.held = tuple(
            Sample(
                time_us, {texts[name]: x for name, x in values.items()}, {texts[a]: texts[b] for a, b in labels.items()}
            )
            for time_us, values, labels in saved.held
        )
    except (msgspec.DecodeError, UnicodeError, RecursionError, IndexError) as error:
        raise CorruptStateError(f"the state of a key is damaged: {error}") from None
    if saved.assembler:
        _check_assembler(saved.assembler, saved.grouping, plan)
    return saved


def _check_assembler(saved: SavedAssembler, grouping: int, plan: Plan) -> None:
    clock = saved.clock
    has_orphans = any(series.source not in clock.sources for metric in saved.metrics for series in metric.series)
    if has_orphans or clock.interval_us < (clock.centre_us >= 0):
        raise CorruptStateError("the state of a key contradicts itself")
    if grouping != plan.grouping:
        raise IncompatibleStateError("the detector's `key` or `match` has changed")
    if plan.interval_us and clock.interval_us not in (0, plan.interval_us):
        raise IncompatibleStateError("the detector's `interval` has changed")
    if any(each.aggregate != plan.selection.aggregate_of(each.stem + each.role) for each in saved.metrics):
        raise IncompatibleStateError("the detector's `aggregate` has changed")
