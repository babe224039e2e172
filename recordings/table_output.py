"""Tables for a terminal, a Markdown page or a file. Users' text stays text in each of them."""

import os
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.files import refuse_existing, replacing

if TYPE_CHECKING:
    import polars as pl

TABLE_SUFFIXES = (".csv", ".parquet")
LEAST_WRAPPED_WIDTH = 30
# A spreadsheet runs a cell that begins like this as a formula.
_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"

Rows = Iterable[Sequence[object]]


def printable(text: str) -> str:
    """Replace control characters, so that a name from a user's file cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def format_table(
    rows: Rows, text_columns: int | None = 1, *, indent: str = "", wrap_at: int | None = None
) -> str:
    """Align rows in columns for a terminal.

    The first `text_columns` columns (all, if None) are aligned left, and the others right. With
    `wrap_at`, the last column is wrapped so that lines end by that width.
    """
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    left = len(widths) if text_columns is None else text_columns
    lines = []
    for row in cells:
        padded = [
            printable(cell).ljust(width) if k < left else printable(cell).rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        start, last = indent + "".join(f"{cell}  " for cell in padded[:-1]), padded[-1:]
        if wrap_at:
            room = max(wrap_at - len(start), LEAST_WRAPPED_WIDTH)
            last = [*map(printable, textwrap.wrap(row[-1], room, break_long_words=False))]
        lines.append((start + f"\n{' ' * len(start)}".join(last)).rstrip())
    return "\n".join(lines)


def markdown_table(heads: Sequence[object], rows: Rows) -> str:
    """Return a Markdown table, with no line break at its end."""
    lines = (heads, ["---"] * len(heads), *rows)
    cells = ([str(cell).replace("|", "\\|").replace("\n", " ") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def check_table_path(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse, before any long work, a path that `write_table` would refuse."""
    if Path(path).suffix.lower() not in TABLE_SUFFIXES:
        raise FallgraphError(f"Cannot write {path}. A table's name ends in .csv or .parquet.")
    refuse_existing(Path(path), overwrite)


def write_table(frame: "pl.DataFrame", path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write a table atomically, as CSV or Parquet according to the path's suffix."""
    import polars as pl

    check_table_path(path, overwrite)
    with replacing(path, overwrite=overwrite) as scratch, open(scratch, "wb") as file:
        try:
            if scratch.suffix.lower() == ".parquet":
                frame.write_parquet(file)
            else:
                frame = _without_formulas(frame)
                frame.write_csv(
                    file, quote_style="non_numeric" if _may_split(frame) else "necessary"
                )
        except pl.exceptions.ComputeError as error:  # how the Parquet writer reports a full disk
            raise OSError(str(error)) from error


def _without_formulas(frame: "pl.DataFrame") -> "pl.DataFrame":
    """Put an apostrophe before each text and column name that begins like a formula."""
    import polars as pl

    names = pl.Series(frame.columns, dtype=pl.String).str.replace(_FORMULA_START, "'${1}")
    frame = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA_START, "'${1}"))
    return frame.rename(dict(zip(frame.columns, names, strict=True)))


def _may_split(frame: "pl.DataFrame") -> bool:
    """Return whether a text holds a semicolon or tab, where some spreadsheets start a new cell."""
    import polars as pl

    texts = [pl.Series(frame.columns, dtype=pl.String), *frame.select(pl.col(pl.String))]
    return any(column.str.contains("[;\t]").any() for column in texts)
