"""Calls a compiled loop, and reads and writes its state."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.nodes.contract import MAX_COUNT
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Samples
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.backends.events import FEW_ROWS
from fallgraph.runtime.backends.kernel import Kernel
from fallgraph.runtime.backends.ticks import RAN
from fallgraph.runtime.results import Event
from fallgraph.runtime.streaming.input_queue import NEVER
from fallgraph.runtime.streaming.recorder import Recorder

# From this length a chunk may run in blocks. `Kernel.blocks_for` decides whether it does.
LONG_CHUNK_ROWS = 1 << 16


def _bytes(record: NDArray[Any]) -> NDArray[np.uint8]:
    """Return a record's bytes, which copy faster than numpy copies the record's fields."""
    return np.frombuffer(record, np.uint8)


class LoopRunner:
    """Holds one wearer's state, and runs a kernel on it.

    `i` is an input's index in the program. The state's clocks count from `first_tick`, where the
    present segment began.
    """

    def __init__(
        self, graph: CompiledGraph, kernel: Kernel, record: Sequence[str], memory: Any = None
    ) -> None:
        self.kernel, self.program, self.setups = kernel, kernel.program, graph.setups
        first_state, self._constants = graph.records(kernel)
        self._first_state = _bytes(first_state)
        self._use(memory, self._first_state, record)
        self.first_tick = 0
        self.delay_s = 0.0  # that resampling adds to each decision

    def _use(self, memory: Any, like: NDArray[Any], record: Sequence[str]) -> None:
        self._bytes = np.empty(len(like), np.uint8) if memory is None else _bytes(memory)
        self._bytes[:] = like
        self.state: Any = np.ndarray((), self.kernel.layout.state, self._bytes)
        self._address = self._bytes.ctypes.data
        # Indexing a record costs several times more than indexing this view of it.
        self._words = self._bytes.view(np.int64).data
        self.recorder = Recorder(self.program, record)

    def copy(self) -> "LoopRunner":
        other = copy.copy(self)
        other._use(None, self._bytes, self.recorder.names)
        return other

    @property
    def ticks(self) -> int:
        """Return how many ticks have run in this segment."""
        return self._words[self.kernel.tick_word] + 1

    def seconds(self, tick: int) -> float:
        """Return a tick's time, with a single rounding."""
        return tick * self.program.rate.denominator / self.program.rate.numerator

    def samples_taken(self, i: int) -> int:
        """Return how many samples of input i the loop has taken in this segment."""
        return self._words[self.kernel.clock_words[i]] + 1

    def rows_used(self, i: int) -> int:
        """Return how many rows of input i's array the last call took."""
        return self._words[self.kernel.used_words[i]]

    def last_row(self, i: int) -> Samples:
        return self.state[f"_last{i}"]  # type: ignore[no-any-return]

    def usage_counts(self, i: int) -> tuple[int, int, int]:
        """Return how many of input i's samples there were in all, at the full rate, and read by the
        processor."""
        sensor, samples = self.program.input_ports[i].input, self.samples_taken(i)
        counted = sensor.sleep_rate or sensor.buffer_samples is not None
        awake = int(self.state[f"_awake{i}"]) if sensor.sleep_rate else samples
        return samples, awake, int(self.state[f"_read{i}"]) if counted else samples

    def nan_nodes(self) -> dict[str, None]:
        """Return the nodes whose state is NaN."""
        words, owners = self.kernel.float_state
        return dict.fromkeys(owners[np.isnan(self._bytes.view(np.float64)[words])])

    def mark_missing(self, i: int, missing: bool, is_suspect: bool = False) -> None:
        """Say whether input i is missing from its next sample on.

        A suspect input makes signals incomplete, so it cannot cancel an alarm. It never makes them
        blind, so it can still raise one.
        """
        mark = self.program.gap_marks[self.program.input_ports[i].input.name]
        for variable, value in (
            (mark.missing, missing),
            (mark.since, NEVER if is_suspect else self.samples_taken(i)),
        ):
            if variable.name in self.program.slots:
                self.state[variable.name] = value

    def fill_value(self, i: int) -> list[float]:
        """Return what input i would read if the wearer stayed just as they are."""
        sensor = self.program.input_ports[i].input
        kind = KINDS[sensor.kind]
        if kind.fill == "recent_mean":
            total = [sum(axis) for axis in self.state[f"_recent{i}"].T.tolist()]
            if length := math.hypot(*total):
                return [value / length for value in total]
        elif kind.fill == "last_sample" and self.samples_taken(i):
            return list(self.last_row(i).tolist())
        return list(kind.at_rest * sensor.width)[: sensor.width]

    def restart(self, first_tick: int) -> None:
        """Reset the state for a new segment. Nodes with timers keep theirs, and count the time."""
        if self.ticks:
            old, program = self.copy().state, self.program
            self._bytes[:] = self._first_state
            for node in (node for node in program.nodes if node.setup.timers):
                done = max(int(old[program.clocks[node.rate].name]) + 1 - node.lag, 0)
                missed = math.ceil((first_tick - self.first_tick) * node.rate / program.rate) - done
                for key in node.setup.state:
                    name = program.node_state[node.name, key].variable.name
                    if name in program.slots and key in node.setup.timers:
                        self.state[name] = min(old[name] + missed, MAX_COUNT)
                    elif name in program.slots:
                        self.state[name] = old[name]
        self.first_tick = first_tick

    def fast_path(self, arrays: list[Samples]) -> Any:
        """Return the loop as a function of the primary input's rows. `arrays` are in call order."""
        self._rewind_arrays()
        return partial(self.kernel.run, self._address, *arrays[:-1])

    def _rewind_arrays(self) -> None:
        for word in self.kernel.used_words:
            self._words[word] = 0

    def call(self, arrays: list[Samples], gap_free_from: int = NEVER) -> list[Event]:
        """Run until an array ends, a row is no sample, or the event buffer is full.

        From the tick `gap_free_from` on, no gap affects any decision.
        """
        self._rewind_arrays()
        run, kernel = self.kernel.run, self.kernel
        if self.recorder.names:
            rates = [self.program.input_ports[i].input.rate for i in kernel.call_order]
            most_s = min((len(rows) + 1) / rate for rows, rate in zip(arrays, rates, strict=True))
            with self.recorder.recording(self.state, self.seconds(self.first_tick), most_s):
                run(self._address, *arrays)
        elif gap_free_from < NEVER and len(arrays[-1]) >= LONG_CHUNK_ROWS:
            return self._call_long(arrays, gap_free_from)
        else:
            run(self._address, *arrays)
        return self.collect()

    def _call_long(self, arrays: list[Samples], gap_free_from: int) -> list[Event]:
        """Let blocks take over from the tick loop, up to the block that holds a gap or the end."""
        kernel, before = self.kernel, self.ticks
        if not (blocks := kernel.blocks_for(len(arrays[-1]))):
            kernel.run(self._address, *arrays)
            kernel.long_chunk_ticks += self.ticks - before
            return self.collect()
        warm_up = max(blocks.warm_up_ticks, gap_free_from - before)
        kernel.run(self._address, *arrays[:-1], arrays[-1][:warm_up])
        events = self.collect()
        if self.ticks < gap_free_from:
            return events
        alone = [array[None] for array in arrays]
        rows = blocks.run(self._address, np.full(1, RAN, np.uint8), True, *alone)
        return events + self._events(rows)

    def collect(self) -> list[Event]:
        """Return the events in the event buffer, and empty it."""
        count = self._words[self.kernel.count_word]
        if not count:
            return []
        self._words[self.kernel.count_word] = 0
        return self._events(self.state["_events"][:count])

    def _events(self, rows: Samples) -> list[Event]:
        reader = self.kernel.events
        if len(rows) <= FEW_ROWS:
            return reader.read_few(rows.tolist(), self.first_tick, self.delay_s)
        return reader.read(rows[reader.order(rows)], self.first_tick, self.delay_s)
