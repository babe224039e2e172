"""What the statements of a tick read and write, and under which conditions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Assign, Expr, For, If, Load, Op, Stmt, Var, While

Variable = Var | Array
Block = tuple[Stmt, ...]
WORD_BITS = 32
# Operations on the oldest sample of a span and its length, each with what joins two samples.
SPANS = {"span_sum": "+", "span_max": "max", "span_min": "min"}


@dataclass(frozen=True)
class Code:
    """A tick, with its constants and its state."""

    body: Block
    values: dict[Variable, Any]  # of the state, the first ones
    owners: dict[Variable, str]
    inputs: tuple[Var, ...]  # the samples of all sensors
    free: dict[Variable, tuple[Any, Any]]  # what the caller sets, and between which limits
    assumed: dict[Variable, tuple[Any, Any]]  # counters whose limits no analysis finds


def variables_in(item: Any) -> list[Variable]:
    return list(dict.fromkeys(part for part in ir.walk(item) if isinstance(part, Variable)))


def is_packed(variable: Variable) -> bool:
    """A long history of a flag takes one bit a sample."""
    return (
        isinstance(variable, Array)
        and variable.ring
        and variable.type == "bool"
        and variable.size > WORD_BITS
    )


def blocks_of(statement: Stmt) -> tuple[Block, ...]:
    if isinstance(statement, If):
        return statement.body, statement.orelse
    return (statement.body,) if isinstance(statement, For | While) else ()


def with_blocks(statement: Stmt, change: Callable[..., Block], *more: Any) -> Stmt:
    """The statement, with `change` applied to each block inside it."""
    if isinstance(statement, If):
        return If(statement.test, change(statement.body, *more), change(statement.orelse, *more))
    if isinstance(statement, For | While):
        return replace(statement, body=change(statement.body, *more))
    return statement


def swapped(item: Any, new: Mapping[Var, Expr]) -> Any:
    return ir.rewrite(item, lambda x: new.get(x, x) if isinstance(x, Var) else x)


def own_reads(statement: Stmt) -> Any:
    """What a statement evaluates itself, without the blocks inside it."""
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


def statements_in(block: Iterable[Stmt]) -> Iterator[Stmt]:
    for statement in block:
        yield statement
        for inner in blocks_of(statement):
            yield from statements_in(inner)


def users_of(body: Block) -> dict[Variable, set[str]]:
    """The nodes that read or write each variable."""
    users: dict[Variable, set[str]] = defaultdict(set)
    owner = ""
    for item in ir.walk(body):
        if isinstance(item, ir.Note):
            owner = item.owner
        elif isinstance(item, Variable):
            users[item].add(owner)
    return users


class Place(NamedTuple):
    statement: Stmt
    conditions: dict[Expr, int]  # that held on the way here, and the position of their test
    in_loop: bool


class Flow:
    """A tick's statements in the order of the text. A position is an index into `places`."""

    def __init__(self, body: Block) -> None:
        self.places: list[Place] = []
        self.writes: dict[Variable, list[int]] = defaultdict(list)
        self.reads: dict[Variable, list[int]] = defaultdict(list)
        self._body = body
        self._visit(body, {}, False)

    def _visit(self, block: Block, conditions: dict[Expr, int], in_loop: bool) -> None:
        for item in block:
            at, loops = len(self.places), in_loop or isinstance(item, For | While)
            self.places.append(Place(item, conditions, loops))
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
        """The tick, less some statements that hold no block."""
        at = count()

        def rest(block: Block) -> Block:
            return tuple(with_blocks(item, rest) for item in block if next(at) not in positions)

        return rest(self._body)

    def is_steady(self, item: Expr, after: int, before: int) -> bool:
        return not any(
            after < i < before for variable in variables_in(item) for i in self.writes[variable]
        )

    def feeds_every_read(self, variable: Var, at: int) -> bool:
        """Whether this is its only assignment, and has run on any tick that reads it."""
        place, reads = self.places[at], self.reads[variable]
        if self.writes[variable] != [at] or place.in_loop or not reads or reads[0] <= at:
            return False
        return all(
            test in (held := self.places[i].conditions) and self.is_steady(test, since, held[test])
            for i in reads
            for test, since in place.conditions.items()
        )
