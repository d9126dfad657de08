"""Watches a metric's states and outcomes beside the whole, and the share of its requests that fail."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from worker.assembly.births import is_new_outcome
from worker.assembly.draft import Draft
from worker.assembly.metric import Breakdown, Heading, Part, Total, exact_sum
from worker.model.points import Kind, Verdict

_MAX_PARTS = 32
"""Of states, and of outcomes."""
_HTTP_CLASS = re.compile(r'(.*)="[1-5]xx"')


def with_labels(split: str, *labels: str) -> str:
    """`split` with more labels in its braces."""
    inside = ",".join(filter(None, (split[1:-1], *labels)))
    return inside and f"{{{inside}}}"


def width(breakdown: Breakdown) -> int:
    """How many metrics of a sample it takes, without its routes."""
    return len(breakdown.states) + len(breakdown.outcomes) + len(error_classes(breakdown))


def add_states(draft: Draft, breakdown: Breakdown, total: Total, name: str) -> None:
    """`name` is that of the whole, without its labels."""
    values: defaultdict[str, list[float]] = defaultdict(list)
    for part in (*total.heard, *total.stand_ins):
        values[part.traits.state].append(part.value)
    heading, states = total.heading, breakdown.states
    if len(values) > 1 or states:
        if new := sorted(values.keys() - {"", *states}):
            in_use = {traits.state for traits in heading.traits if traits}
            states[:] = [state for state in states if state in in_use]
            states += new[: draft.reserve(min(len(new), _MAX_PARTS - len(states)))]
        for state in states:
            if state in values or heading.kind is Kind.DELTA:
                draft.add(name + with_labels(heading.split, state), total.join(values.get(state, [0.0])))


def add_outcomes(draft: Draft, breakdown: Breakdown, total: Total, name: str) -> set[str]:
    """Returns the classes of errors that have just appeared."""
    heading, counted = total.heading, total.counted()
    groups: defaultdict[str, list[Part]] = defaultdict(list)
    for part in counted:
        groups[part.traits.outcome].append(part)
    outcomes, known_classes = breakdown.outcomes, error_classes(breakdown)
    if not outcomes and not any(groups):
        return set()
    born = set()
    for outcome in sorted(groups.keys() - outcomes.keys()):
        if len(outcomes) < _MAX_PARTS and draft.reserve(1):
            verdict = outcomes[outcome] = groups[outcome][0].traits.verdict
            if verdict is not Verdict.SUCCESS and is_new_outcome(total, outcome, draft):
                born.add(outcome)
    if born and "" not in outcomes and not all(traits and traits.outcome for traits in heading.traits):
        outcomes[""] = Verdict.SUCCESS
    for outcome in outcomes if len(outcomes) > 1 else ():
        if outcome:
            value = total.join([part.value for part in groups.get(outcome, ())] or [0.0])
            draft.add(name + with_labels(heading.split, outcome), value, from_zero=outcome in born)
    classes = error_classes(breakdown)
    new_classes = {error_class(outcome) for outcome in born} - set(known_classes)
    add_error_ratios(draft, heading, counted, classes, "", new_classes)
    return new_classes


def add_error_ratios(
    draft: Draft, heading: Heading, counted: Iterable[Part], classes: list[str], route: str, new_classes: set[str]
) -> None:
    requests = []
    errors: dict[str, list[float]] = {each: [] for each in classes}
    for part in counted:
        requests.append(part.value)
        if part.traits.verdict is Verdict.ERROR:
            errors.get(error_class(part.traits.outcome), []).append(part.value)
    if (whole := exact_sum(requests)) > 0:
        for each, failed in errors.items():
            name = f"{heading.stem}:error_ratio{with_labels(heading.split, each, route)}"
            draft.add(name, exact_sum(failed) / whole, from_zero=each in new_classes)


def error_classes(breakdown: Breakdown) -> list[str]:
    """One for each error ratio. A metric that counts nothing but failures has none."""
    if Verdict.SUCCESS not in breakdown.outcomes.values():
        return []
    return sorted({error_class(outcome) for outcome in breakdown.outcomes if outcome})


@lru_cache(maxsize=1024)
def error_class(outcome: str) -> str:
    """The label of the error ratio that an outcome belongs to: HTTP's is that of 5xx, and others have none."""
    status = _HTTP_CLASS.fullmatch(outcome)
    return f'{status[1]}="5xx"' if status else ""
