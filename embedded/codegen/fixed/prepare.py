"""Brings a tick of floats into the form in which each variable can have one format."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import count
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.fixed.cosines import expand_cosines
from fallgraph.embedded.codegen.passes.dead_code import remove_dead_code
from fallgraph.embedded.codegen.passes.flow import Code, own_reads
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Array,
    Assign,
    Block,
    Const,
    Expr,
    If,
    Load,
    Op,
    Stmt,
    Var,
    blocks_of,
    op,
    statements_in,
    substitute,
    variables_in,
)

MAX_MULTIPLIED_OUT = 8


def prepared(code: Code) -> Code:
    """Return the tick with its constants written out, in the few functions that integers have,
    and with one variable for each value."""
    code = _with_elements_apart(code)
    constants = (x for x in code.values if isinstance(x, Var) and x.storage == "constant")
    numbers = {x: Const(float(code.values[x]), "float") for x in constants if x.type == "float"}
    code = expand_cosines(code.substituted(numbers)).rewritten(_in_basic_functions)
    return remove_dead_code(replace(code, body=_Webs(code.body).renamed(code.body)))


def _with_elements_apart(code: Code) -> Code:
    """Split each array of floats that only literals index, such as a filter's state, into
    variables."""
    loads = [item for item in ir.walk(code.body) if isinstance(item, Load)]
    indexed = {load.array for load in loads if not isinstance(load.index, Const)}
    values, owners = dict(code.values), dict(code.owners)

    def change(item: Any) -> Any:
        match item:
            case Load(Array(name, "float", _, storage) as array, Const(at)) if storage != "local":
                value = float(np.resize(code.values[array], array.size)[at])
                if storage == "constant":
                    return Const(value, "float")
                if array not in indexed:
                    item = Var(f"{name}_at{at}", "float", storage)
                    values[item], owners[item] = value, owners[array]
        return item

    return replace(code, body=ir.rewrite(code.body, change), values=values, owners=owners)


def _power(x: Expr, y: Expr) -> Expr:
    if isinstance(y, Const) and abs(y.value) <= MAX_MULTIPLIED_OUT and 2 * y.value % 1 == 0:
        whole, half = divmod(round(2 * abs(y.value)), 2)
        factors = [*[x] * whole, *[op("sqrt", x)] * half] or [ir.const(1.0)]
        product = reduce(lambda a, b: op("*", a, b), factors)
        return product if y.value >= 0 else op("/", 1.0, product)
    size = op("exp", op("*", op("*", y, math.log(2)), op("log2", op("abs", x))))
    odd = op("!=", op("floor", op("*", y, 0.5)), op("*", y, 0.5))
    signed = ir.select(op("and", op("<", x, 0.0), odd), op("neg", size), size)
    return ir.select(op("==", x, 0.0), ir.cast(op("==", y, 0.0), "float"), signed)


def _tanh(x: Expr) -> Expr:
    small = op("exp", op("*", op("abs", x), -2.0))
    return _copysign(op("-", op("/", 2.0, op("+", small, 1.0)), 1.0), x)


def _copysign(x: Expr, y: Expr) -> Expr:
    return ir.select(op("<", y, 0.0), op("neg", op("abs", x)), op("abs", x))


def _cos(x: Expr) -> Expr:
    return op("sin", op("+", x, math.pi / 2))


def _rint(x: Expr) -> Expr:
    """Round to the nearest whole number, and a half to the even side."""
    up = op("floor", op("+", x, 0.5))
    even = op("*", op("floor", op("*", up, 0.5)), 2.0)
    return ir.select(op("==", up, op("+", x, 0.5)), even, up)


_IDENTITIES: dict[str, Callable[..., Expr]] = {
    "log": lambda x: op("*", op("log2", x), math.log(2)),
    "log10": lambda x: op("*", op("log2", x), math.log10(2)),
    "cos": _cos,
    "tan": lambda x: op("/", op("sin", x), _cos(x)),
    "tanh": _tanh,
    "asin": lambda x: op("-", math.pi / 2, op("acos", x)),
    "atan": lambda x: op("atan2", x, 1.0),
    "hypot": lambda x, y: op("sqrt", op("+", op("*", x, x), op("*", y, y))),
    "pow": _power,
    "copysign": _copysign,
    "ceil": lambda x: op("neg", op("floor", op("neg", x))),
    "rint": _rint,
}


def _in_basic_functions(item: Any) -> Any:
    if isinstance(item, Op) and item.op in _IDENTITIES:
        return _IDENTITIES[item.op](*item.args)
    return item


class _Webs:
    """This class splits a local that a step uses for one thing after another into its def-use webs.
    Assignments stay one variable only if some read can see either. The last keeps the name, since
    that is the node's output."""

    def __init__(self, body: Block) -> None:
        self._leader: dict[tuple[Var, int], tuple[Var, int]] = {}
        self._seen: dict[int, dict[Var, int]] = defaultdict(dict)  # an assignment for each read
        self._visit(body, 0, {}, False)

    def _find(self, variable: Var, at: int) -> tuple[Var, int]:
        key = variable, at
        while key in self._leader:
            key = self._leader[key]
        return key

    def _visit(self, block: Block, at: int, last: dict[Var, set[int]], jumps: bool) -> int:
        """Join the webs in a block. `last` has the assignments that can be the latest, and position
        -1 is the tick's start."""
        for item in block:
            here, at = at, at + 1
            self._read(item, here, last)
            if isinstance(item, Assign) and isinstance(item.target, Var):
                last[item.target] = {here, *(last.get(item.target, [-1]) if jumps else ())}
            elif isinstance(item, If):
                other = dict(last)
                at = self._visit(item.orelse, self._visit(item.body, at, last, jumps), other, jumps)
                self._merge(last, other)
            elif isinstance(item, ir.For | ir.While):
                leaves = any(isinstance(part, ir.Jump) for part in statements_in(item.body))
                for _ in range(2):
                    after = dict(last)
                    at = self._visit(item.body, here + 1, after, jumps or leaves)
                    self._merge(last, after)
                    self._read(item, here, last)
        return at

    @staticmethod
    def _merge(last: dict[Var, set[int]], other: dict[Var, set[int]]) -> None:
        for variable in last.keys() | other.keys():
            if last.get(variable) is not other.get(variable):
                last[variable] = last.get(variable, {-1}) | other.get(variable, {-1})

    def _read(self, item: Stmt, at: int, last: dict[Var, set[int]]) -> None:
        for variable in filter(_is_local_float, variables_in(own_reads(item))):
            assert isinstance(variable, Var)
            webs = {self._find(variable, i) for i in last.get(variable, [-1])}
            leader = max(webs, key=lambda web: web[1])
            self._leader.update((web, leader) for web in webs - {leader})
            self._seen[at][variable] = leader[1]

    def renamed(self, body: Block) -> Block:
        final: dict[Var, int] = {}
        for at, item in enumerate(statements_in(body)):
            if isinstance(item, Assign) and isinstance(item.target, Var):
                final[item.target] = at
        names: dict[Var, dict[int, Var]] = defaultdict(dict)
        positions = count()

        def name(variable: Var, at: int) -> Var:
            web, own = self._find(variable, at)[1], names[variable]
            if web == final.get(variable, -1):
                return variable
            return own.setdefault(web, Var(f"{variable.name}_part{len(own) + 1}", "float"))

        def rename(item: Stmt) -> Stmt:
            at = next(positions)
            new = {variable: name(variable, i) for variable, i in self._seen[at].items()}
            inner = [tuple(map(rename, block)) for block in blocks_of(item)]
            if isinstance(item, If):
                return If(substitute(item.test, new), *inner)
            if isinstance(item, ir.For | ir.While):
                return replace(substitute(replace(item, body=()), new), body=inner[0])  # type: ignore[no-any-return]
            if isinstance(item, Assign) and _is_local_float(item.target):
                return Assign(name(item.target, at), substitute(item.value, new))  # type: ignore[arg-type]
            return substitute(item, new)  # type: ignore[no-any-return]

        return tuple(map(rename, body))


def _is_local_float(item: Any) -> bool:
    return isinstance(item, Var) and (item.type, item.storage) == ("float", "local")
