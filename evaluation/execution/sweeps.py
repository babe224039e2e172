"""Trials held in memory, to count the outcomes of many settings of one graph."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fallgraph.evaluation.scoring.labels import labels_of
from fallgraph.evaluation.scoring.lead import MOST_LEAD_S, ROUNDING_S, impact_times_s
from fallgraph.evaluation.scoring.metrics import ConfusionCounts, CountArray
from fallgraph.evaluation.scoring.outcomes import AlarmRule, as_trial_result, score_trial
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.signals import Recording, Signal
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event, Result
from fallgraph.runtime.streaming.resample import Resampler
from fallgraph.runtime.streaming.suitability import match_signals
from fallgraph.runtime.streaming.sweep import Sweep, at_graph_rate, events_of_whole, resampled

Settings = Sequence[Mapping[str, str]]


class GapFree(NamedTuple):
    """A recording with no gap or fault, at a graph's rates, which the bare loop can run."""

    recording: Recording
    delay_s: float  # of the resampling

    def events(self, graph: Graph) -> list[Event]:
        return events_of_whole(graph, *self)


def gap_free(graph: Graph, recording: Recording) -> GapFree | None:
    """Resample a recording for all graphs with these `input_needs`, if it needs no full run."""
    try:
        ready, is_whole = resampled(graph, recording)
    except RecordingError:  # its run gives the reason
        return None
    # An edit may come to need the direction, and a full run then refuses the trial.
    if not is_whole or any(s.width == 3 and s.up is None for s in ready.signals.values()):
        return None
    return GapFree(ready, resampling_delay_s(graph, recording))


def input_needs(graph: Graph) -> str:
    """Describe all that decides how a recording is prepared for a graph."""
    sensors = (port.input for port in graph.kernel().program.input_ports)
    return repr([(s.name, s.kind, s.signal.type, s.rate, s.bridge_s, s.optional) for s in sensors])


class SweepCounter:
    """Scores many settings as `score_trial` would.

    It counts no seconds, so its sums are exact in any order.
    """

    def __init__(
        self,
        graph: Graph,
        recordings: Mapping[Trial, Recording],
        subjects: Sequence[str],
        stage: AlarmRule,
        tolerance_s: float,
    ) -> None:
        self._graph, self._stage, self._tolerance_s = graph, stage, tolerance_s
        self._subjects = {subject: k for k, subject in enumerate(subjects)}
        self._recordings = recordings
        self._sweeps: dict[tuple[Trial, ...], Sweep] = {}
        self._windows: dict[tuple[object, ...], Sweep] = {}
        # Matching alarms to labelled times needs the alarms themselves, and not only their number.
        self._one_by_one: list[Trial] = []
        self._first_runs: dict[tuple[str, str], tuple[Result, GapFree | None]] = {}
        self._with_lead: list[Trial] = []
        alike: dict[tuple[bool, tuple[str, ...]], list[Trial]] = {}
        for trial in recordings:
            if (
                labels_of(trial).ignored
                or trial.fall_times_s
                and (trial.continuous or stage.is_pre_impact and len(trial.fall_times_s) > 1)
            ):
                self._one_by_one.append(trial)
            elif stage.is_pre_impact and trial.is_fall and not trial.continuous:
                self._with_lead.append(trial)
            else:
                alike.setdefault((trial.continuous, stage.of(trial)), []).append(trial)
        for trials in alike.values():
            self._sweeps[tuple(trials)] = Sweep(graph, [recordings[trial] for trial in trials])

    def count(self, settings: Settings, jobs: int | None) -> CountArray:
        """Return the counts by setting, subject and field."""
        counts = np.zeros((len(settings), len(self._subjects), len(ConfusionCounts._fields)))
        for trials, sweep in self._sweeps.items():
            kinds = self._stage.of(trials[0])
            alarms = np.sum([sweep.counts(settings, kind, jobs) for kind in kinds], 0, np.float64)
            self._add(counts, trials, np.asarray(alarms))
        if self._with_lead:
            self._add(counts, self._with_lead, self._alarms_in_time(settings, jobs))
        for row, setting in enumerate(settings if self._one_by_one else ()):
            graph = self._graph.with_params(setting)
            for trial in self._one_by_one:
                run = self._run(graph, trial)
                outcome = score_trial(graph, trial, run, self._stage, self._tolerance_s)
                counts[row, self._subjects[trial.subject]] += outcome.counts._replace(
                    continuous_s=0.0, trial_s=0.0
                )
        return counts

    def _run(self, graph: Graph, trial: Trial) -> Result:
        """Run in full once, and from then on only the loop, where the recording allows that."""
        key, recording = (trial.name, input_needs(graph)), self._recordings[trial]
        if key in self._first_runs and (ready := self._first_runs[key][1]):
            return replace(self._first_runs[key][0], events=ready.events(graph))
        run = as_trial_result(graph, graph.run(recording), recording)
        if key not in self._first_runs:
            self._first_runs[key] = run, gap_free(graph, recording)
        return run

    def _add(self, counts: CountArray, trials: Sequence[Trial], alarms: CountArray) -> None:
        owners = np.eye(len(self._subjects))[[self._subjects[t.subject] for t in trials]]
        if trials[0].continuous:
            fields = {"unmatched": alarms @ owners}
        else:
            falls = owners * np.array([trial.is_fall for trial in trials])[:, None]
            others, alarmed = owners - falls, np.sign(alarms)
            fields = {"tp": alarmed @ falls, "fn": (1 - alarmed) @ falls}
            fields |= {"fp": alarmed @ others, "tn": (1 - alarmed) @ others}
            fields |= {"trial_alarms": alarms @ others}
        for name, values in fields.items():
            counts[..., ConfusionCounts._fields.index(name)] += values

    def _alarms_in_time(self, settings: Settings, jobs: int | None) -> CountArray:
        """Count the alarms decided by the end of each fall's lead window, less those before it."""
        by_rates: dict[tuple[object, ...], list[int]] = {}
        for row, setting in enumerate(settings):
            graph = self._graph.with_params(setting)
            rates: tuple[object, ...] = tuple(sensor.rate for sensor in graph.inputs.values())
            by_rates.setdefault(rates, []).append(row)
            if rates not in self._windows:
                cuts = [cut for trial in self._with_lead for cut in self._cuts(graph, trial)]
                self._windows[rates] = Sweep(graph, cuts)
        alarms = np.zeros((len(settings), len(self._with_lead)))
        for rates, rows in by_rates.items():
            (kind,) = self._stage.trials
            so_far = self._windows[rates].counts([settings[r] for r in rows], kind, jobs)
            alarms[rows] = so_far[:, 1::2] - so_far[:, ::2]
        return alarms

    def _cuts(self, graph: Graph, trial: Trial) -> list[Recording]:
        """Cut a fall's recording at the start of its lead window, and at the end."""
        recording = self._recordings[trial]
        (impact_s,) = impact_times_s(trial, recording)
        impact_s -= resampling_delay_s(graph, recording)
        whole = at_graph_rate(graph, recording)
        ends_s = (-MOST_LEAD_S - ROUNDING_S, -self._stage.least_lead_s + ROUNDING_S)
        return [
            replace(
                whole, signals={n: _until(s, impact_s + end_s) for n, s in whole.signals.items()}
            )
            for end_s in ends_s
        ]


def resampling_delay_s(graph: Graph, recording: Recording) -> float:
    """Return how much later a graph decides because the recording must be resampled."""
    signals = match_signals(graph, graph.kernel().program, recording)
    rates = [(signal.rate, graph.inputs[name].rate) for name, signal in signals.items()]
    return max((Resampler(*pair).delay_s for pair in rates if len({*pair}) > 1), default=0.0)


def _until(signal: Signal, last_s: float) -> Signal:
    end = math.floor(last_s * signal.rate_hz) + 1
    blocks = [(first, values[: end - first]) for first, values in signal.blocks() if first < end]
    return signal.with_blocks(blocks)
