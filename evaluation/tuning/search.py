"""Ways to search. Each is a generator that yields points and is sent their counts.

The counts cover only the people it may learn from, so it cannot see the others. No search starts
from the graph's own values, which may have been fitted on anyone.
"""

import itertools
import math
import random
from collections.abc import Generator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from fallgraph.evaluation.execution.runs import Progress
from fallgraph.evaluation.scoring.metrics import CountArray
from fallgraph.evaluation.tuning.objectives import Objective
from fallgraph.evaluation.tuning.space import GridPoint, SearchAxis, setting_at
from fallgraph.recordings.errors import FallgraphError, import_extra

Search = Generator[list[GridPoint], CountArray, GridPoint]

MAX_COMPILED_COMBINATIONS = 8
REFINE_RADII = (0.25, 0.15, 0.08, 0.04)  # as shares of each range
LINE_POINTS = 15
OPTUNA_BATCH = 16
MAX_RULE_AXES = 10


def _spread(size: int, count: int) -> list[int]:
    """Return `count` positions, each in the middle of an equal part of an axis."""
    return sorted({int((k + 0.5) * size / count) for k in range(count)})


def _grid_over(sizes: Sequence[int], most: int) -> list[GridPoint]:
    """Return the fullest even grid of at most so many points."""
    counts = [1] * len(sizes)
    while growing := [
        k
        for k, size in enumerate(sizes)
        if counts[k] < size and math.prod(counts) // counts[k] * (counts[k] + 1) <= most
    ]:
        counts[min(growing, key=counts.__getitem__)] += 1
    return list(itertools.product(*map(_spread, sizes, counts)))


def first_grid(axes: Sequence[SearchAxis], budget: int) -> list[GridPoint]:
    slow = [k for k, axis in enumerate(axes) if axis.compiles]
    quick = [k for k, axis in enumerate(axes) if not axis.compiles]
    sizes = [len(axis.values) for axis in axes]
    most_slow = min(MAX_COMPILED_COMBINATIONS, max(round(budget ** (len(slow) / len(axes))), 1))
    outer = _grid_over([sizes[k] for k in slow], most_slow)
    inner = _grid_over([sizes[k] for k in quick], budget // len(outer))
    order = np.argsort(slow + quick).tolist()
    return [tuple((*one, *other)[k] for k in order) for one in outer for other in inner]


def _best(
    axes: Sequence[SearchAxis], objective: Objective, tried: dict[GridPoint, CountArray]
) -> GridPoint:
    """Return the best point. Of equals take the middle one, since edges do worst on new people."""
    equals = sorted(itertools.compress(tried, objective.finalists(np.array(list(tried.values())))))
    places = np.array(equals) / [len(axis.values) for axis in axes]
    return equals[int(np.square(places - places.mean(0)).sum(1).argmin())]


def _around(
    axes: Sequence[SearchAxis], centre: GridPoint, radius: float, count: int, chance: random.Random
) -> list[GridPoint]:
    """Return a line along each axis, and a scatter that can follow a ridge between the axes."""
    spans = []
    for axis, at in zip(axes, centre, strict=True):
        half_width = math.ceil(radius * len(axis.values))
        spans.append(range(max(at - half_width, 0), min(at + half_width + 1, len(axis.values))))
    lines = [
        (*centre[:k], span[index], *centre[k + 1 :])
        for k, span in enumerate(spans)
        for index in _spread(len(span), LINE_POINTS)
    ]
    # With several compiled axes a scatter would compile every combination of them.
    alone = sum(axis.compiles for axis in axes) == 1
    scatter = [
        tuple(
            span[int(chance.random() * len(span))] if alone or not axis.compiles else at
            for axis, span, at in zip(axes, spans, centre, strict=True)
        )
        for _ in range(count)
    ]
    return lines + scatter


def grid(axes: Sequence[SearchAxis], objective: Objective, budget: int, seed: int) -> Search:
    """Search an even grid, which all folds share, then finer steps round each fold's own best."""
    chance, points = random.Random(seed), first_grid(axes, budget)
    tried = dict(zip(points, (yield points), strict=True))
    for radius in REFINE_RADII:
        points = _around(axes, _best(axes, objective, tried), radius, budget // 10, chance)
        tried |= zip(points, (yield points), strict=True)
    return _best(axes, objective, tried)


def optuna(axes: Sequence[SearchAxis], objective: Objective, budget: int, seed: int) -> Search:
    """Search with Optuna's tree-structured Parzen estimator, a batch at a time."""
    library = import_extra("optuna", "fit")
    verbosity = library.logging.get_verbosity()
    library.logging.set_verbosity(library.logging.WARNING)
    try:
        sampler = library.samplers.TPESampler(
            seed=seed, constant_liar=True, n_startup_trials=2 * OPTUNA_BATCH
        )
        study = library.create_study(direction="maximize", sampler=sampler)
    finally:
        library.logging.set_verbosity(verbosity)
    tried: dict[GridPoint, CountArray] = {}
    for done in range(0, budget, OPTUNA_BATCH):
        trials = [study.ask() for _ in range(min(OPTUNA_BATCH, budget - done))]
        points = [
            tuple(trial.suggest_int(axis.name, 0, len(axis.values) - 1) for axis in axes)
            for trial in trials
        ]
        counts = yield points
        tried |= zip(points, counts, strict=True)
        for trial, merit in zip(trials, objective.merit(counts).tolist(), strict=True):
            study.tell(trial, merit)
    return _best(axes, objective, tried)


def _by_rule(axes: Sequence[SearchAxis], midway: bool) -> Search:
    """Set each level on its own, with the others at their loosest.

    Tightening a level step by step shows where the weakest fall is lost, and where the last other
    activity stops alarming. A fall that no values catch has no say.
    """
    if len(axes) > MAX_RULE_AXES:
        raise FallgraphError(f"A rule sets {MAX_RULE_AXES} levels at most. Name them with --only.")
    corners = list(itertools.product(*((0, len(axis.values) - 1) for axis in axes)))
    counts = yield corners
    alarms = [(row[0], row[3] + row[4]) for row in counts.tolist()]
    loosest = corners[alarms.index(max(alarms))]
    if not max(alarms)[0]:
        raise FallgraphError("No values in the ranges catch any fall. Widen `search`.")
    chosen = []
    for k, axis in enumerate(axes):
        tightening = list(range(len(axis.values)))[:: -1 if loosest[k] else 1]
        counts = yield [(*loosest[:k], index, *loosest[k + 1 :]) for index in tightening]
        caught, wrong = counts[:, 0], counts[:, 3] + counts[:, 4]
        step = int(np.flatnonzero(caught >= caught[0])[-1])
        if midway:
            quiet_from = int(np.flatnonzero(wrong)[-1]) + 1 if wrong.any() else 0
            step = min((step + quiet_from) // 2, len(tightening) - 1)
        chosen.append(tightening[step])
    return tuple(chosen)


def bourke(axes: Sequence[SearchAxis], objective: Objective, budget: int, seed: int) -> Search:
    """Make each level as strict as it can be while every fall is caught."""
    return _by_rule(axes, midway=False)


def jeon(axes: Sequence[SearchAxis], objective: Objective, budget: int, seed: int) -> Search:
    """Put each level midway between the weakest fall and the strongest other activity."""
    return _by_rule(axes, midway=True)


METHODS = {"grid": grid, "optuna": optuna, "bourke": bourke, "jeon": jeon}
RULES = ("bourke", "jeon")
BUDGETS = {"grid": 1000, "optuna": 200}


class SettingCounter(Protocol):
    """Counts the outcomes of settings on one data set."""

    def counts(self, settings: Sequence[Mapping[str, str]]) -> CountArray:
        """Return the counts by setting, person and field."""


def run_searches(
    searches: Sequence[Search],
    learners: Any,
    axes: Sequence[SearchAxis],
    scorers: Sequence[SettingCounter],
    at_once: int,
    progress: Progress | None,
) -> tuple[list[GridPoint], dict[GridPoint, CountArray]]:
    """Run all the folds' searches in step, so that each setting is scored only once."""
    known: dict[GridPoint, CountArray] = {}
    asked = {number: next(search) for number, search in enumerate(searches)}
    chosen: dict[int, GridPoint] = {}
    slow_first = sorted(range(len(axes)), key=lambda k: not axes[k].compiles)
    while asked:
        new = {point for points in asked.values() for point in points} - known.keys()
        waiting = sorted(new, key=lambda point: [point[k] for k in slow_first])
        count = len(known) + len(waiting)
        for start in range(0, len(waiting), at_once):
            if progress:
                progress(len(known), count)
            points = waiting[start : start + at_once]
            settings = [setting_at(axes, point) for point in points]
            counts = np.sum([scorer.counts(settings) for scorer in scorers], 0)
            known |= zip(points, counts, strict=True)
        for number, points in list(asked.items()):
            seen = np.array([known[point][learners[number]].sum(0) for point in points])
            try:
                asked[number] = searches[number].send(seen)
            except StopIteration as end:
                chosen[number] = end.value
                del asked[number]
    if (last := chosen[len(searches) - 1]) not in known:
        known[last] = np.sum([t.counts([setting_at(axes, last)])[0] for t in scorers], 0)
    return [chosen[number] for number in range(len(searches))], known
