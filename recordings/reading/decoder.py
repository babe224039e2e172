"""One pass over a signal's rows: from a table's cells to blocks on a grid."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.table import GARBLED, UNREADABLE, Chunk, Repairs
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading.columns import Pick
from fallgraph.recordings.reading.scale import UnclearScale
from fallgraph.recordings.reading.timing.clock_repair import (
    MAX_SPAN_S,
    ClockRepair,
    carried_forward,
)
from fallgraph.recordings.reading.timing.grid import Grid
from fallgraph.recordings.reading.timing.rate import RepeatFilter
from fallgraph.recordings.reading.timing.stamp_column import TimeColumn
from fallgraph.recordings.signals import Block, Samples

IMPOSSIBLE = "rows with impossible values, taken as gaps"
_MARKER_G = 35  # over this, three equal values are a mark for "missing", such as -999
# The share of rows over which a file is refused. A serial line garbles far more than a file does.
_MOST_BROKEN_SHARE = {UNREADABLE: 0.05, IMPOSSIBLE: 0.05, GARBLED: 0.6}
_FEW_BROKEN = 10  # as many as these are always taken as gaps
_HALF_SAMPLE = 0.5
_LEAST_END_GAP_S = 1.0  # where empty rows may be no samples at all, fewer of them are no gap
# If the user's rate is so many times lower than the timestamps', the clock is a faster sensor's,
# and the empty rows at the end only pad this sensor's shorter columns.
_ANOTHERS_CLOCK = 1.5


@dataclass
class Decoder:
    """Turns chunks of a table into one signal's blocks, keeping its place between chunks."""

    pick: Pick
    stamps: TimeColumn | None  # None counts the rows
    seconds_per_unit: float
    clock: ClockRepair
    counted_signal: Pick | None = None  # the signal whose rows are counted, if that is another
    factor: float = 1.0
    sparse: bool = False  # rows with empty cells belong to other signals
    zeros_are_empty: bool = False
    repeat_filter: RepeatFilter | None = None
    origin_s: float = 0.0  # the stamp of the recording's time 0
    time_scale: float = 1.0  # recording seconds in a second of the file's clock
    grid: Grid = field(default_factory=lambda: Grid(1.0, 0.0))
    rows: int = 0
    last_stamp: float = math.nan
    latest_s: float = math.nan  # of the latest row, even if it holds no sample
    given_until: int = -1  # the last slot of the blocks given so far
    repairs: Repairs = field(default_factory=Repairs)

    @property
    def columns(self) -> list[int]:
        timing = (
            self.stamps.needs
            if self.stamps
            else self.counted_signal.needs
            if self.counted_signal
            else ()
        )
        return sorted({*self.pick.needs, *timing})

    def cells(self, chunk: Chunk) -> tuple[Samples, Samples]:
        """Return the times and values of this signal's rows, in the file's own units."""
        if not chunk:
            return np.empty(0), np.empty((0, len(self.pick.columns)))
        values, own = self.pick.values(chunk), self.pick.own_rows(chunk)
        if self.stamps:
            times = self.stamps.numbers(chunk)
            if times[-1] == 0 and len(times) + self.rows > 1:  # padded to a faster sensor's length
                is_row = (times != 0) | (values != 0).any(1)
                own = is_row if own is None else own & is_row
            if self.pick.table.interleaved:  # a stamp holds for the lines that follow it
                known = np.isfinite(times) & self.pick.table.owns(chunk).to_numpy()
                times = carried_forward(times, known, self.last_stamp)
                self.last_stamp = float(times[-1])
            self.rows += len(values) if own is None else int(own.sum())
        else:
            counted = self.counted_signal.own_rows(chunk) if self.counted_signal else own
            counts = np.cumsum(np.ones(len(values)) if counted is None else counted, dtype=float)
            times, self.rows = counts + (self.rows - 1), self.rows + int(counts[-1])
        return (times, values) if own is None else (times[own], values[own])

    def samples(self, times: Samples, values: Samples, final: bool) -> tuple[Samples, Samples]:
        """Return repaired seconds, and values in the kind's unit with NaN for invalid rows."""
        times = times * self.seconds_per_unit
        if self.grid.live and not final:
            times, values = self.clock.push_live(times, values, self.repairs)
        else:
            times, values = self.clock.push(times, values, self.repairs, final)
        if len(times):
            self.latest_s = float(times[-1])
        if self.sparse:
            filled = ~empty_rows(values, self.zeros_are_empty)
            times, values = times[filled], values[filled]
        values = values * self.factor
        size = np.abs(values[:, 0])
        for axis in range(1, values.shape[1]):
            np.maximum(size, np.abs(values[:, axis]), out=size)
        kind = KINDS[self.pick.kind]
        low, high = kind.valid_range
        if self.pick.kind == "acceleration" and (size > _MARKER_G).any():
            marks = (size > _MARKER_G) & (np.ptp(values, axis=1) == 0)
            self.repairs.add("rows of one huge value, taken as gaps", marks.sum())
            size[marks] = np.nan
        valid = (size > low if kind.is_primary else size >= low) & (size <= high)
        if not valid.all():
            self.repairs.add("rows of zeros (a dropout), taken as gaps", np.sum(size[~valid] == 0))
            impossible = np.flatnonzero(~valid & (size > 0))
            example = ", ".join(f"{v / self.factor:g}" for v in values[impossible[:1]].ravel())
            self.repairs.add(IMPOSSIBLE, len(impossible), example)
            values[~valid] = np.nan
        return self.repeat_filter.push(times, values) if self.repeat_filter else (times, values)

    def place(self, times: Samples, values: Samples, final: bool) -> list[Block]:
        """Put samples on the even grid, counted from the recording's time 0."""
        times = (times - self.origin_s) * self.time_scale
        if len(times) and max(times.max(), -times.min()) > MAX_SPAN_S:
            raise RecordingError(
                f"{self.pick.table.name}: its times span over a century. Check --time-column and "
                "--time-unit."
            )
        if not KINDS[self.pick.kind].is_primary and not self.grid.rows:
            # A secondary signal does not move time 0, so its earlier samples are dropped.
            begun = np.maximum.accumulate(times * self.grid.rate_hz > -_HALF_SAMPLE)
            times, values = times[begun], values[begun]
        blocks = self.grid.push(times, values, self.repairs, final)
        if blocks:
            self.given_until = blocks[-1][0] + len(blocks[-1][1]) - 1
        return blocks + self._end_of_gap(final) if final or self.grid.live else blocks

    def _end_of_gap(self, final: bool) -> list[Block]:
        """Mark the latest row with a NaN sample if the rows go on, but with no valid samples.

        No later sample may come to show this gap, and an alarm can come due in it.
        """
        grid, slot = self.grid, self.grid.slot
        least = round(_LEAST_END_GAP_S * grid.rate_hz)
        if self.sparse:
            # The empty rows never reach the grid. A slow sensor's are no gap, and only its own
            # next sample can tell.
            latest = (self.latest_s - self.origin_s) * self.time_scale * grid.rate_hz
            if self.pick.kind == "acceleration" and not grid.waiting.size and latest > slot + least:
                slot = round(latest) - (0 if final else least // 2)
        if not self.stamps and slot < self.given_until + least:
            return []
        if slot <= self.given_until or not grid.rows or self.time_scale > _ANOTHERS_CLOCK:
            return []
        self.given_until = slot
        return [(slot, np.full((1, len(self.pick.columns)), np.nan))]

    def push(self, chunk: Chunk, final: bool = False) -> list[Block]:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.place(*self.samples(*self.cells(chunk), final), final)

    def fresh(self) -> "Decoder":
        """Return an independent copy, for another pass over the rows."""
        return copy.deepcopy(
            self, {id(self.pick): self.pick, id(self.counted_signal): self.counted_signal}
        )


def empty_rows(values: Samples, or_zeros: bool) -> np.ndarray:
    return np.asarray(np.isnan(values).any(1) | ((values == 0).all(1) & or_zeros))


def refuse_mostly_broken(pick: Pick, repairs: Repairs, rows: int) -> None:
    """Refuse a signal with many bad values, since a spreadsheet mangles just the impacts."""
    for kind, share in _MOST_BROKEN_SHARE.items():
        if repairs.counts[kind] > max(_FEW_BROKEN, share * rows):
            raise UnclearScale(
                f"{pick}: {repairs.counts[kind]} values in {rows} rows are unreadable or "
                f"impossible, such as {repairs.examples.get(kind)}. If a spreadsheet saved it, "
                "use the original file."
            )
