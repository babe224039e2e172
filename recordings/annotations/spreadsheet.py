"""A table with a row for each annotation, and a header that names its start, end and label."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from fallgraph.recordings.annotations import times
from fallgraph.recordings.annotations.annotation import Annotation, listed, quoted
from fallgraph.recordings.annotations.context import GIVE_COLUMN, Context
from fallgraph.recordings.annotations.sheet import Cells, Sheet, cell, is_missing, plain_name
from fallgraph.recordings.formats.names import parse_name

_UNITS = {
    "s": "s|sec|secs|seconds?|ss msec",
    "ms": "ms|msec|millis|milliseconds?",
    "us": "us|microseconds?",
    "min": "min|mins|minutes?",
    "h": "h|hours?",
    times.SAMPLES: "samples?|sample index|index|idx",
    "": "frames?|utc|local|hh mm ss( ms)?|h mm ss|mm ss|date ?time|timestamp|ts",
}
_SUFFIX = rf"( (time|at))?( in)?( ({'|'.join(_UNITS.values())}))*"
START = rf"(\w+ )?(start(ed)?|begin(ning)?|onset|from|t0){_SUFFIX}"
END = rf"(\w+ )?(end(ed)?|stop(ped)?|finish|offset|to|until|t1){_SUFFIX}"
DURATION = rf"(duration|length|dur){_SUFFIX}"
POINT = rf"(\w+ )?(time|timestamp|date ?time|when|t){_SUFFIX}"
LABEL = (
    "label|labels|annotation|activity|trial type|event|event type|behaviou?r|class|text|"
    "activity .*|.* label|type|category|name|state|posture|value|description"
)
_TIER = "tier|track|layer|annotator|rater|coder"
_FILE = "file|file ?name|recording|session"
_SUBJECT = "subject|subject id|participant|participant id|person"
_LEAST_SAMPLES = 50  # as many evenly spaced points are a label for each sample, and no events
_EVEN_STEP = 0.5  # the share by which rounding may change a step


def is_header(cells: Cells) -> bool:
    """Return whether a row names the columns of annotations, and not those of a sensor."""
    sheet = Sheet(cells, [], "")
    if sum(map(bool, cells)) < 2 or any(map(times.is_time, cells)):
        return False
    if sum(parse_name(title[:100]).axis is not None for title in cells) >= 3:
        return False
    if sheet.find(START) is not None:
        return any(sheet.find(each) is not None for each in (END, DURATION, LABEL))
    is_sensor = any(parse_name(title[:100]).is_pressure for title in cells)
    label = sheet.find(LABEL.replace("|value", ""))
    return sheet.find(POINT) is not None and label is not None and not is_sensor


def is_row(cells: Cells) -> bool:
    """Return whether a row with no header is two times and a label."""
    filled = [each for each in cells if each]
    has_reading = any(re.search(r"\d[.,]\d", each) for each in filled if not times.is_time(each))
    return [*map(times.is_time, filled)] in ([1, 1, 0], [0, 1, 1]) and not has_reading


def fits(sheet: Sheet) -> bool:
    """Return whether a table holds annotations, and not samples with a time and a label."""
    if not sheet.header:
        return any(is_row(cells) for _, cells in sheet.rows)
    numbers = sum(times.number(each) is not None for _, cells in sheet.rows[:1] for each in cells)
    return sheet.find(START) is not None or numbers <= 3 or len(sheet.rows) < _LEAST_SAMPLES


def unit_of(title: str) -> str | None:
    """Return the unit that ends a column's title, as in "start (ms)"."""
    name = plain_name(title)
    if re.search(r" (mm ss|hh mm ss ms)$", name):
        return times.ELAPSED if name.endswith("ms") or not re.search("h mm", name) else None
    found = (unit for unit, words in _UNITS.items() if re.search(f" ({words})$", name))
    return next(found, None) or None


def read(sheet: Sheet, context: Context) -> list[Annotation]:
    if not sheet.header:
        first = next(cells for _, cells in sheet.rows if is_row(cells))
        titles = iter(("start", "end"))
        header = [each and (next(titles) if times.is_time(each) else "label") for each in first]
        sheet = replace(sheet, header=header)
    sheet = replace(sheet, rows=_own_rows(sheet, context))
    start = sheet.find(START)
    start = sheet.find(POINT) if start is None else start
    assert start is not None
    end = sheet.find(END)
    duration = sheet.find(DURATION) if end is None else None
    tier = sheet.find(_TIER)
    label = _label_column(sheet, {start, end, sheet.find(DURATION), tier}, context)
    texts = [cell(cells, label) for _, cells in sheet.rows]
    tiers = [cell(cells, tier) for _, cells in sheet.rows]
    found = intervals(sheet, (start, end, duration), texts, tiers, context)
    return _as_runs(found) if end is None and duration is None else found


def _as_runs(points: list[Annotation]) -> list[Annotation]:
    """Join points into runs of one label, if there is a point for each sample."""
    steps_s = np.diff([each.start_s for each in points])
    if len(points) < _LEAST_SAMPLES or not np.allclose(steps_s, np.median(steps_s), _EVEN_STEP):
        return points
    runs = [list(run) for _, run in groupby(points, lambda each: (each.text, each.tier))]
    ends_s = [run[0].start_s for run in runs[1:]] + [points[-1].start_s + np.median(steps_s)]
    found = (replace(run[0], end_s=end_s) for run, end_s in zip(runs, ends_s, strict=True))
    return [each for each in found if not is_missing(each.text)]


def intervals(
    sheet: Sheet,
    columns: tuple[int, int | None, int | None],
    texts: list[str],
    tiers: list[str],
    context: Context,
    unit: str | None = None,
) -> list[Annotation]:
    """Read the columns of start, end and duration. A row with only a start is a point.

    `unit` is the format's own, for columns whose titles state none.
    """
    start, end, duration = columns
    for line, cells in sheet.rows:
        if len(cells) > len(sheet.header) > 0 and any(cells[len(sheet.header) :]):
            raise context.refuse(
                f"line {line} has more cells than the header. Put a cell that holds "
                f"{sheet.delimiter!r} between double quotes."
            )
        if is_missing(cell(cells, start)):
            raise context.refuse(f"line {line} has no start time. Add it, or remove the row.")
    units = [unit_of(cell(sheet.header, column)) for column in columns]
    start_unit = units[0] or units[1] or unit
    starts = [_dated(sheet, cells, start) for _, cells in sheet.rows]
    other = end if end is not None else duration
    has_end = np.array([not is_missing(cell(cells, other)) for _, cells in sheet.rows], bool)
    ended = [cells for (_, cells), has in zip(sheet.rows, has_end, strict=True) if has]
    if end is not None and units[1] in (None, start_unit):
        ends = [_dated(sheet, cells, end) for cells in ended]
        starts_s, ends_s = np.split(
            times.seconds(starts + ends, start_unit, texts, context), [len(starts)]
        )
        if sheet.find("date|day") is not None:
            ends_s = _past_midnight(starts_s[has_end], ends_s)
    else:
        starts_s = times.seconds(starts, start_unit, texts, context)
        given = [cell(cells, other) for cells in ended]
        if end is not None:
            ends_s = times.seconds(given, units[1], texts, context)
        else:
            lengths = replace(context, unit=None if units[2] else context.unit)
            lengths_s = times.durations_s(given, units[2] or start_unit, texts, lengths)
            ends_s = starts_s[has_end] + lengths_s
    all_ends_s = starts_s.copy()
    all_ends_s[has_end] = ends_s
    return [*map(Annotation, starts_s.tolist(), all_ends_s.tolist(), texts, tiers)]


def _dated(sheet: Sheet, cells: Cells, column: int) -> str:
    """Return a row's time, after its date if a column holds that."""
    time = cell(cells, column)
    date = re.sub(r"[ T]00:00:00(\.0+)?$", "", cell(cells, sheet.find("date|day")))
    time = times.without_excel_day(time)
    is_date = re.fullmatch(r"\w+[-/. ]+\w+[-/., ]+\d+", date)
    return f"{date} {time}" if is_date and re.match(r"\d\d?:\d\d", time) else time


def _past_midnight(starts_s: np.ndarray, ends_s: np.ndarray) -> np.ndarray:
    """Move an end to the next day if it shares its start's date, and is half a day before it."""
    return np.asarray(ends_s + times.DAY_S * (starts_s - ends_s > times.DAY_S / 2))


def _label_column(sheet: Sheet, taken: set[int | None], context: Context) -> int:
    if context.column:
        return sheet.named(context.column, context)
    if (column := sheet.find(LABEL)) is not None and column not in taken:
        return column
    taken |= {sheet.find(each) for each in (_FILE, _SUBJECT, "date|day")}
    others = [i for i, title in enumerate(sheet.header) if title and i not in taken]
    if len(others) == 1:
        return others[0]
    raise context.refuse(
        f"none of its columns, {listed([*map(quoted, sheet.header)])}, is named as a label. Call "
        f"one 'label', or choose it with {GIVE_COLUMN}."
    )


def _own_rows(sheet: Sheet, context: Context) -> list[tuple[int, Cells]]:
    """Keep this recording's rows, if the table is about a whole study."""
    rows = sheet.rows
    for pattern, what in ((_SUBJECT, "subjects"), (_FILE, "recordings")):
        if (column := sheet.find(pattern)) is None or not rows:
            continue
        entries = dict.fromkeys(cell(cells, column) for _, cells in rows)
        if "" in entries and len(entries) > 1:
            line = next(line for line, cells in rows if not cell(cells, column))
            raise context.refuse(f"line {line} has no {sheet.header[column]}. Fill in every row's.")
        if pattern == _SUBJECT and context.subject:
            named = [each for each in entries if each.casefold() == context.subject.casefold()]
            if not named and "" not in entries:
                raise context.refuse(
                    f"it has annotations for the subjects {listed([*map(quoted, entries)])}, and "
                    f"none for {quoted(context.subject)}. Spell the subject as the manifest does, "
                    "or leave this row's annotations empty."
                )
            own = named[0] if named else ""
        elif pattern == _SUBJECT and sheet.find(_FILE) is not None:
            continue
        else:
            is_file = re.fullmatch("file.*|recording", sheet.names[column]) and "" not in entries
            own = context.own_entry(entries, what, strict=bool(is_file))
        rows = [(line, cells) for line, cells in rows if cell(cells, column) == own]
    return rows
