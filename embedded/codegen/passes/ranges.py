"""Interval analysis finds the values that each variable can take, on any tick and for any input."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.embedded.codegen.passes.intervals import (
    ANYTHING,
    Interval,
    bounds_of,
    clipped,
    hull,
    of_operation,
)
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Assign,
    Block,
    Const,
    Expr,
    For,
    If,
    Load,
    Op,
    Var,
    Variable,
    While,
    statements_in,
    variables_in,
)

Values = dict[str, Interval]  # at one place in the tick, by name
ZERO: Interval = (0, 0)
PATIENCE = 2  # a bound that has moved so often is taken to move for ever
MAX_FOLLOWED_PASSES = 12  # a loop this short is followed to its end
NARROWINGS = 8
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def self_fed(body: Block) -> set[Variable]:
    """Return the variables whose value depends on an earlier value of their own."""
    sources: dict[Variable, set[Variable]] = defaultdict(set)
    for item in statements_in(body):
        if isinstance(item, Assign | ir.Fill):
            read = variables_in(item.value if isinstance(item, Assign) else item.values)
            sources[next(ir.written(item))].update(h for h in read if h.type != "bool")
    names = {variable.name: {source.name for source in read} for variable, read in sources.items()}

    def reaches_itself(name: str) -> bool:
        seen: set[str] = set()
        new = names[name]
        while new and name not in new:
            seen |= new
            new = set().union(*(names.get(other, ()) for other in new)) - seen
        return bool(new)

    return {variable for variable in sources if reaches_itself(variable.name)}


class Ranges:
    """This class analyses a tick. `bounds` has each variable's interval, and `decided` the
    comparisons that have only one outcome."""

    def __init__(self, code: Code) -> None:
        self._body, self._variables = code.body, variables_in(code.body)
        self._named = {variable.name: variable for variable in self._variables}
        self.given = {variable.name: limits for variable, limits in code.assumed.items()}
        self._first = {
            h.name: _interval(code.values[h]) for h in self._variables if h in code.values
        }
        self._first |= {variable.name: limits for variable, limits in code.free.items()}
        self._assigned: Values = {}
        self._tests: dict[Expr, Interval] = {}
        self._jumps: list[Values] = []
        self._stops = self._compared_numbers()
        self._sums: dict[int, list[str]] = {}
        self._settle()
        found = _joined(self._first, self._assigned)
        self.bounds = {variable: found.get(variable.name, ZERO) for variable in self._variables}
        self.decided = {test: bool(low) for test, (low, high) in self._tests.items() if low == high}

    def limited(self, target: Variable | Op, value: Interval) -> Interval:
        """Return what is left of a value that a variable is given, or that an operation gives."""
        if isinstance(target, Op) or target.name not in self.given:
            return value
        return clipped(value, self.given[target.name])

    def _compared_numbers(self) -> dict[str, list[Any]]:
        """Return the numbers that each counter is compared with, since it mostly stops at one."""
        stops: dict[str, list[Any]] = defaultdict(list)
        known = {h: self._first[h.name] for h in self._variables if h.storage == "constant"}
        for item in ir.walk(self._body):
            if isinstance(item, Op) and item.op in (*ir.COMPARISONS, "min", "max"):
                for one, other in (item.args, item.args[::-1]):
                    low, high = bounds_of(other, known)
                    for variable in variables_in(one) if low == high and one.type == "int" else ():
                        stops[variable.name] += [low - 1, low, low + 1]
        return stops

    def _settle(self) -> None:
        state = [variable.name for variable in self._variables if variable.storage == "state"]
        fed = {variable.name for variable in self_fed(self._body)}
        start, moves = self._first, defaultdict(int)  # type: ignore[var-annotated]
        while True:
            end = self._tick(start)
            wider = self._widened(start, {name: end[name] for name in state}, moves, fed)
            if wider == start:
                break
            start = wider
        for _ in range(NARROWINGS):
            narrower = dict(start)
            for name in state:
                held = hull(self._first[name], self._assigned.get(name, self._first[name]))
                narrower[name] = hull(self._first[name], clipped(end[name], held))
            if narrower == start:
                break
            start, end = narrower, self._tick(narrower)

    def _tick(self, start: Values) -> Values:
        self._assigned, self._tests = {}, {}
        return self._block(self._body, dict(start)) or start

    def _widened(
        self, old: Values, new: Values, moves: dict[str, int], names: Iterable[str]
    ) -> Values:
        wider = dict(old)
        for name in _differing(old, new) & new.keys():
            before = old.get(name, ZERO)
            low, high = hull(before, new[name])
            moves[name] += (low, high) != before
            if moves[name] > PATIENCE and name in names:
                stops = [*self.given.get(name, ()), *self._stops.get(name, ()), *ANYTHING]
                low = max(x for x in stops if x <= low) if low < before[0] else low
                high = min(x for x in stops if x >= high) if high > before[1] else high
            wider[name] = low, high
        return wider

    def _value(self, item: Expr, values: Values) -> Interval:
        if isinstance(item, Var):
            return values.get(item.name, ZERO)
        if isinstance(item, Const):
            return (item.value, item.value) if item.value == item.value else ANYTHING
        if isinstance(item, Load):
            self._value(item.index, values)  # for the comparisons inside
            return values.get(item.array.name, ZERO)
        value = of_operation(item, [self._value(arg, values) for arg in item.args])
        if item.op in ir.COMPARISONS:
            if item.args[0].type == "float":
                return 0, 1  # NaN is in no interval
            self._tests[item] = hull(value, self._tests.get(item, value))
        return self.limited(item, value)

    def _store(
        self, variable: Variable, value: Interval, values: Values, whole: bool = True
    ) -> None:
        value, name = self.limited(variable, value), variable.name
        self._assigned[name] = hull(value, self._assigned.get(name, ZERO))
        values[name] = value if whole else hull(value, values.get(name, ZERO))

    def _block(self, block: Block, values: Values | None) -> Values | None:
        """Return the intervals after a block. None stands for a place that is never reached."""
        for item in block:
            if values is None:
                break
            match item:
                case Assign(Load(array, index), value):
                    self._value(index, values)
                    self._store(array, self._value(value, values), values, whole=False)
                case Assign(Var() as target, value):
                    self._store(target, self._value(value, values), values)
                case ir.Fill(array, parts):
                    self._store(array, hull(*(self._value(x, values) for x in parts)), values)
                case If(test, body, orelse):
                    yes = self._block(body, self._assuming(test, True, values))
                    no = self._block(orelse, self._assuming(test, False, values))
                    values = _either([yes, no])
                case For() | While():
                    values = self._loop(item, values)
                case ir.Jump():
                    self._jumps.append(values)
                    values = None
                case ir.Emit() | ir.Tally():
                    for part in ir.walk(item):
                        if isinstance(part, Op):
                            self._value(part, values)
        return values

    def _assuming(self, test: Expr, holds: bool, values: Values) -> Values | None:
        low, high = self._value(test, values)
        if not (high if holds else not low):
            return None
        narrowed = dict(values)
        self._narrow(test, holds, narrowed)
        return narrowed

    def _narrow(self, test: Expr, holds: bool, values: Values) -> None:
        match test:
            case Op("not", (inner,)):
                self._narrow(inner, not holds, values)
            case Op("and" | "or" as name, parts) if holds == (name == "and"):
                for part in parts:
                    self._narrow(part, holds, values)
            case Op(name, (a, b)) if name in ir.COMPARISONS and a.type != "bool":
                name = name if holds else _OPPOSITE[name]
                for one, way, other in ((a, name, b), (b, _MIRRORED[name], a)):
                    if isinstance(one, Var) and one.storage != "constant":
                        value, bound = values.get(one.name, ZERO), self._value(other, values)
                        values[one.name] = _meeting(value, way, bound, int(one.type == "int"))

    def _loop(self, loop: For | While, before: Values) -> Values:
        passes, counter = math.inf, ZERO
        if isinstance(loop, For):
            start, stop = self._value(loop.start, before), self._value(loop.stop, before)
            past = stop[0] + min(loop.step + 1, 0), stop[1] + max(loop.step - 1, 0)
            self._store(loop.var, hull(start, past), before)
            counter = (start[0], stop[1] - 1) if loop.step > 0 else (stop[0] + 1, start[1])
            if counter[0] > counter[1]:
                return before
            passes = (counter[1] - counter[0]) / abs(loop.step) + 1
        if id(loop) not in self._sums:
            self._sums[id(loop)] = _plain_sums(loop.body) if isinstance(loop, For) else []
        sums = self._sums[id(loop)]
        earlier = {name: self._assigned.pop(name, ZERO) for name in sums}
        outer_jumps, head, done = self._jumps, before, 0
        moves: dict[str, int] = defaultdict(int)
        while True:
            self._jumps = []
            if isinstance(loop, For):
                entry: Values | None = head | dict.fromkeys(sums, ZERO) | {loop.var.name: counter}
            else:
                entry = self._assuming(loop.test, True, head)
            end = _either([self._block(loop.body, entry), *self._jumps]) or head
            end = dict(end)
            for name in sums:
                end.pop(name, None)
            done += 1
            wider = self._widened(head, end, moves, end if passes > MAX_FOLLOWED_PASSES else ())
            if wider == head or MAX_FOLLOWED_PASSES >= done >= passes:
                break
            head = wider
        self._jumps, after = outer_jumps, _joined(before, end)
        for variable in (self._named[name] for name in sums):
            low, high = (x and x * passes for x in self._assigned.get(variable.name, ZERO))
            if variable.type == "int" and math.isfinite(low + high):
                low, high = math.floor(low), math.ceil(high)
            self._assigned[variable.name], first = (
                earlier[variable.name],
                before.get(variable.name, ZERO),
            )
            self._store(variable, (first[0] + low, first[1] + high), after)
        return after


def _interval(value: Any) -> Interval:
    values = np.ravel(value).tolist() or [0]
    return ANYTHING if any(x != x for x in values) else (min(values), max(values))


def _differing(one: Values, other: Values) -> set[str]:
    """Return the variables that differ. A branch changes few of them, and only those need work."""
    return {name for name, _ in one.items() ^ other.items()}


def _joined(one: Values, other: Values, unset: Interval | None = None) -> Values:
    joined = dict(one)
    for name in _differing(one, other):
        joined[name] = hull(*(x for x in (one.get(name, unset), other.get(name, unset)) if x))
    return joined


def _either(ways: list[Values | None]) -> Values | None:
    """Join the intervals of several paths. A local that one has not set is still zero there."""
    joined = None
    for way in (way for way in ways if way is not None):
        joined = way if joined is None else _joined(joined, way, ZERO)
    return joined


def _meeting(value: Interval, comparison: str, bound: Interval, gap: int) -> Interval:
    """Return the part of `value` for which the comparison can hold."""
    if comparison == "!=":
        ends = [gap * (bound[0] == bound[1] == end) for end in value]
        return clipped(value, (value[0] + ends[0], value[1] - ends[1]))
    gap *= "=" not in comparison
    low = -math.inf if comparison[0] == "<" else bound[0] + gap
    high = math.inf if comparison[0] == ">" else bound[1] - gap
    return clipped(value, (low, high))


def _plain_sums(body: Block) -> list[str]:
    """Return the variables that a loop only adds to, and does not read otherwise."""
    spare: dict[Var, int] = defaultdict(int)
    for item in ir.walk(body):
        if isinstance(item, Var):
            spare[item] += 1
        elif isinstance(item, Assign) and isinstance(item.target, Var):
            value = item.value
            while isinstance(value, Op) and value.op in ("+", "-"):
                value = value.args[0]
            spare[item.target] -= 2 * (value == item.target)
    return [variable.name for variable, count in spare.items() if not count]
