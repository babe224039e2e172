"""Profiles a fused loop: a copy of it marks the node that it is in, and a thread samples the mark.

One compile serves any number of nodes, and each node keeps its neighbours, its laziness and its
data. The marks cost time too, so the parts add up to more than the unmarked loop.
"""

import threading
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.backends.kernel import Kernel
from fallgraph.runtime.backends.ticks import TickPrinter
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.program import Program, Slot
from fallgraph.runtime.profiling.workload import Pushes
from fallgraph.runtime.streaming.loop import LoopRunner
from fallgraph.runtime.streaming.stream import Stream, make_driver

READING, OUTSIDE = "(reading samples)", "(outside the loop)"
SAMPLE_EVERY_S = 50e-6
ENOUGH_SAMPLES, MAX_WATCH_S = 4000, 2.0
# Programs' own names are in lower case, so these are free.
_PART, _TICK = ir.Var("Part", "int", "state"), ir.Var("Tick", "int", "state")


@dataclass(frozen=True)
class Breakdown:
    seconds: dict[str, float]  # of one marked run, by part
    looks: int


class _MarkedKernel(Kernel):
    def __init__(self, program: Program) -> None:
        slots = {v.name: Slot(v, OUTSIDE, (), lambda setups: 0) for v in (_PART, _TICK)}
        super().__init__(replace(program, slots={**program.slots, **slots}))
        owners = (part.owner for part in ir.walk(program.body) if isinstance(part, ir.Note))
        self.owners = list(dict.fromkeys([OUTSIDE, READING, *owners]))

        self.part_addresses = np.empty(0, np.int64)  # it is printed as one function

    @cached_property
    def source(self) -> str:
        header = "from fallgraph.runtime.profiling.intrinsics import mark, settle\n"
        return header + _MarkedPrinter(self).module()


class _MarkedPrinter(TickPrinter):
    def __init__(self, kernel: _MarkedKernel) -> None:
        super().__init__(kernel.program, kernel.layout)
        self.numbers = {part: number for number, part in enumerate(kernel.owners)}
        self.uses = _uses(kernel.program.body)

    def mark(self, variable: ir.Var, value: int | str) -> str:
        return f"mark(base + {self.layout.offset(variable.name)}, {value})"

    def take_samples(self) -> list[str]:
        tick = self.expression(self.program.clocks[self.program.rate])
        marks = [self.mark(_TICK, tick), self.mark(_PART, self.numbers[READING])]
        return marks + super().take_samples()

    def ticks(self) -> list[str]:
        return [*super().ticks(), self.mark(_PART, self.numbers[OUTSIDE])]

    def block(self, statements: Iterable[ir.Stmt]) -> list[str]:
        """Print statements with marks. A part runs from its note to the next, even one in a
        guard."""
        lines: list[str] = []
        own: list[ir.Stmt] | None = None
        for statement in statements:
            if any(isinstance(part, ir.Note) for part in ir.walk(statement)):
                lines, own = lines + self.settled(own or []), None
            if isinstance(statement, ir.Note):
                lines, own = [*lines, self.mark(_PART, self.numbers[statement.owner])], []
            elif own is not None:
                own.append(statement)
            lines += super().block([statement])
        return lines + self.settled(own or [])

    def settled(self, statements: list[ir.Stmt]) -> list[str]:
        """Pin down what these statements leave for others, and for the next tick."""
        inside = _uses(statements)
        targets = [part.target for part in ir.walk(statements) if isinstance(part, ir.Assign)]
        return [
            f"settle({self.expression(target)})"
            for target in dict.fromkeys(targets)
            if target in self.locals or self.uses[target] > inside[target]
        ]


def _uses(statements: Iterable[ir.Stmt]) -> Counter[ir.Expr]:
    parts = ir.walk(tuple(statements))
    return Counter(part for part in parts if isinstance(part, ir.Var) and part.storage == "local")


class _Sampler(threading.Thread):
    """Samples the mark while the loop runs, which it can since the loop releases the
    interpreter."""

    def __init__(self, part: memoryview, tick: memoryview) -> None:
        super().__init__(daemon=True)
        self.part, self.tick, self.watching = part, tick, True
        self.seen: Counter[int] = Counter()

    def run(self) -> None:
        last_tick = None
        while self.watching:
            time.sleep(SAMPLE_EVERY_S)
            part, tick = self.part[0], self.tick[0]
            # A loop that has not moved is waiting for a core, which is not this part's doing.
            if part and tick != last_tick:
                self.seen[part] += 1
            last_tick = tick


def break_down(graph: CompiledGraph, pushes: Pushes) -> Breakdown:
    """Run the marked loop until there are enough samples. Pushes must be too short for blocks."""
    kernel = _MarkedKernel(graph.kernel().program)
    loop, memory, inside_s = kernel.run, np.zeros((), kernel.layout.state), [0.0]

    def timed_loop(*arguments: object) -> object:
        start = time.thread_time()
        status = loop(*arguments)
        inside_s[0] += time.thread_time() - start
        return status

    vars(kernel)["run"] = timed_loop

    def run() -> tuple[float, float]:
        inside_s[0], start = 0.0, time.thread_time()
        stream = Stream(graph, driver=make_driver(LoopRunner(graph, kernel, (), memory), {}))
        for chunks in pushes:
            stream.push(**chunks)
        stream.close()
        return time.thread_time() - start, inside_s[0]

    # Timed without the sampler, since each sample takes a cache line from the loop.
    total_s, loop_s = min(run() for _ in range(3))
    words = np.frombuffer(memory, np.int64).data
    sampler = _Sampler(*(words[kernel.layout.offset(v.name) // 8 :] for v in (_PART, _TICK)))
    sampler.start()
    try:
        deadline = time.perf_counter() + MAX_WATCH_S
        while sum(list(sampler.seen.values())) < ENOUGH_SAMPLES and time.perf_counter() < deadline:
            run()
    finally:
        sampler.watching = False
        sampler.join()
    looks = sampler.seen.total()
    seconds = {
        part: loop_s * sampler.seen[number] / max(looks, 1)
        for number, part in enumerate(kernel.owners)
    }
    return Breakdown(seconds | {OUTSIDE: total_s - loop_s}, looks)
