"""Lets a loop mark where it is, for a sampling profiler."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def mark(typing_context: Any, place: Any, value: Any) -> Any:
    """Store a word for another thread to see. LLVM neither drops nor reorders it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.inttoptr(args[0], args[1].type.as_pointer())
        builder.store_atomic(args[1], pointer, "monotonic", 8)

    return types.void(types.int64, types.int64), generate


@intrinsic
def settle(typing_context: Any, value: Any) -> Any:
    """Force a value to exist here, at no cost, so that its work cannot move past a later mark."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        held = args[0]
        if isinstance(held.type, ir.IntType) and held.type.width < 8:
            held = builder.zext(held, ir.IntType(8))
        builder.asm(ir.FunctionType(ir.VoidType(), [held.type]), "", "X", [held], side_effect=True)

    return types.void(types.unliteral(value)), generate
