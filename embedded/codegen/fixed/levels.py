"""Finds the levels that each signal is compared with, and how exact its integers are near them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fallgraph.embedded.codegen.fixed.trees import splits_in
from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.embedded.codegen.runner import FAR
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, Const, Expr, Load, Op, Var, Variable

Trace = Mapping[int, float]  # a variable's value at each tick that sets it
UNRESOLVED_SHARE = 0.25  # of a level: a usual error of this size makes a decision there unsure


def constant_levels(code: Code) -> dict[Var, list[float]]:
    """Return the constants that each variable is directly compared with."""
    levels = defaultdict(list)
    for item in ir.walk(code.body):
        match item:
            case Op(name, (Var() as variable, Const(level))) if name in ir.COMPARISONS and level:
                levels[variable].append(level)
    return levels


class WeightedLevel(NamedTuple):
    value: float
    weight: float = 1.0  # under 1 for a split that only some of a model's trees depend on


def every_level(code: Code) -> dict[Variable, list[WeightedLevel]]:
    """Return each variable's levels: constants, tunable levels and trees' splits, also where it
    meets them through a copy or its history."""
    levels: dict[Variable, list[WeightedLevel]] = defaultdict(list)
    trees = {node.name: node.setup.sizes.get("trees", 1) for node in code.program.nodes}
    sources: dict[Variable, list[Variable]] = defaultdict(list)
    splits = splits_in(code.body)

    def note(value: Expr, found: Sequence[WeightedLevel]) -> None:
        waiting = [variable for variable in [_read(value)] if variable]
        for variable in waiting:
            levels[variable] += [level for level in found if 0 < abs(level.value) < FAR]
            waiting += [source for source in sources[variable] if source not in waiting]

    for item in ir.walk(code.body):
        if isinstance(item, Assign) and (source := _read(item.value)):
            sources[next(ir.written(item))].append(source)
    for item in ir.walk(code.body):
        match item:
            case Op(name, (a, b)) if name in ir.COMPARISONS and a.type == "float":
                for value, level in ((a, b), (b, a)):
                    if isinstance(level, Const):
                        note(value, [WeightedLevel(level.value)])
                    elif isinstance(level, Var) and level in code.observed:
                        note(value, [WeightedLevel(code.values[level])])
            case ir.Fill(array, values) if array in splits:
                which = np.ravel(code.values[splits[array].which])
                thresholds = np.ravel(code.values[splits[array].levels])
                count = max(trees[code.owners[splits[array].levels]], 1)
                for i, value in enumerate(values):
                    own = sorted(filter(None, thresholds[which == i].tolist()), key=abs)
                    # An error of a level's size also disturbs all the splits that are smaller.
                    note(
                        value,
                        [WeightedLevel(x, min((k + 1) / count, 1)) for k, x in enumerate(own)],
                    )
    return levels


def _read(value: Expr) -> Variable | None:
    """Return the variable that an expression only reads."""
    return value.array if isinstance(value, Load) else value if isinstance(value, Var) else None


class ErrorNear(NamedTuple):
    """Holds the errors that nine in ten samples near a level stay under."""

    level: float
    weight: float
    of_integers: float
    of_counts: float  # what the sensor's own rounding causes
    is_at_zero: bool  # the signal passes zero, beside which a small level means nothing special

    @property
    def excess(self) -> float:
        """Return the integers' error as a share of the level, if wider words could help."""
        share = self.weight * self.of_integers / abs(self.level)
        return share if self.of_integers > self.of_counts else 0.0

    @property
    def is_unresolved(self) -> bool:
        of_counts = 0 if self.is_at_zero else self.weight * self.of_counts / abs(self.level)
        return max(self.excess, of_counts) > UNRESOLVED_SHARE

    def notice(self, signal: str, unit: str) -> str:
        cause = "its integers are" if self.excess else "the sensor's counts leave it"
        error = max(self.of_integers, self.of_counts)
        level, off = (f"{value:.2g} {unit}".strip() for value in (self.level, error))
        return (
            f"'{signal}' is compared with {level}, and there {cause} about {off} off, so the C may "
            "decide otherwise than Python. Give a finer unit or a narrower range, or export floats."
        )


def errors_near(
    levels: Sequence[WeightedLevel],
    exact: Trace,
    counts: Trace,
    blurred: Trace,
    lsb: float,
    start: int,
) -> Iterator[ErrorNear]:
    """Yield the errors near each level, the smallest first, from traces of the tick in floats, in
    integers, and in floats on samples that are off by a count."""
    ticks = [t for t in exact if t >= start and t in counts and t in blurred] if levels else []
    traces = np.array([(exact[t], counts[t] * lsb, blurred[t]) for t in ticks]).reshape(-1, 3)
    wanted, got, blurs = traces[np.isfinite(traces).all(axis=1)].T
    if not len(wanted):
        return
    sizes = np.abs(wanted)
    # Levels within a factor of two share their samples, so the most demanding speaks for all.
    by_need = sorted(levels, key=lambda x: x.weight / abs(x.value))
    for _, (level, weight) in sorted({np.frexp(x.value)[1]: x for x in by_need}.items()):
        is_near = sizes <= max(3 * abs(level), np.percentile(sizes, 5))
        own, inherent = np.percentile(np.abs([got - wanted, blurs - wanted])[:, is_near], 90, 1)
        yield ErrorNear(
            level, weight, float(own), float(inherent), bool(wanted.min() < 0 < wanted.max())
        )
