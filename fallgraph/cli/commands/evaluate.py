"""`fallgraph evaluate`."""

import gc
import json
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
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
    FallsOption,
    GraphsArgument,
    IgnoreOption,
    JobsOption,
    LeastLeadOption,
    NoCacheOption,
    PlacesOption,
    ReportOption,
    SchedulerOption,
    SensorOption,
    SignalOption,
    SubjectOption,
    TierOption,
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
    from fallgraph.evaluation.experiment import Experiment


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
    falls: FallsOption = None,
    ignore: IgnoreOption = None,
    tier: TierOption = None,
    signal: SignalOption = None,
    event: EventOption = None,
    tolerance: ToleranceOption = "10 s",
    least_lead: LeastLeadOption = "0.1 s",
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TABLE",
            help="Also show the table by activity, subject or event. -o writes it, or by trial.",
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
    baseline: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.json",
            help="Exit with 1 on a new miss or more false alarms than in this result.",
        ),
    ] = None,
    allow_false_alarms: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="The rise that --baseline allows: 2, '10 %' or '0.5 a day'. Default: 0.",
        ),
    ] = None,
    no_curve: Annotated[
        bool, typer.Option("--no-curve", help="Do not trace sensitivity against false alarms.")
    ] = False,
    precision: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="Score the exported C instead: fixed, single or double."),
    ] = None,
    sensor: SensorOption = None,
    watch: Annotated[
        bool,
        typer.Option(
            "--watch", help="Score again at each save of a graph, your nodes or the labels."
        ),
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
        from fallgraph.evaluation.comparing import Gate
        from fallgraph.evaluation.scoring.results import check_output, check_table
        from fallgraph.evaluation.states.results import check_state_table

    tables, outputs = list(dict.fromkeys(by or [])), list(dict.fromkeys(output or []))
    for name in tables:
        (check_state_table if signal else check_table)(name)
    for path in outputs:
        check_output(path, force, len(tables))
    if "trial" in tables and not (outputs or as_json):
        raise FallgraphError("The table by trial is too long to show. Add -o x.csv or --json.")
    if signal and (report or baseline or watch):
        raise FallgraphError("--report, --baseline and --watch are for events. Drop --signal.")
    if baseline and watch:
        raise FallgraphError("--baseline ends with a verdict, and --watch never ends. Drop one.")
    if baseline and baseline.resolve() in [path.resolve() for path in outputs]:
        raise FallgraphError(f"-o would replace the baseline {baseline}. Give it another name.")
    if allow_false_alarms and not baseline:
        raise FallgraphError("--allow-false-alarms is for --baseline. Add --baseline before.json.")
    gate = Gate(baseline, allow_false_alarms or 0) if baseline else None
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
    # These say what is scored, and how.
    options: dict[str, Any] = {
        "worn": worn,
        "subjects": subject,
        "activities": activity,
        "reading": reading.keywords(),
        "falls": falls,
        "ignore": ignore,
        "tier": tier,
        "event": event,
        "tolerance_s": seconds(tolerance),
        "least_lead_s": seconds(least_lead, "--least-lead"),
        "jobs": jobs,
        "cache": not no_cache,
    }

    def find_causes(score: Any) -> Any:
        with progress_bar("Causes") as progress:
            return evaluator.find_causes(score, not no_cache, progress)

    def score(loaded: list[Any]) -> Any:
        with progress_bar("Recordings") as progress:
            evaluation = evaluator.evaluate(
                loaded,
                data,
                **options,
                signal=signal,
                precision=precision,
                sensors=parse_sensors(sensor or []),
                energy=energy,
                parts=parts,
                scheduler=scheduler,
                progress=progress,
            )
        changes: dict[str, Any] = {"command": shlex.join(["fallgraph", *sys.argv[1:]])}
        changes |= {} if signal else {"find_causes": find_causes}
        changes |= {"find_tradeoffs": tuple} if no_curve and not signal else {}
        return replace(evaluation, **changes)

    def write_files(evaluation: Any, overwrite: bool) -> None:
        for path in outputs:
            evaluation.save(path, tables, overwrite=overwrite)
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

    loaded = load_graphs(graphs, settings, nodes)
    with resumable(not no_cache):
        # Before the first figures, so that a save which follows them is not lost.
        experiments = _experiments(loaded, data, options) if watch else []
        evaluation = score(loaded)
        verdict = gate and gate.judge(evaluation, cache=not no_cache)
        if as_json:
            content = evaluation.as_json(tables) | (
                {"baseline": verdict.as_json()} if verdict else {}
            )
            print(json.dumps(content, indent=None if watch else 2, allow_nan=False), flush=True)
        else:
            print(evaluation.text(tables) + (f"\n\n{verdict}" if verdict else ""), flush=True)
        write_files(evaluation, force)
    if verdict and verdict.failures:
        if as_json:
            print(verdict.conclusion, file=sys.stderr)
        raise typer.Exit(1)
    if watch:
        rewrite = (lambda loaded: write_files(score(loaded), True)) if outputs or report else None
        with suppress(KeyboardInterrupt):
            _watch(experiments, rewrite, as_json)


def _experiments(
    graphs: list[Any], data: list[Path], options: dict[str, Any]
) -> list["Experiment"]:
    from fallgraph.evaluation.experiment import MEMORY_BYTES, Experiment
    from fallgraph.evaluation.selection import as_detectors, as_graph

    with progress_bar("Recordings") as progress:
        return [
            Experiment(
                as_graph(graph),
                data,
                **options,
                memory_bytes=MEMORY_BYTES / len(graphs),
                progress=progress,
            )
            for graph in as_detectors(graphs)
        ]


def _watch(
    experiments: list["Experiment"], rewrite: Callable[[list[Any]], None] | None, as_json: bool
) -> None:
    from fallgraph.evaluation.watching import Change, wait_until

    for experiment in experiments:
        experiment.prepare()
    shown = [experiment.evaluation for experiment in experiments]
    while True:
        gc.collect()  # now, while nobody waits
        notice("Watching for a save. Ctrl-C stops.")
        wait_until(lambda: any(experiment.has_changed() for experiment in experiments))
        failures: dict[str, None] = {}
        for experiment in experiments:
            with _noting(failures):
                experiment.reload()
        if not failures:
            before, shown = shown, [experiment.evaluation for experiment in experiments]
            changes = [
                Change(*scores)
                for old, new in zip(before, shown, strict=True)
                for scores in zip(old.results, new.results, strict=False)
            ]
            if as_json:
                text = json.dumps({"format": 1, "results": [each.as_json() for each in changes]})
            else:
                text = "\n\n".join([f"\n--- {time.strftime('%X')}", *map(str, changes)])
            print(text, flush=True)
            if rewrite:
                with _noting(failures):
                    rewrite([experiment.graph for experiment in experiments])
        for text in failures:
            print(f"error: {text}", file=sys.stderr, flush=True)


@contextmanager
def _noting(failures: dict[str, None]) -> Iterator[None]:
    """Note any error and go on, since watching must outlive whatever a half-written node does."""
    try:
        yield
    except Exception as error:
        failures[str(error) if isinstance(error, FallgraphError) else repr(error)] = None
