"""Running a graph again after an edit, with as many recordings in memory as a budget allows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from fallgraph.evaluation.execution.batches import run_one
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.execution.result_cache import unpack
from fallgraph.evaluation.execution.runs import run_trials
from fallgraph.evaluation.execution.sweeps import GapFree, gap_free, input_needs
from fallgraph.evaluation.fingerprints import file_state, trial_identity
from fallgraph.evaluation.scoring.outcomes import TrialResult
from fallgraph.evaluation.scoring.scores import LeftOut, Score
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Result

SAMPLE_BYTES = 8


@dataclass
class MemoryBudget:
    """The bytes of samples that may still be held."""

    free_bytes: float


class _Held(NamedTuple):
    samples: GapFree | Recording
    size_bytes: float


class Rescorer:
    """Runs one graph after another on a data set whose labels may change too.

    The events are exact. A held recording with no gap goes straight to the compiled loop, so its
    pending alarms, energy and notices stay those of its last full run.
    """

    def __init__(self, score: Score, budget: MemoryBudget, cache: bool) -> None:
        assert isinstance(score.graph, Graph)
        self._budget, self._cache = budget, cache
        self._graph, self._dataset = score.graph, score.dataset
        self._sources = {trial.name: _source_of(trial) for trial in score.dataset.trials}
        self._runs = {outcome.trial.name: outcome.result for outcome in score.outcomes}
        self._held: dict[str, _Held] = {}
        self._needs = input_needs(score.graph), score.graph.event_kinds
        self._adopt(score.graph)

    def prepare(self, report: Callable[[int], None]) -> None:
        """Load the recordings and the compiler now, so that the first change is quick too."""
        self._compiled.stream()
        for done, trial in enumerate(self._dataset.trials):
            report(done)
            if trial.name in self._runs:
                self._hold(trial, self._compiled)

    def release(self) -> None:
        """Give the held recordings' memory back to the budget."""
        for name in list(self._held):
            self._budget.free_bytes += self._held.pop(name).size_bytes

    def run(
        self, graph: Graph, dataset: Dataset, report: Callable[[int], None]
    ) -> list[Result | LeftOut]:
        """Return each trial's run. `report` is told how many are done, and may raise to stop."""
        self._follow(dataset)
        if (compiled := self._with_levels_of(graph)) is None:
            self._adopt(compiled := graph)
        # With other inputs or events, an earlier run's length, faults or peak would be wrong.
        if (needs := (input_needs(compiled), graph.event_kinds)) != self._needs:
            self.release()
            self._runs, self._needs = {}, needs
        runs: dict[str, Result | LeftOut] = {}
        for trial in dataset.trials:
            earlier = self._runs.get(trial.name)
            if earlier and graph is self._graph:
                runs[trial.name] = earlier
            elif earlier and (held := self._hold(trial, compiled)):
                runs[trial.name] = _run_held(compiled, trial, held.samples, earlier)
            report(len(runs))
        if rest := tuple(trial for trial in dataset.trials if trial.name not in runs):
            others, done = [replace(dataset, trials=rest)], len(runs)
            ((ran,),) = run_trials(
                [compiled], others, 1, None, self._cache, lambda count, _: report(done + count)
            )
            runs |= {trial.name: run for trial, run in zip(rest, ran, strict=True)}
        self._graph = graph
        self._runs = {name: run for name, run in runs.items() if isinstance(run, Result)}
        return [runs[trial.name] for trial in dataset.trials]

    def _follow(self, dataset: Dataset) -> None:
        """Forget each trial whose samples may differ in a data set that was opened again."""
        if dataset is not self._dataset:
            sources = {trial.name: _source_of(trial) for trial in dataset.trials}
            for name in (name for name, was in self._sources.items() if sources.get(name) != was):
                self._runs.pop(name, None)
                if held := self._held.pop(name, None):
                    self._budget.free_bytes += held.size_bytes
            self._dataset, self._sources = dataset, sources

    def _hold(self, trial: Trial, graph: Graph) -> _Held | None:
        """Return a trial's samples, loading them if they fit. None leaves it to a full run."""
        if trial.name in self._held:
            return self._held[trial.name]
        values_a_second = sum(float(s.rate) * s.width for s in graph.inputs.values())
        size_bytes = SAMPLE_BYTES * values_a_second * self._runs[trial.name].duration_s
        if size_bytes > self._budget.free_bytes:
            return None
        try:
            recording = load_trial(trial, self._cache)
        except Exception:  # the full run gives the reason
            return None
        samples = gap_free(graph, recording) or recording
        if samples is recording:
            size_bytes = SAMPLE_BYTES * sum(s.samples * s.width for s in recording.signals.values())
        if size_bytes <= self._budget.free_bytes:
            self._budget.free_bytes -= size_bytes
            self._held[trial.name] = _Held(samples, size_bytes)
        return _Held(samples, size_bytes)

    def _with_levels_of(self, graph: Graph) -> Graph | None:
        """Return the graph that is compiled already, if only levels under `params` changed."""
        known = self._compiled
        old, new = ({name: p.value for name, p in g.params.items()} for g in (known, graph))
        if old.keys() != new.keys() or _node_sources(graph) != self._node_sources:
            return None
        changed = [name for name in new if new[name] != old[name]]
        if graph.height_params != known.height_params or {*changed} & {*graph.height_params}:
            return None
        try:
            undone = graph.with_params({name: old[name] for name in changed})
            redone = known.with_params({name: new[name] for name in changed})
        except FallgraphError:
            return None
        fits = undone.plan is graph.plan and redone.plan is known.plan
        return redone if fits and undone.fingerprint == self._fingerprint else None

    def _adopt(self, graph: Graph) -> None:
        self._compiled, self._fingerprint = graph, graph.fingerprint
        self._node_sources = _node_sources(graph)


def _run_held(
    graph: Graph, trial: Trial, samples: GapFree | Recording, earlier: Result
) -> Result | LeftOut:
    if isinstance(samples, GapFree):
        return replace(earlier, events=samples.events(graph))
    run = run_one(graph, trial, samples, 0)
    assert isinstance(earlier, TrialResult)
    return run if isinstance(run, LeftOut) else replace(unpack(run), checksum=earlier.checksum)


def _source_of(trial: Trial) -> object:
    return trial_identity(trial) or trial.load, [file_state(path) for path in trial.files]


def _node_sources(graph: Graph) -> list[bytes]:
    return [path.read_bytes() for path in graph.node_files]
