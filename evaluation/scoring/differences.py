"""This module describes what changed between two saved results, and whether a gate lets the change
pass."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fallgraph.evaluation.scoring.compare import RISK, headline_measure
from fallgraph.evaluation.scoring.events import FALSE_ALARM, HIT, MISS, ChangedEvents, ScoredEvent
from fallgraph.evaluation.scoring.intervals import Difference, paired
from fallgraph.evaluation.scoring.metrics import WAKING_HOURS, ConfusionCounts, total
from fallgraph.evaluation.scoring.outcomes import TOLERANCE_S
from fallgraph.evaluation.scoring.saved import SavedScore, subject_counts
from fallgraph.recordings.errors import FallgraphError

NAMED = 5  # recordings in one sentence
_ALLOWANCE = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?(%|(?:a |per |/)day)?")
_PROSE_KEYS = ("about", "source", "departures", "basis")  # these change no decision


@dataclass(frozen=True)
class Allowance:
    """This class says how far false alarms may rise: by a number, a share of the baseline's, or a
    rate."""

    amount: float
    unit: str  # "", "%" or "a day"

    @classmethod
    def parse(cls, given: object) -> "Allowance":
        if not (match := _ALLOWANCE.fullmatch(str(given).strip())):
            raise FallgraphError(
                f"Cannot read the allowance {given!r:.60}. Give a number of false alarms, such as "
                "2, or '10 %', or '0.5 a day'."
            )
        return cls(float(match[1]), "a day" if "day" in (unit := match[2] or "") else unit)

    def alarms(self, before: int, hours: float) -> float:
        """Return how many more false alarms may come."""
        return self.amount * {"": 1, "%": before / 100, "a day": hours / WAKING_HOURS}[self.unit]

    def __str__(self) -> str:
        return f"{self.amount:g} {self.unit}".strip()


@dataclass(frozen=True, eq=False)
class ScoreChange:
    """One graph's score on one data set, before and after."""

    before: SavedScore
    after: SavedScore

    @cached_property
    def shared(self) -> list[str] | None:
        """Name the recordings that both runs scored, or return None if a file lacks them."""
        old, new = self.before.recordings, self.after.recordings
        return None if old is None or new is None else [name for name in new if name in old]

    @property
    def same_data(self) -> bool:
        return self._same("data_fingerprint")

    def _same(self, key: str) -> bool:
        return bool(self.before.entry.get(key) == self.after.entry.get(key))

    @cached_property
    def events(self) -> ChangedEvents:
        """Return the events that changed. From a file without events they have no times."""
        changed = ChangedEvents()
        old, new = self.before.recordings, self.after.recordings
        if old is None or new is None:
            return changed
        tolerance_s = float(self.after.entry.get("tolerance_s") or TOLERANCE_S)
        for name in dict.fromkeys([*new, *old]):
            sides = [_events_in(score, name) for score in (self.before, self.after)]
            if name not in old or name not in new:
                was, now = ([e for e in side if e.outcome != FALSE_ALARM] for side in sides)
                changed.add(was, now, tolerance_s)
            elif self.before.events is not None and self.after.events is not None:
                changed.add(sides[0], sides[1], tolerance_s)
            else:
                _add_by_counts(changed, *sides)
        return changed

    @cached_property
    def test(self) -> Difference | None:
        """Test after against before, paired by subject, on the recordings that both scored."""
        old, new = self.before.subjects, self.after.subjects
        if self.shared and self.before.recordings and self.after.recordings:
            old = subject_counts(self.before.recordings[name] for name in self.shared)
            new = subject_counts(self.after.recordings[name] for name in self.shared)
        elif not self.same_data:
            return None
        if not old or not new or old.keys() != new.keys():
            return None
        name = headline_measure(total(new.values()))
        if name is None or total(old.values()).measure(name) is None:
            return None
        first, second = (np.array([side[s] for s in old], np.float64) for side in (new, old))
        return paired(name, first, second)

    @cached_property
    def graph_changes(self) -> list[tuple[str, Any, Any]]:
        """Return each key of the graph whose value differs, with both values."""
        entries = self.before.entry, self.after.entry
        trees = [entry.get("graph_definition") for entry in entries]
        if None in trees:
            trees = [{"params": entry.get("params") or {}} for entry in entries]
        return list(_differences("", *trees))

    @cached_property
    def notes(self) -> list[str]:
        """Say what either file lacks, and how the data or the scoring differ."""
        notes = [
            f"{score.source} lacks {', '.join(score.lacks)}. A new .json result holds all."
            for score in (self.before, self.after)
            if score.lacks
        ]
        notes += [] if self.same_data else [f"The data differ{self._data_changes()}."]
        for key, words in (("tolerance_s", "tolerance in s"), ("least_lead_s", "least lead in s")):
            old, new = self.before.entry.get(key), self.after.entry.get(key)
            if old is not None and new is not None and float(old) != float(new):
                notes.append(f"The {words} differs: {old} before, and {new} after.")
        old, new = (
            "+".join(sorted({*s.entry["scored_events"]})) for s in (self.before, self.after)
        )
        if old != new:
            notes.append(f"Other events were scored: {old} before, and {new} after.")
        if not self._same("graph_fingerprint") and not self.graph_changes:
            where = "in a model, a node's file or fallgraph itself"
            has_text = all(s.entry.get("graph_definition") for s in (self.before, self.after))
            notes.append(f"The graphs differ, but {where if has_text else 'not in a parameter'}.")
        return list(dict.fromkeys(notes))

    def _data_changes(self) -> str:
        old, new = self.before.recordings, self.after.recordings
        if old is None or new is None:
            return ", so the figures cannot be compared fairly"
        both = [(name, old[name], new[name]) for name in self.shared or ()]
        groups = {
            "are scored only before": [name for name in old if name not in new],
            "are scored only after": [name for name in new if name not in old],
            "have other samples": [
                n for n, a, b in both if _differ(a.samples_hash, b.samples_hash)
            ],
            "have other labels": [n for n, a, b in both if _differ(a.labels_hash, b.labels_hash)],
        }
        said = [f"{len(v)} recording(s) {key} ({some(v)})" for key, v in groups.items() if v]
        return f": {'; '.join(said)}" if said else ", or the graphs take other signals of them"

    def failures(self, allowance: Allowance) -> list[str]:
        """Return the reasons why a gate refuses this change. A pass has none."""
        return [*self._lost_falls(), *self._more_false_alarms(allowance)]

    def _lost_falls(self) -> Iterator[str]:
        events = self.events
        if missed := [*events.newly_missed, *(e for e in events.falls_added if e.outcome == MISS)]:
            yield f"{len(missed)} fall(s) are newly missed: {some([*map(_named, missed)])}."
        scored = self.after.recordings
        lost = [name for name in self.before.recordings or () if scored and name not in scored]
        gone = [
            _named(e) for e in events.falls_dropped if e.outcome == HIT and e.recording not in lost
        ]
        for what, names in (("recording(s) of the baseline", lost), ("caught fall(s)", gone)):
            if names:
                yield (
                    f"{len(names)} {what} are no longer scored: {some(names)}. If that is meant, "
                    "save a new baseline."
                )
        if self.shared is None:
            for name, (old, new) in self._finest_counts().items():
                if new.fn > old.fn or new.tp < old.tp:
                    was = f"{old.tp} of {old.tp + old.fn}"
                    yield f"{name}: {new.tp} of {new.tp + new.fn} falls are caught, and were {was}."

    def _finest_counts(self) -> dict[str, tuple[ConfusionCounts, ConfusionCounts]]:
        """Return both runs' counts by recording, or else by subject, or else in all."""
        old: Mapping[str, ConfusionCounts] = {"In all": self.before.counts}
        new: Mapping[str, ConfusionCounts] = {"In all": self.after.counts}
        if self.before.recordings and self.after.recordings:
            old, new = (
                {name: each.counts for name, each in recordings.items()}
                for recordings in (self.before.recordings, self.after.recordings)
            )
        elif self.before.subjects and self.after.subjects:
            old, new = self.before.subjects, self.after.subjects
        none = ConfusionCounts()
        return {name: (old.get(name, none), new.get(name, none)) for name in {**old, **new}}

    @property
    def could_hide_a_miss(self) -> bool:
        """Return whether a file lacks the detail to tell a new miss from an old one."""
        if self.before.events is not None and self.after.events is not None:
            return False
        is_repeat = self.same_data and self._same("graph_fingerprint")
        return any(
            old.tp and old.fn and new.fn and not (is_repeat and old[:2] == new[:2])
            for old, new in self._finest_counts().values()
        )

    def _more_false_alarms(self, allowance: Allowance) -> Iterator[str]:
        old, new = self.before.counts, self.after.counts
        pairs = {
            "False alarms": (old.false_alarms, new.false_alarms),
            "Trials with a false alarm": (old.fp, new.fp),
        }
        for what, (was, now) in pairs.items():
            if now - was > allowance.alarms(was, new.hours) + 1e-9:
                yield f"{what} rose from {was} to {now}, and the allowance is {allowance}."
                return

    def as_json(self) -> dict[str, Any]:
        test = self.test
        return {
            "data": self.after.data[0],
            "worn": self.after.data[1],
            "before": _side_json(self.before),
            "after": _side_json(self.after),
            "same_data": self.same_data,
            "graph_changes": [
                {"key": k, "before": a, "after": b} for k, a, b in self.graph_changes
            ],
            **{key: [e.as_json() for e in own] for key, own in vars(self.events).items()},
            "test": test
            and {
                "measure": test.name,
                "difference": test.value,
                "interval": test.interval(RISK, test.p_value < RISK),
                "p_value": test.p_value,
                "significant": test.p_value < RISK,
            },
            "notes": self.notes,
        }


def _side_json(score: SavedScore) -> dict[str, Any]:
    counts = ("tp", "fn", "tn", "fp", "false_alarms", "hours")
    measures = ("sensitivity", "specificity", "false_alarms_per_day")
    return {
        "file": score.source,
        **{key: score.entry.get(key) for key in ("graph", "date", "command")},
        **{name: getattr(score.counts, name) for name in counts},
        **{name: score.counts.measure(name) for name in measures},
        "lacks": score.lacks,
    }


def _events_in(score: SavedScore, name: str) -> list[ScoredEvent]:
    """Return a recording's events, or where the file lacks them, as many without times."""
    if not (recording := (score.recordings or {}).get(name)):
        return []
    if score.events is not None:
        return score.events[name]
    counts = recording.counts
    outcomes = [HIT] * counts.tp + [MISS] * counts.fn + [FALSE_ALARM] * counts.false_alarms
    return [ScoredEvent(name, recording.subject, outcome, None, "") for outcome in outcomes]


def _add_by_counts(
    changed: ChangedEvents, before: Sequence[ScoredEvent], after: Sequence[ScoredEvent]
) -> None:
    """Add as many changes as the counts of one recording prove."""

    def surplus(one: Sequence[ScoredEvent], other: Sequence[ScoredEvent], outcome: str) -> Any:
        own, others = ([e for e in side if e.outcome == outcome] for side in (one, other))
        if not others:
            return own
        return [ScoredEvent(e.recording, e.subject, outcome, None, "") for e in own[len(others) :]]

    missed, caught = surplus(after, before, MISS), surplus(after, before, HIT)
    changed.newly_missed += missed
    changed.newly_caught += caught
    changed.falls_dropped += surplus(before, after, HIT)[len(missed) :]
    changed.new_false_alarms += surplus(after, before, FALSE_ALARM)
    changed.gone_false_alarms += surplus(before, after, FALSE_ALARM)


def _differences(path: str, old: Any, new: Any) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        holds_names = path in ("nodes", "params")
        for key in {**old, **new}:
            if holds_names or key not in _PROSE_KEYS:
                yield from _differences(f"{path}.{key}".lstrip("."), old.get(key), new.get(key))
    elif old != new:
        yield path.removesuffix(".value"), old, new


def _differ(old: str | None, new: str | None) -> bool:
    return None not in (old, new) and old != new


def _named(event: ScoredEvent) -> str:
    return event.recording + ("" if event.time_s is None else f" at {event.time_s:.1f} s")


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:NAMED]) + f" and {len(names) - NAMED} more" * (len(names) > NAMED)
