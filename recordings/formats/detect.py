"""Telling a file's format by its content, since names mislead."""

import re
from collections.abc import Callable

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.binary import arrays, cwa, edf, frames, geneactiv, gt3x
from fallgraph.recordings.formats.json_rows import json_tables
from fallgraph.recordings.formats.sources import (
    MAX_IN_MEMORY_BYTES,
    Source,
    as_our_error,
    is_document,
    zip_entries,
)
from fallgraph.recordings.formats.table import MAX_COLUMNS, DataTable, NoTable
from fallgraph.recordings.formats.text import text_table

EDF_START = rb"(0 {7}|\xffBIOSEMI).{160}\d\d.\d\d.{3}\d\d.\d\d.\d\d"
_Reader = Callable[[Source], list[DataTable]]
# A pattern for a file's first bytes, the format's name, and its reader.
_FORMATS: tuple[tuple[bytes, str, _Reader], ...] = (
    (rb"MD\xfc\x03", "Axivity", cwa.cwa_tables),
    (rb"PAR1|ARROW1", "Parquet or Arrow", frames.parquet_tables),
    (rb"\x93NUMPY", "NumPy", arrays.numpy_tables),
    (rb"(.{512})?\x89HDF\r\n\x1a\n", "HDF5 or MATLAB 7.3", arrays.hdf5_tables),
    (rb"MATLAB.{120}(IM|MI)", "MATLAB", arrays.matlab_tables),
    (rb"\xd0\xcf\x11\xe0", "workbook", frames.workbook_tables),
    (EDF_START, "EDF", edf.edf_tables),
    (rb"Device Identity\s+Device Unique Serial Code:", "GENEActiv", geneactiv.geneactiv_tables),
)


def open_tables(source: Source) -> list[DataTable]:
    start = source.start(520)
    if start.startswith(b"PK\x03\x04"):
        return _read(source, *_zipped_format(source))
    for pattern, kind, reader in _FORMATS:
        if re.match(pattern, start, re.DOTALL):
            return _read(source, kind, reader)
    if start[257:262] == b"ustar":
        raise NoTable(f"{source.name} is a tar archive. Unpack it, and give its folder.")
    return json_tables(source) or [text_table(source)]


def _zipped_format(source: Source) -> tuple[str, _Reader]:
    entries = zip_entries(source)
    if not is_document(entries):
        raise NoTable(f"{source.name} is an archive inside another. Unpack it first.")
    if any(entry.filename == "info.txt" for entry in entries):
        return "ActiGraph", gt3x.gt3x_tables
    if not entries[0].filename.endswith(".npy"):
        return "workbook", frames.workbook_tables
    if sum(entry.file_size for entry in entries) > MAX_IN_MEMORY_BYTES:
        raise RecordingError(f"{source.name} is too large to read whole. Save it as Parquet.")
    return "NPZ", arrays.numpy_tables


def _read(source: Source, kind: str, reader: _Reader) -> list[DataTable]:
    with as_our_error(source, kind):
        tables = reader(source)
    if not tables:
        raise NoTable(
            f"{source.name} holds no columns of numbers. Is it a recording, and was it saved whole?"
        )
    for table in tables:
        if len(table.columns) > MAX_COLUMNS:
            raise RecordingError(f"{table.name} has over {MAX_COLUMNS} columns, the limit.")
    return tables
