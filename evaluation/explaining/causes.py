"""Why a flag was true or false: from an event, back through the logic to the thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.explaining.machines import MachineHistory
from fallgraph.evaluation.explaining.margins import (
    MET,
    UNMET,
    Finding,
    Nearness,
    Requirement,
    Times,
    at_least,
    every,
    from_margins,
)
from fallgraph.evaluation.explaining.traces import (
    Level,
    Probes,
    Signals,
    computed_while,
    is_missing,
    runs_of,
    trace_of,
)
from fallgraph.evaluation.explaining.words import amount
from fallgraph.evaluation.pieces import sample_at
from fallgraph.nodes.machine import StateMachine
from fallgraph.nodes.rules import AllOf, AnyOf, HeldFor, IsLabel, Not, Rises, Stretch
from fallgraph.nodes.timing import Ahead, Delay, Hold
from fallgraph.nodes.windows import Mostly, Sometime, Throughout
from fallgraph.runtime.language.plan import PlannedNode, PlannedSignal
from fallgraph.runtime.results import Fault, Trace

TIE_S = 1.0  # equally good samples this close together are one moment


@dataclass(frozen=True)
class Wording:
    """This class holds what a finding inherits from the flags above it: a name, and the windows on
    the way."""

    flag: PlannedSignal | None = None
    name: str | None = None
    spans: str = ""
    counted: bool = False  # the sample is the one that tips a count, not the best or the worst


class CauseFinder:
    """Explains flags in one excerpt of recorded signals. It never overrules the graph."""

    def __init__(self, probes: Probes, signals: Signals, faults: Sequence[Fault]) -> None:
        self.probes, self.signals, self.faults = probes, dict(signals), faults
        self._levels = {level.flag: level for level in probes.levels}
        self._scores: dict[Requirement, Nearness] = {}
        self._machines: dict[PlannedNode, MachineHistory] = {}

    def trace(self, signal: PlannedSignal) -> Trace:
        if signal not in self.signals:
            self.signals[signal] = trace_of(signal, self.signals)
        return self.signals[signal]

    def missing(self, signal: PlannedSignal, time_s: float) -> str:
        """Say which input had no samples behind the signal at that time, if any."""
        ahead_s = float(signal.lag / signal.type.rate)
        for fault in filter(is_missing, self.faults):
            back_s = signal.horizon_s.get(fault.input)
            if back_s is not None and fault.start_s - ahead_s <= time_s < fault.end_s + back_s:
                return f"'{fault.input}' was missing"
        return ""

    def score_at(self, signal: PlannedSignal, want: bool, times_s: Times) -> Nearness:
        scores = self.score(signal, want)
        if not len(scores):
            return np.full(len(times_s), UNMET)
        return scores[sample_at(self.trace(signal), times_s)]

    def score(self, signal: PlannedSignal, want: bool) -> Nearness:
        """Return how near each sample of a flag is to the wanted value; see `margins`."""
        if (signal, want) not in self._scores:
            trace, node = self.trace(signal), signal.node
            assert node
            met = trace.values == want
            scores = self._ungated(signal, want, trace.times_s) if len(met) else None
            scores = np.where(met, MET, UNMET) if scores is None else scores
            if gate := node.gate and node.gate.signal:
                opened = self.score_at(gate, want, trace.times_s)
                scores = every([opened, scores]) if want else np.maximum(opened, scores)
            agreed = np.where((scores > 0) == met, scores, np.where(met, MET, UNMET))
            self._scores[signal, want] = agreed
        return self._scores[signal, want]

    def best_times(self, signal: PlannedSignal, want: bool, times_s: Times) -> Times:
        """Return the times at which the flag is as wanted, or else those when it came nearest."""
        return self.best_of(self.score_at(signal, want, times_s), times_s)

    @staticmethod
    def best_of(scores: Nearness, times_s: Times) -> Times:
        if scores.max() > 0:
            return times_s[scores > 0]
        tied = times_s[scores == scores.max()]
        return tied[tied <= tied[0] + TIE_S]

    def findings(
        self, signal: PlannedSignal, want: bool, times_s: Times, wording: Wording | None = None
    ) -> list[Finding]:
        """Return the conditions behind a flag, each at its best among the given times."""
        wording, node, trace = wording or Wording(), signal.node, self.trace(signal)
        assert node
        name = wording.name or ("" if want else "not ") + self.probes.name(signal)
        wording = replace(wording, name=name, flag=wording.flag if wording.name else signal)
        if not len(trace.values):
            return [Finding(name, False, float(times_s[0]), "it was not decided yet")]
        times_s = trace.times_s[np.unique(sample_at(trace, self.best_times(signal, want, times_s)))]
        met = bool(self.score_at(signal, want, times_s[:1])[0] > 0)
        gate = self.findings(node.gate.signal, want, times_s) if node.gate else []
        if gate and not want and all(finding.met for finding in gate):
            return gate
        if want and not self._is_present(signal, times_s[:1])[0]:
            lack = self.missing(signal, times_s[0]) or "an optional input was missing"
            text = f"it could not be judged at {times_s[0]:.2f} s, since {lack}"
            return [*gate, Finding(name, False, float(times_s[0]), text, flag=wording.flag)]
        found = self._ungated_findings(signal, want, times_s, wording)
        if node.gate and want and not found and not all(finding.met for finding in gate):
            text = self._only_while(signal, node.gate.signal)
            found = [Finding(name, True, float(times_s[0]), text, reached=False)]
        found = list(dict.fromkeys([*gate, *found] if want else found))
        unexplained = all(finding.met for finding in found) != met or found == gate * met
        if not unexplained:
            return found
        text = self._plainly(signal, times_s[:1])
        plain = Finding(name, met, float(times_s[0]), text, flag=wording.flag)
        return [*(finding for finding in found if finding.met), plain]

    def _is_present(self, flag: PlannedSignal, times_s: Times) -> NDArray[np.bool_]:
        trace = self.trace(self.probes.presence[flag]) if flag in self.probes.presence else None
        if trace is None or not len(trace.values):
            return np.ones(len(times_s), bool)
        return np.asarray(trace.values[sample_at(trace, times_s)])

    def _only_while(self, signal: PlannedSignal, gate: PlannedSignal) -> str:
        joined = not self.probes.is_written(gate) and gate.node and gate.node.flat.kind is AllOf
        gates = [read.signal for read in gate.node.reads] if joined and gate.node else [gate]
        names = " and ".join(map(self.probes.name, gates))
        return f"{self.probes.name(signal)} is computed only while {names}"

    def _plainly(self, signal: PlannedSignal, time_s: Times) -> str:
        """State a node's outputs, which is all that can be said if its rule is not known here."""
        node = signal.node
        assert node
        shown = [signal]
        if node.flat.kind is IsLabel:
            shown = [node.ports["x"][0].signal]
        shown += [x for x in node.outputs.values() if x is not signal and x in self.signals]
        parts = []
        for part in shown:
            value = self.trace(part).values[sample_at(self.trace(part), time_s)[0]]
            word = str(bool(value)).lower() if part.type.kind == "flag" else None
            word = part.type.labels[value] if part.type.labels else word
            parts.append(f"{self.probes.name(part)} was {word or amount(value, part.type.unit)}")
        return f"{' and '.join(parts)} at {time_s[0]:.2f} s"

    def machine_of(self, signal: PlannedSignal) -> MachineHistory | None:
        node = signal.node
        source = node.ports["x"][0].signal.node if node and node.flat.kind is IsLabel else None
        if source is None or source.flat.kind is not StateMachine:
            return None
        if source not in self._machines:
            self._machines[source] = MachineHistory(
                self, source, self.probes.graph.setups[source.name]
            )
        return self._machines[source]

    def _count(self, node: PlannedNode, want: bool) -> tuple[int, int, int] | None:
        """Return the count needed and the window's ends, if the node counts a flag in one."""
        kind, read = node.flat.kind, node.reads[0]
        constants, (first, last) = self.probes.graph.setups[node.name].constants, read.offsets
        if node.ends:
            return None
        if kind is HeldFor:
            first, needed = 1 - constants["needed"], constants["needed"]
        elif kind is Stretch:
            first, needed = 1 - constants["length"], 1
        elif kind is Mostly:
            needed = constants["most"] + 1
        elif kind is Throughout:
            needed = last - first + 1
        elif kind in (Sometime, Hold, Ahead, Delay) and not read.feedback:
            needed = 1
        else:
            return None
        return needed if want else last - first + 2 - needed, first, last

    def _ungated(self, signal: PlannedSignal, want: bool, times_s: Times) -> Nearness | None:
        node = signal.node
        assert node
        kind, source = node.flat.kind, node.reads[0].signal
        if level := self._levels.get(signal):
            return self._level_scores(level, want, times_s)
        if kind in (AllOf, AnyOf):
            parts = [self.score_at(read.signal, want, times_s) for read in node.ports["x"]]
            return every(parts) if (kind is AllOf) == want else np.max(parts, axis=0)
        if kind in (Not, Rises):
            return self.score_at(source, want == (kind is Rises), times_s)
        if count := self._count(node, want):
            scores = self.score(source, want)
            if not len(scores):
                return None
            ranked = at_least(scores, *count, UNMET if want else MET)
            return ranked[sample_at(self.trace(source), times_s)]
        if want and (machine := self.machine_of(signal)):
            return machine.scores(node)[sample_at(machine.states, times_s)]
        return None

    def _values_at(self, signal: PlannedSignal, times_s: Times) -> Nearness:
        trace = self.trace(signal)
        return np.asarray(trace.values[sample_at(trace, times_s)])

    def _limits_at(self, level: Level, times_s: Times) -> Nearness:
        if level.other:
            return self._values_at(level.other, times_s)
        return np.full(len(times_s), level.value)

    def _level_scores(self, level: Level, want: bool, times_s: Times) -> Nearness:
        values, limits = self._values_at(level.signal, times_s), self._limits_at(level, times_s)
        beyond = values > limits if level.above else values < limits
        met = (beyond | (level.or_equal & (values == limits))) == want
        scores = from_margins(met, np.abs(values - limits) / np.where(limits, abs(limits), 1))
        scores = np.where(self._is_present(level.flag, times_s), scores, UNMET if want else MET)
        if want and (gate := computed_while(level.signal)):
            opened = self.score_at(gate, True, times_s)
            return np.where((opened > 0) | met, scores, opened + UNMET)
        return scores

    def _ungated_findings(
        self, signal: PlannedSignal, want: bool, times_s: Times, wording: Wording
    ) -> list[Finding]:
        node = signal.node
        assert node
        kind, source = node.flat.kind, node.reads[0].signal
        if level := self._levels.get(signal):
            return self._level_findings(level, want, times_s, wording)
        if kind in (AllOf, AnyOf):
            parts = [(read.signal, want) for read in node.ports["x"]]
            inner = replace(wording, name=None)
            if (kind is AllOf) == want:
                return [f for part in parts for f in self.findings(*part, times_s, inner)]
            return self.best_part(parts, times_s, inner)
        if kind is Rises and want and self.score_at(signal, True, times_s[:1])[0] > 0:
            trace = self.trace(source)
            runs = runs_of(trace.values)
            runs = runs[np.isin(runs[:, 0], sample_at(trace, times_s))]
            times_s = np.concatenate([times_s, *(trace.times_s[a:b] for a, b in runs)])
        if kind in (Not, Rises):
            return self.findings(source, want == (kind is Rises), times_s, wording)
        if count := self._count(node, want):
            return self._count_findings(node, want, times_s, count, wording)
        if want and (machine := self.machine_of(signal)):
            best = times_s[np.argmax(self.score_at(signal, want, times_s))]
            return machine.findings(node, int(sample_at(machine.states, np.array([best]))[0]))
        return []

    def best_part(
        self, parts: Sequence[Requirement], times_s: Times, wording: Wording | None = None
    ) -> list[Finding]:
        best = max(parts, key=lambda part: self.score_at(part[0], part[1], times_s).max())
        return self.findings(*best, times_s, wording)

    def _count_findings(
        self,
        node: PlannedNode,
        want: bool,
        times_s: Times,
        count: tuple[int, int, int],
        wording: Wording,
    ) -> list[Finding]:
        (needed, first, last), source = count, node.reads[0].signal
        trace, size = self.trace(source), count[2] - count[1] + 1
        own = self._ungated(node.outputs[""], want, times_s)
        if own is None:
            return []
        now_s = trace.times_s[sample_at(trace, times_s)[np.argmax(own)]]
        start_s, end_s = now_s + first / trace.rate_hz, now_s + last / trace.rate_hz
        inside = slice(*np.searchsorted(trace.times_s, [start_s - 1e-7, end_s + 1e-7]))
        scores = self.score(source, want)[inside]
        missing = size - len(scores)  # before the start, where every flag is false
        rank = needed - (0 if want else missing)
        if not 1 <= rank <= len(scores):
            return []
        if size == 1:
            shifted = times_s + first / trace.rate_hz
            return self.findings(source, want, shifted, wording)
        span = f"{max(start_s, trace.times_s[inside][0]):.2f} to {end_s:.2f} s"
        if needed == 1:
            words = f" at some time from {span}"
        elif needed == size:
            words = f" for all of {size / trace.rate_hz:.3g} s"
        else:
            share = self.probes.graph.settings_of(node)["share"]
            bound = f"over {share}" if want else f"at least {100 * needed / size:.3g} %"
            had = np.count_nonzero(scores > 0) + (0 if want else missing)
            words = f" for {bound} of {span} (it was for {100 * had / size:.3g} %)"
        deciding = trace.times_s[inside][np.argsort(-scores, kind="stable")[rank - 1 : rank]]
        words += f", and that{wording.spans}" if wording.spans else ""
        wording = replace(wording, spans=words, counted=wording.counted or needed > 1)
        return self.findings(source, want, deciding, wording)

    def _level_findings(
        self, level: Level, want: bool, times_s: Times, wording: Wording
    ) -> list[Finding]:
        scores = self._level_scores(level, want, times_s)
        best = int(np.argmax(scores))
        met, moment = bool(scores[best] > 0), times_s[best : best + 1]
        gate = computed_while(level.signal, through_hold=True)
        if gate is None or not len((gates := self.trace(gate)).values):
            return [self._comparison(level, want, met, moment, wording)]
        now, is_held = sample_at(gates, moment)[0], computed_while(level.signal) is None
        earlier = np.flatnonzero(gates.values[: now + 1])
        if gates.values[now] or (is_held and len(earlier)):
            opening = self.findings(gate, True, moment) if want and not is_held else []
            return [*opening, self._comparison(level, want, met, moment, wording)]
        shut, text = self.findings(gate, True, moment), self._only_while(level.signal, gate)
        unreached = Finding(wording.name or "", True, float(moment[0]), text, reached=False)
        # Every output starts at 0, so another value is from before these samples.
        is_computed = len(earlier) or self._values_at(level.signal, moment)[0] != 0
        blamed = () if is_held else tuple(finding.name for finding in shut if not finding.met)
        if not met and want and not (is_held and is_computed):
            return [*shut, unreached]
        if not is_computed:
            as_zero = replace(unreached, met=met, text=f"{text}, and counts as 0 until then")
            return [replace(as_zero, shut_by=blamed, unreached_text=text)]
        if len(earlier):  # the value is from the last sample before the gate closed
            moment = gates.times_s[earlier[-1] + 1 :][:1] - 1e-6
        opening = self.findings(gate, True, moment) if want and len(earlier) else []
        found = self._comparison(level, want, met, moment, wording)
        return [
            replace(f, shut_by=blamed, unreached_text=text * (f is found))
            for f in (*opening, found)
        ]

    def _comparison(
        self, level: Level, want: bool, met: bool, moment: Times, wording: Wording
    ) -> Finding:
        trace = self.trace(level.signal)
        sample, limit = sample_at(trace, moment)[0], float(self._limits_at(level, moment)[0])
        value, time_s, unit = float(trace.values[sample]), float(trace.times_s[sample]), trace.unit
        digits = next((n for n in range(3, 9) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 3)
        source = self.probes.name(level.other) if level.other else level.param
        side = (("at least", "at most"), ("below", "above"))[want != level.or_equal][
            level.above != level.or_equal
        ]
        text = (
            f"{self.probes.name(level.signal)} must be {side} {amount(limit, unit, 6)}"
            f"{f' ({source})' if source else ''}{wording.spans}, and "
            f"{'the deciding sample ' if wording.counted else ''}was "
            f"{amount(value, unit, digits)} at {time_s:.2f} s"
        )
        if lack := self.missing(level.signal, time_s):
            text += f", when {lack}"
        facts = (abs(value - limit), unit, limit, level.signal, value, level.param, wording.flag)
        return Finding(wording.name or "", met, time_s, text, *facts)
