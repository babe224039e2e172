"""Runs a graph on samples as they come. A batch run uses the same driver, so they agree."""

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
from fallgraph.runtime.streaming.input_queue import InputQueue, faults_among
from fallgraph.runtime.streaming.loop import LONG_CHUNK_ROWS, LoopRunner
from fallgraph.runtime.streaming.pending import pending_alarms
from fallgraph.runtime.streaming.suitability import check_axes, in_unit_of, unit_notice

MAX_SKIP_SAMPLES = 1 << 50
MAX_FAULTS = 200  # for each input. The oldest go, so that a stream does not grow.
MOST_UNJUDGED_S = 2
OPTIONAL_WAIT_S = 10.0


def make_driver(
    loop: LoopRunner,
    rates: Mapping[str, Fraction],
    sleeping: Iterable[str] = (),
    health_records: Any = None,
) -> Driver:
    queues = []
    for i, input_port in enumerate(loop.program.input_ports):
        sensor, record = input_port.input, None if health_records is None else health_records[i]
        rate = rates.get(sensor.name, sensor.rate)
        queues.append(InputQueue(sensor, rate, loop.program.rate, sensor.name in sleeping, record))
    loop.delay_s = max(queue.delay_s for queue in queues)
    return Driver(loop, queues)


class Stream:
    """Runs a graph for one wearer. `Graph.stream` makes one, and one thread at a time may use
    it."""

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
        driver = driver or make_driver(LoopRunner(graph, graph.kernel(record), record), rates or {})
        self._driver = driver
        self._queues = {queue.sensor.name: queue for queue in driver.queues}
        self._primary_name = driver.primary.sensor.name
        self._pending: list[Pending] = []
        self._unit_notices: list[str] = []
        self._closed = False
        self._fast_path: Any = None  # the loop, while the primary input can go straight to it
        if resume is not None:
            self._pending = snapshot.restore(graph, driver, resume, rates or {})

    def push(self, /, **chunks: ArrayLike) -> list[Event]:
        """Take the next samples of any inputs, and return the events that they decide.

        Rows are in the graph's frame and unit. NaN rows are gaps. An input may run ahead of a
        required one by any amount; its rows wait in memory until the others catch up.
        """
        if self._fast_path is not None and len(chunks) == 1:
            try:
                rows: Any = chunks[self._primary_name]
                is_plain = type(rows) is np.ndarray and len(rows) < LONG_CHUNK_ROWS
                # numba refuses other types, but can take swapped bytes for native ones.
                is_plain = is_plain and rows.dtype.isnative and not self._scan(self._health, rows)
            except (TypeError, KeyError, ValueError):  # another input, or an array to convert
                is_plain = False
            if is_plain:
                return [] if self._fast_path(rows) == DONE else self._after_fast_path(rows)
        return self._push(chunks)

    def skip(self, /, **counts: int) -> list[Event]:
        """Say that so many samples of some inputs are missing, and return the events that come
        due in that time. It costs no memory."""
        for name, count in counts.items():
            self._queue_of(name)
            if not isinstance(count, int | np.integer) or not 0 <= count <= MAX_SKIP_SAMPLES:
                raise RecordingError(f"Cannot skip {count!r} samples. Give a whole number from 0.")
        self._leave_fast_path()
        for name, count in counts.items():
            if name in self._queues and count:
                self._queues[name].skip(int(count))
        events = self._advance()
        return events + self._time_out(self._lagging())

    def close(self) -> list[Event]:
        """End the stream, and return the last events. See `pending` for what stays undecided."""
        if self._closed:
            return []
        self._leave_fast_path()
        for queue in self._driver.queues:
            queue.finish()
        events, self._closed = self._driver.advance(), True
        self._pending += pending_alarms(self._driver)
        return events

    def snapshot(self) -> bytes:
        """Return all that another process needs to go on, through `graph.stream(resume=...)`."""
        if self._closed:
            raise FallgraphError("The stream is closed. Take the snapshot before close().")
        self._leave_fast_path()
        return snapshot.save(self._graph, self._driver, self._pending)

    @property
    def pending(self) -> list[Pending]:
        """Return the alarms that were under way when the stream was closed."""
        return list(self._pending)

    @property
    def faults(self) -> list[Fault]:
        """Return what has been wrong with the inputs so far, in time order."""
        self._leave_fast_path()
        return faults_among(self._driver.queues)

    @property
    def notices(self) -> list[str]:
        """Return what may have cost a fall so far, such as a gap, or an input that has stopped."""
        self._leave_fast_path()
        return [*self._unit_notices, *notices_of(self._driver)]

    @property
    def gaps(self) -> Gaps:
        return gaps_of(self._driver.queues)

    @property
    def usage(self) -> dict[str, Usage]:
        return self._driver.usage

    @property
    def duration_s(self) -> float:
        """Return how long the graph has run, without the long gaps."""
        return self._driver.duration_s

    def take_signals(self) -> dict[str, Trace]:
        """Return the signals that were recorded since the last call."""
        return self._driver.loop.recorder.take()

    def __reduce__(self) -> Any:
        raise FallgraphError("A stream cannot be copied or pickled. Use its snapshot().")

    def _queue_of(self, name: str) -> InputQueue | None:
        """Return an input's queue, or None if the graph declares the input and does not use it."""
        if self._closed:
            raise FallgraphError("The stream is closed. Make a new one with graph.stream().")
        if name not in (known := self._graph.plan.inputs):
            raise RecordingError(f"The graph has no input '{name}'. {nearest(name, known)}")
        return self._queues.get(name)

    def _push(self, chunks: Mapping[str, Any]) -> list[Event]:
        rows = {}
        for name, chunk in chunks.items():
            if (queue := self._queue_of(name)) is None:
                continue
            if isinstance(chunk, Signal):
                chunk = self._signal_rows(queue, chunk)
            rows[queue] = as_samples(chunk, queue.sensor.width, f"The array for '{name}'")
        for queue, values in rows.items():
            if not queue.position and (notice := unit_notice(queue, values)):
                self._unit_notices.append(notice)
                warnings.warn(notice, stacklevel=3)
        self._leave_fast_path()
        lagging = self._lagging()  # before this push, so that long chunks may take turns
        for queue, values in rows.items():
            if queue is not self._driver.primary:
                queue.accept(values)
        events = self._advance(rows.get(self._driver.primary))
        if len(self._queues) > 1:
            front_s = max(queue.position_s for queue in self._driver.queues)
            for queue in (queue for queue, values in rows.items() if len(values)):
                queue.heard_at_s = front_s
        return events + self._time_out(lagging)

    def _signal_rows(self, queue: InputQueue, signal: Signal) -> Samples:
        name, loop = queue.sensor.name, self._driver.loop
        if not (queue.position or queue.missing):
            queue.set_source(signal.rate, signal.sleeps)
            loop.delay_s = max(each.delay_s for each in self._driver.queues)
        if signal.rate != queue.source_rate:
            raise RecordingError(
                f"'{name}' has been coming at {float(queue.source_rate):g} Hz, and this signal has "
                f"{signal.rate_hz:g} Hz. Keep one rate, or start a new stream."
            )
        check_axes(self._graph, loop.program, name, signal)
        return in_unit_of(queue.sensor, signal).values

    def _lagging(self) -> list[InputQueue]:
        """Return the optional inputs that are too far behind to be waited for."""
        queues, required = self._driver.queues, self._driver.required
        if len(required) == len(queues):
            return []
        front_s = min(queues[i].position_s for i in required) - self._wait_s
        return [
            queue
            for i, queue in enumerate(queues)
            if i not in required and queue.position_s < front_s
        ]

    def _time_out(self, lagging: list[InputQueue]) -> list[Event]:
        """Stop waiting for those of these inputs that still lag, and run on without them."""
        if not (lagging := [queue for queue in lagging if queue in self._lagging()]):
            return []
        self._leave_fast_path()
        driver = self._driver
        last = min(driver.queues[i].tick_of(driver.queues[i].known) for i in driver.required)
        for queue in lagging:
            queue.timed_out_until = queue.sample_at(last - 1) + 1
        return self._advance()

    def _advance(self, primary_rows: Samples | None = None) -> list[Event]:
        events = self._driver.advance(primary_rows)
        for queue in self._driver.queues:
            queue.health.forget_all_but(MAX_FAULTS)
        health = self._driver.primary.health
        if health.is_scanned:
            self._fast_path, self._scan, self._health = (
                self._driver.fast_path(),
                health.scan,
                health.address,
            )
        return events

    def _leave_fast_path(self) -> None:
        if self._fast_path is not None:
            self._fast_path = None
            self._driver.sync_queues()

    def _after_fast_path(self, rows: Samples) -> list[Event]:
        driver = self._driver
        events, used = (
            driver.with_blind_time(driver.loop.collect()),
            driver.loop.rows_used(driver.order[-1]),
        )
        if used == len(rows):
            return events
        self._leave_fast_path()
        return events + self._push({self._primary_name: np.asarray(rows)[used:]})


def gaps_of(queues: Sequence[InputQueue]) -> Gaps:
    missing_s = max(queue.missing_total / queue.rate_hz for queue in queues)
    return Gaps(sum(f.bridged for f in queues), max(f.long_gaps for f in queues), missing_s)


def notices_of(driver: Driver) -> Iterable[str]:
    gaps, queues = gaps_of(driver.queues), driver.queues
    if gaps.missing_s:
        bridged = f" {gaps.bridged} short gap(s) were bridged." if gaps.bridged else ""
        yield f"{gaps.missing_s:.6g} s of samples are missing.{bridged}"
    if len(queues) > 1:
        longest = max((queues[i] for i in driver.required), key=lambda queue: queue.received_s)
        if (unjudged_s := longest.received_s - driver.duration_s) > MOST_UNJUDGED_S:
            yield (
                f"{unjudged_s:.4g} s of '{longest.sensor.name}' were not judged, since the graph "
                "waits for its other inputs. Give their samples, or skip them."
            )
    for owner in driver.nan_nodes | driver.loop.nan_nodes():
        yield (
            f"The state of '{owner}' became NaN, so later falls may be missed. A step before it "
            "gave NaN: guard its roots, logarithms and divisions."
        )
