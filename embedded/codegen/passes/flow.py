"""A tick as the passes see it: what its statements read and write, and under which conditions."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Array,
    Assign,
    Block,
    Expr,
    For,
    If,
    Load,
    Op,
    Stmt,
    Var,
    Variable,
    While,
    variables_in,
    with_blocks,
)
from fallgraph.runtime.compiler.program import Program

WORD_BITS = 32


@dataclass(frozen=True)
class Code:
    """A tick with its constants and its state. Each pass takes one and returns another."""

    program: Program  # from which it was made
    body: Block
    values: dict[Variable, Any]  # of each constant, and the first value of each piece of state
    owners: dict[Variable, str]
    inputs: tuple[Var, ...]  # the samples of all sensors
    free: dict[Variable, tuple[Any, Any]]  # what the caller sets, and between which limits
    observed: tuple[Variable, ...]  # what the caller reads, and so is never dead code
    assumed: dict[Variable, tuple[Any, Any]]  # counters whose limits no analysis finds

    def rewritten(self, change: Callable[[Any], Any]) -> "Code":
        """Return the code with `change` applied to every statement and expression."""
        return replace(self, body=ir.rewrite(self.body, change))

    def substituted(self, new: dict[Var, Any]) -> "Code":
        """Return the code with expressions in place of some variables."""
        return replace(self, body=ir.substitute(self.body, new))


def is_packed(variable: Variable) -> bool:
    """Return whether it is a long history of a flag, which takes one bit a sample."""
    is_flags = isinstance(variable, Array) and variable.ring and variable.type == "bool"
    return is_flags and variable.size > WORD_BITS  # type: ignore[union-attr]


def age_of(sample: Load, clock: Var) -> int | None:
    """Return how many samples old a read of a ring buffer is, or None if that varies."""
    match sample.index:
        case Op("&", (position, _)) if position == clock:
            return 0
        case Op("&", (Op("+" | "-" as sign, (position, ir.Const(offset))), _)) if position == clock:
            return int(offset if sign == "-" else -offset)
    return None


def own_reads(statement: Stmt) -> Any:
    """Return what a statement evaluates itself, without the blocks inside it."""
    match statement:
        case Assign():
            target = statement.target
            return statement.value, target.index if isinstance(target, Load) else ()
        case If() | While():
            return statement.test
        case For():
            return statement.start, statement.stop
        case ir.Fill():
            return statement.values
    return statement


def users_of(body: Block) -> dict[Variable, set[str]]:
    """Return the nodes that read or write each variable."""
    users: dict[Variable, set[str]] = defaultdict(set)
    owner = ""
    for item in ir.walk(body):
        if isinstance(item, ir.Note):
            owner = item.owner
        elif isinstance(item, Variable):
            users[item].add(owner)
    return users


class Site(NamedTuple):
    """A statement, and how control reaches it."""

    statement: Stmt
    conditions: dict[Expr, int]  # that held on the way here, and the position of their test
    in_loop: bool


class Flow:
    """A tick's statements in the order of the text. A position is an index into `sites`."""

    def __init__(self, body: Block) -> None:
        self.sites: list[Site] = []
        self.writes: dict[Variable, list[int]] = defaultdict(list)
        self.reads: dict[Variable, list[int]] = defaultdict(list)
        self._body = body
        self._visit(body, {}, False)

    def _visit(self, block: Block, conditions: dict[Expr, int], in_loop: bool) -> None:
        for item in block:
            at, loops = len(self.sites), in_loop or isinstance(item, For | While)
            self.sites.append(Site(item, conditions, loops))
            if isinstance(item, Assign | ir.Fill | For):
                self.writes[next(ir.written(item))].append(at)
            for variable in variables_in(own_reads(item)):
                self.reads[variable].append(at)
            if isinstance(item, If):
                test = item.test
                tests = test.args if isinstance(test, Op) and test.op == "and" else (test,)
                self._visit(item.body, conditions | dict.fromkeys(tests, at), loops)
                self._visit(item.orelse, conditions | {ir.op("not", test): at}, loops)
            elif isinstance(item, For | While):
                self._visit(item.body, conditions, loops)

    def without(self, positions: set[int]) -> Block:
        """Return the tick without some statements, which must hold no block."""
        at = count()

        def rest(block: Block) -> Block:
            return tuple(with_blocks(item, rest) for item in block if next(at) not in positions)

        return rest(self._body)

    def is_steady(self, item: Expr, after: int, before: int) -> bool:
        """Return whether nothing that an expression reads is written between two positions."""
        return not any(after < i < before for x in variables_in(item) for i in self.writes[x])

    def feeds_every_read(self, variable: Var, at: int) -> bool:
        """Return whether this is its only assignment, and has run on any tick that reads it."""
        site, reads = self.sites[at], self.reads[variable]
        if self.writes[variable] != [at] or site.in_loop or not reads or reads[0] <= at:
            return False
        return all(
            test in (held := self.sites[i].conditions) and self.is_steady(test, since, held[test])
            for i in reads
            for test, since in site.conditions.items()
        )
