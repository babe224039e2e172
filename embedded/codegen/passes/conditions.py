"""Passes that simplify, merge and reorder a tick's conditions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.embedded.codegen.passes.intervals import bounds_of
from fallgraph.embedded.codegen.passes.ranges import Ranges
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
    Stmt,
    Var,
    substitute,
    variables_in,
    with_blocks,
)

# A level this few doubles away from a float was meant as "just over" or "just under" it.
TIE_ULPS = 16


def remove_implied_conditions(code: Code) -> Code:
    """Drop `a >= b` beside `a == b`, a repeated test, and the test of a quiet time of zero."""
    never_quiet = set()
    for part in ir.walk(code.body):
        match part:
            case Assign(until, Op("+", (_, Var(_, _, "constant") as quiet_for))):
                if until in code.program.quiet_until.values() and not code.values[quiet_for]:
                    never_quiet.add(until)

    def is_needed(test: Expr, others: tuple[Expr, ...]) -> bool:
        if not (isinstance(test, Op) and test.op == ">="):
            return True
        return test.args[1] not in never_quiet and replace(test, op="==") not in others

    def change(item: Any) -> Any:
        if isinstance(item, Op) and item.op == "and":
            return ir.op("and", *(test for test in item.args if is_needed(test, item.args)))
        if isinstance(item, Op) and item.op == "or":
            return ir.op("or", *dict.fromkeys(item.args))
        return item

    return code.rewritten(change)


def fold_decided_conditions(code: Code) -> Code:
    """Replace the integer tests that interval analysis decides, such as whether an index is
    negative, by their outcome. Floats are left alone, since they may be NaN."""
    ranges = Ranges(code)
    bounds = ranges.bounds | code.free

    def decide(item: Any) -> Any:
        is_decided = isinstance(item, Op) and item.type == "bool" and item in ranges.decided
        return ir.const(ranges.decided[item]) if is_decided else item

    def fold(item: Any) -> Any:
        match item:
            case Op("select", (Const(holds), if_true, if_false)):
                return if_true if holds else if_false
            case Op("and" | "or" | "not" | "+" | "-" | "*" as name, args) if item.type != "float":
                return ir.op(name, *args)
            case Op("cast", (value,)):
                return ir.cast(value, item.type)
            case Op("abs", (value,), "int") if bounds_of(value, bounds)[0] >= 0:
                return value
            case Op("root", (Op("max", (Const(0), value) | (value, Const(0))),)):
                return replace(item, args=(value,))  # it gives 0 for a negative number
        return item

    def taken(block: Block) -> Block:
        kept: list[Stmt] = []
        for item in (with_blocks(item, taken) for item in block):
            if isinstance(item, If) and isinstance(item.test, Const):
                kept += item.body if item.test.value else item.orelse
            else:
                kept.append(item)
        return tuple(kept)

    return replace(code, body=taken(ir.rewrite(code.body, fold, before=decide)))


def merge_neighbours(code: Code) -> Code:
    """Put neighbours with one condition under one `if`, and fill a vector's rings in one loop."""
    return replace(code, body=_merged(code.body))


def _merged(block: Block) -> Block:
    merged: list[Stmt] = []
    for item in block:
        last = merged[-1] if merged else None
        if isinstance(last, If) and isinstance(item, If) and _can_merge(last, item):
            merged[-1] = If(item.test, (*last.body, *item.body))
        elif isinstance(last, For) and isinstance(item, For) and _fill_alike(last, item):
            more = substitute(item.body, {item.var: last.var})
            merged[-1] = replace(last, body=(*last.body, *more))
        else:
            merged.append(item)
    return tuple(with_blocks(x, _merged) if isinstance(x, If) else x for x in merged)


def _fill_alike(first: For, second: For) -> bool:
    """Return whether both loops fill rings of one length, each with one value."""
    is_fill = [
        isinstance(x, Assign) and isinstance(x.value, Var) and x.value != loop.var
        and isinstance(x.target, Load) and x.target.array.ring and x.target.index == loop.var
        for loop in (first, second)
        for x in loop.body
    ]  # fmt: skip
    return all(is_fill) and replace(first, var=second.var, body=second.body) == second


def _can_merge(first: If, second: If) -> bool:
    if first.test != second.test or first.orelse or second.orelse:
        return False
    return set(ir.written(first.body)).isdisjoint(variables_in(first.test))


def order_cheap_flags_first(code: Code) -> Code:
    """Test a flag that is in a variable before one in a history, which is then seldom read."""

    def change(item: Any) -> Any:
        if not (isinstance(item, Op) and item.op == "and"):
            return item
        loads = (any(isinstance(x, Load) for x in ir.walk(test)) for test in item.args)
        at = next((i for i, has_load in enumerate(loads) if has_load), len(item.args))
        rest = sorted(item.args[at:], key=lambda test: not isinstance(test, Var))
        return replace(item, args=(*item.args[:at], *rest))

    return code.rewritten(change)


def preserve_ties(code: Code) -> Code:
    """Keep `a >= 4.000000000000001` from becoming `a >= 4` in single precision.

    Levels like that stand for `sqrt(a) > 2`, and quantised sensors do read exactly 2 g.
    """

    def level_of(item: Expr) -> float | None:
        if isinstance(item, Var) and item.storage == "constant":
            return float(code.values[item])
        return float(item.value) if isinstance(item, Const) else None

    def change(item: Any) -> Any:
        if not (isinstance(item, Op) and item.op in ("<", "<=", ">", ">=")):
            return item
        level = level_of(item.args[1]) if item.args[1].type == "float" else None
        if level is None or not abs(level) < float(np.finfo(np.float32).max):
            return item
        near = float(np.float32(level))
        if level == near or (near and abs(level - near) > TIE_ULPS * math.ulp(level)):
            return item
        or_equal = (level > near) == (item.op[0] == "<")
        rounded = item.args[1] if near else Const(near, "float")  # printing rounds it to `near`
        return Op(item.op[0] + "=" * or_equal, (item.args[0], rounded), "bool")

    return code.rewritten(change)
