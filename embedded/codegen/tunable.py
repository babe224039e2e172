"""Builds setters, which work a parameter's constants out again while the firmware runs."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.units import quantity, split_quantity
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Array,
    Assign,
    Block,
    Expr,
    If,
    Load,
    Op,
    Var,
    op,
    variables_in,
)
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.graph import Graph

USUAL_FACTOR = 4  # with no `search`, a parameter may become this much smaller or larger
SHARES = (0.0, 0.0917, 0.2371, 0.3863, 0.5417, 0.6733, 0.8291, 0.9377, 1.0)  # of the range
_STRICT_LEVEL = re.compile(r"_inner(_\d+)?$")  # and not `_inner_or_equal`
Place = Var | Load
Rule = Callable[[Expr], Expr]


@dataclass(frozen=True)
class Tunable:
    name: str
    unit: str
    low: float
    high: float
    rules: dict[Place, Rule]  # each constant, from the parameter's value
    curved: frozenset[Place]  # those that are levels moved onto a square or a cosine


@dataclass(frozen=True)
class Setter:
    """Holds a setter's code. Until it is printed, that sits in the tick under `called`, so that the
    passes see it."""

    tunable: Tunable
    called: Var
    argument: Var
    body: Block

    def found_in(self, tick: Block) -> "Setter":
        found = (item.body for item in tick if isinstance(item, If) and item.test == self.called)
        return replace(self, body=next(found, ()))

    @staticmethod
    def without_any(tick: Block, setters: Sequence["Setter"]) -> Block:
        flags = {setter.called for setter in setters}
        return tuple(item for item in tick if not (isinstance(item, If) and item.test in flags))


def with_setters(
    code: Code, chosen: Sequence[Tunable], step: float | None
) -> tuple[Code, list[Setter]]:
    """Turn the chosen parameters' constants into state, and add their setters. With `step`, a
    setter takes an integer in that unit."""
    used = set(variables_in(code.body))
    places = {place: x for x in chosen for place in x.rules if variables_in(place)[0] in used}
    moved = {h: replace(h, storage="state") for place in places for h in variables_in(place)}
    curved = {moved[p] for p, x in places.items() if p in x.curved and isinstance(p, Var)}

    def change(item: Any) -> Any:
        if isinstance(item, Op) and item.op in ("<=", ">=") and item.args[1] in curved:
            return replace(item, op=item.op[0])  # the level is now the square itself
        return moved.get(item, item) if isinstance(item, Var | Array) else item

    setters, free = [], dict(code.free)
    for i, tunable in enumerate(chosen):
        argument = Var(f"setting_{i}", "int" if step else "float")
        value = op("*", argument, step) if step else argument
        rules = [Assign(p, rule(value)) for p, rule in tunable.rules.items() if p in places]
        body = (ir.Note(f"parameter {tunable.name}"), *ir.rewrite(rules, change))
        setters.append(Setter(tunable, Var(f"setting_{i}_called", "bool"), argument, body))
        low, high = (round(x / step) if step else x for x in (tunable.low, tunable.high))
        free |= {setters[-1].called: (0, 1), argument: (low, high)}
    return replace(
        code,
        body=(*ir.rewrite(code.body, change), *(If(x.called, x.body) for x in setters)),
        values={moved.get(h, h): value for h, value in code.values.items()},
        owners={moved.get(h, h): owner for h, owner in code.owners.items()},
        free=free,
    ), setters


def tunables(graph: Graph, program: Program, names: Sequence[str]) -> list[Tunable]:
    found = [_Finder(graph, program, name).tunable() for name in dict.fromkeys(names)]
    for i, one in enumerate(found):
        for other in (x for x in found[:i] if x.rules.keys() & one.rules.keys()):
            raise FallgraphError(
                f"'{other.name}' and '{one.name}' decide one constant together, so only one of "
                "them can change at run time. Leave the other out."
            )
    return found


class _Finder:
    def __init__(self, graph: Graph, program: Program, name: str) -> None:
        if name not in graph.params:
            raise FallgraphError(
                f"{graph.name} has no parameter '{name}'. {nearest(name, graph.params)}"
            )
        self.graph, self.program, self.name = graph, program, name
        if graph.params[name].choices:
            raise self._refusal("it chooses between parts of the graph")
        number, self.unit = split_quantity(graph.params[name].value)
        self.value = float(number)

    def _refusal(self, why: str) -> FallgraphError:
        return FallgraphError(
            f"'{self.name}' cannot change at run time: {why}. Set it with --set, and export again."
        )

    def _constants(self, value: float) -> dict[Place, Any]:
        other = self.graph.with_params({self.name: f"{value:.15g} {self.unit}"})
        if other.plan is not self.graph.plan:
            raise self._refusal("it sets a rate or the length of a window")
        found: dict[Place, Any] = {}
        for slot in self.program.slots.values():
            variable, values = slot.variable, np.ravel(slot.value(other.setups))
            if not np.array_equal(values, np.ravel(slot.value(self.graph.setups))):
                if variable.storage == "state":
                    raise self._refusal("it sets a node's first state")
                for i, number in enumerate(values.tolist()):
                    found[
                        Load(variable, ir.const(i)) if isinstance(variable, Array) else variable
                    ] = number
        return found

    def _usual_ends(self) -> Iterator[float]:
        for factor in (1 / USUAL_FACTOR, USUAL_FACTOR):
            for _ in range(8):  # nearer and nearer, until the nodes take it
                end = float(f"{self.value * factor:.3g}")
                try:
                    self.graph.with_params({self.name: f"{end} {self.unit}"})
                except FallgraphError:
                    factor = math.sqrt(factor)
                else:
                    yield min(end, 180.0) if self.unit == "deg" else end
                    break

    def tunable(self) -> Tunable:
        search = [float(quantity(end, self.unit)) for end in self.graph.params[self.name].search]
        ends = [self.value, *(search or self._usual_ends())]
        low, high = min(ends), max(ends)
        if low == high:
            raise self._refusal("it has no range. Give it `search: [lowest, highest]`")
        points = np.array([float(f"{low + share * (high - low):.9g}") for share in SHARES])
        tables = [self._constants(point) for point in points]
        rules, curved = {}, set()
        for place in dict.fromkeys(place for table in tables for place in table):
            values = np.array([table.get(place, self._present(place)) for table in tables])
            if (values == values[0]).all():
                continue
            find = self._counted if place.type == "int" else self._smooth
            if place.type == "bool" or not (rule := find(place, points, values)):
                raise self._refusal("its node works it into constants by no simple rule")
            rules[place] = rule
            curved |= (
                {place}
                if isinstance(place, Var) and bool(_STRICT_LEVEL.search(place.name))
                else set()
            )
        return Tunable(self.name, self.unit, low, high, rules, frozenset(curved))

    def _present(self, place: Place) -> Any:
        variable, at = (place, 0) if isinstance(place, Var) else (place.array, place.index.value)  # type: ignore[union-attr]
        slot = self.program.slots[variable.name]
        return np.ravel(slot.value(self.graph.setups))[at].item()

    def _smooth(self, place: Place, points: Any, values: Any) -> Rule | None:
        """Fit a constant as a straight line over the value, its square, reciprocal or cosine."""
        radians = {"deg": math.pi / 180, "rad": 1.0}.get(self.unit, 0.0)
        shapes: list[tuple[Any, Rule]] = [
            (points, lambda x: x),
            (points**2, lambda x: op("*", x, x)),
            (np.cos(points * radians), lambda x: op("cos", op("*", x, radians))),
        ]
        if points[0] * points[-1] > 0:
            shapes.append((1 / points, lambda x: op("/", 1.0, x)))
        size = np.abs(values).max()
        for shaped, shape in shapes if np.isfinite(size) else ():
            if shaped[0] != shaped[-1]:
                gain = float(f"{(values[-1] - values[0]) / (shaped[-1] - shaped[0]):.11g}")
                offset = values[0] - gain * shaped[0]
                if np.abs(gain * shaped + offset - values).max() <= 1e-9 * size:
                    offset = float(f"{offset:.11g}") * (abs(offset) > 1e-9 * size)
                    return lambda x: _line(shape(x), gain, float(offset))  # noqa: B023
        return None

    def _counted(self, place: Place, points: Any, values: Any) -> Rule | None:
        """Fit a count of samples as a straight line, rounded down. Two of its stairs give the
        line."""

        def stair(count: int) -> float:
            low, high = points[0], points[-1]
            for _ in range(36):
                middle = (low + high) / 2
                reached = self._constants(middle).get(place, self._present(place)) >= count
                low, high = (low, middle) if reached else (middle, high)
            return float(high)

        first, last = int(values[0]) + 1, int(values[-1])
        if last <= first:
            return None
        gain = float(f"{(last - first) / (stair(last) - stair(first)):.7g}")
        # A little more, so that a value right on a stair is not rounded under it.
        offset = round(last - gain * stair(last), 3) + 1 / 1024
        if (np.floor(gain * points + offset) != values).any():
            return None
        return lambda x: ir.cast(op("floor", _line(x, gain, offset)), "int")


def _line(x: Expr, gain: float, offset: float) -> Expr:
    scaled = x if gain == 1 else op("*", x, gain)
    return op("+", scaled, offset) if offset else scaled
