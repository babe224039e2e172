"""The driver merges the inputs' queues in time order, and runs the compiled loop on them.

The loop (`LoopRunner`) knows nothing of files, chunks or faults. It takes one array of rows for
each input, and ticks at the graph's fastest rate until an array runs out. The driver decides which
rows those are, so that the events do not depend on how the samples were cut into chunks.

- It calls the loop with rows of one status for each input (see `health`), and changes a status
  between calls, at the tick that takes the first sample with the new one.
- In a gap it gives the loop a fill value, and marks the input as missing. Time goes on, so timers
  still raise their alarms, and the mark keeps the fill values from cancelling one.
- It waits for an input whose next sample may still come.
- It works in segments. A segment is an unbroken run of ticks, whose clocks start at 0. It ends
  when all required inputs have been missing until every timer has run out, or when one comes back
  after more than `dropout_ticks`. The next segment starts its filters and windows afresh, while
  state machines keep their state and count the time between.

The primary input is the fastest one. While it needs no resampling or bridging, its rows take the
fast path: they go from the caller's array to the loop without being queued or copied.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fallgraph.recordings.signals import Samples
from fallgraph.runtime.compiler.gaps import dropout_ticks, timer_ticks
from fallgraph.runtime.results import Event, Usage
from fallgraph.runtime.streaming.health import GAP, SUSPECT, VALID
from fallgraph.runtime.streaming.input_queue import NEVER, InputQueue
from fallgraph.runtime.streaming.loop import LoopRunner

# Sensors of one recording seldom start or end on the same instant. If they do so within this time,
# the graph runs only where it has them all. A later start or an earlier end is a gap.
MAX_SKEW_S = 2.0
MAX_FILL_ROWS = 1 << 14  # in one call, which bounds the memory that a gap takes
MAX_BLIND_INTERVALS = 256


@dataclass(slots=True)
class InputCursor:
    """Holds how far the loop has read one input, and in what condition."""

    origin: int = 0  # the index of the input's sample at which the segment began
    status: str = VALID  # of the sample that the loop took last
    fill_value: list[float] = field(default_factory=list)  # of the latest gap
    # Added to `LoopRunner.usage_counts`. It holds earlier segments' counts, less the fill values.
    usage_offset: list[int] = field(default_factory=lambda: [0, 0, 0])


class Driver:
    """Runs one wearer's loop on their input queues. `i` is always an index into `queues`."""

    def __init__(self, loop: LoopRunner, queues: Sequence[InputQueue]) -> None:
        self.loop, self.queues, self.cursors = loop, queues, [InputCursor() for _ in queues]
        self.order = loop.kernel.call_order  # of the loop's arguments; the primary input is last
        self.primary = queues[self.order[-1]]
        everything = list(range(len(queues)))
        self.required = [i for i in everything if not queues[i].sensor.optional] or everything
        self.running = False  # whether a segment is open
        self.segments = 0  # how many have begun
        self.ticks_before = 0  # added to the loop's ticks, it gives those that had any sample
        # The tick of this segment from which all required inputs have been in a gap.
        self.all_missing_from: int | None = None
        # These two count ticks from time 0, across segments. A blind interval is one in which some
        # required input was missing or frozen. It ends at NEVER while it lasts.
        self.blind_intervals: deque[list[int]] = deque(maxlen=MAX_BLIND_INTERVALS)
        self.status_changed_at = -NEVER
        self.nan_nodes: dict[str, None] = {}  # nodes whose state was NaN when a segment ended

    def next_index(self, i: int) -> int:
        """Return the index, from time 0, of the sample of input i that the loop needs next."""
        return self.cursors[i].origin + self.loop.samples_taken(i)

    def fill_value(self, i: int) -> list[float]:
        """Return what replaces the samples of input i in its present gap, or in one from now on.

        An input that a new segment has not heard from keeps its last fill value. With the default,
        filters would start as if the wearer stood, and could cancel an alarm.
        """
        cursor = self.cursors[i]
        is_current = cursor.status == GAP or not self.loop.samples_taken(i)
        return cursor.fill_value if is_current and cursor.fill_value else self.loop.fill_value(i)

    @property
    def duration_s(self) -> float:
        """Return how long the graph has run, without the gaps in all required inputs."""
        ticks = self.loop.ticks if self.all_missing_from is None else self.all_missing_from
        return (self.ticks_before + ticks) / float(self.loop.program.rate)

    @property
    def usage(self) -> dict[str, Usage]:
        """Return what the graph has asked of each sensor."""
        usage = {}
        for i, (queue, cursor) in enumerate(zip(self.queues, self.cursors, strict=True)):
            samples, awake, read = map(int.__add__, cursor.usage_offset, self.loop.usage_counts(i))
            rate_hz = float(queue.sensor.rate)
            usage[queue.sensor.name] = Usage(samples / rate_hz, awake / rate_hz, read)
        return usage

    def advance(self, primary_rows: Samples | None = None) -> list[Event]:
        """Run as far as the inputs allow, and return the events.

        The caller puts the other inputs' new rows in their queues first. Of `primary_rows`, only
        those that cannot take the fast path are queued.
        """
        events: list[Event] = []
        primary = self.primary
        if primary_rows is not None and len(primary_rows):
            primary.check_health(primary_rows)
            if not primary.position and not primary.resampler:
                primary.accept(primary_rows[:1])  # a segment can begin only on a queued row
                primary_rows = primary_rows[1:]
            self._run_queued(events, stop_for_fast_path=len(primary_rows) > 0)
            while len(primary_rows) and self._is_fast_path_open():
                events += self._call([*self._next_rows()[:-1], primary_rows])
                if not (used := self.loop.rows_used(self.order[-1])):
                    break
                primary_rows = primary_rows[used:]
            primary.accept(primary_rows)
        self._run_queued(events)
        for queue in self.queues:
            queue.copy_borrowed_rows()
        return events

    def fast_path(self) -> Any:
        """Return the loop as a function of the primary input's next rows, or None if those rows
        need the driver. Call `sync_queues` after using it."""
        if self.loop.recorder.names or not self._is_fast_path_open():
            return None
        if any(cursor.status == GAP for cursor in self.cursors):
            return None
        return self.loop.fast_path(self._next_rows())

    def _is_fast_path_open(self) -> bool:
        return self.running and self._is_caught_up(self.order[-1])

    def _is_caught_up(self, i: int) -> bool:
        """Return whether the next row that the caller gives for input i is the loop's next."""
        queue = self.queues[i]
        is_next = queue.position == self.next_index(i)
        return queue.can_be_bypassed and is_next and self.cursors[i].status == queue.status

    def is_idle(self) -> bool:
        """Return whether no row waits and no gap is open or recent, so that a pool may run the
        loop without the driver."""
        is_caught_up = all(map(self._is_caught_up, self.order))
        return self.running and is_caught_up and self.loop.ticks >= self._gap_free_from()

    def _gap_free_from(self) -> int:
        """Return the tick of this segment from which no gap can affect a decision."""
        if any(cursor.status != VALID for cursor in self.cursors):
            return NEVER
        return self.status_changed_at + self.loop.program.gap_reach_ticks - self.loop.first_tick

    def sync_queues(self) -> None:
        """Drop the rows that the loop has taken, and count those that took the fast path."""
        for i, queue in enumerate(self.queues):
            index = self.next_index(i)
            queue.drop_before(index)
            if index > queue.watermark and index > queue.timed_out_until:
                queue.note_bypass(index, self.loop.last_row(i))

    def with_blind_time(self, events: list[Event]) -> list[Event]:
        """Set each event's `blind_s` to the blind time between the event and its decision."""
        for event in events if self.blind_intervals else ():
            end_s = event.decided_s - self.loop.delay_s
            for interval in reversed(self.blind_intervals):
                start_s, stop_s = map(self.loop.seconds, interval)
                if stop_s <= event.time_s:
                    break
                overlap_s = min(stop_s, end_s) - max(start_s, event.time_s)
                event.blind_s = round(event.blind_s + max(overlap_s, 0.0), 6)
        return events

    def _peek(self, i: int) -> tuple[str | None, int]:
        """Return the status of input i's next sample, and how many in a row are known to have it.

        The status is None if the sample may still come, or if the recording has ended.
        """
        queue, index = self.queues[i], self.next_index(i)
        if count := queue.ready(index):
            return queue.status, count
        if queue.earliest == NEVER:  # it has ended; what follows is a gap only if others go on
            end_s = queue.known_s + MAX_SKEW_S
            goes_on = any(other.known_s > end_s for other in self.queues if other is not queue)
            goes_on |= queue.first is None and i not in self.required  # an absent sensor
            last = max(other.tick_of(other.known) for other in self.queues)
            count = (queue.sample_at(last - 1) + 1 if goes_on else queue.known) - index
        else:
            count = queue.earliest - index
        return (GAP, count) if count > 0 else (None, 0)

    def _next_rows(self) -> list[Samples]:
        """Return the arrays for a call of the loop: each input's rows, up to its next change of
        status. An empty array stops the loop at the tick at which that input is due."""
        arrays = []
        for i in self.order:
            queue, cursor, (status, count) = self.queues[i], self.cursors[i], self._peek(i)
            if status != cursor.status:
                arrays.append(queue.empty)
            elif status != GAP:
                arrays.append(queue.chunks[0][1][:count])
            else:
                if self.all_missing_from is not None and i in self.required:
                    needed = queue.sample_at(self._timers_end_tick()) + 1
                    count = min(count, needed - self.loop.samples_taken(i))
                arrays.append(queue.repeated(cursor.fill_value, min(count, MAX_FILL_ROWS)))
        return arrays

    def _timers_end_tick(self) -> int:
        """Return the tick after which a gap in all required inputs can give no further event."""
        program = self.loop.program
        longest = dropout_ticks(program) + timer_ticks(program, self.loop.setups)
        return (self.all_missing_from or 0) + longest

    def _run_queued(self, events: list[Event], stop_for_fast_path: bool = False) -> None:
        """Call the loop on queued rows and fill values until some input must be waited for."""
        loop = self.loop
        while self.running or self._begin_segment():
            ticks = loop.ticks
            due = [i for i in self.order if self.queues[i].tick_of(loop.samples_taken(i)) <= ticks]
            statuses = {i: self._peek(i)[0] for i in due}
            if None in statuses.values():
                return
            if self.all_missing_from is not None:
                is_back = any(statuses.get(i, GAP) != GAP for i in self.required)
                is_long = ticks - self.all_missing_from > dropout_ticks(loop.program)
                if (is_back and is_long) or ticks > self._timers_end_tick():
                    self.running = False
                    continue
            for i, status in statuses.items():
                if status and status != self.cursors[i].status:
                    self._set_status(i, status)
            if stop_for_fast_path and self._is_caught_up(self.order[-1]):
                return
            events += self._call(self._next_rows())

    def _set_status(self, i: int, status: str) -> None:
        """Set an input's status. Call it when that input's sample is due, so that results do not
        depend on the chunk size."""
        loop, cursor = self.loop, self.cursors[i]
        now = self.status_changed_at = loop.first_tick + loop.ticks
        if {status, cursor.status} & {VALID, SUSPECT}:  # to the loop, FROZEN and GAP are the same
            loop.mark_missing(i, status != VALID, status == SUSPECT)
        cursor.status, cursor.fill_value = status, self.fill_value(i) if status == GAP else []
        statuses = {self.cursors[k].status for k in self.required}
        if statuses == {GAP} and self.all_missing_from is None:
            self.all_missing_from = loop.ticks
        elif statuses != {GAP} and self.all_missing_from is not None:
            self.ticks_before -= loop.ticks - self.all_missing_from
            self.all_missing_from = None
        self._note_blind(now, not statuses <= {VALID, SUSPECT})

    def _note_blind(self, tick: int, is_blind: bool) -> None:
        """Open, continue or close the latest blind interval at this tick."""
        if self.blind_intervals and self.blind_intervals[-1][1] in (tick, NEVER):
            self.blind_intervals[-1][1] = NEVER if is_blind else tick
        elif is_blind:
            self.blind_intervals.append([tick, NEVER])

    def _call(self, arrays: list[Samples]) -> list[Event]:
        """Call the loop once, bring the queues and the usage up to date, and return the events."""
        loop = self.loop
        in_gap = [(i, loop.usage_counts(i)) for i, c in enumerate(self.cursors) if c.status == GAP]
        events = loop.call(arrays, self._gap_free_from())
        for i, before in in_gap:  # a fill value asks nothing of the sensor
            for k, count in enumerate(loop.usage_counts(i)):
                self.cursors[i].usage_offset[k] -= count - before[k]
        self.sync_queues()
        return self.with_blind_time(events)

    def _begin_segment(self) -> bool:
        """Begin a segment, or return False if its first tick is not known yet."""
        tick, loop = self._find_first_tick(), self.loop
        if tick is None:
            return False
        self.nan_nodes |= loop.nan_nodes() if self.segments else {}
        self.ticks_before += loop.ticks if self.all_missing_from is None else self.all_missing_from
        for i, (queue, cursor) in enumerate(zip(self.queues, self.cursors, strict=True)):
            cursor.usage_offset = list(map(int.__add__, cursor.usage_offset, loop.usage_counts(i)))
            cursor.fill_value = self.fill_value(i) if self.segments else []
            origin = queue.sample_at(tick)
            if cursor.status != GAP and origin < self.next_index(i):
                # The last segment took this sample of a slower input, which is still its latest.
                queue.chunks.appendleft((origin, queue.repeated(loop.last_row(i).tolist(), 1)))
            cursor.origin, cursor.status = origin, VALID
        loop.restart(tick)
        self._note_blind(tick, False)
        self.running, self.all_missing_from = True, None
        self.segments += 1
        return True

    def _find_first_tick(self) -> int | None:
        """Return the next segment's first tick, and drop the rows before it.

        The segment waits for the inputs that start within MAX_SKEW_S of the first required one,
        and begins on a sample of the slowest input, so that all the rates start in step.
        Optional inputs count only at the start of a recording that has them. Otherwise a sensor
        that is dead, or dies later, would shift the other inputs' windows.
        """
        queues, required = self.queues, self.required
        while any(queues[i].earliest != NEVER for i in required):
            starts = [queue.tick_of(queue.earliest) for queue in queues]
            first = min(starts[i] for i in required)
            near = first + math.ceil(MAX_SKEW_S * float(self.loop.program.rate))
            if not all(queue.chunks or at > near for queue, at in zip(queues, starts, strict=True)):
                return None
            counted = required if self.segments else range(len(queues))
            awaited = [i for i in counted if starts[i] <= near]
            tick = max(starts[i] for i in awaited)
            aligned = [queues[i] for i in (*required, *awaited)]
            slowest = max(aligned, key=lambda queue: queue.period[0] / queue.period[1])
            tick = slowest.tick_of(slowest.sample_at(tick - 1) + 1)
            origins = [queue.sample_at(tick) for queue in queues]
            if any(max(queues[i].watermark, queues[i].earliest) <= origins[i] for i in required):
                return None  # to drop rows now would make the start depend on the chunks
            for queue, origin in zip(queues, origins, strict=True):
                queue.drop_before(origin)
            if any(queues[i].ready(origins[i]) for i in required):
                return tick
        return None
