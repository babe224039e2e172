"""Cuts a long tick into functions that compile one by one.

numba and LLVM take more than twice as long for twice the code, so one function of hundreds of
nodes would take minutes and gigabytes. Each part is also cached by itself, so that an edit to a
graph compiles only the parts that it touches.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Assign, Load, Stmt, Var
from fallgraph.runtime.compiler.program import Program

# In statements and expressions. Code under a condition is worth a call sooner, as it seldom runs.
LARGEST_LOOP, LARGEST_PART, SMALLEST_PART = 4000, 1200, 300
Block = tuple[Stmt, ...]


def size_of(item: Any) -> int:
    return sum(1 for _ in ir.walk(item))


def _variables(item: Any) -> Counter[Var | Array]:
    parts = ir.walk(item)
    return Counter(p for p in parts if isinstance(p, Var | Array) and p.storage != "constant")


class SplitTick:
    """Holds a tick that is split into functions.

    `body` is the tick with each of `bodies` replaced by an `ir.RunPart`. A variable that both sides
    use is passed in a scratch array, and an array that both use stays in memory.
    """

    def __init__(self, program: Program) -> None:
        self.bodies: list[Block] = []
        self.shared_arrays: set[Array] = set()
        self.scratch_size = 0
        self._clocks = set(program.clocks.values())
        outside = (
            [(input_port.sample, input_port.due) for input_port in program.input_ports],
            list(self._clocks),
        )
        self._mentions = _variables((program.body, outside))
        self.body = self._cut(program.body, is_rare=False)
        if size_of(self.body) > LARGEST_LOOP:
            self.bodies.clear()
            self.body = self._cut(program.body, is_rare=True)

    def _cut(self, block: Block, is_rare: bool) -> Block:
        out: list[Stmt] = []
        run: list[Stmt] = []
        run_size = 0
        for item in (item for item in block if not isinstance(item, ir.Note)):
            size = size_of(item)
            stays = not is_rare or any(isinstance(p, ir.Emit | ir.Call) for p in ir.walk(item))
            stays |= size > LARGEST_PART and isinstance(item, ir.If)
            if stays or run_size + size > LARGEST_PART:
                out += self._call(run) if run_size >= SMALLEST_PART else run
                run, run_size = [], 0
            if not stays:
                run, run_size = [*run, item], run_size + size
            elif isinstance(item, ir.If):
                inner = is_rare or not self._clocks.issuperset(_variables(item.test))
                out.append(
                    ir.If(item.test, self._cut(item.body, inner), self._cut(item.orelse, inner))
                )
            else:
                out.append(item)
        return (*out, *(self._call(run) if run_size >= SMALLEST_PART else run))

    def _call(self, run: Sequence[Stmt]) -> Iterable[Stmt]:
        own = _variables(run)
        shared = [variable for variable in own if own[variable] < self._mentions[variable]]
        arrays = [variable for variable in shared if isinstance(variable, Array)]
        if any(array.storage == "local" for array in arrays):
            return run
        self.shared_arrays.update(arrays)
        places = {
            variable: Load(
                Array(f"scratch_{variable.type}", variable.type, 0, "scratch"), ir.const(i)
            )
            for i, variable in enumerate(h for h in shared if isinstance(h, Var))
        }
        self.scratch_size = max(self.scratch_size, len(places))
        inner = {variable: Var(variable.name, variable.type) for variable in places}
        changed = [variable for variable in dict.fromkeys(ir.written(run)) if variable in places]
        self.bodies.append(
            (
                *(Assign(inner[variable], place) for variable, place in places.items()),
                *ir.rewrite(run, lambda item: inner.get(item, item) if type(item) is Var else item),
                *(Assign(places[variable], inner[variable]) for variable in changed),  # type: ignore[index]
            )
        )
        return (
            *(Assign(place, variable) for variable, place in places.items()),
            ir.RunPart(len(self.bodies) - 1),
            *(Assign(variable, places[variable]) for variable in changed),  # type: ignore[index, arg-type]
        )
