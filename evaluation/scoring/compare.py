"""Paired tests of whether one graph beats another, on the trials that both could run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from fallgraph.evaluation.scoring.intervals import Difference, Interval, holm, paired
from fallgraph.evaluation.scoring.metrics import RATES, ConfusionCounts
from fallgraph.evaluation.scoring.scores import Score

RISK = 0.05


@dataclass(frozen=True)
class PairedTest:
    """A paired test of two scores. `first` did better on `measure`, however slightly."""

    first: Score
    second: Score
    measure: str
    difference: float  # first minus second
    interval: Interval | None  # adjusted like `p_adjusted`, and clear of zero just if significant
    p_value: float
    p_adjusted: float  # for all the comparisons on this data set, by Holm's method

    @property
    def significant(self) -> bool:
        return self.p_adjusted < RISK

    def as_json(self) -> dict[str, Any]:
        names = ("measure", "difference", "interval", "p_value", "p_adjusted", "significant")
        return {
            "first": self.first.graph.name,
            "second": self.second.graph.name,
            "data": self.first.dataset.name,
            "worn": self.first.dataset.worn,
            **{name: getattr(self, name) for name in names},
        }


def headline_measure(counts: ConfusionCounts) -> str | None:
    """Name the measure that best weighs misses against false alarms on these data."""
    names = ("balanced_accuracy", "f1", "false_alarms_per_day", "sensitivity")
    return next((name for name in names if counts.measure(name) is not None), None)


def _on_trials(score: Score, names: set[str]) -> Score:
    if len(names) == len(score.outcomes):
        return score
    return replace(score, outcomes=tuple(o for o in score.outcomes if o.trial.name in names))


def _compare_two(first: Score, second: Score) -> tuple[Score, Score, Difference] | None:
    shared = {o.trial.name for o in first.outcomes} & {o.trial.name for o in second.outcomes}
    one, other = _on_trials(first, shared), _on_trials(second, shared)
    if (name := headline_measure(one.counts)) is None:
        return None
    values = getattr(one, name), getattr(other, name)
    if values[0] > values[1] if name in RATES else values[0] < values[1]:
        first, second, one, other = second, first, other, one
    return first, second, paired(name, one.subject_counts, other.subject_counts)


def compare(scores: Sequence[Score]) -> list[PairedTest]:
    """Test every pair of scores on one data set, adjusting for the number of pairs."""
    found = [pair for two in combinations(scores, 2) if (pair := _compare_two(*two))]
    p_values = [difference.p_value for *_, difference in found]
    comparisons = []
    for (first, second, difference), p_adjusted in zip(found, holm(p_values), strict=True):
        # The risk at which Holm's method tests this pair, so that interval and verdict agree.
        risk = RISK / sum(p >= difference.p_value for p in p_values)
        interval = difference.interval(risk, shown=p_adjusted < RISK)
        figures = (difference.name, difference.value, interval, difference.p_value, p_adjusted)
        comparisons.append(PairedTest(first, second, *figures))
    return comparisons
