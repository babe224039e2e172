"""A signal with the extremes of ever longer blocks, so that any span draws equally fast."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from fallgraph.runtime.results import Trace

FACTOR = 8  # blocks of one level in a block of the next
Values = NDArray[np.float32]


class PixelRanges(NamedTuple):
    """The lowest and highest value of each channel at some times. NaN marks a time without any."""

    times_s: NDArray[np.float64]
    lows: Values
    highs: Values
    step_s: float  # how long each row lasts
    is_samples: bool  # each row is one sample, and not a pixel


class Pyramid:
    """A recorded signal in single precision."""

    def __init__(self, trace: Trace) -> None:
        times_s, self.rate_hz = trace.times_s, trace.rate_hz
        values = trace.values if trace.values.ndim == 2 else trace.values[:, None]
        values = np.ascontiguousarray(values, np.float32)
        # Each segment's first sample and time stand for all the times.
        jumps = np.flatnonzero(np.abs(np.diff(times_s) * self.rate_hz - 1) > 1e-3) + 1
        self._firsts = np.concatenate([[0], jumps, [len(times_s)]]).astype(np.int64)
        self._starts_s = times_s[self._firsts[:-1]] if len(times_s) else np.zeros(1)
        self._levels = [(values, values)]
        while len(values := self._levels[-1][0]) >= FACTOR:
            starts = np.arange(0, len(values) - FACTOR + 1, FACTOR)
            lows, highs = _empty(len(starts), values.shape[1])
            _widen(*self._levels[-1], starts, starts + FACTOR, lows, highs, True)
            self._levels.append((lows, highs))

    @property
    def size_bytes(self) -> int:
        return self._levels[0][0].nbytes + sum(2 * lows.nbytes for lows, _ in self._levels[1:])

    def envelope(self, start_s: float, end_s: float, pixels: int) -> PixelRanges:
        """Return each pixel's extremes, or the samples themselves where they are no denser."""
        step_s = (end_s - start_s) / pixels
        if step_s * self.rate_hz <= 1:
            return self._samples(start_s, end_s)
        edges_s = np.linspace(start_s, end_s, pixels + 1)
        edges = self._counts_before(edges_s)
        edges[-1] = self._counts_before(edges_s[-1:] + 1e-3 / self.rate_hz)[0]
        starts, ends = edges[:-1].copy(), edges[1:].copy()
        lows, highs = _empty(pixels, self._levels[0][0].shape[1])
        for level in self._levels:
            _widen(*level, starts, ends, lows, highs, level is self._levels[-1])
        return PixelRanges(edges_s[:-1], lows, highs, step_s, False)

    def _samples(self, start_s: float, end_s: float) -> PixelRanges:
        """Return the samples of a span and one on each side, with a row of NaN in each gap."""
        first, last = self._counts_before(np.array([start_s, end_s]))
        rows = np.arange(max(first - 1, 0), min(last + 1, self._firsts[-1]))
        segments = np.searchsorted(self._firsts, rows, "right") - 1
        times_s = self._starts_s[segments] + (rows - self._firsts[segments]) / self.rate_hz
        gaps = np.flatnonzero(np.diff(segments)) + 1
        times_s = np.insert(times_s, gaps, times_s[gaps - 1] + 1 / self.rate_hz)
        values = np.insert(self._levels[0][0][rows], gaps, np.nan, axis=0)
        return PixelRanges(times_s, values, values, 1 / self.rate_hz, True)

    def _counts_before(self, times_s: NDArray[np.float64]) -> NDArray[np.int64]:
        segments = np.maximum(np.searchsorted(self._starts_s, times_s, "right") - 1, 0)
        inside = np.ceil((times_s - self._starts_s[segments]) * self.rate_hz - 1e-6).clip(0)
        counts = np.minimum(self._firsts[segments] + inside, self._firsts[segments + 1])
        return counts.astype(np.int64)


def _empty(rows: int, width: int) -> tuple[Values, Values]:
    return np.full((rows, width), np.nan, np.float32), np.full((rows, width), np.nan, np.float32)


@njit(cache=True, nogil=True)
def _widen(
    level_lows: Values,
    level_highs: Values,
    starts: NDArray[np.int64],
    ends: NDArray[np.int64],
    lows: Values,
    highs: Values,
    is_top: bool,
) -> None:
    """Take in the rows of each range that fill no block of the next level. Then turn `starts` and
    `ends` into the range that is left, on that level."""
    for k in range(len(starts)):
        start, end = starts[k], ends[k]
        inner_start, inner_end = -(-start // FACTOR), end // FACTOR
        if is_top or inner_start >= inner_end:
            inner_start = inner_end = 0
        row = start
        while row < end:
            if inner_start * FACTOR <= row < inner_end * FACTOR:
                row = inner_end * FACTOR
                continue
            for channel in range(lows.shape[1]):
                lows[k, channel] = np.fmin(lows[k, channel], level_lows[row, channel])
                highs[k, channel] = np.fmax(highs[k, channel], level_highs[row, channel])
            row += 1
        starts[k], ends[k] = inner_start, inner_end
