"""Where a fused loop's time goes: a copy marks the node that it is in, and a thread looks.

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
from fallgraph.runtime.backends.ticks import Printer
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.program import Program, Slot
from fallgraph.runtime.profiling.workload import Pushes
from fallgraph.runtime.streaming.loop import Loop
from fallgraph.runtime.streaming.stream import Stream, make_driver

READING, OUTSIDE = "(reading samples)", "(outside the loop)"
LOOK_EVERY_S = 50e-6
ENOUGH_LOOKS, MAX_WATCH_S = 4000, 2.0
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


class _MarkedPrinter(Printer):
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
        """A part runs from its note to the next note, which may be inside a guard."""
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


class _Watcher(threading.Thread):
    """The loop releases the interpreter, so this thread can look while it runs."""

    def __init__(self, part: memoryview, tick: memoryview) -> None:
        super().__init__(daemon=True)
        self.part, self.tick, self.watching = part, tick, True
        self.seen: Counter[int] = Counter()

    def run(self) -> None:
        last_tick = None
        while self.watching:
            time.sleep(LOOK_EVERY_S)
            part, tick = self.part[0], self.tick[0]
            # A loop that has not moved is waiting for a core, which is not this part's doing.
            if part and tick != last_tick:
                self.seen[part] += 1
            last_tick = tick


def break_down(graph: CompiledGraph, pushes: Pushes) -> Breakdown:
    """Run the marked loop until it has been seen enough. No push may be long enough for blocks."""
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
        stream = Stream(graph, driver=make_driver(Loop(graph, kernel, (), memory), {}))
        for chunks in pushes:
            stream.push(**chunks)
        stream.close()
        return time.thread_time() - start, inside_s[0]

    # Timed unwatched, since each look takes a cache line from the loop.
    total_s, loop_s = min(run() for _ in range(3))
    words = np.frombuffer(memory, np.int64).data
    watcher = _Watcher(*(words[kernel.layout.offset(v.name) // 8 :] for v in (_PART, _TICK)))
    watcher.start()
    try:
        deadline = time.perf_counter() + MAX_WATCH_S
        while sum(list(watcher.seen.values())) < ENOUGH_LOOKS and time.perf_counter() < deadline:
            run()
    finally:
        watcher.watching = False
        watcher.join()
    looks = watcher.seen.total()
    seconds = {
        part: loop_s * watcher.seen[number] / max(looks, 1)
        for number, part in enumerate(kernel.owners)
    }
    return Breakdown(seconds | {OUTSIDE: total_s - loop_s}, looks)
