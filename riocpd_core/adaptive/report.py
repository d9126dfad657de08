"""Turns a crossing of the threshold into a `Change`, if the settings want it, and adopts the new normal."""

import numpy as np

from riocpd_core.adaptive.explain import Finding, Pair, correlations, examine, rearranged_only, strengths
from riocpd_core.adaptive.kernel import THRESHOLD
from riocpd_core.adaptive.layout import KEPT_TIMES, NO_SURPRISE, NOISIER, SETTLING, STORED_UNIT, Record, Records
from riocpd_core.adaptive.metric import restart
from riocpd_core.adaptive.roster import Roster
from riocpd_core.change import Change, MetricChange, PairChange, Severity
from riocpd_core.config import MetricRule

_MOST_METRICS, _MOST_PAIRS = 10, 5
_INVOLVED = 0.8
_FREE_CHANGES, _CHANGES_TO_HABIT = 3, 4


def conclude(key: Record, metrics: Records, roster: Roster) -> Change | None:
    samples = int(key["samples"])
    strength = strengths(metrics)
    ranked = np.argsort(-strength, kind="stable")
    involved = ranked[strength[ranked] >= min(_INVOLVED, strength.max())].tolist()
    findings: list[Finding] = []
    too_small = []
    for slot in involved:
        finding, rule = examine(metrics, slot, float(strength[slot]), samples), roster.rules[slot]
        if not _is_large_enough(finding, rule, metrics[slot]):
            if finding.kind == "level":
                too_small.append(slot)
        elif finding.kind in roster.config.kinds and _has_direction(finding, rule):
            findings.append(finding)
            if len(findings) == _MOST_METRICS:
                break
    # If the settings rule out the cause of the crossing, a bystander is no reason to report it.
    wanted = bool(findings) and findings[0].strength >= min(1.0, strength.max())
    change = _describe(key, metrics, roster, findings) if wanted else None

    for finding in findings if change else ():
        _narrow_radii(metrics[finding.slot], finding)
    for slot in involved:
        if slot not in too_small:  # Such a level may be on its way to being large enough.
            _adopt(metrics[slot])
    metrics["radii"]["ratio"] = 0
    if change:
        key["quiet"] = SETTLING
        key["wariness"] += 1
        key["joint"]["largest"] = key["joint"]["pending"] = 0
        if change.kind == "correlation":
            metrics["surprises"] = NO_SURPRISE
    metrics["peer_count"], metrics["misfit"] = 0, 1  # A changed metric spoils the fit of its peers too.
    return change


def _has_direction(finding: Finding, rule: MetricRule) -> bool:
    direction = "up" if finding.after > finding.before else "down"
    return finding.kind == "correlation" or rule.direction in ("both", direction)


def _is_large_enough(finding: Finding, rule: MetricRule, metric: Record) -> bool:
    level = finding.before if finding.kind == "level" else float(metric["long_mean"]) / STORED_UNIT
    least = max(rule.min_change, (rule.min_relative_change or 0.0) * abs(level))
    return finding.kind == "correlation" or abs(finding.after - finding.before) >= least


def _describe(key: Record, metrics: Records, roster: Roster, findings: list[Finding]) -> Change:
    samples, names, first = int(key["samples"]), roster.names, findings[0]
    # `before` and `after` mean one thing in a change, so it lists only the metrics that changed in the same way.
    findings = [finding for finding in findings if finding.kind == first.kind]
    weights = [finding.strength**2 for finding in findings]
    pairs: list[Pair] = []
    if first.kind == "correlation":
        moved = [correlations(metrics, finding.slot, first.span, samples) for finding in findings]
        if rearranged_only(metrics[first.slot]):  # Log-Cholesky distances favour early names, and correlations do not.
            weights = [sum((pair.after - pair.before) ** 2 for pair in row) + 1e-9 for row in moved]
        pairs = sorted(moved[int(np.argmax(weights))], key=lambda pair: -abs(pair.after - pair.before))
    ranked = sorted(zip(weights, findings, strict=True), key=lambda entry: -entry[0])
    return Change(
        detected_at=int(key["times"][(samples - 1) % KEPT_TIMES]),
        changed_at=int(key["times"][(samples - min(first.span, KEPT_TIMES, samples)) % KEPT_TIMES]),
        kind=first.kind,
        score=float(key["score"]),
        threshold=THRESHOLD,
        severity=_severity(findings, float(key["lone_bar"])),
        metrics=tuple(MetricChange(names[f.slot], weight / sum(weights), f.before, f.after) for weight, f in ranked),
        pairs=tuple(PairChange(names[p.a], names[p.b], p.before, p.after) for p in pairs[:_MOST_PAIRS]),
    )


def _severity(findings: list[Finding], lone_bar: float) -> Severity:
    if findings[0].kind == "level" and all(abs(f.after - f.before) < 0.01 * abs(f.before) for f in findings):
        return "info"
    widespread = sum(finding.strength >= 2 for finding in findings) >= 5
    return "critical" if widespread or findings[0].strength >= 4 * lone_bar else "warning"


def _narrow_radii(metric: Record, finding: Finding) -> None:
    """What a metric's level reached while it was noisy says nothing now that it is calm."""
    if finding.kind == "spread" and finding.after < finding.before:
        factor = max(finding.after / finding.before, 0.1)
        metric["long_noise"] *= factor
        metric["radii"]["peak"][:NOISIER] *= factor


def _adopt(metric: Record) -> None:
    """A change that a metric keeps making becomes ordinary; sooner if the metric is erratic anyway."""
    metric["habit"] += 0.3 + 0.7 * metric["erratic"]
    restart(metric, min(max((float(metric["habit"]) - _FREE_CHANGES) / _CHANGES_TO_HABIT, 0.0), 1.0))
    metric["surprises"] = NO_SURPRISE
