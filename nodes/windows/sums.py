"""The window of time around now, and its sums, extremes and counts."""

import math
from typing import Any

from fallgraph.nodes.contract import Node, NodeError, Setup, SignalType, flag, number, param, port
from fallgraph.nodes.filters import integral_unit
from fallgraph.nodes.operations import window_count, window_max, window_mean, window_min, window_sum

# Up to this many samples, adding them up when asked is cheaper than keeping a running sum.
SHORT_WINDOW_SAMPLES = 16


class Window(Node, abstract=True):
    """A window holds the samples after `from`, up to and including `to`, and at least one."""

    from_: float = param("s", "The window starts after this time; negative is the past.")
    to: float = param("s", "The window ends at this time; positive is look-ahead.", "0 s")
    rate: float | None = param("Hz", "The output's rate, if not the input's.", None, minimum=0.001)
    example = {"from": "-1 s", "to": "0.2 s"}
    restartable = takes_moments = True

    def offsets(self) -> tuple[int, int]:
        """Return the first and the last sample that the window can ever hold."""
        earliest_from, _ = self.moment_bounds_s.get("from", (self.from_, self.from_))
        earliest_to, latest_to = self.moment_bounds_s.get("to", (self.to, self.to))
        if earliest_from > latest_to:
            raise NodeError(
                f"from ({earliest_from:g} s) must be before to ({latest_to:g} s). "
                "The last second is from: -1 s, to: 0 s."
            )
        first = min(self.samples(earliest_from) + 1, self.samples(earliest_to))
        return first, self.samples(latest_to)

    def over_window(
        self, out: SignalType, running_state: dict[str, Any], **constants: float
    ) -> Setup:
        """Return the set-up. A long window at the input's rate runs on its state, and any other is
        read when needed."""
        first, last = self.offsets()
        running = bool(running_state) and self.rate is None and not self.moment_bounds_s
        running = running and last - first >= SHORT_WINDOW_SAMPLES
        sizes = {"first": first, "last": last, "count": last - first + 1, "running": running}
        sizes["moving"] = bool(self.moment_bounds_s)
        if sizes["moving"]:
            sizes["opening"] = self.samples(self.from_) + 1
        return Setup(
            out,
            constants=constants,
            sizes=sizes,
            state=running_state if running else {},
            windows={"x": (first, last)},
            rate_hz=self.rate,
        )


def _start_sum(c: Any, s: Any, x: Any) -> None:
    if c.running:
        s.origin = x[c.last]
        s.total = window_sum(x, c.first, c.last - 1, s.origin)
        s.fresh = 0.0
        s.lap = 0


def _mean(c: Any, s: Any, x: Any) -> float:
    """Return the mean. Sums are of differences from one sample, so that a large offset costs no
    precision."""
    if not c.running:
        return window_mean(x, c.first, c.last)
    newest = x[c.last] - s.origin
    total = s.total + newest
    # A second sum starts from zero and takes over each lap, so rounding never builds up.
    s.fresh += newest
    s.lap += 1
    if s.lap == c.count:
        total = s.fresh
        s.fresh = 0.0
        s.lap = 0
    s.total = total - (x[c.first] - s.origin)
    return s.origin + total * (1.0 / c.count)


_SUM_STATE = {"origin": 0.0, "total": 0.0, "fresh": 0.0, "lap": 0}


class Mean(Window):
    """Output the mean over a window. With `from: -1 s` and `rate: 1 Hz`, the mean of each
    second."""

    x: SignalType = port("channels", "The signal.")
    start = staticmethod(_start_sum)
    step = staticmethod(_mean)
    also_called = ("average", "moving_average", "rolling_mean", "boxcar")

    def setup(self) -> Setup:
        return self.over_window(number(self.x.unit), _SUM_STATE)


class Integral(Window):
    """Output the sum over a window times the sample period. Acceleration in g gives m/s.

    With `since` in place of a window, it is the node `integral_since`.
    """

    x: SignalType = port("channels", "The signal.")
    start = staticmethod(_start_sum)
    also_called = ("sum", "integrate", "area")

    def setup(self) -> Setup:
        first, last = self.offsets()
        unit, factor = integral_unit(self.x.unit)
        scale = factor * (1 if self.moment_bounds_s else last - first + 1) / self.rate_hz
        return self.over_window(number(unit), _SUM_STATE, scale=scale)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return (window_sum(x, c.first, c.last) if c.moving else _mean(c, s, x)) * c.scale


class Maximum(Window):
    """Output the largest value in a window."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("max",)

    def setup(self) -> Setup:
        return self.over_window(number(self.x.unit), {})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return window_max(x, c.first, c.last)


class Minimum(Window):
    """Output the smallest value in a window."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("min",)

    def setup(self) -> Setup:
        return self.over_window(number(self.x.unit), {})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return window_min(x, c.first, c.last)


class Range(Window):
    """Output the largest value in a window less the smallest."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("peak_to_peak", "ptp", "amplitude")

    def setup(self) -> Setup:
        return self.over_window(number(self.x.unit), {})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return window_max(x, c.first, c.last) - window_min(x, c.first, c.last)


def _crosses(c: Any, x: Any, k: int) -> bool:
    return (x[k] > c.level) != (x[k - 1] > c.level)


def _crossings_up_to(c: Any, x: Any, last: int) -> int:
    count = 0
    for k in range(c.first + 1, last + 1):
        count += _crosses(c, x, k)
    return count


class ZeroCrossings(Window):
    """Output how often a signal crosses zero, or another level, either way within a window."""

    x: SignalType = port("channels", "The signal.")
    level: float | None = param("{x}", "The level, if not zero. On it counts as under it.", None)
    example = {**Window.example, "level": "0.3 g"}
    also_called = ("zcr", "zero_crossing_rate", "sign_changes")

    def setup(self) -> Setup:
        return self.over_window(number(), {"count": 0}, level=self.level or 0.0)

    @staticmethod
    def start(c: Any, s: Any, x: Any) -> None:
        if c.running:
            s.count = _crossings_up_to(c, x, c.last - 1)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        if not c.running:
            return float(_crossings_up_to(c, x, c.last))
        count = s.count + _crosses(c, x, c.last)
        s.count = count - _crosses(c, x, c.first + 1)
        return float(count)


def _start_count(c: Any, s: Any, x: Any) -> None:
    if c.running:
        s.count = window_count(x, c.first, c.last - 1)


def _count(c: Any, s: Any, x: Any) -> int:
    if not c.running:
        return window_count(x, c.first, c.last)
    count = s.count + x[c.last]
    s.count = count - x[c.first]
    return count


class Count(Window):
    """Output at how many samples of a window a flag holds. To count its runs, take `rises`
    first."""

    x: SignalType = port("flag", "The flag.")
    also_called = ("tally", "counter", "how_many")
    start = staticmethod(_start_count)

    def setup(self) -> Setup:
        return self.over_window(number(), {"count": 0})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return float(_count(c, s, x))


class Mostly(Window):
    """Output true if a flag holds for more than a share of a window."""

    x: SignalType = port("flag", "The flag.")
    share: float = param("", "The share to exceed, such as 75 %.", minimum=0, maximum=1)
    example = {"from": "-0.5 s", "to": "1 s", "share": "40 %"}
    start = staticmethod(_start_count)
    also_called = ("majority", "fraction")

    def setup(self) -> Setup:
        if self.share == 1:
            raise NodeError("Nothing holds for more than 100 %. Use the node throughout.")
        if self.moment_bounds_s:
            return self.over_window(flag(), {}, share=self.share)
        first, last = self.offsets()
        most = math.floor(round(self.share * (last - first + 1), 9))
        return self.over_window(flag(), {"count": 0}, most=most)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        if c.moving:  # the margin is for a share that is just met, whatever the precision
            return _count(c, s, x) > c.share * c.count + 1e-3
        return _count(c, s, x) > c.most


class Sometime(Window):
    """Output true if a flag holds at any time in a window."""

    x: SignalType = port("flag", "The flag.")
    example = {"from": "-0.1 s", "to": "0.4 s"}
    start = staticmethod(_start_count)

    def setup(self) -> Setup:
        return self.over_window(flag(), {"count": 0})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return _count(c, s, x) > 0


class Throughout(Window):
    """Output true if a flag holds for all of a window."""

    x: SignalType = port("flag", "The flag.")
    example = {"from": "-0.1 s", "to": "0.1 s"}
    start = staticmethod(_start_count)

    def setup(self) -> Setup:
        return self.over_window(flag(), {"count": 0})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return _count(c, s, x) == c.count
