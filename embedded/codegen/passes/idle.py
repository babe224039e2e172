"""Finds the little that a tick does while every sensor sleeps and no slower rate is due."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fallgraph.embedded.codegen.passes.dead_code import live_statements
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Assign,
    Block,
    Expr,
    If,
    Op,
    Stmt,
    Var,
    Variable,
    statements_in,
    variables_in,
)
from fallgraph.runtime.compiler.program import InputPort

MAX_STATEMENTS = 16  # more would cost flash, and save little
FALSE = ir.const(False)


class IdleTick(NamedTuple):
    test: Expr  # of the state before the tick
    body: Block  # all that the tick does if the test holds


class _IdleEvaluator:
    """This class goes through a tick, assuming that each condition which is known beforehand is
    false."""

    def __init__(self) -> None:
        self.false_at_start: list[Expr] = []
        self.false_locals: set[Variable] = set()
        self.written: set[Variable] = set()

    def simplify(self, value: Expr) -> Expr:
        def change(item: Any) -> Any:
            if isinstance(item, Var) and item in self.false_locals:
                return FALSE
            if item in self.false_at_start and self.written.isdisjoint(variables_in(item)):
                return FALSE
            is_logic = isinstance(item, Op) and item.op in ("and", "or", "not")
            return ir.op(item.op, *item.args) if is_logic else item

        return ir.rewrite(value, change)  # type: ignore[no-any-return]

    def assume_false(self, test: Expr) -> bool:
        test = self.simplify(test)
        read = variables_in(test)
        if read and all(item.storage != "local" and item not in self.written for item in read):
            self.false_at_start.append(test)
            return True
        return test == FALSE

    def rest_of(self, item: Stmt) -> Block:
        match item:
            case If(test, _, ()) if self.assume_false(test):
                return ()
            case Assign(Var(_, "bool", "local") as flag, value) if self.assume_false(value):
                self.false_locals.add(flag)
                return (Assign(flag, FALSE),)
            case Assign(target, value):
                item = Assign(target, self.simplify(value))
        self.written.update(ir.written(item))
        self.false_locals -= set(ir.written(item))
        return (item,)


def idle_tick(
    body: Block, input_ports: Sequence[InputPort], samples: Sequence[Var]
) -> IdleTick | None:
    """Return the idle tick, or None if every tick takes a sample or too much is left to do."""
    if any(input_port.taken == ir.const(True) for input_port in input_ports):
        return None
    evaluator = _IdleEvaluator()
    for input_port in input_ports:
        taken = input_port.taken
        for part in taken.args if isinstance(taken, Op) and taken.op == "or" else [taken]:
            evaluator.assume_false(part)
    rest = tuple(part for item in body for part in evaluator.rest_of(item))
    rest = live_statements(rest, [item for item in variables_in(rest) if item.storage == "state"])
    left = [item for item in statements_in(rest) if not isinstance(item, ir.Note)]
    if len(left) > MAX_STATEMENTS or not set(samples).isdisjoint(variables_in(rest)):
        return None
    if any(isinstance(item, ir.Emit | ir.Tally) for item in left):
        return None
    return IdleTick(ir.op("not", ir.op("or", *evaluator.false_at_start)), rest)
