"""Times that are spread over several columns, or spelled in a rare way."""

import re
from typing import Any

import numpy as np
import polars as pl

from fallgraph.recordings.formats.sniff import COMPACT_STAMP
from fallgraph.recordings.formats.table import SAMPLED_ROWS, Chunk, DataTable
from fallgraph.recordings.reading.options import SECONDS_IN
from fallgraph.recordings.signals import Samples

_PARTS = {
    "year": "years?|yyyy",
    "month": "months?",
    "day": "days?",
    "h": "hours?|hh|hr",
    "min": "minutes?|min",
    "s": "seconds?|secs?|ss",
    "ms": "ms|msecs?|millis|millisec(ond)?s?",
    "us": "us|usecs?|micros|microsec(ond)?s?",
    "ns": "ns|nsecs?|nanos?|nanosec(ond)?s?",
}
_PART = re.compile("(?:.*[ _.])?(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _PARTS.items()) + ")")
_RESPELLINGS = (
    (f"^{COMPACT_STAMP}$", "${1}-${2}-${3} ${4}:${5}:${6}.${7}000"),
    (r"^\w{3} (\w{3}) +(\d\d?) ([\d:.]+) (\d{4})$", "${2} ${1} ${4} ${3}"),  # C's asctime
)
DAY_S = 86_400.0
_TITLE_CHARACTERS = 100  # bounds the time that the pattern takes
_MOST_SECONDS = 61  # in a minute with a leap second
_IN_STEP_SHARE = 0.8  # of the restarts, allowing for lost rows
_MOST_MONTHS = 3000  # from 1970; more is a garbled year
_MONTHS_A_YEAR, _CENTURY = 12, 100
_UNIX_YEAR, _THIS_CENTURY = 1970, 2000


def full_year(year: Any) -> Any:
    """Put a year of two digits in this century."""
    return year + _THIS_CENTURY * (year < _CENTURY)


def respelled(cells: pl.Series) -> pl.Series:
    """Rewrite rare spellings of a date and time in a usual one."""
    example = next(iter(cells.drop_nulls()), "")
    for pattern, replacement in _RESPELLINGS:
        if re.fullmatch(pattern, example):
            return cells.str.replace(pattern, replacement)
    return cells


def _part(title: str) -> str | None:
    match = _PART.fullmatch(title[:_TITLE_CHARACTERS].strip().lower())
    return match.lastgroup if match else None


def parts_of(table: DataTable, column: int) -> dict[str, int]:
    """Find the columns that complete a column of seconds: its date, and its fraction."""
    title, cells = table.columns[column], table.preview[column]
    is_text = cells.dtype == pl.String
    if not (_part(title) == "s" or table.meanings[column].is_time):
        return {}
    named = {
        part: index
        for index, other in enumerate(table.columns)
        if index != column and (part := _part(other)) and table.preview[index].dtype != pl.String
    }
    parts = {}
    if _part(title) == "s" and not is_text and (cells < _MOST_SECONDS).all() and "min" in named:
        dated = {"year", "month", "day"} <= named.keys()
        wanted = ("year", "month", "day", "h", "min") if dated else ("h", "min")
        parts = {part: named[part] for part in wanted if part in named}
    first = cells.head(SAMPLED_ROWS).drop_nulls()
    is_whole = not first.str.contains(r":.*:.*[.,:]").any() if is_text else (first % 1 == 0).all()
    for unit in ("ms", "us", "ns"):
        if is_whole and unit in named and _is_fraction(table.preview[named[unit]], cells, unit):
            return {**parts, unit: named[unit]}
    return parts


def _is_fraction(fraction: pl.Series, seconds: pl.Series, unit: str) -> bool:
    """Return whether a column stays under a second, and restarts where the seconds move on."""
    moves, restarts = (seconds != seconds.shift()).fill_null(False), fraction.diff() < 0
    agree = (moves & restarts).sum()
    in_step = (
        agree >= _IN_STEP_SHARE * int(max(moves.sum(), restarts.sum())) and fraction.n_unique() > 1
    )
    return bool(in_step and (fraction * SECONDS_IN[unit]).is_between(0, 1).all())


def seconds_in_parts(parts: dict[str, int], chunk: Chunk) -> Samples | float:
    """Return the seconds that the columns of a date and a fraction add to each row."""
    cells = {part: chunk[i].cast(pl.Float64, strict=False).to_numpy() for part, i in parts.items()}
    total = sum((cells[part] * SECONDS_IN[part] for part in cells if part in SECONDS_IN), 0.0)
    if "year" in cells:
        months = (full_year(cells["year"]) - _UNIX_YEAR) * _MONTHS_A_YEAR + cells["month"] - 1
        known = np.abs(months) < _MOST_MONTHS
        starts = np.where(known, months, 0).astype(np.int64).astype("M8[M]").astype("M8[D]")
        total += DAY_S * np.where(known, starts.astype(np.int64) + cells["day"] - 1, np.nan)
    return total
