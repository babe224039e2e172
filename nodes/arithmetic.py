"""Arithmetic on signals, sample by sample."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fallgraph.nodes.contract import (
    ANY_UNIT,
    Node,
    NodeError,
    Quantity,
    Setup,
    SignalType,
    number,
    param,
    port,
)


def _moved(combine: Callable[[float, float], float], x: SignalType, y: Any) -> SignalType:
    """Return the type of x, combined with a number or a signal. A moment stays a moment."""
    other = y.bounds if isinstance(y, SignalType) else (y,)
    corners = [combine(a, b) for a in x.bounds or () for b in other or ()]
    return replace(number(x.unit), bounds=(min(corners), max(corners)) if corners else None)


class Constant(Node):
    """Output one value all the time, for a port that takes a signal."""

    x: tuple[SignalType, ...] = port("signals", "Any signal at the wanted rate.")
    value: Quantity = param(ANY_UNIT, "The value with its unit, which the output keeps.")
    example = {"value": "0.5 g"}

    def setup(self) -> Setup:
        value, unit = self.value
        return Setup(number(unit), constants={"value": value})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return c.value


class Scale(Node):
    """Output the signal times a constant."""

    x: SignalType = port("channels", "The signal.")
    by: Quantity = param(ANY_UNIT, "The factor. If it has a unit, that multiplies the signal's.")
    example = {"by": "-2"}
    also_called = ("gain", "negate")

    def setup(self) -> Setup:
        by, unit = self.by
        out = number(f"({self.x.unit})*({unit})") if unit else _moved(operator.mul, self.x, by)
        return Setup(out, constants={"by": by})

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return x * c.by


class Offset(Node):
    """Output the signal plus a constant."""

    x: SignalType = port("channels", "The signal.")
    by: float = param("{x}", "What is added.")
    example = {"by": "-1 g"}
    also_called = ("shift", "bias")

    def setup(self) -> Setup:
        return Setup(_moved(operator.add, self.x, self.by), constants={"by": self.by})

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return x + c.by


class PerLength(Node):
    """Output the signal divided by a length, such as the wearer's height."""

    x: SignalType = port("channels", "The signal.")
    length: float = param("m", "The length.", minimum=0.001)
    example = {"length": "1.74 m"}

    def setup(self) -> Setup:
        return Setup(number(f"{self.x.unit or 1}/m"), constants={"per_m": 1 / self.length})

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return x * c.per_m


class Convert(Node):
    """Output the same quantity in another unit."""

    x: SignalType = port("channels", "The signal.")
    unit: str = param("", "The output's unit, or 1 for a plain number.", kind="text")
    example = {"unit": "m/s^2"}
    also_called = ("to_unit", "radians", "degrees")

    def setup(self) -> Setup:
        unit = "" if self.unit == "1" else self.unit
        return Setup(number(unit), constants={"by": self.read_quantity(f"1 {self.x.unit}", unit)})

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return x * c.by


class Absolute(Node):
    """Output the signal without its sign."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("abs",)

    def setup(self) -> Setup:
        return Setup(number(self.x.unit))

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return abs(x)


class AtMost(Node):
    """Output the signal, cut off at a level."""

    x: SignalType = port("channels", "The signal.")
    level: float = param("{x}", "The highest value that passes.")
    example = {"level": "0.5 g"}
    also_called = ("limit", "saturate", "cap")

    def setup(self) -> Setup:
        return Setup(_moved(min, self.x, self.level), constants={"level": self.level})

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return min(x, c.level)


class AtLeast(Node):
    """Output the signal, raised to a level wherever it is under it."""

    x: SignalType = port("channels", "The signal.")
    level: float = param("{x}", "The lowest value that passes.")
    example = {"level": "0.5 g"}
    also_called = ("clip", "clamp", "floor", "rectify")

    def setup(self) -> Setup:
        return Setup(_moved(max, self.x, self.level), constants={"level": self.level})

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return max(x, c.level)


class Power(Node):
    """Output the signal to a power. Zero to a negative power gives 0.

    An exponent that is not whole takes a negative signal as 0.
    """

    x: SignalType = port("channels", "The signal.")
    exponent: float = param("", "The exponent.", "2", minimum=-9, maximum=9)
    also_called = ("square", "cube", "pow", "reciprocal", "inverse")

    def setup(self) -> Setup:
        whole = self.exponent.is_integer()
        return Setup(
            number(f"({self.x.unit})^{self.exponent:.6f}"),
            constants={} if whole else {"exponent": self.exponent},
            sizes={"whole": whole, "times": int(self.exponent) if whole else 0},
        )

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        if not c.whole:
            return x**c.exponent if x > 0.0 else 0.0
        value = 1.0
        for _ in range(abs(c.times)):
            value *= x
        if c.times < 0:
            return 1.0 / value if value != 0.0 else 0.0
        return value


class Root(Node):
    """Output the square root, or 0 where the signal is negative. For other roots use `power`."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("sqrt", "square_root")

    def setup(self) -> Setup:
        return Setup(number(f"({self.x.unit})^0.5"))

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return math.sqrt(max(x, 0.0))


class Multiply(Node):
    """Output x times y. A number times a vector scales each axis."""

    x: SignalType = port("channels", "The first signal.")
    y: SignalType = port("channels", "The second signal, in any unit.")
    also_called = ("product", "times", "mul")

    def setup(self) -> Setup:
        return Setup(number(f"({self.x.unit})*({self.y.unit})"))

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> float:
        return x * y


class Divide(Node):
    """Output x over y, or 0 where y is 0. To bound the result, pass y through `at_least` first."""

    x: SignalType = port("channels", "The numerator.")
    y: SignalType = port("channels", "The denominator, in any unit.")
    also_called = ("ratio", "quotient", "div", "normalise", "normalize")

    def setup(self) -> Setup:
        return Setup(number(f"({self.x.unit})/({self.y.unit})"))

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> float:
        return x / y if y != 0.0 else 0.0


class Select(Node):
    """Output x while a flag holds, and y otherwise."""

    when: SignalType = port("flag", "The flag.")
    x: SignalType = port("any", "The signal while the flag holds.")
    y: SignalType = port("any", "The signal otherwise, of the same kind and unit.", unit="{x}")
    also_called = ("where", "if", "if_else", "switch", "mux", "multiplex")

    def setup(self) -> Setup:
        if (self.x.kind, self.x.labels) != (self.y.kind, self.y.labels):
            raise NodeError(
                f"x is {self.x} and y is {self.y}. "
                "Give two numbers, two flags, or two labels with the same names."
            )
        return Setup(SignalType(self.x.kind, self.x.unit, labels=self.x.labels))

    @staticmethod
    def step(c: Any, s: Any, when: bool, x: Any, y: Any) -> Any:
        return x if when else y


class AsNumber(Node):
    """Output 1 while a flag holds, and 0 otherwise."""

    x: SignalType = port("flag", "The flag.")
    also_called = ("indicator", "to_number", "float", "cast")

    def setup(self) -> Setup:
        return Setup(number())

    @staticmethod
    def step(c: Any, s: Any, x: bool) -> float:
        return 1.0 if x else 0.0


class Pair(Node, abstract=True):
    x: SignalType = port("channels", "The first signal.")
    y: SignalType = port("channels", "The second signal, in the same unit.", unit="{x}")

    def setup(self) -> Setup:
        return Setup(number(self.x.unit))


class Add(Pair):
    """Output x plus y."""

    also_called = ("plus",)

    def setup(self) -> Setup:
        return Setup(_moved(operator.add, self.x, self.y))

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> float:
        return x + y


class Subtract(Pair):
    """Output x minus y."""

    also_called = ("minus", "difference")

    def setup(self) -> Setup:
        return Setup(_moved(operator.sub, self.x, self.y))

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> float:
        return x - y


class Larger(Pair):
    """Output the larger of x and y."""

    def setup(self) -> Setup:
        return Setup(_moved(max, self.x, self.y))

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> float:
        return max(x, y)


class Smaller(Pair):
    """Output the smaller of x and y."""

    def setup(self) -> Setup:
        return Setup(_moved(min, self.x, self.y))

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> float:
        return min(x, y)


class Hypotenuse(Pair):
    """Output the root of x squared plus y squared."""

    also_called = ("hypot",)

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> float:
        return math.sqrt(x * x + y * y)


class Arctangent(Pair):
    """Output the angle of the point (x, y) from the x axis, from -180 to 180 deg, as by atan2(y,
    x)."""

    also_called = ("atan2", "atan", "arctan", "pitch", "roll")

    def setup(self) -> Setup:
        return Setup(number("deg"))

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float) -> float:
        return math.degrees(math.atan2(y, x))
