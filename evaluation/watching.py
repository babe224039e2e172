"""`evaluate --watch`: noticing a save, and saying what it changed."""

import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fallgraph.evaluation.execution.bundles import files_of
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.evaluation.scoring.text import paragraph, score_tables
from fallgraph.recordings.table_output import printable
from fallgraph.runtime.graph import Graph

POLL_S = 0.02
NAMED_TRIALS = 12
SOURCE_SUFFIXES = (".yaml", ".yml", ".py", ".npz")


class SourceFiles:
    """The graphs' files, their parts and models, and the user's nodes."""

    def __init__(self, graphs: Iterable[Graph]) -> None:
        self._seen: dict[Path, object] = {}
        self.follow(graphs)

    def follow(self, graphs: Iterable[Graph]) -> None:
        paths = {path for graph in graphs for path in (*files_of(graph), *graph.node_files)}
        self._folders: set[Path] = set()
        self._seen = {path: self._seen.get(path) or _state(path) for path in paths}

    def follow_neighbours(self, error: Exception) -> None:
        """After a mistake, the cure may lie in a file that no graph has loaded yet."""
        named = [Path(path) for path in re.findall(r"^(.+?\.ya?ml)\b", str(error))]
        self._folders |= {path.parent for path in (*self._seen, *named)}
        self._seen = self._states() | self._seen

    def wait_for_a_save(self) -> None:
        while (now := self._states()) == self._seen:
            time.sleep(POLL_S)
        while now != self._seen:  # an editor may write in several steps
            time.sleep(POLL_S)
            self._seen, now = now, self._states()

    def _states(self) -> dict[Path, object]:
        near = (
            p for folder in self._folders for p in folder.glob("*") if p.suffix in SOURCE_SUFFIXES
        )
        return {path: _state(path) for path in (*self._seen, *near)}


def _state(path: Path) -> object:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino
    return "missing"


@dataclass(frozen=True)
class Change:
    """A graph's score on one data set, before and after a save."""

    before: Score
    now: Score

    @property
    def moved(self) -> dict[str, list[str]]:
        """The trials that changed sides. A continuous recording can do so in two ways at once."""
        was = {outcome.trial.name: outcome for outcome in self.before.outcomes}
        sides: dict[str, list[str]] = {
            side: [] for side in ("caught", "missed", "quiet", "false_alarm", "left_out")
        }
        for now in self.now.outcomes:
            if old := was.pop(now.trial.name, None):
                for side in _sides(old, now):
                    sides[side].append(now.trial.name)
        return sides | {"left_out": list(was)}

    def as_json(self) -> dict[str, Any]:
        figures = {key: value for key, value in self.now.summary().items() if key != "pending"}
        return figures | {"scored_events": list(self.now.scored_events), "changed": self.moved}

    def __str__(self) -> str:
        lines = [printable(f"{self.now.graph.name} on {dataset_title(self.now.dataset)}")]
        named = {"before": self.before, "now": self.now}
        named = {name: score for name, score in named.items() if score.outcomes}
        lines += score_tables([*named.values()], [*named], brief=True)
        heads = ("Now caught", "Now missed", "Fewer false alarms", "More false alarms", "Left out")
        moves = [
            (head, names) for head, names in zip(heads, self.moved.values(), strict=True) if names
        ]
        lines += (paragraph(f"{head} ({len(names)}): {_some(names)}") for head, names in moves)
        if self.moved["left_out"]:
            lines.append(paragraph(self.now.left_out[-1].reason))
        return "\n".join(lines if moves else [*lines, "No trial changed sides."])


def _sides(old: Outcome, now: Outcome) -> Iterator[str]:
    if now.counts.fn != old.counts.fn:
        yield "missed" if now.counts.fn > old.counts.fn else "caught"
    wrong, was_wrong = (each.counts.fp + each.counts.unmatched for each in (now, old))
    if wrong != was_wrong:
        yield "false_alarm" if wrong > was_wrong else "quiet"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:NAMED_TRIALS]) + ", ... (--json names all)" * (
        len(names) > NAMED_TRIALS
    )
