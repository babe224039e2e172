"""Thresholds, and logic on flags."""

from typing import Any

from fallgraph.nodes.contract import Node, NodeError, Setup, SignalType, flag, param, port


class Threshold(Node, abstract=True):
    x: SignalType = port("number", "The signal.")
    level: float = param("{x}", "The threshold.")
    or_equal: bool = param("", "Also true right on the level.", "false", kind="switch")
    example = {"level": "0.9 g"}

    def setup(self) -> Setup:
        return Setup(flag(), constants={"level": self.level}, sizes={"or_equal": self.or_equal})


class Above(Threshold):
    """Output true while a signal is over a level."""

    also_called = ("threshold", "over")

    @staticmethod
    def step(c: Any, s: Any, x: float) -> bool:
        return x >= c.level if c.or_equal else x > c.level


class Below(Threshold):
    """Output true while a signal is under a level."""

    also_called = ("under",)

    @staticmethod
    def step(c: Any, s: Any, x: float) -> bool:
        return x <= c.level if c.or_equal else x < c.level


class Exceeds(Node):
    """Output true while x is over y, so that one signal is the other's threshold."""

    x: SignalType = port("number", "The signal.")
    y: SignalType = port("number", "Its threshold, in the same unit.", unit="{x}")
    or_equal: bool = param("", "Also true while they are equal.", "false", kind="switch")
    also_called = ("compare", "greater", "greater_than", "less", "less_than", "adaptive_threshold")

    def setup(self) -> Setup:
        return Setup(flag(), sizes={"or_equal": self.or_equal})

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> bool:
        return x >= y if c.or_equal else x > y


class Peak(Node):
    """Output true at a sample that is over a level and the highest around. Of equals, the first
    wins."""

    x: SignalType = port("number", "The signal.")
    level: float = param("{x}", "Lower peaks do not count.")
    within: float = param("s", "How far to look on each side.", minimum=0)
    example = {"level": "0.9 g", "within": "0.25 s"}
    also_called = ("find_peaks", "local_maximum")

    def setup(self) -> Setup:
        side = max(1, self.samples(self.within))
        return Setup(
            flag(),
            constants={"level": self.level},
            sizes={"side": side},
            windows={"x": (-side, side)},
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        highest = x[0] > c.level
        k = 1
        while highest and k <= c.side:
            highest = x[0] > x[-k] and x[0] >= x[k]
            k += 1
        return highest


class Departs(Node):
    """Output true when a signal has moved more than a level from its reference, which then follows
    it.

    This is the threshold interrupt that barometers have built in.
    """

    x: SignalType = port("number", "The signal.")
    level: float = param("{x}", "How far it must move, either way.", minimum=0)
    example = {"level": "0.4 g"}

    def setup(self) -> Setup:
        return Setup(flag(), constants={"level": self.level}, state={"reference": 0.0})

    @staticmethod
    def start(c: Any, s: Any, x: float) -> None:
        s.reference = x

    @staticmethod
    def step(c: Any, s: Any, x: float) -> bool:
        if abs(x - s.reference) > c.level:
            s.reference = x
            return True
        return False


class AllOf(Node):
    """Output true while all the flags are."""

    x: tuple[SignalType, ...] = port("flags", "The flags.")
    also_called = ("and", "all")

    def setup(self) -> Setup:
        return Setup(flag())

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return all(x)


class AnyOf(Node):
    """Output true while any of the flags is."""

    x: tuple[SignalType, ...] = port("flags", "The flags.")
    also_called = ("or", "any")

    def setup(self) -> Setup:
        return Setup(flag())

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return any(x)


class Not(Node):
    """Output true while a flag is false."""

    x: SignalType = port("flag", "The flag.")
    also_called = ("invert",)

    def setup(self) -> Setup:
        return Setup(flag())

    @staticmethod
    def step(c: Any, s: Any, x: bool) -> bool:
        return not x


class HeldFor(Node):
    """Output true once a flag has held for some time. Two samples at 40 Hz are 50 ms."""

    x: SignalType = port("flag", "The flag.")
    duration: float = param("s", "How long it must have held.", minimum=0)
    example = {"duration": "0.1 s"}
    also_called = ("debounce", "sustained")

    def setup(self) -> Setup:
        needed = max(1, self.samples(self.duration))
        return Setup(flag(), constants={"needed": needed}, state={"run": 0})

    @staticmethod
    def start(c: Any, s: Any, x: bool) -> None:
        s.run = 0

    @staticmethod
    def step(c: Any, s: Any, x: bool) -> bool:
        s.run = min(s.run + 1, c.needed) if x else 0
        return s.run == c.needed


class Stretch(Node):
    """Output true while a flag holds, and for some time after."""

    x: SignalType = port("flag", "The flag.")
    by: float = param("s", "How much longer it stays true.", minimum=0)
    example = {"by": "0.1 s"}
    also_called = ("latch", "extend")

    def setup(self) -> Setup:
        return Setup(flag(), constants={"length": self.samples(self.by) + 1}, state={"left": 0})

    @staticmethod
    def start(c: Any, s: Any, x: bool) -> None:
        s.left = 0

    @staticmethod
    def step(c: Any, s: Any, x: bool) -> bool:
        s.left = c.length if x else max(s.left - 1, 0)
        return s.left > 0


class Rises(Node):
    """Output true at the first sample of each run of a flag."""

    x: SignalType = port("flag", "The flag.")
    also_called = ("edge", "rising_edge", "onset")

    def setup(self) -> Setup:
        return Setup(flag(), windows={"x": (-1, 0)})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return x[0] and not x[-1]


class IsLabel(Node):
    """Output true while a label is one name. A graph can write `signal.name` for this."""

    x: SignalType = port("label", "The label.")
    equals: str = param("", "The name.", kind="text")
    example = {"equals": "upright"}

    def setup(self) -> Setup:
        if self.equals not in self.x.labels:
            raise NodeError(f"'{self.equals}' is not one of: {', '.join(self.x.labels)}.")
        return Setup(flag(), sizes={"index": self.x.labels.index(self.equals)})

    @staticmethod
    def step(c: Any, s: Any, x: int) -> bool:
        return x == c.index
