"""Builds integer code for real numbers, in words of 32 or 64 bits.

A number is kept as a sum of integer expressions, each with a real weight, until something needs it
as one integer. So a constant factor costs nothing, and a level becomes an exact count. The LSB of
an integer is the real value of one of its counts.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import reduce

from fallgraph.embedded.codegen import integer_math as library
from fallgraph.embedded.codegen.passes.intervals import Interval, bounds_of, magnitude
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Const, Expr, Op, Variable, op

SLACK = 1.02  # for what rounding adds to a sum
FINE_BITS = 18  # a result this long is not worth rounding, only cutting off
QUOTIENT_BITS = {32: 22, 64: 30}  # each costs a pass through a loop
_FLIPPED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


class PrecisionTier(IntEnum):
    """A precision tier says how exact a node's arithmetic is. Each tier costs more than the one
    before."""

    SHORT = 0  # factors are cut to 16 bits, and so is a signal with a long history
    LONG = 1  # 32 bits throughout
    WIDE = 2  # 64 bits inside the node
    FULL = 3  # and products of two such numbers


@dataclass(frozen=True)
class Number:
    """A real number, as a constant plus integer expressions that each have a weight."""

    weights: Mapping[Expr, float] = field(default_factory=dict)
    constant: float = 0.0

    def __add__(self, other: "Number") -> "Number":
        weights = dict(self.weights)
        for code, weight in other.weights.items():
            weights[code] = weights.get(code, 0.0) + weight
            if abs(weights[code]) < 1e-12 * abs(weight):
                del weights[code]
        return Number(weights, self.constant + other.constant)

    def __mul__(self, factor: float) -> "Number":
        weights = {code: weight * factor for code, weight in self.weights.items() if factor}
        return Number(weights, self.constant * factor)

    def __sub__(self, other: "Number") -> "Number":
        return self + other * -1.0


def counted(code: Expr, lsb: float) -> Number:
    return Number({}, code.value * lsb) if isinstance(code, Const) else Number({code: lsb})


def power_above(size: float) -> float:
    return float(2.0 ** math.ceil(math.log2(size) - 1e-9)) if size > 0 else 1.0


def _is_whole(ratio: float) -> bool:
    return abs(ratio - round(ratio)) <= 1e-12 * abs(ratio)


def call(name: str, *args: Expr | int) -> Expr:
    return Op(name, tuple(ir.const(a) if isinstance(a, int) else a for a in args), "int")


class Arithmetic:
    def __init__(self, bounds: Mapping[Variable, Interval], tier: PrecisionTier) -> None:
        self.bounds, self.is_precise = bounds, tier > PrecisionTier.SHORT
        self.word_bits = 64 if tier >= PrecisionTier.WIDE else 32
        self._is_full = tier == PrecisionTier.FULL

    def size(self, code: Expr) -> int:
        return int(min(magnitude(bounds_of(code, self.bounds)), 2**63))

    def extent(self, number: Number) -> float:
        """Return a bound on the size of the number and of each of its partial sums."""
        sizes = (abs(weight) * self.size(code) for code, weight in number.weights.items())
        return sum(sizes) + abs(number.constant)

    def least_lsb(self, numbers: Sequence[Number], bits: int | None = None) -> float:
        """Return the finest LSB at which all the numbers fit a word."""
        return max(map(self.extent, numbers)) * SLACK / 2.0 ** ((bits or self.word_bits) - 1)

    def exact_lsb(self, numbers: Sequence[Number], least: float) -> float | None:
        """Return the LSB of which all are whole multiples, doubled until it is at least `least`."""
        weights = [abs(weight) for number in numbers for weight in number.weights.values()]
        finest = min(weights, default=1.0)
        if not all(_is_whole(weight / finest) for weight in weights):
            return None
        offsets = [number.constant / finest for number in numbers]
        is_fine = weights and max(map(self.extent, numbers)) > finest * 2**FINE_BITS
        if not is_fine and any(abs(x - round(x)) > 1e-6 * bool(weights) for x in offsets):
            return None
        return finest * max(power_above(least / finest), 1.0)

    def aligned(self, *numbers: Number, bits: int | None = None) -> tuple[list[Expr], float]:
        """Return each number as one integer, and the LSB that they share."""
        least = self.least_lsb(numbers, bits)
        lsb = self.exact_lsb(numbers, least) or power_above(least)
        return [self.at_lsb(number, lsb) for number in numbers], lsb

    def at_lsb(self, number: Number, lsb: float) -> Expr:
        """Return the number as one integer with the given LSB."""
        if len(number.weights) > 1:  # where the exact sum fits a word, round only that
            finest = min(map(abs, number.weights.values()))
            if finest < lsb and self.exact_lsb([number], self.least_lsb([number])) == finest:
                number = counted(self.at_lsb(number, finest), finest)
        terms = [t for code, w in number.weights.items() for t in self._scaled(code, w / lsb)]
        terms.sort(key=lambda term: not term[0])  # start with one that is added
        offset = round(number.constant / lsb)
        if not terms or not terms[0][0] and offset:
            terms, offset = [(True, ir.const(offset)), *terms], 0
        total = terms[0][1] if terms[0][0] else op("neg", terms[0][1])
        total = reduce(lambda a, term: op("+" if term[0] else "-", a, term[1]), terms[1:], total)
        return op("+", total, offset)

    def within(self, number: Number, lsb: float, limit: int) -> Expr:
        """Return the number at a given LSB, and cut off at a limit before anything can overflow."""
        if self.least_lsb([number]) > lsb and number.weights:
            [code], own = self.aligned(number)
            number = counted(self.saturated(code, math.ceil(limit * lsb / own)), own)
        return self.saturated(self.at_lsb(number, lsb), limit)

    def saturated(self, code: Expr, limit: int) -> Expr:
        low, high = bounds_of(code, self.bounds)
        if isinstance(code, Const):
            return ir.const(max(-limit, min(limit, low)))
        if low < -limit and high > limit:
            return call("saturate", code, limit)
        return (
            op("min", code, limit)
            if high > limit
            else op("max", code, -limit)
            if low < -limit
            else code
        )

    def shifted(self, code: Expr, down: int) -> Expr:
        if down <= 0:
            return op("*", code, 1 << -down)
        size, half = self.size(code), 1 << down - 1
        has_room = size + half < 2**31 or 2**31 <= size < 2**62
        if size >> down < 1 << FINE_BITS and has_room and down > 1:
            code = op("+", code, half)
        return op(">>", code, down)

    def _scaled(self, code: Expr, ratio: float, split: bool = True) -> list[tuple[bool, Expr]]:
        """Return terms that add up to `code * ratio`, each with whether it is added."""
        size, added, ratio = self.size(code), ratio > 0, abs(ratio)
        if size * ratio < 0.25:
            return []
        is_near = not self.is_precise and size < 1 << 15 and ratio >= 1 << 10  # within 0.05 %
        if (_is_whole(ratio) or is_near) and ratio < 2**self.word_bits:
            return [(added, op("*", code, round(ratio)))]
        half_bits = 16 if self.word_bits == 32 else 31
        point = half_bits - math.frexp(ratio)[1]
        factor = round(ratio * 2.0**point)
        if _is_whole(ratio * 2.0**point):
            zeros = (factor & -factor).bit_length() - 1
            factor, point = factor >> zeros, point - zeros
            if factor == 1:
                return [(added, self.shifted(code, point))]
        nearest = 2.0 ** round(math.log2(ratio))
        cut = max(size.bit_length() + factor.bit_length() + 1 - self.word_bits, 0)
        if cut and self._is_full and point > 0:
            return [(added, call("long_product", code, factor, point))]
        if split and cut and abs(ratio - nearest) < nearest / 8:
            # A slow filter's poles are near 1 and 2. With those parts exact, the error of the
            # rest does not build up: this is the delta form.
            parts = (nearest, ratio - nearest)
            return [t for x in parts for t in self._scaled(code, x if added else -x, False)]
        if cut and self.is_precise and self.word_bits == 32 and size < 2**31 > factor << 15:
            room = 16 - factor.bit_length()
            return [(added, self.shifted(call("scaled", code, factor << room), point + room - 16))]
        cut = max(cut, size.bit_length() - 31)
        return [(added, self.shifted(op("*", self.shifted(code, cut), factor), point - cut))]

    def product(self, a: Number, b: Number) -> Number:
        if not (a.weights and b.weights):
            return a * b.constant if a.weights else b * a.constant
        bits = 64 if self._is_full else 32
        ([x], x_lsb), ([y], y_lsb) = self.aligned(a, bits=bits), self.aligned(b, bits=bits)
        x_size, y_size, x_cut, y_cut = self.size(x), self.size(y), 0, 0
        if self._is_full and (cut := ((x_size + 1) * (y_size + 1)).bit_length() - 62) > 0:
            return counted(call("long_product", x, y, cut), x_lsb * y_lsb * 2.0**cut)
        while ((x_size >> x_cut) + 1) * ((y_size >> y_cut) + 1) * SLACK > 2 ** (self.word_bits - 1):
            x_larger = x_size >> x_cut >= y_size >> y_cut
            x_cut, y_cut = x_cut + (x_larger or x == y), y_cut + (not x_larger or x == y)
        code = op("*", self.shifted(x, x_cut), self.shifted(y, y_cut))
        return counted(code, x_lsb * y_lsb * 2.0 ** (x_cut + y_cut))

    def quotient(self, a: Number, b: Number, largest: float) -> Number:
        ([x], x_lsb), ([y], y_lsb) = self.aligned(a), self.aligned(b)
        scale = power_above(largest / 2 ** QUOTIENT_BITS[self.word_bits] * y_lsb / x_lsb)
        lsb = scale * x_lsb / y_lsb
        limit = math.ceil(largest / lsb)
        return counted(call("quotient", x, y, -round(math.log2(scale)), limit), lsb)

    def cut_off_near(self, number: Number, level: Number) -> Number:
        """Return a number cut off past the range of a far smaller level. That changes no
        comparison, and lets the two share a fine LSB."""
        if not level.weights or self.extent(number) <= 1024 * self.extent(level):
            return number
        [code], lsb = self.aligned(number, bits=64 * (len(number.weights) == 1))
        return counted(self.saturated(code, math.ceil(2 * self.extent(level) / lsb)), lsb)

    def compared(self, comparison: str, a: Number, b: Number) -> Expr:
        gap = a - b
        if len(gap.weights) > 1 and not gap.constant and a.weights and b.weights:
            return op(comparison, *self.aligned(a, b)[0])
        if not gap.weights:
            return op(comparison, gap.constant, 0.0)
        if max(gap.weights.values()) < 0:
            gap, comparison = gap * -1.0, _FLIPPED[comparison]
        [code], lsb = self.aligned(Number(gap.weights), bits=64 * (len(gap.weights) == 1))
        low, high = bounds_of(code, self.bounds)
        # Planned bounds are not yet proven, so a level beyond them keeps its distance.
        far = 2 * max(-low, high) + 2
        level = max(-far, min(far, -gap.constant / lsb))
        if comparison in ("==", "!=") and level != round(level):
            return ir.const(comparison == "!=")
        return op(
            comparison, code, math.floor(level) if comparison in (">", "<=") else math.ceil(level)
        )

    def floor(self, number: Number) -> Expr:
        least = self.least_lsb([number])
        exact = self.exact_lsb([number], least)
        if exact and _is_whole(exact):
            return self.at_lsb(number, 1.0)
        lsb = min(exact if exact and exact == power_above(exact) else power_above(least), 1.0)
        return op(">>", self.at_lsb(number, lsb), -round(math.log2(lsb)))

    def angle(self, a: Sequence[Number], b: Sequence[Number]) -> Number:
        codes = [code for vector in (a, b) for code in self.aligned(*vector, bits=32)[0]]
        return counted(call("angle", *codes), 2.0**-library.ANGLE_BITS)

    def function(self, name: str, args: list[Number], largest: float) -> Number:
        """Apply a function of the integer library. `largest` bounds the size of its result."""
        first, angle = args[0], 2.0**-library.ANGLE_BITS
        if name == "sqrt":
            [code], lsb = self.aligned(first)
            return counted(call("root", code), math.sqrt(lsb) / 2**library.ROOT_BITS)
        if name == "acos":
            code = self.within(first, 2.0**-library.COSINE_BITS, 1 << 30)
            return counted(call("arc_cosine", code), angle)
        if name == "atan2":
            return counted(call("arc_tangent", *self.aligned(*args, bits=32)[0]), angle)
        if name == "sin":
            turn = self.at_lsb(first, math.tau / 2**library.TURN_BITS)
            turn = op("&", turn, (1 << library.TURN_BITS) - 1)
            return counted(call("sine", turn), 2.0**-library.SINE_BITS)
        if name == "log2":
            [code], lsb = self.aligned(first)
            return Number({call("logarithm", code): 2.0**-library.LOG_BITS}, math.log2(lsb))
        assert name == "exp", name
        lsb = power_above(largest) / 2**29
        exponent = first * math.log2(math.e) - Number({}, math.log2(lsb))
        code = self.within(exponent, 2.0**-library.EXPONENT_BITS, 29 << library.EXPONENT_BITS)
        return counted(call("power_of_two", code), lsb)
