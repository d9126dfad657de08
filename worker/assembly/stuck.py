"""Tells a key whose rows give no samples from one that is only slow to give its next."""

from worker.assembly.kernel.endings import FORGET_AFTER_US
from worker.assembly.kernel.layout import TROUBLES
from worker.assembly.table import Table
from worker.flat.records import items

STUCK_INTERVALS = 30


def stuck_reason(table: Table) -> str:
    """Why no sample has come of far more rows than should give one. Empty if one has."""
    key = table.key
    intervals = STUCK_INTERVALS + key.grace_us // max(key.interval_us, 1)
    if key.rows < intervals or key.rows < intervals * (steady := table.kernel.count_steady(key)):
        return ""
    if not steady:
        firsts = [items(series.pending)[0].time_us for series in table.every_series() if series.pending.count]
        if firsts and max(firsts) - min(firsts) <= FORGET_AFTER_US:
            return ""
    if (trouble := TROUBLES[key.trouble]) in ("late", "too_many_metrics", "too_many_series"):
        return trouble
    is_filling = any(series.pending.count > STUCK_INTERVALS for series in table.every_series())
    return "" if is_filling else "no_values"
