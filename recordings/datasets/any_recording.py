"""`read`: a public data set's trial file with that set's reader, and else a logger's files."""

import os
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

import numpy as np

from fallgraph.recordings.datasets import fallalld, hapt, sisfall, umafall
from fallgraph.recordings.datasets.members import Member
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.reading.options import Options, Request, load_description, make_request
from fallgraph.recordings.reading.outcome import Reading
from fallgraph.recordings.signals import Recording

_PUBLIC: tuple[ModuleType, ...] = (sisfall, fallalld, umafall, hapt)
_HEAD_BYTES = 512


def owner_of(name: str) -> ModuleType | None:
    return next((known for known in _PUBLIC if known.FILE_NAME.fullmatch(name)), None)


def read_trial_file(path: str | os.PathLike[str]) -> Recording | None:
    """Read one file of a public data set, or return None if it is not one."""
    member = Member(os.path.abspath(path))
    if not os.path.isfile(member.path):
        return None
    owner = owner_of(member.name)
    if owner is None:
        try:
            with open(member.path, "rb") as file:
                head = file.read(_HEAD_BYTES)
        except OSError:
            return None
        owner = next((known for known in (sisfall, umafall) if known.has_content(head)), None)
    if owner is None:
        return None
    recording: Recording = owner.read(member)
    recording.notices.insert(
        0, f"Read as a {owner.NAME} file, with that set's rate, unit and axes."
    )
    return recording


def read(
    path: str | os.PathLike[str],
    *more_paths: str | os.PathLike[str],
    rate_hz: float | None = None,
    unit: str | None = None,
    up: str | None = None,
    forward: str | None = None,
    columns: Sequence[str | int] | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    pressure_column: str | int | None = None,
    pressure_unit: str | None = None,
    range_g: float | None = None,
    calibrate: bool = False,
    describe: str | os.PathLike[str] | None = None,
    gyro_columns: Sequence[str | int] | None = None,
    gyro_unit: str | None = None,
    table: str | None = None,
    where: str | None = None,
) -> Recording:
    """Read one recording from files, a folder or zip of them, or a YAML description.

    Columns, units, rate and the upright axis come from the header and the data, and the result's
    `notices` say what was assumed. Each argument overrides that. What stays ambiguous raises
    RecordingError. `unit` may be a scale for raw counts, such as "1/256 g". `up` is the axis that
    reads +1 g while the wearer stands, such as "-y". Columns go by name, or by number from 1.
    `table` chooses among a file's sheets or structs, and `where` among its rows: "device=2".
    """
    if not all(isinstance(each, str | os.PathLike) for each in (path, *more_paths)):
        raise RecordingError("read takes paths, one an argument. For an array, use Signal.")
    wanted = make_request(
        rate_hz=rate_hz,
        unit=unit,
        up=up,
        forward=forward,
        columns=columns,
        time_column=time_column,
        time_unit=time_unit,
        time_format=time_format,
        pressure_column=pressure_column,
        pressure_unit=pressure_unit,
        range_g=range_g,
        calibrate=calibrate,
        gyro_columns=gyro_columns,
        gyro_unit=gyro_unit,
        table=table,
        where=where,
    )
    paths = [Path(os.path.expanduser(each)) for each in (path, *more_paths)]
    return read_recording(paths, wanted, Path(describe) if describe else None).recording


def read_recording(
    paths: Sequence[Path], request: Request, describe: Path | None = None
) -> Reading:
    source = " + ".join(map(str, paths))
    paths, request = _with_description(paths, request, describe)
    with np.errstate(all="ignore"):
        reading = _read_trial(paths, request)
        if reading is None:
            from fallgraph.recordings.reading.assemble import read_tables  # it brings polars

            reading = read_tables(paths, request)
    recording = reading.recording
    recording.source = source
    recording.worn = request.worn or recording.worn
    recording.height_m = request.height_m or recording.height_m
    recording.simulated |= request.simulated
    return reading


def _with_description(
    paths: Sequence[Path], request: Request, describe: Path | None
) -> tuple[list[Path], Request]:
    descriptions = [path for path in paths if path.suffix.lower() in (".yaml", ".yml")]
    paths = [path for path in paths if path not in descriptions]
    descriptions += [describe] if describe else []
    if len(descriptions) > 1:
        raise RecordingError(
            f"{descriptions[0]} and {descriptions[1]} are both descriptions. Give one."
        )
    if descriptions:
        request = request.over(load_description(descriptions[0]))
        own_files = [path for path, _ in request.signals.values()]
        if paths and (request.files or (own_files and all(own_files))):
            raise RecordingError(
                f"{descriptions[0]} names its own files, so {paths[0]} would not be read. Give the "
                "description alone, or remove 'file' from it."
            )
        paths = paths or ([] if request.signals else list(request.files))
        if not paths and not request.signals:
            raise RecordingError(
                f"{descriptions[0]} names no file. Add 'file', or use it with --describe."
            )
    return paths, request


def fits_public_set(request: Request) -> bool:
    """Return whether the options leave a public data set's columns and units as they are."""
    adjustable = {"rate_hz", "up", "forward", "range_g", "calibrate"}
    others = request.signals or request.pressure.given() or request.gyro.given()
    return not others and request.acceleration.given().keys() <= adjustable


def _read_trial(paths: Sequence[Path], request: Request) -> Reading | None:
    recording = read_trial_file(paths[0]) if paths and fits_public_set(request) else None
    if recording is None:
        return None
    for path in paths[1:]:
        other = read_trial_file(path)
        # FallAllD's reader finds the barometer's file by itself.
        if other is None or path.name[:-5] != paths[0].name[:-5] or path.suffix != ".dat":
            raise RecordingError(
                f"{paths[0]} is a whole trial, and {path} cannot join it. Give one."
            )
    return Reading(adjusted(recording, request.acceleration))


def adjusted(recording: Recording, options: Options) -> Recording:
    """Give a public data set's recording the user's rate and axes in place of the set's."""
    if not options.given():
        return recording
    from fallgraph.recordings.reading.mounting import reframed

    notes: list[str] = []
    recording.signals = reframed(recording.signals, options, notes)
    recording.notices += [*notes, f"Set by you instead: {', '.join(options.given())}."]
    return recording
