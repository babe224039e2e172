"""This module defines what `tune` gives back, and its text for a terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.scoring.compare import PairedTest, compare
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.fitted import write_fitted
from fallgraph.evaluation.scoring.folds import Person
from fallgraph.evaluation.scoring.results import FORMAT
from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.evaluation.scoring.text import (
    comparison_text,
    notes_text,
    paragraph,
    pooled_text,
    score_tables,
)
from fallgraph.recordings.table_output import format_table
from fallgraph.runtime.graph import Graph, PathLike


@dataclass(frozen=True)
class Fold:
    """The people that a fold held out, and the values that were found without them."""

    held_out: tuple[Person, ...]
    values: dict[str, str]  # found without those people


@dataclass(frozen=True, eq=False)
class Tuning:
    """The result of `tune`.

    `before` and `held_out` have a score for each data set. Quote `held_out`, or `tests`.
    """

    graph: Graph  # with the values found on everyone
    values: dict[str, str]
    aim: str
    method: str
    seed: int
    folds: tuple[Fold, ...]
    before: tuple[Score, ...]
    held_out: tuple[Score, ...]  # each person under the values of the fold that left them out
    tests: tuple[Score, ...]  # `graph` on other data sets
    notes: tuple[str, ...]
    fitted: tuple[dict[str, Any], ...]  # as the file records it
    hold_out: str = "subjects"  # or "datasets"

    def __str__(self) -> str:
        return _text(self)

    @property
    def comparisons(self) -> list[PairedTest]:
        """Test the held-out scores against those before tuning, on each data set."""
        return [c for pair in zip(self.held_out, self.before, strict=True) for c in compare(pair)]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a graph that extends the original with the values."""
        original = self.before[0].graph
        assert isinstance(original, Graph)
        write_fitted(path, original, self.values, self.fitted, overwrite=overwrite)

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "graph": self.before[0].graph.name,
            **{key: getattr(self, key) for key in ("values", "aim", "method", "seed", "notes")},
            "hold_out": self.hold_out,
            "folds": folds_json(self.folds),
            **{
                key: [score.as_json() for score in getattr(self, key)]
                for key in ("before", "held_out", "tests")
            },
            "comparisons": [pair.as_json() for pair in self.comparisons],
            "versions": versions(),
        }


def folds_json(folds: Sequence[Fold]) -> list[dict[str, Any]]:
    return [
        {"held_out": [{"data": d, "subject": s} for d, s in fold.held_out], "values": fold.values}
        for fold in folds
    ]


def values_text(
    original: Detector, values: Mapping[str, str], folds: Sequence[Fold], hold_out: str
) -> str:
    """Tabulate each parameter before tuning, after it, and as each fold found it."""
    heads = [
        f"without {'+'.join(dict(fold.held_out))}" if hold_out == "datasets" else f"fold {number}"
        for number, fold in enumerate(folds, 1)
    ]
    rows = [
        (name, original.params[name].value, value, *(fold.values[name] for fold in folds))
        for name, value in values.items()
    ]
    return format_table([("parameter", "before", "tuned", *heads), *rows])


def _text(tuning: Tuning) -> str:
    original, by_set = tuning.before[0].graph, tuning.hold_out == "datasets"
    aim = tuning.aim if tuning.aim.startswith("the rule") else f"{tuning.method}, for {tuning.aim}"
    blocks = [
        paragraph(f"{original.name}, tuned by {aim}, with seed {tuning.seed}:"),
        values_text(original, tuning.values, tuning.folds, tuning.hold_out),
        "\n".join(paragraph(f"* {note}") for note in tuning.notes),
    ]
    for before, held_out in zip(tuning.before, tuning.held_out, strict=True):
        how = (
            "scored with the values found without this data set"
            if by_set
            else f"each of {len(before.by_subject)} people is scored with the values of the fold "
            "that held them out"
        )
        title = dataset_title(before.dataset)
        blocks.append(paragraph(f"{title}: {how}. In brackets, 95 % intervals over people."))
        blocks += score_tables([before, held_out], ["before", "tuned, held out"])
        if pairs := [c for c in tuning.comparisons if c.first.dataset is before.dataset]:
            blocks.append(comparison_text(pairs))
        blocks.append(notes_text([before, held_out]))
    if len(tuning.before) > 1:
        blocks.append(pooled_text({"before": tuning.before, "tuned, held out": tuning.held_out}))
    for score in tuning.tests:
        blocks.append(paragraph(f"{dataset_title(score.dataset)}: tested with the tuned values."))
        blocks += score_tables([score] if score.outcomes else [], ["tuned"][: len(score.outcomes)])
        blocks.append(notes_text([score]))
    return "\n\n".join(block for block in blocks if block)
