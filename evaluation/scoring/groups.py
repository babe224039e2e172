"""Outcomes grouped by subject or by activity."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from fallgraph.evaluation.scoring.metrics import MEASURES, ConfusionCounts, total
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.recordings.datasets import Trial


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


def grouped(outcomes: Iterable[Outcome], key: Callable[[Trial], tuple[str, str]]) -> list[Group]:
    members: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        members.setdefault(key(outcome.trial)[0], []).append(outcome)
    return [
        Group(name, key(group[0].trial)[1], tuple(group), total(o.counts for o in group))
        for name, group in sorted(members.items())
    ]
