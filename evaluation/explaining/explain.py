"""Saying in words why each event came, and what kept a missing one from coming."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fallgraph.evaluation.explaining.causes import CauseFinder
from fallgraph.evaluation.explaining.margins import Finding
from fallgraph.evaluation.explaining.traces import (
    ProbedRun,
    Probes,
    Signals,
    check_recording,
    is_missing,
    runs_of,
)
from fallgraph.evaluation.explaining.words import amount, one_line
from fallgraph.evaluation.pieces import from_sample, joined, sample_at
from fallgraph.evaluation.scoring.detectors import end_of
from fallgraph.evaluation.scoring.spans import Span
from fallgraph.evaluation.selection import GraphLike, as_graph
from fallgraph.nodes.machine import StateMachine
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.language.plan import PlannedEvent, PlannedNode
from fallgraph.runtime.results import Event

MAX_EVENTS_OF_A_KIND = 10
EXCERPT_S, MAX_CONTEXT_S, LEAST_CONTEXT_S = 600.0, 3600.0, 30.0
ROUNDING = 1e-9
MOMENT_S = 3.0  # on each side of a time that is asked about, since a label is seldom exact
WHOLE: Span = (-math.inf, math.inf)


@dataclass(frozen=True)
class Explanation:
    """The conditions behind an event, or behind the moment that came nearest to a missing one."""

    kind: str
    event: Event | None
    time_s: float | None  # None if nothing was decided in the span
    findings: list[Finding]  # failures first, then the narrowest
    signals: Signals  # around that time
    span: Span = WHOLE  # where a missing event was looked for
    pending_s: float | None = None

    @property
    def blames(self) -> bool:
        """Return whether a condition failed at a decided moment, before any undecided one."""
        if self.time_s is None or all(finding.met for finding in self.findings):
            return False
        return self.pending_s is None or self.time_s < self.pending_s - 1e-6

    @property
    def summary(self) -> str:
        failed = [verdict(finding) for finding in self.findings if not finding.met]
        if self.pending_s is not None:
            ended = (
                f"still undecided when the samples ended, having begun at {self.pending_s:.2f} s"
            )
            return (
                "; ".join([*dict.fromkeys(failed), f"a later one was {ended}"])
                if self.blames
                else ended
            )
        if self.time_s is None:
            return "the samples ended before anything could be decided"
        if failed:
            beyond = [finding.name for finding in self.findings if not finding.reached]
            failed += [f"not reached: {', '.join(dict.fromkeys(beyond))}"] if beyond else []
            return "; ".join(dict.fromkeys(failed))
        if self.event is None:
            return "every condition held, but an earlier event stood for this moment"
        return f"narrowest: {verdict(self.findings[0])}"


def verdict(finding: Finding) -> str:
    """Say whether a condition passed or failed, and by how much."""
    if not finding.reached:
        return f"{finding.name} {'was not reached' if finding.met else 'failed'}"
    words = f"{finding.name} {'passed' if finding.met else 'failed'}"
    if finding.margin is None:
        return words
    if finding.share < ROUNDING:
        return f"{words} at the level itself"
    share = f" ({amount(100 * finding.share, '%', 2)})" if finding.level else ""
    return f"{words} by {amount(finding.margin, finding.unit)}{share}"


def explain(graph: GraphLike, recording: Recording, *, at_s: float | None = None) -> list[str]:
    """Return lines that say why each event came, or what failed and by how much if no fall did.

    `at_s` keeps to one moment: the events within 3 s of it, or else what failed there.
    """
    graph = as_graph(graph)
    check_recording(graph, recording, "explain")
    run = ProbedRun(Probes(graph.for_wearer(recording.height_m)), recording)
    seen: Counter[str] = Counter()
    span = WHOLE if at_s is None else _around(at_s, recording)
    near = "" if at_s is None else f" within {MOMENT_S:g} s of {at_s:g} s"
    said = []
    for found in main_explanations(run, seen, span):
        if found.event:
            said.append(f"{found.kind} at {found.event.time_s:.2f} s; {found.summary}.")
            if any(finding.time_s > found.event.decided_s + 1e-6 for finding in found.findings):
                said[-1] += " Margins are the widest reached, even after the decision."
        elif not found.blames:
            said.append(f"No {found.kind}{near}: {found.summary}.")
        else:
            said.append(f"No {found.kind}{near}. It came nearest at {found.time_s:.2f} s.")
            if found.pending_s is not None:
                said[-1] += f" A later one, from {found.pending_s:.2f} s, was left undecided."
            if not all(finding.reached for finding in found.findings):
                said[-1] += " What was not reached could have failed too."
        said += [f"  {verdict(finding)}: {finding.text}." for finding in found.findings]
    for kind, count in seen.items():
        if count > MAX_EVENTS_OF_A_KIND:
            said.append(f"{count - MAX_EVENTS_OF_A_KIND} later {kind} event(s) are not explained.")
    lost = [f for f in run.faults if is_missing(f) and f.end_s > span[0] and f.start_s < span[1]]
    if not seen["fall"] and lost:
        longest = max(lost, key=lambda fault: fault.end_s - fault.start_s)
        others = f" That is the longest of {len(lost)} such times." * (len(lost) > 1)
        said.append(f"A fall could be hidden where samples are missing: {longest}.{others}")
    return [one_line(text, 2000) for text in said]


def _around(at_s: float, recording: Recording) -> Span:
    if not 0 <= at_s <= (last_s := end_of(recording)):
        raise FallgraphError(
            f"There is no moment {at_s:g} s in this recording, which lasts from 0 to {last_s:g} s. "
            "Count from the first sample."
        )
    return at_s - MOMENT_S, at_s + MOMENT_S


def main_explanations(
    run: ProbedRun, seen: Counter[str], span: Span = WHOLE
) -> Iterator[Explanation]:
    """Explain the first events of each kind, and the nearest miss if there is no fall.

    Every event in the span is counted in `seen`.
    """
    kinds = run.probes.graph.event_kinds

    def among_the_first(event: Event) -> bool:
        inside = span[0] <= event.time_s <= span[1]
        seen[event.kind] += inside
        return inside and seen[event.kind] <= MAX_EVENTS_OF_A_KIND

    wanted = [(kind, span) for kind in (["fall"] if "fall" in kinds else kinds)]
    for found in explanations(run, among_the_first, wanted):
        if found.event or not seen[found.kind]:
            yield found


def explanations(
    run: ProbedRun,
    chosen: Callable[[Event], bool],
    missing: Sequence[tuple[str, Span]],
    keep_signals: bool = True,
) -> Iterator[Explanation]:
    """Explain the chosen events as they come, and then the nearest miss of each kind and span.

    Without `keep_signals` the misses hold no signals, so that memory stays that of one excerpt.
    """
    planned = {event.name: event for event in run.probes.graph.plan.events}
    nearest = {wish: (-math.inf, Explanation(wish[0], None, None, [], {})) for wish in missing}
    done = 0
    for finder, (start_s, end_s) in _excerpts(run):
        while done < len(run.events) and run.events[done].decided_s < end_s:
            event, done = run.events[done], done + 1
            if chosen(event):
                yield _of_event(finder, planned[event.kind], event)
        kept = finder.signals if keep_signals else {}
        for (kind, span), (best, old) in nearest.items():
            signal = planned[kind].when.signal
            times_s = finder.trace(signal).times_s
            # A machine dates its event to the onset, and reaches it later.
            ago = planned[kind].ago
            wait_s = _timers_s(run.probes, ago.signal.node) if ago else 0.0
            bounds = max(start_s, span[0]), min(end_s, span[1] + wait_s)
            part = slice(*np.searchsorted(times_s, bounds))
            if not old.signals and bounds[0] < bounds[1]:
                nearest[kind, span] = best, replace(old, signals=kept)
            if len(times_s[part]) and (score := finder.score(signal, True)[part].max()) > best:
                moment = finder.best_times(signal, True, times_s[part])
                findings = _ordered(finder.findings(signal, True, moment))
                found = Explanation(kind, None, float(moment[0]), findings, kept)
                nearest[kind, span] = score, found
    for (kind, span), (_, found) in nearest.items():
        begun = [p.time_s for p in run.pending if p.kind == kind and span[0] <= p.time_s <= span[1]]
        if begun:
            # A moment at which nothing held is then beside the point.
            timed = any(f.time_s >= begun[0] - 1e-6 and f.signal is None for f in found.findings)
            found = replace(found, pending_s=begun[0])
            if not (timed or (found.blames and any(f.met for f in found.findings))):
                found = replace(found, findings=[])
        yield replace(found, span=span)


def _of_event(finder: CauseFinder, planned: PlannedEvent, event: Event) -> Explanation:
    """Explain an event. It comes at a crossing, so margins are the best until it could recur."""
    signal, trace = planned.when.signal, finder.trace(planned.when.signal)
    runs = runs_of(trace.values)
    latest_s = event.decided_s - float(planned.lag / planned.rate) if planned.ago else event.time_s
    begun = runs[runs[:, 0] <= sample_at(trace, np.array([latest_s]))[0]]
    first, end = begun[-1]
    end = max(end, np.searchsorted(trace.times_s, trace.times_s[first] + planned.quiet_s - 1e-7))
    times_s = trace.times_s[first : first + 1 if planned.ago else end]
    findings = _ordered(finder.findings(signal, True, times_s))
    return Explanation(event.kind, event, event.time_s, findings, finder.signals)


def _ordered(findings: Sequence[Finding]) -> list[Finding]:
    """Keep each condition once, at its narrowest, with failures first."""
    failed = {finding.name for finding in findings if not finding.met}
    # A value from an earlier opening of a gate says nothing of a moment when that gate is at fault.
    findings = [
        f.unreached if failed.intersection(f.shut_by) else f
        for f in findings
        if f.unreached_text or not failed.intersection(f.shut_by)
    ]
    # That a failed condition also keeps a later objection from being raised is no news.
    opposites = {f"not {name}" for name in failed}
    findings = [f for f in findings if not (f.met and f.name in opposites)]
    once: dict[tuple[str, bool], Finding] = {}
    for finding in sorted(findings, key=lambda f: (f.met, not f.reached, f.share)):
        once.setdefault((finding.name, finding.met), finding)
    # Two names can lead to one sample of one comparison.
    samples: dict[object, Finding] = {}
    for f in once.values():
        samples.setdefault((f.signal, f.level, f.time_s, f.met) if f.signal else f, f)
    return list(samples.values())


def _timers_s(probes: Probes, machine: PlannedNode | None = None) -> float:
    """Add up the longest timer of each state, of one machine or else of all."""
    longest: dict[tuple[str, int], float] = {}
    for node in [machine] if machine else probes.nodes:
        if node.flat.kind is StateMachine:
            setup = probes.graph.setups[node.name]
            for transition, wait in zip(
                setup.sizes["transitions"], setup.constants["wait"], strict=True
            ):
                key = node.name, transition.source
                longest[key] = max(longest.get(key, 0.0), float(wait) / float(node.rate))
    return sum(longest.values())


def _excerpts(run: ProbedRun) -> Iterator[tuple[CauseFinder, Span]]:
    """Yield overlapping excerpts of the signals, each with the span of time that it explains."""
    probes, events = run.probes, run.probes.graph.plan.events
    reads = [read for node in probes.nodes for read in node.reads]
    windows_s = sum(
        float((abs(r.offsets[0]) + abs(r.offsets[1])) / r.signal.type.rate) for r in reads
    )
    before_s = min(LEAST_CONTEXT_S + windows_s + _timers_s(probes), MAX_CONTEXT_S)
    after_s = min(max([LEAST_CONTEXT_S, *(event.quiet_s for event in events)]), MAX_CONTEXT_S)
    held: list[Signals] = []
    start_s = -math.inf
    for piece in run.traces():
        held.append(piece)
        seconds = min(sum(len(p[x].times_s) for p in held) / piece[x].rate_hz for x in piece)
        if not run.ended and seconds < EXCERPT_S + before_s + after_s:
            continue
        signals = {signal: joined([part[signal] for part in held]) for signal in piece}
        end_s = math.inf if run.ended else min(t.times_s[-1] for t in signals.values()) - after_s
        yield CauseFinder(probes, signals, run.faults), (start_s, end_s)
        firsts = {x: int(np.searchsorted(t.times_s, end_s - before_s)) for x, t in signals.items()}
        held = [{signal: from_sample(trace, firsts[signal]) for signal, trace in signals.items()}]
        start_s = end_s
