"""The rows that a model would be asked about, as the graph computes them, in labelled bags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.scoring.labels import activities_at, has_activities, labels_of
from fallgraph.evaluation.scoring.lead import FALLING, in_lead_window
from fallgraph.evaluation.scoring.spans import inside, widened
from fallgraph.evaluation.training.fitters import Floats
from fallgraph.evaluation.training.learners import Learner
from fallgraph.recordings.datasets.trial import Trial
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.delays import decision_delays_s
from fallgraph.runtime.language.plan import PlannedNode
from fallgraph.runtime.results import Result
from fallgraph.runtime.streaming.resample import Resampler

# A row of a continuous recording may show a fall this near to it, and is clear of one beyond that.
NEAR_FALL_S, CLEAR_OF_FALL_S = 3.0, 15.0
SEGMENT_S = 20.0  # its other rows count as trials of this length

InTime = NDArray[np.bool_] | None  # by impact and row; None for a detector that decides afterwards


@dataclass(frozen=True)
class Bag:
    """The rows of one trial. In a fall, only some of them show it, and no label says which."""

    rows: Floats
    label: int  # the position of its class
    subject: str
    is_counted: bool = False  # an alarm in it counts toward the false alarms a day


def gate_names(node: PlannedNode) -> list[str]:
    """Name the flags that hold when the model runs and its optional inputs are present."""
    ports = zip(feature_names(node), node.ports["x"], strict=True)
    present = [f"{name}.present" for name, read in ports if read.signal.optional_horizon_s]
    return [gate.scope + gate.text for gate in node.flat.gates] + present


def asked(result: Result, node: PlannedNode, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return the times at which the model's gate was open, and some signals at those times."""
    traces = [result.signals[name] for name in names]
    gates = [result.signals[name] for name in gate_names(node)]
    # Signals that look further ahead end sooner, at the end and before each long gap.
    known = [gate.times_s[gate.values.astype(bool)] for gate in gates]
    times_s = reduce(np.intersect1d, known + [trace.times_s for trace in traces])
    columns = [trace.values[np.searchsorted(trace.times_s, times_s)] for trace in traces]
    return times_s, np.column_stack(columns).astype(float)


def feature_names(node: PlannedNode) -> list[str]:
    return [port.scope + port.text for port in node.flat.ports["x"]]


def features(
    silent: Graph, node: PlannedNode, recording: Recording
) -> tuple[Floats, Floats, Result]:
    """Return the times and rows that the model would see, and the run of the eventless graph."""
    names = feature_names(node)
    result = silent.run(recording, record=names + gate_names(node))
    times_s, rows = asked(result, node, names)
    sound = np.isfinite(rows).all(axis=1)
    return times_s[sound], rows[sound], result


def class_of(learner: Learner, trial: Trial) -> int | None:
    """Return the position of the trial's class, or None if no class lists its activity."""
    for position, entry in enumerate(learner.classes):
        if trial.activity in entry.activities and entry.is_fall != trial.is_fall:
            raise FallgraphError(
                f"The class '{entry.name}' lists {trial.activity}, but {trial.name} is "
                f"{'a' if trial.is_fall else 'no'} fall. Move it between falls and others."
            )
        if entry.is_fall == trial.is_fall and trial.activity in (
            entry.activities or [trial.activity]
        ):
            return position
    return None


def bags_of(
    learner: Learner, trial: Trial, times_s: Floats, rows: Floats, in_time: InTime = None
) -> list[Bag]:
    """Split a trial's rows into labelled bags. Before an impact, only rows `in_time` count."""
    labels = labels_of(trial)
    counted = ~inside(times_s, labels.ignored)
    if not trial.continuous:
        label = class_of(learner, trial)
        if trial.is_fall and in_time is not None:
            counted = np.asarray(in_time.any(axis=0))
        return [] if label is None else [Bag(rows[counted], label, trial.subject)]
    if any(entry.activities for entry in learner.classes) and not has_activities(trial):
        return []  # nothing says which activity is under way
    falls = [(fall.start_s, fall.end_s) for fall in labels.falls]
    parts = [
        (
            fall.text,
            True,
            rows[inside(times_s, widened([span], NEAR_FALL_S)) if in_time is None else in_time[k]],
        )
        for k, (fall, span) in enumerate(zip(labels.falls, falls, strict=True))
    ]
    clear = counted & ~inside(times_s, widened(falls, CLEAR_OF_FALL_S))
    segments, activities = times_s[clear] // SEGMENT_S, activities_at(trial, times_s[clear])
    starts = np.flatnonzero((np.diff(segments) != 0) | (activities[1:] != activities[:-1])) + 1
    parts += [
        (names[0], False, part)
        for names, part in zip(
            np.split(activities, starts), np.split(rows[clear], starts), strict=True
        )
        if len(part)
    ]
    classes = {
        key: class_of(learner, replace(trial, activity=key[0], is_fall=key[1]))
        for key in {part[:2] for part in parts}
    }
    return [
        Bag(own, label, trial.subject)
        for activity, is_fall, own in parts
        if len(own) and (label := classes[activity, is_fall]) is not None
    ]


def rows_in_time(
    graph: Graph, recording: Recording, times_s: Floats, impacts_s: Sequence[float], least_s: float
) -> NDArray[np.bool_]:
    """Mark, for each impact, the rows at which `falling` would be decided in time."""
    resampling_s = [
        Resampler(signal.rate, sensor.rate).delay_s
        for sensor in graph.plan.inputs.values()
        for name, signal in recording.signals.items()
        if signal.rate != sensor.rate and signal.kind == sensor.kind
        if name == sensor.name or sensor.name not in recording.signals
    ]
    decided_s = times_s + decision_delays_s(graph)[FALLING] + max(resampling_s, default=0.0)
    windows = [in_lead_window(decided_s, impact_s, least_s) for impact_s in impacts_s]
    return np.array(windows, bool).reshape(len(impacts_s), len(times_s))
