"""A running graph. Batch is a stream that is given everything, so the two cannot differ."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fallgraph.recordings.errors import FallgraphError, RecordingError, nearest
from fallgraph.recordings.signals import Samples, Signal, as_samples
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.backends.ticks import DONE
from fallgraph.runtime.results import Event, Fault, Gaps, Pending, Trace, Usage
from fallgraph.runtime.streaming import snapshot
from fallgraph.runtime.streaming.driver import Driver
from fallgraph.runtime.streaming.feed import Feed, faults_among
from fallgraph.runtime.streaming.loop import LONG_CHUNK_ROWS, Loop
from fallgraph.runtime.streaming.pending import under_way
from fallgraph.runtime.streaming.suitability import check_axes, in_unit_of, unit_doubt

MAX_SKIP_SAMPLES = 1 << 50
MAX_FAULTS = 200  # for each input. The oldest go, so that a stream does not grow.
MOST_UNJUDGED_S = 2
OPTIONAL_WAIT_S = 10.0


def make_driver(
    loop: Loop,
    rates: Mapping[str, Fraction],
    sleeping: Iterable[str] = (),
    health_records: Any = None,
) -> Driver:
    feeds = []
    for i, input_port in enumerate(loop.program.input_ports):
        sensor, record = input_port.input, None if health_records is None else health_records[i]
        rate = rates.get(sensor.name, sensor.rate)
        feeds.append(Feed(sensor, rate, loop.program.rate, sensor.name in sleeping, record))
    loop.delay_s = max(feed.delay_s for feed in feeds)
    return Driver(loop, feeds)


class Stream:
    """Made by `Graph.stream`. One thread at a time may use it."""

    def __init__(
        self,
        graph: CompiledGraph,
        rates: Mapping[str, Fraction] | None = None,
        record: Sequence[str] = (),
        *,
        resume: bytes | None = None,
        wait_s: float = OPTIONAL_WAIT_S,
        driver: Driver | None = None,
    ) -> None:
        self._graph, self._wait_s = graph, wait_s
        driver = driver or make_driver(Loop(graph, graph.kernel(record), record), rates or {})
        self._driver = driver
        self._feeds = {feed.sensor.name: feed for feed in driver.feeds}
        self._lead_name = driver.lead.sensor.name
        self._pending: list[Pending] = []
        self._doubts: list[str] = []
        self._closed = False
        self._direct: Any = None  # the loop, while the lead input can go straight to it
        if resume is not None:
            self._pending = snapshot.restore(graph, driver, resume, rates or {})

    def push(self, /, **chunks: ArrayLike) -> list[Event]:
        """Take the next samples of any inputs, and return the events that they decide.

        Rows are in the graph's frame and unit. NaN rows are gaps. An input may run ahead of a
        required one by any amount; its rows wait in memory until the others catch up.
        """
        if self._direct is not None and len(chunks) == 1:
            try:
                rows: Any = chunks[self._lead_name]
                is_plain = type(rows) is np.ndarray and len(rows) < LONG_CHUNK_ROWS
                # numba refuses other types, but can take swapped bytes for native ones.
                is_plain = is_plain and rows.dtype.isnative and not self._scan(self._health, rows)
            except (TypeError, KeyError, ValueError):  # another input, or an array to convert
                is_plain = False
            if is_plain:
                return [] if self._direct(rows) == DONE else self._after_direct(rows)
        return self._push(chunks)

    def skip(self, /, **counts: int) -> list[Event]:
        """Say that so many samples of some inputs are missing, and return the events that come
        due in that time. It costs no memory."""
        for name, count in counts.items():
            self._feed(name)
            if not isinstance(count, int | np.integer) or not 0 <= count <= MAX_SKIP_SAMPLES:
                raise RecordingError(f"Cannot skip {count!r} samples. Give a whole number from 0.")
        self._leave_direct()
        for name, count in counts.items():
            if name in self._feeds and count:
                self._feeds[name].skip(int(count))
        events = self._advance()
        return events + self._forsake(self._lagging())

    def close(self) -> list[Event]:
        """End the stream, and return the last events. See `pending` for what stays undecided."""
        if self._closed:
            return []
        self._leave_direct()
        for feed in self._driver.feeds:
            feed.finish()
        events, self._closed = self._driver.advance(), True
        self._pending += under_way(self._driver)
        return events

    def snapshot(self) -> bytes:
        """Everything needed to go on in another process, through `graph.stream(resume=...)`."""
        if self._closed:
            raise FallgraphError("The stream is closed. Take the snapshot before close().")
        self._leave_direct()
        return snapshot.save(self._graph, self._driver, self._pending)

    @property
    def pending(self) -> list[Pending]:
        """The alarms that were under way when it was closed."""
        return list(self._pending)

    @property
    def faults(self) -> list[Fault]:
        """What has been wrong with the inputs so far, in the order of time."""
        self._leave_direct()
        return faults_among(self._driver.feeds)

    @property
    def notices(self) -> list[str]:
        """What may have cost a fall so far, such as a gap, or an input that has stopped."""
        self._leave_direct()
        return [*self._doubts, *notices_of(self._driver)]

    @property
    def gaps(self) -> Gaps:
        return gaps_of(self._driver.feeds)

    @property
    def usage(self) -> dict[str, Usage]:
        return self._driver.usage

    @property
    def duration_s(self) -> float:
        """How long the graph has run, without the long gaps."""
        return self._driver.duration_s

    def take_signals(self) -> dict[str, Trace]:
        """The recorded signals since the last call."""
        return self._driver.loop.recorder.take()

    def __reduce__(self) -> Any:
        raise FallgraphError("A stream cannot be copied or pickled. Use its snapshot().")

    def _feed(self, name: str) -> Feed | None:
        """None for an input that the graph declares and does not use."""
        if self._closed:
            raise FallgraphError("The stream is closed. Make a new one with graph.stream().")
        if name not in (known := self._graph.plan.inputs):
            raise RecordingError(f"The graph has no input '{name}'. {nearest(name, known)}")
        return self._feeds.get(name)

    def _push(self, chunks: Mapping[str, Any]) -> list[Event]:
        rows = {}
        for name, chunk in chunks.items():
            if (feed := self._feed(name)) is None:
                continue
            if isinstance(chunk, Signal):
                chunk = self._signal_rows(feed, chunk)
            rows[feed] = as_samples(chunk, feed.sensor.width, f"The array for '{name}'")
        for feed, values in rows.items():
            if not feed.position and (doubt := unit_doubt(feed, values)):
                self._doubts.append(doubt)
                warnings.warn(doubt, stacklevel=3)
        self._leave_direct()
        lagging = self._lagging()  # before this push, so that long chunks may take turns
        for feed, values in rows.items():
            if feed is not self._driver.lead:
                feed.accept(values)
        events = self._advance(rows.get(self._driver.lead))
        if len(self._feeds) > 1:
            front_s = max(feed.position_s for feed in self._driver.feeds)
            for feed in (feed for feed, values in rows.items() if len(values)):
                feed.heard_at_s = front_s
        return events + self._forsake(lagging)

    def _signal_rows(self, feed: Feed, signal: Signal) -> Samples:
        name, loop = feed.sensor.name, self._driver.loop
        if not (feed.position or feed.missing):
            feed.set_source(signal.rate, signal.sleeps)
            loop.delay_s = max(each.delay_s for each in self._driver.feeds)
        if signal.rate != feed.source_rate:
            raise RecordingError(
                f"'{name}' has been coming at {float(feed.source_rate):g} Hz, and this signal has "
                f"{signal.rate_hz:g} Hz. Keep one rate, or start a new stream."
            )
        check_axes(self._graph, loop.program, name, signal)
        return in_unit_of(feed.sensor, signal).values

    def _lagging(self) -> list[Feed]:
        """The optional inputs that are too far behind to be waited for."""
        feeds, required = self._driver.feeds, self._driver.required
        if len(required) == len(feeds):
            return []
        front_s = min(feeds[i].position_s for i in required) - self._wait_s
        return [
            feed for i, feed in enumerate(feeds) if i not in required and feed.position_s < front_s
        ]

    def _forsake(self, lagging: list[Feed]) -> list[Event]:
        if not (lagging := [feed for feed in lagging if feed in self._lagging()]):
            return []
        self._leave_direct()
        driver = self._driver
        last = min(driver.feeds[i].tick_of(driver.feeds[i].known) for i in driver.required)
        for feed in lagging:
            feed.forsaken_until = feed.sample_at(last - 1) + 1
        return self._advance()

    def _advance(self, lead_rows: Samples | None = None) -> list[Event]:
        events = self._driver.advance(lead_rows)
        for feed in self._driver.feeds:
            feed.health.forget_all_but(MAX_FAULTS)
        health = self._driver.lead.health
        if health.is_scanned:
            self._direct, self._scan, self._health = (
                self._driver.direct(),
                health.scan,
                health.address,
            )
        return events

    def _leave_direct(self) -> None:
        if self._direct is not None:
            self._direct = None
            self._driver.catch_up()

    def _after_direct(self, rows: Samples) -> list[Event]:
        driver = self._driver
        events, used = (
            driver.with_blindness(driver.loop.collect()),
            driver.loop.rows_used(driver.order[-1]),
        )
        if used == len(rows):
            return events
        self._leave_direct()
        return events + self._push({self._lead_name: np.asarray(rows)[used:]})


def gaps_of(feeds: Sequence[Feed]) -> Gaps:
    missing_s = max(feed.missing_total / feed.rate_hz for feed in feeds)
    return Gaps(sum(f.bridged for f in feeds), max(f.long_gaps for f in feeds), missing_s)


def notices_of(driver: Driver) -> Iterable[str]:
    gaps, feeds = gaps_of(driver.feeds), driver.feeds
    if gaps.missing_s:
        bridged = f" {gaps.bridged} short gap(s) were bridged." if gaps.bridged else ""
        yield f"{gaps.missing_s:.6g} s of samples are missing.{bridged}"
    if len(feeds) > 1:
        longest = max((feeds[i] for i in driver.required), key=lambda feed: feed.received_s)
        if (unjudged_s := longest.received_s - driver.duration_s) > MOST_UNJUDGED_S:
            yield (
                f"{unjudged_s:.4g} s of '{longest.sensor.name}' were not judged, since the graph "
                "waits for its other inputs. Give their samples, or skip them."
            )
    for owner in driver.poisoned | driver.loop.poisoned():
        yield (
            f"The state of '{owner}' became NaN, so later falls may be missed. A step before it "
            "gave NaN: guard its roots, logarithms and divisions."
        )
