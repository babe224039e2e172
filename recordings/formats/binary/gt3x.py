"""ActiGraph's .gt3x files, after github.com/actigraph/GT3X-File-Format.

No library serves: ActiGraph's pygt3x is under the GPL, and actfast 1.3 finds no samples in the
16-bit records of a GT9X Link.
"""

import struct
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.preamble import zone_in
from fallgraph.recordings.formats.sources import Source, as_our_error, zip_entries, zip_member
from fallgraph.recordings.formats.table import CHUNK_ROWS, Chunk, DataTable, Metadata, Repairs

_HEADER = struct.Struct("<BBIH")  # separator, type, second, size of the payload
_SEPARATOR = 0x1E
_PACKED_YXZ, _EVENT, _SHORTS_XYZ = 0, 3, 26
_RESET, _SLEEP, _WAKE = b"\x01", b"\x08", b"\x09"  # events
_EVENT_DELAY_S = 2  # real files have up to a second between an event and the nearest samples
_LONGEST_SILENCE_S = 86_400  # a sleeping device still logs its battery, so a longer one is a gap
_LONGEST_SLEEP_S = 60 * 86_400  # in all: no battery lasts so long
_TICKS_A_SECOND, _YEAR_1_TO_1970_S = 10**7, 62_135_596_800  # of the dates in info.txt
_DAMAGED = "damaged records, taken as gaps"
_SLEPT = "seconds of idle sleep, filled with the last sample"
_Second = tuple[int, NDArray[np.int64]]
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
            repairs.add(_DAMAGED, bool(separator and not is_lost))
            following = content.find(_SEPARATOR, at + 1)
            at, is_lost = following if following > 0 else len(content), True


def _counts(kind: int, payload: bytes) -> NDArray[np.int64]:
    if kind == _SHORTS_XYZ:
        return np.frombuffer(payload, "<i2", len(payload) // 6 * 3).reshape(-1, 3).astype(np.int64)
    bits = np.unpackbits(np.frombuffer(payload, np.uint8))
    rows = bits[: len(bits) // 36 * 36].reshape(-1, 3, 12)
    return (rows @ np.array([-2048, *(2**power for power in range(10, -1, -1))]))[:, [1, 0, 2]]


def _seconds(log: Source, rate_hz: float, stop_s: int, repairs: Repairs) -> Iterator[_Second]:
    """Yield the counts of each second, with idle sleep filled in as ActiLife fills it.

    A device that lies still stops logging, and says so with an event. That is no gap: it means
    that the last sample still holds. `stop_s` ends a sleep from which it never woke.
    """
    last: NDArray[np.int64] | None = None
    next_s, is_asleep, woke, damaged = 0, False, False, repairs.counts[_DAMAGED]
    for kind, second, payload in chain(_records(log, repairs), [(None, stop_s, b"")]):
        is_activity = kind in (_PACKED_YXZ, _SHORTS_XYZ)
        if repairs.counts[_DAMAGED] > damaged or second - next_s > _LONGEST_SILENCE_S:
            last, damaged = None, repairs.counts[_DAMAGED]  # it may have woken unseen
        falls_asleep = kind == _EVENT and payload[:1] == _SLEEP
        is_prompt = second - next_s <= _EVENT_DELAY_S
        if last is not None and (is_asleep or (is_prompt and (falls_asleep or woke))):
            still = np.tile(last, (round(rate_hz), 1))
            repairs.add(_SLEPT, max(second - next_s, 0))
            if repairs.counts[_SLEPT] > _LONGEST_SLEEP_S:
                raise RecordingError(
                    f"{log.name} sleeps for over 60 days. Export it from ActiLife."
                )
            yield from ((at, still) for at in range(next_s, second))
            next_s = max(next_s, second)
        if falls_asleep:
            is_asleep, woke = second <= next_s, False
        elif is_activity or (kind == _EVENT and payload[:1] in (_WAKE, _RESET)):
            is_asleep, woke = False, is_asleep and payload == _WAKE and not is_activity
        if is_activity and len(payload) > 1:  # 1 byte marks USB
            counts = _counts(cast(int, kind), payload)
            last, next_s = counts[-1] if len(counts) else None, second + 1
            yield second, counts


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
    stop_s = int(info.get("Last Sample Time") or 0) // _TICKS_A_SECOND - _YEAR_1_TO_1970_S
    # That firmware turned the axes by a right angle.
    is_turned = (model, info.get("Firmware")) == ("MOS", "1.6.0")

    def chunk(seconds: list[_Second], columns: Sequence[int]) -> Chunk:
        times = np.concatenate([at + np.arange(len(rows)) / rate_hz for at, rows in seconds])
        x, y, z = np.concatenate([rows for _, rows in seconds]).T / scale
        values = (times, y, -x, z) if is_turned else (times, x, y, z)
        return {column: pl.Series(values[column]) for column in columns}

    def read(columns: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        seconds = []
        with as_our_error(source, "ActiGraph"):
            for second in _seconds(files["log.bin"], rate_hz, stop_s, repairs):
                seconds.append(second)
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
