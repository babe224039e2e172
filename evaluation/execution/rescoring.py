"""Scoring a graph again after an edit, with its recordings held in memory."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fallgraph.evaluation.execution.batches import run_one, why_unreadable
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.execution.result_cache import unpack
from fallgraph.evaluation.execution.sweeps import resampling_delay_s
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.scores import LeftOut, Score, score_runs
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Result
from fallgraph.runtime.streaming.sweep import events_of_whole, resampled


class _Whole(NamedTuple):
    """A recording with no gap, at the graph's rates."""

    recording: Recording
    delay_s: float


class Rescorer:
    """One graph on one data set.

    The events and the counts of its scores are exact. The pending alarms, the energy and the
    notes stay those of an earlier run, since a recording with no gap goes straight to the loop.
    """

    def __init__(
        self, score: Score, event: Sequence[str], least_lead_s: float, cache: bool
    ) -> None:
        self.score, self._event, self._least_lead_s = score, event, least_lead_s
        self._recordings: list[Recording | LeftOut] = []
        for trial in score.dataset.trials:
            try:
                self._recordings.append(load_trial(trial, cache))
            except Exception as error:
                self._recordings.append(LeftOut(trial.name, why_unreadable(error)))
        self._needs, self._wholes = "", list[_Whole | None]()
        assert isinstance(score.graph, Graph)
        self._adopt(score.graph)
        score.graph.stream()  # loads the compiler now, if the first score came from the cache

    def rescore(self, graph: Detector) -> Score:
        assert isinstance(graph, Graph)
        if not (compiled := self._with_levels_of(graph)):
            self._adopt(compiled := graph)
        alike = graph.event_kinds == self.score.graph.event_kinds
        earlier = {o.trial.name: o.result for o in self.score.outcomes} if alike else {}
        dataset, runs = self.score.dataset, list[Result | LeftOut]()
        for trial, recording, whole in zip(
            dataset.trials, self._recordings, self._wholes, strict=True
        ):
            if isinstance(recording, LeftOut):
                runs.append(recording)
            elif whole and trial.name in earlier:
                runs.append(replace(earlier[trial.name], events=events_of_whole(compiled, *whole)))
            else:
                run = run_one(compiled, trial, recording, 0)
                runs.append(run if isinstance(run, LeftOut) else unpack(run))
        self.score = score_runs(
            graph,
            dataset,
            runs,
            event=self._event,
            tolerance_s=self.score.tolerance_s,
            least_lead_s=self._least_lead_s,
        )
        return self.score

    def _with_levels_of(self, graph: Graph) -> Graph | None:
        """The graph that is compiled already, if an edit changed only levels under `params`."""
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
        sensors = (input_port.input for input_port in graph.kernel().program.input_ports)
        needs = repr([(s.name, s.kind, s.signal.type, s.rate, s.bridge_s) for s in sensors])
        if needs != self._needs:
            self._wholes = [_whole(graph, recording) for recording in self._recordings]
            self._needs = needs
        self._compiled, self._fingerprint = graph, graph.fingerprint
        self._node_sources = _node_sources(graph)


def _node_sources(graph: Graph) -> list[bytes]:
    return [path.read_bytes() for path in graph.node_files]


def _whole(graph: Graph, recording: Recording | LeftOut) -> _Whole | None:
    if isinstance(recording, LeftOut):
        return None
    try:
        ready, is_whole = resampled(graph, recording)
    except RecordingError:  # its run gives the reason
        return None
    # An edit may come to need the direction, and a full run then refuses the trial.
    if not is_whole or any(s.width == 3 and s.up is None for s in ready.signals.values()):
        return None
    return _Whole(ready, resampling_delay_s(graph, recording))
