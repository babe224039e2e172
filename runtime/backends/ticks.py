"""Prints a program as the Python source of one loop, for numba.

Scalars live in local variables while the loop runs, so that LLVM can keep them in registers.
No text of the user's reaches the source: names come from `Names`, and values stay in records.
"""

import math
from collections.abc import Iterable
from typing import Any

from fallgraph.recordings.kinds import KINDS
from fallgraph.runtime.backends.layout import CACHE_LINE_BYTES, MemoryLayout
from fallgraph.runtime.backends.parts import SplitTick
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.gaps import pose_sampling
from fallgraph.runtime.compiler.ir import Array, Const, Expr, Load, Op, Stmt, Var
from fallgraph.runtime.compiler.program import Program

# A sample whose squares add up to more than this, or to NaN, is a gap.
MAX_SQUARE = 1e18
DONE, UNFINISHED, WRONG_SHAPE = range(3)  # a call is UNFINISHED if it has events, or rows left
NOT_RUN, RAN, FINISHED = range(3)  # how far each wearer of many has come with a chunk
MAX_LOCAL_ARRAY = 32
MAX_EARLY_BYTES = 4096
RECORDS = ("state", "constant")
_POINTERS = {"float": ("F", 8), "int": ("I", 8), "bool": ("B", 1)}
ZERO = {"float": "0.0", "int": "0", "bool": "False"}
_CASTS = {"float": "float64", "int": "int64", "bool": "bool"}
_FUNCTIONS = {"min": "smaller", "max": "larger", "abs": "abs", "pow": "math.pow"} | {
    name: f"np.{name}" for name in ("floor", "ceil", "rint", "log2")
}
HEADER = """\
import math

import numpy as np
from numba import carray, float64, int64

from fallgraph.runtime.backends.intrinsics import address, floats, ints, octets, untyped
from fallgraph.runtime.backends.intrinsics import larger, pick, run_part, scratch_words, smaller
from fallgraph.runtime.backends.lane_intrinsics import lanes
"""


def primary_port(program: Program) -> int:
    """Return the index of the primary input, which is the first of the fastest."""
    rates = [input_port.input.rate for input_port in program.input_ports]
    return rates.index(max(rates))


def call_order(program: Program) -> list[int]:
    """Return the inputs' indices in the order of the loop's arguments, with the primary last."""
    primary = primary_port(program)
    return [*(i for i in range(len(program.input_ports)) if i != primary), primary]


def indent(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines] or ["    pass"]


def prefetch_lines(address: str, size_bytes: int | str) -> list[str]:
    """Return code that prefetches the next wearer's bytes while this one runs."""
    fetch = [f"prefetch(octets({address}), early)", f"early += {CACHE_LINE_BYTES}"]
    return ["early = 0", f"while early < smaller({size_bytes}, {MAX_EARLY_BYTES}):", *indent(fetch)]


class TickPrinter:
    """Prints a program's tick, and the loop around it."""

    def __init__(
        self, program: Program, layout: MemoryLayout, cut: SplitTick | None = None
    ) -> None:
        """Prepare to print. With `cut`, the program's body is that of `cut`, or one of its
        parts."""
        self.program, self.layout, self.cut = program, layout, cut
        parts = list(ir.walk(program.body))
        self.changed = set(ir.written(program.body))
        in_memory = {
            p.array for p in parts if isinstance(p, Load) and not isinstance(p.index, Const)
        }
        in_memory |= cut.shared_arrays if cut else set()
        pinned = {slot.variable for step in program.untranslated for slot in step.state.values()}
        self.locals: dict[Var | Load, str] = {}
        for part in parts:
            variable = part.array if isinstance(part, Load) else part
            if (
                not isinstance(part, Var | Load)
                or variable.storage not in RECORDS
                or variable in pinned
            ):
                continue
            if isinstance(part, Var):
                self.locals[part] = part.name
            elif part.array not in in_memory and part.array.size <= MAX_LOCAL_ARRAY:
                self.locals[part] = f"{part.array.name}__{self.expression(part.index)}"
        samples = [variable for input_port in program.input_ports for variable in input_port.sample]
        self.temporaries = [
            part
            for part in dict.fromkeys([*samples, *(p for p in parts if isinstance(p, Var))])
            if part.storage == "local"
        ]

    def memory(self, variable: Var | Array, index: str = "") -> str:
        pointer, size = _POINTERS[variable.type]
        if variable.storage == "scratch":
            return f"{'SF' if variable.type == 'float' else 'SI'}[{index}]"
        start = self.layout.offset(variable.name, variable.storage) // size
        pointer = f"C{pointer}" if variable.storage == "constant" else pointer
        return f"{pointer}[{start} + {index}]" if index else f"{pointer}[{start}]"

    def place(self, item: Var | Load) -> str:
        if isinstance(item, Var):
            return item.name if item.storage == "local" else self.memory(item)
        index = self.expression(item.index)
        local = item.array.storage == "local"
        return f"{item.array.name}[{index}]" if local else self.memory(item.array, index)

    def fetch(self, item: Var | Load) -> str:
        storage = (item.array if isinstance(item, Load) else item).storage
        is_byte = item.type == "bool" and storage != "local"
        return f"({self.place(item)} != 0)" if is_byte else self.place(item)

    def exchange(self, name: str, pointer: str = "I", index: int = 0) -> str:
        return f"{pointer}[{self.layout.offset(name) // 8 + index}]"

    def expression(self, item: Expr, branching: bool = False) -> str:
        if isinstance(item, Const):
            if item.type == "float" and not math.isfinite(item.value):
                return f"({'-' if item.value < 0 else ''}math.{abs(item.value)})"
            return f"({item.value!r})" if item.value < 0 else repr(item.value)
        if isinstance(item, Var | Load):
            return self.locals.get(item) or self.fetch(item)
        first = item.args[0]
        if (
            item.op == "cast"
            and isinstance(first, Load)
            and first.array.ring
            and first.type == "bool"
        ):
            return f"{_CASTS[item.type]}({self.locals.get(first) or self.place(first)})"
        args = [self.expression(arg, branching and item.op in ("and", "or")) for arg in item.args]
        if item.op in ("and", "or"):
            eager = not branching and all(map(is_safe_to_speculate, item.args))
            word = {"and": "&", "or": "|"}[item.op] if eager else item.op
            return "(" + f" {word} ".join(args) + ")"
        if item.op == "select":
            eager = all(map(is_safe_to_speculate, item.args[1:]))
            return f"pick({', '.join(args)})" if eager else "({1} if {0} else {2})".format(*args)
        if item.op in ("not", "neg"):
            return f"({'not ' if item.op == 'not' else '-'}{args[0]})"
        if item.op == "cast":
            return f"{_CASTS[item.type]}({args[0]})"
        if item.op.isidentifier():
            return f"{_FUNCTIONS.get(item.op, f'math.{item.op}')}({', '.join(args)})"
        return f"({args[0]} {item.op} {args[1]})"

    def block(self, statements: Iterable[Stmt]) -> list[str]:
        return [line for statement in statements for line in self.statement(statement)]

    def statement(self, item: Stmt) -> list[str]:
        show = self.expression
        match item:
            case ir.Assign():
                target = self.locals.get(item.target) or self.place(item.target)
                return [f"{target} = {show(item.value)}"]
            case ir.If():
                lines = [f"if {show(item.test, True)}:", *indent(self.block(item.body))]
                orelse = self.block(item.orelse)
                if len(item.orelse) == 1 and isinstance(item.orelse[0], ir.If):
                    return [*lines, "el" + orelse[0], *orelse[1:]]
                return [*lines, "else:", *indent(orelse)] if orelse else lines
            case ir.For():
                # numba compiles a while loop sooner than a range.
                name, step = item.var.name, item.step
                test = f"{name} + {step} {'<' if step > 0 else '>'} {show(item.stop)}"
                body = [f"{name} += {step}", *self.block(item.body)]
                return [f"{name} = {show(item.start)} - {step}", f"while {test}:", *indent(body)]
            case ir.While():
                return [f"while {show(item.test, True)}:", *indent(self.block(item.body))]
            case ir.Jump():
                return [item.word]
            case ir.Fill():
                values = "".join(f"{_CASTS[v.type]}({show(v)}), " for v in item.values)
                return [f"{item.array.name} = ({values})"]
            case ir.Emit():
                return self.emit(item)
            case ir.Probe():
                cursor = self.exchange(f"_tap{item.index}")
                lines = [f"floats({cursor})[{i}] = {show(v)}" for i, v in enumerate(item.values)]
                return [*lines, f"{cursor} += {8 * len(item.values)}"]
            case ir.Tally():
                input_port = [
                    input_port.input.name for input_port in self.program.input_ports
                ].index(item.input)
                return [f"{self.exchange(f'_{item.what}{input_port}')} += {show(item.amount)}"]
            case ir.Call():
                return self.call(item)
            case ir.RunPart():
                return [f"run_part(ints({self.exchange('_parts')})[{item.number}], base, scratch)"]
        return []

    def emit(self, item: ir.Emit) -> list[str]:
        tick, count = self.program.clocks[self.program.rate], self.exchange("_count")
        columns = [ir.const(item.event), tick, item.sample, item.ago_s, *item.details]
        start = self.layout.offset("_events") // 8
        room = self.layout.event_rows - len(self.program.events)
        return [
            f"row = {start} + {count} * {self.layout.event_columns}",
            *(f"F[row + {i}] = {self.expression(value)}" for i, value in enumerate(columns)),
            f"{count} += 1",
            f"stop = pick({count} > {room}, -1, stop)",
        ]

    def call(self, item: ir.Call) -> list[str]:
        def port(value: Any) -> str:
            if isinstance(value, tuple):
                return "(" + "".join(f"{port(part)}, " for part in value) + ")"
            return self.expression(value)

        n = item.function
        arguments = [
            f"carray(untyped({self.exchange('_constants')}), 1, CONSTANTS{n})[0]",
            f"carray(untyped(base), 1, STATE{n})[0]",
            *map(port, item.args),
        ]
        result = f"result{n}"
        return [f"{result} = STEP{n}({', '.join(arguments)})"] + [
            f"{out.name} = {_CASTS[out.type]}({f'{result}[{i}]' if item.unpack else result})"
            for i, out in enumerate(item.results)
        ]

    def take_samples(self) -> list[str]:
        """Read this tick's samples, or leave the loop before anything has changed."""
        reads, advances, primary = [], [], primary_port(self.program)
        for i, input_port in enumerate(self.program.input_ports):
            names, always = (
                [variable.name for variable in input_port.sample],
                input_port.due == ir.const(True),
            )
            lines = [] if always and i == primary else [f"if used{i} >= rows{i}:", "    break"]
            lines += [
                f"{name} = data{i}[{len(names)} * used{i} + {c}]" for c, name in enumerate(names)
            ]
            square = " + ".join(f"{name} * {name}" for name in names)
            lines += [f"if not ({square} < {MAX_SQUARE}):", "    break"]
            due = f"if {self.expression(input_port.due)}:"
            reads += lines if always else [due, *indent(lines)]
            advances += [f"used{i} += 1"] if always else [due, f"    used{i} += 1"]
        return reads + advances

    def restore(self) -> list[str]:
        """Bring the state at `base`, and the constants, into local variables."""
        constants = self.exchange("_constants")
        return [
            "F, I, B = floats(base), ints(base), octets(base)",
            f"CF, CI, CB = floats({constants}), ints({constants}), octets({constants})",
            *(f"{name} = {self.fetch(item)}" for item, name in self.locals.items()),
        ]

    def store(self) -> list[str]:
        return [
            f"{self.place(item)} = {name}"
            for item, name in self.locals.items()
            if (item.array if isinstance(item, Load) else item) in self.changed
        ]

    def save(self) -> list[str]:
        lines = self.store()
        for i, input_port in enumerate(self.program.input_ports):
            width = len(input_port.sample)
            last = [
                f"{self.exchange(f'_last{i}', 'F', c)} = data{i}[{width} * used{i} - {width - c}]"
                for c in range(width)
            ]
            lines += [f"{self.exchange(f'_used{i}')} = used{i}", f"if used{i} > 0:", *indent(last)]
            lines += (
                self.keep_recent(i) if KINDS[input_port.input.kind].fill == "recent_mean" else []
            )
        return lines

    def keep_recent(self, i: int) -> list[str]:
        """Copy the rows that a fill value is made of. It runs once a call, so no tick pays for
        it."""
        sensor = self.program.input_ports[i].input
        (stride, count), now = (
            pose_sampling(sensor),
            self.expression(self.program.clocks[sensor.rate]),
        )
        slot = (
            f"{self.layout.offset(f'_recent{i}') // 8} + 3 * (({now} - back) // {stride} % {count})"
        )
        copy = [f"F[{slot} + {c}] = data{i}[3 * (used{i} - back) - {3 - c}]" for c in range(3)]
        loop = f"while back < smaller(used{i}, {stride * count}):"
        return [f"back = {now} % {stride}", loop, *indent([*copy, f"back += {stride}"])]

    def ticks(self) -> list[str]:
        """Run the state at `base` over the rows of `data<i>`, from `used<i>` up to `rows<i>`."""
        primary = primary_port(self.program)
        is_always_due = self.program.input_ports[primary].due == ir.const(True)
        tick = [f"{variable.name} = {ZERO[variable.type]}" for variable in self.temporaries]
        tick += self.take_samples() + self.block(self.program.body)
        loop = [
            f"stop = rows{primary}",
            f"while {f'used{primary} < stop' if is_always_due else 'stop >= 0'}:",
        ]
        return [*self.restore(), *loop, *indent(tick), *self.save()]

    def function(self, arguments: list[str], body: list[str]) -> str:
        if self.cut and self.cut.bodies:
            own = (
                []
                if "scratch" in arguments
                else [f"scratch = scratch_words({self.cut.scratch_size + 1})"]
            )
            body = [*own, "SF, SI = floats(scratch), ints(scratch)", *body]
        return "\n".join([HEADER, "", f"def run({', '.join(arguments)}):", *indent(body), ""])

    def part(self) -> str:
        body = [f"{variable.name} = {ZERO[variable.type]}" for variable in self.temporaries]
        body += [*self.restore(), *self.block(self.program.body), *self.store(), "return 1"]
        return self.function(["base", "scratch"], body)

    def module(self) -> str:
        """Return the loop's source. It reads the primary input's array from its start, and the
        others from where they stopped."""
        primary, lines = primary_port(self.program), []
        for i, input_port in enumerate(self.program.input_ports):
            if len(input_port.sample) > 1:
                lines += [
                    f"if array{i}.shape[1] != {len(input_port.sample)}:",
                    f"    return {WRONG_SHAPE}",
                ]
            lines += [
                f"data{i}, rows{i} = floats(address(array{i})), len(array{i})",
                f"used{i} = {0 if i == primary else self.exchange(f'_used{i}', 'ints(base)')}",
            ]
        finished = f"(used{primary} == rows{primary}) & ({self.exchange('_count')} == 0)"
        lines += [*self.ticks(), f"return pick({finished}, {DONE}, {UNFINISHED})"]
        return self.function(["base", *(f"array{i}" for i in call_order(self.program))], lines)


def is_safe_to_speculate(item: Expr) -> bool:
    """Return whether it is cheap and safe to evaluate where the source would not have."""
    for part in ir.walk(item):
        if isinstance(part, Load) and not (part.array.ring or isinstance(part.index, Const)):
            return False
        if isinstance(part, Op) and part.op in ir.MATH_FUNCTIONS:
            return False
    return True
