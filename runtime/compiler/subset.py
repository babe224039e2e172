"""The subset of Python in which steps are written: what a name, an index or a call means."""

import ast
import builtins
import math
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Const, Expr, Load, op


class Untranslatable(Exception):
    """A step is outside the subset. numba may still compile it, but it cannot become C."""


class StepMistake(Exception):
    """A step is wrong, whichever language it is compiled to."""


@dataclass(frozen=True)
class View:
    """An array, or some of its rows."""

    array: Array
    shape: tuple[int, ...]
    offset: Expr = ir.const(0)


@dataclass(frozen=True)
class History:
    """A port with a window. `at` gives the sample at an offset from now."""

    at: Callable[[Expr], Any]
    offsets: tuple[int, int]
    fraction: Callable[[], Expr]


@dataclass(frozen=True)
class Members:
    """This class holds the attributes of a step's `c` or `s`."""

    title: str
    values: dict[str, Any]


OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Pow: "pow",
}
MAX_UNROLLED_ITEMS = 1024


def from_python(value: Any) -> Any:
    """Return a size or a module's constant in the form in which the translator holds it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int | float):
        return ir.const(value)
    if isinstance(value, tuple):
        return tuple(map(from_python, value))
    if isinstance(value, types.ModuleType) or callable(value):
        return value
    raise Untranslatable(f"a {type(value).__name__} is no number: put arrays among the constants")


def scalar(value: Any) -> Expr:
    if isinstance(value, History):
        raise StepMistake("a port with a window is read by offset, as in x[0]")
    if not isinstance(value, Expr):
        raise Untranslatable("arithmetic is on single numbers: loop over the elements")
    return value


def known_int(value: Any, what: str) -> int:
    if not (isinstance(value, Const) and value.type == "int"):
        raise Untranslatable(f"{what} must be a literal or one of the sizes")
    return int(value.value)


def binary(name: str, left: Expr, right: Expr) -> Expr:
    if name == "pow" and right == ir.const(2):
        return op("*", left, left)
    whole = "float" not in (left.type, right.type)
    if name == "pow" and whole:
        if isinstance(left, Const) and isinstance(right, Const):
            return ir.const(left.value**right.value)
        raise Untranslatable("a power of whole numbers: multiply them out")
    if not whole and name in ("//", "%", "&", "|", "^", "<<", ">>"):
        raise Untranslatable(f"`{name}` takes whole numbers")
    return op(name, left, right)


def elements(value: Any) -> tuple[Any, ...]:
    if isinstance(value, View) and value.shape[0] <= MAX_UNROLLED_ITEMS:
        return tuple(index_view(value, ir.const(i)) for i in range(value.shape[0]))
    if not isinstance(value, tuple):
        raise Untranslatable("this needs a vector, a short array or a range of known length")
    return value


def index_view(view: View, index: Expr, floors: Mapping[Expr, float] | None = None) -> Any:
    """Return an element or a row of an array. `floors` holds the least values of loop counters."""
    length, rest = view.shape[0], view.shape[1:]
    if isinstance(index, Const):
        index = ir.const(checked_position(index.value, length))
    elif least(index, floors or {}) < 0:
        # Python counts a negative index from the end.
        index = ir.select(op("<", index, 0), op("+", index, length), index)
    offset = op("+", view.offset, op("*", index, math.prod(rest)))
    return View(view.array, rest, offset) if rest else Load(view.array, offset)


def least(value: Expr, floors: Mapping[Expr, float]) -> float:
    """Return a bound that the value never goes under."""
    if isinstance(value, Const):
        return float(value.value)
    if not isinstance(value, ir.Op):
        return 0.0 if value.type == "bool" else floors.get(value, -math.inf)
    bounds, last = [least(arg, floors) for arg in value.args], value.args[-1]
    if value.op in ("abs", "sqrt") or value.type == "bool":
        return 0.0
    if value.op == "*" and (value.args[0] == last or min(bounds) >= 0):
        return 0.0
    if value.op in ("%", "&", "cast") and bounds[-1] >= 0:
        return 0.0
    if value.op == "-" and isinstance(last, Const):
        return bounds[0] - bounds[1]
    combine: Any = {"+": sum, "max": max, "min": min}.get(value.op)
    return float(combine(bounds)) if combine else -math.inf


def checked_position(position: int, length: int) -> int:
    if not -length <= position < length:
        raise StepMistake(f"the index {position} is outside the {length} elements")
    return position % length


def _many(args: list[Any]) -> list[Expr]:
    return [scalar(item) for item in (elements(args[0]) if len(args) == 1 else args)]


def _fold(name: str, items: Iterable[Expr]) -> Expr:
    return reduce(lambda so_far, item: op(name, so_far, item), items)


def _sum(values: Any) -> Expr:
    items = _many([values])
    total = _fold("+", items) if items else ir.const(0)
    return ir.cast(total, "int") if total.type == "bool" else total


def _length(value: Any) -> Expr:
    return ir.const(value.shape[0] if isinstance(value, View) else len(elements(value)))


def _math(name: str, to: str = "float") -> Callable[..., Expr]:
    def call(*args: Any) -> Expr:
        if len(args) != ir.MATH_FUNCTIONS[name]:
            raise Untranslatable(f"{name} takes {ir.MATH_FUNCTIONS[name]} argument(s) here")
        return ir.cast(op(name, *map(scalar, args)), to)

    return call


def _range(*args: Any) -> tuple[Expr, ...]:
    positions = range(*(known_int(arg, "this range's length") for arg in args))
    if len(positions) > MAX_UNROLLED_ITEMS:
        raise Untranslatable("a range this long belongs in a `for` statement")
    return tuple(map(ir.const, positions))


_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
FUNCTIONS: dict[Any, Any] = {
    **{getattr(math, name): _math(name) for name in ir.MATH_FUNCTIONS if hasattr(math, name)},
    **{getattr(np, _NUMPY_NAMES.get(name, name)): _math(name) for name in ir.MATH_FUNCTIONS},
    **dict.fromkeys((math.degrees, np.degrees), lambda v: op("*", scalar(v), 180 / math.pi)),
    **dict.fromkeys((math.radians, np.radians), lambda v: op("*", scalar(v), math.pi / 180)),
    **dict.fromkeys((abs, np.abs), lambda v: op("abs", scalar(v))),
    math.fabs: lambda v: op("abs", ir.cast(scalar(v), "float")),
    math.floor: _math("floor", "int"),
    math.ceil: _math("ceil", "int"),
    round: _math("rint", "int"),
    min: lambda *args: _fold("min", _many(list(args))),
    max: lambda *args: _fold("max", _many(list(args))),
    sum: _sum,
    all: lambda values: op("and", *_many([values])),
    any: lambda values: op("or", *_many([values])),
    len: _length,
    range: _range,
    enumerate: lambda values: tuple((ir.const(i), v) for i, v in enumerate(elements(values))),
    float: lambda v: ir.cast(scalar(v), "float"),
    int: lambda v: ir.cast(scalar(v), "int"),
    bool: lambda v: ir.cast(scalar(v), "bool"),
}


def outer_name(function: Any, name: str) -> Any:
    """Look up a name that a function does not set itself."""
    code = function.__code__
    if name in code.co_freevars:
        return from_python(function.__closure__[code.co_freevars.index(name)].cell_contents)
    if name in function.__globals__:
        return from_python(function.__globals__[name])
    if hasattr(builtins, name):
        return from_python(getattr(builtins, name))
    raise StepMistake(f"the name '{name}' is not defined")
