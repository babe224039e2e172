"""This module describes what a picture of a run shows, thinned to a fixed size that keeps every
peak."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.explaining.margins import Finding
from fallgraph.evaluation.explaining.traces import (
    Level,
    Probes,
    Signals,
    computed_while,
    is_missing,
    is_model_output,
    runs_of,
    trace_of,
)
from fallgraph.evaluation.pieces import sample_at
from fallgraph.evaluation.scoring.spans import Span
from fallgraph.nodes.machine import StateMachine
from fallgraph.nodes.timing import Hold
from fallgraph.recordings.annotations import Annotation
from fallgraph.runtime.language.plan import PlannedSignal
from fallgraph.runtime.results import Fault

MAX_LABELS, MAX_CHANNELS = 20, 12
FEW_ROWS = 8  # a graph with no more signals than this is drawn whole
MOST_PANELS, MOST_FLAGS = 4, 6  # of those that decided
Floats = NDArray[np.float64]


class Envelope:
    """The lowest and highest value in each bin of time. Bins start one sample wide, and double."""

    def __init__(self, rate_hz: float, channels: int, bins: int) -> None:
        self.rate_hz, self.samples_per_bin = rate_hz, 1
        self.start_s: float | None = None
        self.low, self.high = np.full((2, 2 * (bins // 2), channels), np.nan)
        self.used = 0

    @property
    def bin_s(self) -> float:
        return self.samples_per_bin / self.rate_hz

    @property
    def times_s(self) -> Floats:
        """Return where each bin begins."""
        return (self.start_s or 0.0) + np.arange(self.used, dtype=float) * self.bin_s

    def add(self, times_s: Floats, values: Floats) -> None:
        if not len(times_s):
            return
        if self.start_s is None:
            self.start_s = float(times_s[0])
        samples = np.rint((times_s - self.start_s) * self.rate_hz).astype(np.int64)
        while samples[-1] // self.samples_per_bin >= len(self.low):
            self.samples_per_bin *= 2
            for bound, pick in ((self.low, np.fmin), (self.high, np.fmax)):
                half = len(bound) // 2
                bound[:half], bound[half:] = pick(bound[::2], bound[1::2]), np.nan
        bins = samples // self.samples_per_bin
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        for bound, pick in ((self.low, np.fmin), (self.high, np.fmax)):
            found = pick.reduceat(values.reshape(len(bins), -1), starts)
            bound[bins[starts]] = pick(bound[bins[starts]], found)
        self.used = int(bins[-1]) + 1

    def curve(self, channel: int) -> tuple[Floats, Floats]:
        """Return a line through both bounds of each bin, with NaN in the gaps."""
        low, high = self.low[: self.used, channel], self.high[: self.used, channel]
        if self.samples_per_bin == 1:
            return self.times_s, low
        rising = np.diff(low + high, prepend=np.nan) >= 0
        bounds = np.column_stack([low, high])
        values = np.where(rising[:, None], bounds, bounds[:, ::-1])
        return (self.times_s[:, None] + np.array([0.25, 0.75]) * self.bin_s).ravel(), values.ravel()

    def spans(self, channel: int) -> list[Span]:
        """Return the spans in which a flag was true at all."""
        edges = (self.start_s or 0.0) + runs_of(self.high[:, channel] > 0) * self.bin_s
        return [(start, end) for start, end in edges.tolist()]

    def known(self) -> list[Span]:
        edges = (self.start_s or 0.0) + runs_of(~np.isnan(self.high[:, 0])) * self.bin_s
        return [(start, end) for start, end in edges.tolist()]


@dataclass(eq=False)
class Panel:
    """A number or a vector, with the levels that it is compared with."""

    signal: PlannedSignal
    name: str
    levels: list[Level]
    envelope: Envelope

    @property
    def limits(self) -> Span:
        bounds = np.r_[self.envelope.low.ravel(), self.envelope.high.ravel()]
        bounds = np.r_[bounds[np.isfinite(bounds)], [level.value for level in self.levels]]
        low, high = (bounds.min(), bounds.max()) if len(bounds) else (0.0, 1.0)
        room = 0.12 * (high - low) or 0.5
        return float(low - room), float(high + room)


@dataclass
class Lane:
    """A flag, or one name of a label."""

    name: str
    is_state: bool
    spans: list[Span]
    known: list[Span]


def annotated_spans(annotations: Iterable[Annotation], window: Span) -> dict[str, list[Span]]:
    """Group the annotations in a window by their text. Of very many texts, keep the first."""
    spans: dict[str, list[Span]] = {}
    for each in annotations:
        if each.end_s >= window[0] and each.start_s <= window[1]:
            spans.setdefault(each.text, []).append((each.start_s, each.end_s))
    falls_first = sorted(spans, key=lambda text: "fall" not in text.casefold())
    return {text: spans[text] for text in falls_first[:MAX_LABELS]}


def every_signal(probes: Probes) -> list[PlannedSignal]:
    shown = [signal for signal in probes.shown if probes.is_written(signal)]
    return [x for x in shown if x.type.kind == "number" or not _repeats_another(x, probes)]


def deciding_signals(probes: Probes, findings: Sequence[Finding]) -> list[PlannedSignal]:
    """Choose the inputs, states, and conditions that failed, are a model's or were narrowest."""
    shown = every_signal(probes)
    if len(shown) <= FEW_ROWS:
        return shown
    findings = sorted(findings, key=lambda f: (f.met, not is_model_output(f.signal), f.share))
    signals = [finding.signal for finding in findings] or [x.signal for x in probes.levels]
    flags = [finding.flag for finding in findings] or [x.flag for x in probes.levels]
    panels = [signal for signal in dict.fromkeys(signals) if signal and signal.node][:MOST_PANELS]
    bars = [signal for signal in dict.fromkeys(flags) if signal in shown][:MOST_FLAGS]
    machines = {x.node for x in shown if x.node and x.node.flat.kind is StateMachine}
    machines = machines & {x.node for x in probes.graph.plan.event_signals()} or machines
    return [x for x in shown if x.node is None or x.node in machines or x in (*panels, *bars)]


class Picture:
    """The panels and lanes of a picture, which fill as signals are added."""

    def __init__(self, probes: Probes, bins: int, shown: Collection[PlannedSignal]) -> None:
        self.probes = probes
        self.panels = [
            Panel(
                signal,
                probes.name(signal),
                [level for level in probes.levels if level.signal is signal and not level.other],
                Envelope(float(signal.type.rate), min(signal.type.width, MAX_CHANNELS), bins),
            )
            for signal in shown
            if signal.type.kind == "number"
        ]
        self._marks = {
            signal: Envelope(float(signal.type.rate), len(signal.type.labels) or 1, bins)
            for signal in shown
            if signal.type.kind != "number"
        }
        self.left_out = [
            probes.name(signal) for signal in every_signal(probes) if signal not in shown
        ]

    def add(self, signals: Signals, span: Span = (-np.inf, np.inf)) -> None:
        envelopes = {**{panel.signal: panel.envelope for panel in self.panels}, **self._marks}
        for signal, envelope in envelopes.items():
            trace = trace_of(signal, signals)
            part = slice(*np.searchsorted(trace.times_s, span))
            times_s, values = trace.times_s[part], trace.values[part]
            if signal.type.labels:
                values = values[:, None] == np.arange(len(signal.type.labels))
            values = (values[:, :MAX_CHANNELS] if signal.type.width > 1 else values).astype(float)
            if (gate := computed_while(signal)) and len((opened := trace_of(gate, signals)).values):
                values[~opened.values[sample_at(opened, times_s)]] = np.nan
            envelope.add(times_s, values)

    def blank(self, faults: Sequence[Fault]) -> None:
        """Erase inputs where the sensor gave nothing, and the graph went on with fill values."""
        for panel in (panel for panel in self.panels if panel.signal.node is None):
            envelope = panel.envelope
            times_s = envelope.times_s
            own = [fault for fault in faults if fault.input == panel.signal.name]
            for start, end in ((fault.start_s, fault.end_s) for fault in filter(is_missing, own)):
                inside = slice(
                    *np.searchsorted(times_s, [start - 1e-7, end - envelope.bin_s + 1e-7])
                )
                envelope.low[inside] = envelope.high[inside] = np.nan

    def lanes(self) -> Iterator[Lane]:
        for signal, envelope in self._marks.items():
            name, known = self.probes.name(signal), envelope.known()
            if not signal.type.labels:
                yield Lane(name, False, envelope.spans(0), known)
            for index, label in enumerate(signal.type.labels[:MAX_LABELS]):
                owner = signal.node.name if signal.node else name
                yield Lane(f"{owner}: {label}", True, envelope.spans(index), known)

    @property
    def envelopes(self) -> list[Envelope]:
        """Return the envelopes that have samples."""
        envelopes = [*(panel.envelope for panel in self.panels), *self._marks.values()]
        return [envelope for envelope in envelopes if envelope.used]

    @property
    def span(self) -> Span:
        if not (filled := self.envelopes):
            return 0.0, 1.0
        return min(e.times_s[0] for e in filled), max(e.times_s[-1] + e.bin_s for e in filled)


def _repeats_another(signal: PlannedSignal, probes: Probes) -> bool:
    """Return whether a signal shows already, as an event or as a flag at another rate."""
    node = signal.node
    assert node
    if node.flat.kind is StateMachine:
        return signal is node.outputs["emitted"]
    return any(
        reader.flat.kind is Hold and not reader.gate and reader.ports["x"][0].signal is signal
        for reader in probes.nodes
    )
