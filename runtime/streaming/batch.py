"""Runs a whole recording, by giving its chunks to a driver in time order."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from numbers import Integral

from fallgraph.nodes.contract import number
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Block, Recording, Signal
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.language.plan import Input, PlannedSignal
from fallgraph.runtime.results import Event, Fault, Result
from fallgraph.runtime.streaming.driver import Driver
from fallgraph.runtime.streaming.input_queue import InputQueue, faults_among
from fallgraph.runtime.streaming.loop import LoopRunner
from fallgraph.runtime.streaming.pending import pending_alarms
from fallgraph.runtime.streaming.stream import gaps_of, make_driver, notices_of
from fallgraph.runtime.streaming.suitability import (
    check_axes,
    match_signals,
    suitability_notices,
    unit_notice,
)

# Bounds what resampling and recording hold at once. A block is a view, so cutting costs nothing.
BLOCK_SAMPLES = 1 << 19
UNCOPIED_BLOCK_SAMPLES = 1 << 25  # where neither is done, only the progress shown sets a limit
Progress = Callable[[float], None]


def run_recording(
    graph: CompiledGraph,
    recording: Recording,
    record: Sequence[str] = (),
    chunk: int | None = None,
    progress: Progress | None = None,
) -> Result:
    if chunk is not None and not (isinstance(chunk, Integral) and chunk >= 1):
        raise RecordingError(f"A chunk of {chunk!r} samples is impossible. Give 1, 2, 3...")
    graph = graph.for_wearer(recording.height_m)
    kernel = graph.kernel(record)
    program = kernel.program
    signals = match_signals(graph, program, recording)
    for name, signal in signals.items():
        check_axes(graph, program, name, signal)
    rates = {name: signal.rate for name, signal in signals.items()}
    sleeping = [name for name, signal in signals.items() if signal.sleeps]
    driver = make_driver(LoopRunner(graph, kernel, record), rates, sleeping)
    notices = [*graph.notices, *suitability_notices(graph, program, recording, signals)]
    for queue in driver.queues if not recording.source else ():  # a file's reader has done so
        first = (
            next(signals[queue.sensor.name].blocks(), None)
            if queue.sensor.name in signals
            else None
        )
        if first and (notice := unit_notice(queue, first[1])):
            notices.append(notice)
            warnings.warn(notice, stacklevel=3)
    copies = record or any(queue.resampler for queue in driver.queues)
    size = chunk or (BLOCK_SAMPLES if copies else UNCOPIED_BLOCK_SAMPLES)
    events = _push_all(driver, signals, size, progress)
    if started := recording.started:
        events = [replace(e, time=started + timedelta(seconds=e.time_s)) for e in events]
    return Result(
        events,
        pending_alarms(driver),
        gaps_of(driver.queues),
        driver.usage,
        driver.loop.recorder.take(),
        [*notices, *notices_of(driver)],
        driver.duration_s,
        faults=faults_among(driver.queues),
        unjudged_s=min(kernel.look_ahead_s, driver.duration_s),
    )


def _chunks_of(signal: Signal | None, size: int) -> Iterator[Block]:
    for first, values in signal.blocks() if signal else ():
        for start in range(0, len(values), size):
            yield first + start, values[start : start + size]


def _push_all(
    driver: Driver, signals: Mapping[str, Signal], size: int, progress: Progress | None
) -> list[Event]:
    sources = {queue: _chunks_of(signals.get(queue.sensor.name), size) for queue in driver.queues}
    total, done = sum(signal.samples for signal in signals.values()), 0
    events: list[Event] = []
    while sources:
        # The primary input goes last, so that it finds the others ready and need not be copied.
        queue = min(sources, key=lambda queue: (queue.position_s, queue is driver.primary))
        first, values = next(sources[queue], (0, None))
        if values is None:
            del sources[queue]
            queue.finish()
            events += driver.advance()
            continue
        queue.skip(first - queue.position - queue.missing)
        if queue is not driver.primary:
            queue.accept(values)
        events += driver.advance(values if queue is driver.primary else None)
        done += len(values)
        if progress:
            progress(min(done / max(total, 1), 1.0))
    return events


def fill_queue(queue: InputQueue, signal: Signal, keep: bool = True) -> InputQueue:
    """Put all of a signal through a queue that no loop takes from, and return the queue."""
    for first, values in signal.blocks():
        queue.skip(first - queue.position - queue.missing)
        queue.accept(values)
        if not keep:
            queue.chunks.clear()
    queue.finish()
    return queue


def faults_of(recording: Recording) -> list[Fault]:
    """Return the faults that any graph would find in a recording's signals."""
    queues = []
    for name, signal in recording.signals.items():
        planned = PlannedSignal(name, number(signal.unit, signal.width))
        bridge_s = max(KINDS[signal.kind].bridge_s, 2 / signal.rate_hz)
        sensor = Input(name, signal.kind, signal.rate, None, bridge_s, planned)
        queues.append(
            fill_queue(InputQueue(sensor, signal.rate, signal.rate, signal.sleeps), signal, False)
        )
    return faults_among(queues) if queues else []
