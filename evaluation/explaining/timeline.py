"""Any of a graph's signals over a whole recording, ready to be drawn at any zoom."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.explaining.pyramid import Pyramid
from fallgraph.evaluation.explaining.traces import Probes, computed_while, trace_of
from fallgraph.evaluation.fingerprints import file_state, trial_identity
from fallgraph.evaluation.pieces import PieceByPiece, joined, sample_at
from fallgraph.nodes.machine import StateMachine
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.plan import PlannedSignal
from fallgraph.runtime.results import Trace

MEMORY_BYTES = 1 << 29
MAX_HELD = 256  # signals, since each keeps its graph alive
MAX_CHANNELS = 6
FIRST_NUMBERS, FIRST_FLAGS = 2, 2


class GraphSignals:
    """The signals of a graph that can be drawn, by the names that record them."""

    def __init__(self, graph: Graph) -> None:
        self.probes = probes = Probes(graph)
        signals = [sensor.signal for sensor in probes.inputs]
        live = set(probes.nodes)
        for node in graph.plan.nodes:  # one that no event needs yet is there too, if it can run
            if node in live or _can_run(graph, [*node.outputs.values()]):
                signals += node.outputs.values()
        self.by_name = {
            signal.name: signal
            for signal in signals
            if probes.is_written(signal) and signal.type.width <= MAX_CHANNELS
        }

    def first_shown(self) -> list[str]:
        """Choose what to show unasked: an input, what the levels are on, and the decisions."""
        probes = self.probes
        levels = sorted(probes.levels, key=lambda level: level.param is None)
        numbers = [*dict.fromkeys(level.signal for level in levels)][:FIRST_NUMBERS]
        flags = [level.flag for level in levels if level.signal in numbers][:FIRST_FLAGS]
        states = [n.outputs["state"] for n in probes.nodes if n.flat.kind is StateMachine][-1:]
        shown = [probes.inputs[0].signal, *numbers, *flags, *states]
        return [*dict.fromkeys(signal.name for signal in shown if signal.name in self.by_name)]


def _can_run(graph: Graph, signals: Sequence[PlannedSignal]) -> bool:
    inputs, nodes = graph.plan.needed_for(signals)
    has_inputs = all(sensor.name in graph.inputs for sensor in inputs)
    return has_inputs and not any(node.node.not_ready for node in nodes)


@lru_cache(maxsize=8)
def signals_of(graph: Graph) -> GraphSignals:
    return GraphSignals(graph)


def record(
    graph: Graph, recording: Recording, names: Sequence[str], report: Callable[[float], None]
) -> dict[str, Pyramid]:
    """Run a graph, and keep some signals. A number is NaN while its gate is shut.

    The loop records every signal, so another choice compiles nothing. `report` is told the share
    that is done, and may raise to stop.
    """
    known = signals_of(graph)
    gates = {name: computed_while(known.by_name[name]) for name in names}
    parts = [part for gate in gates.values() if gate for part in known.probes.written_parts(gate)]
    pieces: dict[str, list[Trace]] = {name: [] for name in (*names, *(x.name for x in parts))}
    count, wanted = 0, max(recording.duration_s, 1e-9)
    for piece in PieceByPiece(graph, recording, [*known.by_name]).pieces():
        for name, own in pieces.items():
            values = piece[name].values
            is_number = values.dtype.kind == "f"
            with np.errstate(over="ignore"):
                own.append(replace(piece[name], values=values.astype("f" if is_number else "h")))
        first = next(iter(piece.values()))
        count += len(first.times_s)
        report(min(count / first.rate_hz / wanted, 1.0))
    flags = {part: joined(pieces[part.name]) for part in parts}
    found = {}
    for name, gate in gates.items():
        trace = joined(pieces.pop(name))
        if gate and len((opened := trace_of(gate, flags)).times_s):
            trace = replace(trace, values=trace.values.astype("f", copy=False))
            trace.values[opened.values[sample_at(opened, trace.times_s)] == 0] = np.nan
        found[name] = Pyramid(trace)
    return found


class Timelines:
    """Keeps the signals that were looked at last, within a budget. Use it from one thread."""

    def __init__(self, cache: bool = True, memory_bytes: float = MEMORY_BYTES) -> None:
        self._cache, self._memory_bytes = cache, memory_bytes
        self._held: OrderedDict[tuple[object, ...], Pyramid] = OrderedDict()

    def pyramids(
        self, graph: Graph, trial: Trial, names: Sequence[str], report: Callable[[float], None]
    ) -> dict[str, Pyramid]:
        """Return those of some signals that the graph has, running it only for any not held."""
        source = trial_identity(trial) or trial.load, *map(file_state, trial.files)
        keys = {name: (graph, source, name) for name in names if name in signals_of(graph).by_name}
        found = {name: self._held.pop(key) for name, key in keys.items() if key in self._held}
        try:
            if missing := [name for name in keys if name not in found]:
                report(0.0)
                recording = load_trial(trial, self._cache)
                found |= record(graph.for_wearer(recording.height_m), recording, missing, report)
        finally:
            self._held.update({keys[name]: pyramid for name, pyramid in found.items()})
        # The signals on show stay, and so do as many others, which may be a baseline's.
        while len(self._held) > 2 * len(keys) and (
            len(self._held) > MAX_HELD
            or sum(each.size_bytes for each in self._held.values()) > self._memory_bytes
        ):
            self._held.popitem(last=False)
        return found
