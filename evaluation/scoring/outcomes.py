"""Scoring one run: which events are alarms, and whether they were right."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real

from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.labels import labels_of, scored_spans
from fallgraph.evaluation.scoring.lead import (
    FALLING,
    LEAST_LEAD_S,
    MOST_LEAD_S,
    ROUNDING_S,
    check_least_lead,
    highest_peak_s,
    impact_times_s,
    in_lead_window,
    needs_peak,
)
from fallgraph.evaluation.scoring.metrics import ConfusionCounts
from fallgraph.evaluation.scoring.spans import Span, covers, length_s, widened
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.delays import decision_delays_s
from fallgraph.runtime.results import Event, Pending, Result

FINAL, FIRST = "fall", "possible_fall"
TOLERANCE_S = 10.0
LEAD_IN_S = 20.0  # a trial spends up to this long before its fall


@dataclass(frozen=True)
class TrialResult(Result):
    """A result, with what scoring needs to know of its recording."""

    checksum: int = 0  # of the samples
    peak_s: float | None = None  # of the highest peak, for a graph that decides before the impact


def as_trial_result(graph: Detector, result: Result, recording: Recording) -> TrialResult:
    peak_s = highest_peak_s(recording) if FALLING in graph.event_kinds else None
    kept = {
        each.name: getattr(result, each.name)
        for each in fields(Result)
        if each.init and each.name[0] != "_"
    }
    return TrialResult(**kept, peak_s=peak_s)


@dataclass(frozen=True)
class AlarmRule:
    """The rule for which kinds of event count as alarms, in trials and in continuous recordings."""

    trials: tuple[str, ...]
    continuous: tuple[str, ...]
    why: str = ""  # where that is not simply the final alarm
    long_trials: frozenset[str] = frozenset()  # these have the kinds of continuous recordings
    least_lead_s: float = LEAST_LEAD_S

    @property
    def is_pre_impact(self) -> bool:
        return self.trials == (FALLING,)

    def of(self, trial: Trial) -> tuple[str, ...]:
        """Return the kinds of event that are alarms in this trial."""
        is_long = trial.continuous or trial.name in self.long_trials
        return self.continuous if is_long else self.trials


@dataclass(frozen=True, eq=False)
class Outcome:
    """One graph's scored run on one trial.

    `graph.run(trial.load(), record=...)` gives its signals.
    """

    graph: Detector
    trial: Trial
    result: Result  # every event, whether scored or not
    alarms: tuple[Event, ...]  # the events of the scored kinds
    pending: tuple[Pending, ...]  # alarms that were still undecided at the end
    counts: ConfusionCounts
    false_alarms: tuple[Event, ...] = ()
    missed_s: tuple[float, ...] = ()  # the labelled times of missed falls, where there are any
    delays_s: tuple[float, ...] = ()  # from each labelled time to the alarm that matched it
    leads_s: tuple[float, ...] = ()  # from each alarm that came in time to its impact
    matched: tuple[Event | None, ...] = ()  # the alarm of each fall that has a time

    @property
    def missed(self) -> bool:
        return self.counts.fn > 0

    @property
    def is_undecided(self) -> bool:
        """Return whether it ended with an alarm under way that could have changed the score."""
        return bool(self.pending) and (self.trial.continuous or not self.alarms)

    @property
    def correct(self) -> bool:
        return not (self.missed or self.false_alarms)


def check_kinds(graph: Detector, event: str | Iterable[str] | None) -> tuple[str, ...]:
    """Return the event kinds that the user chose, and refuse a graph with nothing to score."""
    asked = (event,) if isinstance(event, str) else tuple(dict.fromkeys(event or ()))
    have = graph.event_kinds
    if not have:
        raise FallgraphError(f"{graph.name} has no events to score. Add `events:` to it.")
    for kind in asked:
        if kind not in have:
            raise FallgraphError(f"{graph.name} has no event '{kind}'. {nearest(kind, have)}")
    if not asked and len(have) > 1 and not {FINAL, FIRST, FALLING} & set(have):
        raise FallgraphError(
            f"{graph.name} has no event '{FINAL}'. Name its alarm with --event: {', '.join(have)}."
        )
    return asked


def choose_rule(
    graph: Detector,
    lengths_s: Sequence[tuple[Trial, float]],
    event: str | Iterable[str] | None = None,
    least_lead_s: float = LEAST_LEAD_S,
) -> AlarmRule:
    """Score the final alarm where recordings last long enough for it, else the first stage."""
    have = graph.event_kinds
    if asked := check_kinds(graph, event) or ((FALLING,) if FALLING in have else ()):
        check_least_lead(least_lead_s)
        return AlarmRule(asked, asked, least_lead_s=least_lead_s)
    if FINAL not in have:
        kinds = (FIRST,) if FIRST in have else have
        return AlarmRule(kinds, kinds, f"The graph has no '{FINAL}' event.")
    if not isinstance(graph, Graph):
        return AlarmRule((FINAL,), (FINAL,))
    wait_s = decision_delays_s(graph)[FINAL]
    trials = {trial: length_s for trial, length_s in lengths_s if not trial.continuous}
    needed_s = wait_s + LEAD_IN_S if FIRST in have else 2 * wait_s
    long = frozenset(trial.name for trial, length_s in trials.items() if length_s >= needed_s)
    if len(long) == len(trials):
        return AlarmRule((FINAL,), (FINAL,))
    facts = (
        f"'{FINAL}' waits at least {wait_s:.0f} s, and {len(trials) - len(long)} of the "
        f"{len(trials)} trials last under {needed_s:.0f} s"
    )
    if FIRST not in have:
        return AlarmRule((FINAL,), (FINAL,), f"{facts}, so falls may be left undecided.")
    # Where one kind of trial is the longer, as in SisFall, falls would be scored on one event
    # and the other trials on another, which biases the result.
    by_label = ([t.name in long for t in trials if t.is_fall == side] for side in (True, False))
    shares = [sum(are_long) / len(are_long) for are_long in by_label if are_long]
    if not long or min(shares) < max(shares) / 2:
        why = f"{facts}, so all trials are scored on the first stage, {FIRST}."
        return AlarmRule((FIRST,), (FINAL,), why)
    why = f"{facts}. Those are scored on the first stage, {FIRST}, and the others on '{FINAL}'."
    return AlarmRule((FIRST,), (FINAL,), why, long)


def check_tolerance(tolerance_s: float) -> None:
    if not (isinstance(tolerance_s, Real) and 0 <= tolerance_s < math.inf):
        raise FallgraphError(f"A tolerance of {tolerance_s!r} s is impossible. Give 0 s or more.")


def match(alarms: Sequence[Event], falls: Sequence[Span], tolerance_s: float) -> list[Event | None]:
    """Return each fall's alarm, or None. Both are in order of time, and no alarm serves twice."""
    matched: list[Event | None] = []
    position = 0
    for start_s, end_s in falls:
        while position < len(alarms) and alarms[position].time_s < start_s - tolerance_s:
            position += 1
        near = position < len(alarms) and alarms[position].time_s <= end_s + tolerance_s
        matched.append(alarms[position] if near else None)
        position += near
    return matched


def score_trial(
    graph: Detector,
    trial: Trial,
    result: Result,
    stage: AlarmRule,
    tolerance_s: float = TOLERANCE_S,
) -> Outcome:
    """Count the hits, misses and false alarms of one run."""
    kinds, labels = stage.of(trial), labels_of(trial)
    falls = [(fall.start_s, fall.end_s) for fall in labels.falls]
    near = widened(falls, tolerance_s)
    # An alarm in ignored time counts only where it catches a fall.
    alarms = tuple(
        e
        for e in result.events
        if e.kind in kinds
        and (not covers(labels.ignored, e.time_s, e.time_s) or covers(near, e.time_s, e.time_s))
    )
    pending = tuple(event for event in result.pending if event.kind in kinds)
    seconds = length_s(scored_spans(graph, result, labels)) if labels.ignored else result.duration_s
    if not (trial.is_fall or trial.continuous):
        wrong = int(bool(alarms))
        counts = ConfusionCounts(0, 0, 1 - wrong, wrong, 0, 0.0, len(alarms), seconds)
        return Outcome(graph, trial, result, alarms, pending, counts, alarms)
    if stage.is_pre_impact:
        blank = Outcome(
            graph, trial, result, alarms, pending, ConfusionCounts(continuous_s=seconds)
        )
        return _score_lead(blank, stage.least_lead_s, tolerance_s)
    matched = tuple(match(sorted(alarms, key=lambda event: event.time_s), falls, tolerance_s))
    pairs = list(zip(sorted(trial.fall_times_s), matched, strict=True))
    delays_s = tuple(event.decided_s - fall_s for fall_s, event in pairs if event)
    missed_s = tuple(fall_s for fall_s, event in pairs if event is None)
    if trial.continuous:
        # A second alarm for a real fall calls nobody out in vain.
        false = tuple(e for e in alarms if not covers(near, e.time_s, e.time_s))
        counts = ConfusionCounts(len(delays_s), len(missed_s), 0, 0, len(false), seconds)
    else:
        counts, false = ConfusionCounts(tp=1) if alarms else ConfusionCounts(fn=1), ()
        missed_s = () if alarms else missed_s
    return Outcome(
        graph, trial, result, alarms, pending, counts, false, missed_s, delays_s, matched=matched
    )


def _impacts_s(trial: Trial, result: Result) -> Sequence[float]:
    if not needs_peak(trial):
        return sorted(trial.fall_times_s)
    if isinstance(result, TrialResult) and result.peak_s is not None:
        return [result.peak_s]
    if impacts_s := impact_times_s(trial, trial.load()):
        return impacts_s
    raise FallgraphError(
        f"{trial.name} has no acceleration in which to find the impact, so '{FALLING}' cannot be "
        "scored. Give its time under fall_times in the manifest."
    )


def _score_lead(blank: Outcome, least_lead_s: float, tolerance_s: float) -> Outcome:
    """Match each fall with the first alarm in its lead window. Late and early alarms miss."""
    impacts_s = _impacts_s(blank.trial, blank.result)
    unused = sorted(blank.alarms, key=lambda alarm: alarm.decided_s)
    matched: list[Event | None] = []
    for impact_s in impacts_s:
        in_time = in_lead_window([alarm.decided_s for alarm in unused], impact_s, least_lead_s)
        matched.append(unused.pop(in_time.argmax()) if in_time.any() else None)
    pairs = list(zip(impacts_s, matched, strict=True))
    leads_s = tuple(impact_s - alarm.decided_s for impact_s, alarm in pairs if alarm)
    missed_s = tuple(impact_s for impact_s, alarm in pairs if alarm is None)
    outcome = replace(blank, missed_s=missed_s, leads_s=leads_s, matched=tuple(matched))
    if not blank.trial.continuous:
        return replace(outcome, counts=ConfusionCounts(tp=1) if leads_s else ConfusionCounts(fn=1))
    false = tuple(
        alarm
        for alarm in blank.alarms
        if not any(
            -tolerance_s <= at - alarm.decided_s <= MOST_LEAD_S + ROUNDING_S for at in impacts_s
        )
    )
    counts = blank.counts._replace(tp=len(leads_s), fn=len(missed_s), unmatched=len(false))
    return replace(outcome, counts=counts, false_alarms=false)
