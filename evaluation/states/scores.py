"""The measures of a flag or a label, and one graph's score on one data set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fallgraph.evaluation.scoring.fitted import fitted_subjects, leak_notes
from fallgraph.evaluation.scoring.intervals import Interval, clustered_interval
from fallgraph.evaluation.scoring.metrics import CountArray, ratio
from fallgraph.evaluation.scoring.notes import SIMULATED
from fallgraph.evaluation.scoring.notices import counted
from fallgraph.evaluation.scoring.scores import LeftOut, dataset_title
from fallgraph.evaluation.states.counting import StateCounts, StateSignal, added
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.runtime.graph import Graph

OVERALL = ("macro_f1", "accuracy", "balanced_accuracy")
BY_CLASS = ("sensitivity", "specificity", "precision", "f1")


def state_measure(name: str, confusion: ArrayLike, of: int = 1) -> CountArray:
    """Compute a measure from confusion matrices, with NaN where it is undefined.

    Those BY_CLASS are of the class `of` against the rest. As in scikit-learn, macro F1 is the mean
    over the classes that were annotated or given, and balanced accuracy over the annotated ones.
    """
    matrix = np.asarray(confusion, np.float64)
    right, annotated, given = np.diagonal(matrix, 0, -2, -1), matrix.sum(-1), matrix.sum(-2)
    everything = annotated.sum(-1, keepdims=True)
    by_class = {
        "sensitivity": ratio(right, annotated),
        "specificity": ratio(everything - annotated - given + right, everything - annotated),
        "precision": ratio(right, given),
        "f1": ratio(2 * right, annotated + given),
    }
    if name in by_class:
        return by_class[name][..., of]
    if name == "accuracy":
        return ratio(right.sum(-1), everything[..., 0])
    values = by_class[{"macro_f1": "f1", "balanced_accuracy": "sensitivity"}[name]]
    return ratio(np.nansum(values, -1), np.isfinite(values).sum(-1))


def _measure(name: str) -> Any:
    return property(lambda score: score.measure(name))


@dataclass(frozen=True, eq=False, repr=False)
class StateScore:
    """One signal of one graph against the annotations of one data set, sample by sample.

    Measures run from 0 to 1. `sensitivity`, `specificity`, `precision` and `f1` are those of a
    flag, and are None for a label: ask `measure` for them by class.
    """

    graph: Graph
    dataset: Dataset
    signal: StateSignal
    by_trial: tuple[tuple[Trial, StateCounts], ...]
    left_out: tuple[LeftOut, ...] = ()

    macro_f1, accuracy = _measure("macro_f1"), _measure("accuracy")
    balanced_accuracy = _measure("balanced_accuracy")
    sensitivity, specificity = _measure("sensitivity"), _measure("specificity")
    precision, f1 = _measure("precision"), _measure("f1")

    def __repr__(self) -> str:
        return (
            f"<Score of {self.signal.name} in {self.graph.name} on {dataset_title(self.dataset)}>"
        )

    @cached_property
    def by_subject(self) -> dict[str, StateCounts]:
        people: dict[str, list[StateCounts]] = {}
        for trial, counts in self.by_trial:
            people.setdefault(trial.subject, []).append(counts)
        return {subject: added(own) for subject, own in sorted(people.items())}

    @cached_property
    def counts(self) -> StateCounts:
        return added(self.by_subject.values())

    @property
    def confusion(self) -> dict[str, dict[str, int]]:
        """Count, for each annotated class, the samples that were given each class."""
        classes, rows = self.signal.classes, self.counts.confusion.tolist()
        return {
            name: dict(zip(classes, row, strict=True))
            for name, row in zip(classes, rows, strict=True)
        }

    @property
    def hours(self) -> float:
        return float(self.counts.confusion.sum() / self.signal.planned.type.rate / 3600)

    def _class(self, name: str, of: str | None) -> int | None:
        """Return the position of the class that a measure is about, or None if it needs one."""
        if name not in (known := (*OVERALL, *BY_CLASS)):
            raise FallgraphError(f"There is no measure '{name}'. {nearest(name, known)}")
        if of is None:
            return 1 if self.signal.is_flag or name in OVERALL else None
        if of not in self.signal.classes:
            raise FallgraphError(f"There is no class '{of}'. {nearest(of, self.signal.classes)}")
        return self.signal.classes.index(of)

    def measure(self, name: str, of: str | None = None) -> float | None:
        """Return a measure, overall or `of` one class, or None where it is undefined."""
        if (position := self._class(name, of)) is None:
            return None
        value = float(state_measure(name, self.counts.confusion, position))
        return None if np.isnan(value) else value

    def interval(self, name: str, of: str | None = None) -> Interval | None:
        """Return a measure's 95 % interval over people, or None with fewer than two people."""
        position, value = self._class(name, of), self.measure(name, of)
        if position is None or value is None:
            return None
        own = np.array([counts.confusion for counts in self.by_subject.values()])
        own = own[np.isfinite(state_measure(name, own, position))]
        without_each = state_measure(name, self.counts.confusion - own, position)
        # Neighbouring samples are no new evidence, so the sample size is at most the episodes'.
        episodes = self.counts.episodes
        size = episodes[position] if name in ("sensitivity", "precision", "f1") else episodes.sum()
        return clustered_interval(value, float(size), without_each) if size else None

    @property
    def fitted_subjects(self) -> list[str]:
        return sorted(self.by_subject.keys() & fitted_subjects(self.graph, self.dataset))

    @property
    def notes(self) -> list[str]:
        """Return what a reader must know to trust the figures."""
        notes = counted(self.dataset.notices)
        notes += leak_notes(self.graph, self.dataset, self.fitted_subjects, len(self.by_subject))
        notes += [SIMULATED] * self.dataset.simulated
        if self.signal.is_flag:
            absent, own = self.signal.classes
            notes.append(f"Time that is neither annotated '{own}' nor ignored is '{absent}'.")
        elif unscored_h := self.counts.unscored_s / 3600:
            notes.append(
                f"{unscored_h:.2f} h are not scored, since no annotation there names one of the "
                "classes, or they are ignored or missing."
            )
        notes += [
            f"'{row['class']}' is given but never annotated, so its F1 of 0 lowers the macro F1."
            for row in self.class_rows()
            if row["false_episodes"] and not row["samples"]
        ]
        return notes + counted(
            f"{entry.name} is left out: {entry.reason}" for entry in self.left_out
        )

    def summary(self) -> dict[str, Any]:
        """Return the figures that fit one row of a table."""
        return {
            "graph": self.graph.name,
            "data": self.dataset.name,
            "worn": self.dataset.worn,
            "simulated": self.dataset.simulated,
            "signal": self.signal.name,
            "subjects": len(self.by_subject),
            "trials": len(self.by_trial),
            "hours": self.hours,
            **self.figures(self.counts),
            "trials_left_out": len(self.left_out),
            "fitted_on_scored_people": bool(self.fitted_subjects),
        }

    def figures(self, counts: StateCounts) -> dict[str, Any]:
        """Return the measures of some of the recordings, such as one subject's."""
        names = (*OVERALL, *BY_CLASS * self.signal.is_flag)
        values = {name: float(state_measure(name, counts.confusion)) for name in names}
        own = slice(self.signal.is_flag, None)  # a flag's absence is no episode
        return {
            "samples": int(counts.confusion.sum()),
            **{name: None if np.isnan(value) else value for name, value in values.items()},
            "episodes": int(counts.episodes[own].sum()),
            "episodes_found": int(counts.found[own].sum()),
            "false_episodes": int(counts.false_episodes[own].sum()),
        }

    def class_rows(self) -> list[dict[str, Any]]:
        counts = self.counts
        return [
            {
                "class": name,
                "samples": int(counts.confusion[k].sum()),
                **{measure: self.measure(measure, name) for measure in BY_CLASS},
                "episodes": int(counts.episodes[k]),
                "episodes_found": int(counts.found[k]),
                "false_episodes": int(counts.false_episodes[k]),
            }
            for k, name in enumerate(self.signal.classes)
        ]

    def as_json(self) -> dict[str, Any]:
        return {
            **self.summary(),
            "rate_hz": float(self.signal.planned.type.rate),
            "intervals": {n: self.interval(n) for n in (*OVERALL, *BY_CLASS * self.signal.is_flag)},
            "confusion": self.confusion,
            "by_class": [
                row | {"intervals": {name: self.interval(name, row["class"]) for name in BY_CLASS}}
                for row in self.class_rows()
            ],
            "by_subject": [{"subject": s, **self.figures(c)} for s, c in self.by_subject.items()],
            "left_out": [{"name": entry.name, "reason": entry.reason} for entry in self.left_out],
            "notes": self.notes,
            "params": {name: param.value for name, param in self.graph.params.items()},
        }
