"""Features for a model, and the beat on which it runs."""

import math
from typing import Any

import numpy as np

from fallgraph.nodes.contract import Node, NodeError, Setup, SignalType, flag, number, param, port
from fallgraph.nodes.windows import Window

STATISTICS = 6
MAX_QUANTILE_SAMPLES = 256


class Every(Node):
    """Output true for one sample in each period. As a `while`, it makes a window hop."""

    x: SignalType = port("number", "Any signal at the wanted rate.")
    period: float = param("s", "The time between two beats.", minimum=0)
    first: float = param("s", "The time of the first beat.", "0 s", minimum=0)
    example = {"period": "0.5 s", "first": "0.2 s"}
    also_called = ("hop", "stride", "timer")

    def setup(self) -> Setup:
        period, first = max(1, self.samples(self.period)), self.samples(self.first)
        return Setup(flag(), constants={"period": period, "first": first}, state={"left": 0})

    @staticmethod
    def start(c: Any, s: Any, x: float) -> None:
        s.left = c.first

    @staticmethod
    def step(c: Any, s: Any, x: float) -> bool:
        due = s.left == 0
        s.left = (c.period if due else s.left) - 1
        return due


class Join(Node):
    """Output several numbers and vectors as one vector, without their units."""

    x: tuple[SignalType, ...] = port("numbers", "The signals, in order.")
    also_called = ("concatenate", "concat")

    def setup(self) -> Setup:
        return Setup(number("", sum(signal_type.width for signal_type in self.x)))

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> Any:
        return x


class Quantile(Window):
    """Output the sample of a window that a share of the others lie under: by default the median.

    Between two samples it takes the lower. Its work grows with the square of the window's length.
    """

    x: SignalType = port("channels", "The signal.")
    share: float = param("", "0 % is the minimum, 100 % the maximum.", "50 %", minimum=0, maximum=1)
    example = {"from": "-0.3 s", "to": "0.1 s"}
    also_called = ("percentile",)
    takes_moments = False

    def setup(self) -> Setup:
        first, last = self.offsets()
        if last - first >= MAX_QUANTILE_SAMPLES:
            raise NodeError(
                f"The window has over {MAX_QUANTILE_SAMPLES} samples. Lower the signal's rate "
                "first, as with a `mean` that has a `rate`."
            )
        rank = math.floor(round(self.share * (last - first), 9))
        return self.over_window(number(self.x.unit), {}, rank=rank)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        # The largest sample that has at most `rank` others under it.
        best = -math.inf
        for i in range(c.first, c.last + 1):
            under = 0
            for j in range(c.first, c.last + 1):
                under += x[j] < x[i]
            if under <= c.rank:
                best = max(best, x[i])
        return best


class PartStatistics(Window):
    """Output a window less its mean, cut into equal parts, with six statistics of each as one
    vector.

    They are the standard deviation (dividing by N - 1), minimum, maximum, root mean square, the
    entropy -sum(x² log x²), and the mean, all of the plain numbers in the signal's unit.
    """

    x: SignalType = port("number", "The signal.")
    parts: int = param("", "How many parts.", kind="whole", minimum=1, maximum=16)
    example = {"from": "-1 s", "to": "0.2 s", "parts": "2"}
    takes_moments = False

    def setup(self) -> Setup:
        first, last = self.offsets()
        count = last - first + 1
        if count < 2 * self.parts:
            raise NodeError(
                f"Each of the {self.parts} parts needs two samples, and the window has {count}. "
                "Lengthen it."
            )
        return Setup(
            number("", STATISTICS * self.parts),
            sizes={"first": first, "last": last, "count": count, "parts": self.parts},
            state={"out": np.zeros(STATISTICS * self.parts)},
            windows={"x": (first, last)},
            rate_hz=self.rate,
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> Any:
        # Differences from one sample, so that 100,000 Pa costs no precision.
        origin = x[c.last]
        level = 0.0
        for k in range(c.first, c.last):
            level += x[k] - origin
        level /= c.count
        for part in range(c.parts):
            begin = c.first + part * c.count // c.parts
            end = c.first + (part + 1) * c.count // c.parts
            lowest = highest = (x[begin] - origin) - level
            total = squares = entropy = spread = 0.0
            for k in range(begin, end):
                value = (x[k] - origin) - level
                lowest, highest = min(lowest, value), max(highest, value)
                total += value
                squares += value * value
                if value * value > 0.0:
                    entropy -= value * value * math.log(value * value)
            mean = total / (end - begin)
            for k in range(begin, end):
                spread += ((x[k] - origin) - level - mean) ** 2
            s.out[STATISTICS * part] = math.sqrt(spread / (end - begin - 1))
            s.out[STATISTICS * part + 1] = lowest
            s.out[STATISTICS * part + 2] = highest
            s.out[STATISTICS * part + 3] = math.sqrt(squares / (end - begin))
            s.out[STATISTICS * part + 4] = entropy
            s.out[STATISTICS * part + 5] = mean
        return s.out
