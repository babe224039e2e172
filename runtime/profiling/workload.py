"""Prepares the samples that a graph is timed on."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS, row_shape
from fallgraph.recordings.signals import Recording, Samples, Signal
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.streaming.suitability import match_signals
from fallgraph.runtime.streaming.sweep import at_graph_rate

DEFAULT_SEQUENCE = "daily01"
MAX_SAMPLES = 1 << 20  # of the fastest input
MIN_RECORDING_S = 1.0
Pushes = list[dict[str, Samples]]


@dataclass(frozen=True)
class Workload:
    """Holds samples of every input, at the graph's rates and without gaps."""

    signals: dict[str, Samples]
    rates_hz: dict[str, float]
    duration_s: float
    resampling_s: float | None  # what it took to bring them to those rates, if they had others

    @property
    def primary(self) -> str:
        return max(self.rates_hz, key=self.rates_hz.__getitem__)

    def lasting(self, samples: int) -> dict[str, Samples]:
        """Return the signals cut or repeated to `samples` of the fastest input, with all in
        step."""
        signals = {}
        for name, values in self.signals.items():
            rate_hz = self.rates_hz[name]
            count = math.ceil(samples * (rate_hz / self.rates_hz[self.primary]))
            index = (np.arange(count) + 0.5) % (self.duration_s * rate_hz)
            signals[name] = values[np.minimum(index.astype(int), len(values) - 1)]
        return signals

    def in_pushes(self, samples: int, chunk: int) -> Pushes:
        """Return pushes that each have `chunk` samples of the fastest input, and the others'
        share."""
        count = math.ceil(samples / chunk)
        pushes: Pushes = [{} for _ in range(count)]
        for name, values in self.lasting(samples).items():
            step = chunk * (self.rates_hz[name] / self.rates_hz[self.primary])
            edges = np.ceil(np.arange(count + 1) * step).astype(int).tolist()
            for chunks, start, stop in zip(pushes, edges, edges[1:], strict=False):
                if len(rows := values[start:stop]):
                    chunks[name] = rows
        return pushes


def default_recording(graph: CompiledGraph) -> Recording:
    """Return simulated daily activity with three falls, under the graph's input names."""
    from fallgraph.recordings.simulator import simulate_sequence  # it brings scipy and polars

    recording = simulate_sequence(DEFAULT_SEQUENCE)
    signals, random = {}, np.random.default_rng(0)
    for name, sensor in graph.inputs.items():
        named = (recording.signals.get(key) for key in (name, KINDS[sensor.kind].usual_name))
        signal = next((each for each in named if each and each.kind == sensor.kind), None)
        if signal is None:  # noise, for a sensor that the simulator lacks
            shape = (math.ceil(recording.duration_s * sensor.rate), sensor.width)
            signal = Signal(random.normal(size=shape), sensor.rate, sensor.unit, kind=sensor.kind)
        signals[name] = signal
    return replace(recording, signals=signals)


def _start_of(signal: Signal, most_s: float) -> Signal:
    """Return the first samples, with the gaps closed up. A long file is read no further."""
    pieces, wanted = [np.empty((0, *row_shape(signal.width)))], most_s * signal.rate
    for _, values in signal.blocks():
        pieces.append(values[: math.ceil(wanted)])
        pieces[-1] = pieces[-1][np.isfinite(pieces[-1]).all(axis=tuple(range(1, values.ndim)))]
        if (wanted := wanted - len(pieces[-1])) <= 0:
            break
    return signal.with_blocks([(0, np.concatenate(pieces))])


def workload(graph: CompiledGraph, recordings: Sequence[Recording]) -> Workload:
    """Join the recordings end to end, up to MAX_SAMPLES."""
    program = graph.kernel().program
    rates_hz = {
        input_port.input.name: float(input_port.input.rate) for input_port in program.input_ports
    }
    pieces: dict[str, list[Samples]] = {name: [] for name in rates_hz}
    most_s, total_s, resampling_s = MAX_SAMPLES / max(rates_hz.values()), 0.0, None
    for recording in recordings:
        if total_s + MIN_RECORDING_S > most_s:
            break
        matched = match_signals(graph, program, recording)
        signals = {name: _start_of(signal, most_s - total_s) for name, signal in matched.items()}
        start = replace(recording, signals=signals)
        ready = {name: s.values for name, s in at_graph_rate(graph, start).signals.items()}
        if any(signal.rate != graph.inputs[name].rate for name, signal in signals.items()):
            began = time.thread_time()  # again, now that the resampler is compiled
            at_graph_rate(graph, start)
            resampling_s = (resampling_s or 0) + time.thread_time() - began
        total_s += min(len(ready[name]) / rate_hz for name, rate_hz in rates_hz.items())
        for name, rate_hz in rates_hz.items():
            pieces[name].append(
                ready[name][: round(total_s * rate_hz) - sum(map(len, pieces[name]))]
            )
    if total_s < MIN_RECORDING_S:
        raise RecordingError(
            f"There are only {total_s:.3g} s of samples to time {graph.name} on. Give at least "
            f"{MIN_RECORDING_S:g} s, or no recording to use a simulated one."
        )
    joined = {name: np.concatenate(parts) for name, parts in pieces.items()}
    return Workload(joined, rates_hz, total_s, resampling_s)
