"""`fallgraph run`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fallgraph.cli.common import (
    ForceOption,
    GraphArgument,
    JsonOption,
    NodesOption,
    SetOption,
    load_graph,
    notice,
    print_json,
    warn,
)
from fallgraph.cli.options import (
    AnnotationsColumnOption,
    AnnotationsOffsetOption,
    AnnotationsUnitOption,
    seconds,
)
from fallgraph.cli.reading import FilesArgument, ReadingFlags, read_recordings, with_reading_flags
from fallgraph.recordings.errors import FallgraphError

if TYPE_CHECKING:
    from fallgraph.recordings.signals import Recording
    from fallgraph.runtime.results import Event, Result

PROGRESS_FROM_SAMPLES = 2_000_000
MAX_PRINTED_FAULTS = 10
PLOTTED_AROUND_S = 30.0  # on each side of --at


@with_reading_flags
def run(
    name: GraphArgument,
    files: FilesArgument,
    reading: ReadingFlags,
    settings: SetOption = None,
    nodes: NodesOption = None,
    chunk: Annotated[
        int | None, typer.Option(metavar="N", help="Feed N samples at a time, as a stream would.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the signals and the events.")
    ] = None,
    between: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM TO", help="Plot only this span, in seconds."),
    ] = None,
    show: Annotated[
        str | None, typer.Option(metavar="A,B", help="Plot these signals, or all.")
    ] = None,
    annotations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw these annotations in the plot.")
    ] = None,
    annotations_unit: AnnotationsUnitOption = None,
    annotations_column: AnnotationsColumnOption = None,
    annotations_offset: AnnotationsOffsetOption = "0 s",
    why: Annotated[
        bool, typer.Option("--why", help="Say which condition decided, and by how much.")
    ] = False,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="With --why, explain only this moment: 1595s."),
    ] = None,
    record: Annotated[
        str | None, typer.Option(metavar="A,B", help="Signals to write. Default: the outputs.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv or .parquet for them."),
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a graph on recordings, and print its events."""
    from fallgraph.cli.live.words import fault_text
    from fallgraph.recordings.table_output import check_table_path, write_table
    from fallgraph.runtime.streaming.recorder import signals_table

    graph = load_graph(name, settings, nodes)
    recordings = read_recordings(files, reading, [graph], one_pass=True)
    recorded = [part.strip() for part in record.split(",")] if record else []
    if output:
        check_table_path(output, force)
        recorded = recorded or list(graph.outputs)
    if bool(output) != bool(recorded) or not (recorded or graph.event_kinds):
        raise FallgraphError("To keep signals, name them and a file: --record a,b -o signals.csv.")
    if (between or show or annotations) and not plot:
        flag = "--between" if between else "--show" if show else "--annotations"
        raise FallgraphError(f"{flag} chooses what --plot draws. Add --plot FILE.png.")
    if at is not None and not why:
        raise FallgraphError("--at chooses the moment that --why explains. Add --why.")
    at_s = None if at is None else seconds(at, "--at")
    if at_s is not None and not between:
        between = (at_s - PLOTTED_AROUND_S, at_s + PLOTTED_AROUND_S)
    if plot:
        from fallgraph.cli.inspecting import AnnotationFlags
        from fallgraph.evaluation.pictures.plot import check_plot_path, plot_run

        check_plot_path(plot, force)
        offset_s = seconds(annotations_offset, "--annotations-offset")
        labelling = AnnotationFlags(
            annotations_unit, annotations_column, offset_s, reading.request()
        )
    if plot or output:
        recordings = iter(everything := list(recordings))
        if len(everything) > 1:
            raise FallgraphError("--plot and -o take one recording. Give one at a time.")
    events: list[dict[str, Any]] = []
    entries = []
    for recording in recordings:
        for text in (told := list(recording.notices)):
            notice(text)
        with _progress_bar(recording) as progress:
            result = graph.run(recording, record=recorded, chunk=chunk, progress=progress)
        for text in [*(text for text in recording.notices if text not in told), *result.notices]:
            notice(text)
        for fault in result.faults[:MAX_PRINTED_FAULTS]:
            warn(fault_text(fault, graph))
        if len(result.faults) > MAX_PRINTED_FAULTS:
            warn(f"In all there are {len(result.faults)} faults. --json lists them.")
        if output:
            write_table(signals_table(result.signals), output, overwrite=force)
            notice(f"Wrote {output}.")
        entry = _entry(recording, result)
        if why:
            from fallgraph.evaluation.explaining.explain import explain

            entry["why"] = explain(graph, recording, at_s=at_s)
        if not as_json:
            _print(recording, result, entry.get("why", []))
        events += [{**event.as_json(), "file": recording.source} for event in result.events]
        entries.append(entry)
        if plot:
            shown = [part.strip() for part in show.split(",")] if show else None
            labels = labelling.read(annotations, recording) if annotations else None
            for text in labels.notices if labels else ():
                notice(text)
            plot_run(
                graph,
                recording,
                plot,
                signals=shown,
                between_s=between,
                annotations=labels.annotations if labels else (),
                overwrite=force,
            )
            notice(f"Drew {plot}.")
    if as_json:
        pending = [{**p, "file": entry["file"]} for entry in entries for p in entry.pop("pending")]
        faults = [{**f, "file": entry["file"]} for entry in entries for f in entry["faults"]]
        print_json(
            {
                "graph": graph.name,
                "fingerprint": graph.fingerprint,
                "events": events,
                "pending": pending,
                "faults": faults,
                "recordings": entries,
            }
        )


@contextmanager
def _progress_bar(recording: "Recording") -> Iterator[Callable[[float], None] | None]:
    if sum(signal.samples for signal in recording.signals.values()) < PROGRESS_FROM_SAMPLES:
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(file=sys.stderr)) as bar:
        task = bar.add_task("Running", total=1)
        yield lambda share: bar.update(task, completed=share)


def _entry(recording: "Recording", result: "Result") -> dict[str, Any]:
    return {
        "file": recording.source,
        "simulated": recording.simulated,
        "duration_s": result.duration_s,
        "pending": [asdict(pending) for pending in result.pending],
        "unjudged_s": result.unjudged_s,
        "faults": [asdict(fault) for fault in result.faults],
        "gaps": asdict(result.gaps),
        "notices": [*recording.notices, *result.notices],
    }


def _describe(event: "Event") -> str:
    clock = f" ({event.time.isoformat(' ', 'milliseconds')})" if event.time else ""
    details = "".join(
        f", {key} {value:.4g}" if isinstance(value, float) else f", {key} {value}"
        for key, value in event.details.items()
    )
    return (
        f"{event.kind} at {event.time_s:.3f} s{clock}, decided at {event.decided_s:.3f} s{details}"
    )


def _print(recording: "Recording", result: "Result", reasons: list[str]) -> None:
    from fallgraph.cli.live.words import pending_text

    simulated = ", simulated" if recording.simulated else ""
    print(f"{recording.source} ({result.duration_s:.1f} s{simulated})")
    lines = [_describe(event) for event in result.events] or ["no event"]
    lines += filter(None, map(pending_text, result.pending))
    for line in [*lines, *reasons]:
        print(f"  {line}")
