"""Runs a tick of floats or of integers in plain Python, so that exporting needs no compiler."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.integer_math import FUNCTIONS
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    WINDOWS,
    Array,
    Assign,
    Block,
    Const,
    Expr,
    Load,
    Op,
    Stmt,
    Var,
    Variable,
    variables_in,
)

FAR = 1e30  # from here on a number stands for infinity, as the start of a search for a minimum
_SIGNS = {*ir.COMPARISONS, "+", "-", "*", "&", "|", "^", "<<", ">>", "and", "or"}


def _total(fast: Callable[..., Any], slow: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that gives infinity or NaN, as C does, where Python would raise."""

    def function(*args: Any) -> Any:
        try:
            return fast(*args)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return slow(*args).item()

    return function


def _angle(ax: float, ay: float, az: float, bx: float, by: float, bz: float) -> float:
    cross = math.hypot(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)
    dot = ax * bx + ay * by + az * bz
    return math.atan2(cross, dot) if cross or dot else math.pi / 2


_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
_NUMPY_NAMES["pow"] = "power"
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _total(getattr(math, name, round), getattr(np, _NUMPY_NAMES.get(name, name)))
        for name in ir.MATH_FUNCTIONS
    },
    **{name: function.python for name, function in FUNCTIONS.items()},
    "/": _total(operator.truediv, np.divide),
    "//": lambda a, b: a // b if b else 0,
    "%": lambda a, b: a % b if b else 0,
    "neg": operator.neg,
    "not": operator.not_,
    "abs": abs,
    "min": min,
    "max": max,
    "median": lambda *three: sorted(three)[1],
    "saturate": lambda x, limit: limit if x > limit else -limit if x < -limit else x,
    "int": lambda x: int(x) if math.isfinite(x) else 0,
    "float": float,
}


class Runner:
    """Interprets a tick. `peaks` keeps the greatest size of some variables and operations, and
    `traces` the last value of some variables on each tick that sets them."""

    def __init__(
        self,
        body: Block,
        first: Mapping[Variable, Any],
        inputs: Sequence[Var],
        peaks_of: Iterable[Variable | Op] = (),
        traces_of: Iterable[Var] = (),
    ) -> None:
        self._peak_numbers = {item: i for i, item in enumerate(peaks_of)}
        self._peaks = [-1.0] * len(self._peak_numbers)
        self.traces: dict[Var, dict[int, Any]] = {variable: {} for variable in traces_of}
        self.events: list[tuple[int, int]] = []  # the tick, and the event's number
        self._names = {
            variable: f"v{i}" for i, variable in enumerate(variables_in((body, tuple(inputs))))
        }
        self._space: dict[str, Any] = {"events": self.events, "peak": self._peak}
        self._loop = self._compile(body, first, inputs)
        self._state = next(self._loop)

    def run(self, rows: Iterable[Sequence[Any]]) -> None:
        """Run one tick for each row, which has a value for each input."""
        try:
            self._state = self._loop.send(rows)
        except IndexError as error:
            raise FallgraphError(
                "A step reads past the end of an array. Keep every index inside its array."
            ) from error

    def value(self, variable: Variable) -> Any:
        return self._state[self._names[variable]]

    @property
    def peaks(self) -> dict[Variable | Op, float]:
        """Return the greatest size of each watched item that has had a value."""
        return {x: self._peaks[i] for x, i in self._peak_numbers.items() if self._peaks[i] >= 0}

    def _peak(self, number: int, value: float) -> float:
        if self._peaks[number] < abs(value) < FAR:
            self._peaks[number] = abs(value)
        return value

    def _compile(self, body: Block, first: Mapping[Variable, Any], inputs: Sequence[Var]) -> Any:
        lines, zeroed = ["def loop():", " tick = -1"], []
        for variable, name in self._names.items():
            if variable.storage == "local" and isinstance(variable, Var):
                zeroed += [] if variable in inputs else [name]
                continue
            value = np.ravel(first.get(variable, 0))
            if isinstance(variable, Array):
                value = np.resize(value, variable.size)
            self._space[f"first_{name}"] = value.tolist()
            lines.append(f" {name} = first_{name}{'' if isinstance(variable, Array) else '[0]'}")
        row = "".join(f"{self._names[variable]}, " for variable in inputs)
        lines += [" while True:", f"  for {row or '_'} in (yield locals()):", "   tick += 1"]
        lines += [f"   {' = '.join(zeroed[i : i + 50])} = 0" for i in range(0, len(zeroed), 50)]
        exec("\n".join([*lines, *self._block(body, "   ")]), self._space)  # our own names only
        return self._space["loop"]()

    def _bound(self, thing: Any) -> str:
        name = f"bound_{id(thing)}"
        self._space[name] = thing
        return name

    def _text(self, item: Expr) -> str:
        if isinstance(item, Const):
            return f"({item.value!r})" if math.isfinite(item.value) else self._bound(item.value)
        if isinstance(item, Var):
            return self._names[item]
        if isinstance(item, Load):
            return f"{self._names[item.array]}[{self._text(item.index)}]"
        args = [self._text(arg) for arg in item.args]
        if item.op in WINDOWS and isinstance(oldest := item.args[0], Load):
            twice, first = f"({self._names[oldest.array]} * 2)", self._text(oldest.index)
            function = "sum" if WINDOWS[item.op] == "+" else WINDOWS[item.op]
            return f"{function}({twice}[{first}:{first} + {args[1]}])"
        if item.op == "select":
            return "({1} if {0} else {2})".format(*args)
        if item.op in _SIGNS:
            return f"({f' {item.op} '.join(args)})"
        apply = OPERATIONS[item.type if item.op == "cast" else item.op]
        apply = _angle if (item.op, item.type) == ("angle", "float") else apply
        return self._watched(item, f"{self._bound(apply)}({', '.join(args)})")

    def _watched(self, item: Variable | Op, text: str) -> str:
        return f"peak({self._peak_numbers[item]}, {text})" if item in self._peak_numbers else text

    def _block(self, block: Block, indent: str) -> Iterator[str]:
        yield f"{indent}pass"
        for item in block:
            yield from self._statement(item, indent)

    def _statement(self, item: Stmt, indent: str) -> Iterator[str]:
        text = self._text
        match item:
            case Assign(target, value):
                watched = self._watched(next(ir.written(item)), text(value))
                trace = self.traces.get(target) if isinstance(target, Var) else None
                also = "" if trace is None else f"{self._bound(trace)}[tick] = "
                yield f"{indent}{text(target)} = {also}{watched}"
            case ir.Fill(array, values):
                parts = ", ".join(self._watched(array, text(value)) for value in values)
                yield f"{indent}{self._names[array]} = [{parts}]"
            case ir.If():
                word, rest = "if", (item,)  # type: tuple[str, Block]
                while len(rest) == 1 and isinstance(rest[0], ir.If):
                    yield f"{indent}{word} {text(rest[0].test)}:"
                    yield from self._block(rest[0].body, indent + " ")
                    word, rest = "elif", rest[0].orelse
                yield f"{indent}else:"
                yield from self._block(rest, indent + " ")
            case ir.For(counter, start, stop, step, body):
                yield f"{indent}for {text(counter)} in range({text(start)}, {text(stop)}, {step}):"
                yield from self._block(body, indent + " ")
            case ir.While(test, body):
                yield f"{indent}while {text(test)}:"
                yield from self._block(body, indent + " ")
            case ir.Jump(word):
                yield indent + word
            case ir.Emit():
                yield f"{indent}events.append((tick, {item.event}))"
