"""One run as a picture: signals, thresholds, flags, states and events on one time axis."""

import math
import os
from collections import Counter
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fallgraph.evaluation.explaining.explain import WHOLE, main_explanations
from fallgraph.evaluation.explaining.traces import ProbedRun, Probes, check_recording
from fallgraph.evaluation.pictures.picture import (
    Picture,
    annotated_spans,
    deciding_signals,
    every_signal,
)
from fallgraph.evaluation.scoring.spans import Span
from fallgraph.evaluation.selection import GraphLike, as_graph
from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.errors import FallgraphError, import_extra
from fallgraph.recordings.files import refuse_existing, replacing
from fallgraph.recordings.signals import Recording

if TYPE_CHECKING:
    from fallgraph.evaluation.pictures.figure import RunFigure

BINS = 4096
# Without a date in them, two files of one run are equal.
METADATA: dict[str, dict[str, Any]] = {
    ".png": {"Software": None},
    ".svg": {"Date": None, "Creator": None},
    ".pdf": {"CreationDate": None, "Creator": None},
}


def check_plot_path(path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Refuse, before any long work, what `plot_run` would refuse."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in METADATA:
        raise FallgraphError(f"Cannot draw {path}. End its name with .png, .svg or .pdf.")
    refuse_existing(Path(path), overwrite)
    import_extra("matplotlib", "plot")


def plot_run(
    graph: GraphLike,
    recording: Recording,
    path: str | os.PathLike[str] | None = None,
    *,
    signals: str | Iterable[str] | None = None,
    between_s: tuple[float, float] | None = None,
    annotations: Iterable[Annotation] = (),
    overwrite: bool = False,
) -> "RunFigure":
    """Run the graph, and draw what it saw and decided. With a `path`, also write that file.

    By default it shows the conditions that decided the events, or the nearest miss. `signals` names
    others, and "all" shows every threshold and flag. `between_s` shows only that span, while the
    graph still runs on the whole recording. `annotations` are drawn as bars under the flags.
    """
    graph = as_graph(graph)
    check_recording(graph, recording, "plot_run")
    if path is not None:
        check_plot_path(path, overwrite)
    import_extra("matplotlib", "plot")
    from fallgraph.evaluation.pictures.figure import draw_run

    span, names = _span(between_s), _names(signals)
    is_all = names == ["all"] and "all" not in graph.plan.signals
    probes = Probes(graph.for_wearer(recording.height_m), () if is_all else names)
    shown = probes.more or every_signal(probes)
    if not names and deciding_signals(probes, []) != shown:
        found = main_explanations(ProbedRun(probes, recording), Counter(), span)
        shown = deciding_signals(probes, [finding for each in found for finding in each.findings])
    run, picture = ProbedRun(probes, recording), Picture(probes, BINS, list(dict.fromkeys(shown)))
    for piece in run.traces():
        picture.add(piece, span)
    if between_s is not None and not picture.envelopes:
        raise FallgraphError(
            f"There are no samples from {span[0]:g} s to {span[1]:g} s. "
            "Count from the first sample."
        )
    picture.blank(run.faults)
    run.events = [event for event in run.events if span[0] <= event.time_s <= span[1]]
    run.pending = [event for event in run.pending if span[0] <= event.time_s <= span[1]]
    figure = draw_run(run, picture, span, annotated_spans(annotations, span))
    if path is not None:
        suffix = Path(path).suffix.lower()
        with replacing(path, overwrite=overwrite) as scratch:
            figure.savefig(scratch, format=suffix[1:], dpi=150, metadata=METADATA[suffix])
    return figure


def _span(between_s: Any) -> Span:
    if between_s is None:
        return WHOLE
    ends = list(between_s) if isinstance(between_s, Iterable) else []
    if len(ends) != 2 or not all(isinstance(end, Real) and not math.isnan(end) for end in ends):
        raise FallgraphError("Give `between_s` as two numbers of seconds, as in (2, 12).")
    if not ends[0] < ends[1]:
        raise FallgraphError(
            f"Cannot draw from {ends[0]:g} s to {ends[1]:g} s. Give the earlier first."
        )
    return float(ends[0]), float(ends[1])


def _names(signals: Any) -> list[str]:
    is_one = isinstance(signals, str) or not isinstance(signals, Iterable)
    names = [] if signals is None else [signals] if is_one else list(signals)
    if not all(isinstance(name, str) for name in names):
        raise FallgraphError('Name the signals to show, as in signals=["size", "impact"].')
    return names
