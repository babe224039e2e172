"""ActiGraph's .gt3x files, after github.com/actigraph/GT3X-File-Format.

No library serves: ActiGraph's pygt3x is under the GPL, and actfast 1.3 finds no samples in the
16-bit records of a GT9X Link.
"""

import struct
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.preamble import zone_in
from fallgraph.recordings.formats.sources import Source, as_our_error, zip_entries, zip_member
from fallgraph.recordings.formats.table import CHUNK_ROWS, Chunk, DataTable, Metadata, Repairs

_HEADER = struct.Struct("<BBIH")  # separator, type, second, size of the payload
_SEPARATOR = 0x1E
_PACKED_YXZ, _SHORTS_XYZ = 0, 26
_COUNTS_A_G = {"NEO": 341.0, "CLE": 341.0, "MOS": 256.0}  # by serial number, unless it is stated


def _records(log: Source, repairs: Repairs) -> Iterator[tuple[int, int, bytes]]:
    """Yield the type, the second and the payload of each record whose checksum is right."""
    content, at, is_lost = b"", 0, False
    with log.open() as file:
        more = True
        while more or at + _HEADER.size < len(content):
            if more and len(content) - at < 2**17:
                piece = file.read(2**20)
                content, at, more = content[at:] + piece, 0, bool(piece)
                continue
            separator, kind, second, size = _HEADER.unpack_from(content, at)
            record = content[at : at + _HEADER.size + size + 1] if separator == _SEPARATOR else b""
            is_whole = len(record) == _HEADER.size + size + 1
            if is_whole and np.bitwise_xor.reduce(np.frombuffer(record, np.uint8)) == 0xFF:
                yield kind, second, record[_HEADER.size : -1]
                at, is_lost = at + len(record), False
                continue
            repairs.add("damaged records, taken as gaps", bool(separator and not is_lost))
            following = content.find(_SEPARATOR, at + 1)
            at, is_lost = following if following > 0 else len(content), True


def _counts(kind: int, payload: bytes) -> NDArray[np.int64]:
    if kind == _SHORTS_XYZ:
        return np.frombuffer(payload, "<i2", len(payload) // 6 * 3).reshape(-1, 3).astype(np.int64)
    bits = np.unpackbits(np.frombuffer(payload, np.uint8))
    rows = bits[: len(bits) // 36 * 36].reshape(-1, 3, 12)
    return (rows @ np.array([-2048, *(2**power for power in range(10, -1, -1))]))[:, [1, 0, 2]]


def gt3x_tables(source: Source) -> list[DataTable]:
    files = {entry.filename: zip_member(source, entry) for entry in zip_entries(source)}
    lines = files["info.txt"].start(100_000).decode("utf-8-sig", "replace").splitlines()
    info = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    model = info.get("Serial Number", "")[:3]
    scale = float(info.get("Acceleration Scale", "0").replace(",", ".")) or _COUNTS_A_G.get(model)
    if "log.bin" not in files or "calibration.json" in files or not scale:
        raise RecordingError(
            f"{source.name} is a .gt3x file of a kind that is not read: from firmware 2.5 or "
            "older, or with a calibration of its own. Export it from ActiLife as raw CSV."
        )
    rate_hz = float(info["Sample Rate"])
    # That firmware turned the axes by a right angle.
    is_turned = (model, info.get("Firmware")) == ("MOS", "1.6.0")

    def chunk(seconds: list[tuple[int, NDArray[np.int64]]], columns: Sequence[int]) -> Chunk:
        times = np.concatenate([at + np.arange(len(rows)) / rate_hz for at, rows in seconds])
        x, y, z = np.concatenate([rows for _, rows in seconds]).T / scale
        values = (times, y, -x, z) if is_turned else (times, x, y, z)
        return {column: pl.Series(values[column]) for column in columns}

    def read(columns: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        seconds = []
        with as_our_error(source, "ActiGraph"):
            for kind, second, payload in _records(files["log.bin"], repairs):
                if kind in (_PACKED_YXZ, _SHORTS_XYZ) and len(payload) > 1:  # 1 byte marks USB
                    seconds.append((second, _counts(kind, payload)))
                if len(seconds) * rate_hz >= CHUNK_ROWS:
                    yield chunk(seconds, columns)
                    seconds = []
            if seconds:
                yield chunk(seconds, columns)

    metadata = Metadata(
        "ActiGraph", rate_hz, zone=zone_in(f"UTC+{info.get('TimeZone')}".replace("+-", "-"))
    )
    metadata.range_g = float(info.get("Acceleration Max", "0").replace(",", ".")) or None
    metadata.sleeps = True
    columns = ["local time (s)", "accel x (g)", "accel y (g)", "accel z (g)"]
    return [
        DataTable(source.name, source.stem, columns, read, metadata, files["log.bin"].size // 6)
    ]
