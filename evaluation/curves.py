"""Moving each threshold of a graph in turn, to trace its trade-off."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fallgraph.evaluation.execution.runs import Progress
from fallgraph.evaluation.execution.setting_scores import SettingScores, people_of
from fallgraph.evaluation.execution.sweeps import Settings
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.metrics import ConfusionCounts, CountArray, total
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.scoring.tradeoff import OperatingPoint, TradeOff, frontier
from fallgraph.nodes.models import Model
from fallgraph.nodes.rules import Peak, Threshold
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.units import quantity, split_quantity
from fallgraph.runtime.graph import Graph, Parameter

MAX_THRESHOLDS, MAX_SETTINGS, MAX_VALUES = 4, 48, 21
HELD_HOURS = 4  # of recordings in memory at once
STEP_HOURS = 0.5  # of recordings between two chances to stop


def threshold_values(graph: Graph, count: int = MAX_SETTINGS) -> dict[str, list[str]]:
    """Choose about `count` values to try: of the level on a model's score, or else of thresholds.

    Thresholds with no `search` range count only if none has one.
    """
    params, on_score, levels = graph.params, set[str](), set[str]()
    for node in graph.live_nodes:
        name = getattr(node.flat.settings.get("level"), "param", None)
        if name in params and isinstance(node.node, Threshold | Peak):
            source = node.ports["x"][0].signal.node
            (on_score if source and isinstance(source.node, Model) else levels).add(name)
    chosen = on_score or {name for name in levels if params[name].search} or levels
    names = [name for name in params if name in chosen][:MAX_THRESHOLDS]
    each = min(count // max(len(names), 1), MAX_VALUES)
    return {
        name: [v for v in _values(params[name], each) if _fits(graph, name, v)] for name in names
    }


def _values(param: Parameter, count: int) -> list[str]:
    number, unit = split_quantity(param.value)
    half_width = abs(float(number)) / 2 or 1.0
    ends = [float(quantity(end, unit)) for end in param.search]
    low, high = (
        ends if len(set(ends)) == 2 else (float(number) - half_width, float(number) + half_width)
    )
    digits = 1 - math.floor(math.log10(abs(high - low) / count))
    values = sorted({round(value, digits) for value in np.linspace(low, high, count).tolist()})
    return [f"{value + 0:.12g} {unit}".strip() for value in values]


def _fits(graph: Graph, name: str, value: str) -> bool:
    """Return whether the value is allowed, and needs no new compiling."""
    try:
        return graph.with_params({name: value}).plan is graph.plan
    except FallgraphError:
        return False


def tradeoffs(
    scores: Sequence[Score], jobs: int | None, cache: bool, move: bool = True
) -> tuple[TradeOff, ...]:
    """Trace the curve of each detector that was scored on both falls and continuous hours."""
    by_name: dict[str, list[Score]] = {}
    for score in scores:
        by_name.setdefault(score.graph.name, []).append(score)
    pooled = {name: total(score.counts for score in own) for name, own in by_name.items()}
    return tuple(
        _tradeoff(by_name[name], jobs, cache, move)
        for name, counts in pooled.items()
        if counts.tp + counts.fn and counts.continuous_s
    )


def _tradeoff(scores: Sequence[Score], jobs: int | None, cache: bool, move: bool) -> TradeOff:
    graph = scores[0].graph
    values = threshold_values(graph) if move and isinstance(graph, Graph) else {}
    settings = [{name: value} for name in values for value in values[name]]
    used = [
        _with(s, [o for o in s.outcomes if o.trial.is_fall or o.trial.continuous]) for s in scores
    ]
    hours = [_with(s, [o for o in s.outcomes if o.trial.continuous]) for s in scores]
    fall_events = _kinds(
        s.stage.of(o.trial) for s in used for o in s.outcomes if o.counts.tp + o.counts.fn
    )
    hour_events = _kinds(score.stage.continuous for score in hours if score.outcomes)
    counts = _counts(used, settings, jobs, cache)
    first_stage: list[float | None] = [None] * len(counts)
    if earlier := tuple(kind for kind in fall_events if kind not in hour_events):
        rescored = [score.under(replace(score.stage, continuous=earlier)) for score in hours]
        first_stage = [
            c.measure("false_alarms_per_day") for c in _counts(rescored, settings, jobs, cache)
        ]
    points = [
        OperatingPoint(
            setting,
            c.tp / (c.tp + c.fn),
            int(c.false_alarms),
            c.measure("false_alarms_per_day") or 0.0,
            rate,
        )
        for setting, c, rate in zip([{}, *settings], counts, first_stage, strict=True)
    ]
    falls, fitted = counts[0].tp + counts[0].fn, any(score.fitted_subjects for score in scores)
    return TradeOff(
        graph.name,
        falls,
        counts[0].hours,
        fall_events,
        hour_events,
        fitted,
        points[0],
        frontier(points),
        None if settings else _why_no_curve(graph, move),
    )


def threshold_counts(
    scores: Sequence[Score], cache: bool, progress: Progress
) -> dict[str, dict[str, ConfusionCounts]]:
    """Move each threshold of one graph in turn, and return the pooled counts at each value.

    It works on one core in short steps, after each of which `progress` may raise to stop it.
    """
    graph = scores[0].graph
    values = threshold_values(graph) if isinstance(graph, Graph) else {}
    settings = [{name: value} for name in values for value in values[name]]
    parts = [part for score in scores for part in _parts(score, STEP_HOURS) if settings]
    moved: CountArray = np.zeros((len(settings), len(ConfusionCounts._fields)))
    for done, part in enumerate(parts):
        progress(done, len(parts))
        moved += SettingScores(part, people_of([part]), 1, None, cache).counts(settings).sum(1)
    rows = iter(moved.tolist())
    return {name: {v: ConfusionCounts(*next(rows)) for v in own} for name, own in values.items()}


def _why_no_curve(graph: Detector, move: bool) -> str:
    if not move:
        return "There is no curve, since the exported C was scored. Drop --precision to trace one."
    if not isinstance(graph, Graph):
        return "There is no curve, since a function has no threshold to move."
    return (
        "There is no curve, since none of its thresholds is a parameter. Declare one under "
        "`params`, as in `level: {value: 2 g, search: [1 g, 4 g]}`, and compare with $level."
    )


def _kinds(used: Iterator[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(kind for kinds in used for kind in kinds))


def _with(score: Score, outcomes: Sequence[Outcome]) -> Score:
    return replace(score, outcomes=tuple(outcomes))


def _counts(
    scores: Sequence[Score], settings: Settings, jobs: int | None, cache: bool
) -> list[ConfusionCounts]:
    """Return the pooled counts as scored, and then under each setting."""
    moved: CountArray = np.zeros((len(settings), len(ConfusionCounts._fields)))
    for part in (part for score in scores for part in _parts(score) if settings):
        moved += SettingScores(part, people_of([part]), jobs, None, cache).counts(settings).sum(1)
    return [
        total(score.counts for score in scores),
        *(ConfusionCounts(*row) for row in moved.tolist()),
    ]


def _parts(score: Score, hours: float = HELD_HOURS) -> Iterator[Score]:
    """Split a score into batches whose recordings fit in memory together."""
    part: list[Outcome] = []
    held_s = 0.0
    for outcome in score.outcomes:
        part.append(outcome)
        held_s += outcome.result.duration_s
        if held_s > 3600 * hours or outcome is score.outcomes[-1]:
            yield _with(score, part)
            part, held_s = [], 0.0
