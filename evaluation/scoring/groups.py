"""Outcomes grouped by subject or by activity."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from fallgraph.evaluation.scoring.labels import (
    UNLABELLED,
    activity_at,
    has_activities,
    labels_of,
    scored_spans,
)
from fallgraph.evaluation.scoring.lead import ROUNDING_S
from fallgraph.evaluation.scoring.metrics import MEASURES, ConfusionCounts, total
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.spans import Span, complement, intersection, length_s


@dataclass(frozen=True)
class Group:
    """A row of the table by activity or by subject."""

    name: str
    description: str
    outcomes: tuple[Outcome, ...] = field(repr=False)
    counts: ConfusionCounts

    @property
    def classes(self) -> dict[str, int]:
        """Count the trials by the `class` of their first event, for a graph that gives one."""
        firsts = (first_class(outcome) for outcome in self.outcomes)
        return dict(Counter(name for name in firsts if name is not None).most_common())

    def as_json(self) -> dict[str, Any]:
        return {"trials": len(self.outcomes), **figures_of(self.counts)}


def first_class(outcome: Outcome) -> str | None:
    events = (*outcome.alarms, *outcome.result.events)
    return next((str(e.details["class"]) for e in events if "class" in e.details), None)


def figures_of(counts: ConfusionCounts) -> dict[str, Any]:
    names = ("tp", "fn", "tn", "fp", "hours", "false_alarms")
    return {
        **{name: getattr(counts, name) for name in names},
        **{name: counts.measure(name) for name in MEASURES},
    }


def group_by_subject(outcomes: Iterable[Outcome]) -> list[Group]:
    return _grouped((o.trial.subject, "", o, o.counts) for o in outcomes)


def group_by_activity(outcomes: Iterable[Outcome]) -> list[Group]:
    """Group trials by their activity, and divide annotated recordings among theirs."""
    return _grouped(
        (name, name if has_activities(o.trial) else o.trial.description, o, counts)
        for o in outcomes
        for name, counts in _by_activity(o).items()
    )


def _by_activity(outcome: Outcome) -> dict[str, ConfusionCounts]:
    trial, labels = outcome.trial, labels_of(outcome.trial)
    if not has_activities(trial):
        return {trial.activity: outcome.counts}
    spans: dict[str, list[Span]] = {
        UNLABELLED: complement((a.start_s, a.end_s) for a in labels.activities)
    }
    for each in labels.activities:
        spans.setdefault(each.text, []).append((each.start_s, each.end_s))
    scored = scored_spans(outcome.graph, outcome.result, labels)
    parts = [
        (name, ConfusionCounts(continuous_s=seconds))
        for name, own in spans.items()
        if (seconds := length_s(intersection(own, scored))) > ROUNDING_S
    ]
    parts += [
        (activity_at(trial, e.time_s), ConfusionCounts(unmatched=1)) for e in outcome.false_alarms
    ]
    for fall, alarm in zip(labels.falls, outcome.matched, strict=True):
        parts.append((fall.text, ConfusionCounts(tp=1) if alarm else ConfusionCounts(fn=1)))
    by_name: dict[str, list[ConfusionCounts]] = {}
    for name, counts in parts:
        by_name.setdefault(name, []).append(counts)
    return {name: total(own) for name, own in by_name.items()}


def _grouped(parts: Iterable[tuple[str, str, Outcome, ConfusionCounts]]) -> list[Group]:
    members: dict[str, list[tuple[str, Outcome, ConfusionCounts]]] = {}
    for name, description, outcome, counts in parts:
        members.setdefault(name, []).append((description, outcome, counts))
    return [
        Group(name, own[0][0], tuple(o for _, o, _ in own), total(counts for *_, counts in own))
        for name, own in sorted(members.items())
    ]
