"""Gives each float of a tick an LSB, the value of one count, and rewrites the tick in counts."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.fixed.arithmetic import (
    Arithmetic,
    Number,
    PrecisionTier,
    call,
    counted,
    power_above,
)
from fallgraph.embedded.codegen.fixed.trees import Splits, splits_in
from fallgraph.embedded.codegen.passes.flow import Code, users_of
from fallgraph.embedded.codegen.passes.intervals import Interval, magnitude
from fallgraph.embedded.codegen.runner import FAR, OPERATIONS
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    WINDOWS,
    Assign,
    Block,
    Const,
    Expr,
    If,
    Load,
    Op,
    Stmt,
    Variable,
    op,
    variables_in,
)

MILLI = 1e-3  # the LSB of the numbers that the caller reads and sets
MAX_MILLI = 2_000_000_000
SHORT_COUNTS = 32_000  # with room for rounding
MAX_PASSES, FREE_PASSES = 12, 3


def cannot_hold(owner: str, why: str, hint: str) -> FallgraphError:
    return FallgraphError(
        f"'{owner}' cannot become integers: {why}. {hint}, or give --precision single."
    )


@dataclass(frozen=True)
class Sizes:
    """This class says how large the floats of a tick get."""

    bounds: Mapping[Variable | Op, Interval]  # of all variables, quotients and exponentials
    saturating: set[Variable | Op]  # nothing proves their bounds, so the code enforces them
    enforcing: set[str]  # the nodes that do so
    self_fed: set[Variable]


def as_int(variable: Any) -> Any:
    return replace(variable, type="int") if variable.type == "float" else variable


class Converter:
    """A converter converts one tick, and leaves each float's LSB in `lsbs`. The variables in
    `short` get 16 bits, and those in `long` may have 64."""

    def __init__(
        self,
        code: Code,
        sizes: Sizes,
        tier: Mapping[str, PrecisionTier],
        short: set[Variable],
        long: set[Variable],
    ) -> None:
        self._code, self._sizes, self._tiers, self._short = code, sizes, tier, short
        self._long = long
        self._wide = {name for name in tier if tier[name] >= PrecisionTier.WIDE}
        self._users, self._splits = users_of(code.body), splits_in(code.body)
        self.lsbs: dict[Variable, float] = {}
        self._values = {h: value for h, value in code.values.items() if h.type != "float"}
        self._bounds = {h: x for h, x in sizes.bounds.items() if not isinstance(h, Op)}
        self._sources: dict[Variable, dict[int, tuple[Number, float]]] = defaultdict(dict)
        self._pinned: set[Variable] = set()
        self._sensor_lsbs: dict[Variable, float] = {}  # of the first sensor behind each variable
        self._passes, self._owner = 0, ""
        self._math = Arithmetic(self._bounds, PrecisionTier.LONG)

    def converted(self) -> Code:
        """Return the tick in integers. An LSB follows from those of the variable's sources, so
        loops in the graph take a few passes."""
        before = None
        while self.lsbs != before:
            before, self._passes = dict(self.lsbs), self._passes + 1
            body = self._block(self._code.body)
        for variable in variables_in(self._code.body):
            if variable.type == "float" and variable.storage == "state":
                limit = magnitude(self._sizes.bounds[variable])
                first = np.clip(self._code.values[variable], -limit, limit)
                self._values[as_int(variable)] = _counts(first, self.lsbs.get(variable, 1.0))
        owners = {as_int(variable): owner for variable, owner in self._code.owners.items()}
        assumed = {
            as_int(h): self._bounds.get(as_int(h), (0, 0)) if h.type == "float" else limits
            for h, limits in self._code.assumed.items()
        }
        return replace(self._code, body=body, values=self._values, owners=owners, assumed=assumed)

    def _is_wide(self, variable: Variable) -> bool:
        """Return whether a variable may have 64 bits. Most of what passes between nodes has 32."""
        users = self._users[variable]
        is_inner = len(users) == 1 and users <= self._wide and not getattr(variable, "ring", False)
        return is_inner or variable in self._long

    def _set_lsb(self, variable: Variable, lsb: float) -> None:
        self.lsbs[variable] = lsb
        low, high = (x / lsb for x in self._sizes.bounds[variable])
        self._bounds[as_int(variable)] = math.floor(low + 1e-6), math.ceil(high - 1e-6)

    def _choose_lsb(self, variable: Variable) -> None:
        """Take the sources' own LSB where that is exact, and else the finest that the word
        allows."""
        sources = self._sources[variable].values()
        most = (
            SHORT_COUNTS
            if variable in self._short
            else 2 ** (62 if self._is_wide(variable) else 30)
        )
        least = magnitude(self._sizes.bounds[variable]) / most
        least = max([least, *(lsb for _, lsb in sources)])
        firsts = np.unique(self._code.values.get(variable, 0.0)).tolist()
        numbers = [n for n, _ in sources] + [Number({}, x) for x in firsts if abs(x) < FAR]
        if not any(number.weights or number.constant for number in numbers):
            return
        old = self.lsbs.get(variable)
        lsb = None if variable in self._pinned else self._math.exact_lsb(numbers, least)
        if old and lsb and math.isclose(lsb, old, rel_tol=1e-12):
            return
        if variable in self._sizes.self_fed and (not lsb or self._passes > FREE_PASSES):
            least = max(least, old or 0) if variable in self._pinned else least
            self._pinned.add(variable)
            lsb = None
        count = self._sensor_lsbs.get(as_int(variable), 1.0)
        self._set_lsb(variable, lsb or count * power_above(least / count))

    def _trace_sensor(self, variable: Variable, number: Number) -> None:
        """Note the LSB of the sensor behind a variable. An LSB that is the sensor's times a power
        of two meets its counts again by a shift."""
        for code, weight in number.weights.items():
            behind = (self._sensor_lsbs.get(source) for source in variables_in(code))
            if count := abs(weight) if code in self._code.inputs else next(filter(None, behind), 0):
                self._sensor_lsbs.setdefault(as_int(variable), count)

    def _stored(self, variable: Variable, place: object, value: Expr) -> Expr:
        number, largest = self._number(value, far=True), magnitude(self._sizes.bounds[variable])
        if abs(number.constant) >= FAR:
            number = Number({}, math.copysign(largest, number.constant))
        elif self._passes < MAX_PASSES:
            # Now, since the number's weights are for the LSBs that its variables have now.
            self._sources[variable][id(place)] = number, self._math.least_lsb([number])
            self._trace_sensor(variable, number)
            self._choose_lsb(variable)
        lsb = self.lsbs.get(variable, 1.0)
        if variable in self._sizes.saturating:
            return self._math.within(number, lsb, math.ceil(largest / lsb))
        return self._math.at_lsb(number, lsb)

    def _block(self, block: Block) -> Block:
        return tuple(map(self._statement, block))

    def _statement(self, item: Stmt) -> Stmt:
        whole = self._whole
        match item:
            case ir.Note(owner):
                self._owner = owner
                self._math = Arithmetic(self._bounds, self._tiers.get(owner, PrecisionTier.LONG))
            case Assign(target, value):
                if target.type != "float":
                    return Assign(whole(target), whole(value))  # type: ignore[arg-type]
                code = self._stored(next(ir.written(item)), item, value)
                if isinstance(target, Load):
                    return Assign(Load(as_int(target.array), whole(target.index)), code)
                return Assign(as_int(target), code)
            case ir.Fill(array, values) if array in self._splits:
                return ir.Fill(as_int(array), self._features(self._splits[array], values))
            case ir.Fill(array, values) if array.type == "float":
                return ir.Fill(as_int(array), tuple(self._stored(array, x, x) for x in values))
            case ir.Fill(array, values):
                return ir.Fill(array, tuple(map(whole, values)))
            case If(test, body, orelse):
                return If(whole(test), self._block(body), self._block(orelse))
            case ir.For(counter, start, stop, step, body):
                return ir.For(counter, whole(start), whole(stop), step, self._block(body))
            case ir.While(test, body):
                return ir.While(whole(test), self._block(body))
            case ir.Emit():
                details = tuple(map(self._for_caller, item.details))
                return replace(item, ago_s=self._age_ms(item.ago_s), details=details)
        return item

    def _for_caller(self, value: Expr) -> Expr:
        if value.type != "float":
            return self._whole(value)
        return self._math.within(self._number(value), MILLI, MAX_MILLI)

    def _age_ms(self, ago_s: Expr) -> Expr:
        """Convert an event's age term by term. A timer's range is so wide that the LSB of the
        whole sum would round the look-ahead and the time between ticks away."""
        number = self._number(ago_s)
        limit = MAX_MILLI // (len(number.weights) + 1)
        terms = [self._math.within(counted(*term), MILLI, limit) for term in number.weights.items()]
        constant: Expr = ir.const(round(number.constant / MILLI))
        return reduce(partial(op, "+"), terms, constant)

    def _features(self, splits: Splits, values: tuple[Expr, ...]) -> tuple[Expr, ...]:
        features = [self._number(value) for value in values]
        codes, levels = splits.in_counts(features, self._code.values, self._math)
        self._values[as_int(splits.levels)] = levels
        return codes

    def _whole(self, item: Expr) -> Expr:
        """Convert a flag or a whole number, which may have floats inside."""
        match item:
            case Load(array, index):
                return Load(array, self._whole(index))
            case Op(name, (Load(array, at), Load(levels, split))) if array in self._splits:
                feature = Load(as_int(array), self._whole(at))
                return op(name, feature, Load(as_int(levels), self._whole(split)))
            case Op(name, (a, b)) if name in ir.COMPARISONS and a.type == "float":
                sides = [self._number(side, far=True) for side in (a, b)]
                if b in self._code.observed:  # a tunable level
                    sides[0] = self._math.cut_off_near(*sides)
                return self._math.compared(name, *sides)
            case Op("cast", (value,)) if value.type == "float":
                number = self._number(value)
                up, down = op("neg", self._math.floor(number * -1.0)), self._math.floor(number)
                if isinstance(value, Op) and value.op == "floor":
                    return down
                return ir.select(self._math.compared("<", number, Number()), up, down)
            case Op():
                return replace(item, args=tuple(map(self._whole, item.args)))
        return item

    def _number(self, item: Expr, far: bool = False) -> Number:
        """Convert a float. With `far` it may stand for infinity."""
        if isinstance(item, Const):
            if not (abs(item.value) < FAR or far and not math.isnan(item.value)):
                raise cannot_hold(self._owner, f"it computes with {item.value:g}", "Avoid that")
            return Number({}, float(item.value))
        if isinstance(item, Op):
            return self._operation(item)
        variable = item.array if isinstance(item, Load) else item
        if variable.storage == "constant" and variable not in self.lsbs:
            self._add_table(variable)
        if variable not in self.lsbs:
            return Number()  # nothing but zero has reached it yet
        code = (
            Load(as_int(variable), self._whole(item.index))
            if isinstance(item, Load)
            else as_int(item)
        )
        return counted(code, self.lsbs[variable])

    def _add_table(self, table: Variable) -> None:
        values = np.ravel(self._code.values[table])
        largest = magnitude(self._sizes.bounds[table])
        if not largest < FAR:
            raise cannot_hold(self._owner, f"its table holds {largest:g}", "Avoid that")
        compared = any(
            isinstance(item, Op) and item.op in ir.COMPARISONS and table in variables_in(item)
            for item in ir.walk(self._code.body)
        )
        bits = 30 if compared or self._owner in self._wide else 15
        self._set_lsb(table, power_above(largest * 1.001) / 2**bits)
        self._values[as_int(table)] = _counts(values, self.lsbs[table])

    def _operation(self, item: Op) -> Number:
        name, math_ = item.op, self._math
        if name == "cast":
            return counted(ir.cast(self._whole(item.args[0]), "int"), 1.0)
        if name == "select":
            codes, lsb = math_.aligned(*map(self._number, item.args[1:]))
            return counted(ir.select(self._whole(item.args[0]), *codes), lsb)
        if name in WINDOWS and isinstance(oldest := item.args[0], Load):
            if oldest.array not in self.lsbs:
                return Number()
            first = Load(as_int(oldest.array), self._whole(oldest.index))
            return counted(call(name, first, item.args[1]), self.lsbs[oldest.array])
        args = [self._number(arg, far=name in ("min", "max")) for arg in item.args]
        if name in ("+", "-"):
            return args[0] + args[1] if name == "+" else args[0] - args[1]
        if name in ("*", "neg"):
            return math_.product(*args) if name == "*" else args[0] * -1.0
        if name == "angle":
            return math_.angle(args[:3], args[3:])
        if not any(arg.weights for arg in args):
            value = OPERATIONS[name](*(arg.constant for arg in args))
            return Number({}, value if math.isfinite(value) else 0.0)
        if name == "/" and not args[1].weights:
            return args[0] * (1 / args[1].constant if args[1].constant else 0.0)
        if name in ("min", "max", "median", "abs"):
            near = [arg for arg in args if abs(arg.constant) < FAR]
            codes, lsb = math_.aligned(*near)
            return counted(call(name, *codes), lsb) if near == args else near[0]
        if name == "floor":
            return counted(math_.floor(args[0]), 1.0)
        largest = magnitude(self._sizes.bounds.get(item, (0, 1))) or 1.0
        if name == "/":
            return math_.quotient(args[0], args[1], largest)
        return math_.function(name, args, largest)


def _counts(values: Any, lsb: float) -> Any:
    counts = np.rint(np.asarray(values) / lsb).astype(np.int64)
    return counts if counts.ndim else counts.item()
