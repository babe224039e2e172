"""Parquet and Arrow tables, and workbooks."""

import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import polars as pl

from fallgraph.recordings.errors import import_extra
from fallgraph.recordings.formats.delimited import to_numbers
from fallgraph.recordings.formats.sources import Source, as_our_error, in_memory
from fallgraph.recordings.formats.table import CHUNK_ROWS, Chunk, DataTable, NoTable, Repairs
from fallgraph.recordings.formats.text import text_table


def _plain_column(column: pl.Series, as_number: bool, repairs: Repairs) -> pl.Series:
    if isinstance(column.dtype, pl.Datetime):
        return column.dt.epoch("us") / 1e6
    if isinstance(column.dtype, pl.Duration):
        return column.dt.total_microseconds() / 1e6
    if column.dtype.is_numeric():
        return column.cast(pl.Float64)
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        return pl.repeat(None, len(column), dtype=pl.Float64, eager=True)
    text = column.cast(pl.String)
    return to_numbers(text, repairs) if as_number else text


def time_title(name: str, zoned: bool) -> str:
    return f"{name} {'' if zoned else 'local '}time (s)"


def _flat_columns(column: pl.Series) -> list[pl.Expr]:
    """Make a column of each of a struct's fields, or of the three items of each row's list."""
    name, cells = column.name, pl.col(column.name)
    if isinstance(column.dtype, pl.Struct):
        return [cells.struct.field(key).alias(f"{name}.{key}") for key in column.struct.fields]
    if isinstance(column.dtype, pl.Array):
        column, cells = column.arr.to_list(), cells.arr.to_list()
    if isinstance(column.dtype, pl.List) and (column.list.len() == 3).all():
        return [cells.list.get(i, null_on_oob=True).alias(f"{name}.{'xyz'[i]}") for i in range(3)]
    return [cells]


def parquet_tables(source: Source) -> list[DataTable]:
    if source.start(6) == b"ARROW1":
        whole = pl.read_ipc(io.BytesIO(source.whole())).lazy()
    else:
        where = source.path.absolute() if source.path else io.BytesIO(source.whole())
        whole = pl.scan_parquet(where, glob=False, hive_partitioning=False, cache=False)
    flat = [part for column in whole.head(100).collect() for part in _flat_columns(column)]
    first = whole.select(flat).head(100).collect()
    rows = whole.select(pl.len()).collect().item()
    names = [
        time_title(name, bool(getattr(dtype, "time_zone", True)))
        if isinstance(dtype, pl.Datetime | pl.Duration)
        else name
        for name, dtype in first.schema.items()
    ]
    spelled = [
        column.dtype == pl.String and 2 * to_numbers(column, Repairs()).null_count() < len(column)
        for column in first
    ]

    def read(columns: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        with as_our_error(source, "Parquet"):
            # Each slice decodes whole row groups, so a larger one wastes less.
            for start in range(0, rows, 5 * CHUNK_ROWS):
                frame = whole.slice(start, 5 * CHUNK_ROWS).select(flat[i] for i in set(columns))
                for part in frame.collect().iter_slices(CHUNK_ROWS):
                    yield {
                        index: _plain_column(part[first.columns[index]], spelled[index], repairs)
                        for index in columns
                    }

    return [DataTable(source.name, source.stem, names, read, size_rows=rows)]


def workbook_tables(source: Source) -> list[DataTable]:
    """Read each sheet with the text reader, which knows titles and rows of units."""
    book = import_extra("fastexcel", "formats").read_excel(source.whole())
    tables = []
    for sheet in book.sheet_names:
        cells = book.load_sheet(sheet, header_row=None, dtypes="string").to_polars()
        name = source.name if len(book.sheet_names) == 1 else f"{source.name}[{sheet}]"
        cells = cells.select(pl.all().str.replace_all(r"[\t\r\n\"]", " ")) if cells.width else cells
        text = cells.write_csv(include_header=False, separator="\t", quote_style="never")
        with suppress(NoTable):
            table = text_table(in_memory(name, text.encode()))
            tables.append(replace(table, stem=sheet if name != source.name else source.stem))
    return tables
