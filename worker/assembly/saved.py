"""An assembler as it is stored. A field may only be added, at the end of its struct and with a default."""

import msgspec

from worker.assembly.history import History
from worker.assembly.kernel.layout import TROUBLES
from worker.assembly.metric import Breakdown
from worker.assembly.replicas import Replicas
from worker.inputs.meanings import is_level
from worker.model.points import Kind, Reading, Role, Traits
from worker.settings.inputs import Aggregate


class SavedSeries(msgspec.Struct, array_like=True, gc=False):
    id: int
    source: int
    bound: float | None
    pending: list[tuple[int, Reading, int]]
    """(time, value, start time) of the points that wait for their interval to close, in the order of time."""
    time_us: int = -1
    """Of the last point that was taken, like `raw` and `start_us`."""
    raw: Reading = 0.0
    start_us: int = 0
    start_moved: bool = False
    fell_from: float | None = None
    """The count before the last point, if that was lower."""
    period_us: int = 0
    reach: int = 2
    """How many quarters of an interval past the centre the series' next interval ends."""
    value: float | None = None
    """The last reading, which stands in for the series while it is absent."""
    traits: Traits | None = None
    """None until a point has brought them, which those of release 0.1.0 did not."""
    since_us: int = 0
    """Of its first point."""
    reset_us: int = 0
    """When its count last began again."""


class SavedMetric(msgspec.Struct, array_like=True, gc=False):
    stem: str
    role: Role
    split: str
    kind: Kind
    """As the points give it."""
    aggregate: Aggregate | None
    treated_as: Kind
    evidence: int = 0
    """For a counter, or below zero for a gauge, while the kind is a guess."""
    series: list[SavedSeries] = []
    members: int = 0
    """How many series the aggregate is thought to consist of."""
    doubts: int = 0
    usual: float | None = None
    """A moving mean of the aggregate."""
    slipped_us: int = 0
    """When it last fell a little, if only its behaviour makes it a counter."""
    breakdown: Breakdown | None = None

    def reconsider(self) -> None:
        """Take back a guess that its name rules out."""
        if self.kind is Kind.UNTYPED and not self.role and is_level(self.stem):
            if self.treated_as is Kind.LIKELY_COUNTER:
                self.usual = None
                for series in self.series:
                    series.value = None
            self.treated_as = Kind.GAUGE


class SavedSource(msgspec.Struct, array_like=True, gc=False):
    """A host, pod or process."""

    labels: dict[str, str] | None
    latest_us: int = -1
    weight: int = 0
    """Of its vote; 0 while it is quiet."""
    waited_us: int = 0
    """How far it has moved in this round while the majority was behind."""
    idle_rounds: int = 0
    """Since it last moved, if it is far ahead."""
    jumps: tuple[int, ...] = ()
    """Times too far ahead to believe yet."""
    stride_us: int = 0
    """Its spacing, if that is so wide that each step looked like a jump."""
    astray: int = -1
    """The last round in which it sent a time that could not be used."""


class Stray(msgspec.Struct, array_like=True, gc=False):
    """A source that sends times that the key's last jump skipped."""

    since_round: int
    weight: int
    needed: int
    last_us: int
    count: int = 1


class SavedClock(msgspec.Struct, array_like=True, gc=False):
    interval_us: int = 0
    grace_us: int = 0
    centre_us: int = -1
    """Of the oldest open interval; -1 until the clock starts."""
    floor_us: int = -1
    """Points up to here are late."""
    due_us: int = 0
    """The oldest open interval closes when most sources have reached this."""
    lead: int = 0
    """The votes of the sources that have, less those of the others."""
    round: int = 0
    sources: dict[int, SavedSource] = {}
    strays: dict[int, Stray] = {}
    history: History = msgspec.field(default_factory=History)
    early_us: int = 0
    """How long before its grace had passed the last interval closed."""
    patient_until_us: int = 0
    """Intervals up to here wait for their whole grace."""


class Progress(msgspec.Struct, array_like=True, gc=False):
    """Since the last sample."""

    sampled_at_us: int = -1
    """The time of the row that completed it. Its fellows, which may come in any order, are not counted."""
    rows: int = 0
    trouble: str = ""
    """The last reason for which a point was dropped."""
    is_crowded: bool = False


class SavedAssembler(msgspec.Struct, array_like=True):
    clock: SavedClock = msgspec.field(default_factory=SavedClock)
    metrics: list[SavedMetric] = []
    progress: Progress = msgspec.field(default_factory=Progress)
    replicas: Replicas = msgspec.field(default_factory=Replicas)
    is_of_host: bool = False

    def contradicts_itself(self) -> bool:
        clock = self.clock
        has_orphans = any(series.source not in clock.sources for metric in self.metrics for series in metric.series)
        return has_orphans or clock.interval_us < (clock.centre_us >= 0) or self.progress.trouble not in TROUBLES
