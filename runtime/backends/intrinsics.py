"""Gives generated loops raw pointers, and choices without a branch."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _pointer_to(element: Any) -> Any:
    def pointer(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), generate

    return intrinsic(pointer)


floats, ints, octets = map(_pointer_to, (types.float64, types.int64, types.uint8))


@intrinsic
def address(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.ptrtoint(data, context.get_value_type(types.int64))

    return types.int64(array), generate


@intrinsic
def untyped(typing_context: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def pick(typing_context: Any, test: Any, if_true: Any, if_false: Any) -> Any:
    kind = typing_context.unify_pairs(types.unliteral(if_true), types.unliteral(if_false))
    return kind(types.boolean, kind, kind), lambda context, builder, _, args: builder.select(*args)


@intrinsic
def scratch_words(typing_context: Any, count: Any) -> Any:
    """Return the address of `count` words on the stack."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(builder.alloca(args[0].type, args[0]), args[0].type)

    return types.int64(types.int64), generate


@intrinsic
def run_part(typing_context: Any, function: Any, state: Any, scratch: Any) -> Any:
    """Call a part of the tick. It returns 0 if it has raised, which only one error can make a
    translated step do."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = args[0].type
        pointer = builder.inttoptr(args[0], ir.FunctionType(word, [word, word]).as_pointer())
        failed = builder.icmp_signed("==", builder.call(pointer, args[1:]), word(0))
        with builder.if_then(failed, likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("tuple index out of range",))

    return types.none(types.int64, types.int64, types.int64), generate


def _extreme(comparison: str) -> Any:
    def extreme(typing_context: Any, first: Any, second: Any) -> Any:
        kind = types.float64 if isinstance(first, types.Float) else types.int64

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = builder.fcmp_ordered if kind is types.float64 else builder.icmp_signed
            return builder.select(compare(comparison, args[1], args[0]), args[1], args[0])

        return kind(kind, kind), generate

    return intrinsic(extreme)


smaller, larger = _extreme("<"), _extreme(">")
