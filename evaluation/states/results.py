"""This module defines what `evaluate` gives back for a signal, and its text, tables and files."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.scoring.results import check_output
from fallgraph.evaluation.scoring.saved import FORMAT, graph_record, now
from fallgraph.evaluation.scoring.scores import dataset_title
from fallgraph.evaluation.scoring.text import bracketed, figure, paragraph
from fallgraph.evaluation.states.scores import BY_CLASS, OVERALL, StateScore
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.files import write_file
from fallgraph.recordings.table_output import format_table, write_table

if TYPE_CHECKING:
    import polars as pl

TABLES = ("graph", "class", "subject", "trial")
HEADS = {
    "macro_f1": "macro F1 %",
    "accuracy": "accuracy %",
    "balanced_accuracy": "balanced acc. %",
    "sensitivity": "sensitivity %",
    "specificity": "specificity %",
    "precision": "precision %",
    "f1": "F1 %",
}


@dataclass(frozen=True, eq=False)
class StateEvaluation:
    """The result of `evaluate` with a `signal`: one score for each data set and graph."""

    results: tuple[StateScore, ...]
    command: str | None = None  # where the command line made it
    date: str = field(default_factory=now)

    def __str__(self) -> str:
        return self.text()

    def text(self, by: Sequence[str] = ()) -> str:
        """Return what the command prints. `by` adds the table by subject."""
        blocks = []
        for score in self.results:
            people = len(score.by_subject)
            who = f"{people} people. In brackets, 95 % intervals over people."
            blocks.append(
                paragraph(
                    f"'{score.signal.name}' of {score.graph.name} on {dataset_title(score.dataset)}"
                    f", by sample: {score.hours:.2f} h of "
                    + (who if people > 1 else "one person, which is too few for intervals.")
                )
            )
            blocks += [overall_table({score.graph.name: score}), *detail_blocks(score, by)]
        return "\n\n".join(filter(None, blocks))

    def as_json(self, by: str | Sequence[str] = ()) -> dict[str, Any]:
        """Return everything as plain data. `by` "trial" adds that table."""
        return {
            "format": FORMAT,
            **({"command": self.command, "date": self.date} if self.command else {}),
            "results": [score.as_json() | graph_record(score.graph) for score in self.results],
            "versions": versions(),
            **({"trials": self._rows("trial")} if "trial" in by else {}),
        }

    def _rows(self, by: str) -> list[dict[str, Any]]:
        check_state_table(by)
        rows = []
        for score in self.results:
            summary = score.summary()
            own = {
                "graph": [summary],
                "class": score.class_rows(),
                "subject": [
                    {"subject": s, **score.figures(c)} for s, c in score.by_subject.items()
                ],
                "trial": [
                    {"trial": t.name, "subject": t.subject, **score.figures(c)}
                    for t, c in score.by_trial
                ],
            }[by]
            names = {key: summary[key] for key in ("graph", "data", "worn", "simulated", "signal")}
            rows += [names | row | {"format": FORMAT} for row in own]
        return rows

    def table(self, by: str = "graph") -> "pl.DataFrame":
        """Return a table with a row for each graph, class, subject or trial."""
        import polars as pl

        return pl.DataFrame(self._rows(by), infer_schema_length=None).cast({"worn": pl.String})

    def save(
        self,
        path: str | os.PathLike[str],
        by: str | Sequence[str] = "graph",
        *,
        overwrite: bool = False,
    ) -> None:
        """Write one table as .csv or .parquet, or everything as .json."""
        tables = [by] if isinstance(by, str) else list(by) or ["graph"]
        if check_output(Path(path), overwrite, len(tables)) == ".json":
            text = json.dumps(self.as_json(tables) | {"date": self.date}, indent=2, allow_nan=False)
            write_file(path, text + "\n", overwrite=overwrite)
        else:
            write_table(self.table(tables[0]), path, overwrite=overwrite)


def check_state_table(by: str) -> None:
    if by not in TABLES:
        raise FallgraphError(f"With --signal there is no table by '{by}'. {nearest(by, TABLES)}")


def _cell(score: StateScore, name: str, of: str | None = None) -> str:
    return bracketed(name, score.measure(name, of), score.interval(name, of))


def overall_table(scores: Mapping[str, StateScore]) -> str:
    """Format the overall measures of some named scores of one signal."""
    rows = [
        (
            name + " [fitted on these people]" * bool(s.fitted_subjects),
            *(_cell(s, m) for m in OVERALL),
        )
        for name, s in scores.items()
    ]
    return format_table([("graph", *map(HEADS.get, OVERALL)), *rows])


def detail_blocks(score: StateScore, by: Sequence[str] = ()) -> Iterator[str]:
    """Yield a score's table by class, its confusion matrix, and its notes."""
    measures = [name for name in BY_CLASS if score.signal.is_flag or name != "specificity"]
    yield format_table(
        [("class", *map(HEADS.get, measures), "episodes found", "false")]
        + [
            (
                row["class"],
                *(_cell(score, name, row["class"]) for name in measures),
                f"{row['episodes_found']}/{row['episodes']}",
                row["false_episodes"],
            )
            for row in score.class_rows()[score.signal.is_flag :]
        ]
    )
    rows = [(name, *given.values()) for name, given in score.confusion.items()]
    yield f"Samples at {float(score.signal.planned.type.rate):g} Hz:\n" + format_table(
        [("annotated / given", *score.signal.classes), *rows]
    )
    if "subject" in by:
        people = {subject: score.figures(counts) for subject, counts in score.by_subject.items()}
        yield format_table(
            [("subject", *map(HEADS.get, OVERALL), "episodes found")]
            + [
                (s, *(figure(m, f[m]) for m in OVERALL), f"{f['episodes_found']}/{f['episodes']}")
                for s, f in people.items()
            ]
        )
    yield "\n".join(paragraph(f"* {note}") for note in score.notes)
