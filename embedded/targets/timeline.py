"""Lays a recording out tick by tick, with its gaps, as firmware would meet it."""

from dataclasses import dataclass

import numpy as np

from fallgraph.embedded.targets.replay import nothing_to_run
from fallgraph.recordings.signals import Block, Recording, Samples
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.streaming.batch import fill_queue
from fallgraph.runtime.streaming.driver import Driver
from fallgraph.runtime.streaming.input_queue import InputQueue
from fallgraph.runtime.streaming.loop import LoopRunner
from fallgraph.runtime.streaming.stream import make_driver
from fallgraph.runtime.streaming.suitability import check_axes, match_signals


@dataclass(frozen=True)
class TimedSegment:
    """Holds every input's rows for a segment of the driver's. A missing row is NaN."""

    first_tick: int
    ticks: int
    rows: dict[str, Samples]


@dataclass(frozen=True)
class DeviceTimeline:
    segments: list[TimedSegment]  # between them, all required inputs are missing
    delay_s: float  # that resampling adds to Python's decisions
    is_gap_free: bool
    sleeps: bool  # the logger repeats a row to say that nothing moved

    @property
    def ends(self) -> list[int]:
        """Return the tick at which the gap after each segment ends."""
        last = self.segments[-1]
        return [
            *(segment.first_tick for segment in self.segments[1:]),
            last.first_tick + last.ticks,
        ]


class _NotingDriver(Driver):
    """Notes where each segment begins and ends."""

    def segments_of_all(self) -> list[tuple[int, int]]:
        """Run all that is queued, and return each segment's first tick and length."""
        self._ended: list[tuple[int, int]] = []
        self.advance()
        return [*self._ended, (self.loop.first_tick, self.loop.ticks)][1:]

    def _begin_segment(self) -> bool:
        first, ticks = self.loop.first_tick, self.loop.ticks
        if has_begun := super()._begin_segment():
            # The next may begin a tick early, since a slower sample is due at a rounded tick.
            self._ended.append((first, min(ticks, self.loop.first_tick - first)))
        return has_begun


def timeline_of(graph: Graph, recording: Recording) -> DeviceTimeline:
    """Resample a recording and bridge its short gaps. The runtime's own driver finds the ticks at
    which the graph starts and stops, so that the C runs over the same time."""
    kernel = graph.kernel()
    signals = match_signals(graph, kernel.program, recording)
    loop = LoopRunner(graph, kernel, ())
    rates = {name: signal.rate for name, signal in signals.items()}
    queues = make_driver(loop, rates).queues
    for queue in queues:
        if (signal := signals.get(queue.sensor.name)) is not None:
            check_axes(graph, kernel.program, queue.sensor.name, signal)
            fill_queue(queue, signal)
        queue.finish()
    chunks = {queue: list(queue.chunks) for queue in queues}
    segments = [
        TimedSegment(
            first, ticks, {q.sensor.name: _rows(q, chunks[q], first, ticks) for q in queues}
        )
        for first, ticks in _NotingDriver(loop, queues).segments_of_all()
        if ticks
    ]
    if not segments:
        raise nothing_to_run(recording)
    has_nan = any(np.isnan(rows).any() for rows in segments[0].rows.values())
    sleeps = any(signal.sleeps for signal in signals.values())
    return DeviceTimeline(segments, loop.delay_s, len(segments) == 1 and not has_nan, sleeps)


def _rows(queue: InputQueue, chunks: list[Block], first_tick: int, ticks: int) -> Samples:
    first, count = queue.sample_at(first_tick), queue.sample_at(ticks - 1) + 1
    rows = queue.repeated([np.nan], count)
    for at, values in chunks:
        part = values[max(first - at, 0) : max(first + count - at, 0)]
        rows[max(at - first, 0) :][: len(part)] = part
    return rows
