"""JSON documents and JSON lines. Any nesting becomes rows, each of a kind that names its sensor."""

import io
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.delimited import to_numbers
from fallgraph.recordings.formats.logs import STAMP
from fallgraph.recordings.formats.names import parse_name
from fallgraph.recordings.formats.preamble import metadata_beside
from fallgraph.recordings.formats.sources import Source, line_text, to_utf8
from fallgraph.recordings.formats.table import (
    GARBLED,
    MAX_COLUMNS,
    Chunk,
    DataTable,
    NoTable,
    Repairs,
    table_of,
)

MAX_DOCUMENT_BYTES = 500_000_000
_MAX_KINDS = 500
_LONGEST_VECTOR = 16
_TAGS = ("sensor", "name", "type", "sensor_type", "sensorType")
_KIND = "kind of row"
_START = re.compile(r'\s*(\[\s*)*\{\s*"|\s*\[\s*\[')
# An object, after a serial monitor's stamp or a log's prefix if there is one.
_LINE = re.compile(r'([^{"]{0,100})(\{\s*".*\})\W{0,3}(?:\[0m)?$')
_ARRIVAL = re.compile(rf"({STAMP})|[\[(] *([\d.]+)(?: ?m?s)?[\])]|^([\d.]+): ")
_NEXT_DOCUMENT = re.compile(r"[^\s,]")
Row = dict[str, Any]


def _is_series(key: str, items: list[Any]) -> bool:
    """Return whether a list has an item for each sample, and is not one sample's axes."""
    name = parse_name(key.rpartition(".")[2])
    is_nested = isinstance(items[0], dict | list)
    return is_nested or len(items) > _LONGEST_VECTOR or bool(name.axis) or name.is_time


def _vector(key: str, items: list[Any], names: Sequence[str] = ()) -> Row:
    if len(names) == len(items):
        return dict(zip(names, items, strict=True))
    if len(items) == 3 and key:
        return {f"{key} {axis}": item for axis, item in zip("xyz", items, strict=True)}
    return {f"#{key} {place}": item for place, item in enumerate(items)}


def _listed(value: Any) -> Any:
    """Undo the saving of a list as an object, as by pandas and Firebase. Keys may be times."""
    if not isinstance(value, dict) or len(value) <= 4 * _LONGEST_VECTOR:
        return value
    if all(isinstance(item, dict) for item in value.values()):
        are_times = all(re.match(r"\d{10}|\d+[-.:]\d", key) for key in value)
        return [{"time": key} | item if are_times else item for key, item in value.items()]
    return list(value.values()) if "".join(value).isdigit() else value


def _documents(text: str) -> Iterator[Any]:
    """Parse one JSON document, or several in a row as a program prints them."""
    decoder, end = json.JSONDecoder(), 0
    while start := _NEXT_DOCUMENT.search(text, end):
        document, end = decoder.raw_decode(text, start.start())
        yield document


def _gather(record: Row, prefix: str, values: Row, series: dict[str, list[Any]]) -> None:
    for key, item in record.items():
        if isinstance(item := _listed(item), dict):
            _gather(item, f"{prefix}{key}.", values, series)
        elif not isinstance(item, list):
            values[prefix + key] = item
        elif item and _is_series(key, item) or item and isinstance(item[0], str):
            series[prefix + key] = item
        else:
            values |= _vector(prefix + key, item)


def _column_names(series: dict[str, list[Any]]) -> list[str]:
    """Takes out the names that stand beside a list of lists, as Edge Impulse's "sensors" do."""
    for key, items in series.items():
        if re.search(r"(?i)(sensors|columns|fields|header|names|channels)$", key):
            if all(isinstance(item, dict) and item.keys() <= {"name", "units"} for item in items):
                del series[key]
                return [f"{item.get('name')} ({item.get('units')})" for item in items]
            if all(isinstance(item, str) for item in items):
                return series.pop(key)
    return []


def _rows(value: Any, kind: str, stated: Row) -> Iterator[tuple[str, Row]]:
    """Flatten a document into rows, and put the single values beside them in `stated`."""
    if isinstance(value := _listed(value), list):
        if value and isinstance(value[0], dict):
            for item in value:
                yield from _rows(item, kind, stated)
            return
        value = {"": value}
    values: Row = {}
    series: dict[str, list[Any]] = {}
    if isinstance(value, dict):
        _gather(value, "", values, series)
    for tag in _TAGS:
        if isinstance(values.get(tag), str) and (tag == "sensor" or _names_sensor(values[tag])):
            kind = values.pop(tag)
    if not series:
        yield kind, values
        return
    stated |= {f"{kind}.{key}".strip("."): item for key, item in values.items()}
    names, parallel = _column_names(series), defaultdict(dict)  # type: ignore[var-annotated]
    # A packet's stamp goes to its first sample.
    stamps = {key: item for key, item in values.items() if parse_name(key).is_time}
    for key, items in series.items():
        if isinstance(items[0], dict):
            own = _rows(items, f"{kind}.{key}".strip("."), stated)
            for place, (inner, row) in enumerate(own):
                is_first = not place and not any(parse_name(name).is_time for name in row)
                yield inner, _stamps_for(key, stamps) | row if is_first else row
            continue
        if isinstance(items[0], list) and len(items) <= _LONGEST_VECTOR < len(items[0]):
            items = [list(sample) for sample in zip(*items, strict=False)]
        parallel[len(items)][key] = items
    for count, lists in parallel.items():
        has_time = any(parse_name(key).is_time for key in lists)
        own_kind = kind if len(parallel) == 1 else f"{kind}.{next(iter(lists))}".strip(".")
        for place in range(count):
            row = {} if place or has_time else _stamps_for("", stamps)
            for key, items in lists.items():
                item = items[place]
                row |= _vector(key, item, names) if isinstance(item, list) else {key: item}
            yield own_kind, row


def _names_sensor(text: str) -> bool:
    name = parse_name(text)
    return bool(name.sensor or name.is_pressure)


def _stamps_for(key: str, stamps: Row) -> Row:
    """Return a packet's timestamps that are not another series', without their path."""
    return {
        name.rpartition(".")[2]: stamp
        for name, stamp in stamps.items()
        if not key or key.startswith(name.rpartition(".")[0])
    }


def _is_text(cells: list[Any]) -> bool:
    """Return whether a column holds words, and not numbers that an app put in quotes."""
    texts = pl.Series([cell for cell in cells[:500] if isinstance(cell, str)], dtype=pl.String)
    filled = sum(cell is not None for cell in cells[:500])
    return 2 * texts.cast(pl.Float64, strict=False).null_count() > filled


def _column(cells: list[Any], is_text: bool, repairs: Repairs) -> pl.Series:
    if not is_text and all(cell is None or type(cell) is float for cell in cells):
        return pl.Series(cells, dtype=pl.Float64)
    texts = [None if cell is None else str(cell).encode(errors="replace") for cell in cells]
    column = pl.Series(texts, dtype=pl.Binary).cast(pl.String)
    return column if is_text else to_numbers(column, repairs)


def are_json_lines(lines: list[str]) -> bool:
    return 2 * sum(bool(_LINE.match(line)) for line in lines) > len(lines)


def json_tables(source: Source) -> list[DataTable] | None:
    """Return a table for each kind of row, or None unless the file is one JSON document."""
    with source.open() as file:
        start = next(to_utf8(file, 200_000), b"").decode(errors="replace")
    lines = start.strip().splitlines()[:60]
    is_by_line = len(lines) > 1 and lines[0][0] == "{" == lines[1][:1] and lines[0][-1] in "},"
    if is_by_line or not _START.match(start):
        return None
    content = b"".join(to_utf8(io.BytesIO(source.whole(MAX_DOCUMENT_BYTES)), 1 << 22))
    kinds: dict[str, list[Row]] = defaultdict(list)
    stated: Row = {}
    try:
        for document in _documents(line_text(content)):
            for kind, row in _rows(document, "", stated):
                kinds[kind].append(row)
    except (ValueError, RecursionError) as error:
        if are_json_lines(lines[1:]) or start.lstrip()[:2] == "[[":
            return None  # cut off, perhaps, but a row a line
        raise NoTable(
            f"{source.name} is not whole JSON ({str(error)[:100]}). Export it again."
        ) from error
    keys_of = {
        kind: {
            key: f"{kind}.{key.lstrip('#')}".strip(".")
            for key in dict.fromkeys(key for row in rows for key in row)
        }
        for kind, rows in list(kinds.items())[:_MAX_KINDS]
    }
    lengths = {path: len(kinds[kind]) for kind, keys in keys_of.items() for path in keys.values()}
    tables = []
    for kind, keys in keys_of.items():
        if len(keys) > MAX_COLUMNS:
            raise RecordingError(f"{source.name} has over {MAX_COLUMNS} keys, the limit.")
        lists = {key: [row.get(key) for row in kinds[kind]] for key in keys}
        columns = {key: _column(each, _is_text(each), Repairs()) for key, each in lists.items()}
        if columns:
            name = f"{source.name}[{kind}]" if kind and len(kinds) > 1 else source.name
            metadata = metadata_beside(list(keys.values()), lengths, stated)
            tables.append(table_of(name, kind or source.stem, columns, metadata=metadata))
            tables[-1].interleaved = True
    if not tables:
        raise NoTable(f"{source.name} is JSON with no samples in it. Is it a recording?")
    return tables


class JsonLines:
    interleaved = True

    def __init__(self, lines: list[str], name: str) -> None:
        self.first_row = next(number for number, line in enumerate(lines) if _LINE.match(line))
        rows = [row for line in lines for row in self._rows(line, Repairs())]
        counts = Counter(key for row in rows for key, value in row.items() if value is not None)
        self._keys = [key for key, count in counts.items() if count > 1][:MAX_COLUMNS]
        if not self._keys:
            raise NoTable(f"{name} has no JSON lines with samples. Is it a recording?")
        self._texts = {k for k in self._keys if _is_text([row[k] for row in rows if k in row])}
        self.columns = ["" if key.startswith("#") else key for key in self._keys]
        self._usual = Counter(row.get(_KIND) for row in rows).most_common(1)[0][0]
        self._is_alike = len({tuple(row) for row in rows}) == 1

    def _rows(self, line: str, repairs: Repairs) -> list[Row]:
        try:
            if match := _LINE.match(line):
                came = _ARRIVAL.search(match[1])
                stamp = {"time of arrival": came[came.lastindex or 0]} if came else {}
                found = list(_rows(json.loads(match[2]), "", {}))
                return [{_KIND: kind or None, **stamp, **row} for kind, row in found]
        except (ValueError, RecursionError):
            pass
        if re.search(r'":|\d\}', line):
            repairs.add(GARBLED, example=repr(line[:60]))
            return [{}]
        return []

    def parse(
        self, piece: bytes, columns: Sequence[int], repairs: Repairs, by_line: bool = False
    ) -> Chunk:
        # Where all lines are samples, a garbled one is a lost sample, and keeps its place.
        lost = {key: float("nan") for key in self._keys if key not in self._texts}
        rows = [
            row or lost | {_KIND: self._usual}
            for line in piece.split(b"\n")
            for row in self._rows(line_text(line), repairs)
            if row or self._is_alike
        ]
        keys = {column: self._keys[column] for column in columns if rows}
        return {
            column: _column([row.get(key) for row in rows], key in self._texts, repairs)
            for column, key in keys.items()
        }

    def last_number(self, line: bytes) -> str | None:
        return None

    def is_header(self, line: bytes) -> bool:
        return False
