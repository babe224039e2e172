"""NumPy, MATLAB and HDF5 files: arrays of one length are a table, and single values its header."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from fallgraph.recordings.errors import RecordingError, import_extra
from fallgraph.recordings.formats.binary.frames import time_title
from fallgraph.recordings.formats.names import parse_name, parse_names
from fallgraph.recordings.formats.preamble import is_within, metadata_beside
from fallgraph.recordings.formats.sources import Source, as_our_error, on_disk
from fallgraph.recordings.formats.table import CHUNK_ROWS, MAX_COLUMNS, Chunk, DataTable, Repairs

_MAX_DEPTH = 16
_MAX_ARRAYS = 100_000
_MAX_TRIALS = 100  # a longer array of structs may hold a sample in each
_HEADER = re.compile(r"(?i)col|head|names|channels|fields")  # an array of the columns' names
_OBJECTS = (b"table", b"timetable")
# A title, an array, and which of its columns, with None for the axis of time.
_Column = tuple[str, Any, tuple[Any, ...]]


def numpy_tables(source: Source) -> list[DataTable]:
    loaded = np.load(io.BytesIO(source.whole()), allow_pickle=False)
    arrays: dict[str, Any] = {}
    for name in [""] if isinstance(loaded, np.ndarray) else loaded.files:
        try:
            _flatten(name, loaded[name] if name else loaded, arrays)
        except ValueError as error:
            if "allow_pickle" not in str(error):  # pickled objects are never loaded
                raise
    return _array_tables(source, arrays)


def matlab_tables(source: Source) -> list[DataTable]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(source.whole()), simplify_cells=True)
    if "__function_workspace__" in variables:  # where MATLAB keeps its objects' content
        return _with_objects(source)
    return _variable_tables(source, variables)


def _with_objects(source: Source) -> list[DataTable]:
    """Read a MATLAB file with its tables and timetables, which scipy does not decode."""
    matio = import_extra("matio", "formats")
    with on_disk(source) as path, warnings.catch_warnings(action="ignore"):
        return _variable_tables(source, matio.load_from_mat(str(path), add_table_attrs=True))


def _variable_tables(source: Source, variables: dict[str, Any]) -> list[DataTable]:
    arrays: dict[str, Any] = {}
    _flatten("", {k: v for k, v in variables.items() if not k.startswith("__")}, arrays)
    return _array_tables(source, arrays)


def _fields(value: Any) -> dict[str, Any] | None:
    """Return the parts of a struct, a cell array or a table, or None for a plain array."""
    if isinstance(value, dict):
        return value
    if hasattr(value, "_fieldnames"):
        return {key: getattr(value, key) for key in value._fieldnames}
    if hasattr(value, "columns"):  # mat-io gives data frames, and splits a matrix as "a_1", "a_2"
        index = {"time": value.index.to_numpy()} if value.index.dtype.kind in "Mm" else {}
        units = value.attrs.get("VariableUnits", ())
        units = units if len(units) == len(value.columns) else [""] * len(value.columns)
        return index | {
            f"{key} ({unit})" if unit else str(key): value[key].to_numpy()
            for key, unit in zip(value.columns, units, strict=True)
        }
    if isinstance(value, np.ndarray) and value.dtype.names:
        if value.size == 1 or not value.dtype.hasobject:
            return {key: value[key] for key in value.dtype.names}
        value = list(value.reshape(-1, 1))
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel())
    if not isinstance(value, list) or all(isinstance(item, str) for item in value):
        return None
    if len(value) > _MAX_TRIALS and all(records := [_fields(item) or {} for item in value]):
        with suppress(KeyError, ValueError):
            if all(np.size(cell) <= 4 for cell in records[0].values()):
                return {key: np.squeeze([each[key] for each in records]) for key in records[0]}
    return {str(number) * (len(value) > 1): item for number, item in enumerate(value, 1)}


def _flatten(name: str, value: Any, arrays: dict[str, Any], depth: int = 0) -> None:
    if (fields := _fields(value)) is None:
        arrays[name] = np.squeeze(value)
    elif depth < _MAX_DEPTH and len(arrays) < _MAX_ARRAYS:
        for key, item in fields.items():
            _flatten(f"{name}.{key}".strip("."), item, arrays, depth + 1)


def hdf5_tables(source: Source) -> list[DataTable]:
    h5py = import_extra("h5py", "formats")
    file = h5py.File(source.path or io.BytesIO(source.whole()), "r")
    arrays: dict[str, Any] = dict(file.attrs)

    def visit(name: str, item: Any) -> bool | None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and item.shape is not None:
            kind, name = item.attrs.get("MATLAB_class"), name.replace("/", ".")
            if kind == b"char":
                arrays[name] = "".join(map(chr, item[()].ravel()[:100]))
            elif kind in _OBJECTS or (kind == b"cell" and item.size < 1000):
                return True
            elif not (item.is_virtual or item.external):
                arrays[name] = item
                arrays.update({f"{name}.{key}": value for key, value in item.attrs.items()})
        return None

    return _with_objects(source) if file.visititems(visit) else _array_tables(source, arrays)


def _home(name: str) -> str:
    """Return the struct that holds an array or its sensor: "imu" for "imu.acc.x"."""
    parts = name.split(".")[:-1]
    if parts and parse_name(parts[-1]).sensor and not parse_name(name.rpartition(".")[2]).sensor:
        parts.pop()
    return ".".join(parts)


def _array_tables(source: Source, arrays: dict[str, Any]) -> list[DataTable]:
    stated: dict[str, Any] = {}
    headers = {
        array.size: [str(title).strip() for title in array.ravel()]
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "UO" and _HEADER.search(name)
    }
    groups: dict[tuple[str, int], list[_Column]] = defaultdict(list)
    paths: dict[tuple[str, int], list[str]] = defaultdict(list)
    for name, array in arrays.items():
        array = array if getattr(array, "ndim", 0) else np.asarray(array)
        if array.size == 1:
            value = np.asarray(array[()]).ravel()[0]
            stated[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
        elif array.size and array.ndim <= 2 and array.dtype.kind in "fiuMmU":
            # The long side is time: MATLAB 7.3 stores its matrices transposed.
            along = int(np.argmax(array.shape))
            width = array.size // array.shape[along]
            if width > MAX_COLUMNS:
                raise RecordingError(f"{source.name} has over {MAX_COLUMNS} columns, the limit.")
            paths[_home(name), array.shape[along]].append(name)
            for column in range(width):
                label = f"{name} {'xyz'[column]}" if width == 3 else name if width == 1 else ""
                if width > 1 and width in headers and not parse_name(name).sensor:
                    label = headers[width][column]
                if array.dtype.kind in "Mm":
                    label = time_title(name, array.dtype.kind == "m")
                pick = (None,) if array.ndim == 1 else (column, None) if along else (None, column)
                groups[_home(name), array.shape[along]].append((label.strip(), array, pick))
    lengths = {path: rows for (_, rows), each in paths.items() for path in each}
    tables = []
    for (home, rows), own in groups.items():
        columns = [
            column
            for (other, length), outer in groups.items()
            if length == rows and other != home and is_within(home, other)
            for column in outer
            if parse_name(column[0]).is_time
        ] + own
        many = len({other for other, _ in groups}) > 1
        table = DataTable(
            f"{source.name}[{home}]" if many and home else source.name,
            home if many and home else source.stem,
            [title for title, _, _ in columns],
            _reader(source, columns, rows),
            metadata_beside(paths[home, rows], lengths, stated),
            rows,
        )
        table.meanings = parse_names([title.removeprefix(f"{home}.") for title in table.columns])
        if not any(name.sensor for name in table.meanings):
            table.meanings = parse_names(table.columns)
        if home.count(".") > 1:  # the path of a deep struct would drown its fields' names
            table.columns = [title.removeprefix(f"{home}.") for title in table.columns]
        tables.append(table)
    return tables


def _reader(source: Source, columns: list[_Column], rows: int) -> Any:
    def read(wanted: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        with as_our_error(source, "array"):
            for start in range(0, rows, CHUNK_ROWS):
                yield {column: _slice(columns[column], start) for column in wanted}

    return read


def _slice(column: _Column, start: int) -> pl.Series:
    _, array, pick = column
    rows = slice(start, start + CHUNK_ROWS)
    values = np.asarray(array[tuple(rows if index is None else index for index in pick)])
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "s")
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    return pl.Series(values if values.dtype.kind == "U" else values.astype(np.float64))
