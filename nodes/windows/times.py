"""Moments inside a window, which can in turn be the ends of other windows."""

from dataclasses import replace
from typing import Any

from fallgraph.nodes.contract import Setup, SignalType, number, port
from fallgraph.nodes.windows.sums import Window


class Moment(Window, abstract=True):
    """A time in seconds from now, which is negative in the past."""

    def timed(self, earlier: int = 0) -> Setup:
        """Return the set-up of a moment that may lie `earlier` samples before the first one."""
        first, last = self.offsets()
        bounds = (first - earlier) / self.rate_hz, last / self.rate_hz
        return self.over_window(replace(number("s"), bounds=bounds), {}, period_s=1 / self.rate_hz)


class FirstTime(Moment):
    """Output the first moment in a window at which a flag holds, or else the window's end.

    A moment is in seconds from now, and may be the `from` or the `to` of another window.
    """

    x: SignalType = port("flag", "The flag.")
    example = {"from": "-0.1 s", "to": "0.2 s"}
    also_called = ("first", "start_time")

    def setup(self) -> Setup:
        return self.timed()

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        k = c.first
        while k < c.last and not x[k]:
            k += 1
        return k * c.period_s


class LastTime(Moment):
    """Output the last moment in a window at which a flag holds, or else the window's start.

    A moment is in seconds from now, and may be the `from` or the `to` of another window.
    """

    x: SignalType = port("flag", "The flag.")
    also_called = ("last", "end_time")

    def setup(self) -> Setup:
        return self.timed(earlier=1)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        k = c.last
        while k >= c.first and not x[k]:
            k -= 1
        return k * c.period_s


class TimeOfMaximum(Moment):
    """Output the moment of the largest value in a window. Of equals, the first wins.

    A moment is in seconds from now, and may be the `from` or the `to` of another window.
    """

    x: SignalType = port("number", "The signal.")
    also_called = ("argmax", "peak_time", "argmin", "time_of_minimum")

    def setup(self) -> Setup:
        return self.timed()

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        best = c.first
        for k in range(c.first + 1, c.last + 1):
            if x[k] > x[best]:
                best = k
        return best * c.period_s
