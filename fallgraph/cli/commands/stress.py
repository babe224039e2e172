"""`fallgraph stress`."""

from typing import Annotated

import typer

from fallgraph.cli.common import ForceOption, JsonOption, NodesOption, SetOption, notice, print_json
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
    SeedOption,
    SubjectOption,
    TierOption,
    ToleranceOption,
    load_graphs,
    progress_bar,
    resumable,
    seconds,
)
from fallgraph.cli.reading import ReadingFlags, with_reading_flags


@with_reading_flags
def stress(
    graphs: GraphsArgument,
    data: DataOption,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Try only these conditions: dropout,clipping."),
    ] = None,
    confirm: Annotated[
        bool,
        typer.Option(
            "--confirm", help="Splice a minute of lying onto each trial, and score `fall`."
        ),
    ] = False,
    seed: SeedOption = 0,
    worn: PlacesOption = None,
    subject: SubjectOption = None,
    activity: ActivityOption = None,
    falls: FallsOption = None,
    ignore: IgnoreOption = None,
    tier: TierOption = None,
    event: EventOption = None,
    tolerance: ToleranceOption = "10 s",
    least_lead: LeastLeadOption = "0.1 s",
    report: ReportOption = None,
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
    """Score graphs under dropouts, a worse sensor and a dead input, beside the clean figures."""
    from fallgraph.evaluation.report import check_report_path, write_report
    from fallgraph.evaluation.stress import runner

    if report:
        check_report_path(report, force)
    loaded = load_graphs(graphs, settings, nodes)
    with resumable(not no_cache), progress_bar("Conditions") as progress:
        test = runner.stress(
            loaded,
            data,
            only=only,
            confirm=confirm,
            seed=seed,
            worn=worn,
            subjects=subject,
            activities=activity,
            falls=falls,
            ignore=ignore,
            tier=tier,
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
        print_json(test.as_json())
    else:
        print(test)
    if report:
        write_report(
            test.evaluation, report, overwrite=force, jobs=jobs, cache=not no_cache, stress=test
        )
        notice(f"Wrote {report}.")
