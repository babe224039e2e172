"""Lengths, components and angles of three-axis signals. x is forward, y left and z up."""

import math
from typing import Any

from fallgraph.nodes.contract import Node, Setup, SignalType, label, number, param, port
from fallgraph.nodes.operations import angle_between, angle_from_up


class Magnitude(Node):
    """Output the length of a vector: the root of the sum of its squares."""

    x: SignalType = port("vector", "The vector.")
    isotropic = True
    also_called = ("norm", "length", "rss", "svm", "resultant")

    def setup(self) -> Setup:
        return Setup(number(self.x.unit))

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return math.sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2])


class Horizontal(Node):
    """Output the length of a vector across the trunk. Turning the sensor about z leaves it the
    same."""

    x: SignalType = port("vector", "The vector.")

    def setup(self) -> Setup:
        return Setup(number(self.x.unit))

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return math.sqrt(x[0] * x[0] + x[1] * x[1])


class AbsoluteSum(Node):
    """Output |x| + |y| + |z|, whose mean over time is the signal magnitude area."""

    x: SignalType = port("vector", "The vector.")
    isotropic = True  # axes are only ever swapped and flipped
    also_called = ("sma", "l1_norm")

    def setup(self) -> Setup:
        return Setup(number(self.x.unit))

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return abs(x[0]) + abs(x[1]) + abs(x[2])


class Axis(Node):
    """Output one component of a vector."""

    x: SignalType = port("vector", "The vector.")
    along: str = param("", "Which component.", choices=("forward", "left", "up"))
    example = {"along": "up"}
    also_called = ("component", "channel")

    def setup(self) -> Setup:
        index = ("forward", "left", "up").index(self.along)
        return Setup(number(self.x.unit), sizes={"index": index})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return x[c.index]


class Vector(Node):
    """Output three numbers of one unit as a vector."""

    x: SignalType = port("number", "The forward component.")
    y: SignalType = port("number", "The left component.", unit="{x}")
    z: SignalType = port("number", "The upward component.", unit="{x}")
    also_called = ("stack", "combine", "pack")

    def setup(self) -> Setup:
        return Setup(number(self.x.unit, 3))

    @staticmethod
    def step(c: Any, s: Any, x: float, y: float, z: float) -> tuple[float, float, float]:
        return x, y, z


class Dot(Node):
    """Output the dot product of two vectors."""

    x: SignalType = port("vector", "One vector.")
    y: SignalType = port("vector", "The other, in any unit.")
    isotropic = True
    also_called = ("dot_product", "inner_product", "scalar_product", "project")

    def setup(self) -> Setup:
        return Setup(number(f"({self.x.unit})*({self.y.unit})"))

    @staticmethod
    def step(c: Any, s: Any, x: Any, y: Any) -> float:
        return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


def cross(x: Any, y: Any) -> tuple[float, float, float]:
    return x[1] * y[2] - x[2] * y[1], x[2] * y[0] - x[0] * y[2], x[0] * y[1] - x[1] * y[0]


class Cross(Node):
    """Output the cross product of two vectors, by the right-hand rule."""

    x: SignalType = port("vector", "The first vector.")
    y: SignalType = port("vector", "The second, in any unit.")
    isotropic = True
    also_called = ("cross_product", "vector_product")

    def setup(self) -> Setup:
        return Setup(number(f"({self.x.unit})*({self.y.unit})", 3))

    @staticmethod
    def step(c: Any, s: Any, x: Any, y: Any) -> tuple[float, float, float]:
        return cross(x, y)


class Tilt(Node):
    """Output the trunk's angle from upright: 0 deg standing, 90 deg lying."""

    x: SignalType = port("vector", "Acceleration with gravity.", unit="g")
    against: str = param(
        "",
        "What z is divided by: 1 g, as most papers do, or the vector's own length.",
        "gravity",
        choices=("gravity", "length"),
    )
    also_called = ("inclination", "angle", "posture")

    def setup(self) -> Setup:
        return Setup(number("deg"), sizes={"by_length": self.against == "length"})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return math.degrees(
            angle_from_up(x) if c.by_length else math.acos(max(-1.0, min(1.0, x[2])))
        )


class AngleBetween(Node):
    """Output the angle between two vectors, or 90 deg if one has no length."""

    x: SignalType = port("vector", "One vector.")
    y: SignalType = port("vector", "The other.")
    isotropic = True

    def setup(self) -> Setup:
        return Setup(number("deg"))

    @staticmethod
    def step(c: Any, s: Any, x: Any, y: Any) -> float:
        return math.degrees(angle_between(x, y))


class Leaning(Node):
    """Output which way the trunk leans: upright, forward, backward, left or right.

    The side that points at the ground reads -1 g, so a wearer who lies face down leans forward.
    """

    x: SignalType = port("vector", "Acceleration with gravity, best smoothed.", unit="g")
    upright_within: float = param(
        "deg", "A smaller tilt counts as upright.", "45 deg", minimum=0, maximum=90
    )

    def setup(self) -> Setup:
        return Setup(
            label(("upright", "forward", "backward", "left", "right")),
            constants={"cosine": math.cos(math.radians(self.upright_within))},
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> int:
        if x[2] > c.cosine * math.sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2]):
            return 0
        if abs(x[0]) >= abs(x[1]):
            return 1 if x[0] < 0.0 else 2
        return 3 if x[1] < 0.0 else 4
