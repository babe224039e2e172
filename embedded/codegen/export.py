"""Writes a detector's files to a folder: side by side, or as an Arduino library."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fallgraph.embedded.codegen.fixed.counts import Counts, described
from fallgraph.embedded.codegen.source import Detector
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.files import refuse_existing, write_files
from fallgraph.runtime.graph import Graph, load


def export(
    graph: Graph | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    name: str | None = None,
    precision: str = "single",
    overwrite: bool = False,
    unit: str | None = None,
    range: float | str | None = None,
    up: str | None = None,
    forward: str | None = None,
    sensors: Mapping[str, Mapping[str, Any]] | None = None,
    tunable: str | Iterable[str] = (),
    cmake: bool = False,
    arduino: bool = False,
) -> list[Path]:
    """Write a graph as C99: NAME.h, NAME.c and NAME_example.c. Returns their paths.

    `name` starts every C name, and comes from the graph's by default. `precision` is "single",
    "double" or "fixed". Fixed point takes the accelerometer's own counts, which `unit`, `range`,
    `up` and `forward` describe; `sensors` gives the same four for any input by its name.
    `tunable` names the parameters that the firmware can change. `cmake` adds a CMakeLists.txt,
    and `arduino` lays the folder out as an Arduino library.
    """
    graph = graph if isinstance(graph, Graph) else load(graph)
    common = Counts(unit, range, up, forward)
    if precision != "fixed" and common != Counts():
        raise only_for_counts("unit, range, up and forward")
    names = [tunable] if isinstance(tunable, str) else list(tunable)
    detector = detector_for(graph, name, precision, common, sensors or {}, names)
    contents = laid_out(detector, Path(folder), overwrite, cmake, arduino)
    write_files(contents, overwrite=overwrite)
    for notice in detector.tick.notices:
        warnings.warn(notice, stacklevel=2)
    return list(contents)


def only_for_counts(what: str) -> FallgraphError:
    return FallgraphError(
        f"{what} describe a sensor's counts, which only the precision 'fixed' takes. "
        "Floats are given in the graph's own units and axes."
    )


def detector_for(
    graph: Graph,
    name: str | None,
    precision: str,
    common: Counts,
    sensors: Mapping[str, Mapping[str, Any]],
    tunable: list[str],
) -> Detector:
    if sensors and precision != "fixed":
        raise only_for_counts("The facts of each sensor")
    return Detector(
        graph, name, precision, described(graph.inputs.values(), common, sensors), tunable
    )


def laid_out(
    detector: Detector, folder: Path, overwrite: bool, cmake: bool, arduino: bool
) -> dict[Path, str]:
    """Return each file's path and text. It refuses a taken name before any file is written."""
    if folder.exists() and not folder.is_dir():
        raise FallgraphError(f"{folder} is a file. Give a folder for the C files.")
    name = detector.name
    places = ("src/", "src/", "extras/") if arduino else ("", "", "")
    files = {
        place + file: text
        for place, (file, text) in zip(places, detector.files.items(), strict=True)
    }
    if cmake:
        files["CMakeLists.txt"] = detector.render("CMakeLists.txt", files=list(files))
    if arduino:
        files["library.properties"] = detector.render("library.properties")
        files[f"examples/{name}_sketch/{name}_sketch.ino"] = detector.render("sketch.ino")
    for file in files:
        refuse_existing(folder / file, overwrite)
    return {folder / file: text for file, text in files.items()}
