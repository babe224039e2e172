"""`fallgraph export`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fallgraph.cli.common import (
    ForceOption,
    GraphArgument,
    JsonOption,
    NodesOption,
    SetOption,
    load_graph,
    notice,
    print_json,
)
from fallgraph.cli.options import SensorOption, parse_sensors
from fallgraph.cli.reading import ReadingFlags, read_recordings, with_reading_flags
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.table_output import format_table

if TYPE_CHECKING:
    from fallgraph.embedded.codegen.source import Detector
    from fallgraph.recordings.signals import Recording

# The share of recordings whose events must all be Python's.
REQUIRED_SHARE = {"single": 0.999, "double": 1.0, "fixed": 0.995}
HINTS = {
    "single": "Try --precision double.",
    "double": "Look at those events.",
    "fixed": "Look at those events, and at whether the unit and the range suit the data.",
}
# In fixed precision these describe the sensor, and a file given to --check as well.
SENSOR_FLAGS = ("unit", "range", "up", "forward", "pressure_unit", "gyro_unit")
MAX_PRINTED = 10
Loader = tuple[str, Callable[[], "Recording"]]


@with_reading_flags
def export(
    graph: GraphArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the C files.")
    ],
    reading: ReadingFlags,
    name: Annotated[
        str | None, typer.Option("--name", help="Starts every C name. By default, the graph's.")
    ] = None,
    precision: Annotated[
        str,
        typer.Option(
            metavar="single|double|fixed",
            help="Floats, or integers on the sensor's counts: see --unit, --range and --up.",
        ),
    ] = "single",
    sensor: SensorOption = None,
    tunable: Annotated[
        list[str] | None,
        typer.Option(metavar="PARAM,...", help="Parameters that the firmware can change."),
    ] = None,
    cmake: Annotated[bool, typer.Option("--cmake", help="Add a CMakeLists.txt.")] = False,
    arduino: Annotated[
        bool, typer.Option("--arduino", help="Lay the folder out as an Arduino library.")
    ] = False,
    check: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="Compile the C, run it on a recording or a data set, and compare with Python.",
        ),
    ] = None,
    worn: Annotated[
        str | None, typer.Option(metavar="PLACE", help="Which sensor of a data set to check on.")
    ] = None,
    settings: SetOption = None,
    nodes: NodesOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a graph as C99: a header, a source file and an example program."""
    from fallgraph.embedded.codegen.export import detector_for, laid_out
    from fallgraph.embedded.codegen.fixed.counts import Counts
    from fallgraph.recordings.files import write_files

    loaded, sensors = load_graph(graph, settings, nodes), parse_sensors(sensor or [])
    common, of_data = Counts(), reading
    if precision == "fixed":
        common = Counts(reading.unit, reading.range, reading.up, reading.forward)
        for key, source in loaded.inputs.items():
            if unit := getattr(reading, f"{KINDS[source.kind].usual_name}_unit", None):
                sensors[key] = {"unit": unit, **sensors.get(key, {})}
        unset: dict[str, Any] = dict.fromkeys(SENSOR_FLAGS)
        of_data = replace(reading, **unset)
    if not check and (worn or of_data != ReadingFlags()):
        raise FallgraphError(
            "--worn and the reading flags describe the data of --check. Add it, or for a sensor's "
            "counts give --precision fixed."
        )
    names = [word.strip() for text in tunable or () for word in text.split(",")]
    detector = detector_for(loaded, name, precision, common, sensors, names)
    contents = laid_out(
        detector, output, force, cmake, arduino
    )  # a taken name must not waste the check
    for text in detector.notices:
        notice(text)
    loaders = [loader for path in check or () for loader in _loaders(path, worn, reading)]
    report = _check(detector, loaders) if check else None
    write_files(contents, overwrite=force)
    if as_json:
        entry = {"graph": graph, "fingerprint": detector.graph.fingerprint, "precision": precision}
        formats = {"signals": list(map(asdict, detector.formats))} if precision == "fixed" else {}
        print_json(
            {
                **entry,
                "files": list(map(str, contents)),
                "check": report,
                "notices": detector.notices,
                **formats,
            }
        )
    else:
        formats_text = _describe_formats(detector) if precision == "fixed" else ()
        print(*contents, *formats_text, *(_describe(report, precision) if report else ()), sep="\n")
    if report and not report["passed"]:
        print(f"error: The C does not decide as Python does. {HINTS[precision]}", file=sys.stderr)
        raise typer.Exit(1)


def _describe_formats(detector: "Detector") -> list[str]:
    lines = [""]
    for sensor in detector.interface.sensors:
        assert sensor.encoding
        code, unit = sensor.encoding, sensor.unit
        axes = f", with {code.up} up and {code.forward} forward" if code.up else ""
        full_scale = f"{code.limit * code.step:.6g} {unit}"
        lines.append(
            f"{sensor.name}: {sensor.c_type} counts of {code.step:.6g} {unit}, "
            f"to {full_scale}{axes}."
        )
    rows = [("signal", "unit", "bits", "step", "range", "worst error", "")]
    for entry in detector.formats:
        error = "-" if entry.worst_error is None else f"{entry.worst_error:.2g}"
        notes = ["64-bit arithmetic"] * (entry.word_bits == 64) + ["saturates"] * entry.saturates
        sizes = str(entry.bits), f"{entry.step:.3g}", f"{entry.range:.3g}", error
        rows.append((entry.signal, entry.unit, *sizes, ", ".join(notes)))
    about = "The errors are against double precision, on simulated movement."
    return [*lines, "", format_table(rows, None), about] if detector.formats else lines


def _loaders(path: Path, worn: str | None, reading: ReadingFlags) -> list[Loader]:
    """Return the trials of a data set, or else the recordings that `run` would read."""
    from fallgraph.recordings.datasets import open_dataset

    try:
        return [(trial.name, trial.load) for trial in open_dataset(path, worn).trials]
    except RecordingError as error:
        if worn:
            raise
        as_dataset = error
    try:
        recordings = list(read_recordings([path], reading))
    except RecordingError as error:
        if path.is_dir():
            raise RecordingError(f"{as_dataset} As a recording: {error}") from error
        raise
    for text in (text for recording in recordings for text in recording.notices):
        notice(text)
    return [(r.source, lambda r=r: r) for r in recordings]  # type: ignore[misc]


def _check(detector: "Detector", loaders: Sequence[Loader]) -> dict[str, Any]:
    from rich.console import Console
    from rich.progress import track

    from fallgraph.embedded.targets.host import Host, compare

    host, console = Host(detector), Console(file=sys.stderr)
    differences, left_out, events, bridged, simulated = [], [], 0, 0, False
    for name, load in track(loaders, "Checking", console=console, disable=not console.is_terminal):
        try:
            recording = load()
            [comparison] = compare([host], recording)
        except RecordingError as error:
            left_out.append({"recording": name, "why": str(error)})
            continue
        events, simulated = events + comparison.events, simulated or recording.simulated
        bridged += comparison.bridged
        if comparison.difference:
            differences.append({"recording": name, "difference": comparison.difference})
    count = len(loaders) - len(left_out)
    if not count:
        raise RecordingError(left_out[0]["why"])
    if left_out:
        notice(f"{len(left_out)} recording(s) were left out. The first: {left_out[0]['why']}")
    if bridged:
        notice(f"{bridged} short gap(s) were interpolated for the C too. Firmware would skip them.")
    if not events:
        notice("Python gave no event, so this shows little. Check on recordings with falls too.")
    agreeing = count - len(differences)
    return {
        "passed": agreeing / count >= REQUIRED_SHARE[detector.precision.name],
        "recordings": count,
        "agreeing": agreeing,
        "events": events,
        "simulated": simulated,
        "differences": differences,
        "left_out": left_out,
    }


def _describe(report: dict[str, Any], precision: str) -> list[str]:
    kind = "simulated recording(s)" if report["simulated"] else "recording(s)"
    return [
        f"In {precision} precision, C agrees with Python on {report['agreeing']} of "
        f"{report['recordings']} {kind}, which hold {report['events']} event(s).",
        *(f"  {d['recording']}: {d['difference']}" for d in report["differences"][:MAX_PRINTED]),
    ]
