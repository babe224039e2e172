"""Arithmetic on quantities and parameters, such as `2 * $level` or `$window + 1 s`.

A setting keeps its formula, so that it can be worked out again when a parameter changes.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.units import (
    conversion,
    convertible,
    in_terms_of,
    simplified,
    split_quantity,
)
from fallgraph.runtime.language.document import Formula, Text, Where, located, refuse

MAX_EXPONENT = 9
LARGEST, SMALLEST = 1e99, 1e-99  # a quantity's exponent has two digits


def from_parameter(name: str, value: Text) -> Text:
    """Return a parameter's value, marked so that it can be changed later."""
    return _marked(value, ("$", name), value.where)


def calculate(operator: str, operands: list[Text], where: Where) -> Text:
    """Return an operator's result. It keeps a formula if any parameter went into it."""
    try:
        value = _apply(operator, [str(operand) for operand in operands])
    except FallgraphError as error:
        raise refuse(where, str(error)) from error
    has_parameter = any(operand.formula for operand in operands)
    formula = (operator, *(operand.formula or str(operand) for operand in operands))
    return _marked(value, formula if has_parameter else None, where)


def refreshed(text: Text, values: Mapping[str, Text]) -> Text:
    """Return a setting with other values of the parameters. An error then names the first one."""

    def value_of(formula: Formula | str) -> Text:
        if isinstance(formula, str):
            return located(Text(formula), where)
        if formula[0] == "$":
            return from_parameter(formula[1], values[formula[1]])
        return calculate(formula[0], list(map(value_of, formula[1:])), where)

    if not text.formula:
        return text
    where = values[text.params[0]].where
    return value_of(text.formula)


def is_quantity(text: str) -> bool:
    try:
        split_quantity(text)
    except FallgraphError:
        return False
    return True


def _marked(value: str, formula: Formula | None, where: Where) -> Text:
    text: Text = located(Text(value), where)
    text.formula = formula
    return text


def _apply(operator: str, operands: list[str]) -> str:
    if operator == "neg":  # on the text, so that it keeps its spelling
        (value,) = operands
        return value[1:] if value.startswith("-") else "-" + value.removeprefix("+")
    quantities = [_plain_share(*split_quantity(operand)) for operand in operands]
    (a, unit), (b, other) = quantities[0], quantities[-1]
    if operator in ("+", "-", "min", "max"):
        if not convertible(other, unit):
            names = " and ".join(f"'{x}'" if x else "no unit" for x in (unit, other))
            raise FallgraphError(
                f"{operands[0]} and {operands[1]} have {names}. Give both one unit."
            )
        b *= conversion(other, unit)
        return _written(
            {"+": a + b, "-": a - b, "min": min(a, b), "max": max(a, b)}[operator], unit
        )
    if operator == "abs":
        return _written(abs(a), unit)
    if operator in "*/":
        alike = in_terms_of(other, unit)
        b, other = b * conversion(other, alike), alike
    if operator == "*":
        return _written(a * b, f"({unit})*({other})")
    if operator == "/":
        if not b:
            raise FallgraphError(f"This divides by {operands[1]}. Give another value.")
        return _written(a / b, f"({unit})/({other})")
    exponent = Fraction(1, 2) if operator == "sqrt" else b
    if (other and operator == "^") or abs(exponent) > MAX_EXPONENT:
        raise FallgraphError(f"Give an exponent as a plain number of at most {MAX_EXPONENT}.")
    if (a < 0 and exponent.denominator > 1) or (not a and exponent < 0):
        raise FallgraphError(f"{operands[0]} has no power {float(exponent):g}. Give another value.")
    return _written(a**exponent, f"({unit})^{float(exponent):.6f}")


def _plain_share(number: Fraction, unit: str) -> tuple[Fraction, str]:
    return (number / 100, "") if unit == "%" else (number, unit)


def _written(number: Any, unit: str) -> str:
    if number and not SMALLEST <= abs(number) < LARGEST:
        raise FallgraphError("The result is too large or too small. Check the exponents.")
    unit = simplified(unit)
    if convertible(unit, ""):  # such as mg/g
        number, unit = number * conversion(unit, ""), ""
    unit = f"({unit})" if unit.startswith("1") else unit  # or the 1 would join the number
    return f"{repr(float(number)).removesuffix('.0')} {unit}".strip()
