"""A compiled loop with its state in memory: the only code that calls one or reads that memory."""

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
from fallgraph.runtime.streaming.feed import NEVER
from fallgraph.runtime.streaming.recorder import Recorder

# From this length a chunk runs in blocks. They have a loop of their own, which takes time to
# compile, so trials and live streams do without.
LONG_CHUNK_ROWS = 1 << 16


def _bytes(record: NDArray[Any]) -> NDArray[np.uint8]:
    """For copying, since numpy would copy a record field by field."""
    return np.frombuffer(record, np.uint8)


class Loop:
    """Inputs go by their place in the program. Its clocks count from `first_tick`."""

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

    def copy(self) -> "Loop":
        other = copy.copy(self)
        other._use(None, self._bytes, self.recorder.names)
        return other

    @property
    def ticks(self) -> int:
        return self._words[self.kernel.tick_word] + 1

    def seconds(self, tick: int) -> float:
        """Rounded only once."""
        return tick * self.program.rate.denominator / self.program.rate.numerator

    def taken(self, i: int) -> int:
        """How many samples of input i it has had since it started."""
        return self._words[self.kernel.clock_words[i]] + 1

    def rows_used(self, i: int) -> int:
        """Of the last call's array."""
        return self._words[self.kernel.used_words[i]]

    def last_row(self, i: int) -> Samples:
        return self.state[f"_last{i}"]  # type: ignore[no-any-return]

    def counts(self, i: int) -> tuple[int, int, int]:
        """Its samples, those at the full rate, and those that the processor read."""
        sensor, samples = self.program.input_ports[i].input, self.taken(i)
        counted = sensor.sleep_rate or sensor.buffer_samples is not None
        awake = int(self.state[f"_awake{i}"]) if sensor.sleep_rate else samples
        return samples, awake, int(self.state[f"_read{i}"]) if counted else samples

    def poisoned(self) -> dict[str, None]:
        """The nodes whose state is NaN."""
        words, owners = self.kernel.float_state
        return dict.fromkeys(owners[np.isnan(self._bytes.view(np.float64)[words])])

    def mark(self, i: int, missing: bool, is_doubted: bool = False) -> None:
        """Say whether input i is missing from its next sample on. One that is only doubted makes
        signals incomplete, and never blind."""
        mark = self.program.gap_marks[self.program.input_ports[i].input.name]
        for variable, value in (
            (mark.missing, missing),
            (mark.since, NEVER if is_doubted else self.taken(i)),
        ):
            if variable.name in self.program.slots:
                self.state[variable.name] = value

    def stand_in(self, i: int) -> list[float]:
        """What input i would read if the wearer stayed just as they are."""
        sensor = self.program.input_ports[i].input
        if sensor.kind == "acceleration":
            total = [sum(axis) for axis in self.state[f"_recent{i}"].T.tolist()]
            if length := math.hypot(*total):
                return [value / length for value in total]
        elif sensor.kind != "angular_velocity" and self.taken(i):
            return list(self.last_row(i).tolist())
        return list(KINDS[sensor.kind].at_rest * sensor.width)[: sensor.width]

    def restart(self, first_tick: int) -> None:
        """Start afresh, except that nodes with timers keep their state and count the time."""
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

    def direct(self, arrays: list[Samples]) -> Any:
        """The loop as a function of the lead input's rows. `arrays` are in the order of a call."""
        self._rewind_arrays()
        return partial(self.kernel.run, self._address, *arrays[:-1])

    def _rewind_arrays(self) -> None:
        for word in self.kernel.used_words:
            self._words[word] = 0

    def call(self, arrays: list[Samples], clean_from: int = NEVER) -> list[Event]:
        """Run until an array ends, a row is no sample, or the room for events is full.

        From the tick `clean_from` on, no gap bears on any decision.
        """
        self._rewind_arrays()
        run, kernel = self.kernel.run, self.kernel
        if self.recorder.names:
            rates = [self.program.input_ports[i].input.rate for i in kernel.call_order]
            most_s = min((len(rows) + 1) / rate for rows, rate in zip(arrays, rates, strict=True))
            with self.recorder.recording(self.state, self.seconds(self.first_tick), most_s):
                run(self._address, *arrays)
        elif (
            clean_from < NEVER and len(arrays[-1]) >= LONG_CHUNK_ROWS and (blocks := kernel.blocks)
        ):
            # Blocks take over from the tick loop, up to the one that holds a gap or the end.
            lead_in = max(blocks.lead_in_ticks, clean_from - self.ticks)
            run(self._address, *arrays[:-1], arrays[-1][:lead_in])
            events = self.collect()
            if self.ticks < clean_from:
                return events
            alone = [array[None] for array in arrays]
            rows = blocks.run(self._address, np.full(1, RAN, np.uint8), True, *alone)
            return events + self._events(rows)
        else:
            run(self._address, *arrays)
        return self.collect()

    def collect(self) -> list[Event]:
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
