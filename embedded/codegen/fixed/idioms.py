"""Finds sums over a span and angles in a node's arithmetic, for functions that integers do better.

Floats add up differences to keep their digits, and take an angle from a cosine. Integer sums are
exact, and an angle is finer from the cross product, whatever the vectors' lengths.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

from fallgraph.embedded.codegen.passes.flow import (
    SPANS,
    Block,
    is_packed,
    swapped,
    variables_in,
    with_blocks,
)
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Assign, Const, Expr, For, If, Load, Op, Var, op

_SPAN_OF = {name: span for span, name in SPANS.items()}
MIN_SPAN, MAX_EXPANDED_SIZE = 3, 400
MAX_PLAIN_COSINE = 0.9  # within 26 degrees of parallel, a cosine tells an angle too coarsely
TINY = 1e-15  # less than this is only added to keep a divisor over zero
Terms = dict[Expr, float]
Vector = tuple[Expr, ...]


def with_idioms(body: Block) -> Block:
    """What the idioms replace stays behind as dead code."""
    return _expanding(ir.rewrite(body, _without_span_loop), {})


def _terms(item: Expr, weight: float = 1) -> Terms:
    """A sum's terms, each with its factor. A constant counts as a multiple of 1."""
    parts: list[tuple[Expr, float]] = []
    match item:
        case Const(value):
            return {ir.const(1): value * weight}
        case Op("+" | "-" as sign, (a, b)):
            parts = [(a, weight), (b, weight if sign == "+" else -weight)]
        case Op("neg", (a,)):
            parts = [(a, -weight)]
        case Op("*", (a, Const(factor))) | Op("*", (Const(factor), a)):
            parts = [(a, weight * factor)]
        case _:
            return {item: weight}
    total: Terms = defaultdict(int)
    for part in parts:
        for term, factor in _terms(*part).items():
            total[term] += factor
    return {term: x for term, x in total.items() if abs(x) > 1e-12 * abs(weight)}


def position_of(item: Expr) -> tuple[Array, Var, int] | None:
    """The ring, the clock and the offset of a sample."""
    match item:
        case Load(Array(ring=True) as ring, Op("&", (index, Const()))) if not is_packed(ring):
            terms = _terms(index)
            offset = int(terms.pop(ir.const(1), 0))
            match [*terms.items()]:
                case [(Var() as clock, 1)]:
                    return ring, clock, offset
    return None


def _span(name: str, ring: Array, clock: Var, first: int, count: int) -> Expr:
    oldest = Load(ring, op("&", op("+", clock, first), ring.size - 1))
    return Op(_SPAN_OF[name], (oldest, ir.const(count)), ir.widest([ring.type, "int"]))


def _walked(item: Expr, loop: For, name: str, count: int) -> Expr | None:
    """The whole span, if each pass of the loop reads the next sample."""
    sample = item.args[0] if isinstance(item, Op) and item.op == "cast" else item
    one, two = (position_of(swapped(sample, {loop.var: op("+", loop.start, k)})) for k in (0, 1))
    if not (one and two and one[2] + 1 == two[2]):
        return None
    return ir.cast(_span(name, *one, count), item.type)


def _without_span_loop(loop: Any) -> Any:
    match loop:
        case For(i, Const(start), Const(stop), 1, (Assign(Var() as total, value),)) if start < stop:
            count = stop - start
        case _:
            return loop
    if isinstance(value, Op) and value.op in ("min", "max") and value.args[0] == total:
        span = _walked(value.args[1], loop, value.op, count)
        return Assign(total, op(value.op, total, span)) if span else loop
    terms, result = _terms(value), ir.cast(total, total.type)
    if terms.pop(total, 0) != 1 or total in variables_in(list(terms)):
        return loop
    for term, weight in terms.items():
        whole = _walked(term, loop, "+", count) if i in variables_in(term) else op("*", term, count)
        if not whole:
            return loop
        result = op("+", result, op("*", whole, weight))
    return Assign(total, result)


def _expanding(block: Block, known: dict[Var, Expr]) -> Block:
    """`known` has the expression behind each of the present node's locals."""
    result = []
    for item in block:
        changed, full = set(ir.written(item)), None
        if isinstance(item, ir.Note):
            known = {v: x for v, x in known.items() if isinstance(x, Op) and _cosine(x)}
        elif isinstance(item, Assign):
            full = swapped(item.value, known)
            if better := _better(full):
                item, full = Assign(item.target, better), better
        else:
            item = with_blocks(item, _expanding, known if isinstance(item, If) else {})
        known = {v: x for v, x in known.items() if changed.isdisjoint([v, *variables_in(x)])}
        match item:
            case Assign(Var(_, "float", "local") as local) if local not in variables_in(full):
                if full and sum(1 for _ in ir.walk(full)) <= MAX_EXPANDED_SIZE:
                    known[local] = full
        result.append(item)
    return tuple(result)


def _better(full: Expr) -> Expr | None:
    """Of an expression with its locals written out."""
    if full.type == "float" and (joined := _joined_sum(full) or _joined_extreme(full)):
        return joined
    changed = ir.rewrite(full, _direction)
    return changed if changed != full else None


def _runs(name: str, samples: list[Expr]) -> list[Expr]:
    """Neighbours in a ring become one span."""
    offsets: dict[tuple[Array, Var], list[int]] = defaultdict(list)
    rest = []
    for item in samples:
        is_span = isinstance(item, Op) and item.op == _SPAN_OF[name]
        oldest, count = item.args if isinstance(item, Op) and is_span else (item, ir.const(1))
        if (place := position_of(oldest)) and isinstance(count, Const):
            offsets[place[:2]] += range(place[2], place[2] + count.value)
        else:
            rest.append(item)
    for (ring, clock), own in offsets.items():
        own = sorted(own if name == "+" else set(own))
        if len(own) >= MIN_SPAN and own == list(range(own[0], own[-1] + 1)):
            rest.append(_span(name, ring, clock, own[0], len(own)))
        else:
            rest += [Load(ring, op("&", op("+", clock, k), ring.size - 1)) for k in own]
    return rest


def _joined_sum(full: Expr) -> Expr | None:
    """A sum of samples that all have one weight."""
    terms = _terms(full)
    weights = list(terms.values())
    is_plain = all(isinstance(x, Var | Load) or _is_span(x) for x in terms)
    if len(terms) < 2 or not is_plain or all(isinstance(x, Var) for x in terms):
        return None
    if max(weights) - min(weights) > 1e-9 * abs(weights[0]):
        return None
    total = reduce(lambda a, b: op("+", a, b), _runs("+", list(terms)))
    return op("*", total, float(min(weights)))


def _is_span(item: Expr) -> bool:
    return isinstance(item, Op) and item.op in SPANS


def _operands(item: Expr, name: str) -> Iterator[Expr]:
    if isinstance(item, Op) and item.op == name:
        for arg in item.args:
            yield from _operands(arg, name)
    else:
        yield item


def _joined_extreme(full: Expr) -> Expr | None:
    if not (isinstance(full, Op) and full.op in ("min", "max")):
        return None
    samples = list(_operands(full, full.op))
    if not all(isinstance(x, Var | Load) or _is_span(x) for x in samples):
        return None
    joined = _runs(full.op, samples)
    return reduce(lambda a, b: op(full.op, a, b), joined) if len(joined) < len(samples) else None


def _addends(item: Expr) -> list[Expr]:
    return [x for x in _operands(item, "+") if not (isinstance(x, Const) and 0 <= x.value < TINY)]


def _dot(item: Expr) -> tuple[Vector, Vector] | None:
    pairs = [x.args if isinstance(x, Op) and x.op == "*" else () for x in _addends(item)]
    if len(pairs) != 3 or not all(pairs):
        return None
    return tuple(pair[0] for pair in pairs), tuple(pair[1] for pair in pairs)


def _cosine(item: Expr) -> tuple[Vector, Vector] | None:
    """The two vectors, if it is the cosine of their angle. One may be an axis."""
    match item:
        case Op("/", (top, Op("sqrt", (squares,)))):
            own = _dot(squares)
            if own and own[0] == own[1] and top in own[0]:
                return own[0], tuple(ir.const(float(k == own[0].index(top))) for k in range(3))
            match _dot(top), _addends(squares):
                case (a, b), [Op("*", (one, other))] if (_dot(one), _dot(other)) == (
                    (a, a),
                    (b, b),
                ):
                    return a, b
    return None


def _length(vector: Vector) -> Expr:
    return op("sqrt", reduce(lambda a, b: op("+", a, b), (op("*", x, x) for x in vector)))


def _direction(item: Any) -> Any:
    match item:
        case Op("acos", (Op("max", (Const(-1.0), Op("min", (Const(1.0), cosine)))),)):
            if vectors := _cosine(cosine):
                return Op("angle", (*vectors[0], *vectors[1]), "float")
        case Op("<" | "<=" | ">" | ">=" as name, (Op("/", (top, length)) as cosine, Const(level))):
            if (vectors := _cosine(cosine)) and abs(level) < 1:
                if not isinstance(vectors[1][0], Const):
                    if abs(level) > MAX_PLAIN_COSINE:
                        angle = Op("angle", (*vectors[0], *vectors[1]), "float")
                        return op(name, op("acos", level), angle)
                    length = op("*", *map(_length, vectors))
                # A vector of no length has the cosine 0, so a tie must go the way that 0 goes.
                or_equal = (name[0] == "<") == (level > 0)
                return replace(
                    item, op=name[0] + "=" * or_equal, args=(top, op("*", length, level))
                )
    return item
