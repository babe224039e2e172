"""Signals and recordings: what every reader gives, and every graph takes."""

import copy
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fallgraph.recordings.arguments import advising
from fallgraph.recordings.errors import FallgraphError, RecordingError, nearest
from fallgraph.recordings.kinds import KINDS, MAX_CHANNELS, row_shape
from fallgraph.recordings.units import conversion, convertible

Samples = NDArray[np.float64]
# The number of a block's first sample, counted from the recording's start, and the samples.
Block = tuple[int, Samples]

UNIT_OF_KIND = {name: kind.unit for name, kind in KINDS.items() if kind.unit}
MAX_RATE_HZ = 100_000
MAX_ARRAY_SAMPLES = 200_000_000


def exact_rate(rate_hz: float | Fraction) -> Fraction:
    """Return a rate as the fraction that its writer meant: 1.8 is 9/5."""
    try:
        if not isinstance(rate_hz, bool) and rate_hz > 0 and 0.001 <= float(rate_hz) <= MAX_RATE_HZ:
            exact = rate_hz if isinstance(rate_hz, Fraction) else Fraction(float(rate_hz))
            return exact if exact.denominator <= 1_000_000 else exact.limit_denominator(1_000_000)
    except TypeError:
        pass
    raise RecordingError(
        f"The rate {rate_hz!r} is impossible. Give a number of Hz from 0.001 to {MAX_RATE_HZ}."
    )


def _check_column_order(table: Any, what: str) -> None:
    """Refuse a data frame whose names show another order than x, y, z."""
    names = [str(name).lower() for name in getattr(table, "columns", ())]
    start = len(os.path.commonprefix(names))
    letters = "".join(name[start : start + 1] for name in names)
    if len(names) == 3 and letters != "xyz" and len(set(letters) & set("xyz")) >= 2:
        raise RecordingError(
            f"{what} has the columns {', '.join(names)}. Give x, y and z, in that order."
        )


def as_samples(values: ArrayLike, width: int | None, what: str) -> Samples:
    """Check an array's shape, with no copy if it is already contiguous float64."""
    if not isinstance(values, np.ndarray):
        _check_column_order(values, what)
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        array = np.asarray(values)
        if array.dtype.kind not in "fiuO":
            raise TypeError(array.dtype)
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise RecordingError(
            f"{what} does not hold real numbers in rows of one length. Give a numeric array."
        ) from error
    columns = array.shape[1] if array.ndim == 2 else 1
    if array.shape == (0,):
        return array.reshape(0, *row_shape(width or 1))
    if array.ndim in (1, 2) and columns == (width or columns) and 0 < columns <= MAX_CHANNELS:
        return array if columns > 1 else array.reshape(-1)
    wanted = "(n,)" if width == 1 else f"(n, {width or 'channels'}), a row a sample"
    hint = " Transpose it." if array.ndim == 2 and array.shape[0] == (width or 3) else ""
    hint += " One sample is row[None]." if array.shape == (width,) else ""
    raise RecordingError(f"{what} has the shape {array.shape}, and must be {wanted}.{hint}")


def _axis(name: str, flag: str) -> Samples:
    text = str(name).strip().lower()
    letter = text[1:] if text[:1] in ("+", "-") else text
    if letter not in ("x", "y", "z"):
        raise RecordingError(f"{flag} is '{name}'. Give one of x, y, z, -x, -y, -z.")
    return np.eye(3)["xyz".index(letter)] * (-1 if text[0] == "-" else 1)


@lru_cache
def _turn(up: str, forward: str | None) -> tuple[list[int], list[float]]:
    """Return the columns and signs of forward, left and up."""
    z = _axis(up, "up")
    x = np.abs(np.roll(z, 1)) if forward is None else _axis(forward, "forward")
    if x @ z:
        raise RecordingError(f"up ({up}) and forward ({forward}) must be different axes.")
    turn = np.array([x, np.cross(z, x), z])
    return np.abs(turn).argmax(1).tolist(), turn.sum(1).tolist()


def to_frame(
    values: Samples, kind: str, unit: str, up: str | None, forward: str | None = None
) -> Samples:
    """Convert samples to their kind's unit, and rotate them to x forward, y left and z up."""
    try:
        scale = float(conversion(unit, KINDS[kind].unit or unit))
    except FallgraphError as error:
        raise RecordingError(f"The unit of {kind}: {error}") from error
    if KINDS[kind].is_vector and up is not None and not (up == "z" and forward in (None, "x")):
        columns, signs = _turn(str(up), None if forward is None else str(forward))
        if len(values) and (columns, signs) != ([0, 1, 2], [1, 1, 1]):
            return np.ascontiguousarray(values[:, columns] * np.multiply(signs, scale))
    return values if scale == 1 else values * scale


def _kind_of(array: Samples, unit: str | None) -> str:
    for name, usual_unit in UNIT_OF_KIND.items():
        if unit and convertible(unit, usual_unit):
            return name
    return "acceleration" if array.ndim == 2 else "pressure"


class Signal:
    """Evenly spaced samples of one sensor. NaN rows are gaps.

    `values` is (n, 3) acceleration with gravity included, or (n,) pressure, and `unit` defaults to
    g or Pa. A unit such as deg/s or uT makes it angular velocity or a magnetic field, and
    `kind="signal"` makes it any other sensor. `up` is the axis on which the accelerometer reads
    +1 g while the wearer stands, such as "-y", or None if that is unknown. `forward` is the axis
    that points ahead of the wearer, if known. `start_s` places the first sample in the recording,
    and `range_g` is where the sensor clips. `sleeps` says that the logger repeats its last row
    while it lies still, so that this is no fault.
    """

    @advising
    def __init__(
        self,
        values: ArrayLike,
        rate_hz: float | Fraction,
        unit: str | None = None,
        up: str | None = "z",
        *,
        forward: str | None = None,
        start_s: float = 0.0,
        range_g: float | None = None,
        kind: str | None = None,
        sleeps: bool = False,
    ) -> None:
        if kind is not None and kind not in KINDS:
            raise RecordingError(f"There is no kind of signal '{kind}'. {nearest(kind, KINDS)}")
        array = as_samples(values, None, "The signal")
        self.kind = kind or _kind_of(array, unit)
        array = as_samples(array, KINDS[self.kind].width, f"The {self.kind}")
        self.unit = KINDS[self.kind].unit or unit or ""  # of `values`
        self.width, self.sleeps = array.shape[1] if array.ndim == 2 else 1, sleeps
        self.rate = exact_rate(rate_hz)
        self.up, self.forward, self.range_g = up, forward, range_g
        if not (math.isfinite(start_s) and start_s >= 0):
            raise RecordingError(f"start_s is {start_s}. Give a time of 0 s or later.")
        framed = to_frame(array, self.kind, unit or self.unit, up, forward)
        self._blocks: list[Block] | Callable[[], Iterable[Block]] = [
            (round(start_s * self.rate), framed)
        ]
        self.samples = len(array)

    @classmethod
    def from_blocks(
        cls,
        blocks: list[Block] | Callable[[], Iterable[Block]],
        kind: str,
        rate_hz: float | Fraction,
        samples: int,
        **facts: Any,
    ) -> "Signal":
        """Make a signal that has long gaps, or that is read each time `blocks` is called.

        Blocks are in order, do not overlap, and are already in the graph's frame and unit.
        `facts` are `up`, `forward`, `range_g` and `sleeps`, and only describe the source. The kind
        "signal" also takes a `width` and a `unit`.
        """
        width = facts.pop("width", 1)
        empty = np.empty((0, *row_shape(KINDS[kind].width or width)))
        signal = cls(empty, rate_hz, kind=kind, **facts)
        signal._blocks, signal.samples = blocks, samples
        return signal

    def with_blocks(self, blocks: list[Block], rate_hz: float | Fraction | None = None) -> "Signal":
        """Return the same sensor with other samples, given in the graph's frame and unit."""
        other = copy.copy(self)
        other._blocks, other.samples = blocks, sum(len(values) for _, values in blocks)
        other.rate = exact_rate(rate_hz or self.rate)
        return other

    @property
    def rate_hz(self) -> float:
        return float(self.rate)

    def blocks(self) -> Iterator[Block]:
        """Yield the samples in the graph's frame and unit. A jump in the numbering is a gap."""
        return iter(self._blocks() if callable(self._blocks) else self._blocks)

    @property
    def values(self) -> Samples:
        """Return all samples from time 0 in the graph's frame and unit, with NaN in the gaps."""
        blocks = list(self.blocks())
        if len(blocks) == 1 and blocks[0][0] == 0:
            return blocks[0][1]
        length = blocks[-1][0] + len(blocks[-1][1]) if blocks else 0
        if length > MAX_ARRAY_SAMPLES:
            raise RecordingError(
                f"With its gaps this signal spans {length} samples. Go through .blocks() instead."
            )
        whole = np.full((length, *row_shape(self.width)), np.nan)
        for first, block in blocks:
            whole[first : first + len(block)] = block
        return whole

    def __repr__(self) -> str:
        return f"Signal({self.kind}, {self.samples} samples at {self.rate_hz:g} Hz)"


class FileClock(NamedTuple):
    """Relates the times in a recording's file to the recording's own seconds."""

    unit_s: float | None  # of the time column; None if that is text
    origin_s: float  # the file's time at the recording's time 0
    time_scale: float  # other than 1 if the user's rate overrides the timestamps

    def seconds(self, file_s: Any) -> Any:
        return (file_s - self.origin_s) * self.time_scale


@dataclass
class Recording:
    """Signals on one clock, named as graphs name their inputs (`accel`, `pressure`, ...)."""

    signals: dict[str, Signal]
    source: str = ""
    started: datetime | None = None  # the wall-clock time of time 0
    notices: list[str] = field(default_factory=list)  # what was assumed or repaired
    simulated: bool = False
    worn: str | None = None
    height_m: float | None = None
    # For placing annotations. It is None if the file has no time column.
    file_clock: FileClock | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.file_clock:  # JSON gives it back as a list
            self.file_clock = FileClock(*self.file_clock)
        own = self.signals
        if not (isinstance(own, Mapping) and all(isinstance(s, Signal) for s in own.values())):
            raise RecordingError(
                "A Recording holds a Signal for each name, as in "
                'fallgraph.Recording({"accel": fallgraph.Signal(values, rate_hz=50)}).'
            )

    @property
    def duration_s(self) -> float:
        """Return the time that the longest signal covers, without the jumps between blocks."""
        return max((s.samples / s.rate_hz for s in self.signals.values()), default=0.0)
