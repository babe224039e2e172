"""This module describes what a result file records so that it can be compared later, and reading
such files back."""

import inspect
import json
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml

from fallgraph.evaluation.fingerprints import digest
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.events import ScoredEvent
from fallgraph.evaluation.scoring.labels import labels_of
from fallgraph.evaluation.scoring.metrics import ConfusionCounts, total
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.table_output import TABLE_SUFFIXES
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.document import plain
from fallgraph.runtime.language.schema import read_graph

FORMAT = 1
Entry = Mapping[str, Any]
_TRIAL_COUNTS = ("tp", "fn", "tn", "fp")


def now() -> str:
    """Return the date and time that a result records, with its offset from UTC."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def graph_record(graph: Detector) -> dict[str, Any]:
    """Return a graph's text, and its definition with what it extends and uses merged in."""
    if not isinstance(graph, Graph):
        with suppress(OSError, TypeError):
            source = inspect.getsource(graph.function)
            return {"graph_text": source, "graph_definition": {"function": source}}
        return {"graph_text": None, "graph_definition": None}
    definition = graph.to_dict(graph.path.parent if graph.path else None)
    text = yaml.safe_dump(definition, sort_keys=False, allow_unicode=True)
    with suppress(OSError, ValueError, FallgraphError):
        # The file may have been edited since the graph was loaded.
        if graph.path and plain(read_graph(graph.path)) == plain(graph.document):
            text = graph.path.read_text("utf-8")
    with suppress(FallgraphError):
        own = graph.path and graph.path.resolve()
        if paths := sorted(path for path in graph.flat.files if path.resolve() != own):
            definition["sub-graphs"] = {path.name: plain(read_graph(path)) for path in paths}
    return {"graph_text": text, "graph_definition": definition}


def recording_record(outcome: Outcome) -> dict[str, Any]:
    """Return one recording's counts, with hashes that tell whether it is the same data later."""
    trial, counts, labels = outcome.trial, outcome.counts, labels_of(outcome.trial)
    falls = [(float(fall.start_s), float(fall.end_s)) for fall in labels.falls]
    return {
        "recording": trial.name,
        "subject": trial.subject,
        "continuous": trial.continuous,
        **{name: getattr(counts, name) for name in (*_TRIAL_COUNTS, "false_alarms", "hours")},
        "samples_hash": f"{getattr(outcome.result, 'checksum', 0):08x}",
        "labels_hash": digest(trial.subject, trial.is_fall, falls, labels.ignored)[:8],
    }


@dataclass(frozen=True)
class SavedRecording:
    """One recording's line in a result file. Files of the first release have no hashes."""

    subject: str
    counts: ConfusionCounts
    samples_hash: str | None = None
    labels_hash: str | None = None


@dataclass(frozen=True, eq=False)
class SavedScore:
    """One graph on one data set, as a result file has it. What the file lacks is None."""

    source: str  # the file's name
    entry: Entry = field(repr=False)  # the score's JSON, with the file's `command` and `date`
    counts: ConfusionCounts
    subjects: dict[str, ConfusionCounts] | None = field(repr=False)
    recordings: dict[str, SavedRecording] | None = field(repr=False)
    events: dict[str, list[ScoredEvent]] | None = field(repr=False)  # by recording

    @property
    def graph(self) -> str:
        return str(self.entry["graph"])

    @property
    def data(self) -> tuple[str, str | None]:
        return self.entry["data"], self.entry.get("worn")

    @property
    def lacks(self) -> list[str]:
        """Name what a result file of today would hold, and this one does not."""
        held = {
            "the single events": self.events,
            "the single recordings": self.recordings,
            "the counts by subject": self.subjects,
            "the graph's text": self.entry.get("graph_text", None),
            "the date": self.entry.get("date"),
        }
        return [name for name, value in held.items() if value is None]


def read_scores(path: str | os.PathLike[str]) -> list[SavedScore]:
    """Read a file that `evaluate -o` wrote, in this release or an earlier one."""
    try:
        if Path(path).suffix.lower() in TABLE_SUFFIXES:
            return scores_in(_table_as_json(Path(path)), str(path))
        return scores_in(json.loads(Path(path).read_bytes()), str(path))
    except FallgraphError:
        raise
    except OSError as error:
        raise FallgraphError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        raise FallgraphError(
            f"{path} is damaged, or is no result of `fallgraph evaluate`. Write one with "
            "`fallgraph evaluate GRAPH --data PATH -o result.json`."
        ) from None


def scores_in(content: Entry, source: str) -> list[SavedScore]:
    """Return the scores in an evaluation's JSON."""
    if content["format"] != FORMAT:
        raise FallgraphError(
            f"{source} has format {content['format']!r:.20}, and this fallgraph reads format "
            f"{FORMAT}. Upgrade fallgraph."
        )
    if any("signal" in entry or "condition" in entry for entry in content["results"]):
        raise FallgraphError(
            f"{source} is from --signal or from `stress`, and only results of `evaluate` on falls "
            "can be compared."
        )
    shared = {key: content.get(key) for key in ("command", "date", "versions")}
    trials = content.get("trials")
    scores = [
        _score(source, shared | entry, trials and [t for t in trials if _key(t) == _key(entry)])
        for entry in content["results"]
    ]
    if not scores:
        raise ValueError("no score")
    return scores


def _key(entry: Entry) -> tuple[str, str, str | None]:
    return str(entry["graph"]), entry["data"].strip(), entry.get("worn")


def _counts(row: Entry, is_continuous: bool) -> ConfusionCounts:
    tp, fn, tn, fp, alarms = (_count(row[name]) for name in (*_TRIAL_COUNTS, "false_alarms"))
    if not 0 <= (seconds := 3600 * float(row["hours"])) < math.inf:
        raise ValueError(seconds)
    if is_continuous:
        return ConfusionCounts(tp, fn, tn, fp, alarms, seconds)
    return ConfusionCounts(tp, fn, tn, fp, 0, 0.0, alarms, seconds)


def _count(value: Any) -> int:
    if int(value) != float(value) or int(value) < 0:
        raise ValueError(value)
    return int(value)


def _trial_as_recording(row: Entry) -> dict[str, Any]:
    """Convert a row of the table by trial, which is all that the first release kept."""
    is_timed = row["continuous"] or not row["is_fall"]
    return {"hours": float(row["duration_s"]) / 3600 * is_timed, **row, "recording": row["trial"]}


def _score(source: str, entry: Entry, trials: Iterable[Entry] | None) -> SavedScore:
    rows = entry.get("recordings")
    if rows is None and trials:
        rows = [_trial_as_recording(row) for row in trials if not row.get("left_out")]
    is_continuous = entry.get("hours_of") == "continuous recordings"
    recordings = events = subjects = None
    if rows is not None:
        recordings = {
            str(row["recording"]): SavedRecording(
                str(row["subject"]),
                _counts(row, row["continuous"]),
                row.get("samples_hash"),
                row.get("labels_hash"),
            )
            for row in rows
        }
        subjects = subject_counts(recordings.values())
    elif "by_subject" in entry:
        subjects = {str(r["subject"]): _counts(r, is_continuous) for r in entry["by_subject"]}
    if "events" in entry and recordings is not None:
        events = {name: list[ScoredEvent]() for name in recordings}
        for each in entry["events"]:
            events[each["recording"]].append(ScoredEvent.from_json(each))
    counts = total(subjects.values()) if subjects else _counts(entry, is_continuous)
    return SavedScore(source, entry, counts, subjects, recordings, events)


def subject_counts(recordings: Iterable[SavedRecording]) -> dict[str, ConfusionCounts]:
    """Add up the recordings of each subject."""
    by_subject: dict[str, list[ConfusionCounts]] = {}
    for recording in recordings:
        by_subject.setdefault(recording.subject, []).append(recording.counts)
    return {subject: total(own) for subject, own in sorted(by_subject.items())}


def _table_as_json(path: Path) -> dict[str, Any]:
    """Give a table by graph, subject, activity or trial the shape of the JSON."""
    import polars as pl

    try:
        with open(path, "rb") as file:
            is_csv = path.suffix.lower() == ".csv"
            frame = pl.read_csv(file, infer_schema=False) if is_csv else pl.read_parquet(file)
    except pl.exceptions.PolarsError as error:
        raise ValueError(error) from error
    if "outcome" in frame.columns:
        raise FallgraphError(
            f"{path} lists events without the counts of the other trials. Compare the JSON "
            "result instead, which `evaluate -o result.json` writes."
        )
    rows = [_typed(row) if is_csv else row for row in frame.to_dicts()]
    groups: dict[object, list[Entry]] = {}
    for row in rows:
        groups.setdefault(_key(row), []).append(row)
    results = []
    for own in groups.values():
        settings = (pair.partition("=") for pair in (own[0]["params"] or "").split("; "))
        entry = {**own[0], "params": {name: value for name, _, value in settings if name}}
        entry["scored_events"] = " ".join(row["scored_events"] or "" for row in own).split()
        if "trial" not in frame.columns:
            sums = (*_TRIAL_COUNTS, "false_alarms", "hours")
            entry |= {name: sum(float(row[name]) for row in own) for name in sums}
            if "hours_of" not in entry and not entry["tn"] + entry["fp"]:
                entry["hours_of"] = "continuous recordings"
            entry |= {"by_subject": own} if "subject" in frame.columns else {}
        results.append(entry | {"versions": None})
    trials = rows if "trial" in frame.columns else None
    return {"format": int(rows[0]["format"]), "results": results, "trials": trials}


def _typed(row: Entry) -> dict[str, Any]:
    """Restore a CSV row's flags, and the names that were guarded against formulas."""
    typed = {
        key: value[1:] if value and value[0] == "'" and value[1:].lstrip()[:1] in "=+-@" else value
        for key, value in row.items()
    }
    flags = [key for key in ("is_fall", "continuous", "simulated") if row.get(key)]
    return typed | {key: {"true": True, "false": False}[row[key].lower()] for key in flags}
