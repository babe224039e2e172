"""Which signals show why a graph decides, and the run that records them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.explaining.words import live_part, short_names
from fallgraph.evaluation.pieces import PieceByPiece, sample_at
from fallgraph.nodes import imported, models
from fallgraph.nodes.machine import StateMachine
from fallgraph.nodes.presence import Present
from fallgraph.nodes.rules import Below, Exceeds, IsLabel, Peak, Threshold
from fallgraph.nodes.timing import Hold
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording, Signal
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.plan import PlannedNode, PlannedSignal
from fallgraph.runtime.results import Fault, Trace

Signals = Mapping[PlannedSignal, Trace]


@dataclass(frozen=True)
class Level:
    """A comparison of a number with a threshold."""

    flag: PlannedSignal
    signal: PlannedSignal
    value: float
    above: bool
    param: str | None  # the graph's parameter that sets it
    other: PlannedSignal | None = None  # a signal that is the threshold, in place of `value`
    or_equal: bool = False


def level_of(graph: Graph, node: PlannedNode) -> Level | None:
    """Return the comparison that a node makes, or None if it makes none."""
    kind, flag, signal = node.flat.kind, node.outputs.get(""), node.reads[0].signal
    model = signal.node.node if kind is IsLabel and signal.node else None
    if flag and signal.node and isinstance(model, models.Model):
        is_fall = model.classes()[node.setup.sizes["index"]].is_fall
        return Level(flag, signal.node.outputs["score"], 0.0, is_fall, None)
    if flag and signal.node and isinstance(model, imported.Model) and len(signal.type.labels) == 2:
        is_shown = node.setup.sizes["index"] == signal.node.setup.sizes.get("of")
        return Level(flag, signal.node.outputs["probability"], 0.5, is_shown, None)
    or_equal = bool(node.setup.sizes.get("or_equal"))
    if flag and kind is Exceeds:
        return Level(flag, signal, 0.0, True, None, node.ports["y"][0].signal, or_equal)
    if not (flag and issubclass(kind, Threshold | Peak)):
        return None
    value = float(graph.setups[node.name].constants["level"])
    param = getattr(node.flat.settings.get("level"), "param", None)
    return Level(flag, signal, value, not issubclass(kind, Below), param, None, or_equal)


def is_model_output(signal: PlannedSignal | None) -> bool:
    return bool(
        signal and signal.node and isinstance(signal.node.node, models.Model | imported.Model)
    )


def computed_while(signal: PlannedSignal, through_hold: bool = False) -> PlannedSignal | None:
    """Return the gate outside which a number is stale. What `hold` keeps is meant to last."""
    waiting, seen = [signal], {signal}
    while waiting:
        node = (signal := waiting.pop()).node
        if node is None or signal.type.kind == "flag" or node.flat.kind is StateMachine:
            continue
        if node.gate and (through_hold or node.flat.kind is not Hold):
            return node.gate.signal
        if not (node.gate or node.setup.state or node.setup.windows):
            waiting += [read.signal for read in node.reads if read.signal not in seen]
            seen.update(waiting)
    return None


class Probes:
    """The signals to record. One list serves every picture, since each list compiles a loop."""

    def __init__(self, graph: Graph, more: Sequence[str] = ()) -> None:
        self.graph = graph
        self.inputs, self.nodes = live_part(graph)
        self.levels = [level for node in self.nodes if (level := level_of(graph, node))]
        self._names = short_names(graph)
        self.more = _signals_named(graph, more)
        self._names |= dict(zip(self.more, more, strict=True))
        # A comparison is false while an optional input behind it is missing.
        optional = [x.flag for x in self.levels if x.flag.node and x.flag.node.optional_horizon_s]
        optional = [signal for signal in optional if self.is_written(signal)]
        present = _signals_named(graph, [f"{signal.name}.present" for signal in optional])
        self.presence = dict(zip(optional, present, strict=True))
        shown = [sensor.signal for sensor in self.inputs]
        shown += [signal for x in self.levels for signal in (x.signal, x.other) if signal]
        for node in self.nodes:
            outputs = list(node.outputs.values())
            if node.flat.kind is StateMachine:
                shown += [node.outputs["state"], node.outputs["emitted"]]
            elif any(signal.type.kind != "number" for signal in outputs):
                shown += [signal for signal in outputs if signal.type.width == 1]
        self.shown = list(dict.fromkeys(shown))
        gates = [gate for signal in self.more if (gate := computed_while(signal))]
        self.recorded = [
            part
            for signal in dict.fromkeys([*self.shown, *present, *self.more, *gates])
            for part in self.written_parts(signal)
        ]
        self.recorded = list(dict.fromkeys(self.recorded))

    def name(self, signal: PlannedSignal) -> str:
        return self._names.get(signal, signal.title)

    def is_written(self, signal: PlannedSignal) -> bool:
        """Return false for the flags that the compiler adds: `machine.state`, and joined gates."""
        node = signal.node
        return node is None or node.name in self.graph.flat.nodes or node.flat.kind is Present

    def written_parts(self, signal: PlannedSignal) -> Iterator[PlannedSignal]:
        if self.is_written(signal):
            yield signal
        elif signal.node:
            for read in signal.node.reads:
                yield from self.written_parts(read.signal)


def _signals_named(graph: Graph, names: Sequence[str]) -> list[PlannedSignal]:
    return [graph.without_events().kernel([name]).program.probes[0] for name in names]


class ProbedRun(PieceByPiece):
    """A pass over a recording that records the signals of some probes."""

    def __init__(self, probes: Probes, recording: Recording) -> None:
        self.probes = probes
        super().__init__(probes.graph, recording, [signal.name for signal in probes.recorded])

    def traces(self) -> Iterator[dict[PlannedSignal, Trace]]:
        for piece in self.pieces():
            yield dict(zip(self.probes.recorded, piece.values(), strict=True))


def check_recording(graph: Graph, recording: Any, function: str) -> None:
    if isinstance(recording, Trial):
        raise FallgraphError(f"{function} takes a Recording, and was given a Trial. Add .load().")
    if not isinstance(recording, Recording):
        name = next(iter(graph.inputs))
        signal = "signal" if isinstance(recording, Signal) else "fallgraph.Signal(values, rate_hz)"
        raise FallgraphError(
            f"{function} takes a Recording, and was given a {type(recording).__name__}. Read a "
            f"file with fallgraph.read(path), or write fallgraph.Recording({{'{name}': {signal}}})."
        )


def is_missing(fault: Fault) -> bool:
    """Return whether the graph ran on fill values, rather than on samples that were suspect."""
    return fault.kind != "implausible"


def runs_of(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return a row for each run of true values: its first position, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def trace_of(signal: PlannedSignal, signals: Signals) -> Trace:
    """Return a recorded signal, or work out a flag that the compiler added from its parts."""
    if signal in signals:
        return signals[signal]
    node = signal.node
    assert node
    parts = [trace_of(read.signal, signals) for read in node.reads]
    times_s = min((part.times_s for part in parts if part.rate_hz == parts[0].rate_hz), key=len)
    times_s = times_s if all(len(part.times_s) for part in parts) else times_s[:0]
    values = [part.values[sample_at(part, times_s)] for part in parts]
    if node.flat.kind is IsLabel:
        values[0] = values[0] == node.setup.sizes["index"]
    return Trace(times_s, np.all(values, axis=0), "", parts[0].rate_hz)
