"""Lead time: scoring a detector that must decide before the impact."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording, Signal

FALLING = "falling"
LEAST_LEAD_S = 0.1  # about what an airbag takes to fill
MOST_LEAD_S = 1.5  # no fall takes longer, so an earlier alarm was about something else
ROUNDING_S = 1e-9


def check_least_lead(least_lead_s: float) -> None:
    if not (isinstance(least_lead_s, Real) and 0 <= least_lead_s < MOST_LEAD_S):
        raise FallgraphError(
            f"A least lead of {least_lead_s!r} s is impossible. Give 0 s up to {MOST_LEAD_S} s, "
            "such as --least-lead 100ms (least_lead_s=0.1 in Python)."
        )


def in_lead_window(decided_s: ArrayLike, impact_s: float, least_lead_s: float) -> NDArray[np.bool_]:
    """Return whether each decision came early enough before the impact, but not too early."""
    lead_s = impact_s - np.asarray(decided_s, np.float64)
    return (lead_s >= least_lead_s - ROUNDING_S) & (lead_s <= MOST_LEAD_S + ROUNDING_S)


def main_accelerometer(recording: Recording) -> Signal | None:
    accelerometers = {n: s for n, s in recording.signals.items() if s.kind == "acceleration"}
    return accelerometers.get("accel") or next(iter(accelerometers.values()), None)


def highest_peak_s(
    recording: Recording, start_s: float = 0.0, end_s: float = math.inf
) -> float | None:
    """Return when the acceleration is largest, or None if the recording has none."""
    signal = main_accelerometer(recording)
    if signal is None:
        return None
    highest, time_s = -math.inf, None
    for first, values in signal.blocks():
        ends = np.clip(
            np.ceil(np.multiply([start_s, end_s], signal.rate_hz)) - first, 0, len(values)
        )
        first, values = first + int(ends[0]), values[int(ends[0]) : int(ends[1])]
        squares = np.nan_to_num(np.einsum("ij,ij->i", values, values), nan=-math.inf)
        if len(squares) and squares.max() > highest:
            highest, time_s = squares.max(), (first + int(squares.argmax())) / signal.rate_hz
    return time_s


def needs_peak(trial: Trial) -> bool:
    """Return whether the trial is a fall whose impact the data set does not label."""
    return trial.is_fall and not (trial.continuous or trial.fall_times_s)


def impact_times_s(trial: Trial, recording: Recording) -> tuple[float, ...]:
    """Return the labelled times of the falls, or else the highest peak of a fall trial."""
    peak_s = highest_peak_s(recording) if needs_peak(trial) else None
    return tuple(sorted(trial.fall_times_s)) if peak_s is None else (peak_s,)
