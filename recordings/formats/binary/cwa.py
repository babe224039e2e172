"""Axivity's .cwa files, after Open Movement's description of the format (cwa.h)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.sources import Source
from fallgraph.recordings.formats.table import Chunk, DataTable, Metadata, Repairs

_HEADER_BYTES = 1024
_SECTORS_A_CHUNK = 400
_SECTOR = np.dtype(
    {
        "names": ["tag", "fraction", "stamp", "scale", "rate", "layout", "at", "count", "data"],
        "formats": ["<u4", "<u2", "<u4", "<u2", "u1", "u1", "<i2", "<u2", ("u1", 480)],
        "offsets": [0, 4, 14, 18, 24, 25, 26, 28, 30],
        "itemsize": 512,
    }
)
_TAG = int.from_bytes(b"AX\xfc\x01", "little")
# Axes in the high half of the byte, and in the low half 0 for packed or 2 for 16-bit samples.
_SAMPLES_A_SECTOR = {0x30: 120, 0x32: 80, 0x62: 40, 0x92: 26}


def _sectors(source: Source, repairs: Repairs) -> Iterator[NDArray[Any]]:
    with source.open() as file:
        file.read(_HEADER_BYTES)
        while len(piece := file.read(512 * _SECTORS_A_CHUNK)) >= 512:
            sectors = np.frombuffer(piece, _SECTOR, len(piece) // 512)
            words = np.frombuffer(piece, "<u2", len(sectors) * 256).reshape(-1, 256)
            valid = (sectors["tag"] == _TAG) & (words.sum(1, dtype=np.uint16) == 0)
            valid &= np.isin(sectors["layout"], list(_SAMPLES_A_SECTOR)) & (sectors["count"] > 0)
            repairs.add("damaged blocks, taken as gaps", (~valid).sum())
            if valid.any():
                yield sectors[valid]


def _nominal_rate_hz(sector: Any) -> float:
    return 3200 / 2 ** (15 - (int(sector["rate"]) & 15))


def _channels(sectors: NDArray[Any], layout: int) -> NDArray[np.float64]:
    """Return acceleration in g, and then an AX6's angular velocity in deg/s."""
    data = np.ascontiguousarray(sectors["data"])
    if layout == 0x30:  # three signed 10-bit numbers, and a 2-bit exponent that they share
        words = data.view("<u4").astype(np.int64)[..., None]
        counts = ((((words >> np.array([0, 10, 20])) & 1023) ^ 512) - 512) << (words >> 30)
        return counts / 256
    axes, samples = layout >> 4, _SAMPLES_A_SECTOR[layout]
    numbers = data.view("<i2")[:, : samples * axes].reshape(-1, samples, axes)
    scale = sectors["scale"][:, None, None]
    if axes == 3:
        return numbers / 2.0 ** (8 + (scale >> 13))
    range_dps = 8000 / 2.0 ** np.where(scale >> 10 & 7, scale >> 10 & 7, 2)
    spin = numbers[..., :3] * range_dps / 32768  # the gyroscope's axes come first
    return np.concatenate([numbers[..., 3:6] / 2.0 ** (8 + (scale >> 13)), spin], axis=2)


def _times_s(sectors: NDArray[Any], samples: int) -> NDArray[np.float64]:
    """Time each sample. A sector stamps one, and the sensor's own clock spaces the others."""
    stamp = sectors["stamp"].astype(np.int64)
    months = (30 + (stamp >> 26)) * 12 + ((stamp >> 22) & 15) - 1
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days += ((stamp >> 17) & 31) - 1
    seconds = days * 86400 + ((stamp >> 12) & 31) * 3600 + ((stamp >> 6) & 63) * 60 + (stamp & 63)
    rate_hz = _nominal_rate_hz(sectors[0])
    fraction = np.where(sectors["fraction"] >> 15, (sectors["fraction"] & 0x7FFF) / 32768, 0)
    # The logger moved the position back to the whole second, for readers that know no fraction.
    position = sectors["at"] + np.floor(fraction * int(rate_hz))
    anchor_s = seconds + fraction
    between = np.diff(position) + sectors["count"][:-1]
    steady = (between > 0) & (np.abs(np.diff(anchor_s) * rate_hz - between) < 0.2 * between)
    if steady.any():
        rate_hz = between[steady].sum() / np.diff(anchor_s)[steady].sum()
    return anchor_s[:, None] + (np.arange(samples) - position[:, None]) / rate_hz


def cwa_tables(source: Source) -> list[DataTable]:
    first = next((sectors[0] for sectors in _sectors(source, Repairs())), None)
    if first is None:
        raise RecordingError(f"{source.name} is a .cwa file with no sound data. Download it again.")
    layout = int(first["layout"])
    samples = _SAMPLES_A_SECTOR[layout]

    def read(columns: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        for sectors in _sectors(source, repairs):
            alike = (sectors["layout"] == layout) & (sectors["rate"] == first["rate"])
            repairs.add("blocks with other settings, taken as gaps", (~alike).sum())
            if alike.any():
                sectors = sectors[alike]
                filled = np.arange(samples) < sectors["count"][:, None]
                values = [_times_s(sectors, samples)[filled]]
                values += list(_channels(sectors, layout)[filled].T)
                yield {column: pl.Series(values[column]) for column in columns}

    metadata = Metadata("Axivity", _nominal_rate_hz(first), range_g=16 >> (int(first["rate"]) >> 6))
    columns = ["local time (s)", "accel x (g)", "accel y (g)", "accel z (g)"]
    columns += [f"gyro {axis} (deg/s)" for axis in "xyz" if layout >> 4 > 3]
    return [
        DataTable(source.name, source.stem, columns, read, metadata, source.size // 512 * samples)
    ]
