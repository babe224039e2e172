"""This module describes what every file format becomes: columns, read in chunks, and its header's
metadata."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Any, Protocol

import polars as pl

from fallgraph.recordings.errors import RecordingError, nearest
from fallgraph.recordings.formats.names import Name, parse_names

MAX_COLUMNS = 2000
MAX_LABELS = 20  # a column with more kinds of value is a measurement
CHUNK_ROWS = 50_000

# Columns by position: Float64 with null where there is no number, or else String.
Chunk = dict[int, pl.Series]
SAMPLED_ROWS = 2000  # enough to see what kind of values a column holds


@dataclass
class Metadata:
    """Holds what a file's header, or its logger's maker, states about a table."""

    logger: str | None = None
    rate_hz: float | None = None
    unit: str | None = None
    range_g: float | None = None
    up: str | None = None
    forward: str | None = None
    started: datetime | None = None
    zone: tzinfo | None = None
    day_first: bool | None = None
    worn: str | None = None
    height_m: float | None = None
    simulated: bool = False
    sleeps: bool = False  # the logger repeats its last row while it lies still
    negated: bool = False  # its acceleration reads -1 g upwards
    gravity_in: tuple[str, ...] = ()  # the names of files beside it that hold gravity
    warning: str | None = None  # about the acceleration, for a notice


@dataclass
class Repairs:
    """Counts what was repaired or dropped, and keeps the first example of each kind."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, kind: str, count: Any = 1, example: str = "") -> None:
        if count:
            self.counts[kind] += int(count)
            if example:
                self.examples.setdefault(kind, example)

    def merge(self, other: "Repairs") -> None:
        self.counts += other.counts
        self.examples |= other.examples

    def describe(self, kind: str) -> str:
        example = f" (first: {self.examples[kind]})" if kind in self.examples else ""
        return f"{kind}: {self.counts[kind]}{example}"


UNREADABLE = "cells that hold no number, taken as gaps"
GARBLED = "lines cut short or garbled, left out"


class NoTable(RecordingError):
    """The file holds no rows of numbers, or none yet."""


class LineParser(Protocol):
    """Turns the lines of a text into rows. A copy serves one pass, in order."""

    first_row: int  # the number of lines above the data
    columns: list[str]
    interleaved: bool

    def parse(
        self, piece: bytes, columns: Sequence[int], repairs: Repairs, by_line: bool = False
    ) -> Chunk:
        """Parse whole lines. With `by_line`, which is slower, no line depends on another."""

    def last_number(self, line: bytes) -> str | None:
        """Return the number that ends a line, if lines end in one."""

    def is_header(self, line: bytes) -> bool: ...


@dataclass
class DataTable:
    """Gives the columns of one file, sheet or sensor, a chunk of rows at a time."""

    name: str  # for messages
    stem: str  # the name of its file or sheet, which may say what sensor it holds
    columns: list[str]  # "" where a column has no name
    read: Callable[[Sequence[int], Repairs], Iterator[Chunk]]
    metadata: Metadata = field(default_factory=Metadata)
    size_rows: int = 0  # an estimate, for the progress bar
    header: str = ""  # the lines above its rows
    line_parser: LineParser | None = None
    interleaved: bool = False  # a row with none of a sensor's columns is no lost sample of it
    may_be_skipped: bool = False  # it is one of several that came together
    where: tuple[tuple[int, str], ...] = ()  # only the rows with these values are this table's
    meanings: list[Name] = field(default_factory=list)  # by the titles, or by the logger's maker

    def __post_init__(self) -> None:
        self.meanings = self.meanings or parse_names(self.columns)

    def owns(self, chunk: Chunk) -> pl.Series:
        """Return which of the rows that `read` gives are this table's."""
        keep = pl.repeat(True, len(next(iter(chunk.values()))), eager=True)
        for column, wanted in self.where:
            cells = chunk[column]
            if cells.dtype == pl.String:
                keep &= cells.str.strip_chars() == wanted
            else:
                keep &= cells == pl.Series([wanted]).cast(pl.Float64, strict=False)[0]
        return keep.fill_null(False)

    def only(self, where: Sequence[tuple[int, str]], **changes: Any) -> "DataTable":
        part = replace(self, where=(*self.where, *where), **changes)
        if (keep := part.owns(self.preview)).any():
            part.preview = {column: cells.filter(keep) for column, cells in self.preview.items()}
        return part

    @cached_property
    def preview(self) -> Chunk:
        """Return every column's first rows."""
        with closing(self.read(range(len(self.columns)), Repairs())) as chunks:  # type: ignore[type-var]
            for chunk in chunks:
                if not self.where:
                    return chunk
                if (keep := self.owns(chunk)).any():
                    return {column: cells.filter(keep) for column, cells in chunk.items()}
        return {i: pl.Series(dtype=pl.Float64) for i in range(len(self.columns))}

    @cached_property
    def distinct_values(self) -> dict[int, int]:
        """Count the values of each column that is constant, or holds a few words or integers."""
        counts = {}
        for column, cells in self.preview.items():
            if cells.head(SAMPLED_ROWS).n_unique() > MAX_LABELS + 1:
                continue
            kinds = cells.drop_nulls().unique()
            is_discrete = cells.dtype == pl.String or (kinds == kinds.floor()).all()
            if len(kinds) <= (MAX_LABELS if is_discrete else 1):
                counts[column] = len(kinds)
        return counts

    def find(self, wanted: str, flag: str) -> int:
        """Find a column by its name, with or without its unit, or by its number from 1."""
        for spell in (
            str.strip,
            lambda name: re.sub(r"\s*[(\[].*", "", name).strip().casefold(),
        ):
            found = [
                i for i, name in enumerate(self.columns) if name and spell(name) == spell(wanted)
            ]
            if len(found) == 1:
                return found[0]
        if re.fullmatch(r"[0-9]{1,5}", wanted) and 1 <= int(wanted) <= len(self.columns):
            return int(wanted) - 1
        hint = nearest(wanted, filter(None, self.columns)) + " " if any(self.columns) else ""
        raise RecordingError(
            f"{flag} names '{wanted}', and {self.name} has no single such column. "
            f"{hint}Columns also have numbers, from 1 to {len(self.columns)}."
        )

    def key(self, column: int) -> str:
        """Return what `find` takes for a column: its name if that is enough, or its number."""
        title = self.columns[column]
        is_plain = title and self.columns.count(title) == 1 and not re.search(r"[,+']", title)
        return title if is_plain else str(column + 1)

    def label(self, column: int) -> str:
        return repr(self.columns[column][:60]) if self.columns[column] else f"column {column + 1}"

    def labels(self, columns: Sequence[int]) -> str:
        if not any(self.columns[column] for column in columns) and len(columns) > 1:
            return "columns " + ", ".join(str(column + 1) for column in columns[:30])
        return ", ".join(self.label(column) for column in columns[:30])


def table_of(name: str, stem: str, columns: dict[str, pl.Series], **more: Any) -> DataTable:
    """Make a table of columns in memory. A title that begins with # stands for none."""
    cells = list(columns.values())

    def read(wanted: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        for start in range(0, len(cells[0]), CHUNK_ROWS):
            yield {column: cells[column].slice(start, CHUNK_ROWS) for column in wanted}

    titles = ["" if title.startswith("#") else title for title in columns]
    return DataTable(name, stem, titles, read, size_rows=len(cells[0]), **more)
