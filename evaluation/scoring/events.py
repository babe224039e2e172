"""Each hit, miss and false alarm by name, and the ones that differ between two runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from fallgraph.evaluation.scoring.labels import activity_at, labels_of
from fallgraph.evaluation.scoring.lead import FALLING
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.recordings.annotations import Annotation
from fallgraph.runtime.results import Event

HIT, MISS, FALSE_ALARM, NEAR_MISS = "hit", "miss", "false_alarm", "near_miss"
BESIDE_S = 60.0  # a false alarm this near to a missed fall may be that fall, labelled wrongly
MISPLACED = "misplaced label"


@dataclass(frozen=True)
class ScoredEvent:
    """A hit, a miss, a false alarm, or a near miss: a moment that almost was a false alarm."""

    recording: str
    subject: str
    outcome: str
    time_s: float | None  # of the alarm, or of a missed fall's label if it has a time
    activity: str
    cause: str | None = None  # in words, once it has been explained
    conditions: tuple[str, ...] = ()  # those that failed, or else the narrowest
    margin: float | None = None  # of the first of those, as a share of its level
    decided_s: float | None = None
    label_start_s: float | None = None
    label_end_s: float | None = None
    beside_s: float | None = None  # the time of a false alarm beside this miss, or the reverse

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"conditions": list(self.conditions)}

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "ScoredEvent":
        known = {each.name: entry[each.name] for each in fields(cls) if each.name in entry}
        known |= {k: float(v) for k, v in known.items() if k.endswith("_s") and v is not None}
        return replace(cls(**known), conditions=tuple(entry.get("conditions", ())))


def events_of(outcome: Outcome) -> list[ScoredEvent]:
    """List a recording's hits, misses and false alarms in order of time, not yet explained."""
    trial = outcome.trial
    events = [
        ScoredEvent(
            trial.name,
            trial.subject,
            FALSE_ALARM,
            alarm.time_s,
            activity_at(trial, alarm.time_s),
            decided_s=alarm.decided_s,
        )
        for alarm in outcome.false_alarms
    ]
    if trial.continuous:
        falls = zip(labels_of(trial).falls, outcome.matched, strict=True)
        events += [_fall_event(outcome, fall, alarm) for fall, alarm in falls]
        events.sort(key=lambda event: event.time_s or 0.0)
        return events if FALLING in {e.kind for e in outcome.alarms} else _paired(events)
    if trial.is_fall:  # one fall, which any alarm catches
        alarms = [*filter(None, outcome.matched), *outcome.alarms]
        label = next(iter(labels_of(trial).falls), None)
        events.append(_fall_event(outcome, label, None if outcome.missed else alarms[0]))
    return events


def _fall_event(outcome: Outcome, fall: Annotation | None, alarm: Event | None) -> ScoredEvent:
    trial = outcome.trial
    missed_s = fall.start_s if fall else next(iter(outcome.missed_s), None)
    return ScoredEvent(
        trial.name,
        trial.subject,
        HIT if alarm else MISS,
        alarm.time_s if alarm else missed_s,
        fall.text if fall and trial.continuous else trial.activity,
        decided_s=alarm.decided_s if alarm else None,
        label_start_s=fall.start_s if fall else None,
        label_end_s=fall.end_s if fall else None,
    )


def _paired(events: list[ScoredEvent]) -> list[ScoredEvent]:
    """Mark each miss that has a false alarm beside it, and that alarm, nearest pairs first."""
    misses, alarms = (
        [(k, event) for k, event in enumerate(events) if event.outcome == side]
        for side in (MISS, FALSE_ALARM)
    )
    near = (
        (apart_s, m, a)
        for m, miss in misses
        for a, alarm in alarms
        if (apart_s := _apart_s(miss, alarm.time_s or 0.0)) <= BESIDE_S
    )
    for apart_s, m, a in sorted(near):
        miss_s, alarm_s = events[m].time_s or 0.0, events[a].time_s or 0.0
        if events[m].beside_s is None and events[a].beside_s is None:
            error, side = ("late", "before") if alarm_s < miss_s else ("early", "after")
            cause = (
                f"the label may be {error}: the alarm at {alarm_s:.2f} s came {apart_s:.1f} s "
                f"{side} the fall labelled at {miss_s:.2f} s"
            )
            for k, other_s in ((m, alarm_s), (a, miss_s)):
                events[k] = replace(
                    events[k], cause=cause, conditions=(MISPLACED,), beside_s=other_s
                )
    return events


def _apart_s(fall: ScoredEvent, time_s: float) -> float:
    return max((fall.label_start_s or 0.0) - time_s, time_s - (fall.label_end_s or 0.0), 0.0)


@dataclass
class ChangedEvents:
    """The events that differ between two runs on the same recordings."""

    newly_missed: list[ScoredEvent] = field(default_factory=list)
    newly_caught: list[ScoredEvent] = field(default_factory=list)
    new_false_alarms: list[ScoredEvent] = field(default_factory=list)
    gone_false_alarms: list[ScoredEvent] = field(default_factory=list)
    falls_added: list[ScoredEvent] = field(default_factory=list)  # only the later run has them
    falls_dropped: list[ScoredEvent] = field(default_factory=list)  # only the earlier one

    def add(
        self, before: Sequence[ScoredEvent], after: Sequence[ScoredEvent], tolerance_s: float
    ) -> None:
        """Add the changes in one recording. An event that moved within the tolerance is none."""
        old, new = ([e for e in side if e.outcome in (HIT, MISS)] for side in (before, after))
        pairs, dropped, added = _pair_up(old, new, tolerance_s)
        self.newly_missed += [b for a, b in pairs if (a.outcome, b.outcome) == (HIT, MISS)]
        self.newly_caught += [b for a, b in pairs if (a.outcome, b.outcome) == (MISS, HIT)]
        self.falls_dropped += dropped
        self.falls_added += added
        old, new = ([e for e in side if e.outcome == FALSE_ALARM] for side in (before, after))
        _, gone, come = _pair_up(old, new, tolerance_s)
        self.gone_false_alarms += gone
        self.new_false_alarms += come


def _pair_up(
    old: Sequence[ScoredEvent], new: Sequence[ScoredEvent], tolerance_s: float
) -> tuple[list[tuple[ScoredEvent, ScoredEvent]], list[ScoredEvent], list[ScoredEvent]]:
    """Pair events that are the same, nearest first. Return the pairs, and each side's others."""

    def distances() -> Iterable[tuple[float, float, int, int]]:
        first = 0
        for a, one in enumerate(old):
            start, end = _span(one, -float("inf"), float("inf"))
            while first < len(new) and _span(new[first], start, end)[1] < start - tolerance_s:
                first += 1
            for b in range(first, len(new)):
                other_start, other_end = _span(new[b], start, end)
                if other_start > end + tolerance_s:
                    break
                gap_s = max(other_start - end, start - other_end, 0.0)
                if gap_s <= tolerance_s:
                    yield gap_s, abs(other_start - start) if start != other_start else 0.0, a, b

    old, new = (sorted(side, key=lambda event: _span(event, 0.0, 0.0)) for side in (old, new))
    partner: dict[int, int] = {}
    taken: set[int] = set()
    for *_, a, b in sorted(distances()):
        if a not in partner and b not in taken:
            partner[a] = b
            taken.add(b)
    return (
        [(old[a], new[b]) for a, b in sorted(partner.items())],
        [event for a, event in enumerate(old) if a not in partner],
        [event for b, event in enumerate(new) if b not in taken],
    )


def _span(event: ScoredEvent, start_s: float, end_s: float) -> tuple[float, float]:
    """Return what identifies an event: a fall's label, an alarm's time, or else the given span."""
    if event.outcome == FALSE_ALARM and event.time_s is not None:
        return event.time_s, event.time_s
    if event.label_start_s is not None and event.label_end_s is not None:
        return event.label_start_s, event.label_end_s
    return start_s, end_s
