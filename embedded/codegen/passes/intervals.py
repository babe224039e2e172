"""Interval arithmetic gives the least and greatest value of an operation from those of its
operands."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from fallgraph.embedded.codegen.integer_math import FUNCTIONS
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Const, Expr, Load, Op, Variable

Interval = tuple[Any, Any]  # whole numbers stay Python's, so that they are exact
ANYTHING: Interval = (-math.inf, math.inf)
EITHER: Interval = (0, 1)


def hull(*intervals: Interval) -> Interval:
    return min(low for low, _ in intervals), max(high for _, high in intervals)


def clipped(value: Interval, limits: Interval) -> Interval:
    return min(max(value[0], limits[0]), limits[1]), max(min(value[1], limits[1]), limits[0])


def magnitude(value: Interval) -> Any:
    return max(-value[0], value[1])


def bounds_of(item: Expr, known: Mapping[Variable, Interval]) -> Interval:
    """Return an expression's interval, wherever in the tick it stands."""
    if isinstance(item, Const):
        return item.value, item.value
    if isinstance(item, Op):
        return of_operation(item, [bounds_of(arg, known) for arg in item.args])
    variable = item.array if isinstance(item, Load) else item
    return known.get(variable, EITHER if variable.type == "bool" else ANYTHING)


def of_operation(item: Op, args: list[Interval]) -> Interval:
    name = item.op
    if name in ir.COMPARISONS:
        return _comparison(name, *args)
    if item.type == "bool":
        return _logic(name, args)
    if name == "select":
        return args[1] if args[0][0] else hull(*args[1:]) if args[0][1] else args[2]
    if name == "cast":
        return _each(math.trunc)(args[0]) if item.type == "int" else args[0]
    if name == "*" and item.args[0] == item.args[1]:
        return _product(_size(args[0]), _size(args[0]))
    if (name, item.type) == ("angle", "float"):
        return 0, math.pi
    rule = FUNCTIONS[name].bounds if name in FUNCTIONS else _RULES.get(name)
    low, high = rule(*args) if rule else ANYTHING
    return low if low == low else -math.inf, high if high == high else math.inf  # inf - inf


def _comparison(name: str, a: Interval, b: Interval) -> Interval:
    if name in ("==", "!="):
        always, ever = a[0] == a[1] == b[0] == b[1], a[0] <= b[1] and b[0] <= a[1]
        return (always, ever) if name == "==" else (not ever, not always)
    a, b = (a, b) if name[0] == "<" else (b, a)
    return (a[1] <= b[0], a[0] <= b[1]) if name[1:] else (a[1] < b[0], a[0] < b[1])


def _logic(name: str, args: list[Interval]) -> Interval:
    if name == "not":
        return not args[0][1], not args[0][0]
    combine = {"and": all, "or": any}.get(name)
    return (combine(a[0] for a in args), combine(a[1] for a in args)) if combine else EITHER


def _size(a: Interval) -> Interval:
    return max(a[0], -a[1], 0), magnitude(a)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0 for x in a for y in b]
    return min(corners), max(corners)


def _ratio(a: Interval, b: Interval) -> Interval:
    if b[0] > 0 or b[1] < 0:
        return _product(a, (1 / b[1], 1 / b[0]))
    return (0, math.inf) if min(a[0], b[0]) >= 0 else ANYTHING


def _each(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    """Lift a rising function that keeps infinity to intervals."""
    return lambda a: tuple(function(x) if math.isfinite(x) else x for x in a)


def _exp(x: float) -> float:
    return math.exp(x) if x < 700 else math.inf


def _logarithm(function: Callable[[float], float]) -> Callable[[Interval], Interval]:
    return _each(lambda x: function(x) if x > 0 else -math.inf)


def _bitwise(a: Interval, b: Interval) -> Interval:
    largest = max(magnitude(a), magnitude(b))
    if largest == math.inf:
        return ANYTHING
    top = 1 << int(largest).bit_length()
    return 0 if min(a[0], b[0]) >= 0 else -top, top - 1


def _masked(a: Interval, b: Interval) -> Interval:
    tops = [high for low, high in (a, b) if low >= 0]
    return (0, min(tops)) if tops else _bitwise(a, b)


def _floor_ratio(a: Interval, b: Interval) -> Interval:
    if b[0] == b[1] > 0:
        return _each(lambda x: x // b[0])(a)
    return 0 if min(a[0], b[0]) >= 0 else -magnitude(a), magnitude(a)


def _powers(shifts: Interval) -> Interval:
    low, high = clipped(shifts, (0, 64))
    return 1 << int(low), 1 << int(high)


_RULES: dict[str, Callable[..., Interval]] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "neg": lambda a: (-a[1], -a[0]),
    "*": _product,
    "/": _ratio,
    "//": _floor_ratio,
    "%": lambda a, b: (min(b[0] + 1, 0), max(b[1] - 1, 0)),
    "&": _masked,
    "|": _bitwise,
    "^": _bitwise,
    "<<": lambda a, b: _product(a, _powers(b)),
    ">>": lambda a, b: _floor_ratio(a, _powers(b)),
    "abs": _size,
    "min": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "max": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    "median": hull,
    "saturate": lambda a, limit: clipped(a, (-limit[1], limit[1])),
    "window_count": lambda _, count, *bit: (0, count[1]),
    "window_sum": _product,
    "window_max": lambda samples, _: samples,
    "window_min": lambda samples, _: samples,
    "cosine": lambda *_: (-1, 1),
    "sqrt": lambda a: (math.sqrt(max(a[0], 0)), math.sqrt(max(a[1], 0))),
    "exp": lambda a: (_exp(a[0]), _exp(a[1])),
    "log2": _logarithm(math.log2),
    "sin": lambda _: (-1, 1),
    "acos": lambda _: (0, math.pi),
    "atan2": lambda *_: (-math.pi, math.pi),
    "floor": _each(math.floor),
}
