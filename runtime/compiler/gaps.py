"""This module defines what a tick knows of missing samples, and how long a program ticks on through
a gap.

In a gap the caller goes on ticking with a fill value, and sets the input's `GapMark`. No tick
writes the marks, and they are read only once a decision is near, so clean input pays nothing.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Expr, Op, op
from fallgraph.runtime.compiler.program import GapMark, Program, Setups
from fallgraph.runtime.compiler.schedule import Task
from fallgraph.runtime.compiler.timeline import REWIND_BY, Reader, Timeline
from fallgraph.runtime.language.plan import Input, Read

LONGEST_DROPOUT_S = 5  # filters and windows go on through a gap of this length


def pose_sampling(sensor: Input) -> tuple[int, int]:
    """Return the stride and the number of the samples whose mean direction is an accelerometer's
    fill value. They cover about half a second, since one raw sample of a runner could point
    anywhere."""
    if sensor.sleep_rate:
        return int(sensor.rate / sensor.sleep_rate), 4
    return 1 << max(round(math.log2(sensor.rate / 16)), 0), 8


def dropout_ticks(program: Program) -> int:
    """Return the longest gap in all the required inputs that filters and windows run through. After
    a longer one, all but the timers starts afresh."""
    return max(program.look_ahead_ticks, math.ceil(LONGEST_DROPOUT_S * program.rate))


def timer_ticks(program: Program, setups: Setups) -> int:
    """Return how long after the look-ahead every transition that needs only time has been taken."""
    return sum(
        math.ceil(sum(setups[node.name].timers.values()) * program.rate / node.rate)
        for node in program.nodes
        if node.setup.timers
    )


class GapTests:
    """This class builds conditions on the inputs that some signals rest on, as one reader sees
    them."""

    def __init__(self, time: Timeline, inputs: Sequence[Input]) -> None:
        self.program, self.inputs = time.program, {sensor.name: sensor for sensor in inputs}
        for name, sensor in self.inputs.items():
            missing = time.variable(name, "missing", False)
            since = time.variable(name, "since", -REWIND_BY)
            time.marks[sensor.rate].append(since)
            self.program.gap_marks[name] = GapMark(missing, since)

    def _age(self, name: str) -> Expr:
        clock = self.program.clocks[self.inputs[name].rate]
        return op("-", clock, self.program.gap_marks[name].since)

    def incomplete(self, reader: Reader, horizon_s: Mapping[str, Fraction], more: int = 0) -> Expr:
        """Return the test that some sample is missing, from the oldest that the signals rest on to
        the newest."""
        tests: list[Expr] = []
        for name, back_s in horizon_s.items():
            rate, program = self.inputs[name].rate, self.program
            count = min(math.ceil((reader.lag / reader.rate + back_s) * rate) + more, REWIND_BY)
            ticks = math.ceil((count + 1) * program.rate / rate)
            program.gap_reach_ticks = max(program.gap_reach_ticks, ticks)
            tests.append(program.gap_marks[name].missing)
            tests += [op("<", self._age(name), count)] if count else []
        return op("or", *tests)

    def blind(self, reader: Reader, names: Collection[str]) -> Expr:
        """Return the test that every sample is missing, from the reader's own time to the
        newest."""
        tests: list[Expr] = []
        for name in names:
            count = math.ceil(reader.lag / reader.rate * self.inputs[name].rate)
            tests.append(self.program.gap_marks[name].missing)
            tests.append(op(">=", self._age(name), count))
        return op("and", *tests) if tests else ir.const(False)

    def members(self, reader: Reader, reads: Sequence[Read]) -> dict[str, tuple[Expr, ...]]:
        return {
            "incomplete": tuple(self.incomplete(reader, read.horizon_s) for read in reads),
            "blind": tuple(self.blind(reader, read.horizon_s) for read in reads),
        }


def without_gaps(program: Program, task: Task) -> Task | None:
    """Return a task as it runs while every input has long been present, or None if it then never
    runs."""
    missing = {mark.missing for mark in program.gap_marks.values()}
    since = {mark.since for mark in program.gap_marks.values()}
    if missing.isdisjoint(p for p in ir.walk((task.code, task.guard)) if isinstance(p, ir.Var)):
        return task

    def settle(item: Any) -> Any:
        if isinstance(item, ir.Var) and item in missing:
            return ir.const(False)
        if isinstance(item, Op) and item.op in ("<", ">=") and not since.isdisjoint(ir.walk(item)):
            return ir.const(item.op == ">=")
        if isinstance(item, Op) and item.op in ("and", "or", "not"):
            return op(item.op, *item.args)
        return item

    guard = tuple(test for test in ir.rewrite(task.guard, settle) if test != ir.const(True))
    if ir.const(False) in guard:
        return None
    return replace(task, code=ir.rewrite(task.code, settle), guard=guard)
