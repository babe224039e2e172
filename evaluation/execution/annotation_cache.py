"""Annotations, kept on disk, since placing them takes their recording and a warm run loads none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.execution.result_cache import ResultStore
from fallgraph.evaluation.fingerprints import (
    code_fingerprint,
    digest,
    files_fingerprint,
    trial_fingerprint,
)
from fallgraph.evaluation.scoring.lead import main_accelerometer
from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.signals import Recording

Peak = tuple[float, float]  # the squared acceleration, and its time


@dataclass(frozen=True)
class ReadAnnotations:
    """One trial's annotations in its recording's time, with the highest peak inside each."""

    annotations: Sequence[Annotation]
    peaks: dict[Annotation, Peak]
    first_sample_s: float
    notices: Sequence[str]


class AnnotationStore:
    """Reads the annotations of one data set's trials."""

    def __init__(self, dataset: Dataset, cache: bool) -> None:
        self._cache = cache
        code = (
            code_fingerprint("recordings", "evaluation.execution.annotation_cache")
            if cache
            else None
        )
        self._store = ResultStore(code, dataset.path, dataset.worn or "")

    def read(self, trial: Trial) -> ReadAnnotations:
        parts = trial_fingerprint(trial), files_fingerprint(trial.annotation_files)
        key = None if None in parts else digest(parts, repr(trial.annotation_source))
        if (entry := self._store.entries.get(key or "")) is None:
            recording, notices = load_trial(trial, self._cache), list[str]()
            found = trial.annotations(recording, notices)
            rows = [(a.start_s, a.end_s, a.text, a.tier) for a in found]
            entry = rows, _peaks(recording, found), _first_sample_s(recording), notices
            self._store.add({key: entry} if key else {})
        rows, peaks, first_sample_s, notices = entry
        annotations = [Annotation(*row) for row in rows]
        peak_of = {each: (peak[0], peak[1]) for each, peak in zip(annotations, peaks, strict=True)}
        return ReadAnnotations(annotations, peak_of, first_sample_s, notices)


def _first_sample_s(recording: Recording) -> float:
    signal = main_accelerometer(recording)
    for first, values in signal.blocks() if signal else ():
        if signal and (is_real := np.isfinite(values[:, 0])).any():
            return (first + int(is_real.argmax())) / signal.rate_hz
    return 0.0


def _peaks(recording: Recording, annotations: Sequence[Annotation]) -> list[Peak]:
    """Find each annotation's highest peak in one pass. A point, or a gap, keeps its start."""
    peaks = [(0.0, float(each.start_s)) for each in annotations]
    signal = main_accelerometer(recording)
    if signal is None or not annotations:
        return peaks
    rate_hz = signal.rate_hz
    starts = np.array([math.ceil(each.start_s * rate_hz) for each in annotations])
    ends = np.array([math.ceil(each.end_s * rate_hz) for each in annotations])
    for first, values in signal.blocks():
        lows, highs = ((edges - first).clip(0, len(values)) for edges in (starts, ends))
        squares = np.nan_to_num(np.einsum("ij,ij->i", values, values))
        for k in np.flatnonzero(lows < highs).tolist():
            at = int(lows[k] + squares[lows[k] : highs[k]].argmax())
            if squares[at] > peaks[k][0]:
                peaks[k] = float(squares[at]), (first + at) / rate_hz
    return peaks
