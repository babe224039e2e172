"""Compiles and calls a program's block loop."""

from functools import cached_property
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from fallgraph.recordings.signals import Samples
from fallgraph.runtime.backends.blocks.printer import BlockPrinter
from fallgraph.runtime.backends.cache import compile_source, is_cached, readable_array
from fallgraph.runtime.backends.layout import MemoryLayout
from fallgraph.runtime.backends.ticks import call_order
from fallgraph.runtime.compiler.program import Program

SPARE_EVENT_ROWS = 4096


class BlockLoop:
    def __init__(self, program: Program, layout: MemoryLayout) -> None:
        self.printer = BlockPrinter(program, layout)
        self.warm_up_ticks = self.printer.warm_up_ticks
        self.takes_whole_chunks = not (self.printer.spare_rows or any(self.printer.rows_before))
        self._out_shape = (self.printer.most_events + SPARE_EVENT_ROWS, layout.event_columns + 1)

    @cached_property
    def source(self) -> str:
        return self.printer.module()

    @cached_property
    def is_cached(self) -> bool:
        return is_cached(self.source)

    @property
    def is_loaded(self) -> bool:
        return "_run" in vars(self)

    def load(self) -> None:
        """Compile the loop now, or take it from the cache, so that all long chunks use it."""
        assert self._run

    @cached_property
    def _run(self) -> Any:
        program = self.printer.program
        widths = [len(program.input_ports[i].sample) for i in call_order(program)]
        arrays = [readable_array(2 + (width > 1)) for width in widths]
        signature = (numba.int64, numba.uint8[::1], numba.boolean, numba.float64[:, ::1], *arrays)
        return compile_source(self.source, signature)

    def run(
        self, states: int, progress: NDArray[np.uint8], resume: bool, *arrays: Samples
    ) -> Samples:
        """Return the events' rows. `states` is an address, and each array has a row for each
        wearer."""
        out = np.empty(self._out_shape)
        return out[: self._run(states, progress, resume, out, *arrays)]
