"""Prints a program that counts one kind of event over many recordings, for 64 settings at once.

What no swept constant reaches is computed once for all the lanes. A branch that the lanes take
differently runs under a mask, and is skipped while no lane is in it.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from fallgraph.runtime.backends.lane_intrinsics import LANES
from fallgraph.runtime.backends.layout import MemoryLayout
from fallgraph.runtime.backends.ticks import TickPrinter, indent, primary_port
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Const, Expr, Load, Op, Stmt, Var
from fallgraph.runtime.compiler.program import Program

LANE_BYTES = {"float": 8 * LANES, "int": 4 * LANES, "bool": 8}
_LANE_OPS = ("+", "-", "*", "/", "min", "max", *ir.COMPARISONS)


class NeedsScalars(Exception):
    """The settings differ in something that lanes cannot: a loop's length, an index, an angle."""


def _variable(item: Var | Load) -> Var | Array:
    return item.array if isinstance(item, Load) else item


def _is_comparison(item: Expr) -> bool:
    return isinstance(item, Op) and item.op in ir.COMPARISONS


def _lanes(name: str, kind: str, *operands: str) -> str:
    return f'lanes("{name}", "{kind}", {", ".join([*operands, "None", "None"][:3])})'


class LanePrinter(TickPrinter):
    """Prints the sweep's loop. With no swept constants, that is a plain loop for one setting."""

    def __init__(
        self, program: Program, layout: MemoryLayout, swept: Collection[Var | Array], event: int
    ) -> None:
        self.varying: set[Var | Array] = set()
        super().__init__(program, layout)
        self.varying, self.event = set(swept), event
        self.mask, self.masks = "", 0
        self.mentions = Counter(part for part in ir.walk(program.body) if isinstance(part, Var))
        self.bounded: dict[Var, str] = {}  # swept levels whose extremes spare most comparisons
        while True:
            known = len(self.varying)
            self.spread(program.body, (), {})
            if len(self.varying) == known:
                break
        # Lane memory: the counts, then whatever differs from lane to lane.
        self.offsets, self.size = {}, LANE_BYTES["int"]
        for slot in program.slots.values():
            if slot.variable in self.varying:
                self.offsets[slot.variable] = self.size
                self.size += LANE_BYTES[slot.variable.type] * getattr(slot.variable, "size", 1)

    def varies(self, item: Any) -> bool:
        return any(isinstance(part, Var | Array) and part in self.varying for part in ir.walk(item))

    def spread(self, block: Iterable[Stmt], path: tuple[int, ...], seen: dict[Any, Any]) -> None:
        """Find the variables that differ between lanes. `path` names the masks in force. A number
        that is set under only one of them is read only there, so it can stay shared."""
        for item in block:
            if isinstance(item, ir.Assign):
                target = _variable(item.target)
                private = target.storage == "local" and target.type != "bool"
                masked = seen.setdefault(target, path) != path if private else bool(path)
                if masked or self.varies(item.value):
                    self.varying.add(target)
            elif isinstance(item, ir.If):
                for side in (item.body, item.orelse):
                    self.spread(side, (*path, id(side)) if self.varies(item.test) else path, seen)
            elif isinstance(item, ir.For | ir.While):
                self.spread(item.body, path, seen)

    def lane_address(self, item: Var | Load) -> str:
        address = f"lane_base + {self.offsets[_variable(item)]}"
        if isinstance(item, Var):
            return address
        return f"{address} + {LANE_BYTES[item.type]} * {self.expression(item.index)}"

    def fetch(self, item: Var | Load) -> str:
        if _variable(item) not in self.varying or _variable(item).storage == "local":
            return super().fetch(item)
        address = self.lane_address(item)
        return f"ints({address})[0]" if item.type == "bool" else _lanes("load", item.type, address)

    def expression(self, item: Expr, branching: bool = False) -> str:
        if self.varies(item):
            raise NeedsScalars
        return super().expression(item, branching)

    def wide(self, item: Expr) -> str:
        """Print an expression for all the lanes. A shared number stays one number."""
        if not self.varies(item):
            text = self.expression(item)
            return f"(-int64({text}))" if item.type == "bool" else text
        if isinstance(item, Var | Load):
            return self.locals.get(item) or self.fetch(item)
        assert isinstance(item, Op)
        name, kind, args = item.op, item.args[0].type, [self.wide(arg) for arg in item.args]
        if name in ("and", "&") and kind == "bool" and _is_comparison(item.args[-1]):
            others = f"({' & '.join(args[:-1])})"  # a word, far cheaper than 64 comparisons
            return f"({others} & {args[-1]} if {others} else 0)"
        if name in ("and", "or", "&", "|") and kind == "bool":
            return "(" + (" & " if name in ("and", "&") else " | ").join(args) + ")"
        if name == "not":
            return f"(~{args[0]})"
        if name == "select":
            return self.blend(item.type, *args)
        if name == "cast" and kind == "bool":
            return self.blend(
                item.type, args[0], *(("1", "0") if item.type == "int" else ("1.", "0."))
            )
        if name == "cast" and kind == "int":
            return _lanes("to_float", kind, *args)
        if name in ("sqrt", "abs") and kind == "float":
            return _lanes("fabs" if name == "abs" else name, kind, *args)
        if name == "neg":
            return _lanes("-", kind, "-0.0" if kind == "float" else "0", *args)
        if name not in _LANE_OPS or kind == "bool":
            raise NeedsScalars
        return self.compare_level(item, args) or self.count(item, args) or _lanes(name, kind, *args)

    def count(self, item: Op, args: list[str]) -> str | None:
        """Print a count of flags, with a fast case for a flag that is the same in all lanes."""
        total, flag = item.args
        is_count = item.op in ("+", "-") and item.type == "int" and isinstance(total, Var)
        if not (is_count and isinstance(flag, Op) and flag.op == "cast" and self.varies(total)):
            return None
        if flag.args[0].type != "bool":
            return None
        bits = self.wide(flag.args[0])
        every, some = (_lanes(item.op, "int", args[0], more) for more in ("1", args[1]))
        return f"({args[0]} if {bits} == 0 else {every} if {bits} == -1 else {some})"

    def compare_level(self, item: Op, args: list[str]) -> str | None:
        """Print a comparison, with a fast case for a shared signal beyond all lanes' levels."""
        signal, level = item.args
        is_level = isinstance(level, Var) and level.storage == "constant" and level.type == "float"
        if not (is_level and item.op in ("<", "<=", ">", ">=")) or self.varies(signal):
            return None
        assert isinstance(level, Var)
        name = self.bounded[level] = level.name
        under, over = (0, -1) if item.op.startswith(">") else (-1, 0)
        mixed = _lanes(item.op, "float", args[0], self.fetch(level))
        return (
            f"({under} if {args[0]} < {name}__low else {over} if {args[0]} > {name}__high "
            f"else {mixed})"
        )

    @staticmethod
    def blend(kind: str, mask: str, new: str, old: str) -> str:
        if kind == "bool":
            return f"(({mask} & {new}) | (~{mask} & {old}))"
        return _lanes("select", kind, mask, new, old)

    def block(self, statements: Iterable[Stmt]) -> list[str]:
        """Print statements. A comparison that only the next `and` reads moves to its end, where it
        can be skipped."""
        merged: list[Stmt] = []
        for item in (each for each in statements if not isinstance(each, ir.Note)):
            last = merged[-1] if merged else None
            if (
                isinstance(last, ir.Assign)
                and _is_comparison(last.value)
                and self.varies(last.value)
                and isinstance(last.target, Var)
                and last.target.storage == "local"
                and self.mentions[last.target] == 2
                and isinstance(item, ir.Assign)
                and isinstance(item.value, Op)
                and item.value.op in ("and", "&")
                and last.target in item.value.args
            ):
                others = [arg for arg in item.value.args if arg != last.target]
                merged[-1] = ir.Assign(item.target, Op("and", (*others, last.value), "bool"))
            else:
                merged.append(item)
        return super().block(merged)

    def statement(self, item: Stmt) -> list[str]:
        if isinstance(item, ir.Assign) and _variable(item.target) in self.varying:
            return [self.assign(item.target, self.wide(item.value))]
        if isinstance(item, ir.If) and self.varies(item.test):
            return self.masked(item)
        if isinstance(item, ir.Emit):
            if item.event != self.event:
                return []
            more = self.blend("int", self.mask or "-1", "1", "0")
            total = _lanes("+", "int", _lanes("load", "int", "lane_base"), more)
            return [_lanes("store", "int", "lane_base", total)]
        if isinstance(item, ir.Call) or (isinstance(item, ir.Jump) and self.mask):
            raise NeedsScalars
        return [] if isinstance(item, ir.Tally) else super().statement(item)

    def assign(self, target: Var | Load, value: str) -> str:
        kind = target.type
        if self.mask:
            value = self.blend(kind, self.mask, value, self.wide(target))
        name = self.locals.get(target) or (target.name if isinstance(target, Var) else None)
        if name:
            return f"{name} = {value if kind == 'bool' else _lanes('spread', kind, value)}"
        if kind == "bool":
            return f"ints({self.lane_address(target)})[0] = {value}"
        return _lanes("store", kind, self.lane_address(target), value)

    def masked(self, item: ir.If) -> list[str]:
        self.masks += 1
        outer, test = self.mask, f"test{self.masks}"
        lines = [f"{test} = {self.wide(item.test)}"]
        for side, taken, word in ((item.body, test, "then"), (item.orelse, f"~{test}", "else")):
            if side:
                mask = self.mask = f"{test}{word}"
                lines += [f"{mask} = {taken} & {outer or -1}", f"if {mask}:"]
                lines += indent(self.block(side))
        self.mask = outer
        return lines

    def module(self) -> str:
        """Return the source. Its `trials` has each input's address and length for each
        recording."""
        program, primary = self.program, primary_port(self.program)
        tick = [
            self.assign(variable, self.wide(ir.cast(Const(0, "int"), variable.type)))
            if variable in self.varying
            else f"{variable.name} = {self.expression(ir.cast(Const(0, 'int'), variable.type))}"
            for variable in self.temporaries
        ]
        tick += self.take_samples() + self.block(program.body)
        trial = [
            f"for word in range({self.layout.state.itemsize // 8}):",
            "    I[word] = ints(first_state)[word]",
            f"for word in range({self.size // 8}):",
            "    ints(lane_base)[word] = ints(first_lanes)[word]",
        ]
        for i in range(len(program.input_ports)):
            trial += [f"data{i}, rows{i} = floats(trials[t, {2 * i}]), trials[t, {2 * i + 1}]"]
            trial += [f"used{i} = 0"]
        trial += [f"{name} = {self.fetch(item)}" for item, name in self.locals.items()]
        for level, name in self.bounded.items():
            place = f"floats({self.lane_address(level)})"
            trial += [f"{name}__low = {name}__high = {place}[0]", f"for lane in range({LANES}):"]
            trial += [
                f"    {name}__low = smaller({name}__low, {place}[lane])",
                f"    {name}__high = larger({name}__high, {place}[lane])",
            ]
        is_always_due = program.input_ports[primary].due == ir.const(True)
        trial += [
            f"while {f'used{primary} < rows{primary}' if is_always_due else 'True'}:",
            *indent(tick),
        ]
        count = _lanes("load", "int", "lane_base")
        trial += [_lanes("store", "int", f"counts + t * {LANE_BYTES['int']}", count)]
        body = [
            "F, I, B = floats(base), ints(base), octets(base)",
            "CF, CI, CB = floats(constants), ints(constants), octets(constants)",
            "for t in range(len(trials)):",
            *indent(trial),
        ]
        addresses = ["base", "first_state", "constants", "lane_base", "first_lanes", "counts"]
        return self.function([*addresses, "trials"], body)
