"""Runs many wearers' streams of one graph with one call."""

from collections.abc import Mapping
from functools import cache
from operator import itemgetter
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import row_shape
from fallgraph.recordings.signals import Samples, as_samples
from fallgraph.runtime.backends.cache import compile_source, readable_array
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.backends.kernel import Kernel
from fallgraph.runtime.backends.ticks import FINISHED, NOT_RUN, RAN, indent, prefetch_lines
from fallgraph.runtime.results import Event
from fallgraph.runtime.streaming import scan
from fallgraph.runtime.streaming.health import scan_wearers
from fallgraph.runtime.streaming.loop import LoopRunner
from fallgraph.runtime.streaming.stream import Stream, make_driver

MAX_POOL_BYTES = 16 << 30
MIN_BLOCK_ROWS = 128  # shorter chunks run sooner tick by tick


def _source(kernel: Kernel) -> str:
    """Return the source of the graph's loop, inside a loop over the idle wearers."""
    printer, order = kernel.printer(), kernel.call_order
    size = kernel.layout.state.itemsize
    wearer = [f"base = first + w * {size}", *prefetch_lines(f"base + {size}", size)]
    for i in order:
        wearer += [f"data{i} = floats(address(array{i}) + w * array{i}.strides[0])"]
        stride = f"array{i}.strides[0]"
        wearer += prefetch_lines(f"address(array{i}) + (w + 1) * {stride}", stride)
        used = printer.exchange(f"_used{i}", "ints(base)")
        wearer += [f"rows{i}, used{i} = array{i}.shape[1], pick(resume, {used}, 0)"]
    finished = " & ".join(f"(used{i} == rows{i})" for i in order)
    finished += f" & ({printer.exchange('_count')} == 0)"
    wearer += [*printer.ticks(), f"progress[w] = pick({finished}, {FINISHED}, {RAN})"]
    body = [
        "for w in range(len(progress)):",
        f"    if progress[w] == {RAN}:",
        *indent(indent(wearer)),
    ]
    arguments = ["first", "progress", "resume", *(f"array{i}" for i in order)]
    imports = "from fallgraph.runtime.backends.blocks.intrinsics import prefetch\n"
    return imports + printer.function(arguments, body)


@cache
def _signature(widths: tuple[int, ...]) -> tuple[Any, ...]:
    arrays = (readable_array(2 + (width > 1)) for width in widths)
    return (numba.int64, numba.uint8[::1], numba.boolean, *arrays)


class StreamPool:
    """Holds a stream for each wearer, whose events are the same as if it ran alone. `Graph.streams`
    makes one."""

    def __init__(self, graph: CompiledGraph, count: int) -> None:
        kernel = self._kernel = graph.kernel()
        most = MAX_POOL_BYTES // kernel.layout.state.itemsize
        if not isinstance(count, int | np.integer) or not 1 <= count <= most:
            raise RecordingError(f"Cannot make {count!r} streams. Give a number from 1 to {most}.")
        if kernel.program.untranslated:
            self._run = None
        else:
            widths = tuple(len(kernel.program.input_ports[i].sample) for i in kernel.call_order)
            self._run = compile_source(_source(kernel), _signature(widths))
        self._memory = np.empty(count, kernel.layout.state)
        self._health = np.empty((len(kernel.call_order), count, scan.SIZE))
        self._drivers = [
            make_driver(
                LoopRunner(graph, kernel, (), self._memory[w, ...]), {}, (), self._health[:, w]
            )
            for w in range(count)
        ]
        self._streams = [Stream(graph, driver=driver) for driver in self._drivers]
        self._sensors = [kernel.program.input_ports[i].input for i in kernel.call_order]
        self._progress = np.full(count, NOT_RUN, np.uint8)
        self._first_ticks = np.zeros(count)

    def __len__(self) -> int:
        return len(self._streams)

    def push(self, /, **chunks: ArrayLike) -> list[tuple[int, Event]]:
        """Take the next chunk of every wearer, and return (wearer, event) pairs.

        Give every required input, in the graph's rate, frame and unit, with the wearer first:
        (wearers, n, 3) for acceleration and (wearers, n) for pressure. NaN rows are gaps, and
        are the quickest way to leave out an optional input.
        """
        arrays = self._arrays(chunks)
        if self._run and len(arrays) == len(self._sensors):
            found = self._step(list(arrays.values()))
        else:
            found = []
            for w in np.flatnonzero(self._progress).tolist():
                self._sync(w)
            self._progress[:] = NOT_RUN
        for w in np.flatnonzero(self._progress != FINISHED).tolist():
            driver, rest = self._drivers[w], {name: rows[w] for name, rows in arrays.items()}
            if self._progress[w] == RAN:
                for i, name in zip(self._kernel.call_order, arrays, strict=True):
                    rest[name] = rest[name][driver.loop.rows_used(i) :]
            found += [(w, event) for event in self._sync(w)._push(rest)]
            self._progress[w] = FINISHED if self._run and driver.is_idle() else NOT_RUN
            self._first_ticks[w] = driver.loop.first_tick
        return sorted(found, key=itemgetter(0))

    def _step(self, arrays: list[Samples]) -> list[tuple[int, Event]]:
        """Run the wearers that have nothing waiting as far as compiled code takes them."""
        kernel, address, progress = self._kernel, self._memory.ctypes.data, self._progress
        np.minimum(progress, RAN, out=progress)
        idle = progress.copy()
        for i, array in zip(kernel.call_order, arrays, strict=True):
            if self._drivers[0].queues[i].health.is_scanned:
                scan_wearers(self._health[i], array, progress)
        for w in np.flatnonzero(idle != progress).tolist():
            self._drivers[w].sync_queues()
        blocks, ticks = None, len(self) * arrays[-1].shape[1]
        if arrays[-1].shape[1] >= MIN_BLOCK_ROWS and not (blocks := kernel.blocks_for(ticks)):
            kernel.long_chunk_ticks += ticks
        blocks = blocks if blocks and blocks.takes_whole_chunks else None
        tables = [blocks.run(address, progress, False, *arrays)] if blocks else []
        waiting = np.flatnonzero(progress == RAN)
        assert self._run
        self._run(address, progress, bool(blocks), *arrays)
        # The tick loop leaves its events in each wearer's state, and calls that wearer unfinished.
        waiting = waiting[progress[waiting] == RAN]
        counts = self._memory["_count"][waiting]
        filled = np.arange(kernel.layout.event_rows) < counts[:, None]
        rows = self._memory["_events"][waiting][filled]
        tables.append(np.column_stack([rows, np.repeat(waiting, counts)]))
        self._memory["_count"][waiting] = 0
        ends = [
            self._memory[f"_used{i}"][waiting] == array.shape[1]
            for i, array in zip(kernel.call_order, arrays, strict=True)
        ]
        progress[waiting[np.all(ends, axis=0)]] = FINISHED
        rows = np.concatenate(tables)
        rows = rows[kernel.events.order(rows)]
        wearers = rows[:, -1].astype(np.intp)
        events = kernel.events.read(rows, self._first_ticks[wearers])
        found = list(zip(wearers.tolist(), events, strict=True))
        for w, event in found:
            self._drivers[w].with_blind_time([event])
        return found

    def close(self) -> list[tuple[int, Event]]:
        return [(w, event) for w in range(len(self)) for event in self[w].close()]

    def __getitem__(self, wearer: int) -> Stream:
        """Return one wearer's stream, to push to, snapshot or inspect. Ask again after a `push`."""
        stream = self._sync(wearer)
        self._progress[wearer] = NOT_RUN
        return stream

    def _sync(self, wearer: int) -> Stream:
        stream = self._streams[wearer]
        stream._leave_fast_path()
        if self._progress[wearer] != NOT_RUN:
            self._drivers[wearer].sync_queues()
        return stream

    def _arrays(self, chunks: Mapping[str, ArrayLike]) -> dict[str, Samples]:
        names = [sensor.name for sensor in self._sensors]
        if not {s.name for s in self._sensors if not s.optional} <= set(chunks) <= set(names):
            raise RecordingError(f"Give a pool exactly these inputs: {', '.join(names)}.")
        arrays = {}
        for sensor in (sensor for sensor in self._sensors if sensor.name in chunks):
            try:
                array, tail = np.asanyarray(chunks[sensor.name]), row_shape(sensor.width)
            except ValueError:
                raise RecordingError(
                    f"The chunks of '{sensor.name}' differ in length. Give every wearer as many "
                    "rows, with NaN for those that are missing."
                ) from None
            if array.ndim < 2 or len(array) != len(self) or array.shape[2:] != tail:
                raise RecordingError(
                    f"The array for '{sensor.name}' has the shape {array.shape}, and must be "
                    f"({len(self)}, n{f', {sensor.width}' * len(tail)})."
                )
            rows = as_samples(array.reshape(-1, *array.shape[2:]), sensor.width, sensor.name)
            arrays[sensor.name] = rows.reshape(array.shape)
        return arrays
