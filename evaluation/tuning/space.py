"""The values that a search may try: round numbers within each declared range."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from fallgraph.evaluation.tuning.objectives import Objective
from fallgraph.nodes import imported, models
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.units import quantity, split_quantity
from fallgraph.runtime.graph import Graph, Parameter

LEVEL_STEPS = 100
COMPILED_STEPS = 8  # each costs a new loop

GridPoint = tuple[int, ...]  # a position along each axis


@dataclass(frozen=True)
class SearchAxis:
    """One parameter of a search, and the values that it may take."""

    name: str
    values: tuple[str, ...]  # with their unit, rising
    compiles: bool  # a duration, rate or choice, which changes the loop itself


def _round_step(span: Fraction, most_steps: int) -> Fraction:
    power = Fraction(10) ** math.floor(math.log10(span / most_steps))
    return next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) <= most_steps)


def _written(number: Fraction, unit: str) -> str:
    digits = (Decimal(number.numerator) / number.denominator).normalize()
    return f"{digits:f} {unit}".strip()


def _ends(graph: Graph, name: str, param: Parameter) -> tuple[Fraction, Fraction, str]:
    try:
        low, unit = split_quantity(param.search[0])
        high = quantity(param.search[1], unit)
    except FallgraphError as error:
        raise FallgraphError(f"{graph.name}, the `search` of '{name}': {error}") from error
    if low == high:
        raise FallgraphError(f"{graph.name}: the `search` of '{name}' has no width. Widen it.")
    return min(low, high), max(low, high), unit


def _accepts(graph: Graph, name: str, value: str) -> bool:
    try:
        graph.with_params({name: value})
    except FallgraphError:
        return False
    return True


def _axis(graph: Graph, name: str, param: Parameter, level_steps: int) -> SearchAxis:
    if param.choices:
        return SearchAxis(name, param.choices, True)
    low, high, unit = _ends(graph, name, param)
    ends = [graph.with_params({name: _written(end, unit)}) for end in (low, high)]
    compiles = any(other.plan is not graph.plan for other in ends)
    step = _round_step(high - low, COMPILED_STEPS if compiles else level_steps)
    between = (low + high) / 2 + step / 7
    if not unit and not _accepts(graph, name, _written(between, unit)):
        step = max(step, Fraction(1))  # a count
    inner = range(math.floor(low / step) + 1, math.ceil(high / step))
    numbers = [low, *(k * step for k in inner), high]
    return SearchAxis(name, tuple(_written(number, unit) for number in numbers), compiles)


def search_axes(
    graph: Graph, only: Iterable[str] | None = None, level_steps: int = LEVEL_STEPS
) -> list[SearchAxis]:
    """Return the parameters with a `search` range that were not set, or else those in `only`."""
    params = graph.params
    open_ = [name for name, p in params.items() if p.search and name not in graph.changes]
    names = open_ if only is None else list(dict.fromkeys(only))
    for name in names:
        if name not in params:
            raise FallgraphError(f"{graph.name} uses no parameter '{name}'. {nearest(name, open_)}")
        if name in graph.changes:
            raise FallgraphError(f"'{name}' is both set and to be searched. Do one.")
        if not (params[name].search or params[name].choices):
            raise FallgraphError(
                f"'{name}' has no range in {graph.name}. Give it `search: [lowest, highest]`."
            )
    if not names:
        raise FallgraphError(
            f"{graph.name} has nothing to tune. Give a parameter `search: [lowest, highest]`, "
            "or use `fallgraph train` for a model."
        )
    return [_axis(graph, name, params[name], level_steps) for name in names]


def setting_at(axes: Sequence[SearchAxis], point: GridPoint) -> dict[str, str]:
    return {axis.name: axis.values[index] for axis, index in zip(axes, point, strict=True)}


def keeps_old_fit(graph: Graph, searched: Collection[str]) -> bool:
    """Return whether a value that may have been fitted earlier is not searched again."""
    # No search fits a model again, whatever becomes of the level on its score.
    if any(isinstance(node.node, models.Model | imported.Model) for node in graph.live_nodes):
        return True
    # A fitted file that marks no value as fitted may mean any of them.
    says_which = any("fitted" in str(p.get("basis")) for p in graph.document["params"].values())
    return any(
        "fitted" in param.basis if says_which else graph.document["fitted"]
        for name, param in graph.params.items()
        if name not in searched
    )


def range_notes(
    axes: Sequence[SearchAxis], point: GridPoint, objective: Objective, counts: Any
) -> tuple[str, ...]:
    """Warn of a value at the end of its range, and of an aim that no setting reached."""
    notes = [
        f"{axis.name} is at an end of its range, {axis.values[index]}. A wider `search` may differ."
        for axis, index in zip(axes, point, strict=True)
        if index in (0, len(axis.values) - 1) and len(axis.values) > 4
    ]
    if objective.shortfall(counts) > 0:
        notes.append(f"No setting that was tried reaches {objective}. These values come nearest.")
    return tuple(notes)
