"""The exported C, built for this computer and checked against Python."""

import ctypes
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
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
    nothing_to_run,
    write_sources,
)
from fallgraph.embedded.targets.toolchain import HOST_INSTALL_HINT, host_compiler, run_tool
from fallgraph.recordings.kinds import row_shape
from fallgraph.recordings.signals import Recording, Samples, Signal
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event, Gaps, Result
from fallgraph.runtime.streaming.driver import MAX_SKEW_S
from fallgraph.runtime.streaming.input_queue import NEVER
from fallgraph.runtime.streaming.sweep import at_graph_rate


@dataclass(frozen=True)
class Comparison:
    events: int  # in Python
    difference: str | None  # the first one, in words


class Host:
    """The detector as a library in this process."""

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


@dataclass(frozen=True)
class _Run:
    """From a start to a gap that outlasts a dropout. Shorter gaps are rows of NaN."""

    first_tick: int
    rows: dict[str, Samples]


def _runs(detector: Detector, signals: Mapping[str, Signal]) -> Iterator[_Run]:
    """Begun and ended as the runtime's driver does."""
    sensors, tick_rate = detector.interface.sensors, detector.program.rate
    per_tick = {sensor.name: sensor.rate / tick_rate for sensor in sensors}
    blocks = {name: list(signals[name].blocks()) if name in signals else [] for name in per_tick}
    extents = {
        name: [(math.ceil(i / share), math.ceil((i + len(x)) / share)) for i, x in blocks[name]]
        for name, share in per_tick.items()
    }
    lit: list[list[int]] = []
    for start, stop in sorted(x for w in detector.gaps.required for x in extents[w.sensor.name]):
        if lit and start - lit[-1][1] <= detector.gaps.dropout_steps:
            lit[-1][1] = max(lit[-1][1], stop)
        else:
            lit.append([start, stop])
    together, slowest = math.ceil(MAX_SKEW_S * tick_rate), min(per_tick.values())
    ends = [own[-1][1] for own in extents.values() if own]
    if lit:
        lit[-1][1] = min(end for end in ends if end >= max(ends) - together)
    for start, stop in lit:
        firsts = (min((a for a, b in own if b > start), default=NEVER) for own in extents.values())
        start = max(max(first, start) for first in firsts if first <= start + together)
        start = math.ceil((math.floor((start - 1) * slowest) + 1) / slowest)
        rows = {}
        for sensor in sensors if start < stop else ():
            first = math.floor(start * per_tick[sensor.name])
            count = math.floor((stop - start - 1) * per_tick[sensor.name]) + 1
            rows[sensor.name] = own = np.full((count, *row_shape(len(sensor.arguments))), np.nan)
            for at, values in blocks[sensor.name]:
                part = values[max(first - at, 0) : max(first + count - at, 0)]
                own[max(at - first, 0) :][: len(part)] = part
        if rows:
            yield _Run(start, rows)


def _replayed(host: Host, signals: Mapping[str, Signal]) -> tuple[list[Event], Replay | None]:
    """All the signals through one detector, with times from the recording's start."""
    replay, events, origin = None, [], 0
    for run in _runs(host.detector, signals):
        if replay:
            events += replay.skip(run.first_tick - origin - replay.ticks)
        else:
            replay, origin = Replay(host.detector, host), run.first_tick
        replay.give(run.rows)
        counts = (len(run.rows[s.name]) / s.rate for s in host.detector.interface.sensors)
        events += replay.run(math.ceil(min(counts) * host.detector.program.rate))
    start_s = float(origin / host.detector.program.rate)
    later = (replace(e, time_s=e.time_s + start_s, decided_s=e.decided_s + start_s) for e in events)
    return list(later), replay


def compare(hosts: Sequence[Host], recording: Recording) -> list[Comparison]:
    """Builds of one graph against Python. All get the same samples: resampled, with short gaps
    bridged and long ones skipped."""
    graph = hosts[0].detector.graph
    signals = at_graph_rate(graph, recording).signals
    for signal in signals.values():
        signal.sleeps = True  # the C does not judge whether a sensor is frozen
    result, comparisons = graph.run(Recording(signals, recording.source or "recording")), []
    is_whole = not any(fault.kind in ("gap", "silent") for fault in result.faults)
    for host in hosts:
        events, replay = _replayed(host, signals)
        if not replay:
            raise nothing_to_run(recording)
        found = first_difference(host.detector, result.events, events)
        is_exact = is_whole and not host.detector.precision.is_fixed
        has_all = len(signals) == len(result.usage)
        if found is None and is_exact and has_all and replay.usage != result.usage:
            found = f"Python asks its sensors for {result.usage}, and C for {replay.usage}"
        comparisons.append(Comparison(len(result.events), found))
    return comparisons


_hosts: dict[tuple[str, str, str], Host] = {}


def run_in_c(
    graph: Graph,
    recording: Recording,
    precision: str = "fixed",
    sensors: Mapping[str, Counts] | None = None,
) -> Result:
    """As `graph.run`, by the exported C. It does not judge faults, or what is pending."""
    graph = graph.for_wearer(recording.height_m)
    key = graph.fingerprint, precision, repr(sensors)
    if key not in _hosts:
        _hosts[key] = Host(Detector(graph, "detector", precision, sensors))
    events, replay = _replayed(_hosts[key], at_graph_rate(graph, recording).signals)
    if not replay:
        raise nothing_to_run(recording)
    duration_s = max(usage.seconds for usage in replay.usage.values())
    return Result(events, [], Gaps(), replay.usage, {}, [], duration_s)
