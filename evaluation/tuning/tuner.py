"""`tune`: search a graph's ranges, and score the search on people whom it never saw."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from fallgraph.evaluation.evaluate import evaluate
from fallgraph.evaluation.execution.runs import Progress, run_trials
from fallgraph.evaluation.execution.setting_scores import SettingScores, people_of
from fallgraph.evaluation.execution.workers import usable_cores
from fallgraph.evaluation.scoring.fitted import fitted_entry, marked_fitted
from fallgraph.evaluation.scoring.folds import (
    FOLDS,
    Person,
    assign_folds,
    check_hold_out,
    shared_name_notes,
    trials_by_set,
)
from fallgraph.evaluation.scoring.lead import LEAST_LEAD_S
from fallgraph.evaluation.scoring.metrics import RATES, ConfusionCounts, total
from fallgraph.evaluation.scoring.outcomes import TOLERANCE_S
from fallgraph.evaluation.scoring.scores import LeftOut, Score, held_out_record, score_runs
from fallgraph.evaluation.scoring.text import figure
from fallgraph.evaluation.selection import (
    Data,
    Names,
    as_graph,
    as_names,
    label_rule,
    open_datasets,
    open_with_tests,
)
from fallgraph.evaluation.tuning.objectives import Objective, parse_objective
from fallgraph.evaluation.tuning.results import Fold, Tuning
from fallgraph.evaluation.tuning.search import BUDGETS, METHODS, RULES, run_searches
from fallgraph.evaluation.tuning.space import (
    SearchAxis,
    keeps_old_fit,
    range_notes,
    search_axes,
    setting_at,
)
from fallgraph.evaluation.tuning.states import tune_states
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.runtime.graph import Graph, PathLike
from fallgraph.runtime.results import Result

RULE_STEPS = 500  # a rule walks each range once, so it can afford fine steps
SETTINGS_A_CORE = 256  # between two saves of the finished work
MAX_BUDGET = 1_000_000


def tune(
    graph: Graph | PathLike,
    data: Data | Iterable[Data],
    *,
    aim: str | None = None,
    method: str = "grid",
    only: str | Iterable[str] | None = None,
    budget: int | None = None,
    folds: int = FOLDS,
    hold_out: str = "subjects",
    seed: int = 0,
    test: Data | Iterable[Data] = (),
    worn: Names = None,
    subjects: Names = None,
    activities: Names = None,
    reading: Mapping[str, Any] | None = None,
    falls: Names = None,
    ignore: Names = None,
    tier: Names = None,
    signal: str | None = None,
    event: str | Iterable[str] | None = None,
    tolerance_s: float = TOLERANCE_S,
    least_lead_s: float = LEAST_LEAD_S,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
) -> Any:
    """Search the `search` ranges of a graph's parameters, or of those in `only`.

    `aim` is balanced_accuracy, accuracy, f1, or like "sensitivity at 99.5 % specificity". `method`
    is grid, optuna, or the rule of bourke or jeon. `budget` is the size of the first grid, or
    Optuna's trials in each fold. `hold_out="datasets"` makes each data set a fold.
    `test` names other data sets on which to score the result. With `signal`, that flag or label is
    tuned against the annotations, by default for macro_f1. The other options are those of
    `evaluate`.
    """
    original = as_graph(graph)
    _check_options(method, aim, budget, folds, seed)
    check_hold_out(hold_out)
    only = None if only is None else as_names(only, "only")
    if signal is None:
        objective, axes = parse_objective(str(aim)) if aim else None, _axes(original, method, only)
    elif event or scheduler:
        raise FallgraphError(
            "--signal tunes on samples on this machine. Drop --event and --scheduler."
        )
    labels = label_rule(falls, ignore, tier, signal)
    opening = partial(open_datasets, worn=worn, graph=original, reading=reading, cache=cache)
    datasets, others = open_with_tests(opening, data, test, labels, subjects, activities)
    if signal is not None:
        search: dict[str, Any] = {
            "aim": aim,
            "method": method,
            "only": only,
            "budget": budget,
            "seed": seed,
        }
        return tune_states(
            original,
            signal,
            datasets,
            others,
            **search,
            folds=folds,
            hold_out=hold_out,
            cache=cache,
            progress=progress,
        )
    event = as_names(event, "event")
    running: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "cache": cache}
    options: dict[str, Any] = running | {"tolerance_s": tolerance_s, "least_lead_s": least_lead_s}
    before = evaluate(original, datasets, event=event, **options).results
    for score in before:
        if not score.outcomes:
            raise FallgraphError(
                f"{original.name} can run on no trial of {score.dataset.name}: "
                f"{score.left_out[-1].reason}"
            )
    has_others = any(score.tn + score.fp for score in before)
    objective = objective or Objective("balanced_accuracy" if has_others else "f1")
    people = people_of(before)
    held = _held_out_people(before, folds, seed, hold_out)
    learners = np.array([[person not in out for person in people] for out in [*held, ()]])
    _check_objective(objective, before, held, hold_out)

    size = budget or BUDGETS.get(method, 0)
    searches = [METHODS[method](axes, objective, size, seed) for _ in learners]
    with ExitStack() as stack:
        cluster = None
        if scheduler:
            from fallgraph.evaluation.execution.cluster import connect

            cluster = stack.enter_context(connect(scheduler))
        scorers = [SettingScores(score, people, jobs, cluster, cache) for score in before]
        at_once = SETTINGS_A_CORE * (jobs or usable_cores())
        points, counts = run_searches(searches, learners, axes, scorers, at_once, progress)
        del scorers
    found = [setting_at(axes, point) for point in points]

    inherit = keeps_old_fit(original, found[0])
    made = [Fold(out, values) for out, values in zip(held, found, strict=False)]
    held_out = tuple(_score_folds(original, score, made, inherit, running) for score in before)
    wording = method if method in RULES else f"{method}, for {objective}"
    record = partial(held_out_record, folds=len(held))
    fitted = tuple(
        fitted_entry(s.dataset, (g.name for g in s.by_subject), wording, seed, record(s))
        for s in held_out
    )
    tuned = marked_fitted(_with_values(original, found[-1]), fitted)
    tests = evaluate(tuned, others, event=event, **options).results if others else ()
    reached = ConfusionCounts(*counts[points[-1]].sum(0))
    notes = range_notes(axes, points[-1], objective, reached)
    if method == "bourke" and reached.fn:
        notes += (f"These values still miss {reached.fn:.0f} of the falls that they were set on.",)
    if objective.shortfall(unseen := total(score.counts for score in held_out)) > 0:
        limited = str(objective.limited)
        notes += (
            f"On held-out people the aim's limit is not kept: {limited.replace('_', ' ')} is "
            f"{figure(limited, unseen.measure(limited))}{'' if limited in RATES else ' %'}.",
        )
    if method not in RULES and objective.ignores_hours and (hours := unseen.continuous_s / 3600):
        notes += (
            f"The aim takes no account of false alarms in the {hours:.1f} continuous hours. To "
            "limit them, give --aim 'sensitivity at 1 false alarm a day'.",
        )
    if hold_out == "datasets":
        notes += shared_name_notes(held)
    aimed = f"the rule of {method.title()}" if method in RULES else str(objective)
    return Tuning(
        tuned,
        found[-1],
        aimed,
        method,
        seed,
        tuple(made),
        before,
        held_out,
        tests,
        notes,
        fitted,
        hold_out,
    )


def _check_options(method: str, aim: str | None, budget: int | None, folds: int, seed: int) -> None:
    for name, value in {"budget": budget or 0, "folds": folds, "seed": seed}.items():
        if not isinstance(value, Integral):
            raise FallgraphError(f"`{name}` is {value!r:.60}. Give a whole number.")
    if method not in METHODS:
        raise FallgraphError(f"There is no method '{method}'. {nearest(method, METHODS)}")
    if method in RULES and (aim or budget is not None):
        raise FallgraphError(f"The rule of {method} is its own aim. Drop --aim and --budget.")
    if budget is not None and not 1 <= budget <= MAX_BUDGET:
        raise FallgraphError(f"A budget of {budget} is impossible. Give 1 to {MAX_BUDGET}.")
    if not 0 <= seed < 2**32:
        raise FallgraphError(f"The seed {seed} is impossible. Give 0 to {2**32 - 1}.")


def _axes(graph: Graph, method: str, only: Iterable[str] | None) -> list[SearchAxis]:
    if method not in RULES:
        return search_axes(graph, only)
    axes = search_axes(graph, only, RULE_STEPS)
    levels = [axis for axis in axes if not axis.compiles]
    if not levels or (only is not None and levels != axes):
        raise FallgraphError(
            f"The rule of {method} sets levels, and '{next(a.name for a in axes if a.compiles)}' "
            "is none. Use --method grid."
        )
    return levels


def _held_out_people(
    scores: Sequence[Score], folds: int, seed: int, hold_out: str
) -> list[tuple[Person, ...]]:
    in_order = sorted(scores, key=lambda score: score.dataset.name)
    scored = (replace(s.dataset, trials=tuple(o.trial for o in s.outcomes)) for s in in_order)
    return assign_folds(trials_by_set(scored), folds, seed, hold_out)


def _check_objective(
    objective: Objective, scores: Sequence[Score], held: Sequence[Sequence[Person]], hold_out: str
) -> None:
    has_hours = any(score.counts.continuous_s for score in scores)
    for out in [(), *held]:
        groups = (g for s in scores for g in s.by_subject if (s.dataset.name, g.name) not in out)
        names = dict(out) if hold_out == "datasets" else [subject for _, subject in out]
        where = "these data" + (f" without {', '.join(names)}" if out else "")
        counts = total(group.counts for group in groups)
        objective.check(counts, where)
        if has_hours and objective.limited in RATES and not counts.continuous_s:
            raise FallgraphError(
                f"The aim limits false alarms in continuous recordings, and {where} have none. "
                f"Give hours from at least two {hold_out}."
            )


def _with_values(graph: Graph, values: Mapping[str, str]) -> Graph:
    tuned = graph.with_params(values)
    tuned.name = f"{graph.name} (tuned)"
    return tuned


def _score_folds(
    original: Graph, before: Score, folds: Sequence[Fold], inherit: bool, running: Mapping[str, Any]
) -> Score:
    """Score each fold's graph as `evaluate` would, without trusting the search's counts."""
    dataset = before.dataset
    runs: dict[str, Result | LeftOut] = {entry.name: entry for entry in before.left_out}
    graph_of: dict[str, Graph] = {}
    for fold in folds:
        people = {subject for name, subject in fold.held_out if name == dataset.name}
        trials = tuple(o.trial for o in before.outcomes if o.trial.subject in people)
        if not trials:
            continue
        seen = {group.name for group in before.by_subject} - people
        entries = [fitted_entry(dataset, seen, "a fold", 0)] if seen else []
        graph = marked_fitted(_with_values(original, fold.values), entries, inherit=inherit)
        ((ran,),) = run_trials([graph], [replace(dataset, trials=trials)], **running)
        runs |= {trial.name: run for trial, run in zip(trials, ran, strict=True)}
        graph_of |= dict.fromkeys(people, graph)
    named = marked_fitted(original, [], inherit=inherit)
    named.name = f"{named.name} (tuned, held out)"
    return score_runs(
        named,
        dataset,
        [runs[trial.name] for trial in dataset.trials],
        stage=before.stage,
        tolerance_s=before.tolerance_s,
        parts=before.parts,
        graph_of=graph_of,
    )
