"""The cells of a manifest, however a spreadsheet saved it."""

import csv
import difflib
import io
import re
from dataclasses import dataclass

from fallgraph.recordings.datasets.members import Member
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.formats.sources import decode
from fallgraph.recordings.units import conversion, split_quantity

FORMAT = 1
_MAX_BYTES = 32 * 2**20
_MAX_TITLE_LINES = 50
_SPELLINGS = {
    "file": "files filename path recording",
    "subject": "subjectid person participant",
    "activity": "",
    "description": "",
    "label": "isfall fall",
    "fall_times": "falltime eventtimes eventtime",
    "annotations": "annotation",
    "annotations_offset": "annotationoffset",
    "annotations_unit": "annotationunit",
    "annotations_column": "annotationcolumn",
    "height": "",
    "rate": "samplerate samplingrate",
    "unit": "units",
    "gyro_unit": "gyrounits",
    "up": "",
    "forward": "",
    "worn": "",
    "simulated": "",
    "format": "",
}
_COLUMNS = {
    spelling: column
    for column, others in _SPELLINGS.items()
    for spelling in (column.replace("_", ""), *others.split())
}
_NUMERIC = {  # with examples
    "fall_times": "12.5 | 340",
    "height": "1.74 m",
    "rate": "50 Hz",
    "annotations_offset": "-2.5 s",
}
_NO_NUMBER = {"-", "none", "na", "n/a", "nan"}
_WITH_UNIT = re.compile(r"(.*?)(?:[(\[] *(\w+) *[)\]]|[ _](s|ms|min|m|cm|mm|hz))", re.IGNORECASE)
_FORMAT_LINE = re.compile(r"\W*format *[:=] *([^\s,;\"]*)", re.IGNORECASE)


@dataclass(frozen=True)
class ManifestRow:
    line: int
    cells: dict[str, str]  # by column, for every column that the manifest has
    units: dict[str, str]  # the units that the header gives
    decimal_comma: bool  # whether a comma in a cell may be a decimal mark

    def get(self, column: str) -> str:
        text = self.cells.get(column, "")
        return "" if column in _NUMERIC and text.lower() in _NO_NUMBER else text

    def number(self, column: str, text: str, unit: str, bare_unit: str | None = None) -> float:
        """Read `text` in `unit`. A bare number is in the header's unit, or else `bare_unit`."""
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}\D*", text) and not self.decimal_comma:
            raise FallgraphError(f"The comma in '{text}' is ambiguous. Write a decimal point.")
        try:
            value, given = split_quantity(text.replace(",", "."))
            given = given or self.units.get(column) or bare_unit or unit
            return float(value * conversion(given, unit))
        except FallgraphError as error:
            raise FallgraphError(
                f"Cannot read {text[:60]!r} as {column}. Write it like {_NUMERIC[column]}."
            ) from error


def _heading(cell: str) -> tuple[str, str]:
    """Return a column's name in bare letters, and its unit."""
    text = cell.strip()[:100]
    match = _WITH_UNIT.fullmatch(text)
    name, unit = (match[1], (match[2] or match[3]).lower()) if match else (text, "")
    return re.sub(r"[\W_]", "", name.lower()), unit.replace("hz", "Hz")


def _find_header(lines: list[str], source: str) -> tuple[int, str]:
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in ",;\t|":
            names = {_COLUMNS.get(_heading(cell.strip('" '))[0]) for cell in line.split(delimiter)}
            if "file" in names and len(names - {None}) > 1:
                return index, delimiter
    raise RecordingError(
        f"{source} is not a manifest: no row names its columns. Begin it with file,subject,label."
    )


def _check_format(version: str, source: str) -> None:
    if not re.fullmatch(rf"|{FORMAT}([.,]0*)?", version):
        raise RecordingError(
            f"{source} has format {version[:20]}, and this fallgraph reads format {FORMAT}. "
            "Upgrade fallgraph."
        )


def _name_columns(
    header: list[str], source: str, notices: list[str]
) -> tuple[list[str | None], dict[str, str]]:
    headings = [_heading(cell) for cell in header]
    columns = [_COLUMNS.get(name) for name, _ in headings]
    for cell, (name, _), column in zip(header, headings, columns, strict=True):
        if column and columns.count(column) > 1:
            raise RecordingError(f"{source} has two columns for '{column}'. Keep one.")
        if column is None and name:
            close = difflib.get_close_matches(name, _COLUMNS, n=1, cutoff=0.85)
            # Manifests from before annotations were read may have columns with names like theirs.
            is_other = name == "weight" or "annot" in name and "annotations" not in columns
            if close and _COLUMNS[close[0]] not in columns and not is_other:
                raise RecordingError(
                    f"{source} has a column '{cell[:60]}'. Did you mean '{_COLUMNS[close[0]]}'? "
                    "If not, give it a name less like that."
                )
            notices.append(f"The manifest's column '{cell[:60]}' is not used.")
    return columns, {c: unit for c, (_, unit) in zip(columns, headings, strict=True) if c and unit}


def read_table(member: Member, notices: list[str]) -> list[ManifestRow]:
    source = str(member)
    lines = decode(member.read(_MAX_BYTES)).rstrip("\x1a\0").split("\n")
    for line in lines[:_MAX_TITLE_LINES]:
        if version := _FORMAT_LINE.match(line[:200]):
            _check_format(version[1], source)
    start, delimiter = _find_header(lines, source)
    body = io.StringIO("\n".join(lines[start:]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        header = [cell.strip() for cell in next(reader)]
        columns, units = _name_columns(header, source, notices)
        width = max(index for index, cell in enumerate(header, 1) if cell)
        for raw in reader:
            cells = [cell.strip() for cell in raw] + [""] * (len(columns) - len(raw))
            number = start + reader.line_num
            if cells[0].startswith("#"):
                if any(cells[1:]):
                    notices.append(f"The manifest's line {number} begins with #, and is skipped.")
                continue
            if not any(cells) or cells[:width] == header[:width]:
                continue
            if any(cells[width:]):
                raise csv.Error("it has more cells than the header")
            if any(cell.count(delimiter) >= width - 1 and "\n" in cell for cell in raw):
                raise csv.Error("a quotation mark is not closed")
            named = {c: cell for c, cell in zip(columns, cells, strict=False) if c}
            _check_format(named.get("format", ""), source)
            rows.append(ManifestRow(number, named, units, decimal_comma=delimiter == ";"))
    except csv.Error as error:
        raise RecordingError(
            f"{source}, line {start + reader.line_num}: {error}. "
            f"Put a cell that holds {delimiter!r} between a pair of double quotes."
        ) from error
    return rows
