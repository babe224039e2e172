"""Tuning a flag or a label against annotations, with cross-validation by subject."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.execution.runs import Progress
from fallgraph.evaluation.execution.sweeps import Settings
from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.scoring.fitted import fitted_entry, marked_fitted, write_fitted
from fallgraph.evaluation.scoring.folds import (
    Person,
    assign_folds,
    shared_name_notes,
    trials_by_set,
)
from fallgraph.evaluation.scoring.labels import labels_of
from fallgraph.evaluation.scoring.metrics import RATES, CountArray
from fallgraph.evaluation.scoring.saved import FORMAT
from fallgraph.evaluation.scoring.scores import dataset_title
from fallgraph.evaluation.scoring.text import paragraph
from fallgraph.evaluation.states.counting import count_states
from fallgraph.evaluation.states.results import detail_blocks, overall_table
from fallgraph.evaluation.states.runner import score_states
from fallgraph.evaluation.states.scores import BY_CLASS, StateScore, state_measure
from fallgraph.evaluation.tuning.objectives import Objective, parse_objective
from fallgraph.evaluation.tuning.results import Fold, folds_json, values_text
from fallgraph.evaluation.tuning.search import METHODS, RULES, run_searches
from fallgraph.evaluation.tuning.space import keeps_old_fit, range_notes, search_axes, setting_at
from fallgraph.recordings.datasets import Dataset
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.graph import Graph, PathLike
from fallgraph.runtime.language.document import params_in

BUDGET = 100  # less than for events, since each setting records its signal on all the data
SETTINGS_AT_ONCE = 50  # for each reading of the recordings


@dataclass(frozen=True)
class StateObjective(Objective):
    """An aim on confusion matrices, each of which is flattened into a row of counts."""

    def __str__(self) -> str:
        return super().__str__().replace("f1", "F1")

    def _of(self, name: str, counts: Any) -> CountArray:
        classes = math.isqrt(np.shape(counts)[-1])
        matrices = np.reshape(counts, (*np.shape(counts)[:-1], classes, classes))
        return np.nan_to_num(state_measure(name, matrices))

    def shortfall(self, counts: Any) -> CountArray:
        return np.maximum(self.limit - self._of(self.limited or self.measure, counts) - 1e-12, 0)

    def merit(self, counts: CountArray) -> CountArray:
        shortfall = self.shortfall(counts)
        return np.where(shortfall > 0, -1 - shortfall, self._of(self.measure, counts))

    def finalists(self, counts: CountArray) -> NDArray[np.bool_]:
        return np.asarray((merit := self.merit(counts)) == merit.max())


def _objective(aim: str | None, is_flag: bool) -> StateObjective:
    if aim is None or aim.lower().replace("_", " ").split() == ["macro", "f1"]:
        return StateObjective("macro_f1")
    parsed = parse_objective(aim)
    if parsed.limited in RATES or (parsed.measure in BY_CLASS and not is_flag):
        raise FallgraphError(
            f"The aim '{aim}' does not suit this signal. Give macro_f1, accuracy or "
            "balanced_accuracy, or for a flag also f1 or 'sensitivity at 99 % specificity'."
        )
    return StateObjective(parsed.measure, parsed.limited, parsed.limit)


@dataclass(frozen=True, eq=False)
class StateTuning:
    """The result of `tune` with a `signal`. Quote `held_out`, or `tests`."""

    graph: Graph  # with the values found on everyone
    original: Graph
    values: dict[str, str]
    aim: str
    method: str
    seed: int
    hold_out: str
    folds: tuple[Fold, ...]
    before: tuple[StateScore, ...]
    held_out: tuple[StateScore, ...]  # each person under the values of the fold that left them out
    tests: tuple[StateScore, ...]
    notes: tuple[str, ...]
    fitted: tuple[dict[str, Any], ...]  # as the file records it

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a graph that extends the original with the values."""
        write_fitted(path, self.original, self.values, self.fitted, overwrite=overwrite)

    def as_json(self) -> dict[str, Any]:
        facts = ("values", "aim", "method", "seed", "notes", "hold_out")
        scores = ("before", "held_out", "tests")
        return {
            "format": FORMAT,
            "graph": self.original.name,
            "signal": self.before[0].signal.name,
            **{key: getattr(self, key) for key in facts},
            "folds": folds_json(self.folds),
            **{key: [score.as_json() for score in getattr(self, key)] for key in scores},
            "versions": versions(),
        }

    def __str__(self) -> str:
        name = f"'{self.before[0].signal.name}' of {self.original.name}"
        blocks = [
            paragraph(f"{name}, tuned by {self.method}, for {self.aim}, with seed {self.seed}:"),
            values_text(self.before[0].graph, self.values, self.folds, self.hold_out),
            "\n".join(paragraph(f"* {note}") for note in self.notes),
        ]
        for before, held_out in zip(self.before, self.held_out, strict=True):
            how = "each person is scored with the values of the fold that held them out."
            intervals = "In brackets, 95 % intervals over people."
            blocks.append(paragraph(f"{dataset_title(before.dataset)}: {how} {intervals}"))
            blocks += [
                overall_table({"before": before, "tuned, held out": held_out}),
                *detail_blocks(held_out),
            ]
        for score in self.tests:
            blocks.append(
                paragraph(f"{dataset_title(score.dataset)}: tested with the tuned values.")
            )
            blocks += [overall_table({"tuned": score}), *detail_blocks(score)]
        return "\n\n".join(filter(None, blocks))


@dataclass(frozen=True)
class _SettingCounter:
    """Counts other settings of a score's graph, holding one recording at a time."""

    score: StateScore
    people: Sequence[Person]
    cache: bool

    def counts(self, settings: Settings) -> CountArray:
        score = self.score
        graphs = [score.graph.with_params(setting) for setting in settings]
        counts = np.zeros((len(graphs), len(self.people), len(score.signal.classes) ** 2))
        for trial, _ in score.by_trial:
            recording, labels = load_trial(trial, self.cache), labels_of(trial)
            person = self.people.index((score.dataset.name, trial.subject))
            for row, graph in zip(counts, graphs, strict=True):
                row[person] += count_states(
                    graph, score.signal, recording, labels
                ).confusion.ravel()
        return counts


def tune_states(
    original: Graph,
    signal: str,
    datasets: Sequence[Dataset],
    tests: Sequence[Dataset],
    *,
    aim: str | None,
    method: str,
    only: Sequence[str] | None,
    budget: int | None,
    folds: int,
    hold_out: str,
    seed: int,
    cache: bool,
    progress: Progress | None,
) -> StateTuning:
    """Search the parameters that bear on a signal. The options are those of `tune`."""
    if method in RULES:
        raise FallgraphError(f"The rule of {method} is for falls. Use --method grid or optuna.")
    before = tuple(score_states(original, dataset, signal, cache) for dataset in datasets)
    graph, states = before[0].graph, before[0].signal
    objective = _objective(aim, states.is_flag)
    nodes = graph.plan.needed_for([states.planned])[1]
    bearing = graph.flat.structural.union(*(params_in(node.flat.settings) for node in nodes))
    open_ = [name for name, p in graph.params.items() if p.search and name not in graph.changes]
    if not (names := only or [name for name in open_ if name in bearing]):
        raise FallgraphError(f"No parameter with a `search` range bears on '{signal}'. Add one.")
    axes = search_axes(graph, names)
    people = sorted({(s.dataset.name, subject) for s in before for subject in s.by_subject})
    scored = (replace(s.dataset, trials=tuple(trial for trial, _ in s.by_trial)) for s in before)
    held = assign_folds(trials_by_set(scored), folds, seed, hold_out)
    learners = np.array([[person not in out for person in people] for out in [*held, ()]])
    searches = [METHODS[method](axes, objective, budget or BUDGET, seed) for _ in learners]
    counters = [_SettingCounter(score, people, cache) for score in before]
    points, counts = run_searches(searches, learners, axes, counters, SETTINGS_AT_ONCE, progress)
    *found, values = (setting_at(axes, point) for point in points)
    made = tuple(map(Fold, held, found))

    unfitted = marked_fitted(graph, [], inherit=keeps_old_fit(graph, values))
    held_out = []
    for dataset in datasets:
        graph_of = {
            subject: graph.with_params(fold.values)
            for fold in made
            for name, subject in fold.held_out
            if name == dataset.name
        }
        held_out.append(score_states(unfitted, dataset, signal, cache, graph_of=graph_of))
    fitted = tuple(
        fitted_entry(
            score.dataset,
            score.by_subject,
            f"{method}, for {objective} of {signal}",
            seed,
            {
                "held_out": not score.fitted_subjects,
                "folds": len(held),
                "macro_f1": round(score.macro_f1 or 0, 4),
            },
        )
        for score in held_out
    )
    tuned = marked_fitted(original.with_params(values), fitted)
    tuned.name = f"{original.name} (tuned)"
    notes = range_notes(axes, points[-1], objective, counts[points[-1]].sum(0))
    notes += shared_name_notes(held) if hold_out == "datasets" else ()
    tested = tuple(score_states(tuned, dataset, signal, cache) for dataset in tests)
    return StateTuning(
        tuned,
        original,
        values,
        str(objective),
        method,
        seed,
        hold_out,
        made,
        before,
        tuple(held_out),
        tested,
        notes,
        fitted,
    )
