"""Whether something that first appears while a key runs is news, or came with a deploy or a new replica."""

from collections.abc import Iterable, Iterator
from math import isnan

from worker.assembly.draft import Draft
from worker.assembly.kernel.layout import DELTA, Metric, Series
from worker.assembly.kernel.newborn import SMALL_COUNT
from worker.assembly.metric import Total
from worker.assembly.table import Table
from worker.flat.records import items
from worker.inputs.meanings import is_failure

_SETTLED_INTERVALS = 8
"""What began within this many intervals is new."""


def is_new_outcome(total: Total, outcome: str, draft: Draft) -> bool:
    """Whether the metric has been there for a while without it."""
    pairs = zip(total.series, total.heading.traits, strict=True)
    settled = [traits for series, traits in pairs if series.since_us < _settled_us(draft)]
    return bool(settled) and all(traits and traits.outcome != outcome for traits in settled)


def new_failures(table: Table, places: Iterable[int], draft: Draft) -> Iterator[int]:
    """Of these counters of failures, which have their first value, those that have just begun to count."""
    metrics, settled_us = items(table.key.metrics), _settled_us(draft)
    vouching: set[int] = set()
    settled: set[int] = set()
    reset: set[int] = set()
    for metric, heading in zip(metrics, table.headings, strict=True):
        for series in () if is_failure(heading.stem + heading.split) else items(metric.series):
            vouching.add(series.source)
            if series.since_us < settled_us:
                settled.add(series.source)
            if series.reset_us >= settled_us:
                reset.add(series.source)
    for place in places:
        own = items(metrics[place].series)
        if all(each.since_us >= settled_us and _began_at_zero(metrics[place], each, draft) for each in own):
            fellows = {series.source for series in own} & vouching
            # Without a label for its host, a series is a source of its own, and only the key can vouch for it.
            if not fellows & reset and (fellows or vouching) & settled:
                yield place


def _began_at_zero(metric: Metric, series: Series, draft: Draft) -> bool:
    rate = 0 if isnan(series.value) else series.value
    return metric.kind == DELTA or series.raw <= rate * _SETTLED_INTERVALS * draft.interval_us / 1e6 + SMALL_COUNT


def _settled_us(draft: Draft) -> int:
    return draft.centre_us - _SETTLED_INTERVALS * draft.interval_us
