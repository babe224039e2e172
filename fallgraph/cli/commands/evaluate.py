"""`fallgraph evaluate`."""

import gc
import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fallgraph.cli.common import (
    ForceOption,
    JsonOption,
    NodesOption,
    SetOption,
    notice,
)
from fallgraph.cli.options import (
    ActivityOption,
    DataOption,
    EventOption,
    GraphsArgument,
    JobsOption,
    LeastLeadOption,
    NoCacheOption,
    PlacesOption,
    ReportOption,
    SchedulerOption,
    SensorOption,
    SubjectOption,
    ToleranceOption,
    load_graphs,
    parse_sensors,
    progress_bar,
    resumable,
    seconds,
)
from fallgraph.cli.reading import ReadingFlags, with_reading_flags
from fallgraph.recordings.errors import FallgraphError

if TYPE_CHECKING:
    from fallgraph.evaluation.scoring.results import Evaluation
    from fallgraph.evaluation.watching import SourceFiles
    from fallgraph.runtime.graph import Graph


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """Keep the garbage collector off numba's many objects, which it would walk again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@with_reading_flags
def evaluate(
    graphs: GraphsArgument,
    data: DataOption,
    worn: PlacesOption = None,
    subject: SubjectOption = None,
    activity: ActivityOption = None,
    event: EventOption = None,
    tolerance: ToleranceOption = "10 s",
    least_lead: LeastLeadOption = "0.1 s",
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TABLE",
            help="Also show the table by activity or subject. With -o, write it, or by trial.",
        ),
    ] = None,
    energy: Annotated[
        bool, typer.Option("--energy", help="Model power for graphs that never sleep too.")
    ] = False,
    parts: Annotated[
        Path | None, typer.Option(metavar="FILE.yaml", help="Your own parts' currents.")
    ] = None,
    output: Annotated[
        list[Path] | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write .csv, .parquet or .json."),
    ] = None,
    report: ReportOption = None,
    no_curve: Annotated[
        bool, typer.Option("--no-curve", help="Do not trace sensitivity against false alarms.")
    ] = False,
    precision: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="Score the exported C instead: fixed, single or double."),
    ] = None,
    sensor: SensorOption = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Score again at each save of a graph or of your nodes.")
    ] = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    no_cache: NoCacheOption = False,
    settings: SetOption = None,
    nodes: NodesOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Score graphs on labelled data sets, and compare them."""
    with _lasting_objects():
        from fallgraph.evaluation import evaluate as evaluator
        from fallgraph.evaluation.scoring.results import Evaluation, check_output, check_table

    tables, outputs = list(dict.fromkeys(by or [])), list(dict.fromkeys(output or []))
    for name in tables:
        check_table(name)
    suffixes = {check_output(path, force) for path in outputs}
    if len(tables) > 1 and suffixes & {".csv", ".parquet"}:
        raise FallgraphError("A .csv or .parquet file holds one table. Give one --by.")
    if "trial" in tables and not (outputs or as_json):
        raise FallgraphError("The table by trial is too long to show. Add -o x.csv or --json.")
    if report:
        from fallgraph.evaluation.report import check_report_path, write_report

        check_report_path(report, force)
    if watch and precision:
        raise FallgraphError("--watch does not build C. Drop it, or drop --precision.")
    if precision == "fixed" and (reading.unit or reading.range) and not sensor:
        notice(
            "Here --unit and --range describe the data's files. Describe the device's counts as "
            "in --sensor 'accel: unit=1/256 g, range=16'."
        )
    rules: dict[str, Any] = {
        "event": event or (),
        "least_lead_s": seconds(least_lead, "--least-lead"),
    }
    load = partial(load_graphs, graphs, settings, nodes)

    def score(loaded: list["Graph"]) -> Evaluation:
        with progress_bar("Recordings") as progress:
            evaluation = evaluator.evaluate(
                loaded,
                data,
                worn=worn,
                subjects=subject,
                activities=activity,
                reading=reading.keywords(),
                tolerance_s=seconds(tolerance),
                **rules,
                precision=precision,
                sensors=parse_sensors(sensor or []),
                energy=energy,
                parts=parts,
                jobs=jobs,
                scheduler=scheduler,
                cache=not no_cache,
                progress=progress,
            )
        return Evaluation(evaluation.results) if no_curve else evaluation

    def write_files(evaluation: Evaluation, overwrite: bool) -> None:
        for path in outputs:
            table = "trial" if "trial" in tables else next(iter(tables), "graph")
            evaluation.save(path, table, overwrite=overwrite)
            notice(f"Wrote {path}.")
        if report:
            with progress_bar("Report") as progress:
                write_report(
                    evaluation,
                    report,
                    overwrite=overwrite,
                    jobs=jobs,
                    cache=not no_cache,
                    progress=progress,
                )
            notice(f"Wrote {report}.")

    loaded = load()
    if watch:
        from fallgraph.evaluation.watching import SourceFiles

        files = SourceFiles(loaded)  # now, so that a save during the first run is not lost
    with resumable(not no_cache):
        evaluation = score(loaded)
        if as_json:
            trials = {"trials": evaluation.trial_rows()} if "trial" in tables else {}
            content = evaluation.as_json() | trials
            print(json.dumps(content, indent=None if watch else 2, allow_nan=False), flush=True)
        else:
            print(evaluation.text(tables), flush=True)
        write_files(evaluation, force)
    if watch:
        rewrite = (lambda loaded: write_files(score(loaded), True)) if outputs or report else None
        with suppress(KeyboardInterrupt):
            _watch(evaluation, files, load, rewrite, rules | {"cache": not no_cache}, as_json)


def _watch(
    first: "Evaluation",
    files: "SourceFiles",
    load: Callable[[], list["Graph"]],
    rewrite: Callable[[list["Graph"]], None] | None,
    rules: dict[str, Any],
    as_json: bool,
) -> None:
    from fallgraph.evaluation.execution.rescoring import Rescorer
    from fallgraph.evaluation.selection import as_detectors
    from fallgraph.evaluation.watching import Change

    rescorers = [Rescorer(score, **rules) for score in first.results]
    while True:
        gc.collect()  # now, while nobody waits
        notice("Watching for a save. Ctrl-C stops.")
        files.wait_for_a_save()
        try:
            loaded = load()
            files.follow(loaded)
            graphs = {graph.name: graph for graph in as_detectors(loaded)}
            changes = [Change(r.score, r.rescore(graphs[r.score.graph.name])) for r in rescorers]
            if as_json:
                text = json.dumps({"format": 1, "results": [each.as_json() for each in changes]})
            else:
                text = "\n\n".join([f"\n--- {time.strftime('%X')}", *map(str, changes)])
            print(text, flush=True)
            if rewrite:
                rewrite(loaded)
        except BrokenPipeError:
            raise
        except Exception as error:  # whatever a half-written node does, watching goes on
            expected = isinstance(error, FallgraphError)
            print(f"error: {error if expected else repr(error)}", file=sys.stderr, flush=True)
            files.follow_neighbours(error)
