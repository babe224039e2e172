"""Turning the times in an annotation file into seconds of the recording."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from fallgraph.recordings.annotations.annotation import counted_texts, quoted
from fallgraph.recordings.annotations.context import GIVE_RECORDING, GIVE_UNIT, Context
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.reading.options import SECONDS_IN
from fallgraph.recordings.reading.scale import factor_of
from fallgraph.recordings.reading.timing.clock_repair import RESETS
from fallgraph.recordings.reading.timing.date_parts import DAY_S
from fallgraph.recordings.reading.timing.stamp_column import (
    EPOCH_S,
    UNIX_EPOCH,
    USUAL_UNITS,
    TimeColumn,
)
from fallgraph.recordings.signals import Samples, exact_rate
from fallgraph.recordings.units import quantity

SAMPLES, CLOCK, ELAPSED = "samples", "clock", "elapsed"
_UNIT_HINT = f"s, ms, samples, or a rate such as '25 Hz' for frames, with {GIVE_UNIT}"
_WITH_COLONS = re.compile(r"(-?)(\d{1,3}):(\d\d)(?::(\d\d))?(?:[.,](\d{1,9}))? *([AaPp][Mm])?")
_WITH_DATE = re.compile(r"\d.*[-/. ].*\d[ T_]+\d\d?:\d\d.*|[A-Za-z]{3}.*\d{4}.* \d\d?:\d\d.*")
_ZONE = re.compile(r"\d ?(Z|UTC|GMT)$|:\d\d(\.\d+)? ?(UTC|GMT)?[-+]\d\d?:?(\d\d)?$")
_EXCEL_DAY_0 = re.compile(r"^(1899-12-3[01]|1900-01-00)[ T]")
_HOUR_S, _MINUTE_S = SECONDS_IN["h"], SECONDS_IN["min"]


def number(cell: object) -> float | None:
    """Read a finite number with a decimal point or comma, or return None."""
    text = str(cell).strip().replace("−", "-")
    if re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", text):
        value = float(text.replace(",", "."))
        return value if math.isfinite(value) else None
    return None


def is_time(cell: str) -> bool:
    """Return whether a cell is a number, a time with colons, or a date and time."""
    cell = cell.strip()[:100]
    return number(cell) is not None or any(p.fullmatch(cell) for p in (_WITH_COLONS, _WITH_DATE))


def without_excel_day(cell: str) -> str:
    """Remove the date that a workbook gives to a time with none."""
    return _EXCEL_DAY_0.sub("", cell)


def unit_s(unit: str, context: Context) -> float:
    """Return the seconds in one of `unit`, which is a time, a rate or "samples"."""
    if unit == SAMPLES:
        return sample_s(context)
    try:
        if unit.lower().endswith(("hz", "fps")):
            return float(1 / exact_rate(quantity(re.sub("(?i)(hz|fps)$", "Hz", unit), "Hz")))
        return SECONDS_IN.get(unit) or factor_of(unit, "s")
    except FallgraphError as error:
        raise context.refuse(f"{quoted(unit)} is no unit of numbers. Give {_UNIT_HINT}.") from error


def sample_s(context: Context) -> float:
    """Return the seconds between the recording's samples."""
    if not (signal := context.signal):
        raise context.refuse(
            f"its times count samples, and their rate is unknown. {GIVE_RECORDING} Or give the "
            f"rate, such as '50 Hz', with {GIVE_UNIT}."
        )
    blocks = enumerate(signal.blocks())
    if any(index or first or np.isnan(rows).any() for index, (first, rows) in blocks):
        context.note(
            "its times count samples, and the recording has gaps. If the tool did not count the "
            "missing samples, the annotations after a gap are too early."
        )
    return 1 / signal.rate_hz


def seconds(
    cells: Sequence[str], unit: str | None, texts: Sequence[str], context: Context
) -> Samples:
    """Convert all of a file's times, which must be written alike, to the recording's seconds.

    `unit` is what the file states. `texts` are its labels, for messages.
    """
    cells = [without_excel_day(cell.strip()) for cell in cells]
    numbers = [number(cell) for cell in cells]
    if None not in numbers:
        return _from_numbers(np.array(numbers, float), cells, context.unit or unit, texts, context)
    colons = [_WITH_COLONS.fullmatch(cell) for cell in cells]
    if all(colons):
        return _from_colons([match for match in colons if match], context.unit or unit, context)
    if all(_WITH_DATE.fullmatch(cell[:100]) for cell in cells):
        return _from_dates(cells, context)
    if None not in (with_units := [_with_unit_s(cell) for cell in cells]):
        return np.array(with_units, float)
    bad = [cell for cell in cells if not is_time(cell) and _with_unit_s(cell) is None]
    other = next((c for c in cells if _spelling(c) != _spelling(cells[0])), "")
    unlike = f"{quoted(cells[0])} and {quoted(other)} are not written alike"
    raise context.refuse(
        f"{quoted(bad[0]) + ' is no time' if bad else unlike}. Write every time in one way, with "
        "no thousands mark: 1200.5, 0:20:00.5 or 2025-03-04 09:15:00."
    )


def _with_unit_s(cell: str) -> float | None:
    try:
        return float(quantity(cell.replace(",", "."), "s"))
    except FallgraphError:
        return None


def _spelling(cell: str) -> tuple[bool, ...]:
    return is_time(cell), number(cell) is None, _WITH_COLONS.fullmatch(cell) is None


def durations_s(
    cells: Sequence[str], unit: str | None, texts: Sequence[str], context: Context
) -> Samples:
    """Convert lengths of time to seconds. They are never clock times."""
    has_colons = any(":" in cell for cell in cells)
    given = None if context.unit in (CLOCK, ELAPSED) else context.unit
    own = Context(context.name, context.recording, None, notices=context.notices)
    return seconds(cells, ELAPSED if has_colons else given or unit, texts, own)


def _from_numbers(
    values: Samples, cells: Sequence[str], unit: str | None, texts: Sequence[str], context: Context
) -> Samples:
    if not len(values):
        return values
    grouped = [cell for cell in cells if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell)]
    if grouped and all(cell in grouped or len(cell) <= 3 and cell.isdigit() for cell in cells):
        if unit != "s":
            raise context.refuse(
                f"the comma in {quoted(grouped[0])} may mark thousands or decimals. Save the "
                "times with a decimal point, and with no thousands mark."
            )
        context.note(f"the comma in {quoted(grouped[0])} is taken as a decimal mark.")
    scales = [unit_s(unit, context)] if unit else USUAL_UNITS.values()
    for scale in scales if context.recording else ():
        if values.min() * scale > EPOCH_S[0] and values.max() * scale < EPOCH_S[1]:
            return _from_moments(values * scale, True, cells[0], context)  # Unix times
    if not unit:
        length = f" The recording lasts {context.end_s:.10g} s." if context.recording else ""
        raise context.refuse(
            f"its times run from {values.min():.15g} to {values.max():.15g} in no stated unit, "
            f"with the labels {counted_texts(texts)}.{length} Give {_UNIT_HINT}."
        )
    return values * unit_s(unit, context)


def _from_colons(matches: list[re.Match[str]], unit: str | None, context: Context) -> Samples:
    """Read times such as 0:12:30, which are time elapsed or the time of day."""
    one, two, three = (np.array([int(m[i] or 0) for m in matches], float) for i in (2, 3, 4))
    fraction = np.array([float(f"0.{m[5] or 0}") for m in matches])
    is_short = np.array([m[4] is None for m in matches])
    halves = [(m[6] or "").lower() for m in matches]
    hours = np.where([bool(half) for half in halves], one % 12 + 12 * np.equal(halves, "pm"), one)
    from_hours = hours * _HOUR_S + two * _MINUTE_S + three + fraction
    elapsed = np.where(is_short, one * _MINUTE_S + two + fraction, from_hours)
    elapsed *= [-1 if match[1] else 1 for match in matches]
    example = quoted(matches[0][0])
    if unit == CLOCK or any(halves):
        return _from_time_of_day(from_hours, example, context)
    if unit == ELAPSED or (is_short & (fraction > 0)).any():
        return elapsed
    readings = {ELAPSED: elapsed}
    if is_short.all():
        readings["elapsed hours and minutes"] = from_hours
    if context.recording is None:
        if not is_short.all() and elapsed.min() < _HOUR_S:
            return elapsed
    else:
        if context.recording.started and from_hours.max() < DAY_S:
            readings[CLOCK] = _nearest_day(from_hours, context)
        shifted = {name: times + context.offset_s for name, times in readings.items()}
        fitting = [n for n, t in shifted.items() if np.any((t >= 0) & (t <= context.end_s))]
        if not fitting or all(np.allclose(readings[name], elapsed) for name in fitting):
            return elapsed
        # A reading that fits only in part is no rival to one that fits whole.
        whole = [n for n in fitting if np.all((shifted[n] >= 0) & (shifted[n] <= context.end_s))]
        if (whole or fitting) == [CLOCK]:
            return _from_time_of_day(from_hours, example, context)
        if whole == [ELAPSED]:
            return elapsed
    form = " (minutes:seconds; write hours as 1:30:00)" if is_short.all() else ""
    raise context.refuse(
        f"times such as {example} could be the time of day, or time since the recording began. "
        f"Give '{CLOCK}' or '{ELAPSED}'{form} with {GIVE_UNIT}."
    )


def _started(example: str, context: Context) -> datetime:
    if context.recording is None:
        raise context.refuse(f"it has clock times, such as {example}. {GIVE_RECORDING}")
    if context.recording.started is None:
        raise context.refuse(
            f"it has clock times, such as {example}, and {context.recording.source} does not say "
            "when it began. Put a line such as '# start: 2025-03-04 09:15:00' above its rows, or "
            "write the annotations in seconds from its first sample."
        )
    if any(RESETS in notice for notice in context.recording.notices):
        raise context.refuse(
            f"it has clock times, such as {example}, and the recording's clock was reset. Split "
            "the recording there, or write the annotations in seconds from its first sample."
        )
    return context.recording.started


def _time_scale(context: Context) -> float:
    clock = context.recording.file_clock if context.recording else None
    return clock.time_scale if clock else 1.0


def _nearest_day(of_day_s: Samples, context: Context) -> Samples:
    """Put each time of day on the day that brings it nearest to the middle of the recording."""
    assert context.recording and context.recording.started
    started = context.recording.started
    midnight = started.replace(hour=0, minute=0, second=0, microsecond=0)
    after_s = of_day_s - (started - midnight).total_seconds()
    middle_s = context.end_s / 2 - context.offset_s
    return (after_s + DAY_S * np.round((middle_s - after_s) / DAY_S)) * _time_scale(context)


def _from_time_of_day(of_day_s: Samples, example: str, context: Context) -> Samples:
    started = _started(example, context)
    times_s = _nearest_day(of_day_s, context)
    shifted = times_s + context.offset_s
    if np.any((shifted - DAY_S >= 0) | (shifted + DAY_S <= context.end_s)):
        raise context.refuse(
            f"times such as {example} have no date, and the recording spans "
            f"{context.end_s / _HOUR_S:.0f} hours. Add the date to each, or a 'date' column."
        )
    _note_clock(started, context)
    return times_s


def _note_clock(started: datetime, context: Context) -> None:
    zone = f", in {started.tzname()}" if started.tzinfo else ""
    context.note(
        f"its times are placed by the recording's clock{zone}, which starts at "
        f"{started:%Y-%m-%d %H:%M:%S}."
    )


def _from_dates(cells: list[str], context: Context) -> Samples:
    """Read dates with the recordings' own parser, in whichever order of day and month fits."""
    example = quoted(cells[0])
    started = _started(example, context)
    zoned = {bool(_ZONE.search(cell)) for cell in cells}
    if len(zoned) > 1:
        raise context.refuse("only some of its times have a time zone. Write them all alike.")
    readings: list[Samples] = []
    for day_first in (True, False):
        column = TimeColumn((0,), True, orders={day_first: None})
        with np.errstate(invalid="ignore"):
            times_s = column.numbers({0: pl.Series(cells)})
        if column.first_day is not None and np.isfinite(times_s).all():
            unix_s = times_s + column.first_day * DAY_S
            readings += [] if readings and np.array_equal(readings[0], unix_s) else [unix_s]
    if not readings:
        raise context.refuse(
            f"cannot read its dates, such as {example}. Write them like 2025-03-04 09:15:00."
        )
    if len(readings) > 1:
        began_s = started.replace(tzinfo=UTC).timestamp()
        near = [(t > began_s - DAY_S) & (t < began_s + context.end_s + DAY_S) for t in readings]
        if near[0].sum() == near[1].sum():
            raise context.refuse(
                f"its dates, such as {example}, could be day or month first, and the recording "
                f"starts on {started:%Y-%m-%d}. Write them like that."
            )
        readings = [readings[int(near[1].sum() > near[0].sum())]]
    return _from_moments(readings[0], zoned.pop(), cells[0], context)


def _from_moments(unix_s: Samples, has_zone: bool, cell: str, context: Context) -> Samples:
    """Place seconds since 1970. With no zone, they are read as the recording's clock shows them."""
    started = _started(quoted(cell), context)
    if has_zone and started.tzinfo is None:
        raise context.refuse(
            f"its times, such as {quoted(cell)}, are tied to a time zone, and the recording's "
            f"clock is not: it starts at {started:%Y-%m-%d %H:%M:%S}. Write them as that clock "
            "shows them, with no zone."
        )
    if not has_zone:
        _note_clock(started, context)
    since_1970: timedelta = (started if has_zone else started.replace(tzinfo=UTC)) - UNIX_EPOCH
    return (unix_s - since_1970.total_seconds()) * _time_scale(context)
