"""This module turns paths into tables: one for each file, sheet or sensor, with what is known of
its logger."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from fallgraph.recordings.errors import RecordingError, nearest
from fallgraph.recordings.formats.detect import open_tables
from fallgraph.recordings.formats.names import Name, parse_name, sensor_of_title
from fallgraph.recordings.formats.sources import Source, expand, to_utf8
from fallgraph.recordings.formats.table import SAMPLED_ROWS, Chunk, DataTable, NoTable, Repairs
from fallgraph.recordings.loggers import with_meaning
from fallgraph.recordings.reading.columns import SELECTOR, free_columns, triples
from fallgraph.recordings.reading.options import Options

_NOT_DATA = re.compile(
    r"(?i)\.(md|xml|ya?ml|pdf|png|jpe?g|mp4|m4a|wav|ini|py|html?)$|licen[sc]e|readme"
)
_TAG = re.compile(r"(?i)\$?(a|imu|acce?l?|acceler(ation|ometer)|TYPE_ACC\w+):?")
_MAX_SENSORS = 60  # a column with more values does not name a phone's sensors
_SIGNATURE_TABLES = 20  # the names of these many are enough to recognise a logger
_MAX_COMPANION_BYTES = 100_000  # a file about a recording is a few lines long


def tables_of(paths: Sequence[Path], notices: list[str]) -> list[DataTable]:
    """Open files, folders and archives as tables. What holds no numbers is skipped."""
    tables = []
    for path in paths:
        sources, many = expand(path)
        found = []
        for source in sources:
            try:
                if not (many and _NOT_DATA.search(source.filename)):
                    found += known_tables(open_tables(source), sources, path)
            except RecordingError as error:
                if not many:
                    raise
                if not isinstance(error, NoTable):
                    notices.append(f"Left out: {error}")
        if not found:
            cause = f"{path} holds no table of numbers. Give a recording's file."
            raise RecordingError(" ".join([cause, *notices[:1]]))
        for table in found:
            table.may_be_skipped = many or len(found) > 1
        tables += found
    return tables


def known_tables(
    tables: list[DataTable], sources: Sequence[Source] = (), path: Path | None = None
) -> list[DataTable]:
    """Split one file's tables by sensor, and apply what is known of its logger.

    `sources` are the files that came with it, from `path`.
    """
    tables = [part for table in tables for part in _by_sensor(table)]
    beside = ",".join(
        [*(table.stem for table in tables[:_SIGNATURE_TABLES]), *(each.name for each in sources)]
    )
    text_of = partial(_text_of, tables, sources, path)
    return [with_meaning(table, beside, text_of) for table in tables]


def _text_of(
    tables: list[DataTable], sources: Sequence[Source], path: Path | None, name: str
) -> str | None:
    for table in tables:
        if table.stem == name:
            cells = pl.DataFrame({table.key(i): each for i, each in table.preview.items()})
            return cells.write_csv(separator="\t")
    home = tables[0].name.replace("\\", "/").rpartition("/")[0]
    found = [each for each in sources if each.name.replace("\\", "/") == f"{home}/{name}.csv"]
    if path and len(sources) == 1 and (beside := path.parent / f"{name}.csv").is_file():
        found += expand(beside)[0] if sources[0].path else []
    for source in found:
        with source.open() as file:
            return next(to_utf8(file, _MAX_COMPANION_BYTES), b"").decode(errors="replace")
    return None


def _by_sensor(table: DataTable) -> list[DataTable]:
    """Split a table into one for each sensor, if a column names the sensor of each row."""
    for column, cells in table.preview.items():
        if cells.dtype != pl.String or cells.head(SAMPLED_ROWS).n_unique() > _MAX_SENSORS:
            continue
        tags = cells.drop_nulls().str.strip_chars().unique(maintain_order=True).head(_MAX_SENSORS)
        names = [parse_name(tag) for tag in tags]
        has_accel = any(name.sensor in ("accel", "linear") and not name.axis for name in names)
        has_other = any(name.sensor in ("gyro", "mag", "gravity") for name in names)
        has_other |= any(name.is_pressure for name in names)
        words = table.meanings[column].words
        is_tagged = not words and any(map(_TAG.fullmatch, tags))
        if is_tagged or (has_accel and (has_other or (words and SELECTOR.fullmatch(words)))):
            return [_of_sensor(table, column, tag, len(tags) > 1) for tag in tags]
    return [table]


def _of_sensor(table: DataTable, column: int, tag: str, is_one_of_many: bool) -> DataTable:
    name = f"{table.name}[{tag}]" if is_one_of_many else table.name
    part = table.only([(column, tag)], name=name, stem=tag, meanings=list(table.meanings))
    part.may_be_skipped = is_one_of_many
    meaning = parse_name("gyro" if tag in ("G", "g") else tag)
    values = [i for i in free_columns(part) if i > column] or free_columns(part)
    if meaning.is_pressure and values and not any(name.is_pressure for name in part.meanings):
        part.meanings = [replace(name, axis=None) for name in part.meanings]
        part.meanings[values[0]] = meaning
    elif meaning.sensor and not triples(part):
        words = "" if sensor_of_title(tag) else meaning.words
        for axis, index in zip("xyz", values, strict=False):
            part.meanings[index] = Name(words, axis, meaning.unit)
    return part


def narrowed(tables: list[DataTable], options: Options) -> list[DataTable]:
    """Keep only the tables and the rows that the options name."""
    if options.table:
        wanted = re.sub(r"[/\\]", ".", options.table).casefold()
        named = [table for table in tables if table.stem.casefold() == wanted] or [
            table for table in tables if f".{wanted}." in f".{table.stem.casefold()}."
        ]
        if not named:
            stems = [table.stem for table in tables]
            raise RecordingError(f"There is no table '{options.table}'. {nearest(wanted, stems)}")
        tables = named
    if not options.where:
        return tables
    parts = []
    for table in tables:
        where = {table.find(name, "'where'"): value for name, value in options.where}
        if all(where.get(column, tag) == tag for column, tag in table.where):
            parts.append(table.only(list(where.items())))
    return parts or [replace(tables[0], where=tuple(where.items()))]


def neighbours(table: DataTable) -> list[DataTable]:
    """Open the files in which the table's logger keeps gravity, if they lie beside it."""
    path = Path(table.name)
    paths = [path.parent / (name + "".join(path.suffixes)) for name in table.metadata.gravity_in]
    return tables_of([each for each in paths if each != path and each.is_file()], [])


def with_gravity(table: DataTable, gravity: DataTable) -> DataTable | None:
    """Add three columns to `table`, from a table of gravity on the same clock."""
    axes = next(iter(triples(gravity).values()), None)
    clock = next((i for i, name in enumerate(table.meanings) if name.is_time), 0)
    if (
        not axes
        or gravity.columns[clock : clock + 1] != [table.columns[clock]]
        or pl.String in (table.preview[clock].dtype, gravity.preview[clock].dtype)
    ):
        return None
    width = len(table.columns)

    def own_rows(source: DataTable, wanted: set[int], repairs: Repairs) -> Iterator[Chunk]:
        for chunk in source.read(sorted({*wanted, *dict(source.where)}), repairs):
            if (keep := source.owns(chunk)).any():
                yield {column: cells.filter(keep) for column, cells in chunk.items()}

    def read(wanted: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        more, known = own_rows(gravity, {clock, *axes}, repairs), np.empty((0, 1 + len(axes)))
        for chunk in own_rows(table, {clock, *(i for i in wanted if i < width)}, repairs):
            times = chunk[clock].to_numpy()
            while (not len(known) or known[-1, 0] < times[-1]) and (part := next(more, None)):
                rows = np.column_stack([part[i].to_numpy() for i in (clock, *axes)])
                known = np.vstack([known, rows[np.isfinite(rows).all(1)]])
            for axis in range(3):
                values = (
                    np.interp(times, known[:, 0], known[:, 1 + axis], np.nan, np.nan)
                    if len(known)
                    else times * np.nan
                )
                chunk[width + axis] = pl.Series(values)
            known = known[max(int(np.searchsorted(known[:, 0], times[-1])) - 1, 0) :]
            yield chunk

    return replace(
        table,
        columns=table.columns + [f"{gravity.stem} {axis}" for axis in "xyz"],
        meanings=table.meanings + [Name("gravity", axis, None) for axis in "xyz"],
        read=read,
        line_parser=None,
    )
