"""Reading one signal: its unit, clock and rate are fitted on the first rows and applied to all."""

import copy
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import polars as pl

from fallgraph.recordings.formats.table import Chunk, NoTable, Repairs
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading import scale
from fallgraph.recordings.reading.check import FirstSamples, check_first_samples
from fallgraph.recordings.reading.clock_fit import ClockFit
from fallgraph.recordings.reading.columns import Pick
from fallgraph.recordings.reading.decoder import Decoder, refuse_mostly_broken
from fallgraph.recordings.reading.options import Options
from fallgraph.recordings.reading.rate_fit import SPARSE_SHARE, RateFit, fit_rate
from fallgraph.recordings.reading.timing.clock_repair import REPEATED
from fallgraph.recordings.reading.unit_fit import fit_unit
from fallgraph.recordings.signals import Block, Samples

HEAD_ROWS = 200_000  # a table that ends within these is kept in memory
_SECONDARY_SHARE = 0.1  # of those rows, for a signal that most graphs do not take


class Channel:
    """Reads one signal of a table. `main` is the acceleration that it was recorded with."""

    is_whole: bool  # the first rows are all the rows
    clock: ClockFit
    timing: RateFit

    def __init__(self, pick: Pick, options: Options, main: "Channel | None" = None) -> None:
        self.pick, self.options, self.table = pick, options, pick.table
        self.assumed = list(pick.notes)
        self.sleeps = self.table.metadata.sleeps if options.sleeps is None else options.sleeps
        self.repairs, self._head_repairs = Repairs(), Repairs()
        self.clock = ClockFit(pick, options, main.clock if main else None, self.assumed)
        self._unchecked: FirstSamples | None = None
        # A gyroscope in the accelerometer's rows needs no fit, and is parsed only if it is used.
        self.is_lazy = main is not None and self._can_follow(main)
        if main and self.is_lazy:
            self.clock.adopt_decoder(main.clock, main._drops_copies())
            self.is_whole, self.timing = main.is_whole, replace(main.timing)
            self._fit_unit(pick.first_values(), main)
        else:
            self._fit(main)

    @property
    def decoder(self) -> Decoder:
        return self.clock.decoder

    @property
    def rate_hz(self) -> float:
        return self.timing.rate_hz

    @property
    def span_s(self) -> float:
        """Return how long the first rows last."""
        return self.timing.last_s - self.timing.first_s

    def _can_follow(self, main: "Channel") -> bool:
        if not self.clock.shares_rows or KINDS[self.pick.kind].is_primary:
            return False
        own, mains = (self.table.preview[each.pick.columns[0]].is_null() for each in (self, main))
        is_sparse = (own != mains).mean() > SPARSE_SHARE  # type: ignore[operator]
        return not (main.decoder.repeat_filter or self.options.rate_hz or is_sparse)

    def _drops_copies(self) -> bool:
        """Return whether rows may be duplicates. Another sensor's repeats are no sign of that."""
        return REPEATED in self._head_repairs.counts or not self.is_whole

    def _fit(self, main: "Channel | None") -> None:
        clock, head = self.clock, self._read_head()
        times, values = clock.cells(head)
        self._refuse_unreadable(values)
        self._fit_unit(values, main)
        if main and clock.shares_rows:
            clock.adopt_clock(main.clock, main._drops_copies())
        else:
            main_s = main.span_s if main and main.is_whole and self.is_whole else None
            clock.fit(head, times, values, main_s)
        if not self.decoder.stamps:
            times = clock.cells(head)[0]
        self.timing, self._unchecked, repairs = fit_rate(clock, times, values)
        if self.is_whole:
            self._samples = self._unchecked.times_s, self._unchecked.values_g
            self._head_repairs.merge(repairs)

    def _read_head(self) -> Chunk:
        chunks, rows, pick = [], 0, self.pick
        limit = HEAD_ROWS * (1 if KINDS[pick.kind].is_primary else _SECONDARY_SHARE)
        with closing(self.table.read(self.decoder.columns, self._head_repairs)) as reader:  # type: ignore[type-var]
            for chunk in reader:
                chunks.append(chunk)
                rows += len(chunk[pick.columns[0]])
                if rows > limit:
                    break
        self.is_whole = rows <= limit
        return _joined(chunks)

    def _refuse_unreadable(self, values: Samples) -> None:
        is_zero_possible = not KINDS[self.pick.kind].is_primary
        if len(scale.valid_rows(np.abs(values) + 1 if is_zero_possible else values)) < 2:
            rows = " in the rows that 'where' picks" if self.options.where else ""
            raise NoTable(
                f"{self.pick} holds fewer than two samples{rows}: its cells are empty, zero or not "
                "numbers. Check the export."
            )
        refuse_mostly_broken(self.pick, self._head_repairs, len(values))

    def _fit_unit(self, values: Samples, main: "Channel | None") -> None:
        accel = main.pick if main else None
        fit = fit_unit(self.pick, self.options.unit, values, accel, self.assumed)
        self.unit, self.decoder.factor = fit

    def check(self) -> None:
        """Refuse acceleration whose first samples, as they were read, cannot be right."""
        if self.pick.kind == "acceleration" and self._unchecked and not self.pick.gravity_removed:
            check_first_samples(self._unchecked, self.assumed)
        self._unchecked = None

    def wall_clock(self) -> tuple[float, tzinfo | None] | None:
        """Return what to add to the timestamps for seconds since 1970, and their time zone."""
        return self.clock.wall_clock(self.timing.first_s, self.timing.first_row_s)

    def blocks(self) -> Iterator[Block]:
        """Yield the whole signal, in its kind's unit and on the file's axes."""
        decoder = self.decoder.fresh()
        if self.is_whole and not self.is_lazy:
            decoder.repairs = copy.deepcopy(self._head_repairs)
            yield from decoder.place(*self._samples, final=True)
        elif self.is_whole:
            chunks = self.table.read(decoder.columns, decoder.repairs)
            yield from decoder.push(_joined(list(chunks)), final=True)
        else:
            parsed = Repairs()
            for chunk in _prefetched(self.table.read(decoder.columns, parsed)):
                yield from decoder.push(chunk)
            yield from decoder.push({}, final=True)
            decoder.repairs.merge(parsed)
            self.clock.stamps_seen = decoder.stamps
            refuse_mostly_broken(self.pick, decoder.repairs, decoder.rows)
        self.repairs = decoder.repairs


def _joined(chunks: list[Chunk]) -> Chunk:
    return {
        column: pl.concat([chunk[column] for chunk in chunks]) for column in next(iter(chunks), ())
    }


def _prefetched(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Parse the next chunk on a thread of its own, while this one is used."""
    with closing(chunks), ThreadPoolExecutor(1) as parser:  # type: ignore[type-var]
        coming = parser.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = parser.submit(next, chunks, None)
            yield chunk
