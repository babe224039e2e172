"""Gives the block loop stack buffers, packed axes, and runs of flags."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

RUN = 64  # flags that are compared or written at once
_BYTE, _INDEX, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_AXES = ir.VectorType(ir.DoubleType(), 4)  # the fourth lane is ignored
_FLAGS = ir.VectorType(_BYTE, RUN)
_ELEMENTS = {"float": types.float64, "int": types.int64, "bool": types.uint8}


class Axes(types.Type):
    def __init__(self) -> None:
        super().__init__("axes")


@register_model(Axes)
class _AxesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, axes: Axes) -> None:
        super().__init__(manager, axes, _AXES)


def _at(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())


def _spread(builder: Any, value: Any, kind: Any) -> Any:
    vector = builder.insert_element(ir.Constant(kind, ir.Undefined), value, _INDEX(0))
    zeros = ir.Constant(ir.VectorType(_INDEX, kind.count), None)
    return builder.shuffle_vector(vector, vector, zeros)


@intrinsic(prefer_literal=True)
def buffer(typing_context: Any, kind: Any, size: Any) -> Any:
    """Allocate an array on the stack, where LLVM knows that nothing else overlaps it."""
    if not (isinstance(kind, types.StringLiteral) and isinstance(size, types.IntegerLiteral)):
        return None
    element = _ELEMENTS[kind.literal_value]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(context.get_value_type(element), _WORD(size.literal_value))
            memory.align = 64
        return memory

    return types.CPointer(element)(kind, size), generate


@intrinsic
def move(typing_context: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Any:
    """Do `target[to : to + count] = source[start : start + count]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = builder.gep(args[0], [args[1]]), builder.gep(args[2], [args[3]])
        cgutils.raw_memmove(builder, *places, args[4], target.dtype.bitwidth // 8)

    return types.none(target, types.int64, source, types.int64, types.int64), generate


@intrinsic
def prefetch(typing_context: Any, pointer: Any, index: Any) -> Any:
    """Prefetch an entry. It never faults, wherever it points."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _at(builder, args[0], args[1], _BYTE)
        shape = ir.FunctionType(ir.VoidType(), [place.type, *[_INDEX] * 3])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [place, _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.none(pointer, types.int64), generate


@intrinsic
def quotient(typing_context: Any, dividend: Any, divisor: Any) -> Any:
    """Divide as `//` does, for operands that are not negative."""
    signature = types.int64(types.int64, types.int64)
    return signature, lambda context, builder, _, args: builder.udiv(*args)


@intrinsic
def changes(typing_context: Any, flags: Any, index: Any) -> Any:
    """Return a mask whose bit i is set if `flags[index + i + 1]` differs from the flag before."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = [_at(builder, args[0], builder.add(args[1], _WORD(i)), _FLAGS) for i in (0, 1)]
        differs = builder.icmp_unsigned("!=", *(builder.load(p, align=1) for p in places))
        return builder.bitcast(differs, _WORD)

    return types.int64(flags, types.int64), generate


@intrinsic
def trailing_zeros(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def ticks_apart(typing_context: Any, gap: Any, gain: Any) -> Any:
    """Return for how many ticks `gap` surely keeps its sign, if it gains `gain` in each."""

    def ticks(gap: int, gain: int) -> int:
        if gain == 0 or (gap != 0 and (gap > 0) == (gain > 0)):
            return 1 << 62
        return max(abs(gap) - 1, 0) if abs(gain) == 1 else 0

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.compile_internal(builder, ticks, signature, args)

    return types.int64(types.int64, types.int64), generate


@intrinsic
def repeat_flag(typing_context: Any, flags: Any, index: Any, value: Any) -> Any:
    """Write RUN flags, however few are wanted."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        spread = _spread(builder, builder.zext(args[2], _BYTE), _FLAGS)
        builder.store(spread, _at(builder, args[0], args[1], _FLAGS), align=1)

    return types.none(flags, types.int64, types.boolean), generate


@intrinsic
def pack(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _spread(builder, args[0], _AXES)
        for i in (1, 2):
            vector = builder.insert_element(vector, args[i], _INDEX(i))
        return vector

    return Axes()(*[types.float64] * 3), generate


@intrinsic
def row_at(typing_context: Any, rows: Any, index: Any) -> Any:
    """Load three numbers, and a fourth that must exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_at(builder, args[0], args[1], _AXES), align=8)

    return Axes()(rows, types.int64), generate


@intrinsic
def add_squares(typing_context: Any, total: Any, row: Any) -> Any:
    """Add a row's squares to a total. It may fuse them, so the last bit must not matter."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(_AXES, [_AXES] * 3)
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.fmuladd.v4f64")
        return builder.call(function, [args[1], args[1], args[0]])

    return Axes()(total, row), generate


@intrinsic
def lane(typing_context: Any, vector: Any, index: Any) -> Any:
    signature = types.float64(vector, types.int32)
    return signature, lambda context, builder, _, args: builder.extract_element(*args)


@intrinsic(prefer_literal=True)
def packed(typing_context: Any, name: Any, a: Any, b: Any) -> Any:
    """Apply the operation `name`, a literal string, to each axis. `neg` and `abs` ignore `b`."""
    if not isinstance(name, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, a, b = name.literal_value, args[1], args[2]
        if word == "abs":
            shape = ir.FunctionType(_AXES, [_AXES])
            function = cgutils.get_or_insert_function(builder.module, shape, "llvm.fabs.v4f64")
            return builder.call(function, [a])
        if word in ("min", "max"):
            return builder.select(builder.fcmp_ordered("<" if word == "min" else ">", b, a), b, a)
        if word == "neg":
            return builder.fneg(a)
        return getattr(builder, {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}[word])(a, b)

    return Axes()(name, a, b), generate
