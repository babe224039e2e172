"""Defines the functions that integer C uses in place of libm, in C and bit for bit in Python."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

ROOT_BITS = 10  # `root` gives so many bits after the point
COSINE_BITS, ANGLE_BITS = 24, 20  # of `arc_cosine`'s argument, and of all angles in radians
TURN_BITS, SINE_BITS = 18, 25  # `sine` takes a share of a whole turn
EXPONENT_BITS, LOG_BITS = 16, 20
HALF_TURN = round(math.pi * 2**ANGLE_BITS)


def _table(function: Callable[[float], float], scale: int, segments: int = 64) -> list[int]:
    """Tabulate a function, with one spare entry since the last end is read as a segment's start."""
    values = [round(function(i / 64) * scale) for i in range(segments + 1)]
    return [*values, values[-1]]


TABLES = {
    "root_table": _table(lambda x: math.sqrt(1 + 2 * x) - 1, 1 << 15, 96),
    "arc_cosine_table": _table(
        lambda x: math.acos(x) / (1 - x) ** 0.5 if x < 1 else 2**0.5, 1 << 15
    ),
    "arc_tangent_table": _table(math.atan, 1 << 15),
    "sine_table": _table(lambda x: math.sin(x * math.pi / 2), 1 << 15),
    "power_table": _table(lambda x: 2**x, 1 << 14),
    "logarithm_table": _table(lambda x: math.log2(1 + x), 1 << 15),
}
LOOK_UP = """\
/* On the line between two entries, times 1024. A position counts 1024 to an entry. */
static inline int32_t $look_up(const uint16_t *table, uint32_t position)
{
    const uint16_t *entry = table + (unsigned)(position >> 10);
    const int32_t low = $READ_uint16_t(entry[0]), high = $READ_uint16_t(entry[1]);
    return low * 1024 + (int32_t)(int)(high - low) * (int)(position & 1023);
}"""


def _look_up(name: str, position: int) -> int:
    low, high = TABLES[name][position >> 10 : (position >> 10) + 2]
    return low * 1024 + (high - low) * (position & 1023)


class Function(NamedTuple):
    python: Callable[..., int]
    bounds: Callable[..., tuple[Any, Any]]  # of the result, from those of the arguments
    c: str
    wide_c: str | None = None  # for 64 bits, where `c` does not serve both


def root(x: int) -> int:
    if x <= 0:
        return 0
    if x >> 31:
        return root(x >> 8) << 4
    halves = (32 - x.bit_length()) // 2
    return ((1 << 25) + _look_up("root_table", (x << 2 * halves >> 15) - 32768)) >> halves


_ROOT = """\
/* 1024 times the square root, to about 15 bits. */
static int32_t $name(int32_t square)
{
    uint32_t x = (uint32_t)square;
    int halves = 0;
    if (square <= 0) return 0;
    if (!(x >> 16)) { x <<= 16; halves += 8; }
    if (!(x >> 24)) { x <<= 8; halves += 4; }
    if (x < 0x10000000) { x <<= 4; halves += 2; }
    if (x < 0x40000000) { x <<= 2; halves += 1; }
    return (0x2000000 + $look_up($root_table, (x >> 15) - 32768)) >> halves;
}"""
_WIDE_ROOT = """\
static int64_t $name(int64_t square)
{
    int halves = 0;
    if (square <= 0) return 0;
    for (; square > INT32_MAX; square >>= 8) halves += 4;
    return (int64_t)$root((int32_t)square) << halves;
}"""


def quotient(a: int, b: int, shift: int, limit: int) -> int:
    top, bottom = abs(a) << max(shift, 0), abs(b) << max(-shift, 0)
    size = min(top // bottom, limit) if b else limit * (a != 0)
    return size if (a < 0) == (b < 0) else -size


_QUOTIENT = """\
/* a * 2^shift / b, rounded towards zero and cut off at the limit, also where b is 0. */
static int32_t $name($int a, $int b, int shift, int32_t limit)
{
    $uint rest = a < 0 ? 0 - ($uint)a : ($uint)a, part = b < 0 ? 0 - ($uint)b : ($uint)b;
    uint32_t size = 0;
    if (!rest) return 0;
    if (!part) return a < 0 ? -limit : limit;
    for (; part <= rest >> 1; part <<= 1) shift++;
    for (; rest < part; rest <<= 1) shift--;
    if (shift > 30) size = UINT32_MAX;
    else for (; shift >= 0; shift--, rest <<= 1) {
        size <<= 1;
        if (rest >= part) { rest -= part; size++; }
    }
    if (size > (uint32_t)limit) size = (uint32_t)limit;
    return (a < 0) == (b < 0) ? (int32_t)size : -(int32_t)size;
}"""


def arc_cosine(x: int) -> int:
    size = min(abs(x), 1 << 24)
    angle = (root((1 << 24) - size) >> 7) * (_look_up("arc_cosine_table", size >> 8) >> 10) >> 10
    return HALF_TURN - angle if x < 0 else angle


_ARC_COSINE = f"""\
/* From 2^-24 to 2^-20 rad. The table holds acos(x) / sqrt(1 - x), which is nearly straight. */
static int32_t $name(int32_t x)
{{
    const int32_t size = x > 0x1000000 || x < -0x1000000 ? 0x1000000 : x < 0 ? -x : x;
    const int32_t ratio = $look_up($arc_cosine_table, (uint32_t)size >> 8) >> 10;
    const int32_t angle = (($root(0x1000000 - size) >> 7) * ratio) >> 10;
    return x < 0 ? {HALF_TURN} - angle : angle;
}}"""


def arc_tangent(y: int, x: int) -> int:
    small, large = sorted((abs(y), abs(x)))
    angle = _look_up("arc_tangent_table", quotient(small, large, 16, 65536)) >> 5
    angle = HALF_TURN // 2 - angle if abs(y) > abs(x) else angle
    angle = HALF_TURN - angle if x < 0 else angle
    return -angle if y < 0 else angle


_ARC_TANGENT = f"""\
/* As atan2, in 2^-20 rad. */
static int32_t $name(int32_t y, int32_t x)
{{
    const int32_t up = y < 0 ? -y : y, along = x < 0 ? -x : x;
    const bool steep = up > along;
    const int32_t slope = $quotient(steep ? along : up, steep ? up : along, 16, 65536);
    int32_t angle = $look_up($arc_tangent_table, (uint32_t)slope) >> 5;
    if (steep) angle = {HALF_TURN // 2} - angle;
    if (x < 0) angle = {HALF_TURN} - angle;
    return y < 0 ? -angle : angle;
}}"""


def _fitted(vector: Sequence[int], bits: int) -> tuple[list[int], int]:
    shift = reduce(operator.or_, map(abs, vector)).bit_length() - bits if any(vector) else 0
    return [x >> shift if shift > 0 else x << -shift for x in vector], shift


FIT_VECTOR = """\
/* Scales a vector to 14 bits, and returns how often it was halved. */
static int $name(int32_t *v)
{
    uint32_t size = 0;
    int shift = 0;
    for (int i = 0; i < 3; i++) size |= (uint32_t)$abs(v[i]);
    for (; size >= 0x4000; size >>= 1) shift++;
    for (unsigned rest = (unsigned)size; rest && rest < 0x2000; rest <<= 1) shift--;
    for (int i = 0; i < 3; i++) v[i] = shift > 0 ? v[i] >> shift : (int)v[i] * (1 << -shift);
    return shift;
}"""


def angle(*both: int) -> int:
    (ax, ay, az), (bx, by, bz) = a, b = _fitted(both[:3], 14)[0], _fitted(both[3:], 14)[0]
    if not (any(a) and any(b)):
        return HALF_TURN // 2
    cross, shift = _fitted([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx], 14)
    length = root(sum(x * x for x in cross))
    length = length << shift - 10 if shift > 10 else length >> 10 - shift
    return arc_tangent(length, ax * bx + ay * by + az * bz)


_ANGLE = f"""\
/* Between two vectors of any lengths, in 2^-20 rad. A right angle if one has no length. */
$APART static int32_t $name(int32_t ax, int32_t ay, int32_t az, int32_t bx, int32_t by, int32_t bz)
{{
    int32_t a[3] = {{ax, ay, az}}, b[3] = {{bx, by, bz}}, cross[3], dot = 0, square = 0, length;
    int shift;
    if (!(ax | ay | az) || !(bx | by | bz)) return {HALF_TURN // 2};
    $fit_vector(a);
    $fit_vector(b);
    for (int i = 0, j = 1, k = 2; i < 3; j = k, k = i++) {{
        cross[i] = a[j] * b[k] - a[k] * b[j];
        dot += a[i] * b[i];
    }}
    shift = $fit_vector(cross) - 10;
    for (int i = 0; i < 3; i++) square += cross[i] * cross[i];
    length = $root(square);
    return $arc_tangent(shift > 0 ? length << shift : length >> -shift, dot);
}}"""

_SCALED = """\
/* x * factor / 65536 rounded down, by two multiplications of 16 bits. */
$SMALL int32_t $name(int32_t x, uint16_t factor)
{
    return (int32_t)(int16_t)(x >> 16) * factor + (int32_t)((uint32_t)(uint16_t)x * factor >> 16);
}"""


def long_product(a: int, b: int, shift: int) -> int:
    size = abs(a) * abs(b) >> shift
    return size if (a < 0) == (b < 0) else -size


_LONG_PRODUCT = """\
/* a * b / 2^shift, rounded towards zero. The shift is from 1 to 127. */
static int64_t $name(int64_t a, int64_t b, int shift)
{
    const uint64_t x = a < 0 ? 0 - (uint64_t)a : (uint64_t)a;
    const uint64_t y = b < 0 ? 0 - (uint64_t)b : (uint64_t)b;
    const uint64_t one = (x >> 32) * (uint32_t)y + ((x & UINT32_MAX) * (uint32_t)y >> 32);
    const uint64_t other = (y >> 32) * (uint32_t)x + (uint32_t)one;
    const uint64_t high = (x >> 32) * (y >> 32) + (one >> 32) + (other >> 32);
    const uint64_t size =
            shift < 64 ? high << (64 - shift) | x * y >> shift : high >> (shift - 64);
    return (a < 0) == (b < 0) ? (int64_t)size : -(int64_t)size;
}"""


def sine(turn: int) -> int:
    within = turn & 0x1FFFF
    size = _look_up("sine_table", min(within, 0x20000 - within))
    return -size if turn & 0x20000 else size


_SINE = """\
/* From 2^-18 of a turn to 2^-25. */
static int32_t $name(int32_t turn)
{
    const uint32_t within = (uint32_t)turn & 0x1ffff;
    const int32_t size = $look_up($sine_table, within > 0x10000 ? 0x20000 - within : within);
    return turn & 0x20000 ? -size : size;
}"""


def power_of_two(x: int) -> int:
    return _look_up("power_table", x & 0xFFFF) << 5 >> 29 - (x >> 16) if x >= 0 else 0


_POWER_OF_TWO = """\
/* 2 to the power of x / 65536, which is at most 29. */
static int32_t $name(int32_t x)
{
    return x < 0 ? 0 : ($look_up($power_table, (uint32_t)x & 0xffff) * 32) >> (29 - (x >> 16));
}"""


def logarithm(x: int) -> int:
    whole = max(x, 1).bit_length() - 1
    return (whole << 20) + (_look_up("logarithm_table", (max(x, 1) << 16 >> whole) - 65536) >> 5)


_LOGARITHM = """\
/* To the base 2, in steps of 2^-20. Less than 1 counts as 1. */
static int32_t $name($int x)
{
    int32_t whole = 16;
    if (x < 1) x = 1;
    for (; x >= 0x20000; x >>= 1) whole++;
    for (; x < 0x10000; x *= 2) whole--;
    return whole * 0x100000 + ($look_up($logarithm_table, (uint32_t)x - 0x10000) >> 5);
}"""


_COUNT_BITS = """\
static int32_t $name(uint32_t word)
{
    if (word == 0 || word == UINT32_MAX) return (int32_t)(word & 32);
    word -= word >> 1 & 0x55555555;
    word = (word & 0x33333333) + (word >> 2 & 0x33333333);
    return (int32_t)(((word + (word >> 4)) & 0x0f0f0f0f) * 0x01010101 >> 24);
}"""


def _root_bounds(x: tuple[Any, Any]) -> tuple[int, int]:
    return 0, int(math.sqrt(min(max(x[1], 0), 2**63)) * 1024.1) + 1


def _quotient_bounds(a: Any, b: Any, shift: Any, limit: Any) -> tuple[int, int]:
    return 0 if min(a[0], b[0]) >= 0 else -limit[1], limit[1]


def _scaled_bounds(x: Any, factor: Any) -> tuple[Any, ...]:
    return tuple(end * factor[1] >> 16 if math.isfinite(end) else end for end in x)


def _long_product_bounds(a: Any, b: Any, shift: Any) -> tuple[Any, Any]:
    if not all(map(math.isfinite, (*a, *b))):
        return -math.inf, math.inf
    corners = [long_product(x, y, shift[0]) for x in a for y in b]
    return min(corners), max(corners)


FUNCTIONS = {
    "count_bits": Function(int.bit_count, lambda x: (0, 32), _COUNT_BITS),
    "long_product": Function(long_product, _long_product_bounds, _LONG_PRODUCT),
    "root": Function(root, _root_bounds, _ROOT, _WIDE_ROOT),
    "quotient": Function(quotient, _quotient_bounds, _QUOTIENT),
    "arc_cosine": Function(arc_cosine, lambda x: (0, HALF_TURN), _ARC_COSINE),
    "arc_tangent": Function(arc_tangent, lambda y, x: (-HALF_TURN, HALF_TURN), _ARC_TANGENT),
    "angle": Function(angle, lambda *_: (0, HALF_TURN), _ANGLE),
    "scaled": Function(lambda x, factor: x * factor >> 16, _scaled_bounds, _SCALED),
    "sine": Function(sine, lambda x: (-(1 << SINE_BITS), 1 << SINE_BITS), _SINE),
    "power_of_two": Function(power_of_two, lambda x: (0, 1 << 29), _POWER_OF_TWO),
    "logarithm": Function(logarithm, lambda x: (0, logarithm(min(x[1], 2**63))), _LOGARITHM),
}
