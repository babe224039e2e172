"""`evaluate --watch`: noticing a save, and saying what it changed."""

import re
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fallgraph.evaluation.execution.bundles import files_of
from fallgraph.evaluation.fingerprints import file_state
from fallgraph.evaluation.scoring.events import HIT, MISS, ChangedEvents, ScoredEvent, events_of
from fallgraph.evaluation.scoring.notices import counted
from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.evaluation.scoring.text import paragraph, score_tables
from fallgraph.recordings.datasets import Dataset
from fallgraph.recordings.datasets.edited import edits_folder
from fallgraph.recordings.table_output import printable
from fallgraph.runtime.graph import Graph

POLL_S = 0.02
IDLE_RATIO = 5  # how much longer polling sleeps than it works
NAMED_TRIALS = 12
HEADINGS = {
    "caught": "Now caught",
    "missed": "Now missed",
    "quiet": "Fewer false alarms",
    "false_alarm": "More false alarms",
    "left_out": "Left out",
    "labelled_caught": "New labels, caught",
    "labelled_missed": "New labels, missed",
    "unlabelled": "No longer labelled",
}
SOURCE_SUFFIXES = (".yaml", ".yml", ".py", ".npz")


class WatchedFiles:
    """Some files, and how they were when last looked at."""

    def __init__(self) -> None:
        self._seen: dict[Path, object] = {}
        self._folders: set[Path] = set()

    def follow(self, paths: Iterable[Path]) -> None:
        """Watch these files from now on. An unseen save of one that is watched already counts."""
        self._folders = set()
        self._seen = {p: self._seen[p] if p in self._seen else file_state(p) for p in paths}

    def follow_neighbours(self, error: Exception) -> None:
        """Watch the sources nearby too, since a mistake may lie in a file that was never loaded."""
        named = [Path(path) for path in re.findall(r"^(.+?\.ya?ml)\b", str(error))]
        self._folders |= {path.parent for path in (*self._seen, *named)}
        self._seen = self._states() | self._seen

    def have_changed(self) -> bool:
        return self._states() != self._seen

    def take_changes(self) -> bool:
        """Return whether a file was saved, once the editor has finished, and mark it as seen."""
        changed = False
        while (now := self._states()) != self._seen:
            changed, self._seen = True, now
            time.sleep(POLL_S)  # an editor may write in several steps
        return changed

    def _states(self) -> dict[Path, object]:
        near = (
            p for folder in self._folders for p in folder.glob("*") if p.suffix in SOURCE_SUFFIXES
        )
        return {path: file_state(path) for path in (*self._seen, *near)}


def graph_files(graph: Graph) -> list[Path]:
    """List a graph's file, its parts and models, and the user's nodes."""
    return [*files_of(graph), *graph.node_files]


def label_files(datasets: Sequence[Dataset]) -> list[Path]:
    """List the manifests, annotation files and folders of edited labels of some data sets."""
    paths = [path for dataset in datasets for path in dataset.manifest_files]
    paths += [path for d in datasets for trial in d.trials for path in trial.annotation_files]
    paths += [str(folder) for folder in map(edits_folder, datasets) if folder]
    return [*map(Path, dict.fromkeys(paths))]


def wait_until(has_changed: Callable[[], bool]) -> None:
    """Poll for a change, less often where there are many files to look at."""
    while True:
        began = time.monotonic()
        if has_changed():
            return
        time.sleep(max(POLL_S, IDLE_RATIO * (time.monotonic() - began)))


def changed_events(before: Score, now: Score) -> ChangedEvents:
    """Return the events that a change fixed or broke, in the recordings that both scores have."""
    changed, was = ChangedEvents(), {outcome.trial.name: outcome for outcome in before.outcomes}
    for outcome in now.outcomes:
        old = was.get(outcome.trial.name)
        if old and (outcome.trial.continuous or old.counts != outcome.counts):
            changed.add(events_of(old), events_of(outcome), now.tolerance_s)
    return changed


@dataclass(frozen=True)
class Change:
    """A graph's score on one data set, before and after a save."""

    before: Score
    now: Score

    @cached_property
    def events(self) -> ChangedEvents:
        return changed_events(self.before, self.now)

    @cached_property
    def _sides(self) -> dict[str, list[tuple[str, float | None]]]:
        """Return each side's recordings, with the event's time where one is continuous."""
        was = {outcome.trial.name: outcome for outcome in self.before.outcomes}
        now = {outcome.trial.name: outcome for outcome in self.now.outcomes}

        def named(
            events: Iterable[ScoredEvent], always: bool = False
        ) -> list[tuple[str, float | None]]:
            # A trial is wrong once, however often it alarms.
            found = (
                (name, event.time_s if now[name].trial.continuous else None)
                for event in events
                for name in [event.recording]
                if always or now[name].trial.continuous or now[name].correct != was[name].correct
            )
            return [*dict.fromkeys(found)]

        events = self.events
        return {
            "caught": named(events.newly_caught),
            "missed": named(events.newly_missed),
            "quiet": named(events.gone_false_alarms),
            "false_alarm": named(events.new_false_alarms),
            "left_out": [(name, None) for name in was if name not in now],
            "labelled_caught": named((e for e in events.falls_added if e.outcome == HIT), True),
            "labelled_missed": named((e for e in events.falls_added if e.outcome == MISS), True),
            "unlabelled": named(events.falls_dropped, True),
        }

    @property
    def moved(self) -> dict[str, list[str]]:
        """Name the trials that changed sides. A continuous one can do so in several ways."""
        return {side: [*dict(own)] for side, own in self._sides.items()}

    def as_json(self) -> dict[str, Any]:
        figures = {key: value for key, value in self.now.summary().items() if key != "pending"}
        return figures | {"scored_events": list(self.now.scored_events), "changed": self.moved}

    def __str__(self) -> str:
        lines = [printable(f"{self.now.graph.name} on {dataset_title(self.now.dataset)}")]
        named = {"before": self.before, "now": self.now}
        named = {name: score for name, score in named.items() if score.outcomes}
        lines += score_tables([*named.values()], [*named], brief=True)
        changes = [
            paragraph(f"{HEADINGS[side]} ({len(own)}): {_some(own)}")
            for side, own in self._sides.items()
            if own
        ]
        # What is newly wrong with a file must show, although no figure may have moved.
        reasons = [e.reason for e in self.now.left_out if e not in self.before.left_out]
        said = [
            text for text in self.now.dataset.notices if text not in self.before.dataset.notices
        ]
        notes = [paragraph(text) for text in counted([*reasons, *said])[:NAMED_TRIALS]]
        return "\n".join([*lines, *(changes or ["No trial changed sides."]), *notes])


def _some(found: Sequence[tuple[str, float | None]]) -> str:
    names = (n if at is None else f"{n} at {at:.1f} s" for n, at in found[:NAMED_TRIALS])
    return ", ".join(names) + ", ... (--json names all)" * (len(found) > NAMED_TRIALS)
