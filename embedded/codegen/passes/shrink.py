"""Changes to a tick that keep its events, and make its C smaller or its floats more faithful."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.passes.flow import (
    Block,
    Flow,
    Variable,
    blocks_of,
    is_packed,
    own_reads,
    statements_in,
    swapped,
    variables_in,
)
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Array,
    Assign,
    Const,
    Expr,
    For,
    If,
    Load,
    Op,
    Stmt,
    Var,
    While,
    op,
)

# A level this few doubles away from a float was meant as "just over" or "just under" it.
TIE_ULPS = 16


def without_dead_code(body: Block, wanted: Iterable[Variable]) -> Block:
    """Only what an event, a sensor request or one of `wanted` depends on."""
    live = set(wanted)
    while True:
        kept, before = _keep(body, live), len(live)
        live.update(variables_in([own_reads(statement) for statement in statements_in(kept)]))
        if len(live) == before:
            return kept


def _keep(block: Block, live: set[Variable]) -> Block:
    kept: list[Stmt] = []
    for item in block:
        if isinstance(item, If):
            item = If(item.test, _keep(item.body, live), _keep(item.orelse, live))
            if not item.body:
                item = If(op("not", item.test), item.orelse)
            needed = bool(item.body)
        elif isinstance(item, For | While):
            item = replace(item, body=_keep(item.body, live))
            idle = If | For | While | ir.Jump | ir.Note
            needed = not all(isinstance(part, idle) for part in statements_in(item.body))
        elif isinstance(item, Assign | ir.Fill):
            itself = isinstance(item, Assign) and item.value == item.target
            needed = not itself and next(ir.written(item)) in live
        else:
            needed = True
        if needed:
            if isinstance(item, ir.Note) and kept and isinstance(kept[-1], ir.Note):
                kept.pop()
            kept.append(item)
    return tuple(kept[:-1] if kept and isinstance(kept[-1], ir.Note) else kept)


def with_medians(body: Block) -> Block:
    """The middle of three as one operation: a float's `min` is four instructions on an M4F."""

    def change(item: Any) -> Any:
        match item:
            case Op("max", (Op("min", (a, b)), Op("min", (Op("max", pair), c)))) if pair == (a, b):
                return Op("median", (a, b, c), item.type)
        return item

    return tuple(ir.rewrite(body, change))


def with_late_flags(body: Block) -> Block:
    """Read a flag's history where it is tested, since most tests are never reached."""
    flow, late = Flow(body), {}
    for at, place in enumerate(flow.places):
        match place.statement:
            case Assign(Var(_, "bool", "local") as flag, Load(Array(ring=True)) as load):
                if flow.feeds_every_read(flag, at) and all(
                    flow.is_steady(load, at, i) and not flow.places[i].in_loop
                    for i in flow.reads[flag]
                ):
                    late[flag] = load
    return tuple(swapped(body, late))  # each assignment becomes `load = load`, which is dead code


def with_less_state(body: Block, kept: Iterable[Variable]) -> Block:
    """State that no later tick reads becomes local, as do most outputs of a gated part."""
    flow, outside, local = Flow(body), set(kept), {}
    for at, place in enumerate(flow.places):
        match place.statement:
            case Assign(Var(_, _, "state") as variable) if variable not in outside:
                if flow.feeds_every_read(variable, at):
                    local[variable] = replace(variable, storage="local")
    return tuple(swapped(body, local))


def with_counted_words(body: Block) -> Block:
    """A loop that counts the flags of a packed history takes them 32 at a time."""

    def change(item: Any) -> Any:
        match item:
            case For(i, Const(start), Const(stop), 1, (Assign(total, Op("+", (same, flag))),)):
                load = flag.args[0] if isinstance(flag, Op) and flag.op == "cast" else None
                if not (same == total and isinstance(load, Load) and is_packed(load.array)):
                    return item
                if start < stop and _moves_with(load.index, i):
                    first = swapped(load, {i: item.start})
                    count = Op("count_flags", (first, ir.const(stop - start)), "int")
                    return Assign(total, op("+", total, count))
        return item

    return tuple(ir.rewrite(body, change))


def _moves_with(index: Expr, counter: Var) -> bool:
    """Whether each pass reads the next sample of a ring."""

    def gain(item: Expr) -> float:
        if isinstance(item, Op) and item.op in ("+", "-"):
            return gain(item.args[0]) + gain(item.args[1]) * (1 if item.op == "+" else -1)
        return 1 if item == counter else math.nan if counter in variables_in(item) else 0

    return isinstance(index, Op) and index.op == "&" and gain(index.args[0]) == 1


def with_joined_conditions(block: Block) -> Block:
    """Neighbours under one condition share its `if`, and the fills of a vector's rings a loop."""
    joined: list[Stmt] = []
    for item in block:
        last = joined[-1] if joined else None
        if isinstance(last, If) and isinstance(item, If) and _can_join(last, item):
            joined[-1] = If(item.test, (*last.body, *item.body))
        elif isinstance(last, For) and isinstance(item, For) and _fill_alike(last, item):
            joined[-1] = replace(last, body=(*last.body, *swapped(item.body, {item.var: last.var})))
        else:
            joined.append(item)
    return tuple(
        If(item.test, *map(with_joined_conditions, blocks_of(item)))
        if isinstance(item, If)
        else item
        for item in joined
    )


def _fill_alike(first: For, second: For) -> bool:
    """Both fill rings of one length, each with one value."""
    is_fill = [
        isinstance(x, Assign) and isinstance(x.value, Var) and x.value != loop.var
        and isinstance(x.target, Load) and x.target.array.ring and x.target.index == loop.var
        for loop in (first, second)
        for x in loop.body
    ]  # fmt: skip
    return all(is_fill) and replace(first, var=second.var, body=second.body) == second


def _can_join(first: If, second: If) -> bool:
    if first.test != second.test or first.orelse or second.orelse:
        return False
    return set(ir.written(first.body)).isdisjoint(variables_in(first.test))


def with_ties_kept(body: Block, value_of: Callable[[Expr], float | None]) -> Block:
    """For single precision, where `a >= 4.000000000000001` must not become `a >= 4`.

    Levels like that stand for `sqrt(a) > 2`, and quantised sensors do read exactly 2 g.
    """

    def change(item: Any) -> Any:
        if not (isinstance(item, Op) and item.op in ("<", "<=", ">", ">=")):
            return item
        level = value_of(item.args[1]) if item.args[1].type == "float" else None
        if level is None or not abs(level) < float(np.finfo(np.float32).max):
            return item
        near = float(np.float32(level))
        if level == near or (near and abs(level - near) > TIE_ULPS * math.ulp(level)):
            return item
        or_equal = (level > near) == (item.op[0] == "<")
        rounded = item.args[1] if near else Const(near, "float")  # printing rounds it to `near`
        return Op(item.op[0] + "=" * or_equal, (item.args[0], rounded), "bool")

    return tuple(ir.rewrite(body, change))


def nested_rewind(rewind: Sequence[Stmt], kept: set[Variable]) -> Block:
    """For the clocks and marks that are kept, with one test a tick: the fastest clock, which
    comes first, rewinds soon enough for them all."""
    clocks = [
        If(item.test, _keep(item.body, kept))
        for item in rewind
        if isinstance(item, If) and kept.issuperset(variables_in(item.test))
    ]
    return tuple(If(fastest.test, (*fastest.body, *clocks[1:])) for fastest in clocks[:1])
