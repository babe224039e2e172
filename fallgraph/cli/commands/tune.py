"""`fallgraph tune`."""

from pathlib import Path
from typing import Annotated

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
)
from fallgraph.cli.options import (
    ActivityOption,
    DataOption,
    EventOption,
    FallsOption,
    FoldsOption,
    HoldOutOption,
    IgnoreOption,
    JobsOption,
    LeastLeadOption,
    NoCacheOption,
    PlacesOption,
    SchedulerOption,
    SeedOption,
    SignalOption,
    SubjectOption,
    TestOption,
    TierOption,
    ToleranceOption,
    progress_bar,
    resumable,
    seconds,
)
from fallgraph.cli.reading import ReadingFlags, with_reading_flags


@with_reading_flags
def tune(
    graph: GraphArgument,
    data: DataOption,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE.yaml", help="Write the tuned graph."),
    ] = None,
    aim: Annotated[
        str | None,
        typer.Option(
            help="balanced_accuracy (default), accuracy, f1, 'sensitivity at 99.5% specificity', "
            "'specificity at 100% sensitivity' or 'sensitivity at 1 false alarm a day'. "
            "With --signal, macro_f1 (default)."
        ),
    ] = None,
    method: Annotated[str, typer.Option(help="grid, optuna, or a paper's rule: bourke, jeon.")] = (
        "grid"
    ),
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Search this parameter alone. Repeat it for more."),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(metavar="N", help="Settings in the first grid (1000), or for Optuna (200)."),
    ] = None,
    folds: FoldsOption = 5,
    hold_out: HoldOutOption = "subjects",
    seed: SeedOption = 0,
    test: TestOption = None,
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
    """Search a graph's ranges, and score the result on people whom the search never saw."""
    from fallgraph.evaluation.scoring.fitted import check_target
    from fallgraph.evaluation.tuning import tuner

    loaded = load_graph(graph, settings, nodes)
    if output:
        check_target(loaded, output, force)
    with resumable(not no_cache), progress_bar("Settings") as progress:
        result = tuner.tune(
            loaded,
            data,
            aim=aim,
            method=method,
            only=only or None,
            budget=budget,
            folds=folds,
            hold_out=hold_out,
            seed=seed,
            test=test or (),
            worn=worn,
            subjects=subject,
            activities=activity,
            falls=falls,
            ignore=ignore,
            tier=tier,
            signal=signal,
            reading=reading.keywords(),
            event=event,
            tolerance_s=seconds(tolerance),
            least_lead_s=seconds(least_lead, "--least-lead"),
            jobs=jobs,
            scheduler=scheduler,
            cache=not no_cache,
            progress=progress,
        )
    if as_json:
        print_json(result.as_json())
    else:
        print(result)
    if output:
        result.save(output, overwrite=force)
    notice(f"Wrote {output}." if output else "Nothing was written. Keep the values with -o x.yaml.")
