"""Cheaper ways to keep a signal's history, and to count the flags in it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fallgraph.embedded.codegen.passes.flow import (
    SPANS,
    WORD_BITS,
    Block,
    Code,
    Flow,
    Variable,
    own_reads,
    variables_in,
    with_blocks,
)
from fallgraph.embedded.codegen.passes.intervals import bounds_of
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Array,
    Assign,
    Const,
    Expr,
    For,
    If,
    Load,
    Op,
    Stmt,
    Var,
    op,
)

MAX_SHIFTED = 4  # samples


def _replaced(block: Block, new: Mapping[Stmt, Block]) -> Block:
    parts = (
        (with_blocks(x, _replaced, new),) if isinstance(x, If | ir.While) else new.get(x, (x,))
        for x in block
    )
    return tuple(item for part in parts for item in part)


def _age(item: Load, clock: Var) -> int | None:
    match item.index:
        case Op("&", (position, _)) if position == clock:
            return 0
        case Op("&", (Op("+" | "-" as sign, (position, Const(offset))), _)) if position == clock:
            return offset if sign == "-" else -offset  # type: ignore[no-any-return]
    return None


class _Register(NamedTuple):
    """What stands in for a ring."""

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
    """Bit k is the flag of k samples ago."""
    count = max(own.stop for own in ages.values())
    is_counted = all(isinstance(read, Load) or read.op == "span_sum" for read in ages)  # type: ignore[union-attr]
    if ring.type != "bool" or not 1 < count < WORD_BITS or not is_counted:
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
    """Each read of the ring, and how old its samples are. None are listed if that varies."""
    for part in ir.walk(item):
        is_span = isinstance(part, Op) and part.op in SPANS
        oldest, count = part.args if is_span else (part, ir.const(1))
        if isinstance(oldest, Load) and oldest.array == ring:
            age = _age(oldest, clock)
            yield part, range(0) if age is None else range(age - count.value + 1, age + 1)


def with_shift_registers(code: Code, clocks: Mapping[Array, Var]) -> Code:
    """Moving a few samples or a word of flags along costs less than finding places in a ring."""
    flow, values, owners = Flow(code.body), dict(code.values), dict(code.owners)
    new: dict[Stmt, Block] = {}
    reads: dict[Expr, Expr] = {}
    for ring, clock in clocks.items():
        if not flow.writes[ring] or min(flow.reads[ring], default=0) <= flow.writes[ring][-1]:
            continue
        read = [own_reads(flow.places[at].statement) for at in flow.reads[ring]]
        ages, first = dict(_ages(read, ring, clock)), np.ravel(code.values[ring])[0].item()
        if not all(own and own.start >= 0 and own.stop <= ring.size for own in ages.values()):
            continue
        if not (register := _in_bits(ring, ages, first) or _in_variables(ring, ages, first)):
            continue
        values |= register.values
        owners |= dict.fromkeys(register.values, owners[ring])
        reads |= register.reads
        store = flow.places[flow.writes[ring][-1]].statement
        assert isinstance(store, Assign)
        new[store] = register.store(store.value)
        for at in flow.writes[ring][:-1]:
            loop, fill = (place.statement for place in flow.places[at - 1 : at + 1])
            assert isinstance(loop, For) and isinstance(fill, Assign)
            new[loop] = register.fill(fill.value)

    def swap(kind: type[Expr]) -> Callable[[Any], Any]:
        return lambda item: reads.get(item, item) if isinstance(item, kind) else item

    # Spans first, since each has a read of its oldest sample inside.
    body = ir.rewrite(ir.rewrite(_replaced(code.body, new), swap(Op)), swap(Load))
    return replace(code, body=body, values=values, owners=owners)


def with_shared_ring(body: Block, bits: Mapping[Array, Var], shared: Array, clock: Var) -> Block:
    """Each of up to eight histories of flags becomes one bit of the bytes in `shared`. A sample's
    byte is cleared as its clock ticks, so that a false flag costs no store."""

    def byte(position: Expr) -> Load:
        return Load(shared, op("&", position, shared.size - 1))

    def read(item: Any) -> Any:
        match item:
            case Load(ring, Op("&", (position, _))) if ring in bits:
                return Op("has_bit", (byte(position), bits[ring]), "bool")
        return item

    tick, newest = Assign(clock, op("+", clock, 1)), byte(clock)
    new: dict[Stmt, Block] = {tick: (tick, Assign(newest, ir.const(0)))}
    for item in ir.walk(body):
        match item:
            case Assign(Load(ring), flag) if ring in bits:
                new[item] = (If(flag, (Assign(newest, op("|", newest, bits[ring])),)),)
    assert tick in ir.walk(body)
    return tuple(ir.rewrite(_replaced(body, new), read))


def with_early_counts(body: Block, values: Mapping[Variable, Any]) -> Block:
    """A window counts its flags while it fills. All at once they would make the longest step."""
    result: list[Stmt] = []
    for item in body:
        match item:
            case If(Op(">=", (Var() as clock, Const() as start)), inner, ()):
                steps = {x: _counting(x, clock, start, values) for x in inner}
                if early := tuple(part for step in steps.values() for part in step):
                    result.append(If(op("<", clock, start), early))
                    item = If(item.test, tuple(x for x in inner if not steps[x]))
        result.append(item)
    return tuple(result)


def _counting(item: Stmt, clock: Var, start: Const, values: Mapping[Variable, Any]) -> Block:
    """What each earlier tick must do, if the statement counts the flags before the newest."""
    if not (isinstance(item, If) and item.test == op("==", clock, start) and not item.orelse):
        return ()
    notes = [x for x in item.body if isinstance(x, ir.Note)]
    match [x for x in item.body if x not in notes]:
        case [
            Assign(
                Var(_, _, "local") as total,
                Op("+", (so_far, Op("count_flags", (Load() as first, Const(count))))),
            ),
            Assign(Var(_, "int", "state") as kept, counted),
        ] if total == so_far == counted and not values[kept]:
            assert isinstance(first.index, Op)
            position, mask = first.index.args
            age = -bounds_of(position, {clock: (0, 0)})[0]
            if variables_in(position) == [clock] and count <= age < first.array.size:
                enters = Load(first.array, op("&", op("-", clock, age - count), mask))
                change = op("-", ir.cast(enters, "int"), ir.cast(first, "int"))
                return (*notes[:1], Assign(kept, op("+", kept, change)))
    return ()
