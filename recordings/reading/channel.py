"""A signal's unit, clock and rate, fitted on its first rows."""

import copy
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, tzinfo

import numpy as np
import polars as pl

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.table import GARBLED, UNREADABLE, Chunk, NoTable, Repairs
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading import scale
from fallgraph.recordings.reading.check import Outcome, check_outcome, first_rows
from fallgraph.recordings.reading.columns import Pick
from fallgraph.recordings.reading.decoder import IMPOSSIBLE, Decoder, empty_rows
from fallgraph.recordings.reading.options import SECONDS_IN, Options
from fallgraph.recordings.reading.timing import rate, stamp_column
from fallgraph.recordings.reading.timing.clock_repair import (
    REPEATED,
    Clock,
    carried_forward,
    coarse_tick_s,
)
from fallgraph.recordings.reading.timing.grid import JITTER_S, Grid
from fallgraph.recordings.signals import Block, Samples

HEAD_ROWS = 200_000  # a table that ends within these is kept in memory
_FASTEST_HZ = 10_000.0
_SPARSE = 0.05  # the share of samples that an empty row follows


class Channel:
    """`beside` is the acceleration that it was recorded with."""

    is_whole: bool
    rate_hz: float
    rows_hz: float
    first_s: float
    last_s: float
    stamps_seen: stamp_column.Stamps | None
    _first_row_s: float

    def __init__(self, pick: Pick, options: Options, beside: "Channel | None" = None) -> None:
        self.pick, self.options, self.table = pick, options, pick.table
        self.assumed = list(pick.notes)
        self.sleeps = self.table.facts.sleeps if options.sleeps is None else options.sleeps
        self.counts = False  # the times have no unit, so only a stated rate gives them a scale
        self.time_unit: str | None = None
        self.repairs, self._head_repairs = Repairs(), Repairs()
        self._other_clocks: dict[int, float] = {}
        same_file = beside is not None and beside.table.read is self.table.read
        self.shares_rows = bool(
            beside and same_file and beside.table.where == self.table.where
        ) and self._has_rows_of(beside)
        self._clocks = stamp_column.candidates(self.table, pick.columns + pick.gravity, options)
        self.on_clock_of = (
            beside if beside and same_file and beside._clocks[:1] == self._clocks[:1] else None
        )
        self.shares_rows &= self.on_clock_of is not None
        clock = Clock(self.table.name, 1.0, [])
        self.decoder = Decoder(pick, next(iter(self._clocks), None), 1.0, clock)
        if not self._follow(beside):
            if self.on_clock_of and not self.shares_rows and not self.on_clock_of.decoder.stamps:
                self.decoder.pace = None if options.rate_hz else self.on_clock_of.pick
            self._read_head()
            times, values = self._head_cells()
            self._refuse_unreadable(values)
            self.unit = self._fit_unit(values, beside)
            self._fit_rate(self._fit_clock(times, values, beside), values, beside)

    def _has_rows_of(self, other: "Channel | None") -> bool:
        if other is None or not self.table.interleaved:
            return True
        own, others = (each.pick.own_rows(self.table.preview) for each in (self, other))
        return bool(np.array_equal(own, others))  # type: ignore[arg-type]

    def _follow(self, beside: "Channel | None") -> bool:
        """A gyroscope in the accelerometer's rows needs no fit, and is parsed only if used."""
        pick, preview = self.pick, self.table.preview
        self.is_lazy = False
        if not (beside and self.shares_rows and not KINDS[pick.kind].is_primary):
            return False
        own, others = (preview[each.pick.columns[0]].is_null() for each in (self, beside))
        if beside.decoder.thinner or self.options.rate_hz or (own != others).mean() > _SPARSE:  # type: ignore[operator]
            return False
        self.decoder = beside.decoder.fresh()
        self.decoder.pick, self.counts, self.is_whole = pick, beside.counts, beside.is_whole
        self.decoder.clock.drops_copies = beside._drops_copies()
        self.unit = self._fit_unit(pick.first_values(), beside)
        self.rate_hz, self.first_s, self.last_s = beside.rate_hz, beside.first_s, beside.last_s
        self.rows_hz = beside.rows_hz
        self.stamps_seen, self._first_row_s = beside.stamps_seen, beside._first_row_s
        self.is_lazy, self.time_unit = True, beside.time_unit
        return True

    def _drops_copies(self) -> bool:
        """Another sensor's value that repeats is no sign of a repeated row."""
        return REPEATED in self._head_repairs.counts or not self.is_whole

    def _read_head(self) -> None:
        chunks, rows, pick = [], 0, self.pick
        limit = HEAD_ROWS if KINDS[pick.kind].is_primary else HEAD_ROWS // 10
        with closing(self.table.read(self.decoder.columns, self._head_repairs)) as reader:  # type: ignore[type-var]
            for chunk in reader:
                chunks.append(chunk)
                rows += len(chunk[pick.columns[0]])
                if rows > limit:
                    break
        self.is_whole = rows <= limit
        self._head = _joined(chunks)

    def _head_cells(self) -> tuple[Samples, Samples]:
        reader = self.decoder.fresh()
        self.stamps_seen = reader.stamps
        return reader.cells(self._head)

    def _refuse_unreadable(self, values: Samples) -> None:
        is_zero_possible = not KINDS[self.pick.kind].is_primary
        if len(scale.sound_rows(np.abs(values) + 1 if is_zero_possible else values)) < 2:
            rows = " in the rows that 'where' picks" if self.options.where else ""
            raise NoTable(
                f"{self.pick} holds fewer than two samples{rows}: its cells are empty, zero or not "
                "numbers. Check the export."
            )
        refuse_mostly_broken(self.pick, self._head_repairs, len(values))

    def _fit_unit(self, values: Samples, beside: "Channel | None") -> str:
        pick, given = self.pick, self.options.unit
        target = KINDS[pick.kind].unit
        if target is None:
            return given or pick.unit or ""
        stated = given or (pick.unit if scale.is_unit_of(pick.unit, target) else None)
        if pick.gravity_removed:
            unit: str | None = stated or "m/s^2"
        elif pick.kind == "acceleration":
            unit = scale.acceleration_unit(values, stated, str(pick))
        elif pick.kind == "pressure":
            unit = scale.pressure_unit(values, stated)
        elif pick.kind == "angular_velocity":
            is_moving = bool(beside and scale.is_moving(beside.pick.first_values()))
            unit = scale.gyroscope_unit(values, stated, is_moving)
        else:
            unit = scale.field_unit(values, stated)
        if unit is None:
            raise RecordingError(_unknown_unit(pick, values, stated))
        if not stated:
            how = "a guess" if pick.gravity_removed else "judged by its size"
            self.assumed.append(f"in {unit}, {how}")
        self.decoder.factor = scale.factor_of(unit, target)
        if pick.kind == "acceleration" and self.table.facts.negated:
            self.decoder.factor *= -1
            self.assumed.append("negated, since iOS reads -1 g upwards")
        if pick.kind == "acceleration" and self.table.facts.doubt:
            self.assumed.append(self.table.facts.doubt)
        return unit

    def _fit_clock(self, times: Samples, values: Samples, beside: "Channel | None") -> Samples:
        """Set the scale of the times and how to repair them. Returns the times to use."""
        decoder, clock, leader = self.decoder, self.decoder.clock, self.on_clock_of
        if leader and self.shares_rows:
            decoder.stamps = copy.deepcopy(leader.decoder.stamps)
            decoder.seconds_per_unit, self.counts = leader.decoder.seconds_per_unit, leader.counts
            decoder.clock = copy.deepcopy(leader.decoder.clock)
            decoder.clock.drops_copies = leader._drops_copies()
            return times if decoder.stamps else self._head_cells()[0]
        rate_hz = self.options.rate_hz or self.table.facts.rate_hz
        if decoder.pace:
            decoder.stamps = None
            times = self._head_cells()[0]
        known, filled = np.isfinite(times), np.isfinite(values).all(1)
        clock.fills = bool(known.sum() > 2 and np.sum(filled & ~known) > 0.4 * filled.sum())
        timed = carried_forward(times, known, np.nan) if clock.fills else times
        values, timed = values[np.isfinite(timed)], timed[np.isfinite(timed)]
        step, stamps = rate.rough_step(timed), decoder.stamps
        too_coarse = len(timed) > 10 and np.count_nonzero(np.diff(timed)) < 3
        is_led = leader and (decoder.pace or leader.decoder.stamps)
        only_counts = stamps is None or (stamps.is_counter and not rate_hz)
        if (only_counts and not is_led) or too_coarse or not 0 < step < np.inf:
            return self._count_rows(rate_hz, beside)
        tick = coarse_tick_s(timed, values)
        packets = rate.find_packets(timed, values, tick > 0 and not clock.fills)
        if leader and is_led:
            seconds, self.counts = leader.decoder.seconds_per_unit, leader.counts
        else:
            seconds = self._seconds_per_unit(timed, packets.step if packets else step, beside)
        decoder.seconds_per_unit, clock.step_s = seconds, step * seconds
        clock.tick_s = tick * seconds
        if packets and not _is_own_rhythm(packets, seconds, rate_hz):
            clock.step_s = clock.packet_s = packets.step * seconds
            clock.tick_s = packets.interval * seconds
            self.assumed.append("stamped in packets as they arrived, so spaced evenly")
        if stamps:
            clock.wraps_s = [86400.0, 43200.0, 3600.0, 60.0]
            clock.wraps_s += [
                2**bits * seconds for bits in (8, 16, 24, 31, 32) if not stamps.is_text
            ]
        return times

    def _seconds_per_unit(self, times: Samples, step: float, beside: "Channel | None") -> float:
        stamps, options, table = self.decoder.stamps, self.options, self.table
        assert stamps is not None
        rate_hz, kind = options.rate_hz or table.facts.rate_hz, self.pick.kind
        seconds, judged = stamp_column.seconds_per_unit(
            table, stamps, times, step, kind, rate_hz, options
        )
        if judged in SECONDS_IN and beside and beside.is_whole and self.is_whole and not rate_hz:
            # A slow barometer's steps fit two units. The right one lasts as long as the rest.
            for unit in ("s", "ms", "us", "ns"):
                if 0.3 < np.ptp(times) * SECONDS_IN[unit] / (beside.last_s - beside.first_s) < 3:
                    seconds, judged = SECONDS_IN[unit], unit
        if options.time_unit if stamps.is_text else options.time_format:
            holds, flag = ("text", "unit") if stamps.is_text else ("numbers", "format")
            self.assumed.append(f"its times are {holds}, so --time-{flag} had no effect")
        self.counts, self.time_unit = judged == "ticks", judged if judged in SECONDS_IN else None
        if judged and not stamps.is_counter:
            scaled = f", scaled to {rate_hz:g} Hz" if self.counts else ""
            self.assumed.append(f"timed by {table.label(stamps.columns[-1])} in {judged}{scaled}")
        is_guess = not (rate_hz or stamps.is_text or stamps.is_own)
        name = table.meanings[stamps.columns[-1]]
        for other in self._clocks[1:] if is_guess and np.median(times) * seconds < 9e8 else ():
            its = table.meanings[other.columns[-1]]
            is_alike = (its.is_time, bool(its.unit)) == (name.is_time, bool(name.unit))
            if is_alike and not (other.is_counter or other.is_text):
                cells = copy.deepcopy(other).numbers(table.preview)
                with suppress(RecordingError):
                    step = rate.rough_step(cells)
                    its_s, _ = stamp_column.seconds_per_unit(
                        table, other, cells, step, kind, None, options
                    )
                    self._other_clocks[other.columns[-1]] = 1 / (step * its_s)
        return seconds

    def _count_rows(self, rate_hz: float | None, beside: "Channel | None") -> Samples:
        decoder, unusable = self.decoder, self._unusable_time()
        if not rate_hz:
            cure = "the sensor's rate, such as --rate 100"
            if beside and self.pick.kind != "acceleration":
                cure = "'rate' for it in a description, such as 'rate: 10 Hz'"
            cause = unusable or "it has no time column, and no header states one"
            # On a live pipe, coarse stamps show the rate once a few more of them have come.
            raise (NoTable if unusable else RecordingError)(
                f"{self.table.name} gives no rate: {cause}. Give {cure}."
            )
        if (
            self.options.time_unit
            or self.options.time_format
            or self.options.time_column not in (None, "none")
        ):
            raise RecordingError(
                f"{self.table.name}: {unusable or 'found no time column'}. Name the right one with "
                f"--time-column, or leave out the flags for time.{first_rows(self.table)}"
            )
        if unusable:
            self.assumed.append(f"evenly spaced, as {unusable}")
        decoder.stamps, decoder.pace, decoder.clock.fills = None, None, False
        decoder.seconds_per_unit = decoder.clock.step_s = 1 / rate_hz
        return self._head_cells()[0]

    def _unusable_time(self) -> str | None:
        table = self.table
        for column, title in enumerate(table.columns) if self.options.time_column != "none" else ():
            cells = table.preview[column].drop_nulls()
            if len(cells) and (table.meanings[column].is_time or title == self.options.time_column):
                return (
                    f"the times in {table.label(column)}, such as {str(cells[0])[:40]!r}, are too "
                    "coarse, do not advance, or need a --time-format"
                )
        return None

    def _fit_rate(self, raw_times: Samples, raw_values: Samples, beside: "Channel | None") -> None:
        decoder, options, nominal_hz = self.decoder, self.options, self.table.facts.rate_hz
        # Empty rows in a long run are a gap. Strewn between samples, they are other signals' rows.
        for or_zeros in (False, True)[: 1 + (KINDS[self.pick.kind].is_primary)]:
            empty = empty_rows(raw_values, or_zeros)
            share = np.sum(~empty[:-1] & empty[1:]) / max(np.sum(~empty), 1)
            if share > (0.5 if or_zeros else _SPARSE) and not decoder.sparse:
                decoder.sparse, decoder.zeros_are_empty = True, or_zeros
        # So are a few that take no time between their neighbours, as a status line does.
        lone = np.flatnonzero(np.isnan(raw_values[1:-1]).any(1))
        spans_s = (raw_times[lone + 2] - raw_times[lone]) * decoder.seconds_per_unit
        if len(lone) and not decoder.clock.tick_s:
            decoder.sparse |= bool(np.mean(spans_s < 1.5 * decoder.clock.step_s) > 0.8)
        trial = decoder.fresh()
        times, values = trial.samples(raw_times, raw_values, final=True)
        refuse_mostly_broken(self.pick, trial.repairs, len(values))
        if len(times) < 2:
            raise RecordingError(
                f"{self.pick} has fewer than two rows with a time. Check --time-column."
            )
        may_hold = self.pick.kind == "acceleration"
        may_hold |= bool(self.shares_rows and beside and beside.decoder.thinner)
        is_timed = decoder.stamps is not None and not self.counts
        if is_timed and may_hold and (period_s := rate.held_period_s(times, values)):
            decoder.thinner = rate.Thinner(period_s)
            times, values = rate.Thinner(period_s).push(times, values)
            self.assumed.append("rows that only repeat its last value are left out")
        tick_s, packet_s = decoder.clock.tick_s, decoder.clock.packet_s
        radio_rows = round(tick_s / packet_s) if packet_s and not decoder.thinner else 0
        rate_hz, jitter = rate.fit_rate(times, radio_rows)
        unsure_rows = 0.0
        if radio_rows:
            other = decoder.fresh()
            other.clock.ends_at_stamp = True
            ended = other.samples(raw_times, raw_values, final=True)[0]
            whole = ended[: max(len(ended) - radio_rows, len(ended) // 2)]  # the last may be cut
            fits = (rate_hz, jitter), rate.fit_rate(whole, radio_rows)
            rate_hz, unsure_rows = min(fits, key=lambda fit: fit[1])
        slowest_hz = 1.0 if KINDS[self.pick.kind].is_vector else 0.005
        if not (slowest_hz <= rate_hz <= _FASTEST_HZ or (options.rate_hz and rate_hz)):
            raise RecordingError(_unlikely_rate(self.pick, rate_hz, decoder.seconds_per_unit))
        stated_hz = options.rate_hz or nominal_hz
        rate_hz = rate.round_rate(rate_hz, len(times), stated_hz, unsure_rows)
        clock = decoder.stamps.columns[-1] if decoder.stamps else None
        self.outcome: Outcome | None = Outcome(
            self.pick, options, times, values, rate_hz, clock, self._other_clocks
        )
        self.rate_hz = self._stretched_rate(rate_hz, beside)
        decoder.grid = Grid(self.rate_hz, jitter, False, round(tick_s * rate_hz), radio_rows)
        self.first_s, self.last_s = float(times[0]), float(times[-1])
        self.rows_hz = len(times) / max(self.last_s - self.first_s, 1e-9) / decoder.stretch
        self._first_row_s = float(raw_times[np.isfinite(raw_times)][0] * decoder.seconds_per_unit)
        if self.is_whole:
            self._samples = times, values
            self._head_repairs.counts += trial.repairs.counts
            self._head_repairs.examples |= trial.repairs.examples
        self._head = {}

    def _stretched_rate(self, rate_hz: float, beside: "Channel | None") -> float:
        """The rate to use. One that the user gives stretches the stamps' time to fit."""
        decoder, nominal_hz, leader = self.decoder, self.table.facts.rate_hz, self.on_clock_of
        given_hz = self.options.rate_hz or (nominal_hz if self.counts and not leader else None)
        if given_hz and not (decoder.stamps is None and decoder.sparse and leader):
            decoder.stretch = rate_hz / given_hz
            if abs(decoder.stretch - 1) > 0.005 and decoder.stamps and not self.counts:
                self.assumed.append(
                    f"taken at {given_hz:g} Hz as you asked, though its stamps give "
                    f"{rate_hz:.6g} Hz, so times differ from the file's"
                )
            return given_hz
        if beside and (leader or (decoder.stamps and not beside.counts)):
            decoder.stretch = beside.decoder.stretch
        elif nominal_hz and abs(rate_hz / nominal_hz - 1) > 0.005:
            self.assumed.append(
                f"{rate_hz:.6g} Hz by its stamps, though the header says {nominal_hz:g} Hz"
            )
        return rate_hz / decoder.stretch

    def check(self) -> None:
        if self.pick.kind == "acceleration" and self.outcome and not self.pick.gravity_removed:
            check_outcome(self.outcome, self.assumed)
        self.outcome = None

    def wall_clock(self) -> tuple[float, tzinfo | None] | None:
        """What to add to this channel's stamps for seconds since 1970, and their zone."""
        table, seen = self.table, self.stamps_seen
        seconds = self.decoder.seconds_per_unit
        wall = stamp_column.wall_clock(table, seen, self.first_s, seconds) if seen else None
        if wall and not self.counts:
            return wall
        for other in self._clocks[bool(seen) :]:  # a coarser column may have the date
            other = copy.deepcopy(other)
            first = other.numbers({i: table.preview[i].head(1000) for i in other.needs})[0]
            for seconds in (1.0,) if other.is_text else (1.0, 1e-3):
                wall = stamp_column.wall_clock(table, other, first * seconds, seconds)
                if wall and np.isfinite(first):
                    return wall[0] + first * seconds - self._first_row_s, wall[1]
        if started := table.facts.started:
            epoch_s = started.replace(tzinfo=started.tzinfo or UTC).timestamp()
            return epoch_s - self._first_row_s, started.tzinfo
        return None

    def blocks(self) -> Iterator[Block]:
        """A pass over the signal, in its kind's unit on the file's axes."""
        decoder = self.decoder.fresh()
        if self.is_whole and not self.is_lazy:
            decoder.repairs = copy.deepcopy(self._head_repairs)
            yield from decoder.place(*self._samples, final=True)
        elif self.is_whole:
            chunks = self.table.read(decoder.columns, decoder.repairs)
            yield from decoder.push(_joined(list(chunks)), final=True)
        else:
            parsed = Repairs()
            for chunk in _ahead(self.table.read(decoder.columns, parsed)):
                yield from decoder.push(chunk)
            yield from decoder.push({}, final=True)
            decoder.repairs.counts += parsed.counts
            decoder.repairs.examples |= parsed.examples
            self.stamps_seen = decoder.stamps
            refuse_mostly_broken(self.pick, decoder.repairs, decoder.rows)
        self.repairs = decoder.repairs


def _joined(chunks: list[Chunk]) -> Chunk:
    return {
        column: pl.concat([chunk[column] for chunk in chunks]) for column in next(iter(chunks), ())
    }


def _ahead(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Parses the next chunk on a thread of its own, while this one is used."""
    with closing(chunks), ThreadPoolExecutor(1) as parser:  # type: ignore[type-var]
        coming = parser.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = parser.submit(next, chunks, None)
            yield chunk


def _is_own_rhythm(packets: rate.Packets, seconds: float, stated_hz: float | None) -> bool:
    """Whether the bunched stamps are the sensor's own: it samples in spells, or loses samples."""
    hurried_s = packets.hurried * seconds
    in_spells = packets.interval * seconds > JITTER_S and hurried_s >= 0.002
    return in_spells or bool(stated_hz and abs(hurried_s * stated_hz - 1) < 0.1)


def _unknown_unit(pick: Pick, values: Samples, stated: str | None) -> str:
    rows = scale.sound_rows(values)
    size = np.median(np.linalg.norm(rows, axis=1)) if len(rows) else 0
    cause = f"{pick} reads about {size:.6g}"
    if pick.kind == "pressure":
        if unit := scale.pressure_unit(values, None):
            return f"{cause}, which is not air pressure in {stated}. Give --pressure-unit {unit}."
        return (
            f"{cause}, which is not air pressure in {stated or 'Pa, hPa or kPa'}. Give its scale "
            "with --pressure-unit, or leave it out with --pressure-column none."
        )
    cause += f", too much for {stated}" if stated else ", in no stated unit"
    if pick.kind == "angular_velocity":
        return f"{cause}. Give --gyro-unit: deg/s, rad/s, or a scale such as '1/131 deg/s'."
    return f"{cause}. Give its 'unit' in a description."


def _unlikely_rate(pick: Pick, rate_hz: float, seconds: float) -> str:
    cause = f"{pick} would have a rate of {rate_hz:.3g} Hz, which cannot be right."
    for unit in ("s", "ms", "us", "ns"):
        if 3 <= (other_hz := rate_hz * seconds / SECONDS_IN[unit]) < 3000:
            cause += f" If its times are in {unit}, give --time-unit {unit} for {other_hz:.4g} Hz."
    return f"{cause} To ignore them, give the rate, as in --time-column none --rate 100."


def refuse_mostly_broken(pick: Pick, repairs: Repairs, rows: int) -> None:
    """A spreadsheet mangles just the large values, and those are the impacts."""
    for kind, share in ((UNREADABLE, 0.05), (IMPOSSIBLE, 0.05), (GARBLED, 0.6)):
        if repairs.counts[kind] > max(10, share * rows):
            raise scale.UnclearScale(
                f"{pick}: {repairs.counts[kind]} values in {rows} rows are unreadable or "
                f"impossible, such as {repairs.examples.get(kind)}. If a spreadsheet saved it, "
                "use the original file."
            )
