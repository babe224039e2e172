"""Scores, parameters, events and mistakes, as the plain data that the page shows."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fallgraph.evaluation.experiment import saved_value
from fallgraph.evaluation.explaining.explain import Explanation, verdict
from fallgraph.evaluation.explaining.timeline import signals_of
from fallgraph.evaluation.explaining.words import one_line
from fallgraph.evaluation.saving_values import has_own_file
from fallgraph.evaluation.scoring.events import ScoredEvent
from fallgraph.evaluation.scoring.metrics import ConfusionCounts, total
from fallgraph.evaluation.scoring.notices import counted
from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.evaluation.scoring.text import figure
from fallgraph.evaluation.watching import changed_events, graph_files
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.units import quantity, split_quantity
from fallgraph.runtime.graph import Graph, Parameter

Content = dict[str, Any]
SHOWN_MEASURES = ("sensitivity", "specificity", "false_alarms_per_day")
MAX_EVENTS = 5000  # of one outcome; the rest are only counted
CONTEXT_LINES = 1


def scores(now: Sequence[Score], baseline: Sequence[Score]) -> list[Content]:
    earlier = {(score.dataset.path, score.dataset.worn): score for score in baseline}
    return [
        {
            "title": dataset_title(score.dataset),
            "place": f"{score.dataset.path} {score.dataset.worn}",  # the same after a restart
            "simulated": score.dataset.simulated,
            "people": len(score.by_subject),
            "fitted": score.fitted_subjects,
            "events": score.scored_events,
            "hours": score.hours,
            "hours_of": score.hours_of,
            "notes": [*counted(score.dataset.notices), *score.notes],
            "left_out": [{"name": each.name, "reason": each.reason} for each in score.left_out],
            "now": _figures(score),
            "baseline": _figures(earlier.get((score.dataset.path, score.dataset.worn))),
        }
        for score in now
    ]


def _figures(score: Score | None) -> Content | None:
    if score is None:
        return None
    return {
        name: {
            "value": getattr(score, name),
            "text": figure(name, getattr(score, name)),
            "interval": [figure(name, end) for end in score.interval(name) or ()],
        }
        for name in SHOWN_MEASURES
    } | {name: int(getattr(score, name)) for name in ("tp", "fn", "tn", "fp", "false_alarms")}


def point(counts: ConfusionCounts) -> Content:
    """Return a place on the trade-off curve."""
    return {name: counts.measure(name) for name in SHOWN_MEASURES}


def pooled_point(own: Sequence[Score]) -> Content:
    counts = total(score.counts for score in own)
    return point(counts) | {"is_continuous": bool(counts.continuous_s)}


def curve(counts: Mapping[str, Mapping[str, ConfusionCounts]]) -> Content:
    return {
        name: [{"value": value} | point(each) for value, each in own.items()]
        for name, own in counts.items()
    }


def parameters(graph: Graph) -> Content:
    return {
        "graph": graph.name,
        "file": graph.path.name if graph.path and has_own_file(graph) else None,
        "list": [_parameter(graph, name, param) for name, param in graph.params.items()],
    }


def _parameter(graph: Graph, name: str, param: Parameter) -> Content:
    saved = saved_value(graph, name) or param.value
    content: Content = {"name": name, "value": param.value, "saved": saved, "about": param.about}
    content |= {"basis": param.basis, "is_set": name in graph.changes, "choices": param.choices}
    if saved in ("true", "false") and not param.choices:
        content["choices"] = ("true", "false")
    with suppress(FallgraphError):  # a word or a file has no slider
        middle, unit = split_quantity(saved)
        number, *ends = (float(quantity(text, unit)) for text in (param.value, *param.search))
        ends = ends or ([0.0, 2 * float(middle)] if middle else [-1.0, 1.0])
        content |= {"number": number, "unit": unit}
        content |= {"low": min(*ends, number), "high": max(*ends, number)}
    return content


def signals(graph: Graph) -> Content:
    known = signals_of(graph)
    return {
        "first": known.first_shown(),
        "list": [
            {
                "name": name,
                "title": known.probes.name(signal),
                "kind": signal.type.kind,
                "unit": signal.type.unit,
                "width": signal.type.width,
                "labels": signal.type.labels,
            }
            for name, signal in known.by_name.items()
        ],
    }


def events(by_dataset: Sequence[Sequence[ScoredEvent]]) -> Content:
    rows: list[Content] = []
    counts: dict[str, int] = {}
    for data, own in enumerate(by_dataset):
        for event in own:
            counts[event.outcome] = counts.get(event.outcome, 0) + 1
            if counts[event.outcome] <= MAX_EVENTS:
                rows.append(event.as_json() | {"data": data})
    return {"rows": rows, "counts": counts}


def changes(before: Sequence[Score], now: Sequence[Score]) -> Content:
    earlier = {(score.dataset.path, score.dataset.worn): score for score in before}
    rows: list[Content] = []
    counts: dict[str, int] = {}
    for data, score in enumerate(now):
        old = earlier.get((score.dataset.path, score.dataset.worn), score)
        for change, own in vars(changed_events(old, score)).items() if old is not score else ():
            counts[change] = counts.get(change, 0) + len(own)
            rows += [e.as_json() | {"data": data, "change": change} for e in own[:MAX_EVENTS]]
    return {"rows": rows, "counts": counts}


def recordings(own: Sequence[Score]) -> list[Content]:
    return [
        {
            "data": data,
            "recording": outcome.trial.name,
            "subject": outcome.trial.subject,
            "activity": outcome.trial.activity,
            "description": outcome.trial.description,
            "duration_s": outcome.result.duration_s,
        }
        for data, score in enumerate(own)
        for outcome in score.outcomes
    ]


def explanation(found: Explanation) -> Content:
    return {
        "summary": found.summary,
        "time_s": found.time_s,
        "findings": [
            {
                "verdict": verdict(finding),
                "text": finding.text,
                "met": finding.met,
                "reached": finding.reached,
                "signal": (signal := finding.signal or finding.flag) and signal.name,
            }
            for finding in found.findings
        ],
    }


def words(error: BaseException) -> str:
    return str(error) if isinstance(error, FallgraphError) else f"{type(error).__name__}: {error}"


def mistake(error: Exception, graph: Graph) -> Content:
    """Return an error's message, with the lines that it points to in one of the graph's files."""
    content: Content = {"message": words(error), "lines": []}
    if place := re.match(r"(.+?):(\d+)(?::(\d+))?: ", content["message"]):
        path, line = Path(place[1]), int(place[2])
        with suppress(OSError):
            if path.resolve() in {file.resolve() for file in graph_files(graph)}:
                lines = enumerate(path.read_text("utf-8-sig", "replace").split("\n"), 1)
                near = [(k, one_line(t, 300)) for k, t in lines if abs(k - line) <= CONTEXT_LINES]
                content |= {"lines": near, "line": line, "column": int(place[3] or 0)}
    return content
