"""Models a processor that sleeps while the wearer is still, as `NAME_rest` lets the C do."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numba
import numpy as np

from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Recording, Signal
from fallgraph.runtime.backends.cache import compile_source, readable_array
from fallgraph.runtime.compiler.gaps import LONGEST_DROPOUT_S

WAKE_G = 0.1  # a change of any axis that counts as motion
REST_AFTER_S = LONGEST_DROPOUT_S
# A sensor notices a fall only once it is well under way, and graphs look further back still. At
# 50 Hz this is a FIFO of 128 samples.
REPLAY_S = 2.56
_FIRST_MOTION = """\
def run(rows, start, level):
    for i in range(start + 1, len(rows)):
        for axis in range(3):
            if not abs(rows[i, axis] - rows[start, axis]) <= level:
                return i
    return len(rows)
"""


@cache
def _first_motion() -> Any:
    return compile_source(
        _FIRST_MOTION, (readable_array(2), numba.int64, numba.float64), lean=False
    )


def rests_of(recording: Recording) -> list[tuple[float, float]]:
    """Return the start and end, in seconds, of each time whose samples the processor never reads.

    It sleeps after REST_AFTER_S without motion, and on waking reads the last REPLAY_S from the
    sensor's FIFO. A recording without an accelerometer has no rest.
    """
    signals = (signal for signal in recording.signals.values() if signal.kind == "acceleration")
    return [rest for signal in list(signals)[:1] for rest in _rests(signal)]


def _rests(signal: Signal) -> Iterator[tuple[float, float]]:
    still, replayed = (round(s * signal.rate_hz) for s in (REST_AFTER_S, REPLAY_S))
    for first, rows in signal.blocks():
        rows, at = np.ascontiguousarray(rows), 0
        while at + still < len(rows):
            moved = _first_motion()(rows[: at + still + 1], at, WAKE_G)
            if moved > at + still:
                moved = _first_motion()(rows, at + still, WAKE_G)
                start, stop = at + still + 1, moved - replayed * (moved < len(rows))
                if start < stop:
                    yield (first + start) / signal.rate_hz, (first + stop) / signal.rate_hz
            at = moved


def with_rests(recording: Recording) -> Recording:
    """Return a recording as such a processor sees it: in a rest, each input stays as it was."""
    rests_s = np.reshape(rests_of(recording), (-1, 2))

    def held(signal: Signal) -> Signal:
        blocks = [(first, rows.copy()) for first, rows in signal.blocks()]
        kind = KINDS[signal.kind]
        for first, rows in blocks:
            indices = np.ceil(rests_s * signal.rate_hz - 1e-6).astype(int) - first
            for start, stop in indices[(indices[:, 0] > 0) & (indices[:, 0] < len(rows))]:
                rows[start:stop] = kind.at_rest if kind.fill == "at_rest" else rows[start - 1]
        signal = signal.with_blocks(blocks)
        signal.sleeps = True
        return signal

    return replace(recording, signals={n: held(s) for n, s in recording.signals.items()})
