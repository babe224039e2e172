"""Quantities such as `2.8 g` or `1 Pa/m`. Here `g` is gravity, never gram."""

import math
import re
from fractions import Fraction
from functools import lru_cache
from typing import Any

from fallgraph.recordings.errors import FallgraphError, nearest

GRAVITY_M_S2 = 9.80665

# Each unit is a factor, and the power of each base unit.
_Powers = dict[str, Fraction]
_UNITS: dict[str, tuple[Fraction, dict[str, int]]] = {
    name: (Fraction(str(factor)), bases)
    for bases, factors in list[tuple[dict[str, int], dict[str, Any]]](
        [
            ({}, {"1": 1, "%": 0.01}),
            ({"m": 1}, {"m": 1, "cm": 0.01, "mm": 0.001}),
            ({"s": 1}, {"s": 1, "ms": 0.001, "min": 60, "h": 3600}),
            ({"s": -1}, {"Hz": 1, "kHz": 1000, "bpm": "1/60"}),
            ({"Pa": 1}, {"Pa": 1, "hPa": 100, "mbar": 100, "kPa": 1000, "bar": 100000}),
            ({"deg": 1}, {"deg": 1, "°": 1, "rad": 180 / math.pi}),
            ({"deg": 1, "s": -1}, {"dps": 1, "mdps": 0.001}),
            ({"m": 1, "s": -2}, {"g": GRAVITY_M_S2, "mg": "0.00980665"}),
            ({"T": 1}, {"T": 1, "mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4, "mgauss": 1e-7}),
            ({"V": 1}, {"V": 1, "mV": 1e-3, "uV": 1e-6}),
        ]
    )
    for name, factor in factors.items()
}
UNIT_NAMES = frozenset(_UNITS) | {"µT", "μT", "µV", "μV"}
_QUANTITY = re.compile(
    r"\s*([-+]?(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?)\s*"
    r"([^\d\s.,_+-].{0,60})?",
    re.DOTALL,
)
_TERM = re.compile(
    r"([*/]?)\s*(?:([A-Za-z%°]+|1)|\(([^()]*(?:\([^()]*\)[^()]*)*)\))"
    r"(?:\^(-?\d(?:\.\d{1,6})?)|([2-9]))?\s*"
)


def _terms(unit: str) -> _Powers:
    """Return each name's power. Terms apply from left to right, so `g/s/s` is `g/s^2`."""
    text = re.sub("[µμ]", "u", unit).replace("²", "^2").replace("·", "*").strip()
    powers: _Powers = {}
    position = 0
    while position < len(text):
        term = _TERM.match(text, position)
        if term is None or bool(term[1]) != (position > 0):
            raise FallgraphError(f"Cannot read the unit '{unit}'. Write it like g, m/s^2 or Pa/m.")
        power = Fraction(term[4] or term[5] or 1) * (-1 if term[1] == "/" else 1)
        for name, own in ({term[2]: Fraction(1)} if term[2] else _terms(term[3])).items():
            powers[name] = powers.get(name, Fraction(0)) + own * power
        position = term.end()
    return {name: power for name, power in powers.items() if power and name != "1"}


def simplified(unit: str) -> str:
    """Cancel a unit's terms, so that `(g/s)*(s)` becomes `g`."""
    text = ""
    for name, power in sorted(_terms(unit).items(), key=lambda term: term[1] < 0):
        text += "*/"[power < 0] + name + (f"^{float(abs(power)):g}" if abs(power) != 1 else "")
    return "1" + text if text.startswith("/") else text[1:]


@lru_cache(maxsize=512)
def _parse_unit(unit: str) -> tuple[Fraction, _Powers]:
    """Return a unit's factor and base units. An unknown name, such as lux, is a base unit."""
    factor, powers = Fraction(1), _Powers()
    for name, power in _terms(unit).items():
        scale, bases = _UNITS.get(name, (Fraction(1), {name: 1}))
        factor *= Fraction(scale**power)
        for base, own in bases.items():
            powers[base] = powers.get(base, Fraction(0)) + own * power
    return factor, {base: power for base, power in powers.items() if power}


def in_terms_of(unit: str, other: str) -> str:
    """Return a unit with each of its names replaced by one of `other` that measures the same, so
    that they cancel in a product: `1/mg` beside `g` becomes `1/g`."""
    names = {n: next((x for x in _terms(other) if convertible(n, x)), n) for n in _terms(unit)}
    return simplified("*".join(f"{names[n]}^{float(x):.6f}" for n, x in _terms(unit).items()))


def same_unit(one: str, other: str) -> bool:
    return one == other or _parse_unit(one) == _parse_unit(other)


def convertible(one: str, other: str) -> bool:
    return _parse_unit(one)[1] == _parse_unit(other)[1]


def conversion(source: str, target: str) -> Fraction:
    """Return what to multiply a value in `source` by to have it in `target`."""
    if convertible(source, target):
        return _parse_unit(source)[0] / _parse_unit(target)[0]
    known = [*_UNITS, *_terms(target)]
    for name in _terms(source).keys() - known:
        raise FallgraphError(f"Unknown unit '{name}'. {nearest(name, known)}")
    wanted = f"in {target}" if target else "as a plain number or in %"
    given = f"'{source}' is the wrong kind of unit" if source else "The unit is missing"
    raise FallgraphError(f"{given}. Give the value {wanted}.")


def split_quantity(text: object) -> tuple[Fraction, str]:
    """Split `"2.8 g"` into (14/5, "g"). The number is exact, so that rates never drift."""
    match = None if isinstance(text, bool) else _QUANTITY.fullmatch(str(text).replace("−", "-"))
    if match is None:
        raise FallgraphError(
            f"'{str(text)[:60]}' is not a number with a unit. "
            "Write it like 2.8 g or 0.5 s, with a decimal point."
        )
    unit = (match[2] or "").strip()
    _parse_unit(unit)
    return Fraction(match[1]), unit


def quantity(text: object, unit: str) -> Fraction:
    """Return the exact value of a quantity in the given unit."""
    number, given = split_quantity(text)
    return number * conversion(given, unit)
