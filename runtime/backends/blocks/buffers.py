"""Keeps the signals that pass between the stages of a block."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from fallgraph.runtime.backends.blocks.intrinsics import RUN
from fallgraph.runtime.backends.blocks.stages import MAX_REPEAT, BlockStage, Splitter, stores_ring
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Assign, Const, Expr, Load, Op, Var, op
from fallgraph.runtime.compiler.schedule import Task

STEP = Var("k", "int", "block")  # counts a stage's samples in the block
Bounds = dict[Expr, tuple[float, float]]


def _bounds(value: Expr, known: Bounds) -> tuple[float, float]:
    if isinstance(value, Const):
        return value.value, value.value
    if not (isinstance(value, Op) and value.op in ("+", "-")):
        return known.get(value, (-math.inf, math.inf))
    (low, high), (least, most) = (_bounds(arg, known) for arg in value.args)
    return (low + least, high + most) if value.op == "+" else (low - most, high - least)


@dataclass(frozen=True)
class Buffer:
    """Holds one signal: the last `past` samples before the block, and then the block's."""

    name: str
    type: str
    rate: Fraction
    past: int = 0
    ring: Array | None = None  # where that past is kept between calls
    stride: int = 1  # an input is read where it lies, and its past with it
    channel: int = 0

    def size(self, ticks: int, tick_rate: Fraction) -> int:
        """Return the length, with room for runs that are written and compared past the end."""
        return self.past + math.ceil(ticks * self.rate / tick_rate) + MAX_REPEAT + RUN + 1


class Buffers:
    """Turns a stage's reads of rings, inputs and other stages' values into reads of buffers."""

    def __init__(self, splitter: Splitter, stages: list[BlockStage]) -> None:
        self.program = program = splitter.program
        self.time = splitter.time
        self.first = {
            rate: Var(f"first{i}", "int", "block") for i, rate in enumerate(program.clocks)
        }
        self.inputs: dict[Var | Array, Buffer] = {}
        for i, input_port in enumerate(program.input_ports):
            rings = program.history.get(input_port.input.signal, ())
            for c, sample in enumerate(input_port.sample):
                rows = Buffer(
                    f"block{i}", "float", input_port.input.rate, 0, None, len(input_port.sample), c
                )
                self.inputs |= dict.fromkeys((sample, *rings[c : c + 1]), rows)
        self.own: dict[Var | Array, Buffer] = {}
        self.maker: dict[Var | Array, BlockStage] = {}
        for stage in stages:
            for task in stage.tasks:
                self.maker |= dict.fromkeys(ir.written(task.code), stage)
                if stores_ring(task):
                    self._add_ring(task, stage)
        self.outputs: dict[BlockStage, list[Assign]] = {stage: [] for stage in stages}
        self.watchable: set[Load] = set()  # flags whose place moves on by one with each step

    def _add_ring(self, task: Task, stage: BlockStage) -> None:
        (store,) = task.code
        assert isinstance(store, Assign) and isinstance(store.target, Load)
        ring = store.target.array
        self.own[ring] = Buffer(f"{ring.name}__block", ring.type, stage.rate, ring.size, ring)
        if isinstance(store.value, Var) and self.maker.get(store.value) is stage:
            self.own.setdefault(store.value, self.own[ring])

    def tasks_of(self, stage: BlockStage) -> list[Task]:
        """Return a stage's tasks. Its stores to buffers go to `outputs`, which later stages add
        to."""
        counters: Bounds = {
            part.var: (part.start.value, part.stop.value - 1)
            for part in ir.walk([task.code for task in stage.tasks])
            if isinstance(part, ir.For) and part.step > 0
            if isinstance(part.start, Const) and isinstance(part.stop, Const)
        }

        def change(item: Any) -> Any:
            if isinstance(item, Load) and item.array.ring:
                return self._from_ring(item, stage, counters)
            if isinstance(item, Var) and item in self.inputs:
                return self._load(self.inputs[item], stage)
            if isinstance(item, Var) and item.storage != "block" and item in self.maker:
                return item if self.maker[item] is stage else self._from_stage(item, stage)
            return item

        tasks = []
        for task in stage.tasks:
            code = ir.rewrite(task.code, change)
            if stores_ring(task):
                self.outputs[stage] += code
            else:
                tasks.append(replace(task, code=code, guard=ir.rewrite(task.guard, change)))
        return tasks

    def _from_stage(self, variable: Var, stage: BlockStage) -> Load:
        if variable not in self.own:
            maker = self.maker[variable]
            self.own[variable] = Buffer(f"{variable.name}__block", variable.type, maker.rate)
            self.outputs[maker].append(Assign(self._load(self.own[variable], maker), variable))
        return self._load(self.own[variable], stage)

    def _from_ring(self, load: Load, stage: BlockStage, counters: Bounds) -> Load:
        ring = load.array
        buffer = self.inputs.get(ring) or self.own[ring]
        now = self.program.clocks[buffer.rate]
        position = load.index.args[0] if isinstance(load.index, Op) else now
        moving = any(p not in self.time for p in ir.walk(position) if isinstance(p, Var | Load))
        oldest, newest = _bounds(position, {**counters, now: (0, 0)})
        if moving and not -ring.size < oldest <= newest <= 0:
            # As in the ring, a step that reads outside its window stays inside the buffer.
            position = op("-", now, op("&", op("-", now, position), ring.size - 1))
        return self._load(buffer, stage, position)

    def _load(self, buffer: Buffer, stage: BlockStage, position: Expr | None = None) -> Load:
        now = self.program.clocks[buffer.rate]
        position = position or now
        index = op("-", position, self.first[buffer.rate])
        parts = [part for part in ir.walk(position) if isinstance(part, Var | Load)]
        in_step = buffer.rate == stage.rate and parts == [now]
        if in_step:
            index = ir.rewrite(position, lambda part: STEP if part == now else part)
        index = op("+", op("*", index, buffer.stride), buffer.past + buffer.channel)
        load = Load(Array(buffer.name, buffer.type, 0, "block", True), index)
        if in_step and buffer.type == "bool":
            self.watchable.add(load)
        return load
