"""A recording's annotations as scoring needs them: falls, ignored time and activities."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.spans import Span, complement, intersection
from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.datasets import Trial
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Fault, Result

UNLABELLED = "unlabelled"  # the activity of the time that no annotation covers


@dataclass(frozen=True)
class Labels:
    """This class holds what is known to have happened in one recording. Each tuple is in order of
    time."""

    falls: tuple[Annotation, ...] = ()  # one for each of the trial's `fall_times_s`
    ignored: tuple[Span, ...] = ()
    activities: tuple[Annotation, ...] = ()  # with no overlaps
    annotations: tuple[Annotation, ...] = ()  # all those of the chosen tiers, as they were read
    first_sample_s: float = 0.0  # no fault marks the time before it


NO_LABELS = Labels()


@dataclass(frozen=True)
class AnnotatedTrial(Trial):
    """A trial whose annotations have been read. Its `fall_times_s` are the falls' highest peaks."""

    labels: Labels = field(default=NO_LABELS, hash=False, repr=False)
    listed_times_s: tuple[float, ...] = ()  # the falls that the manifest itself gives


def labels_of(trial: Trial) -> Labels:
    """Return any trial's labels. Without annotations, each labelled fall is a point."""
    if isinstance(trial, AnnotatedTrial):
        return trial.labels
    if not trial.fall_times_s:
        return NO_LABELS
    text = "fall" if trial.continuous else trial.activity
    return Labels(tuple(Annotation(at, at, text) for at in sorted(trial.fall_times_s)))


def has_activities(trial: Trial) -> bool:
    """Return whether the trial's activity changes with time, as its annotations say."""
    return trial.continuous and isinstance(trial, AnnotatedTrial)


def activity_at(trial: Trial, time_s: float) -> str:
    """Name the activity that was under way at a time."""
    if not has_activities(trial):
        return trial.activity
    activities = labels_of(trial).activities
    position = bisect_right(activities, time_s, key=lambda each: each.start_s) - 1
    is_inside = position >= 0 and time_s < activities[position].end_s
    return activities[position].text if is_inside else UNLABELLED


def activities_at(trial: Trial, times_s: NDArray[np.float64]) -> NDArray[np.object_]:
    """Name the activity under way at each of some rising times."""
    names = np.full(len(times_s), UNLABELLED if has_activities(trial) else trial.activity, object)
    for each in labels_of(trial).activities if has_activities(trial) else ():
        names[times_s.searchsorted(each.start_s) : times_s.searchsorted(each.end_s)] = each.text
    return names


def is_gap(fault: Fault) -> bool:
    """Return whether a fault is a time without samples, as a frozen sensor's is not."""
    return fault.kind in ("gap", "silent")


def scored_spans(graph: Detector, result: Result, labels: Labels) -> list[Span]:
    """Return the time that the graph ran for, without the gaps and the ignored spans."""
    inputs = graph.inputs.values() if isinstance(graph, Graph) else ()
    gaps = [fault for fault in result.faults if is_gap(fault)]
    sampled = [  # by any of the required inputs
        span
        for name in [sensor.name for sensor in inputs if not sensor.optional] or [""]
        for span in complement((gap.start_s, gap.end_s) for gap in gaps if gap.input == name)
    ]
    spans, left_s = [], result.duration_s
    for start_s, end_s in intersection(sampled, [(labels.first_sample_s, math.inf)]):
        if left_s > 0:
            spans.append((start_s, min(end_s, start_s + left_s)))
            left_s -= end_s - start_s
    return intersection(spans, complement(labels.ignored))
