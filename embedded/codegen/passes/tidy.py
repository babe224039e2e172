"""Takes out of a tick what inlining left behind, so that its C reads as if a person wrote it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fallgraph.embedded.codegen.passes.flow import Block, Flow, Variable, swapped, with_blocks
from fallgraph.embedded.codegen.passes.intervals import Interval, bounds_of
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, Const, Expr, If, Load, Op, Stmt, Var
from fallgraph.runtime.compiler.program import Program


def without_copies(body: Block) -> Block:
    """A local that only repeats another variable gives way to it."""
    while True:
        flow, copies = Flow(body), {}
        for at, place in enumerate(flow.places):
            match place.statement:
                case Assign(Var(_, _, "local") as copy, Var() as source) if copy != source:
                    in_loop = any(flow.places[i].in_loop for i in flow.writes[source])
                    steady = all(flow.is_steady(source, at, i) for i in flow.reads[copy])
                    if steady and not in_loop and flow.feeds_every_read(copy, at):
                        copies[copy] = source
        # A copy of a copy waits for the next round, which knows the first source.
        direct = {copy: source for copy, source in copies.items() if source not in copies}
        if not direct:
            return body
        body = swapped(body, direct)  # each assignment becomes `source = source`: dead code


def with_first_values_used(block: Block, exact: set[str], owner: str = "") -> Block:
    """`a = b; a = a / c` becomes `a = b / c`, and `a = 0; a += b` becomes `a = b`. The second can
    change the sign of a zero, so the nodes named in `exact` keep it."""
    kept: list[Stmt] = []
    for item in block:
        owner = item.owner if isinstance(item, ir.Note) else owner
        match kept[-1:], item:
            case [Assign(Var(_, "float" | "int", "local") as sum_, first)], Assign(
                target, value
            ) if target == sum_:
                if isinstance(first, Var) or _is_read_once(sum_, first, value):
                    kept[-1] = Assign(sum_, swapped(value, {sum_: first}))
                    continue
                adds = isinstance(value, Op) and value.op == "+" and value.args[0] == sum_
                if adds and _is_zero(first) and owner not in exact:
                    kept[-1] = Assign(sum_, swapped(value.args[1], {sum_: first}))  # type: ignore[union-attr]
                    continue
        kept.append(with_blocks(item, with_first_values_used, exact, owner))
    return tuple(kept)


def _is_read_once(variable: Var, first: Expr, value: Expr) -> bool:
    return isinstance(first, Load) and sum(part == variable for part in ir.walk(value)) == 1


def _is_zero(value: Expr) -> bool:
    return isinstance(value, Const) and value.value == 0 and math.copysign(1, value.value) > 0


def without_zeroing(block: Block, touched: frozenset[Variable] = frozenset()) -> Block:
    """A local starts as zero, so a branch need not say so again. Loops stay as they are."""
    kept: list[Stmt] = []
    for item in block:
        match item:
            case Assign(Var(_, _, "local") as target, value) if _is_zero(value):
                if target not in touched:
                    continue
            case If():
                item = with_blocks(item, without_zeroing, touched)
        touched = touched.union(ir.written(item))
        kept.append(item)
    return tuple(kept)


def without_idle_starts(body: Block, program: Program, values: Mapping[Variable, Any]) -> Block:
    """A node with no gate starts once, and finds its state as init left it."""
    starts = {
        slot.variable: ir.op("==", program.clocks[node.rate], node.lag)
        for node in program.nodes
        for slot in program.slots.values()
        if slot.from_setup and slot.owner == node.name and not node.gate
    }
    flow, idle = Flow(body), set()
    for at, place in enumerate(flow.places):
        match place.statement:
            case Assign(Var() as target, value) if starts.get(target) in place.conditions:
                is_first = flow.writes[target][0] == at and not place.in_loop
                if is_first and _is_zero(value) and _is_zero(Const(values[target], target.type)):
                    idle.add(at)
    return flow.without(idle)


def with_plain_tests(body: Block, program: Program, values: Mapping[Variable, Any]) -> Block:
    """Drops the half of a condition that always holds."""
    never_quiet = set()
    for part in ir.walk(body):
        match part:
            case Assign(until, Op("+", (_, Var(_, _, "constant") as span))) if not values[span]:
                if until in program.quiet_until.values():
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

    return tuple(ir.rewrite(body, change))


def with_flags_first(body: Block) -> Block:
    """A flag at hand is tested before one in a history, which then is seldom read."""

    def change(item: Any) -> Any:
        if not (isinstance(item, Op) and item.op == "and"):
            return item
        loads = (any(isinstance(x, Load) for x in ir.walk(test)) for test in item.args)
        at = next((i for i, has_load in enumerate(loads) if has_load), len(item.args))
        rest = sorted(item.args[at:], key=lambda test: not isinstance(test, Var))
        return replace(item, args=(*item.args[:at], *rest))

    return tuple(ir.rewrite(body, change))


def with_scalars(body: Block, scalars: Mapping[ir.Array, Var]) -> Block:
    """For arrays of one element."""
    return tuple(ir.rewrite(body, lambda x: scalars.get(x.array, x) if isinstance(x, Load) else x))


def without_idle_limits(body: Block, bounds: Mapping[Variable, Interval]) -> Block:
    """Such as the size of a number that is never negative. Not for floats, which may be NaN."""

    def change(item: Any) -> Any:
        match item:
            case Op("abs", (value,), "int") if bounds_of(value, bounds)[0] >= 0:
                return value
            case Op("root", (Op("max", (Const(0), value) | (value, Const(0))),)):
                return replace(item, args=(value,))  # it gives 0 for a negative number
        return item

    return tuple(ir.rewrite(body, change))


def without_decided_tests(block: Block, decided: Mapping[Expr, bool]) -> Block:
    """Such as whether an index is negative, and must count from the end."""

    def change(item: Any) -> Any:
        match item:
            case Op("select", (Const(holds), if_true, if_false)):
                return if_true if holds else if_false
            case Op("and" | "or" | "not" | "+" | "-" | "*" as name, args) if item.type != "float":
                return ir.op(name, *args)
            case Op("cast", (value,)):
                return ir.cast(value, item.type)
        return item

    def decide(item: Any) -> Any:
        """From the outside in, since `decided` knows each test as it was written."""
        if isinstance(item, Op) and item.type == "bool" and item in decided:
            return ir.const(decided[item])
        if isinstance(item, tuple):
            return tuple(map(decide, item))
        if isinstance(item, Op | Load | Stmt) and not isinstance(item, ir.Note):
            return change(replace(item, **{k: decide(v) for k, v in vars(item).items()}))
        return item

    def flat(block: Block) -> Block:
        kept: list[Stmt] = []
        for item in (with_blocks(item, flat) for item in block):
            if isinstance(item, If) and isinstance(item.test, Const):
                kept += item.body if item.test.value else item.orelse
            else:
                kept.append(item)
        return tuple(kept)

    return flat(decide(block))
