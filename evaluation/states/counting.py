"""Counting how one recording's samples of a flag or label agree with its annotations."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.pieces import PieceByPiece
from fallgraph.evaluation.scoring.labels import Labels, is_gap
from fallgraph.evaluation.scoring.spans import Span, complement, union, without_overlaps
from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.plan import PlannedSignal

FOUND_SHARE = 0.5  # of an episode's samples that must be right for it to be found
NEVER = 2**62  # a sample number beyond any recording

Integers = NDArray[np.int64]


def _plain(text: str) -> str:
    """Spell a name so that `Sit to stand` and `sit_to_stand` are the same."""
    return " ".join(re.split(r"[\s_-]+", text.strip().casefold()))


@dataclass(frozen=True)
class StateSignal:
    """A flag or a label of a graph, and the classes that it tells apart."""

    name: str
    planned: PlannedSignal
    classes: tuple[str, ...]  # of a flag: its absence, and itself

    @classmethod
    def of(cls, graph: Graph, name: str) -> "StateSignal":
        signals = graph.plan.signals
        if name not in signals:  # a state machine or a classifier stands for its label
            name = next((n for n in (f"{name}.state", f"{name}.class") if n in signals), name)
        planned = graph.kernel([name]).program.probes[0]
        if planned.type.labels:
            return cls(name, planned, tuple(planned.type.labels))
        if planned.type.kind != "flag":
            raise FallgraphError(
                f"--signal takes a flag or a label, and '{name}' is {planned.type}. Compare it "
                "with a level first, and name that flag as your annotations name the state."
            )
        own = name.rpartition(".")[2]
        return cls(name, planned, (f"not {own}", own))

    @property
    def is_flag(self) -> bool:
        return not self.planned.type.labels

    def class_of(self, text: str) -> int | None:
        """Return the class that an annotation's text names, if any."""
        names = [*map(_plain, self.classes)]
        if self.is_flag:
            return 1 if _plain(text) in (names[1], _plain(self.name)) else None
        return names.index(_plain(text)) if _plain(text) in names else None

    def episodes(self, labels: Labels) -> list[tuple[Span, int]]:
        """Return the annotated spans and their classes. A flag is false in all other time."""
        classes = {text: self.class_of(text) for text in {a.text for a in labels.annotations}}
        own = [
            Annotation(a.start_s, a.end_s, str(classes[a.text]))
            for a in labels.annotations
            if classes[a.text] is not None
        ]
        found = [((a.start_s, a.end_s), int(a.text)) for a in without_overlaps(own)]
        rest = complement(span for span, _ in found) if self.is_flag else []
        return sorted(found + [(span, 0) for span in rest])


class StateCounts(NamedTuple):
    """The agreement in one recording, or in several added up."""

    confusion: Integers  # samples, by annotated class and then by given class
    episodes: Integers  # annotated, by class
    found: Integers
    false_episodes: Integers  # runs of a given class that touch no annotation of it
    unscored_s: float  # with no annotation of any class, ignored, or without samples


def added(parts: Iterable[StateCounts]) -> StateCounts:
    return StateCounts._make(map(sum, zip(*parts, strict=True)))


class _Runs(NamedTuple):
    """Separate runs of samples, in order, each with a class."""

    starts: Integers
    ends: Integers
    classes: Integers

    def at(self, samples: Integers) -> Integers:
        """Return the run that holds each sample, or -1."""
        runs = np.searchsorted(self.starts, samples, "right") - 1
        return np.where(samples < np.append(self.ends, -NEVER)[runs], runs, -1)


def count_states(
    graph: Graph, signal: StateSignal, recording: Recording, labels: Labels
) -> StateCounts:
    """Run a graph without events, and compare one of its signals with the annotations."""
    run = PieceByPiece(graph, recording, [signal.name])
    given, rate_hz = _given_runs(run, signal.name)
    required = {name for name, sensor in graph.plan.inputs.items() if not sensor.optional}
    gaps = [(f.start_s, f.end_s) for f in run.faults if is_gap(f) and f.input in required]
    excluded = _as_runs([(span, 0) for span in union([*labels.ignored, *gaps])], rate_hz)
    annotated = _as_runs(signal.episodes(labels), rate_hz)

    edges = np.unique(
        np.concatenate([e for runs in (given, annotated, excluded) for e in runs[:2]])
    )
    own, episode, lengths = given.at(edges[:-1]), annotated.at(edges[:-1]), np.diff(edges)
    scored = (own >= 0) & (episode >= 0) & (excluded.at(edges[:-1]) < 0)
    own, episode, lengths = own[scored], episode[scored], lengths[scored]
    said, truth, count = given.classes[own], annotated.classes[episode], len(signal.classes)
    confusion = np.zeros((count, count), np.int64)
    np.add.at(confusion, (truth, said), lengths)

    def sums(runs: _Runs, owners: Integers) -> list[NDArray[Any]]:
        """Return the scored samples of each run, and those of them that are right."""
        weights = lengths, lengths * (said == truth)
        return [np.bincount(owners, each, len(runs.starts)) for each in weights]

    size, right = sums(annotated, episode)
    given_size, given_right = sums(given, own)
    return StateCounts(
        confusion,
        np.bincount(annotated.classes[size > 0], minlength=count),
        np.bincount(annotated.classes[(size > 0) & (right >= FOUND_SHARE * size)], minlength=count),
        np.bincount(given.classes[(given_size > 0) & (given_right == 0)], minlength=count),
        float((given.ends - given.starts).sum() - lengths.sum()) / rate_hz,
    )


def _given_runs(run: PieceByPiece, name: str) -> tuple[_Runs, float]:
    """Run the graph, keeping only where the signal changes, so that memory stays small."""
    parts, rate_hz = [np.empty((0, 3), np.int64)], 1.0
    for piece in run.pieces():
        trace = piece[name]
        samples, rate_hz = np.rint(trace.times_s * trace.rate_hz).astype(np.int64), trace.rate_hz
        parts.append(
            _joined(np.column_stack([samples, samples + 1, trace.values.astype(np.int64)]))
        )
    return _Runs(*_joined(np.concatenate(parts)).T), rate_hz


def _joined(runs: Integers) -> Integers:
    """Join rows of start, end and class where one goes on from the last in the same class."""
    if not len(runs):
        return runs
    breaks = (runs[1:, 0] != runs[:-1, 1]) | (runs[1:, 2] != runs[:-1, 2])
    joined = runs[np.r_[True, breaks]]
    joined[:, 1] = runs[np.r_[breaks, True], 1]
    return joined


def _as_runs(spans: Iterable[tuple[Span, int]], rate_hz: float) -> _Runs:
    """Convert spans to sample numbers. A span holds its start, and not its end."""

    def first_from(time_s: float) -> int:
        return math.ceil(min(max(time_s * rate_hz - 1e-6, 0), NEVER))

    rows = [(first_from(start_s), first_from(end_s), own) for (start_s, end_s), own in spans]
    return _Runs(*np.array(rows, np.int64).reshape(-1, 3).T)
