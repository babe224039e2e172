"""`train`: fit a graph's model, and score the whole detector on people that it never saw."""

import math
import tempfile
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fallgraph.evaluation.evaluate import Progress
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.scoring.fitted import fitted_entry, marked_fitted
from fallgraph.evaluation.scoring.folds import (
    FOLDS,
    Person,
    assign_folds,
    shared_name_notes,
    trials_by_set,
)
from fallgraph.evaluation.scoring.labels import labels_of, scored_spans
from fallgraph.evaluation.scoring.lead import (
    FALLING,
    LEAST_LEAD_S,
    check_least_lead,
    impact_times_s,
)
from fallgraph.evaluation.scoring.metrics import WAKING_HOURS
from fallgraph.evaluation.scoring.outcomes import as_trial_result, check_kinds
from fallgraph.evaluation.scoring.scores import (
    LeftOut,
    Score,
    dataset_title,
    held_out_record,
    score_runs,
)
from fallgraph.evaluation.scoring.spans import length_s
from fallgraph.evaluation.selection import (
    Data,
    Names,
    as_graph,
    label_rule,
    open_datasets,
    open_with_tests,
)
from fallgraph.evaluation.training.augment import varied
from fallgraph.evaluation.training.descent import fit_descent
from fallgraph.evaluation.training.examples import (
    Bag,
    InTime,
    asked,
    bags_of,
    class_of,
    feature_names,
    features,
    gate_names,
    rows_in_time,
)
from fallgraph.evaluation.training.fitters import Fit, Floats
from fallgraph.evaluation.training.learners import learner_of, live_models, model_of
from fallgraph.evaluation.training.mining import fit_bags
from fallgraph.evaluation.training.results import (
    NEVER_ASKED,
    ModelScore,
    Prediction,
    Training,
    model_parameter,
    write_trained,
)
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph, PathLike, load
from fallgraph.runtime.results import Result
from fallgraph.runtime.streaming.suitability import MissingSensor

METHOD = "train"
MAX_AUGMENT, MAX_ROUNDS = 100, 20
FEW_FALSE_ALARMS = 10  # a count of ten is uncertain by a third
MAX_SEED = 2**32 - 1
# Ties between neighbours, and features on a threshold, may go either way.
MAX_DISAGREEING_SHARE = 0.05

Entry = dict[str, Any]  # of a graph's `fitted`


def train(
    graph: Graph | PathLike,
    data: Data | Iterable[Data],
    *,
    worn: Names = None,
    test: Data | Iterable[Data] = (),
    node: str | None = None,
    estimator: Any = None,
    folds: int = FOLDS,
    hold_out: str = "subjects",
    augment: int = 0,
    mine: int = 0,
    false_alarms_per_day: float | None = None,
    seed: int = 0,
    least_lead_s: float = LEAST_LEAD_S,
    subjects: Names = None,
    activities: Names = None,
    reading: Mapping[str, Any] | None = None,
    falls: Names = None,
    ignore: Names = None,
    tier: Names = None,
    progress: Progress | None = None,
) -> Training:
    """Fit the model node of a graph, on the features that the graph itself computes.

    The figures come from folds that hold out "subjects" or whole "datasets", and the model that is
    kept is fitted on everyone. `test` names data sets that only score that model. With several
    places `worn`, each data set gives those that it has. `augment` adds so many copies of each
    recording, as other accelerometers might have taken it. A `model` node needs a scikit-learn
    `estimator`. Of several models, `node` names the one to fit, by default the untrained one or
    the one called `model`. `subjects` and `activities` narrow `data`, and `reading` says how to
    read its files. `falls`, `ignore` and `tier` choose among annotations as in `evaluate`.
    `mine` is the number of rounds of hard negative mining. With `false_alarms_per_day`, a score
    over 0 comes so often in the continuous hours of people whom the model has not seen.
    Call `.save("new.yaml")` on the result.
    """
    graph = as_graph(graph)
    with tempfile.TemporaryDirectory() as folder:
        trainer = Trainer(
            graph,
            Path(folder),
            node=node,
            estimator=estimator,
            augment=augment,
            mine=mine,
            false_alarms_per_day=false_alarms_per_day,
            seed=seed,
            least_lead_s=least_lead_s,
        )
        opening = partial(open_datasets, worn=worn, graph=graph, reading=reading)
        labels = label_rule(falls, ignore, tier)
        datasets, tests = open_with_tests(opening, data, test, labels, subjects, activities)
        held = assign_folds(trials_by_set(datasets), folds, seed, hold_out)
        work = [len(dataset.trials) for dataset in (*datasets, *datasets, *tests)]
        trainer.tick = _counter(sum(work), progress)
        for dataset in datasets:
            trainer.gather(dataset)
        return trainer.finish(held, tests, hold_out)


def _counter(total: int, progress: Progress | None) -> Callable[[], None]:
    done = iter(range(1, total + 1))
    return lambda: progress(next(done), total) if progress else None


class Trainer:
    """Fits and scores a graph's model.

    Each fitted detector is written into `folder`, which must last as long as they are used.
    """

    def __init__(
        self,
        graph: Graph,
        folder: Path,
        *,
        node: str | None = None,
        estimator: Any = None,
        augment: int = 0,
        mine: int = 0,
        false_alarms_per_day: float | None = None,
        seed: int = 0,
        least_lead_s: float = LEAST_LEAD_S,
    ) -> None:
        if not 0 <= augment <= MAX_AUGMENT:
            raise FallgraphError(f"--augment {augment} is impossible. Give 0 to {MAX_AUGMENT}.")
        if not 0 <= mine <= MAX_ROUNDS:
            raise FallgraphError(f"--mine {mine} is impossible. Give 0 to {MAX_ROUNDS} rounds.")
        if not 0 <= (false_alarms_per_day or 0) < math.inf:
            raise FallgraphError(
                f"--false-alarms {false_alarms_per_day} is impossible. Give 0 or more a day."
            )
        if not 0 <= seed <= MAX_SEED:
            raise FallgraphError(f"--seed {seed} is impossible. Give 0 to {MAX_SEED}.")
        check_least_lead(least_lead_s)
        self.graph, self.folder, self.augment, self.seed = graph, folder, augment, seed
        self.least_lead_s = least_lead_s
        self.node = model_of(graph, node)
        self.learner = learner_of(self.node, estimator)
        self.mine, self.false_alarms_per_day = mine, false_alarms_per_day
        self.descends = FALLING in graph.event_kinds and not self.learner.has_offset
        self._check_mining()
        self.method = f"{METHOD} {self.learner.name}" + (f", augment {augment}" if augment else "")
        self.method += f", mine {mine}" if mine else ""
        if false_alarms_per_day is not None:
            self.method += f", {false_alarms_per_day:g} false alarms a day"
        self.continuous_s: defaultdict[Person, float] = defaultdict(float)
        self.tick: Callable[[], None] = lambda: None
        self.examples: list[tuple[Dataset, list[Bag]]] = []
        self.fits: dict[Graph, Fit] = {}
        self.warned: list[str] = []
        check_kinds(graph, None)
        model_parameter(graph, self.node)
        sensors = [graph.plan.inputs[name].kind for name in self.node.sensors]
        if augment and "acceleration" not in sensors:
            raise FallgraphError("--augment varies acceleration, which this model does not use.")
        # What an earlier training saw is forgotten with the model that it made.
        alone = len(live_models(graph)) == 1
        self.inherited = [
            entry
            for entry in graph.document["fitted"]
            if not (alone and str(entry.get("method")).startswith(f"{METHOD} "))
        ]

    def _check_mining(self) -> None:
        if self.mine and self.descends:
            raise FallgraphError(
                "An estimator that decides before the impact always mines hard negatives. "
                "Drop --mine."
            )
        if self.false_alarms_per_day is not None and not self.learner.has_offset:
            raise FallgraphError(
                f"--false-alarms shifts a score, and '{self.node.name}' gives a probability. Drop "
                "it, and set the level on other people's hours with `fallgraph tune --aim "
                "'sensitivity at 2 false alarms a day'`."
            )

    def gather(self, dataset: Dataset) -> None:
        """Compute a data set's training rows."""
        silent, bags, reasons = self.graph.without_events(), [], []
        for trial in dataset.trials:
            self.tick()
            # Seeded by name, so that a trial's copies do not depend on the other trials.
            random = np.random.default_rng([self.seed, zlib.crc32(trial.name.encode())])
            try:
                recording = load_trial(trial)
                for copy in range(self.augment + 1):
                    taken = varied(recording, random) if copy else recording
                    times_s, rows, run = features(silent, self.node, taken)
                    in_time = self._in_time(trial, recording, times_s, taken)
                    own = bags_of(self.learner, trial, times_s, rows, in_time)
                    bags += self._counted(dataset, trial, own, run) if not copy else own
            except (RecordingError, OSError) as error:
                reasons.append(f"{trial.name}: {error}")
        if len(reasons) == len(dataset.trials):
            raise FallgraphError(
                f"No trial of {dataset_title(dataset)} can be used. {''.join(reasons[:1])}"
            )
        self.examples.append((dataset, bags))

    def _counted(self, dataset: Dataset, trial: Trial, bags: list[Bag], run: Result) -> list[Bag]:
        """Add up a continuous recording's time, and mark the bags in which an alarm is false."""
        if not (trial.continuous and self.false_alarms_per_day is not None):
            return bags
        labels, classes = labels_of(trial), self.learner.classes
        self.continuous_s[dataset.name, trial.subject] += (
            length_s(scored_spans(self.graph, run, labels)) if labels.ignored else run.duration_s
        )
        return [replace(bag, is_counted=not classes[bag.label].is_fall) for bag in bags]

    def _allowed_false_alarms(self, without: Collection[Person]) -> float | None:
        if self.false_alarms_per_day is None:
            return None
        hours = sum(s for person, s in self.continuous_s.items() if person not in without) / 3600
        if not hours:
            raise FallgraphError(
                "--false-alarms needs continuous recordings, and the people that the model is "
                "fitted on have none. Add hours without a fall, of several people, with --data."
            )
        allowed = self.false_alarms_per_day * hours / WAKING_HOURS
        if self.false_alarms_per_day and allowed < FEW_FALSE_ALARMS:
            self.warned.append(
                f"these hours allow under {FEW_FALSE_ALARMS} false alarms, which is too few to set "
                "a rate by, so expect it to differ on other people"
            )
        return allowed

    def fit(
        self, without: Collection[Person] = (), scores: Sequence[Score] = ()
    ) -> tuple[Graph, list[Entry]]:
        """Fit a detector, and load it from a file, so that what is scored is what would be saved.

        `scores` are the held-out ones of the data sets, for the record.
        """
        kept, entries, held = [], [], set(without)
        for number, (dataset, bags) in enumerate(self.examples):
            some = [bag for bag in bags if (dataset.name, bag.subject) not in held]
            if people := {bag.subject for bag in some}:
                figures = held_out_record(scores[number]) if scores else None
                entries.append(fitted_entry(dataset, people, self.method, self.seed, figures))
            kept += some
        mining = partial(fit_bags, rounds=self.mine, false_alarms=self._allowed_false_alarms(held))
        fitter = fit_descent if self.descends else mining
        with warnings.catch_warnings(record=True) as caught:  # each fit would repeat them
            warnings.simplefilter("always", UserWarning)
            fit = fitter(self.learner, kept, self.seed)
        self.warned += [str(each.message).partition("\n")[0].rstrip(":.") for each in caught]
        path = self.folder / f"{len(self.fits)}.yaml"
        write_trained(path, self.graph, self.node, fit.content(), entries, False)
        graph = load(path, nodes=self.graph.node_files)
        graph.name = self.graph.name
        graph = marked_fitted(graph, [*self.inherited, *entries], inherit=False)
        self.fits[graph] = fit
        return graph, entries

    def cross_validate(self, folds: Sequence[Sequence[Person]]) -> tuple[ModelScore, ...]:
        """Score each data set, with each person under the detector that was fitted without them."""
        graph_of: dict[str, dict[str, Graph]] = {dataset.name: {} for dataset, _ in self.examples}
        for people in folds:
            try:
                graph = self.fit(without=people)[0]
            except FallgraphError as error:
                sets = " and ".join(dict.fromkeys(name for name, _ in people))
                raise FallgraphError(
                    f"In a fold that holds out people of {sets}: {error}"
                ) from error
            for name, subject in people:
                graph_of[name][subject] = graph
        return tuple(self.score(dataset, graph_of[dataset.name]) for dataset, _ in self.examples)

    def finish(
        self, folds: Sequence[Sequence[Person]], tests: Sequence[Dataset], hold_out: str
    ) -> Training:
        held_out = self.cross_validate(folds)
        final, entries = self.fit(scores=[each.score for each in held_out])
        tested = tuple(self.score(d, {t.subject: final for t in d.trials}) for d in tests)
        model = self.graph, self.node, self.fits[final].content()
        warned = (f"The fitting warned: {words}." for words in dict.fromkeys(self.warned))
        notes = (*shared_name_notes(folds), *warned)
        return Training(held_out, tested, len(folds), tuple(entries), *model, hold_out, notes)

    def score(self, dataset: Dataset, graph_of: Mapping[str, Graph]) -> ModelScore:
        runs: list[Result | LeftOut] = []
        verdicts: list[Prediction] = []
        best_rows: dict[Graph, list[Floats]] = {}
        for trial in dataset.trials:
            self.tick()
            graph = graph_of[trial.subject]
            try:
                result, best = self._run(graph, trial)
            except (RecordingError, OSError) as error:
                runs.append(LeftOut(trial.name, str(error), isinstance(error, MissingSensor)))
                continue
            runs.append(result)
            if best is not None:
                best_rows.setdefault(graph, []).append(best)
            if not trial.continuous:
                verdicts.append(self._verdict(trial, best))
        for graph, rows in best_rows.items():
            _check_agreement(self.fits[graph], np.array(rows))
        shown = marked_fitted(self.graph, self.inherited, inherit=False)
        score = score_runs(shown, dataset, runs, least_lead_s=self.least_lead_s, graph_of=graph_of)
        if not score.outcomes:
            example = "".join(f" {e.name}: {e.reason}" for e in score.left_out[-1:])
            raise FallgraphError(f"No trial of {dataset_title(dataset)} can be scored.{example}")
        return ModelScore(score, tuple(c.name for c in self.learner.classes), tuple(verdicts))

    def _in_time(
        self, trial: Trial, recording: Recording, times_s: Floats, copy: Recording | None = None
    ) -> InTime:
        """Mark the rows in time for each impact, for a detector that decides before it.

        The impact is the original's, since an augmented copy's peak may be clipped away.
        """
        if FALLING not in self.graph.event_kinds:
            return None
        impacts_s = impact_times_s(trial, recording)
        return rows_in_time(self.graph, copy or recording, times_s, impacts_s, self.least_lead_s)

    def _run(self, graph: Graph, trial: Trial) -> tuple[Result, Floats | None]:
        """Return the result, and the score, class and features where the score was highest."""
        recording, name = load_trial(trial), self.node.name
        names = [f"{name}.{self.learner.output}", f"{name}.class", *feature_names(self.node)]
        result = graph.run(recording, record=names + gate_names(self.node))
        if not result.duration_s:
            raise RecordingError("At no time do all the graph's inputs have samples.")
        times_s, rows = asked(result, self.node, names)
        if trial.is_fall and (in_time := self._in_time(trial, recording, times_s)) is not None:
            rows = rows[in_time.any(axis=0)]
        result.signals.clear()
        result.notices.extend(recording.notices)
        best = rows[rows[:, 0].argmax()].copy() if len(rows) else None
        return as_trial_result(graph, result, recording), best

    def _verdict(self, trial: Trial, best: Floats | None) -> Prediction:
        names, truth = [c.name for c in self.learner.classes], class_of(self.learner, trial)
        score, said = (-math.inf, NEVER_ASKED) if best is None else (best[0], names[int(best[1])])
        return Prediction(
            trial.is_fall, float(score), said, None if truth is None else names[truth]
        )


def _check_agreement(fit: Fit, rows: Floats) -> None:
    differing = ~np.isclose(rows[:, 0], fit.scores(rows[:, 2:]), rtol=1e-3, atol=1e-3)
    if differing.sum() > 1 + MAX_DISAGREEING_SHARE * len(rows):
        raise FallgraphError(
            f"The graph's model and scikit-learn's disagree on {differing.sum()} of {len(rows)} "
            "trials. Try scikit-learn 1.9, with which this was tested, and report the fault."
        )
