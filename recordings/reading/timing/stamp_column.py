"""Finding a table's time column, and turning its cells into numbers."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, tzinfo
from typing import NamedTuple

import numpy as np
import polars as pl

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.names import TIME_UNITS, Name
from fallgraph.recordings.formats.preamble import zone_in
from fallgraph.recordings.formats.table import Chunk, DataTable
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading.options import SECONDS_IN, Options
from fallgraph.recordings.reading.timing.date_parts import (
    DAY_S,
    full_year,
    parts_of,
    respelled,
    seconds_in_parts,
)
from fallgraph.recordings.reading.timing.rate import rough_step
from fallgraph.recordings.signals import Samples

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d+)?")
_STAMP = (
    r"^(?:(?P<date>.+?)[ T_]+)?"
    r"(?P<one>[0-9]{1,3})SEP(?P<two>[0-9]{1,2})(?:SEP(?P<three>[0-9]{1,2}))?"
    r"(?:(?P<mark>[.,:_])(?P<fraction>[0-9]{1,18}))? *(?P<half>[AaPp][Mm])? *(?:[A-Z]{1,5} *)?"
    r"(?:(?P<sign>[-+])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?)?$"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
EPOCH_S = (946_684_800, 4_102_444_800)  # the years 2000 to 2100
# Day numbers in Excel and in MATLAB, at the start of 1970.
_SERIAL_DAYS = (25_569, 719_529)
_SERIAL_DAY_STEP = 1e-4  # under 9 s
_DOTNET_TICKS, _DOTNET_TICK_S = (6.3e17, 6.6e17), 1e-7  # since the year 1
_DOTNET_STEP = 2e6  # 0.2 s
_XSENS_TICK_S, _XSENS_STEP = 1e-4, 1500  # of the MT series; the DOT counts us, in larger steps
_USUAL_HZ = (8, 520)  # outside these, only the rates that sensors are set to are believed
_RARE_HZ, _RARE_HZ_ERROR = (4, 5, 800, 833, 1000, 1600, 1666, 2000), 0.04
_NO_CLOCK = re.compile(r"yaw|pitch|roll|heading|^temp|^lat|^lon|^alt|dist|\bbat|volt|press|steps")
_JUDGED_ROWS = 20_000  # enough to judge by, and quick
UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
USUAL_UNITS = {unit: SECONDS_IN[unit] for unit in ("s", "ms", "us", "ns")}  # may be guessed
_UNIT_RATIO = 1000  # between one of those and the next
_SLOWEST_HZ, _SLOWEST_MOTION_HZ = 0.25, 3.0  # with that ratio, just one unit fits a step
_POSSIBLE_HZ = (1, 10_000)  # units that give such a rate are suggested
_STATED_RATE_RATIO = (0.15, 6)  # a phone may give several times more or less than was asked
_HOUR_S, _MINUTE_S, _HALF_DAY_H = 3600, 60, 12
_DAY_US, _US_A_SECOND = 86_400_000_000, 1e6
_LAST_DAY_OF_MONTH = 31
_LONGEST_ELAPSED_DAYS = len("12345 days, ")  # longer text with "day" in it names a weekday
_MOSTLY_FORWARD = 1.5  # steps one way for each step the other way
_RISING_SHARE, _FALLING_SHARE = 0.3, 0.05  # of a clock's steps, with repeats and wraps
_LEAST_ROWS, _LEAST_SMALL_ROWS = 100, 30  # to judge evenness by; values under 1 may be angles
_EVEN_STEP, _MOST_STEPS = 0.02, 0.8  # a true clock's steps agree this well, this often
_COUNTING_SHARE = 0.9  # of a counter's steps, that are exactly 1
_LARGEST_COUNT = 1e8  # a larger value that steps by 1 is a Unix time
_AS_FINE, _AS_FILLED = 0.7, 0.9  # shares of the best candidate's, that count as equally good


def _day_number(text: str, day_first: bool) -> int | None:
    if elapsed := re.fullmatch(r"(\d{1,5}) days?,?", text):
        return int(elapsed[1])
    parts = re.findall(r"[0-9]{1,8}", text)
    named = [index + 1 for index, month in enumerate(_MONTHS) if month in text.lower()]
    if len(parts) == 1 and (compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", parts[0])):
        parts = list(compact.groups())
    if named and len(parts) == 2:
        parts, day_first = [parts[0], str(named[0]), parts[1]], True
    with suppress(ValueError):
        one, two, three = map(int, parts)
        year, month, day = (
            (one, two, three)
            if one > _LAST_DAY_OF_MONTH
            else (three, two, one)
            if day_first
            else (three, one, two)
        )
        return (date(full_year(year), month, day) - UNIX_EPOCH.date()).days
    return None


@dataclass
class TimeColumn:
    """Reads a time column. Text becomes seconds, and numbers stay in the file's unit."""

    columns: tuple[int, ...]  # two if date and time stand apart
    is_text: bool
    is_counter: bool = False
    format: str | None = None
    zone: tzinfo | None = None
    # Day first or month first: those that still fit the dates, each with its first day's number.
    orders: dict[bool, int | None] = field(default_factory=dict)
    dated: bool = False
    is_own: bool = False  # by its name or its place, it belongs to the signal
    parts: dict[str, int] = field(default_factory=dict)  # columns such as "minute" or "ms"

    @property
    def needs(self) -> tuple[int, ...]:
        return (*self.columns, *self.parts.values())

    @property
    def first_day(self) -> int | None:
        """Return the day that text counts from, or None if day and month are ambiguous."""
        days = set(self.orders.values())
        return days.pop() if len(days) == 1 and self.dated else None

    def numbers(self, chunk: Chunk) -> Samples:
        return self._own_numbers(chunk) + seconds_in_parts(self.parts, chunk)

    def _own_numbers(self, chunk: Chunk) -> Samples:
        cells = chunk[self.columns[0]]
        if not self.is_text:
            return cells.cast(pl.Float64, strict=False).to_numpy()
        for column in self.columns[1:]:
            cells = cells.cast(pl.String) + " " + chunk[column].cast(pl.String)
        cells = cells.cast(pl.String).str.strip_chars()
        cells = cells if self.format else respelled(cells)
        example = next(iter(cells.drop_nulls()), "")
        if unit := re.fullmatch(r"[-\d.]+( ?(?:sec|s|(ms)))", example):  # as MATLAB's durations are
            counts = cells.str.strip_suffix(unit[1]).cast(pl.Float64, strict=False)
            return counts.to_numpy() * SECONDS_IN[unit[2] or "s"]
        iso = _ISO.fullmatch(example)
        if self.format or iso:
            pattern = self.format or f"%Y-%m-%d{iso and iso[1]}%H:%M:%S%.f"
            try:
                moments = cells.str.to_datetime(
                    pattern.replace(".%f", "%.f"), time_unit="us", strict=False, cache=False
                )
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
                raise RecordingError(
                    f"Cannot use the time format '{pattern}'. Write it like '%d/%m/%Y %H:%M:%S.%f'."
                ) from error
            if self.format or moments.null_count() == cells.null_count():
                return self._since_first_day(moments)
        return self._by_parts(cells, example)

    def _since_first_day(self, moments: pl.Series) -> Samples:
        microseconds = moments.dt.epoch("us")
        if getattr(moments.dtype, "time_zone", None):
            self.zone = self.zone or UTC
        if self.first_day is None and len(known := microseconds.drop_nulls()):
            self.orders, self.dated = {True: known[0] // _DAY_US}, True
        return ((microseconds - (self.first_day or 0) * _DAY_US) / _US_A_SECOND).to_numpy()

    def _by_parts(self, cells: pl.Series, example: str) -> Samples:
        pattern = _STAMP.replace("SEP", ":" if re.search(r"[ T_]\d+:|^\d+:", example) else "[.-]")
        parts = cells.str.extract_groups(pattern).struct.unnest()

        def number(name: str) -> Samples:
            return parts[name].cast(pl.Float64).to_numpy()

        hours, minutes, seconds = number("one"), number("two"), number("three")
        if np.isnan(seconds).all() and parts["date"].null_count() == len(parts):  # mm:ss.f
            hours, minutes, seconds = 0 * hours, hours, minutes
        half = parts["half"].str.to_lowercase()
        if half.null_count() < len(half):
            hours = hours % _HALF_DAY_H + _HALF_DAY_H * (half == "pm").fill_null(False).to_numpy()
        digits = parts["fraction"].str.len_bytes().cast(pl.Float64).to_numpy()
        # After a colon stands a count of milliseconds, which not every logger pads.
        counted = (parts["mark"] == ":").fill_null(False).to_numpy()
        if np.nan_to_num(digits).max(initial=0) == 3:
            digits = np.where(counted, 3, digits)
        total = hours * _HOUR_S + minutes * _MINUTE_S + np.nan_to_num(seconds)
        total += np.nan_to_num(number("fraction") / 10**digits)
        if self.zone is None and re.search(r"\d ?(Z|UTC|GMT)$|:\d\d.*[-+]\d\d?:?(\d\d)?$", example):
            offset = re.search(r"[-+]\d\d?:?(\d\d)?$", example)
            self.zone = (offset and zone_in(f"UTC{offset[0]}")) or UTC
        sign = np.where((parts["sign"] == "-").fill_null(False).to_numpy(), -1, 1)
        total -= sign * np.nan_to_num(
            number("hours") * _HOUR_S + np.nan_to_num(number("minutes")) * _MINUTE_S
        )
        if parts["date"].null_count() < len(parts):
            days = {
                text: self._days(text)
                for text in parts["date"].drop_nulls().unique(maintain_order=True)
            }
            total += (
                DAY_S
                * parts["date"]
                .replace_strict(days, default=None, return_dtype=pl.Float64)
                .to_numpy()
            )
        return total

    def _days(self, text: str) -> float | None:
        """Return the days since the first date, in the order of day and month that moves least."""
        fitting = {order: _day_number(text, order) for order in self.orders}
        days = {order: day for order, day in fitting.items() if day is not None}
        if not days:
            return None
        firsts = {
            order: day if (first := self.orders[order]) is None else first
            for order, day in days.items()
        }
        nearest = min(abs(days[order] - firsts[order]) for order in days)
        self.orders = {
            order: first for order, first in firsts.items() if abs(days[order] - first) == nearest
        }
        self.dated = "day" not in text.lower() or len(text) > _LONGEST_ELAPSED_DAYS
        order = next(iter(self.orders))
        return float(days[order] - firsts[order])


def _stamps(table: DataTable, column: int, options: Options) -> TimeColumn:
    def example(index: int) -> str:
        cells = table.preview.get(index)
        is_text = cells is not None and cells.dtype == pl.String
        return next(iter(cells.drop_nulls()), "").strip() if is_text else ""  # type: ignore[union-attr]

    columns: tuple[int, ...] = (column,)
    if re.match(r"\d+:\d", example(column)):
        dates = [
            i for i in (column - 1, column + 1) if re.fullmatch(r"\w+[-/.]\w+[-/.]\d+", example(i))
        ]
        columns = (*dates[:1], column)
    day_first = table.metadata.day_first
    if day_first is None and re.match(r"\d\d?\.\d\d?\.\d", example(columns[0])):
        day_first = True
    is_text = table.preview[column].dtype == pl.String
    name = table.meanings[column]
    return TimeColumn(
        columns,
        is_text,
        is_counter=name.is_counter and not name.is_time and not options.time_column,
        format=options.time_format if is_text else None,
        orders=dict.fromkeys((True, False) if day_first is None else (day_first,)),
        parts=parts_of(table, column),
    )


def _forward_share(times: Samples) -> float:
    """Return the share of steps that go forward, or 0 for a column that is no clock."""
    steps = np.diff(times[np.isfinite(times)])
    forward, backward = sorted((np.sum(steps > 0), np.sum(steps < 0)), reverse=True)
    return float(forward / len(steps)) if forward > _MOSTLY_FORWARD * backward else 0.0


def _unpadded(cells: Samples) -> Samples:
    """Blank the zeros that fill a slower sensor's column up to a faster one's length."""
    return np.where(np.cumsum(cells[::-1] != 0)[::-1] > 0, cells, np.nan)


def _looks_like_a_clock(times: Samples) -> bool:
    """Return whether an unnamed column rises more evenly than an angle or quaternion does."""
    times = times[np.isfinite(times)]
    if _forward_share(times) < _RISING_SHARE or np.mean(np.diff(times) < 0) > _FALLING_SHARE:
        return False
    is_small = np.abs(times).max() <= 1
    if len(times) < (_LEAST_SMALL_ROWS if is_small else _LEAST_ROWS):
        return True
    steps = [rough_step(part) for part in np.array_split(times, 3)]
    return max(steps) < (1 + _EVEN_STEP if is_small else 3) * min(steps)


def candidates(table: DataTable, taken: tuple[int, ...], options: Options) -> list[TimeColumn]:
    """Return the columns that could time the columns `taken`, the best first."""
    if options.time_column == "none":
        return []
    if options.time_column:
        return [_stamps(table, table.find(options.time_column, "--time-column"), options)]
    owned = {part for i in range(len(table.columns)) for part in parts_of(table, i).values()}
    first = table.preview[taken[0]].head(_JUDGED_ROWS).cast(pl.Float64, strict=False)
    filled = np.isfinite(_unpadded(first.to_numpy()))
    found = []
    for column, (title, name) in enumerate(zip(table.columns, table.meanings, strict=True)):
        is_named = name.is_time or name.is_counter or table.preview[column].dtype == pl.String
        if column in taken or column in owned or not (is_named or not title or column == 0):
            continue
        stamps = _stamps(table, column, options)
        is_counter = stamps.is_counter
        times = stamps.numbers({i: table.preview[i].head(_JUDGED_ROWS) for i in stamps.needs})
        times = _unpadded(times)
        forward_share, steps = _forward_share(times), np.diff(times[np.isfinite(times)])
        if not is_named:
            if name.axis or name.sensor or _NO_CLOCK.search(name.words):
                continue
            if not _looks_like_a_clock(times):
                continue
            is_counter = bool(
                np.median(steps) == 1 and steps.mean() < 2 and np.nanmax(times) < _LARGEST_COUNT
            )
        if forward_share or (name.is_time and len(steps) and np.mean(steps > 0) > _RISING_SHARE):
            is_wall = bool(stamps.dated or np.nanmedian(times) > EPOCH_S[0])
            together = float(np.mean(np.isfinite(times) == filled))
            fresh = replace(_stamps(table, column, options), is_counter=is_counter)
            found.append(_Candidate(fresh, column, forward_share, is_wall, name.is_time, together))
    finest = max((each.forward_share for each in found if not each.stamps.is_counter), default=0)
    # In "time, x, y, z, time, pressure" each signal has the clock that stands before it.
    fine = [
        each.column for each in found if each.is_time and each.forward_share > _AS_FINE * finest
    ]
    own = max((column for column in fine if column < min(taken)), default=None)
    while own and own - 1 in fine:
        own -= 1
    signal = table.meanings[taken[0]]
    for each in found:
        name = table.meanings[each.column]
        is_placed = each.column == own and own + 1 not in fine and own > min(fine)
        each.stamps.is_own = is_placed or _shares_a_name(name, signal)
    best = max((each.together for each in found), default=0)
    found.sort(
        key=lambda each: (
            each.stamps.is_counter,
            each.forward_share <= _AS_FINE * finest,
            each.together < _AS_FILLED * best,  # a faster sensor's clock fills other rows
            not _shares_a_name(table.meanings[each.column], signal),
            own is not None and not own <= each.column <= max(taken),
            not each.is_wall,
            each.stamps.is_text,
        )
    )
    return [each.stamps for each in found]


def _shares_a_name(clock: Name, signal: Name) -> bool:
    """Return whether a clock is named for a signal, as "acc time" is for "acc x"."""
    is_same_sensor = clock.sensor == signal.sensor != ""
    return (
        is_same_sensor or {"imu", *signal.words.split()} >= set(clock.words.split()[:-1]) != set()
    )


class _Candidate(NamedTuple):
    stamps: TimeColumn
    column: int
    forward_share: float
    is_wall: bool
    is_time: bool
    together: float  # the share of rows in which it is filled just as the signal is


def seconds_per_unit(
    table: DataTable,
    stamps: TimeColumn,
    times: Samples,
    step: float,
    kind: str,
    rate_hz: float | None,
    options: Options,
) -> tuple[float, str | None]:
    """Return the scale of a time column, and the unit's name if it had to be judged."""
    name = table.meanings[stamps.columns[-1]]
    slowest_hz = _SLOWEST_MOTION_HZ if KINDS[kind].is_vector else _SLOWEST_HZ
    if stamps.is_text or stamps.parts:
        return 1.0, None
    if stated := options.time_unit or (name.unit if name.unit in TIME_UNITS else None):
        return SECONDS_IN[stated], None
    start = float(np.nanmedian(times))
    units = USUAL_UNITS
    if step < _SERIAL_DAY_STEP and any(
        EPOCH_S[0] < (start - day) * DAY_S < EPOCH_S[1] for day in _SERIAL_DAYS
    ):
        return DAY_S, "days"
    for unit, seconds in units.items():
        if EPOCH_S[0] < start * seconds < EPOCH_S[1] and step * seconds < 2 / slowest_hz:
            return seconds, unit
    if _DOTNET_TICKS[0] < start < _DOTNET_TICKS[1] and step < _DOTNET_STEP:
        return _DOTNET_TICK_S, "100 ns"
    if name.words == "sample time fine" and step < _XSENS_STEP:
        return _XSENS_TICK_S, "0.1 ms"
    if rate_hz:
        least, most = _STATED_RATE_RATIO
        for unit, seconds in units.items():
            if least < step * seconds * rate_hz < most and not (stamps.is_counter or step == 1):
                return seconds, unit
        return 1 / (step * rate_hz), "ticks"
    steps = np.diff(times[np.isfinite(times)])
    may_count = (np.mean(steps == 1) > _COUNTING_SHARE and step < 2) or "tick" in name.words
    is_plain = name.is_time or np.mean(np.abs(steps / step - 1) < _EVEN_STEP) > _MOST_STEPS
    if not (kind == "acceleration" and may_count):
        for unit, seconds in units.items():
            if slowest_hz <= (rate_hz := 1 / (step * seconds)) < _UNIT_RATIO * slowest_hz:
                # Ticks of a watch crystal fit some unit too, but at a rate that nobody sets.
                is_round = any(abs(rate_hz / each - 1) < _RARE_HZ_ERROR for each in _RARE_HZ)
                is_usual = _USUAL_HZ[0] <= rate_hz <= _USUAL_HZ[1]
                if (unit == "s" and is_plain) or slowest_hz < 1 or is_usual or is_round:
                    return seconds, unit
    least, most = _POSSIBLE_HZ
    fitting = [unit for unit, seconds in units.items() if least <= 1 / (step * seconds) <= most]
    hints = [f"--time-unit {unit} if that is {1 / (step * units[unit]):.4g} Hz" for unit in fitting]
    raise RecordingError(
        f"{table.name}: {table.label(stamps.columns[-1])} steps by {step:.4g}, in no known unit. "
        f"If it only counts, give the sensor's rate, such as --rate 100"
        f"{''.join(f'; or {hint}' for hint in hints)}."
    )


def wall_clock(
    table: DataTable, stamps: TimeColumn, first_s: float, scale: float
) -> tuple[float, tzinfo | None] | None:
    """Return what to add to a timestamp for seconds since 1970, and the zone if it is known."""
    title = table.columns[stamps.columns[-1]]
    zone = table.metadata.zone or next(filter(None, map(zone_in, table.columns)), None)
    if stamps.is_text:
        if stamps.first_day is None:
            return None
        offset_s, absolute = stamps.first_day * DAY_S, stamps.zone is not None
    elif scale == DAY_S:
        offset_s, absolute = -DAY_S * _SERIAL_DAYS[first_s / DAY_S > _SERIAL_DAYS[1]], False
    elif EPOCH_S[0] < first_s < EPOCH_S[1] and not re.search("boot|uptime|fine", title.lower()):
        offset_s, absolute = 0.0, "local" not in title.lower()
        absolute &= "year" not in stamps.parts or "utc" in title.lower()
    else:
        return None
    if absolute:
        return offset_s, stamps.zone or zone or UTC
    shift = zone.utcoffset(None) if zone else None
    return offset_s - (shift.total_seconds() if shift else 0), zone
