"""Works out, as a tick of logic runs, how many more would do the same while its flags hold.

A counter need not stand still for that. Each whole number that follows one has a slope: what it
would gain with every further tick. The ticks take one path until two compared numbers meet.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import networkx as nx

from fallgraph.runtime.backends.ticks import is_safe_to_speculate
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, Expr, Load, Op, Stmt, Var, op

ROOM = Var("room", "int", "block")  # how many ticks after this one may be jumped
_STOP = Assign(ROOM, ir.const(0))
_FLAT = ir.const(0)


def buffer_loads(item: Any) -> Iterator[Load]:
    return (p for p in ir.walk(item) if isinstance(p, Load) and p.array.storage == "block")


def _beside(variable: Var, what: str) -> Var:
    return Var(f"{variable.name}__{what}", variable.type, "block")


def _moving(body: Sequence[Stmt]) -> list[Var]:
    """Return the state's integers that depend on themselves, and all that follow from them."""
    flow = nx.DiGraph()
    for item in ir.walk(body):
        if isinstance(item, Assign) and isinstance(item.target, Var) and item.target.type == "int":
            sources = (part for part in ir.walk(item.value) if isinstance(part, Var))
            flow.add_edges_from((source, item.target) for source in sources)
    reached: set[Var] = set()
    for variable in flow:
        if variable.storage == "state" and any(
            nx.has_path(flow, v, variable) for v in flow[variable]
        ):
            reached |= {variable, *nx.descendants(flow, variable)}
    return [variable for variable in flow if variable in reached]


class Jumps:
    """Builds the code that skips equal ticks. `start` goes before the stage's loop, `tick` sets
    ROOM, and `advance` moves the counters on."""

    def __init__(
        self, body: Sequence[Stmt], outputs: Sequence[Assign], watchable: Collection[Load]
    ) -> None:
        self.watchable = watchable
        self.slopes = {variable: _beside(variable, "slope") for variable in _moving(body)}
        self.counters = [variable for variable in self.slopes if variable.storage == "state"]
        # Flags and whole numbers that are set at every tick, mostly to what they were.
        targets = dict.fromkeys(item.target for item in body if isinstance(item, Assign))
        self.steady = [
            target
            for target in targets
            if isinstance(target, Var) and target.storage == "state" and target.type != "float"
            if target not in self.slopes
        ]
        marked = self._marked(body)
        for output in outputs:
            self._hold(output.value, marked)
        reads = list(buffer_loads([body, [output.value for output in outputs]]))
        self.watched = [load for load in dict.fromkeys(reads) if load in watchable]
        outputs_read = buffer_loads([output.value for output in outputs])
        self.possible = _STOP not in marked and all(load in watchable for load in outputs_read)
        # A counter's pace is what it gained in the last tick. This tick must bear that out.
        self.start = [Assign(_beside(counter, "pace"), _FLAT) for counter in self.counters]
        self.tick: list[Stmt] = [
            *(Assign(_beside(v, "was"), v) for v in (*self.steady, *self.counters)),
            *(
                Assign(slope, _beside(v, "pace") if v in self.counters else _FLAT)
                for v, slope in self.slopes.items()
            ),
            *marked,
            *outputs,
            *(_stop_unless(op("==", v, _beside(v, "was"))) for v in self.steady),
        ]
        for counter in self.counters:
            pace, gain = _beside(counter, "pace"), op("-", counter, _beside(counter, "was"))
            kept = op("and", op("==", gain, pace), op("==", self.slopes[counter], pace))
            self.tick += [_stop_unless(kept), Assign(pace, gain)]

    def advance(self, ticks: Expr) -> list[Stmt]:
        return [Assign(v, op("+", v, op("*", ticks, _beside(v, "pace")))) for v in self.counters]

    def _moves(self, item: Any) -> bool:
        return any(part in self.slopes for part in ir.walk(item) if isinstance(part, Var))

    def _marked(self, block: Sequence[Stmt], nested: bool = False) -> list[Stmt]:
        marked: list[Stmt] = []
        for item in block:
            own: Any = item.test if isinstance(item, ir.If) else item
            changes = any(
                target.storage == "state" and (nested or target not in self.steady)
                for target in ir.written(own)
                if target not in self.slopes
            )
            reads = any(load not in self.watchable for load in buffer_loads(own))
            opaque = not isinstance(item, Assign | ir.If) and self._moves(item)
            if (changes or reads or opaque) and _STOP not in marked:
                marked.append(_STOP)
            if isinstance(item, ir.If):
                self._hold(item.test, marked)
                if _STOP not in marked:
                    branches = (tuple(self._marked(b, True)) for b in (item.body, item.orelse))
                    item = ir.If(item.test, *branches)
            elif isinstance(item, Assign) and _STOP not in marked:
                if isinstance(item.target, Var) and item.target in self.slopes:
                    slope = self._slope(item.value, marked)
                    marked.append(Assign(self.slopes[item.target], slope))
                else:
                    self._hold(item.value, marked)
            marked.append(item)
        return marked

    def _hold(self, value: Expr, out: list[Stmt]) -> None:
        """Jump only as far as this value stays the same."""
        if (slope := self._slope(value, out)) != _FLAT:
            out.append(_stop_unless(op("==", slope, 0)))

    def _slope(self, value: Expr, out: list[Stmt]) -> Expr:
        """Return a value's gain in each tick, and add to `out` the limits within which that
        holds."""
        if isinstance(value, Var):
            return self.slopes.get(value, _FLAT)
        if not self._moves(value):
            return _FLAT
        if not (isinstance(value, Op) and is_safe_to_speculate(value)):
            out.append(_STOP)
            return _FLAT
        name, args = value.op, value.args
        if args[-1].type == "int" and name in ("+", "-"):
            return op(name, *(self._slope(arg, out) for arg in args))
        if args[-1].type == "int" and name == "select":
            self._hold(args[0], out)
            return ir.select(args[0], self._slope(args[1], out), self._slope(args[2], out))
        if args[-1].type == "int" and name in ("min", "max", *ir.COMPARISONS):
            first, second = (self._slope(arg, out) for arg in args)
            apart = Op("ticks_apart", (op("-", *args), op("-", first, second)), "int")
            out.append(Assign(ROOM, op("min", ROOM, apart)))
            if name in ("min", "max"):
                return ir.select(op("<" if name == "min" else ">", args[1], args[0]), second, first)
            return _FLAT
        for arg in args:
            self._hold(arg, out)
        return _FLAT


def _stop_unless(test: Expr) -> Assign:
    return Assign(ROOM, ir.select(test, ROOM, _FLAT))
