"""The rows that a model would be asked about, as the graph computes them, and which to fit on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.scoring.labels import activities_at, has_activities, labels_of
from fallgraph.evaluation.scoring.lead import FALLING, in_lead_window
from fallgraph.evaluation.scoring.spans import inside, widened
from fallgraph.evaluation.training.fitters import Fit, Floats, class_weights, sklearn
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
INNER_FOLDS = 3

InTime = NDArray[np.bool_] | None  # by impact and row; None for a detector that decides afterwards


@dataclass(frozen=True)
class Bag:
    """The rows of one trial. In a fall, only some of them show it, and no label says which."""

    rows: Floats
    label: int  # the position of its class
    subject: str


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


def features(silent: Graph, node: PlannedNode, recording: Recording) -> tuple[Floats, Floats]:
    """Return the times and rows that the model would see, from the graph without its events."""
    names = feature_names(node)
    times_s, rows = asked(silent.run(recording, record=names + gate_names(node)), node, names)
    sound = np.isfinite(rows).all(axis=1)
    return times_s[sound], rows[sound]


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


def check_classes(learner: Learner, bags: Sequence[Bag]) -> None:
    present = {bag.label for bag in bags if len(bag.rows)}
    if lacking := [entry.name for k, entry in enumerate(learner.classes) if k not in present]:
        raise FallgraphError(
            f"The model is never asked about a trial of the class '{lacking[0]}' among the "
            "people that it is fitted on. Add such trials of more people, or loosen its `while`."
        )


def fit_bags(learner: Learner, bags: Sequence[Bag], seed: int) -> Fit:
    """Fit on the likeliest row of each fall, and on the most misleading rows of the rest.

    A trial alarms if any row does, so those are the rows that decide. A quick model finds them.
    The place of a row in its trial plays no part.
    """
    classes = learner.classes
    unasked = np.array([classes[bag.label].is_fall for bag in bags if not len(bag.rows)], bool)
    bags = [bag for bag in bags if len(bag.rows)]
    check_classes(learner, bags)
    rows = np.concatenate([bag.rows for bag in bags])
    sizes = [len(bag.rows) for bag in bags]
    owner = np.repeat(np.arange(len(bags)), sizes)
    labels = np.array([bag.label for bag in bags])[owner]
    if len(rows) == len(bags):
        return learner.fit(rows, labels, seed)
    is_fall = np.array([entry.is_fall for entry in classes])[labels]
    rank = _rank_in_bag(_linear_scores(rows, is_fall, owner, seed), owner)
    kept = rank < np.where(is_fall, 1, learner.misleading_rows)
    if not learner.has_offset:
        return learner.fit(rows[kept], labels[kept], seed)
    # The highest of many scores runs high, so the zero is set by trial, on people left out.
    people = np.unique([bag.subject for bag in bags], return_inverse=True)[1]
    group, scores = people[owner] % INNER_FOLDS, np.full(len(rows), np.nan)
    for held in (group == k for k in np.unique(group)):
        if len(set(labels[kept & ~held])) == len(classes):
            inner = learner.fit(rows[kept & ~held], labels[kept & ~held], seed)
            scores[held] = inner.scores(rows[held])
    starts = np.cumsum([0, *sizes[:-1]])
    best = np.append(np.maximum.reduceat(scores, starts), np.full(len(unasked), -np.inf))
    offset = _equal_error_level(best, np.append(is_fall[starts], unasked))
    return replace(learner.fit(rows[kept], labels[kept], seed), offset=offset)


def _equal_error_level(scores: Floats, is_fall: NDArray[np.bool_]) -> float:
    """Return the level, midway between two scores, that best balances the two error rates."""
    falls, others = (np.sort(scores[side & ~np.isnan(scores)]) for side in (is_fall, ~is_fall))
    distinct = np.unique(scores[np.isfinite(scores)].round(6))
    if not len(falls) or not len(others) or len(distinct) < 2:
        return 0.0
    levels = (distinct[1:] + distinct[:-1]) / 2
    # No level catches a fall that the model is not asked about, so such falls must not lower it.
    missed = np.searchsorted(falls[np.isfinite(falls)], levels) / len(falls)
    false = 1 - np.searchsorted(others, levels) / len(others)
    return float(levels[np.maximum(missed, false).argmin()])


def _linear_scores(
    rows: Floats, is_fall: NDArray[np.bool_], owner: NDArray[np.int64], seed: int
) -> Floats:
    """Score how much each row is like those of fall trials and unlike those of the others."""
    weights = 1 / np.bincount(owner)[owner]
    weights *= class_weights(is_fall[np.unique(owner, return_index=True)[1]] * 1)[is_fall * 1]
    # Linear, so that the score goes on rising toward the clearest row and does not level off.
    standard = sklearn("preprocessing").StandardScaler().fit_transform(rows).clip(-4, 4)
    linear = sklearn("linear_model").LogisticRegression(max_iter=1000, random_state=seed)
    return np.asarray(linear.fit(standard, is_fall, weights).decision_function(standard))


def _rank_in_bag(scores: Floats, owner: NDArray[np.int64]) -> NDArray[np.int64]:
    rank = np.empty(len(scores), int)
    rank[np.lexsort((-scores, owner))] = np.arange(len(scores)) - np.searchsorted(owner, owner)
    return rank
