"""Computes the resampler's sums, four rows at a time in vector registers.

The order of the additions is fixed here, so the bits are the same on any processor.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ROWS = 4
_DOUBLE, _INDEX, _WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


@intrinsic
def weighted_axes(typing_context: Any, rows: Any, weights: Any, groups: Any, origin: Any) -> Any:
    """Sum weight * (row - origin) for each of three axes, over `groups` groups of ROWS rows. The
    other arguments are addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def load(address: Any, first: Any, count: int = ROWS) -> Any:
            address = builder.add(address, builder.mul(first, _WORD(8)))
            pointer = builder.inttoptr(address, ir.VectorType(_DOUBLE, count).as_pointer())
            return builder.load(pointer, align=8)

        def pick(vector: Any, lanes: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
            return builder.shuffle_vector(vector, vector, mask)

        # A group's twelve numbers fill three registers, in which the axes take turns.
        thirds = [range(ROWS * k, ROWS * (k + 1)) for k in range(3)]
        origin = load(args[3], _WORD(0), 3)
        origins = [pick(origin, [i % 3 for i in third]) for third in thirds]
        zeros = ir.Constant(origins[0].type, [0.0] * ROWS)
        totals = [cgutils.alloca_once_value(builder, zeros) for _ in thirds]
        with cgutils.for_range(builder, args[2]) as loop:
            four = load(args[1], builder.mul(loop.index, _WORD(ROWS)))
            group = builder.mul(loop.index, _WORD(3 * ROWS))
            for third, total, own in zip(thirds, totals, origins, strict=True):
                change = builder.fsub(load(args[0], builder.add(group, _WORD(third[0]))), own)
                term = builder.fmul(pick(four, [i // 3 for i in third]), change)
                builder.store(builder.fadd(builder.load(total), term), total)
        sums = [
            builder.extract_element(builder.load(t), _INDEX(i)) for t in totals for i in range(ROWS)
        ]
        axes = [reduce(builder.fadd, sums[axis::3]) for axis in range(3)]
        return context.make_tuple(builder, signature.return_type, axes)

    return types.UniTuple(types.float64, 3)(*[types.int64] * 4), generate
