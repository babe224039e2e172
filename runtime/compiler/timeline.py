"""The clocks of a graph's rates, and the rings through which nodes read other times and rates.

A tick is one sample of the fastest rate R. Sample j of a rate r falls on tick ceil(j R / r),
counted in whole numbers, so rates never drift apart.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from fallgraph.nodes.contract import MAX_COUNT, type_of
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Assign, Expr, If, Load, Var, op
from fallgraph.runtime.compiler.program import (
    MAX_STATE_BYTES,
    Cursor,
    Divider,
    Names,
    Program,
    Slot,
)
from fallgraph.runtime.compiler.schedule import Task
from fallgraph.runtime.compiler.subset import History
from fallgraph.runtime.language.document import Where, refuse
from fallgraph.runtime.language.plan import PlannedEvent, PlannedNode, PlannedSignal, Read

CLOCK = "clock"
REWIND_AT, REWIND_BY = 1 << 26, 1 << 25  # a multiple of every ring's size, and over every lag
SIGNAL_TYPES = {"number": "float", "flag": "bool", "label": "int"}
Reader = PlannedNode | PlannedEvent


def rate_name(rate: Fraction) -> str:
    return f"{float(rate):.12g}hz"


class Timeline:
    def __init__(self, program: Program, where: Where) -> None:
        self.program, self.where = program, where
        self.names = Names()
        self.tasks: list[Task] = []
        self.values = program.values
        self._fires: dict[Fraction, tuple[Expr, ...]] = {}
        self._due: dict[Fraction, Expr] = {}
        self._cursors: dict[tuple[Fraction, Fraction, int], tuple[Var, Var]] = {}
        self._settled: set[PlannedSignal] = (
            set()
        )  # read before its start, where it holds its first sample
        self.marks: dict[Fraction, list[Var]] = {}  # state that holds readings of a clock

    def variable(self, owner: str, key: str, first: Any, storage: str = "state") -> Var:
        """Declare a scalar that the compiler itself keeps."""
        variable = Var(self.names(owner, key, "own"), type_of(first), storage)
        self.program.slots[variable.name] = Slot(variable, owner, (), lambda setups: first)
        return variable

    def add_clock(self, rate: Fraction) -> None:
        if rate in self.program.clocks:
            return
        owner = f"{CLOCK} {rate_name(rate)}"
        clock = self.program.clocks[rate] = self.variable(owner, "now", -1)
        self.marks[rate] = []
        advance = Assign(clock, op("+", clock, 1))
        if rate == self.program.rate:
            self._fires[rate], self._due[rate] = (), ir.const(True)
            self.tasks.append(Task(CLOCK, [advance], (), root=True))
            return
        gain, period = self._ratio(rate, self.program.rate)
        phase, fires = self.variable(owner, "phase", 0), Var(self.names(owner, "fires"), "bool")
        self._fires[rate], self._due[rate] = (fires,), op(">=", phase, 0)
        self.program.dividers[rate] = Divider(phase, fires)
        code = [Assign(fires, self._due[rate]), Assign(phase, op("+", phase, gain))]
        self.tasks.append(Task(CLOCK, code, (), root=True))
        code = [Assign(phase, op("-", phase, period)), advance]
        self.tasks.append(Task(CLOCK, code, (fires,), root=True))

    def _ratio(self, rate: Fraction, other: Fraction) -> tuple[int, int]:
        terms = (rate / other).as_integer_ratio()
        if max(terms) >= MAX_COUNT:
            raise refuse(
                self.where,
                f"{float(rate)} Hz and {float(other)} Hz have no simple ratio. Round one rate.",
            )
        return terms

    def due(self, rate: Fraction) -> Expr:
        return self._due[rate]

    def fires(self, rate: Fraction) -> tuple[Expr, ...]:
        return self._fires[rate]

    def running(self, rate: Fraction, lag: int) -> tuple[Expr, ...]:
        """Return the guard of something whose sample 0 comes when its clock shows `lag`."""
        started = (op(">=", self.program.clocks[rate], lag),) if lag else ()
        return (*self.fires(rate), *started)

    def starting(self, rate: Fraction, lag: int) -> tuple[Expr, ...]:
        return (*self.running(rate, lag), op("==", self.program.clocks[rate], lag))

    def oldest_age(self, read: Read, reader: Reader) -> int:
        """Return the most samples before the signal's newest that the reader looks back."""
        ratio = read.signal.type.rate / reader.rate
        on_time = ratio.denominator == 1 or (self.program.rate / reader.rate).denominator == 1
        return math.ceil(reader.lag * ratio) - read.signal.lag - read.offsets[0] + (not on_time)

    def add_rings(self, readers: Iterable[Reader]) -> None:
        """Give each signal one ring buffer, as long as its most demanding reader needs."""
        ages: dict[PlannedSignal, int] = {}
        total_bytes = 0
        for reader in readers:
            for read in reader.reads:
                age, signal = self.oldest_age(read, reader), read.signal
                if age or read.window or (signal.type.rate / reader.rate).denominator != 1:
                    grown = (1 << age.bit_length()) - (
                        1 << ages[signal].bit_length() if signal in ages else 0
                    )
                    total_bytes += max(grown, 0) * signal.type.width * 8
                    ages[signal] = max(age, ages.get(signal, 0))
                if total_bytes > MAX_STATE_BYTES:
                    raise refuse(
                        reader.where,
                        f"With '{reader.name}' the graph's state passes the limit of "
                        f"{MAX_STATE_BYTES >> 20} MiB. Use shorter spans or a lower rate.",
                    )
                if read.offsets[0] < 0 and not read.feedback and signal.type.kind == "number":
                    self._settled.add(signal)
        for signal, age in ages.items():
            kind, size, rings = SIGNAL_TYPES[signal.type.kind], 1 << age.bit_length(), []
            for channel in range(signal.type.width):
                key = f"past {channel}" if signal.type.width > 1 else "past"
                rings.append(Array(self.names(signal.name, key, "own"), kind, size, "state", True))
                owner = signal.node.name if signal.node else signal.name
                self.program.slots[rings[-1].name] = Slot(rings[-1], owner, (size,), _zero)
            self.program.history[signal] = tuple(rings)

    def publish(self, signal: PlannedSignal, values: tuple[Expr, ...], owner: str) -> None:
        """Make this tick's sample of a signal known to its readers."""
        self.values[signal] = values
        rate = signal.type.rate
        for ring, value in zip(self.program.history.get(signal, ()), values, strict=False):
            if signal in self._settled:
                i = Var(self.names(ring.name, "i"), "int")
                body = (Assign(Load(ring, i), value),)
                fill = ir.For(i, ir.const(0), ir.const(ring.size), 1, body)
                self.tasks.append(Task(owner, [fill], self.starting(rate, signal.lag)))
            slot = Load(ring, op("&", self.program.clocks[rate], ring.size - 1))
            # A flag is false before its start, which only an untouched ring guarantees.
            guard = self.fires(rate) if signal in self._settled else self.running(rate, signal.lag)
            self.tasks.append(Task(owner, [Assign(slot, value)], guard))

    def sample(self, read: Read, reader: Reader, channel: int, offset: Expr) -> Expr:
        signal = read.signal
        ratio = signal.type.rate / reader.rate
        if ratio.denominator == 1:
            behind = op("-", offset, int(reader.lag * ratio) - signal.lag)
            if behind == ir.const(0):
                return self.values[signal][channel]
            position = op("+", self.program.clocks[signal.type.rate], behind)
        else:
            position = op("+", op("+", self._cursor(read, reader)[0], offset), signal.lag)
        ring = self.program.history[signal][channel]
        return Load(ring, op("&", position, ring.size - 1))

    def read(self, read: Read, reader: Reader, channel: int) -> Expr:
        """Return the reader's current sample in a variable, so that it can serve as a condition."""
        value = self.sample(read, reader, channel, ir.const(0))
        if not isinstance(value, Load):
            return value
        key = f"{read.signal.name} {channel}" if read.signal.type.width > 1 else read.signal.name
        name = self.names(reader.name, key, f"read {len(self.tasks)}")
        code = [Assign(Var(name, value.type), value)]
        self.tasks.append(Task(reader.name, code, self.fires(reader.rate), lazy=True))
        return Var(name, value.type)

    def history(self, read: Read, reader: Reader, channel: int | None) -> History:
        """Return a window on one channel, or with None on the whole vector."""

        def at(offset: Expr) -> Any:
            if channel is not None:
                return self.sample(read, reader, channel, offset)
            return tuple(
                self.sample(read, reader, c, offset) for c in range(read.signal.type.width)
            )

        def fraction() -> Expr:
            steps = (read.signal.type.rate / reader.rate).denominator
            return op("/", self._cursor(read, reader)[1], steps) if steps > 1 else ir.const(0.0)

        return History(at, read.offsets, fraction)

    def _cursor(self, read: Read, reader: Reader) -> tuple[Var, Var]:
        """Return the reader's time on the signal's grid, as a sample and a remainder."""
        key = (read.signal.type.rate, reader.rate, reader.lag)
        if key not in self._cursors:
            owner = f"cursor {len(self._cursors) + 1}"
            index, rest = self.variable(owner, "index", 0), self.variable(owner, "rest", 0)
            gain, steps = self._ratio(key[0], key[1])
            carry = (Assign(rest, op("-", rest, steps)), Assign(index, op("+", index, 1)))
            code: list[ir.Stmt] = [
                Assign(index, op("&", op("+", index, gain // steps), REWIND_BY - 1)),
                Assign(rest, op("+", rest, gain % steps)),
                If(op(">=", rest, steps), carry),
            ]
            self.tasks.append(Task(CLOCK, code, self.running(reader.rate, reader.lag), last=True))
            self._cursors[key] = index, rest
            self.program.cursors.append(Cursor(index, rest, key[0] / key[1], *key[1:]))
        return self._cursors[key]

    def rewind(self) -> tuple[ir.Stmt, ...]:
        statements = []
        for rate, clock in self.program.clocks.items():
            marks = [
                Assign(mark, op("max", op("-", mark, REWIND_BY), -REWIND_BY))
                for mark in self.marks[rate]
            ]
            back = Assign(clock, op("-", clock, REWIND_BY))
            statements.append(If(op(">=", clock, REWIND_AT), (back, *marks)))
        return tuple(statements)


def _zero(setups: Any) -> Any:
    return np.uint8(0)
