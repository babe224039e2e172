"""Bounds each float of a tick: by proof where possible, and else by a limit that was seen and is
then enforced."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fallgraph.embedded.codegen.fixed.convert import Sizes, cannot_hold
from fallgraph.embedded.codegen.fixed.stimulus import Stimulus
from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.embedded.codegen.passes.intervals import Interval, clipped, hull, magnitude
from fallgraph.embedded.codegen.passes.ranges import Ranges, self_fed
from fallgraph.embedded.codegen.runner import FAR, Runner
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Const, Op, Variable

# Over the largest value seen. State that full scale drove there leaves little to doubt.
STATE_MARGIN, MARGIN, UNSEEN_MARGIN = 1.5, 8, 256
# A quotient is cut off this far over its size in everyday movement.
MAX_RARE_FACTOR = 1024
HOLD_S, MAX_HELD_TICKS = 8.0, 150_000
SETTLED = 1.05  # state has settled if holding the input twice as long adds less than this


class _Limited(Ranges):
    def __init__(
        self, code: Code, limits: Mapping[Variable | Op, float], fed: set[Variable]
    ) -> None:
        self._limits = limits
        self.saturating: set[Variable | Op] = set(fed)
        self.operations: dict[Op, Interval] = {}
        self.offered: dict[Variable | Op, float] = {}  # the largest value before it was cut off
        super().__init__(code)

    def limited(self, target: Variable | Op, value: Interval) -> Interval:
        value = super().limited(target, value)
        if target.type != "float" or isinstance(target, Op) and not _may_explode(target):
            return value
        if limit := self._limits.get(target):
            most = limit * MARGIN if isinstance(target, Op) else FAR
            if not magnitude(value) < most:
                self.saturating.add(target)
            if target in self.saturating:
                self.offered[target] = max(magnitude(value), self.offered.get(target, 0))
                value = clipped(value, (-limit, limit))
        if isinstance(target, Op):
            self.operations[target] = hull(value, self.operations.get(target, value))
        return value


def _may_explode(item: Op) -> bool:
    return item.op == "exp" or item.op == "/" and not isinstance(item.args[1], Const)


def _floats(code: Code) -> Iterator[tuple[Variable | Op, str]]:
    """Yield each float where it first gets a value, with its node."""
    owner = ""
    for item in ir.walk(code.body):
        if isinstance(item, ir.Note):
            owner = item.owner
        elif isinstance(item, ir.Assign | ir.Fill):
            yield from ((h, owner) for h in ir.written(item) if h.type == "float")
        elif isinstance(item, Op) and _may_explode(item):
            yield item, owner


def sizes_of(code: Code, opened: Code, stimulus: Stimulus, gated: set[str]) -> Sizes:
    """Return the bounds of a tick's floats. `opened` is the same tick with all its gates open."""
    owners, fed, proven = dict(_floats(code)), self_fed(code.body), _Limited(code, {}, set())
    unbounded = {variable for variable, x in proven.bounds.items() if not magnitude(x) < FAR}
    if not proven.operations and unbounded.isdisjoint(owners):
        return Sizes(dict(proven.bounds.items()), set(), set(), fed)

    runner = Runner(opened.body, code.values, code.inputs, owners)
    runner.run(stimulus.movement())
    everyday = runner.peaks
    runner.run(stimulus.full_scale())
    loose = {h for h in unbounded & fed if h.storage == "state" and h.type == "float"}
    for variable in _still_growing(runner, stimulus, loose) if loose else ():
        if owners[variable] not in gated:  # a gate starts its node afresh
            why = "its state grows without bound while the input stays the same"
            raise cannot_hold(owners[variable], why, "Limit it with min and max, let it leak")

    # Some state only moves while the input is small, as an estimate of a sensor's bias does.
    resting = Runner(opened.body, code.values, code.inputs, owners)
    resting.run(stimulus.calm())
    peaks, calm = runner.peaks, resting.peaks
    limits: dict[Variable | Op, float] = {}
    for item in peaks | calm:
        usual = everyday.get(item, 0), calm.get(item, 0)
        peak = max(peaks.get(item, 0), *usual)
        is_sure = item in loose and (peak > max(usual) or usual[0] == usual[1])
        limits[item] = peak * (STATE_MARGIN if is_sure else MARGIN)
        if isinstance(item, Op) and max(usual):
            limits[item] = min(limits[item], max(usual) * MAX_RARE_FACTOR)
    unmoved = [variable for variable in loose if not limits.get(variable)]
    for variable in loose:
        first = np.abs(np.ravel(code.values[variable]))
        limits[variable] = max(limits.get(variable, 0), first[first < FAR].max(initial=0)) or 1.0
    found = _Limited(code, limits, loose)
    if unmoved:  # all that is known is how far one step can take it
        reached = {x: found.offered[x] for x in unmoved if found.offered.get(x, FAR) < FAR}
        limits |= {x: max(limits[x], size * UNSEEN_MARGIN) for x, size in reached.items()}
        found = _Limited(code, limits, loose)
    bounds: dict[Variable | Op, Interval] = {**found.bounds, **found.operations}  # type: ignore[dict-item]
    for item, owner in owners.items():
        if not magnitude(bounds.setdefault(item, (0, 0))) < FAR:
            raise cannot_hold(
                owner, "nothing bounds one of its values", "Limit it with min and max"
            )
    return Sizes(bounds, found.saturating, {owners[item] for item in found.saturating}, fed)


def _still_growing(runner: Runner, stimulus: Stimulus, state: set[Variable]) -> list[Variable]:
    """Return the state that does not settle under a constant input. A slow filter takes long to,
    and a plain sum never does."""
    growing: list[Variable] = []
    for end in (1.0, -1.0):
        rows, ticks = stimulus.held(end, HOLD_S), 0
        before = dict.fromkeys(state, -math.inf)
        while True:
            repeats = max(ticks // len(rows), 1)
            runner.run(rows * repeats)
            ticks += len(rows) * repeats
            now = {variable: _size(runner, variable) for variable in state}
            peaks = runner.peaks
            # A value far under its peak counts too, as long as it keeps growing.
            rising = [h for h in state if now[h] > max(before[h] * SETTLED, 1e-6 * peaks.get(h, 0))]
            if not rising or 2 * ticks > MAX_HELD_TICKS:
                growing += rising
                break
            before = {h: max(before[h], now[h]) for h in state}
    return sorted(growing, key=lambda variable: variable.name)


def _size(runner: Runner, variable: Variable) -> float:
    value = runner.value(variable)
    return max(map(abs, value)) if isinstance(value, list) else abs(value)  # type: ignore[no-any-return]
