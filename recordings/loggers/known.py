"""Recognising a logger by its signature, and giving its tables the meaning that its maker does."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files

import numpy as np
import polars as pl
import yaml

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.names import Name, parse_name, sensor_of_title
from fallgraph.recordings.formats.sniff import split
from fallgraph.recordings.formats.table import Chunk, DataTable, Repairs


@dataclass(frozen=True)
class Logger:
    """Holds the keys of a logger's file. A pattern is a regular expression that ignores case."""

    name: str
    about: str
    source: str  # of these facts
    # Sought in "beside: FILE,SHEET", "title: NAME", "columns: A,B,C" and the lines above the rows.
    # Its groups `rate` (Hz), `range` (g) and `start` (UTC) are taken as facts.
    signature: str
    # From a pattern for "NAME/COLUMN" to a plain name. A column with no name is "#1", "#2", ...
    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # by sensor, where a column states none
    sleeps: bool = False  # it repeats its last row while it lies still
    interleaved: bool = False  # a row without acceleration is a note, and no lost sample
    refused: dict[str, str] = field(default_factory=dict)  # from a pattern to cause and cure
    gravity_in: list[str] = field(default_factory=list)  # files beside one that lacks gravity
    companion: list[str] = field(default_factory=list)  # a file or sheet about the recording
    # A pattern for the companion's "name=value" lines, if acceleration then reads -1 g upwards.
    negated: str | None = None
    restarts: str | None = None  # one for each start there: the logger's own time, and Unix time


@cache
def known_loggers() -> dict[str, Logger]:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return {
        file.name.removesuffix(".yaml"): Logger(**yaml.load(file.read_bytes(), loader))
        for file in sorted(files(__package__).iterdir(), key=lambda file: file.name)
        if file.name.endswith(".yaml")
    }


def _search(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(pattern, text, re.IGNORECASE | re.MULTILINE)


def with_meaning(table: DataTable, beside: str, text_of: Callable[[str], str | None]) -> DataTable:
    """Apply what is known of the table's logger, if its signature matches one.

    `beside` names the files and sheets that came with the table, and `text_of` gives their text.
    """
    header = table.header.replace('"', "")
    signature = (
        f"beside: {beside}\ntitle: {table.stem}\ncolumns: {','.join(table.columns)}\n{header}"
    )
    for logger in known_loggers().values():
        if match := _search(logger.signature, signature):
            for pattern, why in logger.refused.items():
                if _search(pattern, signature):
                    raise RecordingError(f"{table.name} {why}")
            companion = next(filter(None, map(text_of, logger.companion)), None)
            return _described(table, logger, match.groupdict(), companion)
    return table


def _described(
    table: DataTable, logger: Logger, stated: dict[str, str | None], companion: str | None
) -> DataTable:
    metadata = replace(table.metadata, logger=logger.name, sleeps=logger.sleeps)
    metadata.gravity_in = tuple(logger.gravity_in)
    if rate := stated.get("rate"):
        metadata.rate_hz = _number(rate) or None
    if limit := stated.get("range"):
        metadata.range_g = max(_number(limit), 1)
    if start := stated.get("start"):
        metadata.started = _moment(start)
    if logger.negated and companion:
        metadata.negated = bool(_search(logger.negated, _as_settings(companion)))
    elif logger.negated and table.stem.lower() != logger.gravity_in[0].lower():
        metadata.warning = f"with no {logger.companion[0]} beside it, it may have an iPhone's signs"
    meanings = [_meaning(table, column, logger) for column in range(len(table.columns))]
    described = replace(table, metadata=metadata, meanings=meanings)
    described.interleaved |= logger.interleaved
    starts = re.findall(logger.restarts, companion) if logger.restarts and companion else []
    times = np.array([[_number(cell) for cell in start] for start in starts])
    if len(times) and 0 < times[0, 1] - times[0, 0] < 4e9:
        return _with_pauses(described, times)
    if "preview" in vars(table):
        described.preview = table.preview
    return described


def _as_settings(text: str) -> str:
    """Rewrite a row of names above a row of values as lines of "name=value"."""
    rows = [split(line, max(",;\t|", key=text[:200].count)) for line in text.splitlines() if line]
    return "\n".join(f"{name}={value}" for name, value in zip(*[*rows, [], []][:2], strict=False))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _moment(text: str) -> datetime | None:
    try:
        if "-" in text:
            return datetime.fromisoformat(text).replace(tzinfo=UTC)
        return datetime.fromtimestamp(_number(text), UTC)
    except ValueError:
        return None


def _meaning(table: DataTable, column: int, logger: Logger) -> Name:
    name, title = table.meanings[column], table.columns[column] or f"#{column + 1}"
    for pattern, plain in logger.columns.items():
        if match := re.fullmatch(pattern, f"{table.stem}/{title}", re.IGNORECASE):
            name = parse_name(match.expand(plain))
            break
    sensor = name.sensor or sensor_of_title(table.stem) or "accel"
    sensor = "pressure" if name.is_pressure else "accel" if sensor in _IN_G else sensor
    if name.unit is None and (name.axis or name.is_pressure):
        return replace(name, unit=logger.units.get(sensor))
    return name


_IN_G = ("linear", "gravity")


def _with_pauses(table: DataTable, starts: np.ndarray) -> DataTable:
    """Add the pauses in which the logger's clock stood still, as `starts` gives them."""
    clock = next((column for column, name in enumerate(table.meanings) if name.is_time), 0)

    def read(wanted: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        for chunk in table.read(wanted, repairs):
            if clock in chunk:
                times = chunk[clock].cast(pl.Float64, strict=False).to_numpy()
                run = np.maximum(np.searchsorted(starts[:, 0], times, "right") - 1, 0)
                chunk[clock] = pl.Series(times + starts[run, 1] - starts[run, 0])
            yield chunk

    return replace(table, read=read)
