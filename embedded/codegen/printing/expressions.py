"""Prints expressions as C, with Python's meaning.

Every integer gets the narrowest type that its bounds allow, and an operation gets a cast wherever
its result could pass its operands' type. `int` counts as 16 bits, so nothing ever overflows.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.integer_math import FUNCTIONS
from fallgraph.embedded.codegen.passes.flow import WORD_BITS, Code, is_packed
from fallgraph.embedded.codegen.passes.intervals import Interval, bounds_of, hull
from fallgraph.embedded.codegen.passes.labels import Named
from fallgraph.embedded.codegen.printing.helpers import Helpers, fits_flash
from fallgraph.embedded.codegen.printing.text import Identifiers, Precision, words
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import WINDOWS, Array, Const, Expr, Load, Op, Var, Variable
from fallgraph.runtime.language.plan import PlannedSignal

CHOICE, LOGIC, COMPARISON, BITS, SUM, PRODUCT, UNARY, ATOM = range(8)
_BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "&": BITS, "|": BITS, "^": BITS}
_HELPER_OF = {"//": "floor_div", "%": "floor_mod", "<<": "shift_left", ">>": "shift_right"}
_UP = tuple(map(ir.const, (0, 0, 1)))
_WHOLE_TYPES = {16: "int", 32: "int32_t", 64: "int64_t"}


def _bits(bounds: Interval, choices: tuple[int, ...] = (16, 32)) -> int:
    low, high = bounds
    return next((n for n in choices if -(1 << n - 1) <= low and high < 1 << n - 1), 64)


def _is_round(number: int) -> bool:
    """Return whether it is a power of two, or one less."""
    return 1 in (number.bit_count(), (number + 1).bit_count())


class Expressions:
    """Prints expressions for the node in `owner`."""

    def __init__(
        self,
        precision: Precision,
        names: Identifiers,
        code: Code,
        bounds: Mapping[Variable, Interval],
    ) -> None:
        self.precision, self.names, self.bounds = precision, names, bounds
        self.constants, self.owner = code.values, ""
        self.helpers = Helpers(names)
        self.spelling: dict[Variable, str] = {}
        self.shared: set[Variable] = set()  # locals that pass between the stages
        self.labels: dict[PlannedSignal, list[str]] = {}
        self.gap_marks: dict[Var, tuple[str, Var]] = {}  # each `since`, with its input's `missing`
        self.state_type = ""
        self.uses_math = False
        loads = (item for item in ir.walk(code.body) if isinstance(item, Load))
        tables = {x.array for x in loads if not isinstance(x.index, Const)}
        self.in_flash = {x for x in tables if x.storage == "constant" and fits_flash(self.type(x))}

    def name(self, variable: Variable) -> str:
        if variable not in self.spelling:
            mark = "k_" if variable.storage == "constant" else ""
            self.spelling[variable] = self.names.new(mark + variable.name)
        return self.spelling[variable]

    def type(self, variable: Variable) -> str:
        if variable.type != "int":
            return self.precision.c_type if variable.type == "float" else "bool"
        low, high = bounds = self.bounds.get(variable, (0, 0))
        # A Cortex-M0+ takes two instructions to load a short signed number, and one for an `int`.
        if isinstance(variable, Var) and (variable.storage != "state" or low < 0 or high > 255):
            return _WHOLE_TYPES[_bits(bounds)]
        return "uint8_t" if low >= 0 and high < 256 else f"int{_bits(bounds, (8, 16, 32))}_t"

    def declaration(self, variable: Variable) -> str:
        if is_packed(variable) and isinstance(variable, Array):
            return f"uint32_t {self.name(variable)}[{variable.size // WORD_BITS}]"
        length = f"[{max(variable.size, 1)}]" if isinstance(variable, Array) else ""
        return f"{self.type(variable)} {self.name(variable)}{length}"

    def literal(self, value: Any, kind: str, in_table: bool = False) -> str:
        """Print a number. In a table, one that is too small for the precision becomes zero."""
        if kind == "bool":
            return "true" if value else "false"
        if kind == "int":
            if 1 << 16 <= abs(int(value)) <= 1 << 30 and _is_round(abs(int(value))):
                return hex(int(value))
            return "INT64_MIN" if value == np.iinfo(np.int64).min else str(int(value))
        if not self.precision.holds(float(value)):
            if not (in_table and abs(value) < 1):
                raise FallgraphError(
                    f"'{self.owner}' uses the number {float(value):g}, which single precision "
                    "cannot hold. Rescale it, or give --precision double."
                )
            value = 0.0
        self.uses_math |= not np.isfinite(value)
        return self.precision.literal(float(value))

    def show(self, item: Expr, at_least: int = CHOICE) -> str:
        """Print an expression, in brackets if it binds less tightly than `at_least`."""
        text, binding = self._text(item)
        return f"({text})" if binding < at_least else text

    def place(self, variable: Variable) -> str:
        holding = "s->" if variable.storage == "state" else "t->" if variable in self.shared else ""
        return holding + self.name(variable)

    def assignment(self, target: Var | Load, value: Expr) -> str:
        if isinstance(target, Load) and is_packed(target.array):
            arguments = self.place(target.array), self.show(target.index), self.show(value)
            return f"{self.helpers('PUT_FLAG')}({', '.join(arguments)});"
        if isinstance(target, Load) and target.array.ring:  # a read may be printed as a call
            return f"{self.place(target.array)}[{self.show(target.index)}] = {self.show(value)};"
        if isinstance(value, Op) and value.op in ("+", "-", "|") and value.args[0] == target:
            fits = value.type == "float" or self._need(value) <= max(map(self._width, value.args))
            if fits:
                return f"{self.show(target)} {value.op}= {self.show(value.args[1])};"
        return f"{self.show(target)} = {self.show(value)};"

    def _need(self, item: Expr) -> int:
        return _bits(bounds_of(item, self.bounds))

    def _helper_bits(self, item: Op) -> int:
        return _bits(hull(*(bounds_of(x, self.bounds) for x in (item, *item.args))))

    def _width(self, item: Expr) -> int:
        """Return the bits that the item's C type has on every processor."""
        if item.type == "bool":
            return 16
        if not isinstance(item, Op) or item.op == "cast" or self._is_plain_shift(item):
            return self._need(item)
        if item.op in (*_BINDING, "neg", "select"):
            return max(self._need(item), *map(self._width, item.args))
        if item.op in WINDOWS:
            return max(self._need(item), 32 if WINDOWS[item.op] == "+" else 16)
        if item.op in FUNCTIONS:
            return max(self._need(item), 32)
        return self._helper_bits(item)

    def _is_plain_shift(self, item: Op) -> bool:
        count = item.args[-1]
        return item.op == ">>" and isinstance(count, Const) and 0 <= count.value < 64

    def _text(self, item: Expr) -> tuple[str, int]:
        if isinstance(item, Named):
            return self._label(item), ATOM
        if isinstance(item, Const):
            text = self.literal(item.value, item.type)
            return text, UNARY if text[0] in "-(" else ATOM
        if isinstance(item, Var):
            return self.place(item), ATOM
        if isinstance(item, Op):
            return self._operation(item)
        array, index = self.place(item.array), self.show(item.index)
        if is_packed(item.array):
            return f"{self.helpers('GET_FLAG')}({array}, {index})", ATOM
        match item.index:
            case Op("&", (at, Const(mask))) if item.array.ring and mask < 256:
                if self.type(item.array) == "int32_t":
                    return f"{self.helpers('RING_AT')}({array}, {mask}, {self.show(at)})", ATOM
        if item.array in self.in_flash:
            return self.helpers.read(self.type(item.array), f"{array}[{index}]"), ATOM
        if item.array.storage == "constant" and isinstance(item.index, Const):
            # A coefficient that is used on its own must not vanish as a table's may.
            self.literal(np.ravel(self.constants[item.array])[item.index.value], item.type)
        return f"{array}[{index}]", ATOM

    def _label(self, item: Named) -> str:
        line = item.signal
        if line not in self.labels:
            names = (f"{words(line.name)}_{words(label)}".upper() for label in line.type.labels)
            self.labels[line] = list(map(self.names.new, names))
        return self.labels[line][item.value]  # type: ignore[no-any-return]

    def _first_operand(self, item: Op, binding: int, bits: int | None = None) -> str:
        """Print an operand, with a cast if the operation needs more bits than C would give it."""
        if item.type == "int":
            needed = bits or self._need(item)
            if needed > max(map(self._width, item.args)):
                return f"({_WHOLE_TYPES[needed]}){self.show(item.args[0], ATOM)}"
        return self.show(item.args[0], binding)

    def _operation(self, item: Op) -> tuple[str, int]:
        """Print an operation, with the extra brackets that -Wparentheses wants."""
        name, args, show = item.op, item.args, self.show
        if name in ("and", "or"):
            sign = " && " if name == "and" else " || "
            calls = self._gap_calls(item)
            parts = [calls[arg] if arg in calls else show(arg, COMPARISON) for arg in args]
            parts = list(dict.fromkeys(filter(None, parts))) if calls else parts
            return sign.join(parts), LOGIC if parts[1:] or not calls else ATOM
        if name in ("not", "neg"):
            return ("!" if name == "not" else "-") + self._first_operand(item, ATOM), UNARY
        if name == "cast":
            c_type = _WHOLE_TYPES[self._need(item)] if item.type == "int" else self.precision.c_type
            return f"({c_type}){show(args[0], ATOM)}", UNARY
        if name == "select":
            return "{} ? {} : {}".format(*(show(arg, COMPARISON) for arg in args)), CHOICE
        if name in ir.COMPARISONS:
            sides = [show(arg, ATOM if arg.type == "bool" else SUM) for arg in args]
            return f" {name} ".join(sides), COMPARISON
        if _BINDING.get(name) == BITS:
            return f" {name} ".join(show(arg, ATOM) for arg in args), BITS
        if name in _BINDING:
            binding = _BINDING[name]
            return (
                f"{self._first_operand(item, binding)} {name} {show(args[1], binding + 1)}",
                binding,
            )
        if self._is_plain_shift(item) and isinstance(by := args[1], Const):
            bits = max(self._width(args[0]), _bits((0, 1 << by.value - 1 if by.value else 0)))
            text = f"{self._first_operand(item, UNARY, bits)} >> {show(args[1])}"
            narrow, binding = self._need(item), BITS
            match args[0]:
                case Op("+", (x, Const(half))) if 2 * half == 1 << by.value:
                    if bits == self._width(x) == 32:
                        text = f"{self.helpers('ROUND_SHIFT')}({show(x)}, {by.value})"
                        binding = ATOM
            if narrow < bits:
                return f"({_WHOLE_TYPES[narrow]}){text if binding == ATOM else f'({text})'}", UNARY
            return text, binding
        if name in WINDOWS and isinstance(first := args[0], Load):
            return self._window(item, first), ATOM
        is_tilt = name == "angle" and item.type == "int" and args[3:] == _UP
        if is_tilt and self._helper_bits(item) <= 32:
            return f"{self.helpers('angle_from_up')}({', '.join(map(show, args[:3]))})", ATOM
        return f"{self._function(item)}({', '.join(map(show, args))})", ATOM

    def _gap_calls(self, item: Op) -> dict[Expr, str]:
        """Print a test for missing samples as a call, since every transition repeats it."""
        calls: dict[Expr, str] = {}
        comparison, sign, share = (">=", "&&", "all") if item.op == "and" else ("<", "||", "any")
        for test in item.args:
            match test:
                case Op(name, (Op("-", (_, Var() as since)) as age, Const() as count)):
                    sensor, missing = self.gap_marks.get(since, ("", None))
                    if name == comparison and missing in item.args:
                        function = self.helpers.test_of_state(
                            f"{words(sensor)}_{share}_missing",
                            "Among its latest sample and the `count` before that.",
                            self.state_type,
                            f"{self.show(missing)} {sign} {self.show(age)} {name} count",
                        )
                        calls |= {missing: "", test: f"{function}(s, {self.show(count)})"}
        return calls

    def _window(self, item: Op, oldest: Load) -> str:
        """Print a call of the helper that runs through a window of a ring buffer."""
        ring, index, rest = oldest.array, oldest.index, ", ".join(map(self.show, item.args[1:]))
        if is_packed(ring):
            helper, size = self.helpers("count_flags"), ring.size // WORD_BITS
        else:
            index = index.args[0] if isinstance(index, Op) and index.op == "&" else index
            key = "window_count_bit" if item.args[2:] else item.op
            is_wide = item.op == "window_sum" and self._need(item) == 64
            helper, size = self.helpers(key + "_wide" * is_wide, self.type(ring)), ring.size - 1
        return f"{helper}({self.place(ring)}, {size}, {self.show(index)}, {rest})"

    def _function(self, item: Op) -> str:
        name = item.op
        if name in ir.MATH_FUNCTIONS or (name, item.type) == ("abs", "float"):
            self.uses_math = True
            return ("fabs" if name == "abs" else name) + self.precision.suffix
        if name in ("has_bit", "is_within"):
            return self.helpers(name)
        if item.type == "float":
            return self.helpers(name, self.precision.c_type)
        bits = max(self._helper_bits(item), 32 if name in FUNCTIONS else 16)
        return self.helpers(_HELPER_OF.get(name, name), _WHOLE_TYPES[bits])
