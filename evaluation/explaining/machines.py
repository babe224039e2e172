"""Why a state machine got to an emitted name or a state, or where it stopped short."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from fallgraph.evaluation.explaining.margins import (
    MET,
    Finding,
    Nearness,
    Requirement,
    Times,
    every,
)
from fallgraph.evaluation.explaining.words import amount
from fallgraph.evaluation.pieces import sample_at
from fallgraph.nodes.contract import Setup
from fallgraph.nodes.machine import Transition
from fallgraph.runtime.language.plan import PlannedNode, PlannedSignal
from fallgraph.runtime.results import Trace

TRANSITION_COST = 100.0  # a state further along is nearer, however its own conditions fail
HOPELESS = -1e6
MAX_PATH_TRANSITIONS = 8


class Conditions(Protocol):
    """This class holds what a machine needs to know of the flags that it reads."""

    def trace(self, signal: PlannedSignal) -> Trace: ...
    def score_at(self, signal: PlannedSignal, want: bool, times_s: Times) -> Nearness: ...
    def findings(self, signal: PlannedSignal, want: bool, times_s: Times) -> list[Finding]: ...
    def best_part(self, parts: Sequence[Requirement], times_s: Times) -> list[Finding]: ...
    def missing(self, signal: PlannedSignal, time_s: float) -> str: ...


class MachineHistory:
    """Works out from the recorded states and conditions which transition each sample took."""

    def __init__(self, finder: Conditions, node: PlannedNode, setup: Setup) -> None:
        self.finder, self.node = finder, node
        self.transitions: tuple[Transition, ...] = setup.sizes["transitions"]
        self.waits: list[int] = setup.constants["wait"].tolist()
        self.states = finder.trace(node.outputs["state"])
        self.times_s, after = self.states.times_s, self.states.values
        count = len(after)
        self.ready = [
            every(
                [np.full(count, MET), *(finder.score_at(*p, self.times_s) for p in self.needs(m))]
            )
            for m in self.transitions
        ]
        ticking = np.ones(count, bool)
        if node.gate:
            ticking = finder.score_at(node.gate.signal, True, self.times_s) > 0
        # A long gap leaves no samples, but the state lasts and the timers count its time.
        steps = np.rint(np.diff(self.times_s, prepend=self.times_s[:1]) * self.states.rate_hz)
        restarts = steps > 1
        ticks = np.cumsum(np.where(restarts, steps, ticking)).astype(int)
        self.before = np.roll(after, 1)
        opens = any(
            not m.source and m.target == after[0] and ready[0] > 0
            for m, ready in zip(self.transitions, self.ready, strict=True)
        )
        self.before[0] = 0 if opens else after[0]
        self.last_of_segment = np.r_[restarts[1:], True]
        self.taken = np.full(count, -1)
        possible = self.before != after
        for transition, ready in zip(self.transitions, self.ready, strict=True):
            if transition.source == transition.target:
                possible |= (self.before == transition.source) & (ready > 0)
        # The sample at which the timer last started, for each sample after it.
        self.entered = np.full(count + 1, -1)
        entry = -1
        for i in np.flatnonzero(possible).tolist():
            self.taken[i] = self._transition_at(i, ticks[i] - (ticks[entry] if entry >= 0 else 0))
            if self.taken[i] >= 0:
                self.entered[i + 1] = entry = i
        self.entered = np.maximum.accumulate(self.entered)[:-1]
        self.waited = ticks - np.where(self.entered >= 0, ticks[self.entered], 0)

    def _transition_at(self, i: int, waited: int) -> int:
        source, target = self.before[i], self.states.values[i]
        fitting = [
            m
            for m, transition in enumerate(self.transitions)
            if (transition.source, transition.target) == (source, target) and self.ready[m][i] > 0
        ]
        due = [m for m in fitting if waited >= self.waits[m]]
        # A timer that began before these samples looks too short.
        return (due or (fitting if source != target else []) or [-1])[0]

    def needs(self, transition: Transition) -> list[Requirement]:
        conditions = [read.signal for read in self.node.ports["conditions"]]
        needs = [(self.node.gate.signal, True)] if self.node.gate else []
        needs += [(conditions[k], True) for k in transition.when]
        return needs + [(conditions[k], False) for k in transition.unless]

    def _way_to(self, flag: PlannedNode) -> tuple[list[int], list[int], list[float]]:
        """Return the transitions that set the flag, all toward it, and the states' distances."""
        index = flag.setup.sizes["index"]
        emitted = flag.ports["x"][0].signal is self.node.outputs["emitted"]
        transitions = list(enumerate(self.transitions))
        goals = [
            m
            for m, transition in transitions
            if (transition.emit if emitted else transition.target) == index
        ]
        distance = [math.inf] * len(self.states.labels)
        for m, transition in transitions * len(distance):
            steps = 0 if m in goals else distance[transition.target] + 1
            distance[transition.source] = min(distance[transition.source], steps)
        forward = [
            m for m, v in transitions if m in goals or distance[v.target] < distance[v.source]
        ]
        return goals, forward, distance

    def _shortfall(self, m: int) -> Nearness:
        """Score how near a transition came to being taken at each sample.

        Its timer is blamed only where the machine left the state, or the samples end.
        """
        transition, wait = self.transitions[m], self.waits[m]
        leaves = (self.states.values != self.before) | self.last_of_segment
        timer = np.where(leaves, self.waited / max(wait, 1) - 2, HOPELESS)
        scores = np.minimum(self.ready[m], 0) + np.where(self.waited >= wait, 0, timer)
        scores = np.where(scores == 0, np.where(self.taken == m, -0.5, -1), scores)
        return np.where(self.before == transition.source, scores, HOPELESS)

    def scores(self, flag: PlannedNode) -> Nearness:
        _, forward, distance = self._way_to(flag)
        ways = [
            self._shortfall(m) - TRANSITION_COST * distance[self.transitions[m].source]
            for m in forward
        ]
        scores = np.max([np.full(len(self.times_s), HOPELESS), *ways], axis=0)
        label = self.finder.trace(flag.ports["x"][0].signal)
        reached = label.values[sample_at(label, self.times_s)] == flag.setup.sizes["index"]
        return np.where(reached, MET, scores)

    def findings(self, flag: PlannedNode, i: int) -> list[Finding]:
        goals, forward, distance = self._way_to(flag)
        if self.scores(flag)[i] > 0:
            arrivals = np.flatnonzero(np.isin(self.taken[: i + 1], goals))
            return self._path(int(arrivals[-1]), distance) if len(arrivals) else []
        ways = [m for m in forward if self.transitions[m].source == self.before[i]]
        if not ways:
            return []
        shortfalls = {m: self._shortfall(m) for m in ways}
        m = max(ways, key=lambda m: shortfalls[m][i])
        near = slice(i, i + 1 + round(self.states.rate_hz))
        times_s = self.times_s[near][shortfalls[m][near] == shortfalls[m][i]]
        found = [
            f for p in self.needs(self.transitions[m]) for f in self.finder.findings(*p, times_s)
        ]
        if self.before[i]:
            where = f", while {self.node.name} was in '{self.states.labels[self.before[i]]}'"
            found = [replace(finding, text=finding.text + where) for finding in found]
        if self.waited[i] < self.waits[m] or all(finding.met for finding in found):
            found.append(self._cut_short(m, i))
        entry = int(self.entered[i])
        return found + (self._path(entry, None) if self.before[i] and entry >= 0 else [])

    def _cut_short(self, m: int, i: int) -> Finding:
        labels, rate_hz, time_s = self.states.labels, self.states.rate_hz, float(self.times_s[i])
        state, other = labels[self.before[i]], int(self.taken[i])
        if other < 0 or other == m:
            lacks = (
                self.finder.missing(signal, time_s) for signal, _ in self.needs(self.transitions[m])
            )
            cause = f"{next(filter(None, lacks), 'its samples ended')} at {time_s:.2f} s"
        else:
            transition = self.transitions[other]
            emit = self.node.outputs["emitted"].type.labels[transition.emit]
            cause = f"it left for '{labels[transition.target]}' at {time_s:.2f} s"
            cause += f" ({emit})" if transition.emit else ""
            if reasons := self._conditions(other, i):
                reason = min(reasons, key=lambda finding: finding.share)
                cause += f" on {reason.name}: {reason.text}"
        name, wait_s = f"staying in '{state}'", self.waits[m] / rate_hz
        if self.waited[i] >= self.waits[m]:
            return Finding(name, False, time_s, f"{self.node.name} could have gone on, but {cause}")
        waited_s = float(self.waited[i]) / rate_hz
        text = (
            f"{self.node.name} must stay there for {amount(wait_s, 's', 6)}, but after "
            f"{amount(waited_s, 's', 4)} {cause}"
        )
        return Finding(name, False, time_s, text, wait_s - waited_s, "s", wait_s)

    def _conditions(self, m: int, i: int) -> list[Finding]:
        """Explain a transition, with the widest margins reached while it stayed possible."""
        offered = self.ready[m][i:] > 0
        waited = self.waited[i] + np.arange(len(offered))
        for other, transition in enumerate(self.transitions):
            if other != m and transition.source == self.transitions[m].source:
                rival = (self.ready[other][i:] > 0) & (waited >= self.waits[other])
                rival[0] = False
                if rival.any() and not (
                    other > m and transition.target == self.transitions[m].target
                ):
                    offered[int(np.argmax(rival)) :] = False
        offered &= np.cumsum(np.r_[False, self.last_of_segment[i:-1]]) == 0
        times_s = self.times_s[i : i + max(1, int(np.argmin(np.r_[offered, False])))]
        return [
            f
            for part in self.needs(self.transitions[m])
            for f in self.finder.findings(*part, times_s)
        ]

    def _path(self, i: int, distance: list[float] | None) -> list[Finding]:
        """Explain the transitions that led here from the first state, and the exits not taken."""
        found: list[Finding] = []
        for _ in range(MAX_PATH_TRANSITIONS):
            if i < 0 or self.taken[i] < 0:
                break
            m, source, entry = int(self.taken[i]), int(self.before[i]), int(self.entered[i])
            restarted = source == self.transitions[m].target and found
            found += [] if restarted else self._conditions(m, i)
            if not source:
                break
            for other, transition in enumerate(self.transitions if distance else ()):
                if (
                    distance
                    and transition.source == source
                    and distance[transition.target] > distance[source]
                ):
                    emits_the_same = transition.emit and transition.emit == self.transitions[m].emit
                    visit = np.arange(entry + 1, i + (other < m))
                    found += [] if other == m or emits_the_same else self._not_taken(other, visit)
            i = entry
        return found

    def _not_taken(self, m: int, visit: np.ndarray) -> list[Finding]:
        visit = visit[self.waited[visit] >= self.waits[m]]
        against = [(signal, not want) for signal, want in self.needs(self.transitions[m])]
        if not len(visit) or not against:
            return []
        times_s = self.times_s[visit]
        safety = np.max([self.finder.score_at(*part, times_s) for part in against], axis=0)
        found = self.finder.best_part(against, times_s[np.argmin(safety) :][:1])
        where = f", at its nearest to leaving '{self.states.labels[self.transitions[m].source]}'"
        return [replace(finding, text=finding.text + where) for finding in found if finding.met]
