"""Resamples between exact rates, causally, without aliasing, and to the same bits for any chunks.

The kernel is that of scipy's resample_poly, a sinc under a Kaiser window, with two changes. Each
phase sums to one, as 100,000 Pa would turn any ripple into metres. And at low rates it is
shorter, since ten samples at 1.8 Hz would hold a decision back by 5.6 s.
"""

import math
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numba
import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.signals import Samples
from fallgraph.runtime.backends.cache import compile_source, readable_array

LOOK_AHEAD_S = 0.25
MIN_CROSSINGS, MAX_CROSSINGS = 2, 10
MAX_PHASES = 2048  # past this the nearest phase serves, at most 1/4096 of a sample off
MAX_RATIO = 10_000

_SOURCE = """\
from fallgraph.runtime.backends.intrinsics import address, floats
from fallgraph.runtime.streaming.resample_intrinsics import ROWS, weighted_axes


def run(rows, table, out, first, rest, step, steps):
    phases, taps, width = table.shape[0] - 1, table.shape[1], rows.shape[1]
    whole, part = step // steps, step % steps
    for k in range(len(out)):
        phase = rest if phases == steps else int(rest / steps * phases + 0.5)
        weights_at, near_at = address(table) + 8 * taps * phase, address(rows) + 8 * width * first
        # Sums are of differences from the middle sample, so that a constant stays exact.
        middle_at = near_at + 8 * width * (taps // 2)
        weights, near, middle = floats(weights_at), floats(near_at), floats(middle_at)
        if width == 3:
            x, y, z = weighted_axes(near_at, weights_at, taps // ROWS, middle_at)
            for j in range(taps - taps % ROWS, taps):
                x += weights[j] * (near[3 * j] - middle[0])
                y += weights[j] * (near[3 * j + 1] - middle[1])
                z += weights[j] * (near[3 * j + 2] - middle[2])
            sums = floats(address(out) + 24 * k)
            sums[0], sums[1], sums[2] = middle[0] + x, middle[1] + y, middle[2] + z
        else:
            for c in range(width):
                x = 0.0
                for j in range(taps):
                    x += weights[j] * (near[width * j + c] - middle[c])
                out[k, c] = middle[c] + x
        carry = rest + part >= steps
        first, rest = first + whole + carry, rest + part - carry * steps
"""


@cache
def _convolve() -> Any:
    arrays = (readable_array(2), readable_array(2), numba.float64[:, ::1])
    return compile_source(_SOURCE, (*arrays, *[numba.int64] * 4), lean=False)


@lru_cache(maxsize=16)
def _table(source: Fraction, target: Fraction) -> Samples:
    """Return a row of weights for each position of an output between two inputs."""
    slower = min(source, target)
    crossings = min(max(round(LOOK_AHEAD_S * slower), MIN_CROSSINGS), MAX_CROSSINGS)
    spacing = float(source / slower)
    half_width = math.ceil(crossings * spacing)
    phases = min((source / target).denominator, max(MAX_PHASES // math.ceil(spacing), 1))
    distance = np.arange(1 - half_width, half_width + 1) - np.arange(phases + 1)[:, None] / phases
    inside = 1 - (distance / (crossings * spacing)) ** 2
    weights = (
        np.sinc(distance / spacing) * np.i0(5.0 * np.sqrt(np.maximum(inside, 0))) * (inside > 0)
    )
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class Resampler:
    """Converts one rate to another. Input j is at j / source seconds, and output k at k /
    target."""

    def __init__(self, source: Fraction, target: Fraction) -> None:
        if not 1 / MAX_RATIO <= source / target <= MAX_RATIO:
            raise RecordingError(
                f"{float(source):g} Hz is too far from the graph's {float(target):g} Hz to "
                "resample. Check the rate and its unit."
            )
        self.step, self.steps = (source / target).as_integer_ratio()
        self.table = _table(source, target)
        self.half_width = self.table.shape[1] // 2
        self.delay_s = self.half_width / float(source)
        self.held: Samples | None = None  # the inputs that coming outputs still need
        self.held_from = 0
        self.next_output = 0

    def first_output_from(self, index: int) -> int:
        return -(-index * self.steps // self.step)

    def push(self, index: int, values: Samples) -> tuple[int, Samples]:
        """Take inputs numbered from `index`, and return the first output's number and the
        outputs."""
        if self.held is None:
            self.held = np.repeat(values[:1], self.half_width, axis=0)
            self.held_from, self.next_output = (
                index - self.half_width,
                self.first_output_from(index),
            )
        start, held, stop = (
            self.next_output,
            self.held,
            self.held_from + len(self.held) + len(values),
        )
        out = np.empty(
            (max(self.first_output_from(stop - self.half_width) - start, 0), *values.shape[1:])
        )
        # Only the outputs that reach back into the held rows need those joined to the new ones.
        joined = np.concatenate([held, values[: 2 * self.half_width]])
        count = self._fill(out, joined, self.held_from)
        self._fill(out[count:], values, stop - len(values))
        keep = max(stop - (self.next_output * self.step // self.steps - self.half_width + 1), 1)
        self.held = (values if keep <= len(values) else joined)[-keep:].copy()
        self.held_from = stop - len(self.held)
        return start, out

    def _fill(self, out: Samples, rows: Samples, rows_from: int) -> int:
        """Write as many of the next outputs as these rows give, and return how many that is."""
        count = max(
            self.first_output_from(rows_from + len(rows) - self.half_width) - self.next_output, 0
        )
        if count := min(count, len(out)):
            centre, rest = divmod(self.next_output * self.step, self.steps)
            arrays = rows.reshape(len(rows), -1), self.table, out[:count].reshape(count, -1)
            _convolve()(
                *arrays, centre - self.half_width + 1 - rows_from, rest, self.step, self.steps
            )
            self.next_output += count
        return count

    def flush(self) -> tuple[int, Samples]:
        """Return the outputs up to the last input, which is repeated to fill the kernel."""
        assert self.held is not None
        outputs = self.push(0, np.repeat(self.held[-1:], self.half_width, axis=0))
        self.held = None
        return outputs
