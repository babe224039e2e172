"""`fallgraph inspect`: what was read, what was assumed, and what is wrong with it."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fallgraph.cli.common import ForceOption, JsonOption, notice, print_json
from fallgraph.cli.options import (
    AnnotationsColumnOption,
    AnnotationsOffsetOption,
    AnnotationsUnitOption,
)
from fallgraph.cli.reading import FilesArgument, ReadingFlags, with_reading_flags
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.kinds import KINDS

if TYPE_CHECKING:
    from fallgraph.recordings.reading.outcome import Reading
    from fallgraph.recordings.signals import Block, Signal
    from fallgraph.runtime.results import Fault

_MEDIAN_OF = 500_000  # a longer signal gives its median from evenly spread samples
_PRINTED_FAULTS = 10


@with_reading_flags
def inspect(
    files: FilesArgument,
    reading: ReadingFlags,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE.yaml", help="Save what was found, for --describe."
        ),
    ] = None,
    annotations_unit: AnnotationsUnitOption = None,
    annotations_column: AnnotationsColumnOption = None,
    annotations_offset: AnnotationsOffsetOption = "0 s",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Show the signals and annotations that files hold, what was assumed, and their faults.

    Files of annotations are placed on the recording that is given with them. A manifest shows
    each of its recordings.
    """
    from fallgraph.cli.inspecting import AnnotationFlags, inspected
    from fallgraph.recordings.files import refuse_existing, write_file
    from fallgraph.recordings.reading.options import with_default_unit

    offset_s = with_default_unit(annotations_offset, "s", "--annotations-offset")
    flags = AnnotationFlags(annotations_unit, annotations_column, offset_s, reading.request())
    found = inspected(files, reading, flags)
    if output:
        if output.suffix.lower() not in (".yaml", ".yml"):
            raise FallgraphError(f"-o writes a description. Name it {output.stem}.yaml.")
        refuse_existing(output, force)
        found = iter(everything := list(found))
        if len(everything) > 1 or everything[0][0] is None:
            raise FallgraphError("-o describes one recording. Give one.")
    document: dict[str, list[dict[str, Any]]] = {
        key: [] for key in ("signals", "faults", "recordings", "annotations", "annotation_files")
    }
    for read, labels in found:
        source = read.recording.source if read else None
        if read:
            about, signals, faults = _examine(read)
            document["signals"] += signals
            document["faults"] += [{**asdict(fault), "file": source} for fault in faults]
            document["recordings"].append(about)
            if not as_json:
                _print(about, signals, faults)
        for each in labels:
            origin = {"file": each.file, "source": source}
            document["annotations"] += [asdict(one) | origin for one in each.annotations]
            document["annotation_files"].append({**origin, "notices": each.notices})
            if not as_json:
                print("\n".join(("  " if read else "") + line for line in each.lines()))
        if read and output:
            write_file(output, read.description(), overwrite=force)
            notice(f"Wrote {output}. Apply it with --describe {output}.")
    if as_json:
        print_json(document)


def _examine(read: "Reading") -> tuple[dict[str, Any], list[dict[str, Any]], list["Fault"]]:
    from fallgraph.runtime.streaming.batch import faults_of

    recording = read.recording
    signals = {name: {"name": name, "source": recording.source} for name in recording.signals}
    tapped = {name: _measured(signal, signals[name]) for name, signal in recording.signals.items()}
    faults = faults_of(replace(recording, signals=tapped))
    about = {
        "source": recording.source,
        "started": recording.started and recording.started.isoformat(timespec="milliseconds"),
        "simulated": recording.simulated,
        "worn": recording.worn,
        "height_m": recording.height_m,
        "notices": recording.notices,
    }
    return (
        about,
        [figures | read.origins.get(name, {}) for name, figures in signals.items()],
        faults,
    )


def _measured(signal: "Signal", figures: dict[str, Any]) -> "Signal":
    """Wrap a signal so that reading its blocks fills in `figures`."""
    import numpy as np

    def blocks() -> Iterator["Block"]:
        stride = signal.samples // _MEDIAN_OF + 1
        sizes, peak, count, gaps, start, last = [], 0.0, 0, 0, 0, -1
        stop = 0
        for first, rows in signal.blocks():
            size = np.linalg.norm(rows.reshape(len(rows), -1), axis=1)
            slots = np.flatnonzero(np.isfinite(size))
            if len(slots):
                if not count:
                    start = last = first + int(slots[0])
                sizes.append(size[slots[-count % stride :: stride]])
                peak, count = max(peak, float(size[slots].max())), count + len(slots)
                gaps += int(np.sum(np.diff(slots + first, prepend=last) > 1))
                last = first + int(slots[-1])
            stop = first + len(rows)
            yield first, rows
        span, gaps = stop - start, gaps + (stop > last + 1)
        figures.update(
            kind=signal.kind,
            rate_hz=signal.rate_hz,
            samples=count,
            median_magnitude=float(np.median(np.concatenate(sizes))) if count else None,
            max_magnitude=peak,
            unit=signal.unit,
            start_s=start / signal.rate_hz,
            duration_s=span / signal.rate_hz,
            gaps=gaps,
            missing_s=(span - count) / signal.rate_hz,
            up=signal.up if KINDS[signal.kind].is_vector else None,
            forward=signal.forward,
            range_g=signal.range_g,
        )

    facts = {"width": signal.width, "unit": signal.unit, "sleeps": signal.sleeps}
    return signal.from_blocks(blocks, signal.kind, signal.rate, signal.samples, **facts)


def _print(about: dict[str, Any], signals: list[dict[str, Any]], faults: list["Fault"]) -> None:
    height = about["height_m"] and f"{about['height_m']:g} m"
    lines = [about["source"] + (" (simulated)" if about["simulated"] else "")]
    for label, value in (
        ("logger", signals[0].get("logger")),
        ("started", about["started"]),
        ("worn", about["worn"]),
        ("height", height),
    ):
        if value:
            lines.append(f"  {label:<10}{value}")
    for each in signals:
        late = f" from {each['start_s']:.6g} s" if each["start_s"] else ""
        lines.append(
            f"  {each['name']:<9} {each['samples']} samples at {each['rate_hz']:.6g} Hz, "
            f"{each['duration_s']:.2f} s{late}"
        )
        lines += [" " * 12 + detail for detail in _details(each)]
    lines += [f"  note: {text}" for text in about["notices"]]
    faults = [fault for fault in faults if fault.kind != "gap"]  # those are counted above
    lines += [f"  fault: {fault}" for fault in faults[:_PRINTED_FAULTS]]
    if len(faults) > _PRINTED_FAULTS:
        lines.append(f"  In all there are {len(faults)} faults. --json lists them.")
    print("\n".join(lines))


def _details(signal: dict[str, Any]) -> Iterator[str]:
    unit = signal["unit"]
    digits = {"g": ".3f", "Pa": ".0f"}.get(unit, ".4g")
    median, peak = signal["median_magnitude"] or 0, signal["max_magnitude"]
    yield f"median {median:{digits}} {unit}, peak {peak:{digits}} {unit}"
    if signal["kind"] == "acceleration":
        reach = f"±{signal['range_g']:g} g" if signal["range_g"] else "unknown"
        up, forward = signal["up"] or "unknown", signal["forward"] or "unknown"
        yield f"up {up}, forward {forward}, range {reach}"
    if signal["gaps"]:
        yield f"{signal['gaps']} gap(s), {signal['missing_s']:.6g} s in all"
    if "columns" in signal:
        clock = f"timed by {signal['time_column']!r}" if signal["time_column"] else "no time column"
        yield f"{', '.join(map(repr, signal['columns']))} in {signal['file_unit']}, {clock}"
