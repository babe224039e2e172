"""Defines the small functions and macros of a source file, each only if it is used."""

import re
import textwrap

from fallgraph.embedded.codegen.integer_math import FIT_VECTOR, FUNCTIONS, LOOK_UP, TABLES
from fallgraph.embedded.codegen.printing.text import WIDTH, Identifiers

# One for each type, named as in `min_int32`.
_TYPED = {
    "min": ("ab", "return b < a ? b : a;"),
    "max": ("ab", "return b > a ? b : a;"),
    # As max(min(a, b), min(max(a, b), c)), with one comparison fewer.
    "median": (
        "abc",
        "if (b < a) return c < a ? (c > b ? c : b) : a;\n"
        "    return c < b ? (c > a ? c : a) : (b > a ? b : a);",
    ),
    "abs": ("a", "return a < 0 ? -a : a;"),
    "saturate": ("ab", "return ($uint)a + ($uint)b <= 2 * ($uint)b ? a : a < 0 ? -b : b;"),
    "floor_div": ("ab", "return b == 0 ? 0 : a / b - (a % b != 0 && (a < 0) != (b < 0));"),
    "floor_mod": ("ab", "return b == 0 ? 0 : a % b + (a % b != 0 && (a < 0) != (b < 0) ? b : 0);"),
    "shift_left": ("ab", "return ($int)((uint64_t)a << b);"),
    "shift_right": ("ab", "return a >> b;"),
}
_PLAIN = {
    "look_up": LOOK_UP,
    "fit_vector": FIT_VECTOR,
    "has_bit": "static inline bool $name(uint8_t byte, int bit)\n"
    "{\n    return (byte & bit) != 0;\n}",
    "is_within": "static inline bool $name(int x, unsigned limit)\n"
    "{\n    return (unsigned)x + limit <= 2 * limit;\n}",
    # Macros, since through a pointer the compiler must assume that a word overlaps a clock.
    "GET_FLAG": "#define $name(ring, i) ((bool)((ring)[(i) >> 5] >> ((i) & 31) & 1))",
    "PUT_FLAG": """\
#define $name(ring, i, flag) \\
    do { \\
        const uint32_t bit = (uint32_t)1 << ((i) & 31), word = (ring)[(i) >> 5]; \\
        (ring)[(i) >> 5] = (flag) ? word | bit : word & ~bit; \\
    } while (0)""",
    "count_flags": """\
/* How many of `count` flags hold, from number `first` on. */
static int32_t $name(const uint32_t *ring, unsigned words, int32_t first, int32_t count)
{
    unsigned at = (unsigned)(first >> 5);
    uint32_t word = ring[at] & UINT32_MAX << (first & 31);
    int32_t total = 0;
    for (count += first & 31; count > 32; count -= 32) {
        total += $count_bits(word);
        at = (at + 1) & (words - 1);
        word = ring[at];
    }
    return total + $count_bits(word << (32 - count));
}""",
    "window_count_bit": """\
/* How many of `count` bytes have the bit, from number `first` on. */
static int32_t $name(const uint8_t *ring, unsigned mask, unsigned first, unsigned count, int bit)
{
    int32_t total = 0;
    while (count--) total += (ring[first++ & mask] & bit) != 0;
    return total;
}""",
    "IN_FLASH": """\
/* An AVR would copy a table to its RAM, and reads flash with instructions of its own. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define $name PROGMEM
#else
#define $name
#endif""",
    "APART": """\
/* Keeps rare work out of the step, which then saves fewer registers. */
#ifdef __GNUC__
#define $name __attribute__((noinline))
#else
#define $name
#endif""",
    "SMALL": """\
/* On an 8-bit AVR, a call takes less flash than a few operations on 32 bits. */
#ifdef __AVR__
#define $name static __attribute__((noinline))
#else
#define $name static inline
#endif""",
    "ROUND_SHIFT": """\
/* Divides by a power of two, to the nearest. On an AVR a call is the shorter code. */
#ifdef __AVR__
$SMALL int32_t $name(int32_t x, uint8_t bits) { return ((x >> (bits - 1)) + 1) >> 1; }
#else
#define $name(x, bits) (((x) + ((int32_t)1 << ((bits) - 1))) >> (bits))
#endif""",
    "RING_AT": """\
/* An entry of a ring buffer. On an AVR a call is the shorter code. */
#ifdef __AVR__
$SMALL int32_t $name(const int32_t *ring, uint8_t mask, uint8_t at) { return ring[at & mask]; }
#else
#define $name(ring, mask, at) ((ring)[(at) & (mask)])
#endif""",
    "angle_from_up": "$SMALL int32_t $name(int32_t x, int32_t y, int32_t z)\n"
    "{\n    return $angle(x, y, z, 0, 0, 1);\n}",
    "STAGE": """\
/* Each stage is called once, so inlining keeps the signals between them in registers. */
#ifdef __GNUC__
#define $name static inline __attribute__((always_inline))
#else
#define $name static inline
#endif""",
}
_WINDOW = """\
/* Of `count` samples in a ring, from number `first` on. */
$APART static %s $name(const $int *ring, unsigned mask, unsigned first, unsigned count)
{
    %s result = ring[first & mask];
    while (--count) %s;
    return result;
}"""
_WINDOW_STEPS = {
    "window_sum": "result += ring[++first & mask]",
    "window_count": "result += ring[++first & mask]",
    "window_max": "if (ring[++first & mask] > result) result = ring[first & mask]",
    "window_min": "if (ring[++first & mask] < result) result = ring[first & mask]",
}
_READ = """\
#ifdef __AVR__
#define $name(entry) ((%s)pgm_read_%s(&(entry)))
#else
#define $name(entry) (entry)
#endif"""
_AVR_READERS = {"float": "float", "int32_t": "dword", "int16_t": "word", "uint16_t": "word"}
_AVR_READERS |= dict.fromkeys(("bool", "int8_t", "uint8_t"), "byte")
_UNSIGNED = {"int": "unsigned", "int32_t": "uint32_t", "int64_t": "uint64_t"}


def fits_flash(c_type: str) -> bool:
    return c_type in _AVR_READERS


class Helpers:
    def __init__(self, names: Identifiers) -> None:
        self._identifiers = names
        self._names: dict[tuple[str, str], str] = {}
        self.definitions: list[str] = []  # each after those that it uses

    def __call__(self, key: str, c_type: str = "int32_t") -> str:
        """Return the C name of a helper, for arguments of a type."""
        if (key, c_type) not in self._names:
            if key.startswith("READ_"):
                self("IN_FLASH")  # it includes the header that they need
            is_typed = key in _TYPED or c_type != "int32_t"
            wanted = f"{key}_{c_type.removesuffix('_t')}" if is_typed else key.removesuffix("_t")
            name = self._identifiers.new(wanted.upper() if key[0].isupper() else wanted)
            known = {"name": name, "int": c_type, "uint": _UNSIGNED.get(c_type, "")}
            self._names[key, c_type] = name
            text = _definition(key, c_type)
            self.definitions.append(
                re.sub(r"\$(\w+)", lambda m: known.get(m[1]) or self(m[1]), text)
            )
        return self._names[key, c_type]

    def test_of_state(self, key: str, about: str, state_type: str, test: str) -> str:
        """Define a function of the state `s` and a `count`, and return its C name."""
        if (key, state_type) not in self._names:
            self._names[key, state_type] = name = self._identifiers.new(key)
            head = f"{self('APART')} static bool {name}(const {state_type} *s, int32_t count)"
            self.definitions.append(f"/* {about} */\n{head}\n{{\n    return {test};\n}}")
        return self._names[key, state_type]

    def read(self, c_type: str, entry: str) -> str:
        """Return C that reads an entry of a table which is declared `IN_FLASH`."""
        return f"{self(f'READ_{c_type}')}({entry})"


def _definition(key: str, c_type: str) -> str:
    if key in _TYPED:
        parameters = ", ".join(f"$int {letter}" for letter in _TYPED[key][0])
        kind = "$SMALL" if c_type in ("int32_t", "int64_t") else "static inline"
        return f"{kind} $int $name({parameters})\n{{\n    {_TYPED[key][1]}\n}}"
    if key.removesuffix("_wide") in _WINDOW_STEPS:
        total = "int64_t" if key.endswith("_wide") else "int32_t"
        total = total if key.startswith(("window_sum", "window_count")) else c_type
        return _WINDOW % (total, total, _WINDOW_STEPS[key.removesuffix("_wide")])
    if key in FUNCTIONS:
        return c_type == "int64_t" and FUNCTIONS[key].wide_c or FUNCTIONS[key].c
    if key in TABLES:
        rows = textwrap.indent(textwrap.fill(", ".join(map(str, TABLES[key])), WIDTH - 4), "    ")
        return f"static const uint16_t $name[{len(TABLES[key])}] $IN_FLASH = {{\n{rows}\n}};"
    if key.startswith("READ_"):
        c_type = key.removeprefix("READ_")
        return _READ % (c_type, _AVR_READERS[c_type])
    return _PLAIN[key]
