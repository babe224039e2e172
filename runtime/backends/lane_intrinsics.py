"""Holds values for 64 settings at once, in vector registers. Flags are the bits of one integer.

Whole numbers are 32 bits wide, as in the exported C. An operand that is one plain number stands
for that number in every lane.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 64
_ELEMENT = {"float": ir.DoubleType(), "int": ir.IntType(32)}


class Lanes(types.Type):
    def __init__(self, kind: str) -> None:
        self.kind = kind
        super().__init__(f"lanes({kind})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_ELEMENT[lanes.kind], LANES))


def _spread(builder: Any, value: Any, kind: str) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    if kind == "int":
        value = builder.trunc(value, _ELEMENT[kind])
    vector = ir.Constant(ir.VectorType(_ELEMENT[kind], LANES), ir.Undefined)
    vector = builder.insert_element(vector, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(vector, vector, zeros)


def _compare(builder: Any, kind: str, comparison: str, a: Any, b: Any) -> Any:
    if kind == "int":
        return builder.icmp_signed(comparison, a, b)
    return (builder.fcmp_unordered if comparison == "!=" else builder.fcmp_ordered)(
        comparison, a, b
    )


def _unpack(builder: Any, bits: Any, kind: str) -> Any:
    """Return a flag for each lane. Without AVX-512, LLVM makes slow code of a plain cast."""
    width = 32 if kind == "int" else 64
    word = ir.IntType(width)
    words = builder.bitcast(bits, ir.VectorType(word, LANES // width))
    places = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [i // width for i in range(LANES)])
    own = ir.Constant(ir.VectorType(word, LANES), [1 << i % width for i in range(LANES)])
    spread = builder.shuffle_vector(words, words, places)
    return builder.icmp_unsigned("==", builder.and_(spread, own), own)


def _pointer(builder: Any, address: Any, kind: str) -> Any:
    return builder.inttoptr(address, ir.VectorType(_ELEMENT[kind], LANES).as_pointer())


def _generate(builder: Any, name: str, kind: str, args: list[Any]) -> Any:
    if name == "load":
        return builder.load(_pointer(builder, args[0], kind), align=8)
    if name == "store":
        builder.store(_spread(builder, args[1], kind), _pointer(builder, args[0], kind), align=8)
        return args[0]
    if name == "select":
        sides = [_spread(builder, side, kind) for side in args[1:]]
        return builder.select(_unpack(builder, args[0], kind), *sides)
    a, *others = [_spread(builder, arg, kind) for arg in args]
    if name == "spread":
        return a
    if name == "to_float":
        return builder.sitofp(a, ir.VectorType(_ELEMENT["float"], LANES))
    if name in ("sqrt", "fabs"):
        shape = ir.FunctionType(a.type, [a.type])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, [a])
    b = others[0]
    if name in ("min", "max"):
        return builder.select(_compare(builder, kind, "<" if name == "min" else ">", b, a), b, a)
    if name in ("+", "-", "*", "/"):
        word = {"+": "add", "-": "sub", "*": "mul", "/": "div"}[name]
        return getattr(builder, f"f{word}" if kind == "float" else word)(a, b)
    return builder.bitcast(_compare(builder, kind, name, a, b), ir.IntType(LANES))


@intrinsic(prefer_literal=True)
def lanes(typing_context: Any, name: Any, kind: Any, a: Any, b: Any = None, c: Any = None) -> Any:
    """Apply the operation `name` to operands of `kind`. Both are literal strings."""
    if not (isinstance(name, types.StringLiteral) and isinstance(kind, types.StringLiteral)):
        return None
    word, element = name.literal_value, kind.literal_value
    gives_int64 = word in ("store", "<", "<=", ">", ">=", "==", "!=")
    result = types.int64 if gives_int64 else Lanes("float" if word == "to_float" else element)
    operands = [types.unliteral(operand) for operand in (a, b, c)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = [arg for arg, t in zip(args[2:], operands, strict=True) if t != types.none]
        return _generate(builder, word, element, given)

    return result(name, kind, *operands), generate
