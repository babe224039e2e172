"""Spread, shape and correlation over a window, from running sums of powers.

Each sample adds its own term and takes away the oldest. The terms are differences from an origin
near the mean, so an offset costs no precision. The sums are made again from the window's samples
every few windows, so that rounding never builds up, and as soon as large terms have left little
behind. That also happens while `left` is 0, as it is in a snapshot that has no sums.
"""

import math
from dataclasses import replace
from typing import Any

from fallgraph.nodes.contract import Setup, SignalType, number, param, port
from fallgraph.nodes.operations import window_mean
from fallgraph.nodes.windows.sums import Window

WINDOWS_BETWEEN_REBUILDS = 4
# Single precision keeps about three digits of a sum that is this share of what it once held.
LEAST_SHARE_OF_PEAK = 1e-3

_Sums = tuple[float, float, float, float]


def _rebuild_first(c: Any, s: Any, x: Any, y: Any = 0) -> None:
    if c.running:
        s.left = 0


def _power_sums(c: Any, x: Any, origin: float) -> _Sums:
    total = squares = cubes = fourths = 0.0
    for k in range(c.first, c.last + 1):
        change = x[k] - origin
        square = change * change
        total += change
        squares += square
        if c.shape:
            cubes += square * change
            fourths += square * square
    return total, squares, cubes, fourths


def _about_mean(c: Any, sums: _Sums) -> _Sums:
    """Return the mean less the origin, and the sums of the powers 2 to 4 about the mean."""
    total, squares, cubes, fourths = sums
    shift = total * (1.0 / c.count)
    if not c.shape:
        return shift, squares - shift * total, 0.0, 0.0
    return (
        shift,
        squares - shift * total,
        cubes - shift * (3.0 * squares - 2.0 * shift * total),
        fourths - shift * (4.0 * cubes - shift * (6.0 * squares - 3.0 * shift * total)),
    )


def _held(c: Any, s: Any) -> _Sums:
    return (s.total, s.squares, s.cubes, s.fourths) if c.shape else (s.total, s.squares, 0.0, 0.0)


def _add_powers(c: Any, s: Any, change: float, sign: float) -> None:
    square = change * change
    s.total += sign * change
    s.squares += sign * square
    if c.shape:
        s.cubes += sign * (square * change)
        s.fourths += sign * (square * square)


def _moments(c: Any, s: Any, x: Any) -> _Sums:
    """Return the mean, and the sums of the powers 2 to 4 about it."""
    if not c.running:
        shift, squares, cubes, fourths = _about_mean(c, _power_sums(c, x, x[c.last]))
        return x[c.last] + shift, squares, cubes, fourths
    if s.left > 0:
        _add_powers(c, s, x[c.last] - s.origin, 1.0)
        s.peak = max(s.peak, s.fourths if c.shape else s.squares)
        precise = _about_mean(c, _held(c, s))[3 if c.shape else 1] >= LEAST_SHARE_OF_PEAK * s.peak
        s.left = s.left - 1 if precise else 0
    if s.left == 0:
        s.origin = window_mean(x, c.first, c.last)
        sums = _power_sums(c, x, s.origin)
        s.total, s.squares = sums[0], sums[1]
        if c.shape:
            s.cubes, s.fourths = sums[2], sums[3]
        s.peak = sums[3 if c.shape else 1]
        s.left = WINDOWS_BETWEEN_REBUILDS * c.count
    shift, squares, cubes, fourths = _about_mean(c, _held(c, s))
    _add_powers(c, s, x[c.first] - s.origin, -1.0)
    return s.origin + shift, squares, cubes, fourths


class PowerSums(Window, abstract=True):
    x: SignalType = port("channels", "The signal.")
    start = staticmethod(_rebuild_first)

    def from_sums(self, unit: str, shape: bool) -> Setup:
        names = ["origin", "peak", "total", "squares", *(["cubes", "fourths"] if shape else [])]
        setup = self.over_window(number(unit), {**dict.fromkeys(names, 0.0), "left": 0})
        return replace(setup, sizes={**setup.sizes, "shape": shape})


class Deviation(PowerSums):
    """Output the standard deviation over a window, dividing by the number of samples."""

    also_called = ("std", "stdev", "standard_deviation", "variance", "var", "spread")

    def setup(self) -> Setup:
        return self.from_sums(self.x.unit, shape=False)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return math.sqrt(max(0.0, _moments(c, s, x)[1] * (1.0 / c.count)))


class Rms(PowerSums):
    """Output the root mean square over a window."""

    also_called = ("root_mean_square", "energy")

    def setup(self) -> Setup:
        return self.from_sums(self.x.unit, shape=False)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        mean, squares, _, _ = _moments(c, s, x)
        return math.sqrt(max(0.0, mean * mean + squares * (1.0 / c.count)))


class Skewness(PowerSums):
    """Output the skewness over a window, as by scipy.stats.skew, or 0 if the signal is constant."""

    also_called = ("skew", "asymmetry")

    def setup(self) -> Setup:
        return self.from_sums("", shape=True)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        _, squares, cubes, _ = _moments(c, s, x)
        scale = squares * math.sqrt(max(0.0, squares * (1.0 / c.count)))
        return cubes / scale if scale > 0.0 else 0.0


class Kurtosis(PowerSums):
    """Output the excess kurtosis over a window, as by scipy.stats.kurtosis, or 0 for a constant
    signal.

    It is 0 for normal noise, and large where a few samples stand out.
    """

    also_called = ("peakedness",)

    def setup(self) -> Setup:
        return self.from_sums("", shape=True)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        _, squares, _, fourths = _moments(c, s, x)
        scale = squares * squares * (1.0 / c.count)
        return fourths / scale - 3.0 if scale > 0.0 else 0.0


def _pair_sums(c: Any, x: Any, y: Any, origin_x: float, origin_y: float) -> tuple[float, ...]:
    sum_x = sum_y = sum_xx = sum_yy = sum_xy = 0.0
    for k in range(c.first, c.last + 1):
        change_x, change_y = x[k] - origin_x, y[k - c.lag] - origin_y
        sum_x += change_x
        sum_y += change_y
        sum_xx += change_x * change_x
        sum_yy += change_y * change_y
        sum_xy += change_x * change_y
    return sum_x, sum_y, sum_xx, sum_yy, sum_xy


def _add_pair(s: Any, change_x: float, change_y: float, sign: float) -> None:
    s.x += sign * change_x
    s.y += sign * change_y
    s.xx += sign * (change_x * change_x)
    s.yy += sign * (change_y * change_y)
    s.xy += sign * (change_x * change_y)


def _centred(c: Any, products: float, one: float, other: float) -> float:
    return products - one * (1.0 / c.count) * other


def _pair_sums_now(c: Any, s: Any, x: Any, y: Any) -> tuple[float, ...]:
    if not c.running:
        return _pair_sums(c, x, y, x[c.last], y[c.last - c.lag])
    if s.left > 0:
        _add_pair(s, x[c.last] - s.origin_x, y[c.last - c.lag] - s.origin_y, 1.0)
        s.peak_x, s.peak_y = max(s.peak_x, s.xx), max(s.peak_y, s.yy)
        precise = (
            _centred(c, s.xx, s.x, s.x) >= LEAST_SHARE_OF_PEAK * s.peak_x
            and _centred(c, s.yy, s.y, s.y) >= LEAST_SHARE_OF_PEAK * s.peak_y
        )
        s.left = s.left - 1 if precise else 0
    if s.left == 0:
        s.origin_x, s.origin_y = (
            window_mean(x, c.first, c.last),
            window_mean(y, c.first - c.lag, c.last - c.lag),
        )
        s.x, s.y, s.xx, s.yy, s.xy = _pair_sums(c, x, y, s.origin_x, s.origin_y)
        s.peak_x, s.peak_y = s.xx, s.yy
        s.left = WINDOWS_BETWEEN_REBUILDS * c.count
    sums = s.x, s.y, s.xx, s.yy, s.xy
    _add_pair(s, x[c.first] - s.origin_x, y[c.first - c.lag] - s.origin_y, -1.0)
    return sums


def _pearson(c: Any, s: Any, x: Any, y: Any) -> float:
    sum_x, sum_y, sum_xx, sum_yy, sum_xy = _pair_sums_now(c, s, x, y)
    spread_x = math.sqrt(max(0.0, _centred(c, sum_xx, sum_x, sum_x)))
    scale = spread_x * math.sqrt(max(0.0, _centred(c, sum_yy, sum_y, sum_y)))
    if scale > 0.0:
        return max(-1.0, min(1.0, _centred(c, sum_xy, sum_x, sum_y) / scale))
    return 0.0


class Pearson(Window, abstract=True):
    start = staticmethod(_rebuild_first)

    def from_sums(self, lag: int) -> Setup:
        """Return the set-up, in which every port's window starts `lag` samples earlier."""
        names = ("origin_x", "origin_y", "peak_x", "peak_y", "x", "y", "xx", "yy", "xy")
        setup = self.over_window(number(), {**dict.fromkeys(names, 0.0), "left": 0})
        first, last = self.offsets()
        windows = dict.fromkeys(self.ports, (first - lag, last))
        return replace(setup, sizes={**setup.sizes, "lag": lag}, windows=windows)


class Correlation(Pearson):
    """Output Pearson's correlation of two signals over a window, or 0 if either is constant."""

    x: SignalType = port("channels", "One signal.")
    y: SignalType = port("channels", "The other, in any unit.")
    also_called = ("pearson", "corr", "corrcoef", "cross_correlation", "covariance")
    step = staticmethod(_pearson)

    def setup(self) -> Setup:
        return self.from_sums(lag=0)


class Autocorrelation(Pearson):
    """Output Pearson's correlation of a window with that one lag earlier, or 0 if either is
    constant."""

    x: SignalType = port("channels", "The signal.")
    lag: float = param("s", "How much earlier the second window lies.", minimum=0)
    example = {**Window.example, "lag": "0.3 s"}
    also_called = ("acf", "autocorr", "periodicity", "regularity")

    def setup(self) -> Setup:
        return self.from_sums(max(1, self.samples(self.lag)))

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return _pearson(c, s, x, x)
