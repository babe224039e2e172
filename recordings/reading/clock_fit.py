"""Deciding which column times a signal, in what unit, and how its timestamps are repaired."""

import copy
from contextlib import suppress
from datetime import UTC, tzinfo

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.table import Chunk, NoTable
from fallgraph.recordings.reading.check import first_rows
from fallgraph.recordings.reading.columns import Pick
from fallgraph.recordings.reading.decoder import Decoder
from fallgraph.recordings.reading.options import SECONDS_IN, Options
from fallgraph.recordings.reading.timing import rate, stamp_column
from fallgraph.recordings.reading.timing.clock_repair import (
    ClockRepair,
    carried_forward,
    coarse_tick_s,
)
from fallgraph.recordings.reading.timing.date_parts import DAY_S
from fallgraph.recordings.reading.timing.grid import JITTER_S
from fallgraph.recordings.reading.timing.stamp_column import EPOCH_S, USUAL_UNITS, TimeColumn
from fallgraph.recordings.signals import Samples

_UNSTAMPED_SHARE = 0.4  # with more rows unstamped, only each packet's first row has a timestamp
_ROWS_TO_SHOW_TICKS = 10  # a clock that hardly changes in more rows than these is too coarse
_CLOCK_PERIODS_S = (DAY_S, DAY_S / 2, 3600.0, 60.0)  # of clocks that show only the time of day
_COUNTER_BITS = (8, 16, 24, 31, 32)  # of the integers in which loggers count time
_SAME_DURATION = (0.3, 3)  # a ratio that is far inside the factor of 1000 between two units
_ROWS_FOR_A_DATE = 1000  # only the first date is wanted, so few rows are parsed
_SHORTEST_SAMPLING_STEP_S = 0.002  # rows that come faster were stamped as a packet was unpacked
_SAME_RATE = 0.1  # the share by which a step may differ from the stated rate's
_QUOTED_CHARACTERS = 40


class ClockFit:
    """Sets up the time column, time unit and clock repair of one signal's decoder.

    `main` is the fit of the acceleration that the signal was recorded with. It becomes the
    `leader` if both are timed by one column of one file.
    """

    def __init__(
        self, pick: Pick, options: Options, main: "ClockFit | None", notes: list[str]
    ) -> None:
        self.pick, self.options, self.table, self.notes = pick, options, pick.table, notes
        self.main = main
        self.is_unitless = False  # the times only count, so a stated rate gives them their scale
        self.time_unit: str | None = None
        self.rival_rates_hz: dict[int, float] = {}  # by column, of clocks that fit just as well
        self.stamps_seen: TimeColumn | None = None  # as parsing left it, with its dates and zone
        self._candidates = stamp_column.candidates(self.table, pick.columns + pick.gravity, options)
        is_same_file = main is not None and main.table.read is self.table.read
        is_led = main and is_same_file and main._candidates[:1] == self._candidates[:1]
        self.leader: ClockFit | None = main if is_led else None
        self.shares_rows = self.leader is not None and self._has_rows_of(self.leader)
        repair = ClockRepair(self.table.name, 1.0, [])
        self.decoder = Decoder(pick, next(iter(self._candidates), None), 1.0, repair)
        if self.leader and not (self.shares_rows or self.leader.decoder.stamps or options.rate_hz):
            self.decoder.counted_signal = self.leader.pick

    @property
    def stated_hz(self) -> float | None:
        return self.options.rate_hz or self.table.metadata.rate_hz

    def _has_rows_of(self, other: "ClockFit") -> bool:
        if other.table.where != self.table.where:
            return False
        if not self.table.interleaved:
            return True
        own, others = (each.pick.own_rows(self.table.preview) for each in (self, other))
        return bool(np.array_equal(own, others))  # type: ignore[arg-type]

    def cells(self, head: Chunk) -> tuple[Samples, Samples]:
        """Return the times and values of the first rows, in the file's own units."""
        decoder = self.decoder.fresh()
        self.stamps_seen = decoder.stamps
        return decoder.cells(head)

    def adopt_decoder(self, leader: "ClockFit", drops_copies: bool) -> None:
        """Take the leader's whole fit, for a signal that has a value in each of its rows."""
        self.decoder = leader.decoder.fresh()
        self.decoder.pick, self.decoder.clock.drops_copies = self.pick, drops_copies
        self.is_unitless, self.time_unit = leader.is_unitless, leader.time_unit
        self.stamps_seen = leader.stamps_seen

    def adopt_clock(self, leader: "ClockFit", drops_copies: bool) -> None:
        """Take the leader's time column and its repair, for a signal in the same rows."""
        decoder, self.is_unitless = self.decoder, leader.is_unitless
        decoder.stamps = copy.deepcopy(leader.decoder.stamps)
        decoder.seconds_per_unit = leader.decoder.seconds_per_unit
        decoder.clock = copy.deepcopy(leader.decoder.clock)
        decoder.clock.drops_copies = drops_copies

    def fit(self, head: Chunk, times: Samples, values: Samples, main_s: float | None) -> None:
        """Fit the clock on the first rows. `main_s` is how long they should last, if known."""
        decoder, clock, leader = self.decoder, self.decoder.clock, self.leader
        if decoder.counted_signal:
            decoder.stamps = None
            times = self.cells(head)[0]
        known, filled = np.isfinite(times), np.isfinite(values).all(1)
        unstamped = np.sum(filled & ~known)
        clock.fills = bool(known.sum() > 2 and unstamped > _UNSTAMPED_SHARE * filled.sum())
        timed = carried_forward(times, known, np.nan) if clock.fills else times
        values, timed = values[np.isfinite(timed)], timed[np.isfinite(timed)]
        step, stamps = rate.rough_step(timed), decoder.stamps
        too_coarse = len(timed) > _ROWS_TO_SHOW_TICKS and np.count_nonzero(np.diff(timed)) < 3
        is_led = leader and (decoder.counted_signal or leader.decoder.stamps)
        only_counts = stamps is None or (stamps.is_counter and not self.stated_hz)
        if (only_counts and not is_led) or too_coarse or not 0 < step < np.inf:
            self._count_rows()
            return
        tick = coarse_tick_s(timed, values)
        packets = rate.find_packets(timed, values, tick > 0 and not clock.fills)
        if leader and is_led:
            seconds, self.is_unitless = leader.decoder.seconds_per_unit, leader.is_unitless
        else:
            seconds = self._seconds_per_unit(timed, packets.step if packets else step, main_s)
        decoder.seconds_per_unit, clock.step_s = seconds, step * seconds
        clock.tick_s = tick * seconds
        if packets and not _is_sampled_in_bursts(packets, seconds, self.stated_hz):
            clock.step_s = clock.packet_s = packets.step * seconds
            clock.tick_s = packets.interval * seconds
            self.notes.append("stamped in packets as they arrived, so spaced evenly")
        if stamps:
            overflows_s = [] if stamps.is_text else [2**bits * seconds for bits in _COUNTER_BITS]
            clock.wraps_s = [*_CLOCK_PERIODS_S, *overflows_s]

    def _seconds_per_unit(self, times: Samples, step: float, main_s: float | None) -> float:
        stamps, options, table = self.decoder.stamps, self.options, self.table
        assert stamps is not None
        rate_hz = self.stated_hz
        seconds, judged = stamp_column.seconds_per_unit(
            table, stamps, times, step, self.pick.kind, rate_hz, options
        )
        if judged in SECONDS_IN and main_s is not None and not rate_hz:
            # A slow barometer's steps fit two units. The right one lasts as long as the rest.
            for unit, unit_s in USUAL_UNITS.items():
                if _SAME_DURATION[0] < np.ptp(times) * unit_s / main_s < _SAME_DURATION[1]:
                    seconds, judged = unit_s, unit
        if options.time_unit if stamps.is_text else options.time_format:
            holds, flag = ("text", "unit") if stamps.is_text else ("numbers", "format")
            self.notes.append(f"its times are {holds}, so --time-{flag} had no effect")
        self.is_unitless = judged == "ticks"
        self.time_unit = judged if judged in SECONDS_IN else None
        if judged and not stamps.is_counter:
            scaled = f", scaled to {rate_hz:g} Hz" if self.is_unitless else ""
            self.notes.append(f"timed by {table.label(stamps.columns[-1])} in {judged}{scaled}")
        is_guess = not (rate_hz or stamps.is_text or stamps.is_own)
        if is_guess and np.median(times) * seconds < EPOCH_S[0]:
            self._find_rivals(stamps)
        return seconds

    def _find_rivals(self, chosen: TimeColumn) -> None:
        """Note the rate that each other column would give, if its name says as much."""
        table = self.table
        name = table.meanings[chosen.columns[-1]]
        for other in self._candidates[1:]:
            its = table.meanings[other.columns[-1]]
            is_alike = (its.is_time, bool(its.unit)) == (name.is_time, bool(name.unit))
            if is_alike and not (other.is_counter or other.is_text):
                cells = copy.deepcopy(other).numbers(table.preview)
                with suppress(RecordingError):
                    step = rate.rough_step(cells)
                    seconds, _ = stamp_column.seconds_per_unit(
                        table, other, cells, step, self.pick.kind, None, self.options
                    )
                    self.rival_rates_hz[other.columns[-1]] = 1 / (step * seconds)

    def _count_rows(self) -> None:
        """Space the rows evenly at the stated rate, since no column can time them."""
        decoder, options, unusable = self.decoder, self.options, self._unusable_time()
        if not (rate_hz := self.stated_hz):
            hint = "the sensor's rate, such as --rate 100"
            if self.main and self.pick.kind != "acceleration":
                hint = "'rate' for it in a description, such as 'rate: 10 Hz'"
            cause = unusable or "it has no time column, and no header states one"
            # On a live pipe, coarse stamps show the rate once a few more of them have come.
            raise (NoTable if unusable else RecordingError)(
                f"{self.table.name} gives no rate: {cause}. Give {hint}."
            )
        if options.time_unit or options.time_format or options.time_column not in (None, "none"):
            raise RecordingError(
                f"{self.table.name}: {unusable or 'found no time column'}. Name the right one with "
                f"--time-column, or leave out the flags for time.{first_rows(self.table)}"
            )
        if unusable:
            self.notes.append(f"evenly spaced, as {unusable}")
        decoder.stamps, decoder.counted_signal, decoder.clock.fills = None, None, False
        decoder.seconds_per_unit = decoder.clock.step_s = 1 / rate_hz
        self.stamps_seen = None

    def _unusable_time(self) -> str | None:
        table = self.table
        for column, title in enumerate(table.columns) if self.options.time_column != "none" else ():
            cells = table.preview[column].drop_nulls()
            if len(cells) and (table.meanings[column].is_time or title == self.options.time_column):
                example = str(cells[0])[:_QUOTED_CHARACTERS]
                return (
                    f"the times in {table.label(column)}, such as {example!r}, are too "
                    "coarse, do not advance, or need a --time-format"
                )
        return None

    def wall_clock(self, first_s: float, first_row_s: float) -> tuple[float, tzinfo | None] | None:
        """Return what to add to the timestamps for seconds since 1970, and their time zone.

        The arguments are the timestamps of the signal's first sample and of the first row.
        """
        table, seen = self.table, self.stamps_seen
        seconds = self.decoder.seconds_per_unit
        wall = stamp_column.wall_clock(table, seen, first_s, seconds) if seen else None
        if wall and not self.is_unitless:
            return wall
        for other in self._candidates[bool(seen) :]:  # a coarser column may have the date
            other = copy.deepcopy(other)
            rows = {i: table.preview[i].head(_ROWS_FOR_A_DATE) for i in other.needs}
            first = other.numbers(rows)[0]
            for seconds in (1.0,) if other.is_text else (1.0, SECONDS_IN["ms"]):
                wall = stamp_column.wall_clock(table, other, first * seconds, seconds)
                if wall and np.isfinite(first):
                    return wall[0] + first * seconds - first_row_s, wall[1]
        if started := table.metadata.started:
            epoch_s = started.replace(tzinfo=started.tzinfo or UTC).timestamp()
            return epoch_s - first_row_s, started.tzinfo
        return None


def _is_sampled_in_bursts(packets: rate.Packets, seconds: float, stated_hz: float | None) -> bool:
    """Return whether the bunched timestamps are true: the sensor pauses, or loses samples."""
    inner_s = packets.inner_step * seconds
    pauses = packets.interval * seconds > JITTER_S and inner_s >= _SHORTEST_SAMPLING_STEP_S
    return pauses or bool(stated_hz and abs(inner_s * stated_hz - 1) < _SAME_RATE)
