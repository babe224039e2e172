"""Drawing a run with matplotlib, which is an extra: import this only when it is wanted."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style as styles
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fallgraph.evaluation.explaining.traces import ProbedRun, Probes
from fallgraph.evaluation.explaining.words import amount, one_line, split_scope
from fallgraph.evaluation.pictures.picture import Lane, Panel, Picture
from fallgraph.evaluation.scoring.spans import Span
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.results import Event

MAX_MARKED_EVENTS = 30  # with more, lines through every panel would hide the signals
INK, MUTED, RULE, PAPER = "#1c2430", "#66707c", "#d9dee4", "#f6f8fa"
SIGNAL, LEVEL, STATE = "#1f5f9e", "#d98a00", "#7a55c7"
# The legend's words, and the colour.
FAULTS = {
    "gap": ("no samples", "#9aa3ad"),
    "silent": ("no samples", "#9aa3ad"),
    "frozen": ("frozen", "#4db8d8"),
    "implausible": ("implausible", "#e86f8f"),
}
AXES = {"x": "#2a9d8f", "y": "#b07cc6", "z": "#1f5f9e"}
EVENT_COLOURS = {
    "fall": "#d62f2f",
    "falling": "#d62f2f",
    "possible_fall": "#e0781f",
    "recovery": "#2b8a4b",
}
WIDTH_IN, LEFT_IN, RIGHT_IN, TOP_IN, BOTTOM_IN = 11.0, 1.8, 1.2, 0.85, 0.85
PANEL_IN, LANE_IN, EVENT_IN = 1.05, 0.2, 0.28
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,  # a $ in a user's name is a $
    "text.color": INK,
    "axes.facecolor": PAPER,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "axes.axisbelow": True,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "ytick.labelsize": 8,
    "grid.color": "white",
    "grid.linewidth": 1.1,
    "svg.hashsalt": "fallgraph",
}


@contextmanager
def _styled() -> Iterator[None]:
    with styles.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class RunFigure(Figure):
    """A figure that shows itself in a notebook, with or without pyplot."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=90)
        return content.getvalue()


@_styled()
def draw_run(
    run: ProbedRun, picture: Picture, limits: Span, annotated: Mapping[str, Sequence[Span]]
) -> RunFigure:
    lanes, kinds = list(picture.lanes()), run.probes.graph.event_kinds
    heights = [PANEL_IN if len(picture.panels) < 5 else 0.75 * PANEL_IN] * len(picture.panels)
    heights += [LANE_IN * len(rows) for rows in (lanes, annotated) if rows]
    heights += [EVENT_IN * len(kinds) + 0.1] * bool(kinds)
    height = sum(heights) + 0.13 * (len(heights) - 1) + TOP_IN + BOTTOM_IN
    figure = RunFigure(figsize=(WIDTH_IN, height))
    grid = {
        "left": LEFT_IN / WIDTH_IN,
        "right": 1 - RIGHT_IN / WIDTH_IN,
        "top": 1 - TOP_IN / height,
        "bottom": BOTTOM_IN / height,
        "hspace": 0.13 / np.mean(heights),
        "height_ratios": heights,
    }
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, gridspec_kw=grid)[:, 0]
    faults = [f for f in run.faults if f.end_s > limits[0] and f.start_s < limits[1]]
    start, end = picture.span
    end = max([end, *(event.decided_s for event in run.events), *(fault.end_s for fault in faults)])
    end = min(end, limits[1])
    required = [name for name, sensor in run.graph.inputs.items() if not sensor.optional]
    for row, ax in enumerate(axes):
        # A fault shades the signals that rest on its input.
        shown = picture.panels[row].signal if row < len(picture.panels) else None
        inputs = (shown.horizon_s or required) if shown else required
        ax.spines[:].set_visible(False)
        ax.tick_params(length=0, pad=5)
        ax.grid(axis="x")
        for kind, (_, colour) in FAULTS.items():
            spans = [(f.start_s, f.end_s) for f in faults if f.kind == kind and f.input in inputs]
            shade = {"alpha": 0.3, "transform": ax.get_xaxis_transform(), "zorder": 0.8}
            _bars(ax, spans, (0, 1), colour, **shade)
        for event in run.events if len(run.events) <= MAX_MARKED_EVENTS else []:
            ax.axvline(event.time_s, color=_colour(event.kind), lw=0.9, alpha=0.55, zorder=1.5)
    for ax, panel in zip(axes, picture.panels, strict=False):
        _draw_panel(ax, panel, run.probes)
    if lanes:
        _draw_lanes(axes[len(picture.panels)], lanes)
    if annotated:
        _draw_annotations(axes[len(picture.panels) + bool(lanes)], annotated)
    if kinds:
        _draw_events(axes[-1], run, (start, end))
    _time_axis(axes[-1], (start, end), run.recording)
    _titles(figure, run, picture, height)
    _legend(figure, run, picture, [fault.kind for fault in faults])
    return figure


def _colour(kind: str) -> str:
    return EVENT_COLOURS.get(kind, STATE)


def _bars(ax: Any, spans: Sequence[Span], rows: Span, colour: str, **style: Any) -> None:
    """Draw spans as bars, with an outline that keeps a span of one sample visible."""
    if spans:
        bars = [(start, end - start) for start, end in spans]
        ax.broken_barh(bars, rows, facecolor=colour, edgecolor=colour, lw=0.6, **style)


def _label(ax: Any, y: float, text: str, points: Span, **style: Any) -> None:
    """Write text at the left edge of the axes, with `y` as a share of their height."""
    ax.annotate(text, (0, y), points, "axes fraction", "offset points", ha="right", **style)


def _draw_panel(ax: Any, panel: Panel, probes: Probes) -> None:
    signal_type = panel.signal.type
    for channel in range(panel.envelope.low.shape[1]):
        times_s, values = panel.envelope.curve(channel)
        colour = list(AXES.values())[channel % 3] if signal_type.width > 1 else SIGNAL
        thinned = panel.envelope.samples_per_bin > 8
        ax.plot(times_s, values, color=colour, lw=0.5 if thinned else 1.0)
        known = np.pad(np.isfinite(values), 1)
        step = 1 if panel.envelope.samples_per_bin == 1 else 2
        alone = known[1:-1] & ~np.roll(known, step)[1:-1] & ~np.roll(known, -step)[1:-1]
        ax.plot(times_s[alone], values[alone], "o", color=colour, ms=3.5)
        if signal_type.width == 3:
            at = (1.01 + 0.016 * channel, 0.5)
            ax.text(
                *at,
                ("xyz" if signal_type.unit else "012")[channel],
                color=colour,
                weight="bold",
                transform=ax.transAxes,
            )
        for level in panel.levels[:1] if len({lv.above for lv in panel.levels}) == 1 else []:
            past = values > level.value if level.above else values < level.value
            shade = {"color": LEVEL, "alpha": 0.22, "lw": 0, "interpolate": not thinned}
            ax.fill_between(times_s, values, level.value, where=past, **shade)
    low, high = panel.limits
    ax.set_ylim(low, high)
    ax.locator_params(axis="y", nbins=4)
    ax.grid(axis="y")
    free = 0.0  # labels move up rather than overlap
    for level in sorted(panel.levels, key=lambda level: level.value):
        ax.axhline(level.value, color=LEVEL, lw=1, dashes=(4, 2.5))
        y = max((level.value - low) / (high - low), free)
        name, node = probes.name(level.flag), level.flag.node
        if node and node.place and name == node.title:  # the panel and the level are its text
            name = node.place.strip(" ()")
        sign = "<>≤≥"[level.above + 2 * level.or_equal]
        name = one_line(split_scope(name)[1], 18)
        text = f"{name}\n{sign} {amount(level.value, signal_type.unit, 4)}"
        ax.text(1.01, y, text, color="#9a6200", size=8, va="center", transform=ax.transAxes)
        free = y + 0.34
    scope, name = split_scope(panel.name)
    if " " in name:
        _label(ax, 0.5, _shortened(name, 20, 4), (-40, 1), weight="bold", va="bottom", size=7)
    else:
        _label(ax, 0.5, one_line(name, 14), (-44, 1), weight="bold", va="bottom")
    note = "\n".join(filter(None, [signal_type.unit, scope and f"in {one_line(scope, 13)}"]))
    _label(ax, 0.5, note, (-44, -1), color=MUTED, size=8, va="top")


def _shortened(name: str, width: int, lines: int = 1) -> str:
    """Cut a name to some lines. An inner signal loses the end of its text, and not its line."""
    text, bracket, place = name.rpartition(" (line ")
    if bracket and len(name) > width * lines:
        name = one_line(text, max(width * lines - len(bracket + place), 6)) + bracket + place
    if lines == 1:
        return one_line(name, width)
    return "\n".join(textwrap.wrap(one_line(name, width * lines), width))


def _draw_lanes(ax: Any, lanes: Sequence[Lane]) -> None:
    ax.set_facecolor("white")
    for row, lane in enumerate(lanes):
        _bars(ax, lane.known, (row - 0.3, 0.6), "#eef1f4", zorder=0.4)
        _bars(ax, lane.spans, (row - 0.3, 0.6), STATE if lane.is_state else LEVEL, zorder=2)
    ax.set_yticks(range(len(lanes)), [_shortened(lane.name, 26) for lane in lanes], color=INK)
    ax.set_ylim(len(lanes) - 0.5, -0.5)


def _draw_annotations(ax: Any, annotated: Mapping[str, Sequence[Span]]) -> None:
    for row, spans in enumerate(annotated.values()):
        _bars(ax, spans, (row - 0.3, 0.6), MUTED, zorder=2)
    texts = [one_line(text, 26) for text in annotated]
    ax.set_yticks(range(len(texts)), texts, color=INK, style="italic")
    ax.set_ylim(len(texts) - 0.5, -0.5)
    ax.text(1.01, 0.5, "annotations", color=MUTED, size=8, va="center", transform=ax.transAxes)


def _draw_events(ax: Any, run: ProbedRun, span: Span) -> None:
    kinds = run.probes.graph.event_kinds
    for row, kind in enumerate(kinds):
        events = [event for event in run.events if event.kind == kind]
        happened, decided = [e.time_s for e in events], [e.decided_s for e in events]
        pending = [entry.time_s for entry in run.pending if entry.kind == kind]
        style = {"color": _colour(kind), "ls": "", "clip_on": False, "zorder": 3}
        ax.hlines([row] * len(events), happened, decided, color=_colour(kind), lw=1.6)
        decided = [time_s for time_s in decided if time_s <= span[1]]
        ax.plot(decided, [row] * len(decided), marker="D", ms=5.5, mfc="white", mew=1.4, **style)
        ax.plot(happened, [row] * len(events), marker="o", ms=7, **style)
        ax.plot(pending, [row] * len(pending), marker="X", ms=8, mfc="white", **style)
        ax.text(1.01, row, len(events) or "none", color=MUTED, size=8, va="center",
                transform=ax.get_yaxis_transform())  # fmt: skip
        if len(events) == 1:
            _date(ax, events[0], row, span)
    ax.set_yticks(range(len(kinds)), [one_line(kind, 22) for kind in kinds], weight="bold", size=9)
    for text, kind in zip(ax.get_yticklabels(), kinds, strict=True):
        text.set_color(_colour(kind))
    ax.set_ylim(len(kinds) - 0.4, -0.6)


def _date(ax: Any, event: Event, row: int, span: Span) -> None:
    """Write an event's times in the widest free place: after it, before it, or on its line."""
    until_s = min(event.decided_s, span[1])
    places = [
        (span[1] - until_s, until_s, 9, "left"),
        (event.time_s - span[0], event.time_s, -9, "right"),
        (until_s - event.time_s, (event.time_s + until_s) / 2, 0, "center"),
    ]
    _, time_s, points, side = max(places)
    ax.annotate(
        f"at {event.time_s:.2f} s, decided at {event.decided_s:.2f} s",
        (time_s, row),
        (points, 0),
        textcoords="offset points",
        ha=side,
        va="center",
        color=_colour(event.kind),
        size=8.5,
        bbox={"facecolor": PAPER, "lw": 0, "pad": 2},
    )


def _time_axis(ax: Any, span: Span, recording: Recording) -> None:
    length_s = span[1] - span[0]
    unit, size_s = (
        ("h", 3600) if length_s > 3 * 3600 else ("min", 60) if length_s > 900 else ("s", 1)
    )
    locator = MaxNLocator(12, steps=[1, 2, 5, 10])
    ticks = np.asarray(locator.tick_values(span[0] / size_s, span[1] / size_s))
    ax.set_xticks(ticks * size_s, [f"{round(tick, 9) + 0:.10g}" for tick in ticks])
    ax.set_xlim(span)
    since = f" from {recording.started:%Y-%m-%d %H:%M:%S}" if recording.started else ""
    ax.set_xlabel(f"time in {unit}{since}", color=MUTED)


def _titles(figure: Any, run: ProbedRun, picture: Picture, height: float) -> None:
    graph, left, right = run.probes.graph, LEFT_IN / WIDTH_IN, 1 - RIGHT_IN / WIDTH_IN
    figure.text(left, 1 - 0.38 / height, one_line(graph.name, 56), size=13, weight="bold")
    notes = [Path(run.recording.source).name]
    notes += [f"{key} = {value}" for key, value in graph.changes.items()]
    envelope = next(iter(picture.envelopes), None)
    if envelope and envelope.bin_s > 0.1 and envelope.samples_per_bin > 1:
        notes.append(f"lowest and highest of each {amount(envelope.bin_s, 's')}")
    notes += [f"{len(picture.left_out)} more signal(s) not drawn"] if picture.left_out else []
    subtitle = one_line("  ·  ".join(filter(None, notes)), 135)
    figure.text(left, 1 - 0.63 / height, subtitle, color=MUTED)
    if run.recording.simulated:
        box = {"boxstyle": "round,pad=0.35", "facecolor": "#fff3d1", "edgecolor": LEVEL}
        at = (right - 0.005, 1 - 0.38 / height)
        figure.text(*at, "SIMULATED", ha="right", size=8, weight="bold", color="#7d5000", bbox=box)


def _legend(figure: Any, run: ProbedRun, picture: Picture, faults: Sequence[str]) -> None:
    entries: dict[str, dict[str, Any]] = {}
    if any(panel.levels for panel in picture.panels):
        entries["threshold"] = {"color": LEVEL, "lw": 1, "dashes": (4, 2.5)}
    if run.events:
        entries["happened"] = {"marker": "o", "ls": ""}
        entries["decided"] = {"marker": "D", "ls": "", "mfc": "white", "ms": 5}
    if run.pending:
        entries["left undecided"] = {"marker": "X", "ls": "", "mfc": "white", "ms": 8}
    for words, colour in (FAULTS[kind] for kind in faults):
        entries[words] = {"color": colour, "lw": 8, "alpha": 0.4, "solid_capstyle": "butt"}
    handles = [Line2D([], [], label=key, **{"color": MUTED, **own}) for key, own in entries.items()]
    if handles:
        place = {"loc": "lower right", "bbox_to_anchor": (1 - RIGHT_IN / WIDTH_IN, 0)}
        figure.legend(handles=handles, ncols=7, frameon=False, labelcolor=MUTED, **place)
