"""Passes that remove the variables which inlining left behind, so that the C reads naturally."""

from dataclasses import replace
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.passes.dead_code import is_zero
from fallgraph.embedded.codegen.passes.flow import Code, Flow
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Array,
    Assign,
    Block,
    Expr,
    Load,
    Op,
    Stmt,
    Var,
    substitute,
    with_blocks,
)


def propagate_copies(code: Code) -> Code:
    """Replace each local that only repeats another variable by that variable."""
    while True:
        flow, copies = Flow(code.body), {}
        for at, site in enumerate(flow.sites):
            match site.statement:
                case Assign(Var(_, _, "local") as copy, Var() as source) if copy != source:
                    in_loop = any(flow.sites[i].in_loop for i in flow.writes[source])
                    steady = all(flow.is_steady(source, at, i) for i in flow.reads[copy])
                    if steady and not in_loop and flow.feeds_every_read(copy, at):
                        copies[copy] = source
        # A copy of a copy waits for the next round, which knows the first source.
        direct = {copy: source for copy, source in copies.items() if source not in copies}
        if not direct:
            return code
        code = code.substituted(direct)  # each assignment becomes `source = source`: dead code


def merge_assignments(code: Code) -> Code:
    """Turn `a = b; a = a / c` into `a = b / c`, and `a = 0; a += b` into `a = b`. The second can
    change the sign of a zero, so users' nodes keep it."""
    users_nodes = code.program.users_nodes

    def merged(block: Block, owner: str) -> Block:
        kept: list[Stmt] = []
        for item in block:
            owner = item.owner if isinstance(item, ir.Note) else owner
            match kept[-1:], item:
                case [Assign(Var(_, "float" | "int", "local") as total, first)], Assign(
                    target, value
                ) if target == total:
                    if isinstance(first, Var) or _is_read_once(total, first, value):
                        kept[-1] = Assign(total, substitute(value, {total: first}))
                        continue
                    adds = isinstance(value, Op) and value.op == "+" and value.args[0] == total
                    if adds and is_zero(first) and owner not in users_nodes:
                        kept[-1] = Assign(total, substitute(value.args[1], {total: first}))  # type: ignore[union-attr]
                        continue
            kept.append(with_blocks(item, merged, owner))
        return tuple(kept)

    return replace(code, body=merged(code.body, ""))


def _is_read_once(variable: Var, first: Expr, value: Expr) -> bool:
    return isinstance(first, Load) and sum(part == variable for part in ir.walk(value)) == 1


def defer_flag_reads(code: Code) -> Code:
    """Read a flag's history where it is tested, since most tests are never reached."""
    flow, late = Flow(code.body), {}
    for at, site in enumerate(flow.sites):
        match site.statement:
            case Assign(Var(_, "bool", "local") as flag, Load(Array(ring=True)) as load):
                if flow.feeds_every_read(flag, at) and all(
                    flow.is_steady(load, at, i) and not flow.sites[i].in_loop
                    for i in flow.reads[flag]
                ):
                    late[flag] = load
    return code.substituted(late)  # each assignment becomes `load = load`, which is dead code


def demote_state_to_locals(code: Code) -> Code:
    """Make state local if no later tick reads it, as with most outputs of gated nodes."""
    flow, local = Flow(code.body), {}
    for at, site in enumerate(flow.sites):
        match site.statement:
            case Assign(Var(_, _, "state") as variable) if variable not in code.observed:
                if flow.feeds_every_read(variable, at):
                    local[variable] = replace(variable, storage="local")
    return code.substituted(local)


def scalarise_arrays(code: Code) -> Code:
    """Replace each array of one element by a variable."""
    singles = (x for x in code.values if isinstance(x, Array) and x.size == 1)
    new: dict[Any, Var] = {x: Var(x.name, x.type, x.storage) for x in singles}
    return replace(
        code.rewritten(lambda item: new.get(item.array, item) if isinstance(item, Load) else item),
        values=code.values | {new[x]: np.ravel(code.values[x])[0].item() for x in new},
        owners=code.owners | {new[x]: code.owners[x] for x in new},
        assumed=code.assumed | {new[x]: code.assumed[x] for x in new if x in code.assumed},
        observed=tuple(new.get(x, x) for x in code.observed),
    )
