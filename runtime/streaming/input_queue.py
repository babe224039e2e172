"""Prepares one input for the loop: checks its health, bridges short gaps and resamples it."""

import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import Any

import numba
import numpy as np

from fallgraph.recordings.kinds import MAX_CHANNELS, row_shape
from fallgraph.recordings.signals import Block, Samples
from fallgraph.runtime.backends.cache import compile_source, readable_array
from fallgraph.runtime.backends.ticks import MAX_SQUARE
from fallgraph.runtime.language.plan import Input
from fallgraph.runtime.results import Fault
from fallgraph.runtime.streaming.health import VALID, Health
from fallgraph.runtime.streaming.resample import Resampler

NEVER = 1 << 62
SILENT_S = 3.0  # an input that is this far behind the others, and three samples, has a fault
_ANY_LARGER = """\
def run(numbers, bound):
    found = False
    for i in range(len(numbers)):
        found |= not abs(numbers[i]) < bound
    return found
"""


def usable(values: Samples) -> Samples:
    """Return which rows are samples, by the same sum of squares that the loop tests."""
    with np.errstate(over="ignore"):
        square = values * values
        if values.ndim == 2:
            square = reduce(np.add, square.T)
    return square < MAX_SQUARE  # type: ignore[return-value]


@cache
def _any_larger() -> Any:
    return compile_source(_ANY_LARGER, (readable_array(1), numba.float64))


def _all_usable(values: Samples) -> bool:
    """Return True only if every row is usable. It is faster than `usable`, and stricter."""
    return not _any_larger()(values.reshape(-1), math.sqrt(MAX_SQUARE / 2 / MAX_CHANNELS))


class InputQueue:
    """Holds an input's rows, at the graph's rate, until the loop takes them.

    Sample indices count from time 0 and include gaps. A long gap holds no rows: it is the distance
    between two chunks.
    """

    def __init__(
        self,
        sensor: Input,
        source_rate: Fraction,
        tick_rate: Fraction,
        sleeps: bool = False,
        health_record: Samples | None = None,
    ) -> None:
        self.sensor, self._health_record = sensor, health_record
        (ticks, per), (samples, every) = (
            tick_rate.as_integer_ratio(),
            sensor.rate.as_integer_ratio(),
        )
        self.period = ticks * every, per * samples  # ticks a sample, as a fraction
        self.set_source(source_rate, sleeps)
        self.empty = np.empty((0, *row_shape(sensor.width)))
        # In the source's samples:
        self.position = 0  # of the next one, not counting `missing`
        self.last: Samples | None = None  # the last sample, while a gap after it could be bridged
        self.missing = 0  # since that sample
        self.bridged = self.long_gaps = self.missing_total = 0
        self.first: int | None = None  # the first that was not missing
        self.heard_at_s = 0.0  # how far the other inputs had come when it last gave rows
        # In the graph's samples:
        self.chunks: deque[Block] = deque()  # each with the index of its first row
        self.watermark = 0  # every sample before this has been queued, or is in a gap
        self.end = 0  # where the input ended, once the watermark is NEVER
        self.timed_out_until = 0  # samples before this were not waited for, and are dropped
        self.status = VALID  # at the first sample that is still to be taken
        self._borrowed = 0  # how many of the last chunks may be views of the caller's array

    def set_source(self, rate: Fraction, sleeps: bool) -> None:
        self.source_rate, self.rate_hz, self.sleeps = rate, float(rate), sleeps
        self.health = Health(self.sensor.name, self.sensor.kind, rate, sleeps, self._health_record)
        self.resampler = None if rate == self.sensor.rate else Resampler(rate, self.sensor.rate)
        self.delay_s = self.resampler.delay_s if self.resampler else 0.0
        self.longest_bridge = math.floor(self.sensor.bridge_s * float(rate) + 1e-9)

    def tick_of(self, index: int) -> int:
        """Return the tick that takes the graph's sample with this index."""
        return -(-index * self.period[0] // self.period[1])

    def sample_at(self, tick: int) -> int:
        """Return the index of the latest sample that the loop has at this tick."""
        return tick * self.period[1] // self.period[0]

    @property
    def received_s(self) -> float:
        return (self.position + self.missing - self.missing_total) / self.rate_hz

    @property
    def position_s(self) -> float:
        return (self.position + self.missing) / self.rate_hz

    @property
    def known(self) -> int:
        """Return the index before which each of the graph's samples has come or is in a gap."""
        return self.end if self.watermark == NEVER else self.watermark

    @property
    def known_s(self) -> float:
        return self.known / float(self.sensor.rate)

    @property
    def can_be_bypassed(self) -> bool:
        """Return whether the caller's next rows can go to the loop as they are."""
        return not (
            self.resampler
            or self.chunks
            or self.missing
            or self.health.status_changes
            or self.last is None
        )

    def note_bypass(self, position: int, last: Samples) -> None:
        """Record that the loop took the rows before `position` straight from the caller."""
        self.position = self.watermark = position
        self.last = last.reshape(1, *self.empty.shape[1:]).copy()

    def check_health(self, values: Samples) -> None:
        self.health.check(self.position + self.missing, values)

    def accept(self, values: Samples) -> None:
        """Queue the source's next rows. A row that is not usable counts as missing."""
        if not len(values):
            return
        self.check_health(values)
        if self.last is None and self.first is not None and usable(values[:1])[0]:
            self.long_gaps += 1
        if not self.missing and _all_usable(values):
            self._forward(values)
            return
        good = usable(values)
        edges = [0, *(np.flatnonzero(good[1:] != good[:-1]) + 1).tolist(), len(values)]
        pieces: list[Samples] = []
        for start, stop in zip(edges, edges[1:], strict=False):
            if good[start]:
                self.long_gaps += start > 0 and self.last is None and self.first is not None
                pieces += [*self._bridge(values[start]), values[start:stop]]
                self.last = values[stop - 1 : stop]
                continue
            if self.last is None or self.missing + stop - start > self.longest_bridge:
                self._forward_all(pieces)
            self._add_missing(stop - start)
        self._forward_all(pieces)

    def _bridge(self, after: Samples) -> list[Samples]:
        """Return the linear interpolation across the gap that the sample `after` ends."""
        count, self.missing = self.missing, 0
        if not count or self.last is None:
            return []
        self.bridged += 1
        share = np.arange(1, count + 1).reshape(-1, *[1] * np.ndim(after)) / (count + 1)
        return [self.last + (after - self.last) * share]

    def _forward_all(self, pieces: list[Samples]) -> None:
        if pieces:
            self._forward(pieces[0] if len(pieces) == 1 else np.concatenate(pieces))
            pieces.clear()

    def _forward(self, values: Samples) -> None:
        block = (self.position, values)
        self.first = self.position if self.first is None else self.first
        self.position += len(values)
        self.last = values[-1:].copy()
        self._enqueue(*(self.resampler.push(*block) if self.resampler else block))

    def _enqueue(self, first: int, values: Samples) -> None:
        self.watermark = first + len(values)
        if len(values):
            self.chunks.append((first, values))
            self._borrowed += not self.resampler

    def skip(self, count: int) -> None:
        if count:
            self.health.skip(self.position + self.missing, count)
            self._add_missing(count)

    def _add_missing(self, count: int) -> None:
        """Count missing samples. `position` passes them once the gap is too long to bridge."""
        self.missing_total += count
        self.missing += count
        if self.last is None or self.missing > self.longest_bridge:
            if self.first is not None:
                self.health.note_gap(self.position, self.position + self.missing)
            self._end_run()

    def _end_run(self) -> None:
        """Flush the resampler at a long gap or the end, and move past the missing samples."""
        if self.resampler and self.resampler.held is not None:
            self._enqueue(*self.resampler.flush())
        self.position += self.missing
        self.last, self.missing = None, 0
        self.watermark = (
            self.resampler.first_output_from(self.position) if self.resampler else self.position
        )

    def finish(self) -> None:
        if self.watermark != NEVER:
            self.missing = 0  # too short to be a gap, and with no end to bridge to
            self._end_run()
            self.end, self.watermark = self.watermark, NEVER

    def copy_borrowed_rows(self) -> None:
        """Copy the chunks that are views of the caller's array, which may be reused."""
        for i in range(-min(self._borrowed, len(self.chunks)), 0):
            self.chunks[i] = (self.chunks[i][0], self.chunks[i][1].copy())
        self._borrowed = 0

    @property
    def earliest(self) -> int:
        """Return the lowest index that a row could still have, or NEVER after the last row."""
        return self.chunks[0][0] if self.chunks else max(self.watermark, self.timed_out_until)

    def _next_change(self) -> int:
        """Return the index of the graph's sample at which the status next changes."""
        if not self.health.status_changes:
            return NEVER
        edge = self.health.status_changes[0][0]
        return self.resampler.first_output_from(edge) if self.resampler else edge

    def ready(self, index: int) -> int:
        """Return how many rows of the first chunk are ready from `index` on, all of one
        `status`."""
        self.drop_before(index)
        if not self.chunks or self.chunks[0][0] != index:
            return 0
        return min(len(self.chunks[0][1]), self._next_change() - index)

    def repeated(self, row: Sequence[float], count: int) -> Samples:
        return np.full((max(count, 0), *self.empty.shape[1:]), row if len(row) > 1 else row[0])

    def drop_before(self, index: int) -> None:
        while self._next_change() <= index:
            self.status = self.health.status_changes.popleft()[1]
        while self.chunks and self.chunks[0][0] < index:
            first, values = self.chunks.popleft()
            if first + len(values) > index:
                self.chunks.appendleft((index, values[index - first :]))


def faults_among(queues: Sequence[InputQueue]) -> list[Fault]:
    """Return each input's own faults, and the times at which it lagged behind the others."""
    faults = [fault for queue in queues for fault in queue.health.faults]
    began = [queue.first / queue.rate_hz for queue in queues if queue.first is not None]
    front_s = max(queue.position_s for queue in queues)
    for queue in queues if began and len(queues) > 1 else ():
        name, slack_s, now_s = queue.sensor.name, SILENT_S + 3 / queue.rate_hz, queue.position_s
        first_s = front_s if queue.first is None else queue.first / queue.rate_hz
        if first_s - min(began) > slack_s:
            faults.append(Fault(name, "silent", min(began), first_s, "it had given no sample yet"))
        if queue.first is None or front_s - now_s <= slack_s:
            continue
        slip = f"its rate is {100 * (1 - now_s / front_s):.2g} % under the stated one"
        if queue.last is not None and front_s - queue.heard_at_s <= slack_s:
            about = f"its clock has slid {front_s - now_s:.3g} s behind the others, as if {slip}"
            faults.append(Fault(name, "implausible", now_s, front_s, about))
        else:
            about = "it stopped while the others went on" + f", or {slip}" * (
                now_s > 0.95 * front_s
            )
            faults.append(Fault(name, "silent", now_s, front_s, about))
    return sorted(faults, key=lambda fault: (fault.start_s, fault.input, fault.about))
