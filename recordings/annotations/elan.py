"""ELAN's .eaf documents, through pympi-ling, and its tab-delimited text."""

import re
from dataclasses import replace
from typing import Any

from fallgraph.recordings.annotations import spreadsheet, times
from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.annotations.sheet import Cells, Sheet, cell
from fallgraph.recordings.formats.sources import Source, on_disk

_MS_A_SECOND = 1000
_NO_SERIES = re.compile(r"(?i)\.(xml|svg|eaf)$")  # of the linked files
# The times of a text export, from the surest spelling to the least sure.
_SPELLINGS = (
    (r"\d+:\d\d:\d\d[.,]\d+", times.ELAPSED),
    (r"\d+[.,]\d+", "s"),
    (r"\d+", "ms"),
)


def read_eaf(source: Source, context: Context) -> list[Annotation]:
    from pympi.Elan import Eaf

    with on_disk(source) as path:
        document = Eaf(str(path.absolute()), suppress_version_warning=True)
    if (unit := document.header.get("TIME_UNITS", "milliseconds")) != "milliseconds":
        raise context.refuse(f"its times are in {unit}. Save it again with a current ELAN.")
    spans_ms: dict[str, tuple[int, int]] = {}
    parents: dict[str, str] = {}
    for aligned, referring, *_ in document.tiers.values():
        spans_ms |= _spans_ms(aligned, document.timeslots)
        parents |= {name: parent for name, (parent, *_) in referring.items()}
    origin_ms = _origin_ms(document, context)
    found, untimed = [], 0
    for tier, (aligned, referring, *_) in document.tiers.items():
        values = {n: each[2] for n, each in aligned.items()}
        for name, value in (values | {n: each[1] for n, each in referring.items()}).items():
            for _ in parents:  # bounded, in case the references form a circle
                if name not in parents:
                    break
                name = parents[name]
            if name not in spans_ms:
                untimed += 1
                continue
            start_s, end_s = ((ms + origin_ms) / _MS_A_SECOND for ms in spans_ms[name])
            found.append(Annotation(start_s, end_s, value.strip() or tier, tier))
    if untimed:
        context.note(f"{untimed} annotations have no times, and are left out.")
    return found


def _spans_ms(aligned: dict[str, Any], slots: dict[str, int | None]) -> dict[str, tuple[int, int]]:
    """Return each annotation's times. Untimed parts of a parent share its time evenly."""
    following = {first: (name, last) for name, (first, last, *_) in aligned.items()}
    spans: dict[str, tuple[int, int]] = {}
    for name, (first, last, *_) in aligned.items():
        chain, start_ms = [name], slots[first]
        while slots[last] is None and last in following and len(chain) <= len(aligned):
            name, last = following[last]
            chain.append(name)
        if start_ms is not None and (end_ms := slots[last]) is not None:
            edges = [start_ms + (end_ms - start_ms) * i // len(chain) for i in range(len(chain))]
            spans |= dict(zip(chain, zip(edges, [*edges[1:], end_ms], strict=True), strict=True))
    return spans


def _origin_ms(document: Any, context: Context) -> int:
    """Return where ELAN's time 0 lies in the linked time series, or else in the master media."""
    linked = {
        each.get("LINK_URL", ""): each
        for each in document.linked_file_descriptors
        if not _NO_SERIES.search(each.get("LINK_URL", ""))
    }
    if len({each.get("TIME_ORIGIN", "0") for each in linked.values()}) > 1:
        linked = {(own := context.own_entry(linked, "linked files")): linked[own]}
    file: dict[str, str] = next(iter([*linked.values(), *document.media_descriptors]), {})
    if origin_ms := int(file.get("TIME_ORIGIN", 0)):
        name = (file.get("LINK_URL") or file.get("MEDIA_URL", "")).rpartition("/")[2]
        context.note(
            f"{origin_ms / _MS_A_SECOND:g} s is added to its times, as ELAN's offset into {name}."
        )
    return origin_ms


def _time_columns(cells: Cells) -> list[int]:
    """Return the run of times that follows the tier and the participant, if there is one."""
    first = 1 if times.is_time(cell(cells, 1)) and not _has_numeric_participant(cells) else 2
    count = next((i for i, each in enumerate(cells[first:]) if not times.is_time(each)), None)
    return list(range(first, len(cells) if count is None else first + count))


def _has_numeric_participant(cells: Cells) -> bool:
    """Return whether the second cell is a participant such as 01, and not the begin time."""
    numbers = [times.number(each) for each in cells[1:5]]
    if len(cells) < 5 or not cells[1].isdigit():
        return False
    if not cells[2].isdigit():
        return True
    return None not in numbers and numbers[3] == numbers[2] - numbers[1]  # type: ignore[operator]


def is_row(cells: Cells) -> bool:
    """Return whether a row is a tier, perhaps a participant, two or more times, and a value."""
    is_long = len(cells) > 3 and bool(cells[0]) and not times.is_time(cells[0])
    columns = _time_columns(cells)
    has_value = not times.is_time(cells[-1]) or not cell(cells, 1)
    return is_long and len(columns) >= 2 and has_value and not _is_sensor(cells, columns)


def _is_sensor(cells: Cells, columns: list[int]) -> bool:
    """Return whether the numbers are a sensor's, which unlike ELAN's times can be negative."""
    return any(cells[i].startswith("-") for i in columns)


def fits(sheet: Sheet) -> bool:
    if sheet.header:
        return sheet.find("begin time .*") is not None and " - " in "".join(sheet.header)
    return any(is_row(cells) for _, cells in sheet.rows)


def read_text(sheet: Sheet, context: Context) -> list[Annotation]:
    return (_with_header if sheet.header else _without_header)(sheet, context)


def _with_header(sheet: Sheet, context: Context) -> list[Annotation]:
    """Read an export with a column for each tier, or with columns for the tier and the value."""
    spelled = "{0} time ss msec|{0} time msec|{0} time hh mm ss ms"
    start, end = (sheet.find(spelled.format(word)) for word in ("begin", "end"))
    duration = sheet.find("duration ss msec|duration msec|duration hh mm ss ms")
    if start is None:
        raise context.refuse("its times are in frames. Export them as ss.msec.")
    columns = start, end, duration if end is None else None
    others = [
        column
        for column, name in enumerate(sheet.names)
        if name and not re.match("(begin time|end time|duration) |file( path| name)?$", name)
    ]
    if (tier := sheet.find("tier|tier name")) is not None:
        label = sheet.named(context.column, context) if context.column else others[-1]
        tiers = [cell(cells, tier) for _, cells in sheet.rows]
        texts = [cell(cells, label) or cell(cells, tier) for _, cells in sheet.rows]
        return spreadsheet.intervals(sheet, columns, texts, tiers, context)
    if len(others) == 1:  # an empty value can be told from another tier's row only then
        filled = [(row, others[0]) for row in sheet.rows]
    else:
        filled = [(row, i) for row in sheet.rows for i in others if cell(row[1], i)]
        if empty := len(sheet.rows) - len({row[0] for row, _ in filled}):
            context.note(f"{empty} rows have no value in any tier, and are left out.")
    texts = [cell(cells, i) or sheet.header[i] for (_, cells), i in filled]
    tiers = [sheet.header[i] for _, i in filled]
    rows = [row for row, _ in filled]
    return spreadsheet.intervals(replace(sheet, rows=rows), columns, texts, tiers, context)


def _without_header(sheet: Sheet, context: Context) -> list[Annotation]:
    """Read rows of a tier, a participant, begin, end, duration and a value.

    Each time may be there in several spellings, and the duration may be left out.
    """
    shapes = [_time_columns(cells) for _, cells in sheet.rows if is_row(cells)]
    first, after = max(shape[0] for shape in shapes), min(shape[-1] for shape in shapes) + 1
    for pattern, unit in _SPELLINGS:  # noqa: B007
        is_spelled = [
            any(re.fullmatch(pattern, cell(cells, i)) for _, cells in sheet.rows)
            for i in range(first, after)
        ]
        if sum(is_spelled) >= 2:
            break
    else:
        raise context.refuse("cannot find its begin and end times. Export them as ss.msec.")
    start, end = [first + i for i, flag in enumerate(is_spelled) if flag][:2]
    ends = [times.number(cell(cells, end)) or 0 for _, cells in sheet.rows]
    # Whole numbers are ELAN's milliseconds, unless they are so small that someone typed seconds.
    stated = None if unit == "ms" and max(ends) < _MS_A_SECOND else unit
    tiers = [cells[0] for _, cells in sheet.rows]
    texts = [cell(cells, after) or cells[0] for _, cells in sheet.rows]
    return spreadsheet.intervals(sheet, (start, end, None), texts, tiers, context, stated)
