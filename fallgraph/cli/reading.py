"""The flags of every command that reads recordings. Import nothing heavy here."""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

if TYPE_CHECKING:
    from fallgraph.recordings.reading.options import Request
    from fallgraph.recordings.reading.outcome import Reading
    from fallgraph.recordings.signals import Recording
    from fallgraph.runtime.graph import Graph

FilesArgument = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Recordings: files, folders, zips or descriptions."),
]


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class ReadingFlags:
    rate: Annotated[str | None, _option("--rate", "HZ", "The acceleration's rate.")] = None
    unit: Annotated[
        str | None, _option("--unit", "UNIT", "g, mg, m/s^2, or a scale such as '1/256 g'.")
    ] = None
    up: Annotated[
        str | None, _option("--up", "AXIS", "The axis that reads +1 g when standing: z, -y, ...")
    ] = None
    forward: Annotated[
        str | None, _option("--forward", "AXIS", "The axis that points ahead of the wearer.")
    ] = None
    columns: Annotated[
        str | None, _option("--columns", "X,Y,Z", "Acceleration's columns, by name or from 1.")
    ] = None
    time_column: Annotated[
        str | None, _option("--time-column", "COLUMN", "The time's column, or none.")
    ] = None
    time_unit: Annotated[str | None, _option("--time-unit", "UNIT", "s, ms, us, ns, min or h.")] = (
        None
    )
    time_format: Annotated[
        str | None, _option("--time-format", "FORMAT", "Such as '%d/%m/%Y %H:%M:%S.%f'.")
    ] = None
    pressure_column: Annotated[
        str | None, _option("--pressure-column", "COLUMN", "Air pressure's column, or none.")
    ] = None
    pressure_unit: Annotated[
        str | None, _option("--pressure-unit", "UNIT", "Pa, hPa, kPa, ...")
    ] = None
    gyro_columns: Annotated[
        str | None, _option("--gyro-columns", "X,Y,Z", "The gyroscope's columns, or none.")
    ] = None
    gyro_unit: Annotated[
        str | None, _option("--gyro-unit", "UNIT", "deg/s, rad/s, or a scale: '1/131 deg/s'.")
    ] = None
    table: Annotated[
        str | None, _option("--table", "NAME", "Which of a file's sheets, structs or sensors.")
    ] = None
    where: Annotated[
        str | None, _option("--where", "COLUMN=VALUE", "Only the rows that have this value.")
    ] = None
    range: Annotated[str | None, _option("--range", "G", "Where the sensor clips.")] = None
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Correct gain and offset from still periods.")
    ] = False
    describe: Annotated[
        Path | None, _option("--describe", "FILE.yaml", "A description of the files' layout.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return the flags that were given, as arguments of `read` and `open_dataset`."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        given = {name: value for name, value in given.items() if value not in (None, False)}
        for flag, keyword, unit in (("rate", "rate_hz", "Hz"), ("range", "range_g", "g")):
            if flag in given:
                from fallgraph.recordings.reading.options import with_default_unit

                given[keyword] = with_default_unit(given.pop(flag), unit, f"--{flag}")
        return given

    def request(self) -> "Request":
        from fallgraph.recordings.reading.options import make_request

        return make_request(**{k: v for k, v in self.keywords().items() if k != "describe"})


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags. It receives them as its `reading` argument."""
    hints = get_type_hints(ReadingFlags, include_extras=True)
    added = [
        inspect.Parameter(
            each.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=each.default,
            annotation=hints[each.name],
        )
        for each in fields(ReadingFlags)
    ]
    own = [
        each for each in inspect.signature(command).parameters.values() if each.name != "reading"
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        flags = ReadingFlags(**{name: arguments.pop(name) for name in hints})
        command(**arguments, reading=flags)

    wrapper.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in own + added}
    return wrapper


def readings(files: Sequence[Path], flags: ReadingFlags, **wanted: Any) -> Iterator["Reading"]:
    """Read each file as a recording, except that other sensors' files join an accelerometer's."""
    from fallgraph.recordings.datasets.any_recording import read_recording
    from fallgraph.recordings.reading.assemble import group_paths

    request = replace(flags.request(), **wanted)
    for paths in group_paths(files, request, flags.describe):
        yield read_recording(paths, request, flags.describe)


def read_recordings(
    files: Sequence[Path],
    flags: ReadingFlags,
    graphs: Iterable["Graph"] = (),
    one_pass: bool = False,
) -> Iterator["Recording"]:
    """Yield the recordings that a command's FILE arguments stand for, one at a time.

    Beside acceleration and pressure, only what `graphs` take is read, if any are given. With
    `one_pass`, a long file whose upright axis is known is parsed as it is used: its `samples` are
    an estimate and its `notices` incomplete until its blocks have been read.
    """
    from fallgraph.recordings.kinds import KINDS

    inputs = [each for graph in graphs for each in graph.plan.inputs.values()]
    general = tuple(each.name for each in inputs if each.kind == "signal")
    kinds = tuple(each.kind for each in inputs) or tuple(KINDS)
    found = readings(files, flags, general=general, kinds=kinds, one_pass=one_pass)
    return (reading.recording for reading in found)
