"""Joins a program with its memory layout and its compiled loops."""

import math
import re
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import register_jitable
from numpy.typing import NDArray

from fallgraph.nodes import operations
from fallgraph.runtime.backends.cache import compile_source, readable_array
from fallgraph.runtime.backends.events import EventReader
from fallgraph.runtime.backends.layout import MemoryLayout
from fallgraph.runtime.backends.parts import Block, SplitTick, size_of
from fallgraph.runtime.backends.ticks import TickPrinter, call_order
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.program import NUMPY_TYPES, Program, Slot, Untranslated
from fallgraph.runtime.language.document import refuse

if TYPE_CHECKING:
    from fallgraph.runtime.backends.blocks.runner import BlockLoop

LARGEST_UNCUT = 16_000  # statements and expressions
# The ticks in long chunks from which the block loop repays loading it from the cache, and compiling
# it. Both costs grow with the graph, as the saving does, so one figure serves for all graphs.
TICKS_TO_LOAD_BLOCKS, TICKS_TO_COMPILE_BLOCKS = 1 << 24, 1 << 29
_NUMBA_TYPES = {"float": numba.float64, "int": numba.int64, "bool": numba.boolean}


class Kernel:
    """Holds the compiled code that all graphs which differ only in their constants share."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.layout = MemoryLayout(program)
        self.call_order = call_order(program)
        # Where a stream finds these in the state, counted in 8-byte words.
        self.tick_word = self._word(program.clocks[program.rate].name)
        self.clock_words = [
            self._word(program.clocks[i.input.rate].name) for i in program.input_ports
        ]
        self.used_words = [self._word(f"_used{i}") for i in range(len(program.input_ports))]
        self.count_word = self._word("_count")
        self.look_ahead_s = max((float(e.lag / e.rate) for e in program.events), default=0.0)
        self.long_chunk_ticks = 0  # that this process has run without the block loop

    def _word(self, name: str) -> int:
        return self.layout.offset(name) // 8

    @cached_property
    def float_state(self) -> tuple[Any, Any]:
        """Return the words that hold the floats of nodes' own state, and the node of each."""
        slots = [s for s in self.program.slots_in("state") if s.from_setup]
        slots = [slot for slot in slots if slot.variable.type == "float"]
        sizes = [math.prod(slot.shape) for slot in slots]
        words = [self._word(s.variable.name) + np.arange(math.prod(s.shape)) for s in slots]
        owners = np.repeat(np.array([slot.owner for slot in slots], object), sizes)
        return np.concatenate([np.empty(0, np.intp), *words]), owners

    @cached_property
    def events(self) -> EventReader:
        return EventReader(self.program)

    @cached_property
    def blocks(self) -> "BlockLoop | None":
        """Return the loop for long chunks, or None if the program cannot have one."""
        from fallgraph.runtime.backends.blocks.runner import BlockLoop  # most runs are short
        from fallgraph.runtime.backends.blocks.stages import NotVectorisable

        try:
            return None if self.is_huge else BlockLoop(self.program, self.layout)
        except NotVectorisable:
            return None

    def blocks_for(self, ticks: int) -> "BlockLoop | None":
        """Return the block loop for a chunk of this length, if it is ready or repays the wait."""
        total = self.long_chunk_ticks + ticks
        blocks = self.blocks if total >= TICKS_TO_LOAD_BLOCKS else vars(self).get("blocks")
        if not blocks or blocks.is_loaded or total >= TICKS_TO_COMPILE_BLOCKS:
            return blocks
        return blocks if total >= TICKS_TO_LOAD_BLOCKS and blocks.is_cached else None

    @cached_property
    def source(self) -> str:
        return self.printer().module()

    @cached_property
    def parts(self) -> SplitTick:
        return SplitTick(self.program)

    def printer(self, body: Block | None = None) -> TickPrinter:
        """Return a printer for the tick, or for one of its parts."""
        return TickPrinter(
            replace(self.program, body=body or self.parts.body), self.layout, self.parts
        )

    @cached_property
    def part_addresses(self) -> NDArray[np.int64]:
        sources = (self.printer(body).part() for body in self.parts.bodies)
        signature = (numba.int64, numba.int64)
        return np.array(
            [compile_source(s, signature, as_c=True).address for s in sources], np.int64
        )

    @cached_property
    def is_huge(self) -> bool:
        """Return whether the tick is too long to print as one function, as blocks and lanes
        need."""
        return size_of(self.program.body) > LARGEST_UNCUT

    @cached_property
    def run(self) -> Any:
        """Return the tick loop, `run(address of the state, *arrays)`. See `TickPrinter.module`."""
        input_ports = [self.program.input_ports[i] for i in self.call_order]
        arrays = [
            readable_array(2 if len(input_port.sample) > 1 else 1) for input_port in input_ports
        ]
        callees: dict[str, Any] = {}
        for call in (part for part in ir.walk(self.program.body) if isinstance(part, ir.Call)):
            n, step = call.function, self.program.untranslated[call.function]
            records = self._view(step.constants, "constant"), self._view(step.state, "state")
            callees[f"CONSTANTS{n}"], callees[f"STATE{n}"] = records
            callees[f"STEP{n}"] = _compile_step(step, call, records)
        return compile_source(self.source, (numba.int64, *arrays), callees)

    def _view(self, slots: dict[str, Slot], storage: str) -> np.dtype[Any]:
        """Return the record as an untranslated step sees it: its own fields, by its own names."""
        kinds: dict[str, Any] = {**NUMPY_TYPES, "bool": np.bool_}
        return np.dtype(
            {
                "names": list(slots),
                "formats": [(kinds[slot.variable.type], slot.shape) for slot in slots.values()],
                "offsets": [self.layout.offset(s.variable.name, storage) for s in slots.values()],
                "itemsize": self.layout.record(storage).itemsize,
            }
        )


def _numba_type(value: Any) -> Any:
    if isinstance(value, tuple):
        return numba.types.BaseTuple.from_types([_numba_type(part) for part in value])
    return _NUMBA_TYPES[value.type]


@cache
def _teach_numba_the_operations() -> None:
    for name in operations.__all__:
        register_jitable(getattr(operations, name))


def _compile_step(step: Untranslated, call: ir.Call, records: tuple[np.dtype[Any], ...]) -> Any:
    """Compile an untranslated step alone, so that an error is short and has the user's line."""
    _teach_numba_the_operations()
    function = getattr(step.function, "py_func", step.function)
    signature = (*map(numba.from_dtype, records), *map(_numba_type, call.args))
    try:
        compiled = numba.njit([signature], error_model="numpy")(function)
    except (NumbaError, TypeError) as error:
        lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
        cause = next((x for x in lines if x.strip() and not x.startswith("Failed in")), "")
        raise refuse(
            step.where,
            f"The step of '{step.owner}' does not compile: {step.reason}. "
            f"numba adds: {cause.strip()[:200]}",
        ) from None
    returned = compiled.nopython_signatures[0].return_type
    is_tuple = isinstance(returned, numba.types.BaseTuple)
    parts = list(returned) if is_tuple else [returned]
    plain = all(isinstance(part, numba.types.Number | numba.types.Boolean) for part in parts)
    shaped = len(parts) == len(call.results) and call.unpack != (parts == [returned])
    if call.results and not (plain and shaped):
        wanted = f"a tuple of {len(call.results)} numbers" if call.unpack else "one number"
        raise refuse(step.where, f"The step of '{step.owner}' must return {wanted}.")
    return compiled
