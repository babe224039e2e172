"""This module defines what `stress` gives back."""

from dataclasses import dataclass
from typing import Any

from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.scoring.metrics import MEASURES
from fallgraph.evaluation.scoring.results import FORMAT, Evaluation
from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.evaluation.scoring.text import figure, label, notes_text, paragraph, stage_label
from fallgraph.evaluation.stress.conditions import Condition
from fallgraph.recordings.table_output import format_table


@dataclass(frozen=True, eq=False)
class StressRow:
    """One detector's score under one condition."""

    condition: Condition
    score: Score
    clean: Score  # on the same trials

    @property
    def kept(self) -> float | None:
        """Return the share of the falls caught as recorded that is still caught."""
        pairs = zip(self.clean.outcomes, self.score.outcomes, strict=True)
        lost = sum(
            len(set(now.missed_s) - set(was.missed_s))
            if now.trial.continuous
            else now.missed > was.missed
            for was, now in pairs
        )
        return 1 - lost / self.clean.tp if self.clean.tp else None

    @property
    def same(self) -> float:
        """Return the share of the recordings with the same kinds of event, in order, as before."""
        pairs = zip(self.clean.outcomes, self.score.outcomes, strict=True)
        kinds = ([[event.kind for event in o.result.events] for o in pair] for pair in pairs)
        return sum(was == now for was, now in kinds) / len(self.score.outcomes)

    @property
    def reported(self) -> float:
        """Return the share of the recordings in which the run reported a fault."""
        return sum(bool(o.result.faults) for o in self.score.outcomes) / len(self.score.outcomes)

    def as_json(self) -> dict[str, Any]:
        return {
            "condition": self.condition.name,
            "description": self.condition.description,
            **self.score.summary(),
            "kept": self.kept,
            "same": self.same,
            "reported": self.reported,
            "scored_events": list(self.score.scored_events),
            "intervals": {name: self.score.interval(name) for name in MEASURES},
        }


@dataclass(frozen=True, eq=False)
class StressTable:
    """One detector's scores on one data set. The first row is without any fault."""

    rows: tuple[StressRow, ...]
    spliced: bool

    @property
    def title(self) -> str:
        clean = self.rows[0].score
        name = label(clean, clean.graph.name, stage_label(clean))
        others = f", {clean.tn + clean.fp} other trials" * bool(clean.tn + clean.fp)
        hours = f", {clean.hours:.1f} hours" * bool(clean.counts.continuous_s)
        data = dataset_title(clean.dataset) + ", spliced" * self.spliced
        return f"{name} on {data}: {clean.tp + clean.fn} falls{others}{hours}"

    def cells(self) -> list[list[str]]:
        """Return the heads, and then the rows."""
        clean, scores = self.rows[0].score, [row.score for row in self.rows]
        columns = {
            "condition": [row.condition.name for row in self.rows],
            "fault": [row.condition.description for row in self.rows],
        }
        if clean.sensitivity is not None:
            columns["sensitivity %"] = [figure("sensitivity", s.sensitivity) for s in scores]
            columns["kept %"] = [figure("kept", row.kept) for row in self.rows]
        if clean.specificity is not None:
            columns["specificity %"] = [figure("specificity", s.specificity) for s in scores]
        if clean.counts.continuous_s:
            rate = "false_alarms_per_day"
            columns["false alarms"] = [str(score.false_alarms) for score in scores]
            columns["a day"] = [figure(rate, score.false_alarms_per_day) for score in scores]
        columns["same %"] = [figure("same", row.same) for row in self.rows]
        columns["reported %"] = [figure("reported", row.reported) for row in self.rows]
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]


@dataclass(frozen=True, eq=False)
class StressTest:
    """The result of `stress`."""

    evaluation: Evaluation  # of the recordings as they are, with nothing spliced on
    tables: tuple[StressTable, ...]
    seed: int
    spliced_s: float

    @property
    def notes(self) -> list[str]:
        notes = [
            "'kept' is the share of the falls caught as recorded that are still caught, 'same' "
            "the share of the recordings whose events are of the same kinds as without the fault, "
            "and 'reported' the share in which the run reported a fault. Where no "
            f"impact is labelled, the highest peak stands for it. The seed is {self.seed}."
        ]
        if any(each.spliced for each in self.tables):
            notes.append(
                f"Spliced: each trial goes on for {self.spliced_s:.0f} s of made-up samples, in "
                "which the wearer keeps still in their last pose. After a fall, that is lying."
            )
        elif any(s.stage.trials != s.stage.continuous for s in self.evaluation.results):
            notes.append(
                "These trials end before the confirmation, which is what a dropout can lose. "
                "Test that with --confirm."
            )
        return notes

    def __str__(self) -> str:
        blocks = [
            f"{paragraph(each.title)}\n{format_table(each.cells(), 2)}" for each in self.tables
        ]
        clean = [each.rows[0].score for each in self.tables]
        clean += [score for score in self.evaluation.results if not score.outcomes]
        for dataset in self.evaluation.datasets:
            if notes := notes_text([score for score in clean if score.dataset is dataset]):
                blocks.append(f"{paragraph(dataset_title(dataset))}:\n{notes}")
        return "\n\n".join([*blocks, "\n".join(paragraph(f"* {note}") for note in self.notes)])

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "seed": self.seed,
            "spliced_s": self.spliced_s,
            "results": [
                row.as_json() | {"spliced": t.spliced} for t in self.tables for row in t.rows
            ],
            "notes": self.notes,
            "versions": versions(),
        }
