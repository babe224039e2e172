"""ROC curves: each threshold of a graph moves in turn, and the whole graph runs at every value."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.execution.sweeps import SweepCounter
from fallgraph.evaluation.explaining.traces import Probes, is_model_output
from fallgraph.evaluation.scoring.metrics import ConfusionCounts, total
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording
from fallgraph.recordings.units import quantity, split_quantity
from fallgraph.runtime.graph import Graph, Parameter

MAX_THRESHOLDS = 6
MAX_TRIALS, MAX_HOURS = 5000, 50  # with more, a sample of the trials is swept
BATCH_SAMPLES = 4_000_000
# The first values, from the middle of a threshold's range, in halves of that range.
PLACES = (-1000, -4, -2, -1, -2 / 3, -1 / 3, 0, 1 / 3, 2 / 3, 1, 2, 4, 1000)
PASSES, MORE_VALUES = 3, 40  # each later pass adds values where the curves have long steps
SHORT_STEP = 0.01

Load = Callable[[Trial], Recording]
Setting = tuple[str, str]


class RocPoint(NamedTuple):
    value: str  # of the threshold, with its unit
    sensitivity: float
    specificity: float


@dataclass(frozen=True)
class RocCurve:
    """The ROC curve of one threshold."""

    param: str
    points: list[RocPoint]

    @property
    def envelope(self) -> list[tuple[float, float]]:
        """Return each specificity, descending, with the best sensitivity so far.

        A looser threshold can catch less: an early alarm may silence the one that would count.
        """
        wrong, hit = np.transpose(sorted((1 - p.specificity, p.sensitivity) for p in self.points))
        return list(zip((1 - wrong).tolist(), np.maximum.accumulate(hit).tolist(), strict=True))

    @property
    def area(self) -> float:
        """Return the area under the envelope, with straight lines to the corners."""
        right, hit = np.transpose([(1.0, 0.0), *self.envelope, (0.0, 1.0)])
        return float(np.trapezoid(hit, 1 - right))

    @property
    def extent(self) -> float:
        """Return how far the threshold moves both figures."""
        return float(np.ptp([point[1:] for point in self.points], axis=0).sum())


@dataclass(eq=False)
class Roc:
    """The curves of one score."""

    score: Score
    why_not: str = ""
    # For a parameter and its value, the falls and the other trials that alarmed.
    alarmed: dict[Setting, NDArray[np.int64]] = field(default_factory=dict)
    swept: NDArray[np.int64] = field(default_factory=lambda: np.zeros(2, np.int64))

    @property
    def curves(self) -> list[RocCurve]:
        found = {param: RocCurve(param, []) for param, _ in self.alarmed}
        for param, value in sorted(self.alarmed, key=lambda setting: _number(setting[1])):
            hit, wrong = (self.alarmed[param, value] / np.maximum(self.swept, 1)).tolist()
            found[param].points.append(RocPoint(value, hit, 1 - wrong))
        return list(found.values())

    @property
    def shown_first(self) -> str:
        return max(self.curves, key=lambda curve: curve.extent).param

    @property
    def as_scored(self) -> tuple[float, float]:
        """Return the sensitivity and specificity on the trials alone, like the curves'."""
        counts = total(outcome.counts for outcome in _trials(self.score))
        return counts.tp / (counts.tp + counts.fn), counts.tn / (counts.tn + counts.fp)

    @property
    def is_sample(self) -> bool:
        return int(self.swept.sum()) < len(_trials(self.score))


def first_settings(graph: Graph) -> list[Setting]:
    """Choose the first values to try. Thresholds with no `search` count only if none has one."""
    params, levels = graph.params, Probes(graph).levels
    on_models = {x.param for x in levels if is_model_output(x.signal)}
    names = [name for name in params if any(level.param == name for level in levels)]
    names = [name for name in names if params[name].search or name in on_models] or names
    names = sorted(names, key=lambda name: name not in on_models)[:MAX_THRESHOLDS]
    settings = [(name, value) for name in names for value in _values(params[name])]
    return [setting for setting in settings if _is_allowed(graph, setting)]


def _values(param: Parameter) -> list[str]:
    """Return the graph's own value, and others from far under its range to far over."""
    number, unit = split_quantity(param.value)
    half_width = abs(float(number)) / 2 or 1.0
    ends = [float(quantity(end, unit)) for end in param.search] or [float(number)] * 2
    middle, half = sum(ends) / 2, abs(ends[1] - ends[0]) / 2 or half_width
    values = [_written(middle + half * place, half / 3, unit) for place in PLACES]
    return list(dict.fromkeys([_written(float(number), 1e-9, unit), *values]))


def _written(value: float, step: float, unit: str) -> str:
    return f"{round(value, 1 - math.floor(math.log10(step))) + 0:.12g} {unit}".strip()


def _number(value: str) -> float:
    return float(split_quantity(value)[0])


def _is_allowed(graph: Graph, setting: Setting) -> bool:
    try:
        return graph.with_params(dict([setting])).plan is graph.plan
    except FallgraphError:
        return False


def _finer_settings(roc: Roc) -> list[Setting]:
    """Add values within a curve's steps, most of them where the area is least certain."""
    steps = [(curve.param, *pair) for curve in roc.curves for pair in pairwise(curve.points)]
    moves = np.array([np.abs(np.subtract(low[1:], high[1:])) for _, low, high in steps])
    weights = np.sqrt(moves.prod(axis=1)) + 0.1 * moves.sum(axis=1)
    weights[moves.max(axis=1) <= SHORT_STEP] = 0
    counts = np.rint(MORE_VALUES * weights / (weights.sum() or 1)).astype(int)
    settings = []
    for (param, low, high), count in zip(steps, counts.tolist(), strict=True):
        start, unit = _number(low.value), split_quantity(low.value)[1]
        step = (_number(high.value) - start) / (count + 1)
        settings += [(param, _written(start + step * (k + 1), step, unit)) for k in range(count)]
    return [setting for setting in dict.fromkeys(settings) if setting not in roc.alarmed]


def _trials(score: Score) -> list[Outcome]:
    return [outcome for outcome in score.outcomes if not outcome.trial.continuous]


def has_both_sides(score: Score) -> bool:
    return {outcome.trial.is_fall for outcome in _trials(score)} == {True, False}


def rocs(scores: Sequence[Score], load: Load, jobs: int | None = None) -> list[Roc]:
    """Trace the curves of the scores on one data set, whose recordings are read once for all."""
    found = [Roc(score) for score in scores]
    waiting: dict[Roc, list[Setting]] = {}
    for roc in found:
        if not has_both_sides(roc.score):
            roc.why_not = "it needs trials both with and without a fall"
        elif not isinstance(roc.score.graph, Graph):
            roc.why_not = "it is a function, which has no thresholds to move"
        elif len(settings := first_settings(roc.score.graph)) > MAX_THRESHOLDS:
            waiting[roc] = settings
        else:
            roc.why_not = "none of its thresholds is a parameter. Declare one under params"
    outcomes = {o.trial.name: o for roc in waiting for o in _trials(roc.score)}
    trials = _sample(list(outcomes.values()))
    for _ in range(PASSES):
        if waiting:
            _one_pass(waiting, _batches(trials, load), jobs)
            finer = {roc: _finer_settings(roc) for roc in waiting if not roc.why_not}
            waiting = {roc: settings for roc, settings in finer.items() if settings}
    return found


def _one_pass(
    waiting: dict[Roc, list[Setting]], batches: Iterator[dict[str, Recording]], jobs: int | None
) -> None:
    counts = {
        roc: np.zeros((len(own), len(ConfusionCounts._fields))) for roc, own in waiting.items()
    }
    for batch in batches:
        for roc in (roc for roc in waiting if not roc.why_not):
            try:
                counts[roc] += _sweep(roc.score, waiting[roc], batch, jobs)
            except FallgraphError as error:
                roc.why_not = f"moving its thresholds failed: {error}"
    for roc in (roc for roc in waiting if not roc.why_not):
        rows = [ConfusionCounts(*row) for row in counts[roc].astype(int).tolist()]
        swept = np.array([rows[0].tp + rows[0].fn, rows[0].tn + rows[0].fp], np.int64)
        if not swept.all() or (roc.alarmed and (swept != roc.swept).any()):
            roc.why_not = "its recordings could not be read again"
        roc.swept = swept
        for setting, row in zip(waiting[roc], rows, strict=True):
            roc.alarmed[setting] = np.array([row.tp, row.fp], np.int64)


def _sample(outcomes: Sequence[Outcome]) -> list[Trial]:
    hours = sum(outcome.result.duration_s for outcome in outcomes) / 3600
    share = 1 / max(1, len(outcomes) / MAX_TRIALS, hours / MAX_HOURS)
    trials: list[Trial] = []
    for is_fall in (True, False):
        own = [outcome.trial for outcome in outcomes if outcome.trial.is_fall == is_fall]
        # Seeded, since a fixed stride could fall in step with the order of the activities.
        order = np.random.default_rng(0).permutation(len(own))
        trials += [own[i] for i in order[: max(1, int(share * len(own)))]]
    # A batch with few people sets up few graphs, where each has their own height or fold.
    return sorted(trials, key=lambda trial: (trial.subject, trial.name))


def _batches(trials: Sequence[Trial], load: Load) -> Iterator[dict[str, Recording]]:
    batch: dict[str, Recording] = {}
    held = 0
    for trial in trials:
        try:
            recording = batch[trial.name] = load(trial)
        except (FallgraphError, OSError):
            continue  # the curve then says that it is of a sample
        held += sum(signal.samples for signal in recording.signals.values())
        if held > BATCH_SAMPLES:
            yield batch
            batch, held = {}, 0
    yield batch


def _sweep(
    score: Score, settings: list[Setting], recordings: dict[str, Recording], jobs: int | None
) -> NDArray[np.float64]:
    by_graph: dict[Graph, dict[Trial, Recording]] = {}  # in folds, each person has their own graph
    for outcome in _trials(score):
        if outcome.trial.name in recordings and isinstance(outcome.graph, Graph):
            by_graph.setdefault(outcome.graph, {})[outcome.trial] = recordings[outcome.trial.name]
    counts = np.zeros((len(settings), len(ConfusionCounts._fields)))
    for graph, own in by_graph.items():
        subjects = list({trial.subject for trial in own})
        counter = SweepCounter(graph, own, subjects, score.stage, score.tolerance_s)
        counts += counter.count([dict([setting]) for setting in settings], jobs).sum(axis=1)
    return counts
