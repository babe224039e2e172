"""Prints names, comments, strings and numbers as C, so that a user's text stays harmless."""

import math
import re
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from fallgraph.recordings.errors import FallgraphError

WIDTH = 100
MAX_NAME_LENGTH = 48
# A header with one of these names would hide the library's, or its `_init` a library function.
_HEADERS = re.compile(
    r"assert|complex|ctype|endian|errno|features|fenv|float|inttypes|iso646|limits|locale|math|"
    r"newlib|alloca|reent|setjmp|signal|std[a-z]*|strings?|tgmath|threads|time|uchar|unistd|"
    r"wchar|wctype|pthread|sched|sem|mtx|cnd|aio|res|atomic"
)
_RESERVED = re.compile(
    r".*_(t|cast|eq)|co_(await|return|yield)|static_assert|thread_local|typeof_unqual|math_.*|"
    r"va_.*|st_.time|s[ai]_.*"
)
_LOOSENESS = {
    text: rank
    for rank, texts in enumerate(
        [
            ("; ", ", ", " ? ", " : "),
            (" || ", " && "),
            (" < ", " <= ", " > ", " >= ", " == ", " != ", " >> ", " & ", " | ", " ^ "),
            (" + ", " - "),
            (" = ", " += ", " -= "),
            (" * ", " / "),
        ]
    )
    for text in texts
}
_BREAK = re.compile("|".join([r"[][(){}]", *map(re.escape, _LOOSENESS)]))


@dataclass(frozen=True)
class Precision:
    name: str
    c_type: str
    suffix: str  # of literals and of the maths functions
    dtype: type[Any]

    @property
    def is_fixed(self) -> bool:
        return self.name == "fixed"

    def literal(self, value: float) -> str:
        """Return the shortest digits that give back the same number."""
        with np.errstate(over="ignore"):
            number = self.dtype(value)
        if math.isfinite(number):
            return str(number) + self.suffix
        word = "NAN" if math.isnan(number) else "-INFINITY" if number < 0 else "INFINITY"
        return word if self.suffix else f"(double){word}"

    def holds(self, value: float) -> bool:
        limits = np.finfo(self.dtype)
        within = float(limits.tiny) <= abs(value) <= float(limits.max)
        return within or not self.suffix or not value or not math.isfinite(value)


PRECISIONS = {
    "single": Precision("single", "float", "f", np.float32),
    "double": Precision("double", "double", "", np.float64),
    "fixed": Precision("fixed", "int32_t", "", np.int32),
}


def precision_named(name: str) -> Precision:
    if name not in PRECISIONS:
        raise FallgraphError(
            f"There is no precision '{name}'. Give single or double, or fixed for integers."
        )
    return PRECISIONS[name]


def words(text: str, fallback: str = "x") -> str:
    """Return any text as lower-case words with single underscores between them."""
    joined = re.sub("[^a-z0-9]+", "_", text.lower()).strip("_")
    return joined[:MAX_NAME_LENGTH].rstrip("_") or fallback


def prefix_from(text: str) -> str:
    name = words(text, "detector")
    return f"graph_{name}"[:MAX_NAME_LENGTH].rstrip("_") if _is_taken(name) else name


def checked_prefix(name: str) -> str:
    if name != prefix_from(name):
        raise FallgraphError(
            f"'{name}' cannot start C names. Use up to {MAX_NAME_LENGTH} lower-case letters, "
            f"digits and underscores, and no standard header's name: {prefix_from(name)} would do."
        )
    return name


def _is_taken(name: str) -> bool:
    return name[0].isdigit() or bool(_HEADERS.fullmatch(name))


class Identifiers:
    """Hands out names that are distinct. Each has an underscore inside, so it is no keyword."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, wanted: str) -> str:
        name = wanted = f"n_{wanted}" if wanted[0].isdigit() else wanted
        if _RESERVED.fullmatch(name):
            name = wanted = f"n_{wanted}_v"
        serial = 1
        while name in self._taken:
            serial += 1
            name = f"{wanted}_{serial}"
        self._taken.add(name)
        return name


def remark(text: object) -> str:
    """Return text for inside a comment: one line of ASCII that cannot end, nest or splice it."""
    line = re.sub(r"[^ -~]|\\", "_", " ".join(str(text).split()))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)


def comment(text: object, indent: str = "") -> str:
    lines = textwrap.wrap(remark(text), WIDTH - len(indent) - 6, break_on_hyphens=False)
    return "/* " + f"\n{indent} * ".join(lines) + " */"


def wrapped(code: str, indent: str = "") -> list[str]:
    """Break a line of code where its operators bind least."""
    lines, rest, more = [], indent + code, indent + " " * 8
    while len(rest) > max(WIDTH, len(more) + 50):
        breaks, depth = [], 0
        for match in _BREAK.finditer(rest, 0, max(WIDTH, len(more) + 50) + 1):
            depth += (match[0] in "([{") - (match[0] in ")]}")
            if match[0] in _LOOSENESS and match.end() > len(more) + 8:
                is_short = match.end() < len(more) + 24
                breaks.append((is_short, depth, _LOOSENESS[match[0]], -match.end()))
        if not breaks:
            break
        cut = -min(breaks)[-1]
        lines.append(rest[:cut].rstrip())
        rest = more + rest[cut:]
    return [*lines, rest]


def string(text: str) -> str:
    """Return a string literal with the text's UTF-8."""
    plain = re.compile(rb"[A-Za-z0-9_ .:=-]")
    octets = (bytes([octet]) for octet in text.encode(errors="replace"))
    return '"' + "".join(o.decode() if plain.match(o) else f"\\{o[0]:03o}" for o in octets) + '"'
