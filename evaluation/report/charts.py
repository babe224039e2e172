"""The geometry of the page's traces. Shapes stretch with the page, and their labels are HTML."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fallgraph.evaluation.explaining.explain import Explanation
from fallgraph.evaluation.explaining.traces import ProbedRun, runs_of
from fallgraph.evaluation.explaining.words import amount
from fallgraph.evaluation.pictures.picture import Panel, Picture, annotated_spans, deciding_signals
from fallgraph.evaluation.scoring.events import MISS, ScoredEvent
from fallgraph.evaluation.scoring.labels import labels_of
from fallgraph.evaluation.scoring.outcomes import FINAL, Outcome
from fallgraph.evaluation.scoring.spans import Span

WIDTH, HEIGHT = 1000, 100
BINS = 400
AROUND_S, SHOWN_WHOLE_S = 6.0, 30.0
MAX_EVENTS = 12
ROW_BYTES = 170


@dataclass(frozen=True)
class PanelChart:
    """The shapes of one signal's panel."""

    name: str
    unit: str
    paths: list[str]
    levels: list[tuple[float, str]]  # from the top in %, and the label
    ticks: list[tuple[float, str]]
    dots: list[tuple[float, float, bool]]  # the deciding samples, and whether each passed


@dataclass(frozen=True)
class TraceChart:
    """The shapes of one case's trace."""

    panels: list[PanelChart]
    lanes: list[tuple[str, bool, str, str]]  # name, is a state, where true, where known
    annotations: list[tuple[str, str]]  # the text, and where it holds
    events: list[tuple[str, float, float | None]]  # kind, happened, decided; in %
    marks: list[tuple[str, float]]  # lines through the whole chart
    faults: str
    fault_names: list[str]
    ticks: list[tuple[float, str]]
    left_out: int

    @property
    def size_bytes(self) -> int:
        """Estimate the chart's size in the page, erring on the high side."""
        shapes = [path for panel in self.panels for path in panel.paths]
        shapes += self.fault_names
        shapes += [self.faults, *(name + lit + known for name, _, lit, known in self.lanes)]
        shapes += [text + bars for text, bars in self.annotations]
        rows = 3 * len(self.panels) + len(self.lanes) + len(self.annotations) + len(self.events) + 5
        return sum(map(len, shapes)) + ROW_BYTES * rows


def round_ticks(low: float, high: float, most: int) -> list[float]:
    rough = (high - low) / most
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _share(value: float, span: Span) -> float:
    return round(100 * (value - span[0]) / (span[1] - span[0]), 2)


def _window(found: Explanation, labelled_s: float | None) -> Span:
    filled = [trace.times_s for trace in found.signals.values() if len(trace.times_s)]
    start = min((times_s[0] for times_s in filled), default=0.0)
    end = max((times_s[-1] for times_s in filled), default=1.0)
    moments = [found.time_s, found.pending_s, labelled_s, *(f.time_s for f in found.findings)]
    moments += [found.event.decided_s] if found.event else []
    if end - start > SHOWN_WHOLE_S and (known := [t for t in moments if t is not None]):
        start, end = max(start, min(known) - AROUND_S), min(end, max(known) + AROUND_S)
    if labelled_s is not None:  # a misplaced label may lie outside the excerpt
        start, end = min(start, labelled_s), max(end, labelled_s)
    return float(start), float(max(end, start + 0.1))


def trace_chart(
    run: ProbedRun, found: Explanation, outcome: Outcome, event: ScoredEvent
) -> TraceChart:
    """Chart the signals round an event, with its label and the recording's annotations."""
    result, labelled_s = outcome.result, event.time_s if event.outcome == MISS else None
    span = _window(found, labelled_s)
    picture = Picture(run.probes, BINS, deciding_signals(run.probes, found.findings))
    if any(panel.levels and panel.signal.type.unit == "g" for panel in picture.panels):
        picture.panels = [
            p for p in picture.panels if p.signal.type.width == 1 or p.signal.type.unit != "g"
        ]
    picture.add(found.signals, (span[0], span[1] + 1e-6))
    picture.blank(result.faults)
    faults = [f for f in result.faults if f.end_s >= span[0] and f.start_s <= span[1]]
    events = [(e.kind, e.time_s, e.decided_s) for e in result.events]
    pending = [(p.kind, p.time_s, None) for p in result.pending if p.kind in (found.kind, FINAL)]
    marks = [("moment", found.time_s if found.findings else None), ("label", labelled_s)]

    def inside(time_s: float | None) -> bool:
        return time_s is not None and span[0] <= time_s <= span[1]

    return TraceChart(
        [_panel(panel, found, span) for panel in picture.panels],
        [
            (lane.name, lane.is_state, _bars(lane.spans, span), _bars(lane.known, span))
            for lane in picture.lanes()
        ],
        [
            (text, _bars(spans, span))
            for text, spans in annotated_spans(labels_of(outcome.trial).annotations, span).items()
        ],
        [
            (kind, _share(at, span), None if decided is None else min(_share(decided, span), 100))
            for kind, at, decided in [*events, *pending]
            if inside(at)
        ][:MAX_EVENTS],
        [(name, _share(at, span)) for name, at in marks if at is not None and inside(at)],
        _bars([(fault.start_s, fault.end_s) for fault in faults], span),
        list(dict.fromkeys(f"{fault.input} {fault.kind}" for fault in faults)),
        [(_share(tick, span), f"{tick:.10g}") for tick in round_ticks(*span, 8)],
        len(picture.left_out),
    )


def _bars(spans: Sequence[Span], window: Span) -> str:
    """Draw spans as bars at least 3 units wide, so that one sample shows."""
    lit = np.zeros(WIDTH, bool)
    for start, end in spans:
        if end >= window[0] and start <= window[1]:
            left, right = (round(_share(time_s, window) * WIDTH / 100) for time_s in (start, end))
            left = min(max(left, 0), WIDTH - 3)
            lit[left : max(right, left + 3)] = True
    return "".join(f"M{left} 0H{right}V1H{left}z" for left, right in runs_of(lit).tolist())


def _panel(panel: Panel, found: Explanation, span: Span) -> PanelChart:
    (low, high), signal_type = panel.limits, panel.signal.type
    paths = []
    for channel in range(min(signal_type.width, 3)):
        times_s, values = panel.envelope.curve(channel)
        x = (times_s - span[0]) / (span[1] - span[0]) * WIDTH
        points = np.c_[x, (high - values) / (high - low) * HEIGHT]
        runs = runs_of(np.isfinite(values)).tolist()
        paths.append("".join(_polyline(np.rint(points[a:b]).astype(int)) for a, b in runs))
    return PanelChart(
        panel.name,
        signal_type.unit,
        paths,
        [
            (_share(lv.value, (high, low)), f"{'>' if lv.above else '<'} {amount(lv.value, '', 4)}")
            for lv in panel.levels
        ],
        [(_share(tick, (high, low)), f"{tick + 0:.8g}") for tick in round_ticks(low, high, 4)],
        [
            (_share(finding.time_s, span), _share(finding.value, (high, low)), finding.met)
            for finding in found.findings
            if finding.signal is panel.signal
            and span[0] <= finding.time_s <= span[1]
            and low <= finding.value <= high
        ],
    )


def _polyline(points: np.ndarray) -> str:
    steps: list[list[int]] = []
    for right, down in np.diff(points, axis=0).tolist():
        if steps and not down and not steps[-1][1]:
            steps[-1][0] += right
        else:
            steps.append([right, down])
    # A lone sample becomes a short dash.
    moves = " ".join(f"{right} {down}" for right, down in steps or [[2, 0]]).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{moves}"
