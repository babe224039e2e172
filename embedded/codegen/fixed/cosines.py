"""A level on an angle, which the compiler has moved onto the cosine, in integer arithmetic."""

from functools import reduce
from typing import Any

from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Const, Expr, Op, op

MAX_PLAIN_COSINE = 0.9  # within 26 degrees of parallel, a cosine tells an angle too coarsely
Vector = tuple[Expr, ...]


def expand_cosines(code: Code) -> Code:
    """Compare a dot product with the level times the lengths, which saves a division."""
    return code.rewritten(_compared).rewritten(_as_quotient)


def _dot(a: Vector, b: Vector) -> Expr:
    pairs = ((x, y) for x, y in zip(a, b, strict=True) if y != ir.const(0.0))
    terms = [x if y == ir.const(1.0) else op("*", x, y) for x, y in pairs] or [ir.const(0.0)]
    return reduce(lambda total, term: op("+", total, term), terms)


def _lengths(a: Vector, b: Vector) -> Expr:
    return op("*", op("sqrt", _dot(a, a)), op("sqrt", _dot(b, b)))


def _compared(item: Any) -> Any:
    match item:
        case Op("<=" | ">=" as name, (Op("cosine", args), Const(level))) if abs(level) < 1:
            a, b = args[:3], args[3:]
            if abs(level) > MAX_PLAIN_COSINE and not isinstance(b[0], Const):
                return op(name, op("acos", level), Op("angle", args, "float"))
            # A vector of no length has the cosine 0, so a tie must go the way that 0 goes.
            or_equal = (name[0] == "<") == (level > 0)
            return op(name[0] + "=" * or_equal, _dot(a, b), op("*", _lengths(a, b), level))
    return item


def _as_quotient(item: Any) -> Any:
    if not (isinstance(item, Op) and item.op == "cosine"):
        return item
    a, b = item.args[:3], item.args[3:]
    return op("/", _dot(a, b), op("+", _lengths(a, b), 1e-15))
