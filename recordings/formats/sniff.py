"""Working out a text table's separator, header and first row from its first lines."""

import csv
import re
import statistics
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.names import parse_name, recognised, unit_in
from fallgraph.recordings.formats.table import MAX_COLUMNS, MAX_LABELS, NoTable

SPACES = " "
MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "nat", "<na>")
COMPACT_STAMP = r"(20\d\d)([01]\d)([0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d)[._]?(\d{0,6})"
_NUMBER = re.compile(
    r"[-+−(]?((\d{1,3}[,. '\xa0\u202f](?=\d{3}\b))?\d+[.,]?\d*|[.,]\d+)([eE][-+−]?\d+)?[-)]?"
)
_STAMP = re.compile(r"\d{1,2}:\d\d|\d[-/.]\d\d?[-/.]\d|\d[- ][A-Za-z]{3,9}[- ]\d\d")
COMMENT = r"(?:#(?!N/A|[A-Z/0]+[!?])#*|%+|//+)"  # but not a spreadsheet's #DIV/0!
_COMMENT = re.compile(rf"\s*{COMMENT}\s*")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_SAMPLE_LINES = 60


@dataclass(frozen=True)
class Dialect:
    separator: str
    comma: bytes  # what a comma inside a number becomes: a point, or nothing
    first_row: int  # the number of lines above the data
    columns: tuple[str, ...]
    text_columns: frozenset[int]
    usual_width: int
    least_width: int  # a row with fewer cells has lost some, and the rest may have moved
    most_width: int  # a row with numbers beyond this has run into another
    tag_column: int | None  # it names the sensor of each row, and the others' rows may differ


def split(line: str, separator: str) -> list[str]:
    if separator == ",":
        line = line.rstrip().removesuffix(";")
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            return [cell.strip() for cell in cells]
        except csv.Error:
            line = line.replace('"', "")
    return line.split() if separator == SPACES else [cell.strip() for cell in line.split(separator)]


@lru_cache(maxsize=8192)
def _kind(cell: str) -> str:
    """Return n for a number, s for a date or time, e for an empty cell, and t for other text."""
    if len(cell) < 64 and _NUMBER.fullmatch(cell):
        return "n"
    if cell.lower() in MISSING:
        return "e"
    is_stamp = _STAMP.search(cell) or re.fullmatch(COMPACT_STAMP, cell)
    return "s" if len(cell) < 48 and cell[0] not in "#%/" and is_stamp else "t"


def _kinds(line: str, separator: str) -> str:
    return "".join(map(_kind, split(line, separator)[: MAX_COLUMNS + 1]))


def _choose_separator(sample: list[str]) -> str:
    def numbers(separator: str) -> float:
        if separator != SPACES and 2 * sum(separator in line for line in sample) < len(sample):
            return -1
        count = sum(_kinds(line, separator).count("n") for line in sample)
        # Spaces inside a date or a label must not win over a real separator.
        return count * (0.6 if separator == SPACES else 1.3 if separator in "\t;" else 1)

    usual = max(("\t", ";", "|", ",", SPACES), key=numbers)
    return usual if numbers(usual) > 0 else max((usual, ":", "/", "&"), key=numbers)


def sniff(lines: list[str], name: str) -> Dialect:
    filled = [
        (number, line)
        for number, line in enumerate(lines)
        if line.strip(' \t,;"|') and not _COMMENT.match(line)
    ]
    if not any(line.strip() for line in lines):
        raise NoTable(f"{name} is empty. Export the recording again.")
    if filled and re.match(r"\s*<[?!a-zA-Z]", filled[0][1]):
        raise NoTable(f"{name} is XML or HTML, which is not read. Export it as CSV.")
    separator = _choose_separator([line for _, line in filled[-_SAMPLE_LINES:]])
    top = [line for _, line in filled[:8]]
    stated = next((i + 2 for i in range(7) if _states_start_and_rate(top[i : i + 2], separator)), 0)
    filled = filled[stated:]
    tag_column, others = _other_sensors_rows(filled, separator)
    if others:  # they have other cells, so an accelerometer's row stands in for each
        lines = [others.get(number, line) for number, line in enumerate(lines)]
        filled = [(number, lines[number]) for number, _ in filled]
    sample = [line for _, line in filled[-_SAMPLE_LINES:]]
    shapes = [_kinds(line, separator) for line in sample]
    most = max((shape.count("n") for shape in shapes), default=0)
    if not most:
        raise NoTable(f"{name} has no rows of numbers. Is it a recording, and was it saved whole?")
    if max(map(len, shapes)) > MAX_COLUMNS:
        raise RecordingError(
            f"{name} has over {MAX_COLUMNS} columns, which is the limit. Save a sample a row."
        )
    rows = [shape for shape in shapes if shape.count("n") >= min(3, most)]
    width = statistics.mode(map(len, rows))
    by_column = ["".join(row[column : column + 1] for row in rows) for column in range(width)]
    wordy = {i for i, kinds in enumerate(by_column) if 2 * kinds.count("t") > len(rows)}
    text_columns = {
        i
        for i, kinds in enumerate(by_column)
        if kinds.count("s") + kinds.count("t") > kinds.count("n")
    }
    text_columns |= _compact_stamps(sample, separator, width)
    needed = min(row.count("n") for row in rows)

    def is_row(line: str) -> bool:
        # A spreadsheet pads "Start Time 15:45:00" to the rows' width. No row has a time there.
        shape = "".join(
            "t" if kind == "s" and i not in text_columns else kind
            for i, kind in enumerate(_kinds(line, separator))
        )
        words = sum(kind == "t" and i not in wordy for i, kind in enumerate(shape[:width]))
        good = shape.count("n") + shape.count("s")
        if words:
            return shape.count("n") >= max(needed - 1, 2) and good > words and len(shape) >= width
        if len(shape) >= width and (shape[0] in "ns" or "nan" in line.lower()):
            return "t" not in shape or "n" in shape  # a sensor that has not started yet
        return good >= min(needed, 2) and len(shape) >= min(width, 2) and "n" in shape

    def is_header(line: str) -> bool:
        return not is_row(line) and recognised(split(line, separator)) >= min(width, 3)

    above = list(takewhile(lambda each: _kinds(each[1], separator).count("n") < needed, filled))
    filled = filled[max((i for i, (_, line) in enumerate(above) if is_header(line)), default=0) :]
    first = None
    for index, (number, line) in enumerate(filled):
        if is_row(line) and not _is_numbered_header(split(line, separator)):
            after = [line for _, line in filled[index + 1 : index + 5]]
            if sum(map(is_row, after)) >= len(after) - 1 and not any(map(is_header, after[:3])):
                first = number
                break
    if first is None:
        raise NoTable(f"{name} has no rows of numbers. Is it a recording, and was it saved whole?")

    used = max(len(row.rstrip("e")) for row in rows if len(row) == width)
    columns = [] if stated else _header(lines[:first], separator, width, used, name)
    if tag_column is not None and parse_name("".join(columns[tag_column:][:1])).sensor:
        columns = []  # each sensor has a header of its own
    always = [i for i, kinds in enumerate(by_column) if kinds.count("n") >= 0.95 * len(rows)]
    lengths = {len(shape) for shape in shapes if "n" in shape and "t" not in shape}
    least_width = min(
        max(always, default=0) + 1, width if len(lengths) < 2 else min(map(len, rows))
    )
    return Dialect(
        separator,
        comma=_meaning_of_commas(sample, separator),
        first_row=first,
        columns=tuple(columns + [""] * (width - len(columns))),
        text_columns=frozenset(text_columns),
        usual_width=width,
        least_width=least_width if tag_column is None else tag_column + 1,
        most_width=_most_width(columns, shapes, width) if tag_column is None else MAX_COLUMNS,
        tag_column=tag_column,
    )


def _states_start_and_rate(lines: list[str], separator: str) -> bool:
    """Return whether two rows give every column a start (a date or Unix time) and a rate."""
    rows = [[cell for cell in split(line, separator) if cell] for line in lines]
    start, rate = (*map(set, rows), set(), set())[:2]
    return (
        len(start) == len(rate) == 1
        and len(rows[0]) == len(rows[1])
        and bool(re.match(r"1\d{9}\b|1[.,]\d+[eE]\+0?9|\d{4}-\d\d-\d\d.\d", min(start)))
        and bool(re.fullmatch(r"\d{1,4}([.,]\d*([eE]\+0?\d)?)?", min(rate)))
    )


def _other_sensors_rows(
    filled: list[tuple[int, str]], separator: str
) -> tuple[int | None, dict[int, str]]:
    """Find a column that names each row's sensor, and an accelerometer's row for each other."""
    for column in range(4):
        tags = {
            number: cells[column]
            for number, line in filled[-300:]
            if len(cells := line.split(None if separator == SPACES else separator)) > column + 1
            and _kind(cells[column].strip()) == "t"
            and any(_kind(cell.strip('" ')) == "n" for cell in cells)
        }
        usual = [tag for tag, count in Counter(tags.values()).most_common(MAX_LABELS) if count > 2]
        own = [tag for tag in usual if parse_name(tag).sensor == "accel"]
        if own and len(usual) > 1 and len(tags) > 0.7 * len(filled[-300:]):
            rows = [line for number, line in filled if tags.get(number) == min(own, key=len)]
            row = max(rows[:9], key=lambda line: _kinds(line, separator).count("n"))
            return column, {n: row for n, tag in tags.items() if tag != min(own, key=len)}
    return None, {}


def _most_width(columns: list[str], shapes: list[str], width: int) -> int:
    """Return the width of the longest rows, to which a logger adds a slower sensor or a mark."""
    longer = [len(shape) for shape in shapes if len(shape) > width]
    seen = max(longer) if len(longer) > 2 else 0
    return max(len(columns), seen, width + 1, 0 if columns else 2 * width - 2)


def _compact_stamps(sample: list[str], separator: str, width: int) -> set[int]:
    """Find the columns of timestamps such as 20240314235955123, which a float cannot hold."""
    rows = [row for line in sample[1:] if len(row := split(line, separator)) == width]
    found = set()
    for column, cells in enumerate(zip(*rows, strict=True)):
        is_stamp = all(re.fullmatch(COMPACT_STAMP, cell) for cell in cells)
        if is_stamp and len(cells) > 10 and len({cell[:8] for cell in cells}) <= 2:
            found.add(column)
    return found


def _meaning_of_commas(sample: list[str], separator: str) -> bytes:
    numbers = [cell for line in sample for cell in split(line, separator) if _kind(cell) == "n"]
    marked = [cell for cell in numbers if "," in cell]
    has_points = any("." in cell for cell in numbers)
    return b"" if marked and has_points and all(map(_THOUSANDS.fullmatch, marked)) else b"."


def _is_numbered_header(cells: list[str]) -> bool:
    """Return whether a row is the 0, 1, 2 with which pandas names unnamed columns."""
    cells = cells[1:] if cells[:1] == [""] else cells
    return len(cells) >= 3 and cells == [str(number) for number in range(len(cells))]


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    comment = _COMMENT.match(line)
    line = line[comment.end() :] if comment else line
    cells = split(re.sub(r"(?i)^;?(headers?|columns|fields) ?[:,] ?", "", line), separator)
    if _is_numbered_header(cells):
        return []
    if separator == SPACES and len(cells) != width:
        spaced = re.split(r"\s{2,}|\t", line.strip())
        if len(spaced) == width:
            return spaced
        joined: list[str] = []
        for cell in cells:
            follows_sensor = (
                bool(joined)
                and not parse_name(joined[-1]).axis
                and bool(parse_name(joined[-1]).sensor)
            )
            if joined and (
                cell[:1] in "([" or (cell.lower() in ("x", "y", "z") and follows_sensor)
            ):
                joined[-1] += f" {cell}"
            else:
                joined.append(cell)
        cells = joined
    if len(cells) == 1 and width > 1:  # numpy.savetxt's header need not share the rows' separator
        others = (split(line, other) for other in (",", ";", "\t", SPACES))
        fitting = (each for each in others if len(each) == width <= 2 * recognised(each))
        cells = next(fitting, cells)
    return cells


def _header(above: list[str], separator: str, width: int, used: int, name: str) -> list[str]:
    """Read the column names, with the units of a row below and the sensors of a row above."""
    is_boot_message = re.compile(r"[:=]0x[\da-fA-F]").search
    lines = [line for line in above if re.search(r"\w", line) and not is_boot_message(line)][-5:]
    rows = [_header_cells(line, separator, width) for line in lines]
    scores = [
        recognised(row) if sum(map(bool, row)) >= min(3, used) and len(row) >= used - 1 else -1
        for row in rows
    ]
    if rows and scores[-1] < 0 and recognised(rows[-1]) >= 3 and len(rows[-1]) < used:
        scores[-1] = recognised(rows[-1])
    if max(scores, default=-1) < 0:
        return []
    chosen = max(range(len(rows)), key=lambda index: (scores[index], index))
    names = rows[chosen]
    is_last = all(any(map(unit_in, row)) for row in rows[chosen + 1 :])
    if scores[chosen] < min(3, used) and (not is_last or len(names) > width + 1):
        return []
    if len(names) == used - 1 and lines[chosen].lstrip()[:1] == '"':  # R names no row numbers
        names = ["", *names]
    elif len(names) < used or (separator == SPACES and len(names) > width):
        if separator == "," and used >= 1.5 * len(names):
            raise RecordingError(
                f"{name} has {len(names)} column names and {used} values a row, as if commas were "
                "both its separator and its decimal mark. Save it with semicolons or points."
            )
        return []  # no telling which value has which name: the data must show it
    if len(names) > MAX_COLUMNS:
        raise RecordingError(f"{name} has over {MAX_COLUMNS} columns, which is the limit.")
    names = list(names)
    if chosen and len(set(filter(None, names))) < sum(map(bool, names)):
        group = ""
        for index, cell in enumerate((rows[chosen - 1] + [""] * len(names))[: len(names)]):
            group = cell or group
            if (meaning := parse_name(names[index])).axis and not meaning.is_time:
                names[index] = f"{group} {names[index]}".strip()
    for row in rows[chosen + 1 :]:
        for index, cell in enumerate(row[: len(names)]):
            if unit_in(cell) and not parse_name(names[index]).unit:
                names[index] += f" ({cell})" if cell[0] not in "([" else f" {cell}"
    return names
