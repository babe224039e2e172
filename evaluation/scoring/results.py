"""This module defines what `evaluate` gives back, and its tables and files."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.scoring.compare import PairedTest, compare
from fallgraph.evaluation.scoring.events import ScoredEvent
from fallgraph.evaluation.scoring.groups import first_class
from fallgraph.evaluation.scoring.metrics import MEASURES
from fallgraph.evaluation.scoring.notebook import evaluation_html
from fallgraph.evaluation.scoring.saved import FORMAT, graph_record, now, recording_record
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.scoring.text import all_hours_text, events_text, paragraph, scores_text
from fallgraph.evaluation.scoring.tradeoff import CURVE_CAUTION, TradeOff
from fallgraph.recordings.arguments import advising
from fallgraph.recordings.datasets import Dataset
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.files import refuse_existing, write_file
from fallgraph.recordings.table_output import write_table

if TYPE_CHECKING:
    import polars as pl

TABLES = ("graph", "activity", "subject", "trial", "event")
EVENT_COLUMNS = ("graph", "data", "worn", *(each.name for each in fields(ScoredEvent)))
SUFFIXES = (".csv", ".parquet", ".json")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `evaluate`: one score for each data set and graph, in the order given."""

    results: tuple[Score, ...]
    find_tradeoffs: Callable[[], tuple[TradeOff, ...]] = field(default=tuple, repr=False)
    find_causes: Callable[[Score], list[ScoredEvent]] | None = field(default=None, repr=False)
    command: str | None = None  # where the command line made it
    date: str = field(default_factory=now)
    _explained: dict[Score, list[ScoredEvent]] = field(default_factory=dict, init=False, repr=False)

    def events(self, score: Score | None = None) -> list[ScoredEvent]:
        """List each hit, miss and false alarm of one score, or of the only one, with its cause.

        The causes are found by running the recordings again, when they are first wanted.
        """
        if score is None and len(self.results) > 1:
            raise FallgraphError(
                "This evaluation has several scores. Name one, as in "
                'evaluation.events(evaluation.results[0]), or take evaluation.table("event").'
            )
        score = score or self.results[0]
        if score not in self._explained:
            self._explained[score] = self.find_causes(score) if self.find_causes else score.events
        return self._explained[score]

    @cached_property
    def tradeoffs(self) -> tuple[TradeOff, ...]:
        """Trace each graph's curve of sensitivity against false alarms, when first wanted."""
        return self.find_tradeoffs()

    def _repr_html_(self) -> str:
        return evaluation_html([self.on(dataset) for dataset in self.datasets])

    def __str__(self) -> str:
        return self.text()

    def text(self, by: Sequence[str] = ()) -> str:
        """Return what the command prints. `by` adds the tables by activity, subject or event."""
        blocks = []
        for dataset in self.datasets:
            pairs = [pair for pair in self.comparisons if pair.first.dataset is dataset]
            blocks.append(scores_text(self.on(dataset), pairs, by))
            if "event" in by:
                blocks += [events_text(s, self.events(s)) for s in self.on(dataset) if s.outcomes]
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

    def as_json(self, by: str | Sequence[str] = ()) -> dict[str, Any]:
        """Return everything as plain data. `by` "event" adds the causes, and "trial" that table."""
        tables = [by] if isinstance(by, str) else by
        results = [
            score.as_json()
            | graph_record(score.graph)
            | {
                "recordings": [recording_record(outcome) for outcome in score.outcomes],
                "events": [
                    e.as_json() for e in (self.events(score) if "event" in tables else score.events)
                ],
            }
            for score in self.results
        ]
        return {
            "format": FORMAT,
            **({"command": self.command, "date": self.date} if self.command else {}),
            "results": results,
            "comparisons": [pair.as_json() for pair in self.comparisons],
            "tradeoffs": [curve.as_json() for curve in self.tradeoffs],
            "versions": versions(),
            **({"trials": self.trial_rows()} if "trial" in tables else {}),
        }

    @advising
    def table(self, by: str = "graph") -> "pl.DataFrame":
        """Return a table with a row for each graph, activity, subject, trial or event."""
        import polars as pl

        check_table(by)
        if by == "event":
            rows = [
                _encodable(
                    event.as_json()
                    | {"conditions": "; ".join(event.conditions)}
                    | _names(score)
                    | {"format": FORMAT}
                )
                for score in self.results
                for event in self.events(score)
            ]
            numbers = {
                name: pl.Float64 for name in EVENT_COLUMNS if name.endswith(("_s", "margin"))
            }
            kinds = dict.fromkeys(EVENT_COLUMNS, pl.String) | numbers
            return pl.DataFrame(rows, kinds | {"simulated": pl.Boolean, "format": pl.Int64})
        rows = [_encodable(row) for score in self.results for row in _rows(score, by)]
        frame = pl.DataFrame(rows, infer_schema_length=None)
        untyped = [name for name, kind in frame.schema.items() if kind == pl.Null]
        texts = ("worn", "hours_of", "class", "left_out")
        return frame.cast({name: pl.String if name in texts else pl.Float64 for name in untyped})

    @advising
    def save(
        self,
        path: str | os.PathLike[str],
        by: str | Sequence[str] = "graph",
        *,
        overwrite: bool = False,
    ) -> None:
        """Write one table as .csv or .parquet, or everything as .json, which `compare` reads."""
        tables = [by] if isinstance(by, str) else list(by) or ["graph"]
        for name in tables:
            check_table(name)
        if check_output(Path(path), overwrite, len(tables)) == ".json":
            text = json.dumps(self.as_json(tables) | {"date": self.date}, indent=2, allow_nan=False)
            write_file(path, text + "\n", overwrite=overwrite)
            return
        write_table(self.table(tables[0]), path, overwrite=overwrite)

    def trial_rows(self) -> list[dict[str, Any]]:
        return [_names(score) | row for score in self.results for row in _trial_rows(score)]


def check_table(by: str) -> None:
    if by not in TABLES:
        raise FallgraphError(f"There is no table by '{by}'. {nearest(by, TABLES)}")


def check_output(path: Path, overwrite: bool, tables: int = 1) -> str:
    """Refuse, before any long work, a path that cannot be written. Return its suffix."""
    if path.suffix.lower() not in SUFFIXES:
        raise FallgraphError(
            f"Cannot tell how to write {path}. End it in {', '.join(SUFFIXES)}, or for a web page "
            "use --report (write_report in Python)."
        )
    if tables > 1 and path.suffix.lower() != ".json":
        raise FallgraphError("A .csv or .parquet file holds one table. Give one --by.")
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
            "hours": counts.hours,
        }
    for entry in score.left_out:
        yield {"trial": entry.name, "left_out": entry.reason}
