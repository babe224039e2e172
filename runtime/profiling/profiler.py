"""Measures a graph on this computer: time by node, memory, delay, and the latency of a push."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fallgraph.recordings.signals import Recording
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.compiler.program import NUMPY_TYPES
from fallgraph.runtime.language.delays import decision_delays_s
from fallgraph.runtime.profiling.marks import OUTSIDE, READING, break_down
from fallgraph.runtime.profiling.workload import (
    MAX_SAMPLES,
    Pushes,
    Workload,
    default_recording,
    workload,
)
from fallgraph.runtime.streaming.loop import LONG_CHUNK_ROWS
from fallgraph.runtime.streaming.stream import Stream

CHUNKS = (1, 10, 100, 1000)
ROUNDS = 7
MIN_SAMPLES, RUN_S = 20_000, 0.05  # one run has at least these, and is cut to about this time
TICK_CHUNK = LONG_CHUNK_ROWS // 2  # too short for blocks, and long enough to hide the call
MAX_PUSHES, MIN_PUSHES, PUSHING_S = 20_000, 200, 0.25
CLOCKS = "(clocks)"
METHOD = (
    "A copy of the tick loop marks the node that it is in, and a thread samples the mark. "
    "The marks cost time and keep nodes from overlapping, so the parts usually add up to more "
    "than the fused loop."
)


@dataclass(frozen=True)
class NodeCost:
    name: str  # in brackets for work that belongs to no node
    use: str | None
    ns_per_sample: float  # in the marked loop
    share: float
    state_bytes: int  # with the history that is kept of its output


@dataclass(frozen=True)
class Latency:
    """Holds the time of one `push`, with the system's interruptions and the reading of the
    clock."""

    chunk: int
    pushes: int
    median_ns: float
    p99_ns: float
    worst_ns: float


@dataclass(frozen=True)
class Profile:
    """Holds a graph's costs. A sample is one of `input`, the fastest, with whatever the other
    inputs bring meanwhile."""

    graph: str
    fingerprint: str
    recordings: list[str]
    simulated: bool
    duration_s: float  # of the recordings that was used
    input: str
    rate_hz: float
    samples: int  # in one timed run, for which short recordings are repeated
    ns_per_sample: float  # in the tick loop, which streams and trials use; the best of the runs
    ns_per_sample_median: float
    long_chunk_ns_per_sample: float | None  # in the block loop, if the graph has one
    resampling_ns_per_sample: float | None  # not included above
    nodes: list[NodeCost]  # the costliest first
    nodes_total_ns_per_sample: float
    looks: int  # how often the marked loop was sampled
    method: str
    state_bytes: int
    decision_delays_s: dict[str, float]
    push: list[Latency]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def profile_together(
    graphs: Sequence[CompiledGraph], recordings: Sequence[Recording]
) -> list[Profile]:
    """Profile several graphs in turns, so that a busy moment does not favour one."""
    subjects = [_ProfiledGraph(graph, recordings or [default_recording(graph)]) for graph in graphs]
    for _ in range(ROUNDS):
        for subject in subjects:
            subject.take_turn()
    return [subject.profile() for subject in subjects]


def _time_run(graph: CompiledGraph, pushes: Pushes) -> float:
    start = time.thread_time()
    stream = Stream(graph)
    for chunks in pushes:
        stream.push(**chunks)
    stream.close()
    return time.thread_time() - start


class _ProfiledGraph:
    def __init__(self, graph: CompiledGraph, recordings: Sequence[Recording]) -> None:
        self.fingerprint, self.recordings = graph.fingerprint, recordings
        self.graph = graph.for_wearer(recordings[0].height_m)
        self.work = workload(self.graph, recordings)
        few = self.work.in_pushes(MIN_SAMPLES, TICK_CHUNK)
        trial_s = min(_time_run(self.graph, few) for _ in range(2))  # the first one compiles
        fitting = MIN_SAMPLES * RUN_S / max(trial_s, 1e-6)
        self.samples = int(min(max(fitting, MIN_SAMPLES), MAX_SAMPLES))
        self.pushes = self.work.in_pushes(self.samples, TICK_CHUNK)
        self.long_samples = max(self.samples, 2 * LONG_CHUNK_ROWS)
        self.long_push: Pushes = []
        if blocks := self.graph.kernel().blocks:
            blocks.load()
            self.long_push.append(self.work.lasting(self.long_samples))
        self.runs_s: list[float] = []
        self.long_runs_s: list[float] = []

    def take_turn(self) -> None:
        self.runs_s.append(_time_run(self.graph, self.pushes))
        if self.long_push:
            self.long_runs_s.append(_time_run(self.graph, self.long_push))

    def profile(self) -> Profile:
        graph, work, to_ns = self.graph, self.work, 1e9 / self.samples
        rate_hz = work.rates_hz[work.primary]
        breakdown = break_down(graph, self.pushes)
        resampling_ns = work.resampling_s and work.resampling_s * 1e9 / (work.duration_s * rate_hz)
        long_ns = min(self.long_runs_s) * 1e9 / self.long_samples if self.long_push else None
        return Profile(
            graph=graph.name,
            fingerprint=self.fingerprint,
            recordings=[recording.source for recording in self.recordings],
            simulated=any(recording.simulated for recording in self.recordings),
            duration_s=min(work.duration_s, self.samples / rate_hz),
            input=work.primary,
            rate_hz=rate_hz,
            samples=self.samples,
            ns_per_sample=min(self.runs_s) * to_ns,
            ns_per_sample_median=float(np.median(self.runs_s)) * to_ns,
            long_chunk_ns_per_sample=long_ns,
            resampling_ns_per_sample=resampling_ns,
            nodes=_node_costs(graph, {part: s * to_ns for part, s in breakdown.seconds.items()}),
            nodes_total_ns_per_sample=sum(breakdown.seconds.values()) * to_ns,
            looks=breakdown.looks,
            method=METHOD,
            state_bytes=graph.kernel().layout.state.itemsize,
            decision_delays_s=decision_delays_s(graph),
            push=[_latency(graph, work, chunk) for chunk in CHUNKS],
        )


def _node_costs(graph: CompiledGraph, ns_by_owner: Mapping[str, float]) -> list[NodeCost]:
    """Return a row for every live node. The rows' bytes add up to the state."""
    kernel = graph.kernel()
    uses = {node.name: node.flat.kind.name for node in kernel.program.nodes}
    titles = {node.name: node.title for node in kernel.program.nodes}
    events = {f"event {kind}" for kind in graph.event_kinds}

    def row(owner: str) -> str:
        if owner in uses or owner in (READING, OUTSIDE):
            return owner
        return READING if owner in graph.inputs else f"({owner})" if owner in events else CLOCKS

    ns: dict[str, float] = dict.fromkeys(uses, 0.0)
    for owner, value in ns_by_owner.items():
        ns[row(owner)] = ns.get(row(owner), 0.0) + value
    size: Counter[str] = Counter()
    for slot in kernel.program.slots_in("state"):
        each = np.dtype(NUMPY_TYPES[slot.variable.type]).itemsize
        size[row(slot.owner)] += each * math.prod(slot.shape)
        ns.setdefault(row(slot.owner), 0.0)
    size[OUTSIDE] = kernel.layout.state.itemsize - size.total()  # the event buffer, and padding
    total = sum(ns.values()) or 1.0
    costs = [
        NodeCost(titles.get(key, key), uses.get(key), ns[key], ns[key] / total, size[key])
        for key in ns
    ]
    return sorted(costs, key=lambda cost: -cost.ns_per_sample)


def _latency(graph: CompiledGraph, work: Workload, chunk: int) -> Latency:
    pushes = work.in_pushes(min(MAX_PUSHES, MAX_SAMPLES // chunk) * chunk, chunk)
    push, clock, taken_ns = Stream(graph).push, time.perf_counter_ns, []
    deadline = clock() + PUSHING_S * 1e9
    for chunks in pushes:
        start = clock()
        push(**chunks)
        stop = clock()
        taken_ns.append(stop - start)
        if stop > deadline and len(taken_ns) >= MIN_PUSHES:
            break
    return Latency(chunk, len(taken_ns), *np.percentile(taken_ns, [50, 99, 100]).tolist())
