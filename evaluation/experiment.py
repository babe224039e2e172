"""A graph and its data sets held in memory, and scored again on each change."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fallgraph.evaluation.evaluate import evaluate, evaluation_of
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.execution.rescoring import MemoryBudget, Rescorer
from fallgraph.evaluation.execution.runs import Progress
from fallgraph.evaluation.explaining.explain import Explanation
from fallgraph.evaluation.explaining.scored_events import EventExplainer
from fallgraph.evaluation.scoring.events import ScoredEvent, events_of
from fallgraph.evaluation.scoring.lead import LEAST_LEAD_S
from fallgraph.evaluation.scoring.outcomes import TOLERANCE_S, Outcome, check_kinds
from fallgraph.evaluation.scoring.results import Evaluation
from fallgraph.evaluation.scoring.scores import LeftOut, Score, score_runs
from fallgraph.evaluation.selection import (
    Data,
    GraphLike,
    Names,
    as_graph,
    as_names,
    intended_place,
    label_rule,
    open_datasets,
)
from fallgraph.evaluation.watching import WatchedFiles, graph_files, label_files
from fallgraph.recordings.datasets import Dataset
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph, load

MEMORY_BYTES = 1 << 30


class Experiment:
    """One graph on some data sets, scored again after a change of a value, the graph or a label.

    The options are those of `evaluate`. At most `memory_bytes` of samples are held, and the other
    recordings are read from the cache at each change. `evaluation` is always the last good result:
    it stays if a change fails, or if `progress` raises to abandon one. Make changes from one thread
    at a time.
    """

    def __init__(
        self,
        graph: GraphLike,
        data: Data | Iterable[Data],
        *,
        worn: Names = None,
        subjects: Names = None,
        activities: Names = None,
        reading: Mapping[str, Any] | None = None,
        falls: Names = None,
        ignore: Names = None,
        tier: Names = None,
        event: Names = None,
        tolerance_s: float = TOLERANCE_S,
        least_lead_s: float = LEAST_LEAD_S,
        memory_bytes: float = MEMORY_BYTES,
        jobs: int | None = None,
        cache: bool = True,
        progress: Progress | None = None,
    ) -> None:
        self.graph = as_graph(graph)
        self._graph_files, self._label_files = WatchedFiles(), WatchedFiles()
        self._graph_files.follow(graph_files(self.graph))  # now, so that no save is lost
        self._graph_is_stale = self._labels_are_stale = False
        self._jobs, self._cache, self._budget = jobs, cache, MemoryBudget(memory_bytes)
        self._rules: dict[str, Any] = {
            "event": as_names(event, "event"),
            "tolerance_s": tolerance_s,
            "least_lead_s": least_lead_s,
        }
        self.label_rule = label_rule(falls, ignore, tier)
        self._open = partial(
            open_datasets,
            list(data) if isinstance(data, Iterable) and not isinstance(data, str) else data,
            as_names(worn, "worn"),
            subjects=as_names(subjects, "subjects"),
            activities=as_names(activities, "activities"),
            reading=reading,
            labels=self.label_rule,
            cache=cache,
        )
        datasets = self._open(graph=self.graph)
        self._label_files.follow(label_files(datasets))
        self.evaluation: Evaluation = evaluate(
            self.graph, datasets, **self._rules, jobs=jobs, cache=cache, progress=progress
        )
        self._rescorers = [
            Rescorer(score, self._budget, cache) for score in self.evaluation.results
        ]

    def prepare(self, progress: Progress | None = None) -> None:
        """Load the recordings now, which the first change would otherwise wait for."""
        datasets = self.evaluation.datasets
        for rescorer, report in zip(self._rescorers, _reporters(datasets, progress), strict=False):
            rescorer.prepare(report)

    def set_params(self, values: Mapping[str, Any], progress: Progress | None = None) -> Evaluation:
        """Change some parameters, as in {"impact_level": "2.5 g"}, and score again."""
        return self.set_graph(self.graph.with_params(values), progress)

    def set_graph(self, graph: GraphLike, progress: Progress | None = None) -> Evaluation:
        """Score another graph on the same data, and follow its files from now on."""
        graph = as_graph(graph)
        is_elsewhere = intended_place(graph) != intended_place(self.graph)
        datasets = self._open(graph=graph) if is_elsewhere else self.evaluation.datasets
        if graph.document is not self.graph.document:
            self._graph_files.follow(graph_files(graph))
            self._graph_is_stale = False
        return self._score(graph, datasets, progress)

    def has_changed(self) -> bool:
        """Return whether the graph's files or the labels were saved since the last `reload`."""
        return self._graph_files.have_changed() or self._label_files.have_changed()

    def reload(self, progress: Progress | None = None, *, prefer_saved: bool = False) -> Evaluation:
        """Read the files that were saved, and score again. Parameters that were set stay set.

        With `prefer_saved`, one that the save itself changed or removed is set no longer.
        """
        self._graph_is_stale |= self._graph_files.take_changes()
        self._labels_are_stale |= self._label_files.take_changes()
        graph, datasets = self.graph, self.evaluation.datasets
        try:
            if self._graph_is_stale:
                source = graph.path or graph.to_dict()
                changes = graph.changes
                if prefer_saved and changes:
                    saved = load(source, nodes=graph.node_files)
                    changes = {
                        name: value
                        for name, value in changes.items()
                        if saved_value(saved, name) == saved_value(graph, name)
                    }
                graph = load(source, params=changes, nodes=graph.node_files)
                graph.name = self.graph.name
                self._graph_files.follow(graph_files(graph))
            if self._labels_are_stale or intended_place(graph) != intended_place(self.graph):
                datasets = self._open(graph=graph)
                self._label_files.follow(label_files(datasets))
            self._score(graph, datasets, progress)
        except Exception as error:
            self._graph_files.follow_neighbours(error)
            raise
        self._graph_is_stale = self._labels_are_stale = False
        return self.evaluation

    def _score(
        self, graph: Graph, datasets: Sequence[Dataset], progress: Progress | None
    ) -> Evaluation:
        check_kinds(graph, self._rules["event"])
        while len(self._rescorers) < len(datasets):  # an edited manifest has another place
            self._rescorers.append(
                Rescorer(
                    replace(self.evaluation.results[0], outcomes=()), self._budget, self._cache
                )
            )
        work = zip(datasets, self._rescorers, _reporters(datasets, progress), strict=False)
        scores = [
            score_runs(graph, dataset, rescorer.run(graph, dataset, report), **self._rules)
            for dataset, rescorer, report in work
        ]
        self.graph, self.evaluation = graph, evaluation_of(scores, self._jobs, self._cache)
        return self.evaluation

    def relabelled(self, earlier: Sequence[Score]) -> list[Score]:
        """Score earlier runs against the present labels, so that they can be compared fairly."""
        datasets = {(each.path, each.worn): each for each in self.evaluation.datasets}
        scores = []
        for score in earlier:
            dataset = datasets.get((score.dataset.path, score.dataset.worn), score.dataset)
            if dataset is not score.dataset:
                ran = {outcome.trial.name: outcome.result for outcome in score.outcomes}
                runs = [ran.get(t.name) or LeftOut(t.name, "not run then") for t in dataset.trials]
                score = score_runs(score.graph, dataset, runs, **self._rules)
            scores.append(score)
        return scores

    def explained_events(
        self, score: Score | None = None, *, near_misses: bool = True
    ) -> Iterator[list[ScoredEvent]]:
        """Yield each recording's hits, misses, false alarms and near misses, with their causes.

        Recordings with an error come first. Each is run again, so stop whenever you have enough.
        """
        score = score or self.evaluation.results[0]
        explainer = EventExplainer(score, self._cache)
        for outcome in sorted(score.outcomes, key=lambda o: (not o.missed, o.correct)):
            yield explainer.with_causes(outcome, events_of(outcome), near_misses)

    def explain(self, event: ScoredEvent, score: Score | None = None) -> Explanation:
        """Return the conditions behind one event, each with its margin, and the signals there."""
        score = score or self.evaluation.results[0]
        return EventExplainer(score, self._cache).one(self.outcome(event.recording, score), event)

    def outcome(self, name: str, score: Score | None = None) -> Outcome:
        """Return the scored run of a recording, by default in the first data set."""
        score = score or self.evaluation.results[0]
        for outcome in score.outcomes:
            if outcome.trial.name == name:
                return outcome
        for entry in score.left_out:
            if entry.name == name:
                raise FallgraphError(f"{name} is left out: {entry.reason}")
        names = [outcome.trial.name for outcome in score.outcomes]
        raise FallgraphError(f"There is no recording '{name}'. {nearest(name, names)}")

    def recording(self, name: str, score: Score | None = None) -> Recording:
        """Return a recording's samples as they were read, from the cache where possible."""
        return load_trial(self.outcome(name, score).trial, self._cache)


def saved_value(graph: Graph, name: str) -> str | None:
    """Return the value that a graph's file gives a parameter, whatever was set since."""
    entry = graph.document["params"].get(name)
    return str(entry["value"]) if entry else None


def _reporters(
    datasets: Sequence[Dataset], progress: Progress | None
) -> Iterator[Callable[[int], None]]:
    """Yield a function for each data set that reports its progress as a part of the whole."""
    before, count = 0, sum(len(dataset.trials) for dataset in datasets)

    def report(earlier: int, done: int) -> None:
        if progress:
            progress(earlier + done, count)

    for dataset in datasets:
        yield partial(report, before)
        before += len(dataset.trials)
