"""The causes of a recording's hits, misses and false alarms, and its near misses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fallgraph.evaluation.execution.batches import why_unreadable
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.execution.runs import Progress
from fallgraph.evaluation.explaining.causes import TIE_S
from fallgraph.evaluation.explaining.explain import WHOLE, Explanation, explanations
from fallgraph.evaluation.explaining.traces import ProbedRun, Probes
from fallgraph.evaluation.scoring.events import MISS, NEAR_MISS, ScoredEvent, events_of
from fallgraph.evaluation.scoring.labels import activity_at, labels_of, scored_spans
from fallgraph.evaluation.scoring.lead import MOST_LEAD_S
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.scoring.spans import Span, complement, intersection
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event

NEAR_SHARE = 0.1  # a near miss fails one condition, by less than this share of its level
NEAR_MISS_EVERY_S = 300.0  # a continuous recording has at most one in so long
UNDECIDED, ALL_HELD = "undecided at the end", "an earlier event"


class NotRepeated(FallgraphError):
    """A recording gave other events when it was run again."""


class EventExplainer:
    """Explains the events of one score, by running their recordings again."""

    def __init__(self, score: Score, cache: bool = True) -> None:
        self.score, self._cache = score, cache
        self._probes: dict[Graph, Probes] = {}

    def all_events(self, progress: Progress | None = None) -> list[ScoredEvent]:
        """Return every hit, miss and false alarm of the score, with its cause."""
        events: list[ScoredEvent] = []
        for done, outcome in enumerate(self.score.outcomes):
            if progress:
                progress(done, len(self.score.outcomes))
            events += self.with_causes(outcome, events_of(outcome))
        return events

    def with_causes(
        self, outcome: Outcome, events: Sequence[ScoredEvent], near_misses: bool = False
    ) -> list[ScoredEvent]:
        """Fill in the causes of some events of one recording, and add its near misses if asked."""
        quiet = self._quiet_spans(outcome) if near_misses else []
        if not (quiet or any(event.cause is None for event in events)):
            return list(events)
        try:
            run = self.run_again(outcome, self._load(outcome))
            found = [event for event, _ in self.explained(run, outcome, events, quiet, False)]
        except FallgraphError as error:
            return [replace(e, cause=e.cause or f"not explained: {error}") for e in events]
        return sorted(found, key=lambda event: event.time_s or 0.0)

    def one(self, outcome: Outcome, event: ScoredEvent) -> Explanation:
        """Return the full explanation of one event, with the signals round it."""
        if event.outcome == MISS and not outcome.trial.continuous:  # its time may be a finding's
            event = next(iter(events_of(outcome)), event)
        run = self.run_again(outcome, self._load(outcome))
        for _, found in self.explained(run, outcome, [event]):
            return found
        raise FallgraphError(f"{event.recording} has no alarm at {event.time_s} s with this graph.")

    def _load(self, outcome: Outcome) -> Recording:
        if not isinstance(outcome.graph, Graph):
            raise FallgraphError("a function has no signals to show")
        try:
            return load_trial(outcome.trial, self._cache)
        except Exception as error:
            raise FallgraphError(why_unreadable(error)) from error

    def run_again(self, outcome: Outcome, recording: Recording) -> ProbedRun:
        assert isinstance(outcome.graph, Graph)
        graph = outcome.graph.for_wearer(recording.height_m)
        if graph not in self._probes:
            self._probes[graph] = Probes(graph)
        return ProbedRun(self._probes[graph], recording)

    def explained(
        self,
        run: ProbedRun,
        outcome: Outcome,
        events: Sequence[ScoredEvent],
        quiet: Sequence[Span] = (),
        keep_signals: bool = True,
    ) -> Iterator[tuple[ScoredEvent, Explanation]]:
        """Yield each event with its cause, and the near miss of each `quiet` span that has one.

        A miss with a false alarm beside it is explained by that alarm.
        """
        kinds, tolerance_s = self.score.stage.of(outcome.trial), self.score.tolerance_s
        by_alarm: dict[float | None, list[ScoredEvent]] = {}
        by_span: dict[Span, list[ScoredEvent]] = {span: [] for span in quiet}
        for event in events:
            if event.outcome == NEAR_MISS:
                at_s = event.time_s or 0.0
                by_span.setdefault((at_s - TIE_S, at_s + TIE_S), []).append(event)
            elif event.outcome != MISS or event.beside_s is not None:
                alarm_s = event.beside_s if event.outcome == MISS else event.time_s
                by_alarm.setdefault(alarm_s, []).append(event)
            else:
                by_span.setdefault(_window(event, tolerance_s), []).append(event)

        def is_chosen(alarm: Event) -> bool:
            return alarm.kind in kinds and alarm.time_s in by_alarm

        wanted = [(kinds[0], span) for span in by_span]
        for found in explanations(run, is_chosen, wanted, keep_signals):
            own = by_alarm.pop(found.event.time_s) if found.event else by_span[found.span]
            yield from ((self._with_cause(event, found, outcome), found) for event in own)
            if not own and (near := _near_miss(found, outcome)):
                yield near, found
        if list(map(_key, run.events)) != list(map(_key, outcome.result.events)):
            if precision := self.score.c_precision:
                raise NotRepeated(
                    f"the {precision} C's events differ from Python's on this recording"
                )
            raise NotRepeated("the recording gives other events now than when it was scored")

    def _with_cause(self, event: ScoredEvent, found: Explanation, outcome: Outcome) -> ScoredEvent:
        if event.beside_s is not None:
            return event
        event = _described(event, found)
        if event.outcome != MISS:
            return event
        if self.score.stage.is_pre_impact and event.conditions == (ALL_HELD,) and outcome.alarms:
            start_s = event.time_s or 0.0
            impact_s = min(outcome.missed_s, key=lambda at: (at < start_s, abs(at - start_s)))
            lead_s = min((impact_s - alarm.decided_s for alarm in outcome.alarms), key=abs)
            error = "too early" if lead_s > MOST_LEAD_S else "too late"
            side = "before" if lead_s >= 0 else "after"
            cause = f"{error}: decided {1000 * abs(lead_s):.0f} ms {side} the impact"
            return replace(event, cause=cause, conditions=(error,))
        return replace(event, time_s=found.time_s) if event.time_s is None else event

    def _quiet_spans(self, outcome: Outcome) -> list[Span]:
        """Return the spans in which the detector rightly stayed quiet."""
        if not outcome.trial.continuous:
            return [] if outcome.trial.is_fall or outcome.alarms else [WHOLE]
        labels, margin_s = labels_of(outcome.trial), self.score.tolerance_s
        busy = [(fall.start_s - margin_s, fall.end_s + margin_s) for fall in labels.falls]
        busy += [(a.time_s - margin_s, a.decided_s + margin_s) for a in outcome.alarms]
        spans = intersection(scored_spans(outcome.graph, outcome.result, labels), complement(busy))
        return [
            (start_s + k * NEAR_MISS_EVERY_S, min(start_s + (k + 1) * NEAR_MISS_EVERY_S, end_s))
            for start_s, end_s in spans
            for k in range(math.ceil((end_s - start_s) / NEAR_MISS_EVERY_S))
        ]


def _window(miss: ScoredEvent, tolerance_s: float) -> Span:
    """Return the span in which an alarm would have caught a missed fall."""
    if miss.time_s is None:
        return WHOLE
    return miss.time_s - tolerance_s, (miss.label_end_s or miss.time_s) + tolerance_s


def _described(event: ScoredEvent, found: Explanation) -> ScoredEvent:
    failed = [finding for finding in found.findings if not finding.met]
    names = tuple(dict.fromkeys(finding.name for finding in failed))
    deciding = failed[:1] or (found.findings[:1] if found.event else [])
    if found.event:
        names = tuple(finding.name for finding in deciding)
    elif found.pending_s is not None or found.time_s is None:
        names, deciding = (*names * found.blames, UNDECIDED), deciding * found.blames
    margin = deciding[0].share if deciding and math.isfinite(deciding[0].share) else None
    return replace(
        event,
        cause=found.summary,
        conditions=names or (ALL_HELD,) * (not found.event),
        margin=margin,
    )


def _near_miss(found: Explanation, outcome: Outcome) -> ScoredEvent | None:
    """Return the moment as a near miss, if only one condition failed, and narrowly."""
    failed = [finding for finding in found.findings if not finding.met]
    if not found.blames or len(failed) != 1 or failed[0].share > NEAR_SHARE:
        return None
    trial, time_s = outcome.trial, found.time_s or 0.0
    if not found.span[0] <= time_s < found.span[1] or not all(f.reached for f in found.findings):
        return None
    event = ScoredEvent(trial.name, trial.subject, NEAR_MISS, time_s, activity_at(trial, time_s))
    return _described(event, found)


def _key(event: Event) -> tuple[str, float]:
    return event.kind, event.time_s
