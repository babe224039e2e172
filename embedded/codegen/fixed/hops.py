"""A window that is as long as the hop between its readings needs no ring, only a running result."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from fallgraph.embedded.codegen.passes.flow import Code, Flow, age_of, own_reads
from fallgraph.embedded.codegen.passes.ranges import Ranges
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    WINDOWS,
    Array,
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
    op,
    with_blocks,
)
from fallgraph.runtime.compiler.program import Program


def _hopping_windows(flow: Flow, program: Program) -> dict[Op, tuple[Array, Var, int]]:
    """Return the windows that cover just the ticks since the last sample of a slower rate. Each
    has its ring, the flag of that rate, and its length."""
    hops = {x.fires: program.rate / rate for rate, x in program.dividers.items()}
    clock, found, elsewhere = program.clocks[program.rate], {}, set()
    for site in flow.sites:
        for item in ir.walk(own_reads(site.statement)):
            match item:
                case Op(name, (Load() as oldest, Const(count))) if name in WINDOWS:
                    fires = [x for x in hops if x in site.conditions and hops[x] == count]
                    if fires and age_of(oldest, clock) == count - 1:
                        found[item] = oldest.array, fires[0], count
                    else:
                        elsewhere.add(item)
    return {window: facts for window, facts in found.items() if window not in elsewhere}


def _stored_sample(flow: Flow, ring: Array, clock: Var) -> tuple[Stmt, Var] | None:
    """Return the statement that fills a ring on the first tick, and what each tick stores in it."""
    match [flow.sites[at] for at in flow.writes[ring]]:
        case [fill, store] if [*fill.conditions] == [op("==", clock, 0)] and not store.conditions:
            match store.statement:
                case Assign(_, Var() as sample):
                    is_final = flow.is_steady(sample, flow.writes[ring][0], len(flow.sites))
                    return (fill.statement, sample) if is_final else None
    return None


def accumulate_hopping_windows(code: Code) -> Code:
    """Keep a running sum or extreme of each window that starts where the last one ended. This is
    for integers only, whose sums do not depend on the order."""
    flow, program = Flow(code.body), code.program
    windows = _hopping_windows(flow, program)
    bounds = Ranges(code).bounds if windows else {}
    values, owners, assumed = dict(code.values), dict(code.owners), dict(code.assumed)
    starts: dict[Stmt, Block] = defaultdict(tuple)
    ends: dict[Var, If] = {}
    results: dict[Op, Expr] = {}
    for window, (ring, fires, count) in windows.items():
        if not (stored := _stored_sample(flow, ring, program.clocks[program.rate])):
            continue
        (fill, sample), join = stored, WINDOWS[window.op]
        # It holds the samples before this tick's, which joins them when the window is read.
        running = Var(f"{ring.name}_{window.op.removeprefix('window_')}", "int", "state")
        results[window] = op(join, running, sample)
        (low, high), times = bounds[ring], count - 1 if join == "+" else 1
        values[running], owners[running] = 0, owners[ring]
        assumed[running] = min(low * times, 0), max(high * times, 0)
        starts[fill] += (Assign(running, op("*", sample, times)),)
        end, empty = ends.get(fires, If(fires, ())), {"+": 0, "max": low, "min": high}[join]
        ends[fires] = If(
            fires,
            (*end.body, Assign(running, ir.const(empty))),
            (*end.orelse, Assign(running, results[window])),
        )

    def started(block: Block) -> Block:
        result: list[Stmt] = []
        for item in block:
            more = starts.get(item.body[0], ()) if isinstance(item, For) and item.body else ()
            result += [with_blocks(item, started), *more]
        return tuple(result)

    def change(item: Any) -> Any:
        return results.get(item, item) if isinstance(item, Op) else item

    note = [ir.Note("running windows")] if ends else []
    body = (*ir.rewrite(started(code.body), change), *note, *ends.values())
    return replace(code, body=body, values=values, owners=owners, assumed=assumed)
