"""The operations of `nodes/operations.py` in the intermediate language.

A backend names those that it implements itself. Any other call is inlined from its definition,
and so is one whose arguments do not fit, such as a window whose ends change as the graph runs.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

from fallgraph.nodes import operations
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Const, Expr, Op, op
from fallgraph.runtime.compiler.subset import History

Operations = Mapping[Callable[..., Any], Callable[..., Expr | None]]
MIN_WINDOW_SAMPLES = 3  # fewer are combined without a loop
_UP = (ir.const(0.0), ir.const(0.0), ir.const(1.0))


def _window(name: str, x: Any, first: Any, last: Any) -> Expr | None:
    if not (isinstance(x, History) and isinstance(first, Const) and isinstance(last, Const)):
        return None
    if not x.offsets[0] <= first.value <= last.value <= x.offsets[1]:
        return None
    oldest, count = x.at(first), last.value - first.value + 1
    if getattr(oldest, "type", None) != ("bool" if name == "window_count" else "float"):
        return None
    kind = ir.widest([oldest.type, "int"])
    if count >= MIN_WINDOW_SAMPLES:
        return Op(name, (oldest, ir.const(count)), kind)
    samples = (ir.cast(x.at(op("+", first, k)), kind) for k in range(count))
    return reduce(partial(op, ir.WINDOWS[name]), samples)


def _sum(x: Any, first: Any, last: Any, origin: Any = None) -> Expr | None:
    total = _window("window_sum", x, first, last)
    if total is None or origin is None:
        return total
    return op("-", total, op("*", origin, last.value - first.value + 1))


def _mean(x: Any, first: Any, last: Any) -> Expr | None:
    total = _sum(x, first, last)
    return total and op("*", total, 1 / (last.value - first.value + 1))


def _of_floats(name: str, count: int, *args: Any) -> Expr | None:
    fits = len(args) == count and all(getattr(arg, "type", None) == "float" for arg in args)
    return Op(name, args, "float") if fits else None


def _angle(a: Any, b: Any = _UP) -> Expr | None:
    are_vectors = all(isinstance(vector, tuple) and len(vector) == 3 for vector in (a, b))
    return _of_floats("angle", 6, *a, *b) if are_vectors else None


# These give the same bits as their definitions.
FLOAT_OPERATIONS: Operations = {
    operations.window_count: partial(_window, "window_count"),
    operations.median_of_three: partial(_of_floats, "median", 3),
}
# An integer sum is exact in any order, and an angle is finer from the cross product.
INTEGER_OPERATIONS: Operations = {
    **FLOAT_OPERATIONS,
    operations.window_sum: _sum,
    operations.window_mean: _mean,
    operations.window_max: partial(_window, "window_max"),
    operations.window_min: partial(_window, "window_min"),
    operations.angle_between: _angle,
    operations.angle_from_up: _angle,
}
