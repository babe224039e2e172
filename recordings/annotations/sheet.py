"""The cells of a delimited text or a workbook, and the header among them."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fallgraph.recordings.annotations.annotation import listed, quoted
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.errors import import_extra
from fallgraph.recordings.formats.sources import Source, decode

MAX_BYTES = 64 * 2**20
_SNIFFED_BYTES, _SNIFFED_ROWS = 100_000, 100  # BORIS has a row above its header for each variable
_DELIMITERS = "\t;,|"  # the first is preferred, since a decimal comma may stand in the others
_MISSING = {"", "n/a", "na", "nan", "null", "none", "-"}
_COMMENT = ("#", "\\")  # Audacity's rows of frequencies begin with a backslash
Cells = list[str]


@dataclass
class Sheet:
    """Holds the rows of a table of annotations, each with its line number."""

    header: Cells  # as written; empty if there is none
    rows: list[tuple[int, Cells]]
    delimiter: str

    @property
    def names(self) -> list[str]:
        return [plain_name(cell) for cell in self.header]

    def find(self, pattern: str) -> int | None:
        """Return the column whose plain name matches. Earlier alternatives are preferred."""
        for wanted in pattern.split("|") if "(" not in pattern else [pattern]:
            for column, name in enumerate(self.names):
                if re.fullmatch(wanted, name):
                    return column
        return None

    def named(self, wanted: str, context: Context) -> int:
        """Return the column that the user named, by its name or by its number from 1."""
        width = max(len(cells) for cells in (self.header, *(cells for _, cells in self.rows)))
        if plain_name(wanted) in self.names:
            return self.names.index(plain_name(wanted))
        if wanted.isdecimal() and 1 <= int(wanted) <= width:
            return int(wanted) - 1
        columns = listed([*map(quoted, self.header)]) or f"1 to {width}"
        raise context.refuse(f"it has no column {quoted(wanted)}. Choose from {columns}.")


def plain_name(title: str) -> str:
    """Spell a column's title in lower-case words: "StartTime_ms" is "start time ms"."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:100])).lower().strip()


def cell(cells: Cells, column: int | None) -> str:
    return cells[column] if column is not None and column < len(cells) else ""


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def _split(text: str, delimiter: str) -> list[tuple[int, Cells]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    rows = [(reader.line_num, [each.strip() for each in cells]) for cells in reader]
    return [(line, cells) for line, cells in rows if any(cells)]


def _split_whole(text: str, delimiter: str) -> list[tuple[int, Cells]]:
    """Split all rows. Tools that use tabs do not quote, so a lone quotation mark stays text."""
    rows = _split(text, delimiter)
    # A cell that holds a line end and a delimiter has swallowed the rows after an open quote.
    for line, cells in rows:
        if any("\n" in each and delimiter in each.partition("\n")[2] for each in cells):
            if delimiter != "\t":
                raise csv.Error(f"a quotation mark before line {line} is not closed")
            lines = enumerate(text.split("\n"), 1)
            return [(n, [*map(str.strip, row.split("\t"))]) for n, row in lines if row.strip()]
    return rows


def _workbook_texts(source: Source) -> list[str]:
    book = import_extra("fastexcel", "formats").read_excel(source.whole(MAX_BYTES))
    frames = (book.load_sheet(n, header_row=None, dtypes="string") for n in book.sheet_names)
    return [each.to_polars().write_csv(include_header=False, separator="\t") for each in frames]


def find_sheets(
    source: Source,
    is_workbook: bool,
    is_header: Callable[[Cells], bool],
    is_row: Callable[[Cells], bool],
) -> list[Sheet]:
    """Return each table that has such a header, or that has none and begins with such rows."""
    if is_workbook:
        found = (_find(text, text, is_header, is_row) for text in _workbook_texts(source))
        return [sheet for sheet in found if sheet]
    start = source.start(_SNIFFED_BYTES)
    head = decode(start)
    head = head if len(start) < _SNIFFED_BYTES else head.rpartition("\n")[0]
    # The file may be a long recording, so it is read whole only if its start fits.
    if not _find(head, "", is_header, is_row):
        return []
    sheet = _find(head, decode(source.whole(MAX_BYTES)), is_header, is_row)
    return [sheet] if sheet else []


def _find(
    head: str, text: str, is_header: Callable[[Cells], bool], is_row: Callable[[Cells], bool]
) -> Sheet | None:
    head, text = (each.replace("\0", "").rstrip("\x1a") for each in (head, text))
    try:
        firsts = {each: _split(head, each)[:_SNIFFED_ROWS] for each in _DELIMITERS}
    except csv.Error:
        return None
    for delimiter, rows in firsts.items():
        for line, cells in rows:
            if is_header(cells):
                below = [row for row in _split_whole(text, delimiter) if row[0] > line]
                return Sheet(cells, [row for row in _data(below) if row[1] != cells], delimiter)
    for delimiter, rows in firsts.items():
        if _data(rows) and _mostly([is_row(cells) for _, cells in _data(rows)]):
            return Sheet([], _data(_split_whole(text, delimiter)), delimiter)
    return None


def _data(rows: list[tuple[int, Cells]]) -> list[tuple[int, Cells]]:
    """Drop comments and a row of totals. Keep a label that begins as a comment does, as "#1"."""
    return [
        (line, cells)
        for line, cells in rows
        if not (cells[0] == _COMMENT[1] or cells[0].startswith(_COMMENT[0]) and not any(cells[1:]))
        and cells[0].lower() != "total"
        and not cells[0].startswith(("# ", '"#', "```"))
    ]


def _mostly(flags: Sequence[bool]) -> bool:
    return 2 * sum(flags) > len(flags)
