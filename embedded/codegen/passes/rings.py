"""Passes that keep a signal's history in something cheaper than a ring buffer of its own."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fallgraph.embedded.codegen.passes.flow import (
    WORD_BITS,
    Code,
    Flow,
    age_of,
    is_packed,
    own_reads,
)
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    WINDOWS,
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
    op,
    variables_in,
    with_blocks,
)

MAX_SHIFTED = 4  # samples
# Several flags of one rate go faster in one ring of bytes than each in its own ring of bits.
MIN_SHARERS, MAX_SHARERS, MAX_SHARED_BYTES = 3, 8, 256


def _replaced(block: Block, new: Mapping[Stmt, Block]) -> Block:
    parts = (
        (with_blocks(x, _replaced, new),) if isinstance(x, If | ir.While) else new.get(x, (x,))
        for x in block
    )
    return tuple(item for part in parts for item in part)


class _Register(NamedTuple):
    """The variables that replace a ring, and the code that reads, advances and fills them."""

    values: dict[Variable, Any]  # its variables, with their first values
    reads: dict[Expr, Expr]
    store: Callable[[Expr], Block]
    fill: Callable[[Expr], Block]


def _in_variables(ring: Array, ages: Mapping[Expr, range], first: Any) -> _Register | None:
    if ring.size > MAX_SHIFTED or not all(isinstance(read, Load) for read in ages):
        return None
    count = max(own.stop for own in ages.values())
    held = [Var(f"{ring.name}_age{age}", ring.type, "state") for age in range(count)]
    return _Register(
        dict.fromkeys(held, first),
        {read: held[own.start] for read, own in ages.items()},
        lambda value: tuple(map(Assign, held, [value, *held]))[::-1],
        lambda value: tuple(Assign(variable, value) for variable in held[:-1]),
    )


def _in_bits(ring: Array, ages: Mapping[Expr, range], first: Any) -> _Register | None:
    """Keep a flag's history in one word, whose bit k is the flag of k samples ago."""
    count = max(own.stop for own in ages.values())
    if ring.type != "bool" or not 1 < count < WORD_BITS:
        return None
    bits, older = Var(f"{ring.name}_bits", "int", "state"), (1 << count - 1) - 1
    reads: dict[Expr, Expr] = {}
    for read, own in ages.items():
        part = op("&", bits, (1 << own.stop) - (1 << own.start))
        reads[read] = (
            op("!=", part, 0) if isinstance(read, Load) else Op("count_bits", (part,), "int")
        )
    return _Register(
        {bits: older * first},
        reads,
        lambda flag: (Assign(bits, op("+", op("*", op("&", bits, older), 2), flag)),),
        lambda flag: (Assign(bits, op("*", flag, older)),),
    )


def _ages(item: Any, ring: Array, clock: Var) -> Iterator[tuple[Expr, range]]:
    """Yield each read of the ring with the ages of its samples, which are none if they vary."""
    for part in ir.walk(item):
        is_window = isinstance(part, Op) and part.op in WINDOWS
        oldest, count = part.args if is_window else (part, ir.const(1))
        if isinstance(oldest, Load) and oldest.array == ring:
            age = age_of(oldest, clock)
            yield part, range(0) if age is None else range(age - count.value + 1, age + 1)


def use_shift_registers(code: Code) -> Code:
    """Shift a few samples, or a word of flags, along: that costs less than indexing a ring."""
    history = code.program.history.items()
    rates = {
        ring.name: signal.type.rate for signal, own in history for ring in own if ring.size > 1
    }
    arrays = (x for x in variables_in(code.body) if isinstance(x, Array) and x.name in rates)
    clocks = {ring: code.program.clocks[rates[ring.name]] for ring in arrays}
    flow, values, owners = Flow(code.body), dict(code.values), dict(code.owners)
    new: dict[Stmt, Block] = {}
    reads: dict[Expr, Expr] = {}
    for ring, clock in clocks.items():
        if not flow.writes[ring] or min(flow.reads[ring], default=0) <= flow.writes[ring][-1]:
            continue
        read = [own_reads(flow.sites[at].statement) for at in flow.reads[ring]]
        ages, first = dict(_ages(read, ring, clock)), np.ravel(code.values[ring])[0].item()
        if not all(own and own.start >= 0 and own.stop <= ring.size for own in ages.values()):
            continue
        if not (register := _in_bits(ring, ages, first) or _in_variables(ring, ages, first)):
            continue
        values |= register.values
        owners |= dict.fromkeys(register.values, owners[ring])
        reads |= register.reads
        store = flow.sites[flow.writes[ring][-1]].statement
        assert isinstance(store, Assign)
        new[store] = register.store(store.value)
        for at in flow.writes[ring][:-1]:
            loop, fill = (site.statement for site in flow.sites[at - 1 : at + 1])
            assert isinstance(loop, For) and isinstance(fill, Assign)
            new[loop] = register.fill(fill.value)

    def swap(kind: type[Expr]) -> Callable[[Any], Any]:
        return lambda item: reads.get(item, item) if isinstance(item, kind) else item

    # Windows first, since each has a read of its oldest sample inside.
    body = ir.rewrite(ir.rewrite(_replaced(code.body, new), swap(Op)), swap(Load))
    return replace(code, body=body, values=values, owners=owners)


def share_flag_rings(code: Code) -> Code:
    """Keep the long histories of up to eight flags of one rate as the bits of one ring of bytes."""
    body, used, count = code.body, set(variables_in(code.body)), 0
    values, owners, assumed = dict(code.values), dict(code.owners), dict(code.assumed)
    by_rate: dict[Fraction, list[tuple[str, Array]]] = defaultdict(list)
    for signal, (ring, *_) in code.program.history.items():
        if ring in used and is_packed(ring) and ring.size <= MAX_SHARED_BYTES:
            by_rate[signal.type.rate].append((signal.name, ring))
    for rate, found in by_rate.items():
        for start in range(0, len(found) - MIN_SHARERS + 1, MAX_SHARERS):
            sharers, count = found[start : start + MAX_SHARERS], count + 1
            shared = Array(f"flags{count}_past", "int", max(r.size for _, r in sharers), "state")
            values[shared], assumed[shared] = 0, (0, 255)
            owners[shared] = "one bit for each of " + ", ".join(name for name, _ in sharers)
            bits = {r: Var(f"{r.name}_bit", "int", "constant") for _, r in sharers}
            for i, (owner, ring) in enumerate(sharers):
                values[bits[ring]], owners[bits[ring]] = 1 << i, owner
            body = _in_shared_ring(body, bits, shared, code.program.clocks[rate])
    return replace(code, body=body, values=values, owners=owners, assumed=assumed)


def _in_shared_ring(body: Block, bits: Mapping[Array, Var], shared: Array, clock: Var) -> Block:
    """Move some rings into `shared`. A sample's byte is cleared as its clock ticks, so that a
    false flag costs no store."""

    def byte(position: Expr) -> Load:
        return Load(shared, op("&", position, shared.size - 1))

    def read(item: Any) -> Any:
        match item:
            case Load(ring, Op("&", (position, _))) if ring in bits:
                return Op("has_bit", (byte(position), bits[ring]), "bool")
            case Op("window_count", (Op("has_bit", (oldest, bit)), count)):
                return Op("window_count", (oldest, count, bit), "int")
        return item

    tick, newest = Assign(clock, op("+", clock, 1)), byte(clock)
    new: dict[Stmt, Block] = {tick: (tick, Assign(newest, ir.const(0)))}
    for item in ir.walk(body):
        match item:
            case Assign(Load(ring), flag) if ring in bits:
                new[item] = (If(flag, (Assign(newest, op("|", newest, bits[ring])),)),)
    assert tick in ir.walk(body)
    return tuple(ir.rewrite(_replaced(body, new), read))
