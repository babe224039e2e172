"""Runs many settings of one graph over many recordings."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from fallgraph.nodes.contract import MAX_COUNT
from fallgraph.recordings.errors import nearest
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.backends.cache import compile_source
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.backends.kernel import Kernel
from fallgraph.runtime.backends.lane_intrinsics import LANES
from fallgraph.runtime.backends.lanes import LanePrinter, NeedsScalars
from fallgraph.runtime.language.document import GraphError
from fallgraph.runtime.results import Event
from fallgraph.runtime.streaming.batch import fill_queue, run_recording
from fallgraph.runtime.streaming.driver import MAX_SKEW_S
from fallgraph.runtime.streaming.input_queue import InputQueue
from fallgraph.runtime.streaming.loop import LoopRunner
from fallgraph.runtime.streaming.suitability import check_axes, match_signals

MIN_LANES = 4  # fewer settings run sooner one after another


def at_graph_rate(graph: CompiledGraph, recording: Recording) -> Recording:
    """Return only the signals that the graph takes, resampled and with short gaps bridged."""
    return resampled(graph, recording)[0]


def resampled(graph: CompiledGraph, recording: Recording) -> tuple[Recording, bool]:
    """Resample to the graph's rates. Return the recording, and whether it is free of gaps."""
    program = graph.kernel().program
    signals = match_signals(graph, program, recording)
    ends_s, is_gap_free = [], len(signals) == len(program.input_ports)
    for name, signal in signals.items():
        check_axes(graph, program, name, signal)
        queue = fill_queue(
            InputQueue(graph.inputs[name], signal.rate, program.rate, signal.sleeps), signal
        )
        blocks: list[Any] = []
        for first, values in queue.chunks:
            if blocks and blocks[-1][0] + len(blocks[-1][1]) == first:
                blocks[-1] = (blocks[-1][0], np.concatenate([blocks[-1][1], values]))
            else:
                blocks.append((first, values))
        signals[name] = signal.with_blocks(blocks, queue.sensor.rate)
        ends_s.append(queue.known_s)
        spans = [(first, first + len(values)) for first, values in blocks]
        is_gap_free &= (
            spans == [(0, queue.known)]
            and queue.known < MAX_COUNT
            and not queue.health.status_changes
        )
    is_gap_free &= max(ends_s) - min(ends_s) <= MAX_SKEW_S
    return replace(recording, signals=signals), is_gap_free


def events_of_whole(graph: CompiledGraph, whole: Recording, delay_s: float) -> list[Event]:
    """Return the events of a gap-free recording from `resampled`, without a driver."""
    graph = graph.for_wearer(whole.height_m)
    loop, signals = LoopRunner(graph, graph.kernel(), ()), list(whole.signals.values())
    loop.delay_s, order = delay_s, loop.kernel.call_order
    arrays, events = [signals[i].values for i in order], []
    while True:
        events += loop.call(arrays)
        used = [loop.rows_used(i) for i in order]
        arrays = [rows[count:] for rows, count in zip(arrays, used, strict=True)]
        if not (any(used) and any(map(len, arrays))):
            return events


class Sweep:
    """Counts events for many settings at once. Recordings are prepared only once."""

    def __init__(self, graph: CompiledGraph, recordings: Sequence[Recording]) -> None:
        self.graph = graph
        self._originals = list(recordings)
        self._prepared: dict[tuple[Any, ...], _PreparedRecordings] = {}
        self._loops: dict[tuple[Any, ...], _SweepKernel | None] = {}
        self.recordings = self._prepare(graph).recordings

    def counts(
        self, settings: Sequence[Mapping[str, Any]], kind: str, jobs: int | None = None
    ) -> NDArray[np.int64]:
        """Return how many events of a kind each setting (a row) gives on each recording (a
        column)."""
        if kind not in self.graph.event_kinds:
            raise GraphError(f"There is no event '{kind}'. {nearest(kind, self.graph.event_kinds)}")
        counts = np.zeros((len(settings), len(self.recordings)), np.int64)
        with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
            # The loops release the interpreter, so the next batch is set up while they run.
            running = [
                pool.submit(job)
                for rows, graphs in self._batches(settings)
                for job in self._jobs(rows, graphs, kind, counts)
            ]
            for future in running:
                future.result()
        return counts

    def _batches(
        self, settings: Sequence[Mapping[str, Any]]
    ) -> Iterator[tuple[list[int], list[CompiledGraph]]]:
        """Yield the settings that share a program, LANES at a time."""
        waiting: dict[Kernel, tuple[list[int], list[CompiledGraph]]] = {}
        for row, setting in enumerate(settings):
            graph = self.graph.with_params(setting)
            rows, graphs = waiting.setdefault(graph.kernel(), ([], []))
            rows.append(row)
            graphs.append(graph)
            if len(rows) == LANES:
                yield waiting.pop(graph.kernel())
        yield from waiting.values()

    def _prepare(self, graph: CompiledGraph) -> "_PreparedRecordings":
        sensors = [input_port.input for input_port in graph.kernel().program.input_ports]
        key = tuple((sensor.name, sensor.rate, sensor.bridge_s) for sensor in sensors)
        if key not in self._prepared:
            self._prepared[key] = _PreparedRecordings(graph, self._originals)
        return self._prepared[key]

    def _jobs(
        self, rows: list[int], graphs: list[CompiledGraph], kind: str, counts: NDArray[np.int64]
    ) -> Iterator[Callable[[], None]]:
        prepared = self._prepare(graphs[0])
        one_by_one = list(prepared.with_gaps)
        for height_m, (columns, table) in prepared.tables(graphs[0]).items():
            fitted = [graph.for_wearer(height_m) for graph in graphs]
            if loop := self._loop(fitted, kind, in_lanes=len(rows) >= MIN_LANES):
                yield partial(loop.count, fitted, table, counts, np.ix_(rows, columns))
            elif self._loop(fitted[:1], kind, in_lanes=False) is None:
                one_by_one += columns
            else:
                for row, graph in zip(rows, fitted, strict=True):
                    loop = self._loop([graph], kind, in_lanes=False)
                    assert loop
                    yield partial(loop.count, [graph], table, counts, np.ix_([row], columns))
        for row, graph in zip(rows, graphs, strict=True):
            for column in one_by_one:
                events = run_recording(graph, prepared.recordings[column]).events
                counts[row, column] = sum(event.kind == kind for event in events)

    def _loop(
        self, graphs: list[CompiledGraph], kind: str, in_lanes: bool
    ) -> "_SweepKernel | None":
        """Return the compiled sweep for these settings, or None if they cannot share one."""
        kernel = graphs[0].kernel()
        if len(graphs) > 1 and not (in_lanes and all(g.kernel() is kernel for g in graphs)):
            return None
        swept = frozenset().union(*(graph.changed_nodes for graph in graphs) if in_lanes else ())
        if (kernel, kind, swept) not in self._loops:
            try:
                self._loops[kernel, kind, swept] = _SweepKernel(kernel, kind, swept)
            except NeedsScalars:
                self._loops[kernel, kind, swept] = None
        return self._loops[kernel, kind, swept]


class _PreparedRecordings:
    """Holds recordings at a graph's rates, and knows which of them have gaps."""

    def __init__(self, graph: CompiledGraph, recordings: Sequence[Recording]) -> None:
        self.recordings: list[Recording] = []
        self.with_gaps: list[int] = []  # only a driver can run these, from the samples as they came
        self._rows: dict[int, list[int]] = {}
        self._tables: dict[bool, dict[float | None, tuple[list[int], NDArray[np.int64]]]] = {}
        for column, recording in enumerate(recordings):
            ready, is_gap_free = resampled(graph, recording)
            self.recordings.append(ready if is_gap_free else recording)
            if is_gap_free:
                arrays = [signal.values for signal in ready.signals.values()]
                self._rows[column] = [n for rows in arrays for n in (rows.ctypes.data, len(rows))]
            else:
                self.with_gaps.append(column)

    def tables(
        self, graph: CompiledGraph
    ) -> dict[float | None, tuple[list[int], NDArray[np.int64]]]:
        """Return the recordings' columns and arrays, by the wearer's height if the graph uses
        it."""
        by_height = bool(graph.height_params)
        if by_height not in self._tables:
            columns: dict[float | None, list[int]] = {}
            for column in self._rows:
                height_m = self.recordings[column].height_m if by_height else None
                columns.setdefault(height_m, []).append(column)
            self._tables[by_height] = {
                height_m: (some, np.array([self._rows[column] for column in some], np.int64))
                for height_m, some in columns.items()
            }
        return self._tables[by_height]


class _SweepKernel:
    """Counts one kind of event for up to LANES settings at once, in compiled code."""

    def __init__(self, kernel: Kernel, kind: str, swept_nodes: frozenset[str]) -> None:
        if kernel.is_huge:
            raise NeedsScalars
        self.kernel, program = kernel, kernel.program
        self.swept = [
            slot for slot in program.slots.values() if slot.owner in swept_nodes and slot.from_setup
        ]
        event = [event.name for event in program.events].index(kind)
        self.printer = LanePrinter(program, kernel.layout, [s.variable for s in self.swept], event)
        signature = (*[numba.int64] * 6, numba.int64[:, ::1])
        self.run = compile_source(self.printer.module(), signature)

    def first_lanes(self, graphs: list[CompiledGraph]) -> NDArray[np.uint8]:
        memory = np.zeros(self.printer.size, np.uint8)
        for variable, offset in self.printer.offsets.items():
            slot = self.kernel.program.slots[variable.name]
            givers = graphs if slot in self.swept else graphs[:1]
            values = np.array([slot.value(graph.setups) for graph in givers]).reshape(
                len(givers), -1
            )
            values = values[np.minimum(np.arange(LANES), len(givers) - 1)]
            values = np.broadcast_to(values, (LANES, math.prod(slot.shape))).T
            if variable.type == "bool":
                values = np.packbits(values.astype(bool), axis=1, bitorder="little")
            else:
                values = values.astype(np.float64 if variable.type == "float" else np.int32)
            memory[offset : offset + values.nbytes] = np.frombuffer(values.tobytes(), np.uint8)
        return memory

    def count(
        self,
        graphs: list[CompiledGraph],
        table: NDArray[np.int64],
        counts: NDArray[np.int64],
        at: Any,
    ) -> None:
        first_state, constants = graphs[0].records(self.kernel)
        first_lanes, out = self.first_lanes(graphs), np.empty((len(table), LANES), np.int32)
        state, lanes = np.empty_like(first_state), np.empty_like(first_lanes)
        arrays = (state, first_state, constants, lanes, first_lanes, out)
        self.run(*(array.ctypes.data for array in arrays), table)
        counts[at] = out.T[: len(graphs)]
