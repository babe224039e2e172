"""A span of time around now, and its sums, extremes and counts."""

import math
from typing import Any

from fallgraph.nodes.contract import Node, NodeError, Setup, SignalType, flag, number, param, port
from fallgraph.nodes.filters import integral_unit

# Up to this many samples, adding them up when asked is cheaper than keeping a running sum.
SHORT_WINDOW_SAMPLES = 16


class Window(Node, abstract=True):
    """A span holds the samples after `from`, up to and including `to`, and at least one."""

    from_: float = param("s", "The span starts after this time; negative is the past.")
    to: float = param("s", "The span ends at this time; positive is look-ahead.", "0 s")
    rate: float | None = param("Hz", "The output's rate, if not the input's.", None, minimum=0.001)
    example = {"from": "-1 s", "to": "0.2 s"}

    def span(self) -> tuple[int, int]:
        if self.from_ > self.to:
            raise NodeError(
                f"from ({self.from_:g} s) must be before to ({self.to:g} s). "
                "The last second is from: -1 s, to: 0 s."
            )
        last = self.samples(self.to)
        return min(self.samples(self.from_) + 1, last), last

    def over_span(
        self, out: SignalType, running_state: dict[str, Any], **constants: float
    ) -> Setup:
        """A long span at the input's rate runs on its state; any other is read when needed."""
        first, last = self.span()
        running = bool(running_state) and self.rate is None
        running = running and last - first >= SHORT_WINDOW_SAMPLES
        return Setup(
            out,
            constants=constants,
            sizes={"first": first, "last": last, "count": last - first + 1, "running": running},
            state=running_state if running else {},
            windows={"x": (first, last)},
            rate_hz=self.rate,
        )


def mean_of_span(c: Any, x: Any, lag: int) -> float:
    """The mean `lag` samples ago, read from the samples. It is exact for a constant signal."""
    change = 0.0
    for k in range(c.first - lag, c.last - lag):
        change += x[k] - x[c.last - lag]
    return x[c.last - lag] + change * (1.0 / c.count)


def _start_sum(c: Any, s: Any, x: Any) -> None:
    if c.running:
        s.origin = x[c.last]
        s.total = 0.0
        for k in range(c.first, c.last):
            s.total += x[k] - s.origin
        s.fresh = 0.0
        s.lap = 0


def _mean(c: Any, s: Any, x: Any) -> float:
    """Sums are of differences from one sample, so that a large offset costs no precision."""
    if not c.running:
        return mean_of_span(c, x, 0)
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
    """The mean over a span. With `from: -1 s` and `rate: 1 Hz`, the mean of each second."""

    x: SignalType = port("channels", "The signal.")
    start = staticmethod(_start_sum)
    step = staticmethod(_mean)
    also_called = ("average", "moving_average", "rolling_mean", "boxcar")

    def setup(self) -> Setup:
        return self.over_span(number(self.x.unit), _SUM_STATE)


class Integral(Window):
    """The sum over a span times the sample period. Acceleration in g gives m/s."""

    x: SignalType = port("channels", "The signal.")
    start = staticmethod(_start_sum)
    also_called = ("sum", "integrate", "area")

    def setup(self) -> Setup:
        first, last = self.span()
        unit, factor = integral_unit(self.x.unit)
        scale = factor * (last - first + 1) / self.rate_hz
        return self.over_span(number(unit), _SUM_STATE, scale=scale)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return _mean(c, s, x) * c.scale


class Maximum(Window):
    """The largest value in a span."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("max",)

    def setup(self) -> Setup:
        return self.over_span(number(self.x.unit), {})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        best = x[c.last]
        for k in range(c.first, c.last):
            best = max(best, x[k])
        return best


class Minimum(Window):
    """The smallest value in a span."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("min",)

    def setup(self) -> Setup:
        return self.over_span(number(self.x.unit), {})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        best = x[c.last]
        for k in range(c.first, c.last):
            best = min(best, x[k])
        return best


class Range(Window):
    """The largest value in a span less the smallest."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("peak_to_peak", "ptp", "amplitude")

    def setup(self) -> Setup:
        return self.over_span(number(self.x.unit), {})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        lowest = highest = x[c.last]
        for k in range(c.first, c.last):
            lowest, highest = min(lowest, x[k]), max(highest, x[k])
        return highest - lowest


def _crosses(c: Any, x: Any, k: int) -> bool:
    return (x[k] > c.level) != (x[k - 1] > c.level)


def _crossings_up_to(c: Any, x: Any, last: int) -> int:
    count = 0
    for k in range(c.first + 1, last + 1):
        count += _crosses(c, x, k)
    return count


class ZeroCrossings(Window):
    """How often a signal crosses zero, or another level, either way within a span."""

    x: SignalType = port("channels", "The signal.")
    level: float | None = param("{x}", "The level, if not zero. On it counts as under it.", None)
    example = {**Window.example, "level": "0.3 g"}
    also_called = ("zcr", "zero_crossing_rate", "sign_changes")

    def setup(self) -> Setup:
        return self.over_span(number(), {"count": 0}, level=self.level or 0.0)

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


def _count_before_last(c: Any, x: Any) -> int:
    count = 0
    for k in range(c.first, c.last):
        count += x[k]
    return count


def _start_count(c: Any, s: Any, x: Any) -> None:
    if c.running:
        s.count = _count_before_last(c, x)


def _count(c: Any, s: Any, x: Any) -> int:
    if not c.running:
        return _count_before_last(c, x) + x[c.last]
    count = s.count + x[c.last]
    s.count = count - x[c.first]
    return count


class Count(Window):
    """At how many samples of a span a flag holds. To count its runs, take `rises` first."""

    x: SignalType = port("flag", "The flag.")
    also_called = ("tally", "counter", "how_many")
    start = staticmethod(_start_count)

    def setup(self) -> Setup:
        return self.over_span(number(), {"count": 0})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return float(_count(c, s, x))


class Mostly(Window):
    """True if a flag holds for more than a share of a span."""

    x: SignalType = port("flag", "The flag.")
    share: float = param("", "The share to exceed, such as 75 %.", minimum=0, maximum=1)
    example = {"from": "-0.5 s", "to": "1 s", "share": "40 %"}
    start = staticmethod(_start_count)
    also_called = ("majority", "fraction")

    def setup(self) -> Setup:
        if self.share == 1:
            raise NodeError("Nothing holds for more than 100 %. Use the node throughout.")
        first, last = self.span()
        most = math.floor(round(self.share * (last - first + 1), 9))
        return self.over_span(flag(), {"count": 0}, most=most)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return _count(c, s, x) > c.most


class Sometime(Window):
    """True if a flag holds at any time in a span."""

    x: SignalType = port("flag", "The flag.")
    example = {"from": "-0.1 s", "to": "0.4 s"}
    start = staticmethod(_start_count)

    def setup(self) -> Setup:
        return self.over_span(flag(), {"count": 0})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return _count(c, s, x) > 0


class Throughout(Window):
    """True if a flag holds for all of a span."""

    x: SignalType = port("flag", "The flag.")
    example = {"from": "-0.1 s", "to": "0.1 s"}
    start = staticmethod(_start_count)

    def setup(self) -> Setup:
        return self.over_span(flag(), {"count": 0})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return _count(c, s, x) == c.count
