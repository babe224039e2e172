"""Does the same arithmetic on x, y and z in one vector register, whose type is "axes"."""

from collections.abc import Sequence
from typing import Any

from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, Const, Expr, Load, Op, Stmt, Var
from fallgraph.runtime.compiler.schedule import Task

PACKED_OPS = ("+", "-", "*", "/", "min", "max", "neg", "abs")
Triple = tuple[Any, ...]


class _CannotPack(Exception):
    """The axes differ in what they do, or do what a vector register cannot."""


class Packer:
    """Packs the nodes of one stage, whose state stays packed from `before` to `after` its loop."""

    def __init__(self, prefix: str = "") -> None:
        self.prefix = prefix
        self.vectors: dict[Triple, Var] = {}
        self.lanes: dict[Any, Expr] = {}  # each single number, as a lane of its vector
        self.before: list[Stmt] = []
        self.after: list[Stmt] = []

    def node(self, tasks: Sequence[Task]) -> list[Stmt]:
        ordered = sorted(tasks, key=lambda task: task.position)
        axes = [[s for t in ordered if t.channel == c for s in t.code] for c in range(3)]
        if any(task.guard for task in tasks) or len(set(map(len, axes))) > 1:
            raise _CannotPack
        packed: list[Stmt] = []
        for triple in zip(*axes, strict=True):
            assigns = [part for part in triple if isinstance(part, Assign)]
            if len(assigns) < 3:
                raise _CannotPack
            value = self.value(tuple(part.value for part in assigns))
            packed.append(Assign(self.vector(tuple(part.target for part in assigns)), value))
        return packed

    def unpacked(self, item: Any) -> Any:
        return ir.rewrite(item, lambda part: self.lanes.get(part, part))

    def vector(self, places: Triple) -> Var:
        if places not in self.vectors:
            if any(isinstance(p, Load) and not isinstance(p.index, Const) for p in places):
                raise _CannotPack
            vector = self.vectors[places] = Var(f"{self.prefix}axes{len(self.vectors)}", "axes")
            for i, place in enumerate(places):
                self.lanes[place] = Op("lane", (vector, ir.const(i)), "float")
            if _is_state(places[0]):
                self.before.append(Assign(vector, Op("pack", places, "axes")))
                self.after += [Assign(place, self.lanes[place]) for place in places]
        return self.vectors[places]

    def value(self, triple: Triple) -> Expr:
        first = triple[0]
        if any(part.type != "float" for part in triple):
            raise _CannotPack
        if isinstance(first, Op) and len(set(triple)) > 1:
            if first.op not in PACKED_OPS or {getattr(p, "op", "") for p in triple} != {first.op}:
                raise _CannotPack
            arguments = zip(*(part.args for part in triple), strict=True)
            return Op(first.op, tuple(map(self.value, arguments)), "axes")
        if triple in self.vectors or (len(set(triple)) == 3 and all(map(_is_state, triple))):
            return self.vector(triple)
        return Op("pack", self.unpacked(triple), "axes")


def _is_state(place: Any) -> bool:
    """Return whether it is a node's own state, and not a signal's history."""
    if isinstance(place, Load):
        return place.array.storage == "state" and not place.array.ring
    return isinstance(place, Var) and place.storage == "state"


def can_pack(tasks: Sequence[Task]) -> bool:
    try:
        Packer().node(tasks)
    except _CannotPack:
        return False
    return True
