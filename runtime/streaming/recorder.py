"""Collects the signals that a stream was asked to record."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.recordings.signals import Samples
from fallgraph.runtime.backends.events import VALUE_TYPES
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.results import Trace

if TYPE_CHECKING:
    import polars as pl


class Recorder:
    def __init__(self, program: Program, names: Sequence[str]) -> None:
        self.program, self.names = program, names
        self.pieces: list[list[tuple[Samples, Samples]]] = [[] for _ in names]  # times and rows

    @contextmanager
    def recording(self, state: NDArray[Any], start_s: float, most_s: Fraction) -> Iterator[None]:
        """Record during one call of the loop, which runs for at most `most_s`. The segment began at
        `start_s`."""
        probes = self.program.probes
        firsts = [max(count, 0) for count in self._counts(state)]
        buffers = [np.empty((math.ceil(most_s * x.type.rate) + 2, x.type.width)) for x in probes]
        for i, buffer in enumerate(buffers):
            state[f"_tap{i}"] = buffer.ctypes.data
        yield
        for i, (first, count) in enumerate(zip(firsts, self._counts(state), strict=True)):
            if count > first:
                times_s = start_s + np.arange(first, count) / float(probes[i].type.rate)
                self.pieces[i].append((times_s, buffers[i][: count - first].copy()))

    def _counts(self, state: NDArray[Any]) -> list[int]:
        clocks = self.program.clocks
        return [int(state[clocks[x.type.rate].name]) + 1 - x.lag for x in self.program.probes]

    def take(self) -> dict[str, Trace]:
        taken = {}
        for name, planned, pieces in zip(self.names, self.program.probes, self.pieces, strict=True):
            signal_type = planned.type
            times = np.concatenate([np.empty(0), *(piece[0] for piece in pieces)])
            rows = np.concatenate(
                [np.empty((0, signal_type.width)), *(piece[1] for piece in pieces)]
            )
            values = (rows if signal_type.width > 1 else rows[:, 0]).astype(
                VALUE_TYPES[signal_type.kind]
            )
            taken[name] = Trace(
                times, values, signal_type.unit, float(signal_type.rate), signal_type.labels
            )
            pieces.clear()
        return taken


def signals_table(signals: Mapping[str, Trace]) -> "pl.DataFrame":
    """Return a table with a row for each time that has a sample, and a column for each channel."""
    import polars as pl

    table = pl.DataFrame(schema={"time_s": pl.Float64})
    for name, trace in signals.items():
        values: Any = trace.values
        if trace.labels:
            values = np.array(trace.labels)[values]
        columns = {name: values}
        if values.ndim == 2:
            parts = "xyz" if values.shape[1] == 3 and trace.unit else range(values.shape[1])
            columns = {f"{name}_{part}": values[:, i] for i, part in enumerate(parts)}
        own = pl.DataFrame({"time_s": trace.times_s.round(9), **columns})
        table = table.join(own, "time_s", "full", coalesce=True)
    return table.sort("time_s")
