"""Running a whole recording: its blocks go to a driver in the order of their times."""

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
from fallgraph.runtime.streaming.feed import Feed, faults_among
from fallgraph.runtime.streaming.loop import Loop
from fallgraph.runtime.streaming.pending import under_way
from fallgraph.runtime.streaming.stream import gaps_of, make_driver, notices_of
from fallgraph.runtime.streaming.suitability import check_axes, doubts, match_signals, unit_doubt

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
    driver = make_driver(Loop(graph, kernel, record), rates, sleeping)
    notices = [*graph.notices, *doubts(graph, program, recording, signals)]
    for feed in driver.feeds if not recording.source else ():  # a file's reader has done so
        first = (
            next(signals[feed.sensor.name].blocks(), None) if feed.sensor.name in signals else None
        )
        if first and (doubt := unit_doubt(feed, first[1])):
            notices.append(doubt)
            warnings.warn(doubt, stacklevel=3)
    copies = record or any(feed.resampler for feed in driver.feeds)
    size = chunk or (BLOCK_SAMPLES if copies else UNCOPIED_BLOCK_SAMPLES)
    events = _pour(driver, signals, size, progress)
    if started := recording.started:
        events = [replace(e, time=started + timedelta(seconds=e.time_s)) for e in events]
    return Result(
        events,
        under_way(driver),
        gaps_of(driver.feeds),
        driver.usage,
        driver.loop.recorder.take(),
        [*notices, *notices_of(driver)],
        driver.duration_s,
        faults=faults_among(driver.feeds),
        unjudged_s=min(kernel.look_ahead_s, driver.duration_s),
    )


def _cut(signal: Signal | None, size: int) -> Iterator[Block]:
    for first, values in signal.blocks() if signal else ():
        for start in range(0, len(values), size):
            yield first + start, values[start : start + size]


def _pour(
    driver: Driver, signals: Mapping[str, Signal], size: int, progress: Progress | None
) -> list[Event]:
    sources = {feed: _cut(signals.get(feed.sensor.name), size) for feed in driver.feeds}
    total, done = sum(signal.samples for signal in signals.values()), 0
    events: list[Event] = []
    while sources:
        # The lead input goes last, so that it finds the others ready and need not be copied.
        feed = min(sources, key=lambda feed: (feed.position_s, feed is driver.lead))
        first, values = next(sources[feed], (0, None))
        if values is None:
            del sources[feed]
            feed.finish()
            events += driver.advance()
            continue
        feed.skip(first - feed.position - feed.missing)
        if feed is not driver.lead:
            feed.accept(values)
        events += driver.advance(values if feed is driver.lead else None)
        done += len(values)
        if progress:
            progress(min(done / max(total, 1), 1.0))
    return events


def pour_alone(feed: Feed, signal: Signal, keep: bool = True) -> Feed:
    """All of a signal through a feed that no loop takes from."""
    for first, values in signal.blocks():
        feed.skip(first - feed.position - feed.missing)
        feed.accept(values)
        if not keep:
            feed.runs.clear()
    feed.finish()
    return feed


def faults_of(recording: Recording) -> list[Fault]:
    """What any graph would find wrong with a recording's signals."""
    feeds = []
    for name, signal in recording.signals.items():
        line = PlannedSignal(name, number(signal.unit, signal.width))
        bridge_s = max(KINDS[signal.kind].bridge_s, 2 / signal.rate_hz)
        sensor = Input(name, signal.kind, signal.rate, None, bridge_s, line)
        feeds.append(
            pour_alone(Feed(sensor, signal.rate, signal.rate, signal.sleeps), signal, False)
        )
    return faults_among(feeds) if feeds else []
