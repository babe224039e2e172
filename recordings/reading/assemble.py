"""This module turns chosen columns into a Recording: one clock, the graph's frame, and what was
assumed."""

import sys
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS, SECONDARY_VECTORS
from fallgraph.recordings.reading.align import fit_channels, started_at
from fallgraph.recordings.reading.channel import Channel
from fallgraph.recordings.reading.choose import candidates, choose
from fallgraph.recordings.reading.mounting import (
    Mounting,
    MountingSurvey,
    framed_signal,
    mounting_of,
)
from fallgraph.recordings.reading.options import Options, Request, load_description
from fallgraph.recordings.reading.outcome import Reading
from fallgraph.recordings.reading.tables import tables_of
from fallgraph.recordings.signals import Block, FileClock, Recording, Signal

_WORN = {"back": "waist", "hip": "waist", "left hip": "waist", "right hip": "waist"}
_POSTURE_S = 1800  # in one pass, how long the walking is compared with the user's `up`


def read_tables(paths: Sequence[Path], request: Request) -> Reading:
    """Read one recording from a logger's files."""
    notices: list[str] = []
    tables = tables_of(paths, notices)
    channels = fit_channels(choose(tables, request, notices), request, notices)
    reading = Reading(Recording({}, notices=notices))
    recording, mounting = reading.recording, Mounting()
    for name, channel in channels.items():
        options = channel.options.over(header_options(channel))
        if not KINDS[channel.pick.kind].is_primary and recording.signals:
            signal = _unread_signal(name, channel, mounting, recording)
        else:
            is_known = channel.pick.kind != "acceleration" or (options.up and not options.calibrate)
            once = request.one_pass and is_known and not channel.is_whole
            signal = (_one_pass_signal if once else _surveyed_signal)(
                name, channel, options, notices
            )
        if name == "accel":
            mounting = Mounting(signal.up, signal.forward)
        recording.signals[name] = signal
        _note_origin(reading, name, channel, len(tables) > 1)
        metadata = channel.table.metadata
        recording.simulated |= metadata.simulated
        recording.height_m = recording.height_m or metadata.height_m
        recording.worn = recording.worn or _WORN.get(metadata.worn or "", metadata.worn)
    recording.started = started_at(channels, notices)
    if (decoder := next(iter(channels.values())).decoder).stamps:
        unit_s = None if decoder.stamps.is_text else float(decoder.seconds_per_unit)
        recording.file_clock = FileClock(unit_s, float(decoder.origin_s), float(decoder.time_scale))
    return reading


def header_options(channel: Channel) -> Options:
    """Return the axes and range that the file's header states."""
    metadata, up = channel.table.metadata, channel.options.up
    # The header's forward axis goes with the header's up.
    same_up = up is None or up.lstrip("+") == (metadata.up or "").lstrip("+")
    return Options(
        up=metadata.up, forward=metadata.forward if same_up else None, range_g=metadata.range_g
    )


class _Spool:
    """Keeps a long signal's blocks in a temporary file, to parse it once in bounded memory."""

    def __init__(self, channel: Channel) -> None:
        self._parse, self._places = channel.blocks, list[tuple[int, int, tuple[int, ...]]]()
        self._file: IO[bytes] | None = None
        with suppress(OSError):
            self._file = tempfile.TemporaryFile(buffering=0, prefix="fallgraph-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def append(self, block: Block) -> None:
        if self._file:
            try:
                self._places.append((block[0], self._file.tell(), block[1].shape))
                block[1].T.ravel().tofile(self._file)
            except OSError:  # a full disk only costs a second parse
                self._file.close()
                self._file = None

    def __call__(self) -> Iterator[Block]:
        if not self._file:
            yield from self._parse()
            return
        for first, offset, shape in self._places:
            yield first, np.array(np.memmap(self._file, float, "r", offset, shape, "F"), order="C")


def _signal(
    channel: Channel,
    blocks: list[Block] | Callable[[], Iterable[Block]],
    samples: int,
    mounting: Mounting,
) -> Signal:
    pick = channel.pick
    general = {"width": len(pick.columns), "unit": channel.unit} if pick.kind == "signal" else {}
    return framed_signal(
        blocks,
        pick.kind,
        channel.rate_hz,
        samples,
        mounting,
        sleeps=channel.sleeps,
        **general,
    )


def _surveyed_signal(name: str, channel: Channel, options: Options, notices: list[str]) -> Signal:
    """Read a signal through once, to learn its length and how the sensor was worn."""
    blocks: list[Block] | _Spool = [] if channel.is_whole else _Spool(channel)
    survey, samples, mounting = MountingSurvey(channel.rate_hz), 0, Mounting()
    for first, rows in _with_progress(channel, name):
        blocks.append((first, rows))
        samples += len(rows)
        if channel.pick.kind == "acceleration":
            survey.add(first, rows)
    label = f"{name} in {channel.table.name}"
    if not samples:
        raise RecordingError(f"{label} has no usable samples. Check the export.")
    if channel.pick.kind == "acceleration":
        mounting = mounting_of(label, survey, options, channel.assumed)
    notices += _assumed(name, channel, channel.assumed) + _repaired(name, channel)
    return _signal(channel, blocks, samples, mounting)


def _one_pass_signal(name: str, channel: Channel, options: Options, notices: list[str]) -> Signal:
    """Return a long signal that is surveyed as it is used. Its length is known only then."""
    is_acceleration, is_judged = channel.pick.kind == "acceleration", False
    mounting = mounting_of(name, MountingSurvey(1), options, []) if is_acceleration else Mounting()

    def blocks() -> Iterator[Block]:
        nonlocal is_judged
        survey, samples, notes = MountingSurvey(channel.rate_hz), 0, list[str]()
        for first, rows in channel.blocks():
            if is_acceleration and not is_judged:
                survey.add(first, rows, only_range=samples > _POSTURE_S * channel.rate_hz)
            samples += len(rows)
            yield first, rows
        if not is_judged:
            is_judged, signal.samples = True, samples
            if is_acceleration:
                signal.range_g = mounting_of(name, survey, options, notes).range_g
            notices.extend(_assumed(name, channel, notes) + _repaired(name, channel))

    notices += _assumed(name, channel, channel.assumed)
    rows = channel.table.size_rows if is_acceleration else 0
    signal = _signal(channel, blocks, rows, mounting)
    return signal


def _unread_signal(name: str, channel: Channel, mounting: Mounting, recording: Recording) -> Signal:
    """Return a secondary signal, such as a gyroscope, that is parsed when a graph takes it."""
    if channel.options.up:
        mounting = Mounting(channel.options.up, channel.options.forward)
    recording.notices += _assumed(name, channel, channel.assumed)
    if channel.is_whole and not channel.is_lazy:
        blocks = list(channel.blocks())
        return _signal(channel, blocks, sum(len(rows) for _, rows in blocks), mounting)
    main = next(iter(recording.signals.values()))
    samples = int(main.samples * (channel.rate_hz / main.rate_hz))
    return _signal(channel, channel.blocks, samples, mounting)


def _assumed(name: str, channel: Channel, notes: list[str]) -> list[str]:
    return [f"{name} is {channel.pick}: {'; '.join(notes)}."] if notes else []


def _repaired(name: str, channel: Channel) -> list[str]:
    text = "; ".join(map(channel.repairs.describe, channel.repairs.counts))
    return [f"{name} in {channel.table.name} has {text}."] if text else []


def _note_origin(reading: Reading, name: str, channel: Channel, has_tables: bool) -> None:
    pick, table, stamps = channel.pick, channel.table, channel.decoder.stamps
    clock = stamps.columns[-1] if stamps else None
    reading.origins[name] = {
        "file": table.name,
        "columns": [table.columns[i] or str(i + 1) for i in pick.columns],
        "time_column": None if clock is None else table.columns[clock] or str(clock + 1),
        "file_unit": channel.unit,
        "gravity_removed": pick.gravity_removed,
        "logger": table.metadata.logger,
    }
    signal = reading.recording.signals[name]
    is_joined = bool(pick.gravity) and table.columns[-1].endswith("Gravity z")
    found = Options(
        table=table.stem if has_tables else None,
        columns=tuple(map(table.key, pick.columns)) if is_joined else pick.keys,
        unit=channel.unit or None,
        time_column=None if stamps is None or stamps.is_counter else table.key(stamps.columns[-1]),
        time_unit=channel.clock.time_unit,
    )
    if pick.kind == "acceleration":
        found = replace(found, up=signal.up, forward=signal.forward, range_g=signal.range_g)
    reading.found[name] = replace(channel.options, columns=None).over(found)


def _with_progress(channel: Channel, name: str) -> Iterable[Block]:
    if channel.is_whole or not (sys.stderr and sys.stderr.isatty()):
        yield from channel.blocks()
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"Checking {name}", total=channel.table.size_rows or None)
        for block in channel.blocks():
            bar.advance(task, len(block[1]))
            yield block


def group_paths(paths: Sequence[Path], request: Request, describe: Path | None) -> list[list[Path]]:
    """Split a command's files into recordings."""
    if len(paths) < 2:
        return [list(paths)]
    if describe:
        request = request.over(load_description(describe))
    secondary = [path for path in paths if _is_other_sensor(path, request)]
    others = [path for path in paths if path not in secondary]
    return [others + secondary] if secondary and len(others) == 1 else [[path] for path in paths]


def _is_other_sensor(path: Path, request: Request) -> bool:
    """Return whether a file holds some known sensor, but no acceleration."""
    if not path.is_file() or path.suffix.lower() in (".yaml", ".yml"):
        return False
    if path.name.upper().endswith(("_B.DAT", "_G.DAT", "_M.DAT")):
        return True
    air = request.signals.get("pressure", (None, request.pressure))[1]
    kinds = {"pressure": air, **dict.fromkeys(SECONDARY_VECTORS.values(), Options())}
    try:
        with np.errstate(all="ignore"):
            tables = tables_of([path], [])
            if candidates(tables, "acceleration", Options(), [], []):
                return False
            return any(candidates(tables, kind, each, [], []) for kind, each in kinds.items())
    except RecordingError:
        return False  # reading it reports the cause
