"""Compares squares and cosines in place of roots and angles, with every decision the same.

The new level is found by bisection over the floats themselves, so rounding moves no decision.
"""

import math
import operator
import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from fallgraph.runtime.compiler.ir import Const, Expr, Op
from fallgraph.runtime.compiler.subset import least

_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
ORDERINGS = tuple(_COMPARE)


@dataclass(frozen=True)
class MonotoneFunction:
    """A function that only rises or only falls, as the steps that apply it, innermost first."""

    steps: tuple[tuple[str, float], ...]
    lowest: float

    def __call__(self, value: float) -> float:
        for name, constant in self.steps:
            if name in ("sqrt", "acos"):
                value = getattr(math, name)(value)
            else:
                combine: Any = {"*": operator.mul, "min": min, "max": max}[name]
                value = combine(value, constant)
        return float(value)

    def holds_above(self, comparison: str) -> bool:
        """Return whether the comparison holds for large arguments, and not for small ones."""
        return (self(math.inf) > self(self.lowest)) == comparison.startswith(">")


def split_curve(value: Expr) -> tuple[MonotoneFunction, Expr] | None:
    """Return a costly monotone function and its argument, if the expression is one."""
    steps: list[tuple[str, float]] = []
    while isinstance(value, Op) and value.type == "float":
        constants = [arg.value for arg in value.args if isinstance(arg, Const)]
        scales = value.op == "*" and constants and constants[0] > 0
        if value.op == "angle":
            steps[:0] = [("min", 1.0), ("max", -1.0), ("acos", 0.0)]
            value = Op("cosine", value.args, "float")
            break
        if value.op in ("sqrt", "acos"):
            steps.insert(0, (value.op, 0.0))
        elif len(constants) == 1 and (scales or value.op in ("min", "max")):
            steps.insert(0, (value.op, constants[0]))
        else:
            break
        value = next((arg for arg in value.args if not isinstance(arg, Const)), value.args[0])
    curve = MonotoneFunction(tuple(steps), 0.0 if least(value, {}) >= 0 else -math.inf)
    try:
        varies = curve(curve.lowest) != curve(math.inf)
    except ValueError:  # some arguments give NaN, which no level can stand for
        return None
    costly = any(name in ("sqrt", "acos") for name, _ in steps)
    return (curve, value) if varies and costly else None


def _rank(value: float) -> int:
    bits: int = struct.unpack("q", struct.pack("d", abs(value)))[0]
    return -bits if value < 0 else bits


def _unrank(rank: int) -> float:
    return math.copysign(struct.unpack("d", struct.pack("q", abs(rank)))[0], rank)


@lru_cache(maxsize=4096)
def inner_level(curve: MonotoneFunction, comparison: str, level: float) -> float:
    """Return the last argument for which `curve(argument) <comparison> level` still holds."""
    compare, above = _COMPARE[comparison], curve.holds_above(comparison)
    holds, fails = (math.inf, curve.lowest) if above else (curve.lowest, math.inf)
    if not compare(curve(holds), level):
        return math.inf if above else -math.inf
    if compare(curve(fails), level):
        return fails
    good, bad = _rank(holds), _rank(fails)
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        if compare(curve(_unrank(middle)), level):
            good = middle
        else:
            bad = middle
    return _unrank(good)
