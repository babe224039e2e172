"""What `evaluate` gives back, and its tables and files."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.scoring.compare import PairedTest, compare
from fallgraph.evaluation.scoring.groups import first_class
from fallgraph.evaluation.scoring.metrics import MEASURES
from fallgraph.evaluation.scoring.notebook import evaluation_html
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.scoring.text import all_hours_text, paragraph, scores_text
from fallgraph.evaluation.scoring.tradeoff import CURVE_CAUTION, TradeOff
from fallgraph.recordings.arguments import advising
from fallgraph.recordings.datasets import Dataset
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.files import refuse_existing, write_file
from fallgraph.recordings.table_output import write_table

if TYPE_CHECKING:
    import polars as pl

FORMAT = 1
TABLES = ("graph", "activity", "subject", "trial")
SUFFIXES = (".csv", ".parquet", ".json")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `evaluate`: one score for each data set and graph, in the order given."""

    results: tuple[Score, ...]
    find_tradeoffs: Callable[[], tuple[TradeOff, ...]] = field(default=tuple, repr=False)

    @cached_property
    def tradeoffs(self) -> tuple[TradeOff, ...]:
        """Trace each graph's curve of sensitivity against false alarms, when first wanted."""
        return self.find_tradeoffs()

    def _repr_html_(self) -> str:
        return evaluation_html([self.on(dataset) for dataset in self.datasets])

    def __str__(self) -> str:
        return self.text()

    def text(self, by: Sequence[str] = ()) -> str:
        """Return what the command prints. `by` adds the tables by activity or by subject."""
        blocks = []
        for dataset in self.datasets:
            pairs = [pair for pair in self.comparisons if pair.first.dataset is dataset]
            blocks.append(scores_text(self.on(dataset), pairs, by))
        blocks += filter(None, [all_hours_text(self.results), *map(str, self.tradeoffs)])
        if any(len(curve.points) > 1 for curve in self.tradeoffs):
            blocks.append(paragraph(f"* {CURVE_CAUTION}"))
        return "\n\n".join(blocks)

    @property
    def datasets(self) -> list[Dataset]:
        return list({id(score.dataset): score.dataset for score in self.results}.values())

    def on(self, dataset: Dataset) -> list[Score]:
        return [score for score in self.results if score.dataset is dataset]

    @cached_property
    def comparisons(self) -> list[PairedTest]:
        """Test every pair of graphs on each data set."""
        return [pair for dataset in self.datasets for pair in compare(self.on(dataset))]

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "results": [score.as_json() for score in self.results],
            "comparisons": [pair.as_json() for pair in self.comparisons],
            "tradeoffs": [curve.as_json() for curve in self.tradeoffs],
            "versions": versions(),
        }

    @advising
    def table(self, by: str = "graph") -> "pl.DataFrame":
        """Return a table with a row for each graph, activity, subject or trial."""
        import polars as pl

        check_table(by)
        rows = [_encodable(row) for score in self.results for row in _rows(score, by)]
        frame = pl.DataFrame(rows, infer_schema_length=None)
        untyped = [name for name, kind in frame.schema.items() if kind == pl.Null]
        texts = ("worn", "hours_of", "class", "left_out")
        return frame.cast({name: pl.String if name in texts else pl.Float64 for name in untyped})

    @advising
    def save(
        self, path: str | os.PathLike[str], by: str = "graph", *, overwrite: bool = False
    ) -> None:
        """Write a table as .csv or .parquet, or everything as .json."""
        check_table(by)
        suffix = check_output(Path(path), overwrite)
        if suffix == ".json":
            content = self.as_json() | ({"trials": self.trial_rows()} if by == "trial" else {})
            text = json.dumps(content, indent=2, allow_nan=False)
            write_file(path, text + "\n", overwrite=overwrite)
            return
        write_table(self.table(by), path, overwrite=overwrite)

    def trial_rows(self) -> list[dict[str, Any]]:
        return [_names(score) | row for score in self.results for row in _trial_rows(score)]


def check_table(by: str) -> None:
    if by not in TABLES:
        raise FallgraphError(f"There is no table by '{by}'. {nearest(by, TABLES)}")


def check_output(path: Path, overwrite: bool) -> str:
    """Refuse, before any long work, a path that cannot be written. Return its suffix."""
    if path.suffix.lower() not in SUFFIXES:
        raise FallgraphError(
            f"Cannot tell how to write {path}. End it in {', '.join(SUFFIXES)}, or for a web page "
            "use --report (write_report in Python)."
        )
    refuse_existing(path, overwrite)
    return path.suffix.lower()


def _encodable(row: dict[str, Any]) -> dict[str, Any]:
    """Replace the bytes of a file's name that are not text."""
    return {
        key: value.encode(errors="replace").decode() if isinstance(value, str) else value
        for key, value in row.items()
    }


def _names(score: Score) -> dict[str, Any]:
    return {
        "graph": score.graph.name,
        "data": score.dataset.name,
        "worn": score.dataset.worn,
        "simulated": score.dataset.simulated,
    }


def _rows(score: Score, by: str) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]]
    if by == "graph":
        rows = [_graph_row(score)]
    elif by == "activity":
        rows = [
            {"activity": group.name, "description": group.description, **group.as_json()}
            for group in score.by_activity
        ]
    elif by == "subject":
        rows = [{"subject": group.name, **group.as_json()} for group in score.by_subject]
    else:
        rows = list(_trial_rows(score))
    origin = {
        "scored_events": " ".join(score.scored_events),
        "fitted_on_scored_people": bool(score.fitted_subjects),
        "params": "; ".join(f"{name}={p.value}" for name, p in score.graph.params.items()),
        "tolerance_s": float(score.tolerance_s),
        "graph_fingerprint": score.graph.fingerprint,
        "data_fingerprint": score.data_fingerprint,
        "versions": "; ".join(f"{name} {version}" for name, version in versions().items()),
        "format": FORMAT,
    }
    return [_names(score) | row | {k: origin[k] for k in origin if k not in row} for row in rows]


def _graph_row(score: Score) -> dict[str, Any]:
    row = score.summary()
    for name in MEASURES:
        row[f"{name}_low"], row[f"{name}_high"] = score.interval(name) or (None, None)
    row |= {f"delay_{key}_s": (score.delay_s or {}).get(key) for key in ("median", "max")}
    row |= {f"lead_{key}_ms": (score.lead_ms or {}).get(key) for key in ("median", "min", "max")}
    as_run, always_on, sheets = map(
        (score.energy or {}).get, ("as_run", "always_on", "data_sheets")
    )
    for key in ("sampling_uw", "transfer_uw", "total_uw", "battery_days"):
        row[key] = as_run and getattr(as_run, key)
    return row | {
        "always_on_uw": always_on and always_on.total_uw,
        "data_sheets_uw": sheets and sheets.total_uw,
        "data_sheets_battery_days": sheets and sheets.battery_days,
    }


def _trial_rows(score: Score) -> Iterator[dict[str, Any]]:
    for outcome in score.outcomes:
        trial, counts = outcome.trial, outcome.counts
        first = outcome.alarms[0] if outcome.alarms else None
        yield {
            "trial": trial.name,
            "subject": trial.subject,
            "activity": trial.activity,
            "is_fall": trial.is_fall,
            "continuous": trial.continuous,
            **{name: getattr(counts, name) for name in ("tp", "fn", "tn", "fp")},
            "scored_events": " ".join(score.stage.of(trial)),
            "alarms": len(outcome.alarms),
            "false_alarms": len(outcome.false_alarms),
            "pending": len(outcome.pending),
            "time_s": first and first.time_s,
            "decided_s": first and first.decided_s,
            "lead_ms": 1000 * outcome.leads_s[0] if outcome.leads_s else None,
            "class": first_class(outcome),
            "duration_s": outcome.result.duration_s,
            "notices": " ".join(outcome.result.notices),
            "left_out": None,
        }
    for entry in score.left_out:
        yield {"trial": entry.name, "left_out": entry.reason}
