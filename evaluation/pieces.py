"""Running a recording piece by piece, so that recording many signals takes bounded memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fallgraph.recordings.signals import Block, Recording, Signal
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.results import Event, Fault, Pending, Trace
from fallgraph.runtime.streaming.input_queue import faults_among
from fallgraph.runtime.streaming.loop import LoopRunner
from fallgraph.runtime.streaming.pending import pending_alarms
from fallgraph.runtime.streaming.stream import make_driver
from fallgraph.runtime.streaming.suitability import check_axes, match_signals

PIECE_VALUES = 1 << 22


@dataclass
class PieceByPiece:
    """One pass over a recording. `events` and `pending` fill in as `pieces` is read."""

    graph: CompiledGraph
    recording: Recording
    names: Sequence[str]
    events: list[Event] = field(default_factory=list)
    pending: list[Pending] = field(default_factory=list)
    ended: bool = False

    def __post_init__(self) -> None:
        graph = self.graph.for_wearer(self.recording.height_m)
        kernel = graph.kernel(self.names)
        self.signals = match_signals(graph, kernel.program, self.recording)
        for name, signal in self.signals.items():
            check_axes(graph, kernel.program, name, signal)
        rates = {name: signal.rate for name, signal in self.signals.items()}
        sleeping = [name for name, signal in self.signals.items() if signal.sleeps]
        self._driver = make_driver(LoopRunner(graph, kernel, self.names), rates, sleeping)
        values_a_second = sum(x.type.rate * (x.type.width + 1) for x in kernel.program.probes)
        self._piece_s = PIECE_VALUES / (values_a_second + max(rates.values()))

    @property
    def faults(self) -> list[Fault]:
        return faults_among(self._driver.queues)

    def pieces(self) -> Iterator[dict[str, Trace]]:
        """Yield each signal's next samples. A signal that looks further ahead comes later."""
        driver = self._driver
        sources = {queue: self._cut(self.signals.get(queue.sensor.name)) for queue in driver.queues}
        while sources:
            queue = min(sources, key=lambda queue: queue.position_s)
            first, values = next(sources[queue], (0, None))
            if values is None:
                del sources[queue]
                queue.finish()
            else:
                queue.skip(first - queue.position - queue.missing)
                if queue is not driver.primary:
                    queue.accept(values)
            self.events += driver.advance(values if queue is driver.primary else None)
            if not sources:
                self.pending, self.ended = pending_alarms(driver), True
            yield driver.loop.recorder.take()

    def _cut(self, signal: Signal | None) -> Iterator[Block]:
        for first, values in signal.blocks() if signal else ():
            size = math.ceil(self._piece_s * signal.rate) if signal else 1
            for start in range(0, len(values), size):
                yield first + start, values[start : start + size]


def sample_at(trace: Trace, times_s: NDArray[np.float64]) -> NDArray[np.intp]:
    """Find the last sample at or before each time, or the first sample where there is none."""
    return np.maximum(np.searchsorted(trace.times_s, times_s + 1e-7, "right") - 1, 0)


def joined(traces: Sequence[Trace]) -> Trace:
    times_s = np.concatenate([trace.times_s for trace in traces])
    values = np.concatenate([trace.values for trace in traces])
    return Trace(times_s, values, traces[0].unit, traces[0].rate_hz, traces[0].labels)


def from_sample(trace: Trace, first: int) -> Trace:
    return Trace(
        trace.times_s[first:], trace.values[first:], trace.unit, trace.rate_hz, trace.labels
    )
