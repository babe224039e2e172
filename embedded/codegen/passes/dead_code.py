"""Passes that remove statements whose results nothing needs, or that change nothing."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from fallgraph.embedded.codegen.passes.flow import Code, Flow, own_reads
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Assign,
    Block,
    Const,
    Expr,
    For,
    If,
    Stmt,
    Var,
    Variable,
    While,
    op,
    statements_in,
    variables_in,
    with_blocks,
)


def remove_dead_code(code: Code) -> Code:
    """Keep only what an event, a sensor request or the caller depends on."""
    return replace(code, body=live_statements(code.body, code.observed))


def live_statements(body: Block, wanted: Iterable[Variable]) -> Block:
    """Return the statements that an event, a sensor request or one of `wanted` depends on."""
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


def is_zero(value: Expr) -> bool:
    """Return whether it is the constant +0."""
    return isinstance(value, Const) and value.value == 0 and math.copysign(1, value.value) > 0


def remove_zeroing_of_locals(code: Code) -> Code:
    """Remove a local's first assignment if it is zero, since every local starts as zero."""

    def without(block: Block, touched: frozenset[Variable]) -> Block:
        kept: list[Stmt] = []
        for item in block:
            match item:
                case Assign(Var(_, _, "local") as target, value) if is_zero(value):
                    if target not in touched:
                        continue
                case If():  # and not a loop, whose second pass needs its zeroing
                    item = with_blocks(item, without, touched)
            touched = touched.union(ir.written(item))
            kept.append(item)
        return tuple(kept)

    return replace(code, body=without(code.body, frozenset()))


def remove_zeroing_of_state(code: Code) -> Code:
    """Remove an ungated node's zeroing at its start, which repeats what init has done."""
    program = code.program
    starts = {
        slot.variable: op("==", program.clocks[node.rate], node.lag)
        for node in program.nodes
        for slot in program.slots.values()
        if slot.from_setup and slot.owner == node.name and not node.gate
    }
    flow, repeats = Flow(code.body), set()
    for at, site in enumerate(flow.sites):
        match site.statement:
            case Assign(Var() as target, value) if starts.get(target) in site.conditions:
                is_first = flow.writes[target][0] == at and not site.in_loop
                if is_first and is_zero(value) and is_zero(Const(code.values[target], target.type)):
                    repeats.add(at)
    return replace(code, body=flow.without(repeats))


def nested_rewind(rewind: Sequence[Stmt], kept: set[Variable]) -> Block:
    """Return the rewinding of the clocks that are kept, under one test a tick. The fastest clock
    comes first, and rewinds soon enough for them all."""
    clocks = [
        If(item.test, _keep(item.body, kept))
        for item in rewind
        if isinstance(item, If) and kept.issuperset(variables_in(item.test))
    ]
    return tuple(If(fastest.test, (*fastest.body, *clocks[1:])) for fastest in clocks[:1])
