"""Delimited text, parsed by polars in pieces of whole lines."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from fallgraph.recordings.formats.names import parse_name, recognised
from fallgraph.recordings.formats.sniff import COMMENT, MISSING, SPACES, Dialect, sniff, split
from fallgraph.recordings.formats.sources import line_text
from fallgraph.recordings.formats.table import GARBLED, UNREADABLE, Chunk, NoTable, Repairs

_LINES_OF_QUOTED_TEXT = 10
_NUMBER = re.compile(rb" *-?[\d.]+(?:[eE][-+]?\d+)? *")
# A line that begins with a word where the rows have a number: a status line, or the header again.
_MESSAGE = re.compile(
    rb"\n[ \[$*>]{0,3}(?!(?i:nan?|n/a|null|none|inf|ovf)\b)[A-Za-z](?![-\d.])[^\n]*"
)
MESSAGES = "lines of text between the rows, left out"
_COMMENT = re.compile(COMMENT.encode() + b"|```")


class Delimited:
    interleaved = False

    def __init__(self, lines: list[str], name: str) -> None:
        """Sniff the first lines, and more of them only if those end above the rows."""
        try:
            dialect = sniff(lines[:300], name)
        except NoTable:
            if len(lines) <= 300:
                raise
            dialect = None
        if dialect is None or dialect.first_row >= 200 or dialect.usual_width <= 2:
            dialect = sniff(lines, name)
        self._dialect = dialect
        self.first_row, self.columns = dialect.first_row, list(dialect.columns)

    def parse(
        self, piece: bytes, columns: Sequence[int], repairs: Repairs, by_line: bool = False
    ) -> Chunk:
        if by_line and b'"' in piece:
            piece = b"".join(_unquote(line, self._dialect) for line in piece.splitlines(True))
        return _parse_rows(piece, self._dialect, columns, repairs, by_line)

    def keep_as_text(self, column: int) -> None:
        """Give a column's cells as they are written, in the passes that follow."""
        self._dialect = replace(self._dialect, text_columns=self._dialect.text_columns | {column})

    def last_number(self, line: bytes) -> str | None:
        dialect = self._dialect
        if dialect.usual_width - 1 in dialect.text_columns:
            return None
        return (split(line_text(line), dialect.separator) or [""])[-1]

    def is_header(self, line: bytes) -> bool:
        return recognised(split(line_text(line), self._dialect.separator)) >= 3


def _parse_rows(
    piece: bytes, dialect: Dialect, columns: Sequence[int], repairs: Repairs, by_line: bool
) -> Chunk:
    """Parse whole lines into columns. The chunk is empty if there is no row among them."""
    separator = dialect.separator.encode()
    if not piece.isascii():  # Android writes this minus in many languages, so spare it the slow way
        piece = piece.replace("−".encode(), b"-")
    if b'"' in piece:
        piece = _unquote(piece, dialect)
    if dialect.separator == SPACES:
        piece = piece.replace(b"\t", b" ")
        while b"  " in piece:
            piece = piece.replace(b"  ", b" ")
        piece = piece.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" ")
    elif dialect.separator == "," and b";" in piece:
        piece = piece.replace(b";\n", b"\n")
    if dialect.separator != "," and b"," in piece:
        piece = piece.replace(b",", dialect.comma)
    codes = np.frombuffer(piece, np.uint8)
    has_letters = 0 not in dialect.text_columns and codes.max(initial=0) >= ord("A")
    if has_letters and (messages := _MESSAGE.findall(b"\n" + piece)):
        repairs.add(MESSAGES, len(messages), repr(line_text(messages[0][1:61])))
        piece = _MESSAGE.sub(b"", b"\n" + piece)[1:]
        codes = np.frombuffer(piece, np.uint8)
    lines, marks = (np.count_nonzero(codes == ord(mark)) for mark in (b"\n", separator))
    is_odd = by_line or (b"#" in piece and b"\n#" in b"\n" + piece)
    if is_odd or marks != lines * (dialect.usual_width - 1) or dialect.usual_width == 1:
        piece = _whole_rows(piece, dialect, repairs)
    if not piece or piece.isspace():
        return {}
    names = [str(column) for column in range(len(dialect.columns))]

    def parse(number: pl.DataType | type[pl.DataType]) -> pl.DataFrame:
        return pl.read_csv(
            separator.join(name.encode() for name in names) + b"\n" + piece,
            separator=dialect.separator,
            quote_char=None,
            columns=[names[column] for column in sorted(set(columns))],
            schema_overrides={
                names[column]: number for column in columns if column not in dialect.text_columns
            },
            infer_schema=False,
            truncate_ragged_lines=True,
            encoding="utf8-lossy",
        )

    try:
        frame = parse(pl.Float64)
        return {column: frame[names[column]] for column in columns}
    except pl.exceptions.ComputeError:
        frame = parse(pl.String)
    own = None
    if dialect.tag_column in columns:  # what another sensor's rows hold is no fault
        tags = frame[names[dialect.tag_column]]  # type: ignore[index]
        own = tags.is_in([t for t in tags.drop_nulls().unique() if parse_name(t).sensor == "accel"])
    return {
        column: frame[names[column]]
        if column in dialect.text_columns
        else to_numbers(frame[names[column]], repairs, own)
        for column in columns
    }


def _unquote(piece: bytes, dialect: Dialect) -> bytes:
    """Remove quotes, and hide the separators and line ends inside them.

    A quote must open and close a cell, so that a stray one cannot swallow the rows after it.
    """
    separator = re.escape(dialect.separator.encode())
    quoted = rb'(?<![^\n %s])"((?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){0,%d}+)"(?= *(?:%s|\n))'

    def plain(cell: re.Match[bytes]) -> bytes:
        text = cell[1]
        if text.count(b"\n") and text.count(dialect.separator.encode()) >= dialect.usual_width - 1:
            return text
        if dialect.separator == "," and b"," in text:
            text = text.replace(b",", dialect.comma)
        return text.replace(b"\n", b"_").replace(dialect.separator.encode(), b"_")

    return re.sub(quoted % (separator, _LINES_OF_QUOTED_TEXT, separator), plain, piece).replace(
        b'"', b""
    )


def _whole_rows(piece: bytes, dialect: Dialect, repairs: Repairs) -> bytes:
    """Drop blank lines and comments, and empty the rows that have lost or gained cells."""
    separator = dialect.separator.encode()
    rows = []
    for line in piece.split(b"\n"):
        if not line.strip() or _COMMENT.match(line):
            continue
        width = line.count(separator) + 1
        # Two rows that ran together join two numbers into one, which can look like an impact.
        has_more = width > dialect.most_width and any(
            map(_NUMBER.fullmatch, line.split(separator)[dialect.most_width :])
        )
        if width < dialect.least_width or has_more:
            repairs.add(GARBLED, example=repr(line_text(line[:60])))
            if not re.search(rb"(?i)\d|nan|^[\s,;|]*$", line):  # a message, and no lost sample
                continue
            line = separator
        rows.append(line)
    return b"\n".join(rows) + b"\n"


def to_numbers(cells: pl.Series, repairs: Repairs, counted: pl.Series | None = None) -> pl.Series:
    """Read numbers as people and spreadsheets spell them. Anything else is counted, as null."""
    cells = cells.str.strip_chars()
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() == cells.null_count():
        return numbers
    respelled = (
        cells.str.normalize("NFKC")
        .str.replace_all("[−–]", "-")
        .str.replace(r"^\((.+)\)$", "-$1")
        .str.replace(r"^([\d.]+)-$", "-$1")
        .str.replace(r"^(-?\d{1,3})[' ](\d{3}(?:\.\d+)?)$", "$1$2")
        .str.replace(r"^(-?\d{1,3})\.(\d{3}\.\d+)$", "$1$2")  # 1.013,25, but never -1.013
        .str.replace(r"^(-?\d+),(\d+)$", "$1.$2")
    )
    numbers = numbers.fill_null(respelled.cast(pl.Float64, strict=False))
    is_bad = numbers.is_null() & ~cells.str.to_lowercase().is_in(MISSING).fill_null(True)
    bad = cells.filter(is_bad if counted is None else is_bad & counted)
    if len(bad):
        repairs.add(UNREADABLE, len(bad), repr(bad[0][:40]))
    return numbers
