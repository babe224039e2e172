"""Prints the block loop, for numba."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import groupby
from typing import Any

from fallgraph.runtime.backends.blocks.axes import Packer
from fallgraph.runtime.backends.blocks.buffers import Buffer, Buffers
from fallgraph.runtime.backends.blocks.intrinsics import RUN
from fallgraph.runtime.backends.blocks.jumps import Jumps, buffer_loads
from fallgraph.runtime.backends.blocks.stages import (
    GAP,
    BlockStage,
    NotVectorisable,
    Splitter,
    StageKind,
)
from fallgraph.runtime.backends.layout import CACHE_LINE_BYTES, MemoryLayout
from fallgraph.runtime.backends.ticks import (
    FINISHED,
    MAX_SQUARE,
    RAN,
    ZERO,
    TickPrinter,
    call_order,
    indent,
    prefetch_lines,
)
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Assign, Expr, Load, Op, Stmt, Var, op
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.compiler.schedule import Task, nest
from fallgraph.runtime.compiler.timeline import REWIND_BY

BLOCK_TICKS = 1024  # so that a block's signals stay in the nearest caches
MIN_BLOCK_TICKS = 32  # a graph with many signals takes shorter blocks, down to this
MAX_STACK_BYTES = 400 << 10
STRIP_ROWS, FETCH_AHEAD_ROWS = 32, 192
CALLS = ("pack", "lane", "ticks_apart")
IMPORTS = """\
from fallgraph.runtime.backends.blocks.intrinsics import (
    add_squares, buffer, changes, lane, move, pack, packed, prefetch, quotient, repeat_flag, row_at,
    ticks_apart, trailing_zeros,
)
"""


@dataclass
class _StageCode:
    stage: BlockStage
    body: list[Stmt]
    outputs: list[Assign]
    before: list[Stmt] = field(default_factory=list)
    after: list[Stmt] = field(default_factory=list)

    @property
    def only_checks(self) -> bool:
        return list(ir.written(self.body)) == [GAP] and not self.outputs


def _loop(index: int, stage: BlockStage, tasks: list[Task], outputs: list[Assign]) -> _StageCode:
    if stage.kind is not StageKind.AXES:
        return _StageCode(stage, list(nest(tasks)), outputs)
    packer, body = Packer(f"stage{index}"), []
    tasks = sorted(tasks, key=lambda task: task.position)
    for _, own in groupby(tasks, lambda task: task.owner):
        body += packer.node(list(own))
    return _StageCode(stage, body, list(packer.unpacked(outputs)), packer.before, packer.after)


def _times(ratio: Fraction, value: str, up: bool = False) -> str:
    """Print an integer times a ratio, rounded down or up."""
    top, bottom = ratio.as_integer_ratio()
    product = f"({value}) * {top}"
    return product if bottom == 1 else f"quotient({product} + {(bottom - 1) * up}, {bottom})"


class BlockPrinter(TickPrinter):
    def __init__(self, program: Program, layout: MemoryLayout) -> None:
        self.splitter = Splitter(program)
        stages = self.splitter.stages()
        self.buffers = Buffers(self.splitter, stages)
        tasks = [self.buffers.tasks_of(stage) for stage in stages]
        self.loops = [
            _loop(i, stage, tasks[i], self.buffers.outputs[stage]) for i, stage in enumerate(stages)
        ]
        self.time = [v for v in self.splitter.time if v.name in program.slots]
        self.time.sort(key=lambda variable: variable.name)
        body: list[Stmt] = [Assign(variable, variable) for variable in self.time]
        for loop in self.loops:
            body += [*loop.before, *loop.body, *loop.outputs, *loop.after]
        super().__init__(replace(program, body=tuple(body)), layout)
        self.own = list(dict.fromkeys(self.buffers.own.values()))
        self.length = BLOCK_TICKS
        while self.stack_bytes() > MAX_STACK_BYTES:
            if self.length <= MIN_BLOCK_TICKS:
                raise NotVectorisable
            self.length //= 2
        # A packed row takes a number from the next one, so the last row is left to the tick loop.
        self.spare_rows = int(any(loop.stage.kind is StageKind.AXES for loop in self.loops))
        self.rows_before = [  # that must lie in the chunk itself
            max((ring.size for ring in program.history.get(input_port.input.signal, ())), default=0)
            for input_port in program.input_ports
        ]
        self.most_events = len(program.events) * (self.length // 2 + 1)  # in one block

    @property
    def warm_up_ticks(self) -> int:
        """Return how many ticks of a chunk the tick loop must run before blocks can take over."""
        counts = list(self.splitter.settled_at.items())
        counts += zip(
            (i.input.rate for i in self.program.input_ports), self.rows_before, strict=True
        )
        return max(BLOCK_TICKS, *(int((n + 2) * self.program.rate / rate) for rate, n in counts))

    def size(self, buffer: Buffer) -> int:
        return buffer.size(self.length, self.program.rate)

    def stack_bytes(self) -> int:
        return sum(self.size(b) * (1 if b.type == "bool" else 8) for b in self.own)

    def count(self, rate: Fraction) -> str:
        return f"count{list(self.program.clocks).index(rate)}"

    def memory(self, variable: Var | Array, index: str = "") -> str:
        if variable.storage == "block":
            return f"{variable.name}[{index}]" if index else variable.name
        return super().memory(variable, index)

    def fetch(self, item: Var | Load) -> str:
        return (
            item.name if isinstance(item, Var) and item.storage == "block" else super().fetch(item)
        )

    def expression(self, item: Expr, branching: bool = False) -> str:
        if not isinstance(item, Op) or (item.type != "axes" and item.op not in CALLS):
            return super().expression(item, branching)
        first, args = item.args[0], [self.expression(arg) for arg in item.args]
        if item.op == "pack" and isinstance(first, Load) and first.array.storage == "block":
            row = tuple(Load(first.array, op("+", first.index, c)) for c in range(3))
            if item.args == row:
                return f"row_at({first.array.name}, {self.expression(first.index)})"
        if item.op in CALLS:
            return f"{item.op}({', '.join(args)})"
        return f'packed("{item.op}", {args[0]}, {args[-1]})'

    def emit(self, item: ir.Emit) -> list[str]:
        tick = self.program.clocks[self.program.rate]
        columns = [ir.const(item.event), tick, item.sample, item.ago_s, *item.details]
        lines = [f"out[found, {i}] = {self.expression(value)}" for i, value in enumerate(columns)]
        return [*lines, f"out[found, {self.layout.event_columns}] = w", "found += 1"]

    def set_clocks(self, rate: Fraction, now: str, wanted: Iterable[Var]) -> list[str]:
        """Set clocks and cursors as the tick loop has them at sample `now` of a rate."""
        program, lines = self.program, []
        tick = _times(program.rate / rate, now, up=True)
        for other, clock in program.clocks.items():
            if clock in wanted:
                whole = (other / rate).denominator == 1
                value = _times(other / rate, now) if whole else _times(other / program.rate, tick)
                lines.append(f"{clock.name} = {value}")
        for cursor in program.cursors:
            if cursor.index in wanted or cursor.rest in wanted:
                sample = f"{_times(cursor.rate / rate, now)} - {cursor.lag}"
                lines += self.place_cursor(cursor, sample)
        return lines

    def place_cursor(self, cursor: Any, sample: str) -> list[str]:
        top, bottom = cursor.ratio.as_integer_ratio()
        return [
            f"{cursor.index.name} = {_times(cursor.ratio, sample)}",
            f"{cursor.rest.name} = ({sample}) * {top} - {cursor.index.name} * {bottom}",
        ]

    def unchanged(self, flags: Iterable[Load]) -> str:
        """Print for how many more samples these flags all stay as they are, up to RUN."""
        differ = (f"changes({flag.array.name}, {self.expression(flag.index)})" for flag in flags)
        return f"trailing_zeros({' | '.join(dict.fromkeys(differ)) or 0})"

    def repeat(self, loop: _StageCode, most: int) -> list[str]:
        """Give the `run` ticks after this one its outputs, and move on to the last of them."""
        lines = []
        for output in loop.outputs:
            assert isinstance(output.target, Load)
            name, value = output.target.array.name, self.expression(output.value)
            index = self.expression(op("+", output.target.index, 1))
            if output.target.type == "bool":
                lines += [
                    f"repeat_flag({name}, {index} + {i}, {value})" for i in range(0, most, RUN)
                ]
            else:
                lines += [
                    "j = 0",
                    "while j < run:",
                    f"    {name}[{index} + j] = {value}",
                    "    j += 1",
                ]
        return [*lines, "k += run"]

    def stage(self, loop: _StageCode, checked: Sequence[str] = ()) -> list[str]:
        """Print a stage's loop, without `after`. It also tests the rows in `checked` for gaps."""
        rate, kind, count = loop.stage.rate, loop.stage.kind, self.count(loop.stage.rate)
        if loop.only_checks:
            return self.check_alone(loop)
        now, body = f"{self.buffers.first[rate].name} + k", (*loop.body, *loop.outputs)
        parts, outputs = list(ir.walk(body)), [output.value for output in loop.outputs]
        wanted = {part for part in parts if isinstance(part, Var)}
        if any(isinstance(part, ir.Emit) for part in parts):
            wanted.add(self.program.clocks[self.program.rate])
        changed = [part for part in dict.fromkeys(ir.written(body)) if isinstance(part, Var)]
        tick = [
            f"{v.name} = {ZERO[v.type]}" for v in changed if v.storage == "local" and v.type in ZERO
        ]
        tick += self.set_clocks(rate, now, wanted)
        start = [*self.block(loop.before), "k = 0"]
        jumps = kind is StageKind.LOGIC and Jumps(loop.body, loop.outputs, self.buffers.watchable)
        if jumps and jumps.possible:
            start += self.block(jumps.start)
            tick += [f"room = {count} - 1 - k", *self.block(jumps.tick), f"run = {RUN}"]
            jump = [f"run = smaller(room, {self.unchanged(jumps.watched)})", "room -= run"]
            jump += [*self.block(jumps.advance(Var("run", "int"))), *self.repeat(loop, RUN)]
            tick += [f"while (run == {RUN}) & (room > 0):", *indent(jump)]
        else:
            tick += self.block(body)
        if kind is StageKind.HELD:
            every, reads = loop.stage.repeat, list(buffer_loads([loop.body, outputs]))
            start += [f"run = {every - 1} - ({now}) % {every}"]
            loops = any(isinstance(part, ir.For | ir.While) for part in parts)
            more = 0 if loops or any(r.type != "bool" for r in reads) else max(RUN // every - 1, 0)
            if more:  # samples of the slower flags, which one store covers if they do not change
                tick.append(f"run += {every} * smaller({more}, {self.unchanged(reads)})")
                tick.append(f"run = smaller(run, {count} - 1 - k)")
            tick += [*self.repeat(loop, every * (1 + more)), f"run = {every - 1}"]
        if kind is StageKind.AXES:
            # The filter waits on itself, which leaves time to fetch the next block from memory.
            for i, input_port in enumerate(self.program.input_ports):
                if input_port.input.rate == rate and len(input_port.sample) == 3:
                    tick.append(f"prefetch(block{i}, 3 * (k + {count}))")
        end = []
        if checked:
            start.append("squares = pack(0.0, 0.0, 0.0)")
            tick += [f"squares = add_squares(squares, row_at({rows}, 3 * k))" for rows in checked]
            total = " + ".join(f"lane(squares, {c})" for c in range(3))
            end.append(f"gap |= not {total} < {MAX_SQUARE / 2}")
        tick.append("k += 1")
        if kind is StageKind.PURE and GAP in changed:
            tick = self.in_strips(tick, rate)
        return [*start, f"while k < {count}:", *indent(tick), *end]

    def in_strips(self, tick: list[str], rate: Fraction) -> list[str]:
        """Fetch rows ahead between strips, since a fetch in each tick would prevent vectors."""
        fetches = [
            f"prefetch(block{i}, 3 * k + {3 * FETCH_AHEAD_ROWS + word})"
            for i, input_port in enumerate(self.program.input_ports)
            if input_port.input.rate == rate and len(input_port.sample) == 3
            for word in range(0, 3 * STRIP_ROWS, CACHE_LINE_BYTES // 8)
        ]
        stop = f"stop = smaller(k + {STRIP_ROWS}, {self.count(rate)})"
        return [*fetches, stop, "while k < stop:", *indent(tick)] if fetches else tick

    def stages(self) -> list[str]:
        """Print all stages, so that no state changes until every row is known to be a sample."""
        count = 1 + max(i for i, loop in enumerate(self.loops) if GAP in ir.written(loop.body))
        early, late, checked = self.loops[:count], self.loops[count:], []
        if late and late[0].stage.kind is StageKind.AXES:
            # A filter's state is in registers until `after`, so its loop can do the check too.
            for loop in list(early):
                loads = set(buffer_loads(loop.body))
                if loop.only_checks and loop.stage.rate == late[0].stage.rate and len(loads) == 3:
                    early = [other for other in early if other is not loop]
                    checked.append(loads.pop().array.name)
        lines = ["gap = False", *(line for loop in early for line in self.stage(loop))]
        lines += [*(self.stage(late[0], checked) if checked else ()), "if gap:", "    break"]
        for loop in late:
            lines += [] if checked and loop is late[0] else self.stage(loop)
            lines += self.block(loop.after)
        return lines

    def check_alone(self, loop: _StageCode) -> list[str]:
        """Print a test for gaps that is stricter than the tick loop's, and ignores the axes."""
        loads = set(buffer_loads(loop.body))
        rows, bound = next(iter(loads)).array.name, math.sqrt(MAX_SQUARE / max(len(loads) + 1, 4))
        test = [f"gap |= not abs({rows}[k]) < {bound}", "k += 1"]
        return ["k = 0", f"while k < {len(loads)} * {self.count(loop.stage.rate)}:", *indent(test)]

    def one_block(self) -> list[str]:
        program, first = self.program, self.buffers.first
        start = first[program.rate].name
        lines = [f"end = {start} + {self.length}"]
        for i, input_port in enumerate(program.input_ports):
            rate, spare = input_port.input.rate, self.spare_rows * (len(input_port.sample) == 3)
            lacking = f"{first[rate].name} + rows{i} - used{i} - {spare}"
            lines += [
                f"end = smaller(end, {_times(program.rate / rate, lacking, up=True)})",
                f"block{i} = floats(rows_at{i} + {8 * len(input_port.sample)} * used{i})",
            ]
        lines += [f"if (end <= {start}) | (found + {self.most_events} > len(out)):", "    break"]
        for rate in program.clocks:
            last = _times(rate / program.rate, "end - 1")
            lines.append(f"{self.count(rate)} = {last} + 1 - {first[rate].name}")
        lines += self.stages()
        for b in self.own:
            lines += [f"move({b.name}, 0, {b.name}, {self.count(b.rate)}, {b.past})"] * (b.past > 0)
        lines += [f"{first[rate].name} += {self.count(rate)}" for rate in program.clocks]
        lines += [
            f"used{i} += {self.count(x.input.rate)}" for i, x in enumerate(program.input_ports)
        ]
        return lines

    def ring_copies(self, back: bool) -> list[str]:
        """Print the copying of each ring into its buffer, or of the new samples back."""
        lines = []
        for buffer in self.own:
            if ring := buffer.ring:
                pointer, _, start = super().memory(ring).removesuffix("]").partition("[")
                first, size = self.buffers.first[buffer.rate].name, ring.size
                lines += [
                    f"cut = {first} & {size - 1}",
                    f"length = smaller({first} - {first}_was, {size})"
                    if back
                    else f"length = {size}",
                    "newer = smaller(cut, length)",
                ]
                for at, ring_at, count in [
                    (f"{size} - length", f"{size} - length + newer", "length - newer"),
                    (f"{size} - newer", "cut - newer", "newer"),
                ]:
                    places = [f"{buffer.name}, {at}", f"{pointer}, {start} + {ring_at}"]
                    lines.append(f"move({', '.join(places[:: -1 if back else 1])}, {count})")
        return lines

    def leave(self) -> list[str]:
        """Leave the state as the tick loop would have."""
        program, first = self.program, self.buffers.first
        lines = self.ring_copies(back=True)
        lines += [
            f"{clock.name} = {first[rate].name} - 1" for rate, clock in program.clocks.items()
        ]
        for rate, divider in program.dividers.items():
            gain, period = (rate / program.rate).as_integer_ratio()
            phase = f"{first[program.rate].name} * {gain} - {first[rate].name} * {period}"
            lines.append(f"{divider.phase.name} = {phase}")
        for cursor in program.cursors:
            lines += self.place_cursor(cursor, f"{first[cursor.rate].name} - {cursor.lag}")
            lines.append(f"{cursor.index.name} &= {REWIND_BY - 1}")
        for i, input_port in enumerate(program.input_ports):
            rings, now = (
                program.history.get(input_port.input.signal, ()),
                first[input_port.input.rate].name,
            )
            stores = [
                f"{self.memory(ring, f'(({now} - j) & {ring.size - 1})')} = "
                f"data{i}[{len(rings)} * (used{i} - j) + {c}]"
                for c, ring in enumerate(rings)
                if ring.name in program.slots
            ]
            if stores:
                lines += ["j = 0", f"while j < {rings[0].size}:", *indent(["j += 1", *stores])]
        return [*lines, *self.save()]

    def module(self) -> str:
        """Return the source. Its `run` takes what it can of each wearer's rows, and returns how
        many events it put in `out`, whose last column is the wearer. With `resume`, rows count from
        `_used`."""
        program, first, order = self.program, self.buffers.first, call_order(self.program)
        size = self.layout.state.itemsize
        wearer = [f"base = states + w * {size}", *prefetch_lines(f"base + {size}", size)]
        wearer += self.restore()
        ready = [f"({c.name} >= {self.splitter.settled_at[r]})" for r, c in program.clocks.items()]
        for i in order:
            used = self.exchange(f"_used{i}")
            wearer += [
                f"rows_at{i} = address(array{i}) + w * array{i}.strides[0]",
                f"data{i}, rows{i} = floats(rows_at{i}), array{i}.shape[1]",
                f"used{i} = {used} = pick(resume, {used}, 0)",
            ]
            ready.append(f"(used{i} >= {self.rows_before[i]})")
        work = [
            f"{first[rate].name} = {first[rate].name}_was = {clock.name} + 1"
            for rate, clock in program.clocks.items()
        ]
        work += [*self.ring_copies(back=False), "while True:", *indent(self.one_block())]
        finished = " & ".join(f"(used{i} == rows{i})" for i in order)
        work += [*self.leave(), f"progress[w] = pick({finished}, {FINISHED}, {RAN})"]
        wearer += [f"if {' & '.join(ready)}:", *indent(work)]
        body = [f'{b.name} = buffer("{b.type}", {self.size(b)})' for b in self.own]
        body += ["found = 0", "for w in range(len(progress)):", "    if progress[w]:"]
        body += [*indent(indent(wearer)), "return found"]
        arguments = ["states", "progress", "resume", "out", *(f"array{i}" for i in order)]
        return IMPORTS + self.function(arguments, body)
