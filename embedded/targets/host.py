"""Builds the exported C for this computer, and checks it against Python."""

import ctypes
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.embedded.codegen.fixed.counts import Counts
from fallgraph.embedded.codegen.source import C_FLAGS, Detector
from fallgraph.embedded.targets.replay import (
    DRIVER,
    Replay,
    first_difference,
    write_sources,
)
from fallgraph.embedded.targets.timeline import DeviceTimeline, timeline_of
from fallgraph.embedded.targets.toolchain import HOST_INSTALL_HINT, host_compiler, run_tool
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event, Gaps, Result


@dataclass(frozen=True)
class Comparison:
    events: int  # in Python
    difference: str | None  # the first one, in words
    bridged: int = 0  # short gaps, which both sides got interpolated


class Host:
    """Holds the detector as a library in this process."""

    word: type[np.unsignedinteger] = np.uintp

    def __init__(self, detector: Detector, more_flags: tuple[str, ...] = ()) -> None:
        self.detector = detector
        command = [*host_compiler(), *C_FLAGS, *more_flags, "-shared", "-fPIC"]
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            folder = Path(name)
            sources = [write_sources(detector, folder, with_gaps=True), DRIVER]
            run_tool([*command, *sources, "-lm", "-o", "detector.so"], folder, HOST_INSTALL_HINT)
            library = ctypes.CDLL(str(folder / "detector.so"))
        self.state_bytes = ctypes.c_uint32.in_dll(library, "replayed_bytes").value
        self._replay = library.replay
        self._replay.argtypes, self._replay.restype = [ctypes.c_void_p], None

    def share(self, array: NDArray[Any], role: str) -> int:
        return int(array.ctypes.data)

    def call(self, job_address: int) -> None:
        self._replay(job_address)


def _replay(host: Host, timeline: DeviceTimeline) -> tuple[list[Event], Replay]:
    """Run a whole recording through one detector. Times count from the recording's start."""
    replay, events = Replay(host.detector, host, timeline.sleeps), []
    origin = timeline.segments[0].first_tick
    for segment, end in zip(timeline.segments, timeline.ends, strict=True):
        replay.give(segment.rows)
        events += replay.run(segment.ticks)
        events += replay.skip(end - origin - replay.ticks)
    return _later(events, float(origin / host.detector.program.rate)), replay


def _later(events: Sequence[Event], by_s: float) -> list[Event]:
    return [replace(e, time_s=e.time_s + by_s, decided_s=e.decided_s + by_s) for e in events]


def compare(hosts: Sequence[Host], recording: Recording) -> list[Comparison]:
    """Compare builds of one graph with what `graph.run` gives for the recording as it is.

    The C has no resampler, so it gets what sensors at the graph's rates would have given. It must
    find stuck sensors by itself, and is told of gaps as firmware would tell it.
    """
    graph = hosts[0].detector.graph
    result, timeline = graph.run(recording), timeline_of(graph, recording)
    expected = [replace(e, decided_s=e.decided_s - timeline.delay_s) for e in result.events]
    comparisons = []
    for host in hosts:
        events, replay = _replay(host, timeline)
        found = first_difference(host.detector, expected, events)
        is_exact = timeline.is_gap_free and not host.detector.precision.is_fixed
        if found is None and is_exact and replay.usage != result.usage:
            found = f"Python asks its sensors for {result.usage}, and C for {replay.usage}"
        comparisons.append(Comparison(len(result.events), found, result.gaps.bridged))
    return comparisons


_hosts: dict[tuple[str, str, str], Host] = {}


def run_in_c(
    graph: Graph,
    recording: Recording,
    precision: str = "fixed",
    sensors: Mapping[str, Counts] | None = None,
) -> Result:
    """Run a recording as `graph.run` does, in the exported C. It lists no faults or pending
    alarms."""
    graph = graph.for_wearer(recording.height_m)
    key = graph.fingerprint, precision, repr(sensors)
    if key not in _hosts:
        _hosts[key] = Host(Detector(graph, "detector", precision, sensors))
    events, replay = _replay(_hosts[key], timeline_of(graph, recording))
    duration_s = max(usage.seconds for usage in replay.usage.values())
    return Result(events, [], Gaps(), replay.usage, {}, [], duration_s)
