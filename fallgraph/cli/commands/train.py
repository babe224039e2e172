"""`fallgraph train`."""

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
    FallsOption,
    FoldsOption,
    HoldOutOption,
    IgnoreOption,
    LeastLeadOption,
    PlacesOption,
    SeedOption,
    SubjectOption,
    TestOption,
    TierOption,
    progress_bar,
    seconds,
)
from fallgraph.cli.reading import ReadingFlags, with_reading_flags


@with_reading_flags
def train(
    graph: GraphArgument,
    data: DataOption,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="NEW.yaml", help="Write the graph, and NEW.npz beside it."
        ),
    ] = None,
    worn: PlacesOption = None,
    test: TestOption = None,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which model to fit, if there are several.")
    ] = None,
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="CLASS", help="For a `model` node: 'RandomForestClassifier(n_estimators=50)'."
        ),
    ] = None,
    folds: FoldsOption = 5,
    hold_out: HoldOutOption = "subjects",
    augment: Annotated[
        int,
        typer.Option(
            metavar="N", help="Add N copies of each recording: other gain, tilt, rate and range."
        ),
    ] = 0,
    mine: Annotated[
        int,
        typer.Option(metavar="ROUNDS", help="Mine hard negatives, as many continuous hours need."),
    ] = 0,
    false_alarms: Annotated[
        float | None,
        typer.Option(metavar="N", help="Shift the score so that a level of 0 gives N a day."),
    ] = None,
    seed: SeedOption = 0,
    least_lead: LeastLeadOption = "0.1 s",
    subject: SubjectOption = None,
    activity: ActivityOption = None,
    falls: FallsOption = None,
    ignore: IgnoreOption = None,
    tier: TierOption = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw ROC and confusion matrices.")
    ] = None,
    settings: SetOption = None,
    nodes: NodesOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Fit a graph's model, and score it on people that it never saw."""
    from fallgraph.evaluation import training
    from fallgraph.evaluation.scoring.scores import dataset_title
    from fallgraph.evaluation.training.learners import named_estimator
    from fallgraph.evaluation.training.plot import check_plot, plot_results
    from fallgraph.evaluation.training.results import check_trained_target, model_path

    loaded = load_graph(graph, settings, nodes)
    if output:
        check_trained_target(loaded, output, force)
    if plot:
        check_plot(plot, force)
    with progress_bar("Recordings") as progress:
        result = training.train(
            loaded,
            data,
            worn=worn,
            test=test or (),
            node=node,
            estimator=named_estimator(estimator) if estimator else None,
            folds=folds,
            hold_out=hold_out,
            augment=augment,
            mine=mine,
            false_alarms_per_day=false_alarms,
            seed=seed,
            least_lead_s=seconds(least_lead, "--least-lead"),
            subjects=subject,
            activities=activity,
            falls=falls,
            ignore=ignore,
            tier=tier,
            reading=reading.keywords(),
            progress=progress,
        )
    if output:
        result.save(output, overwrite=force)
        notice(f"Wrote {output} and {model_path(output)}. Keep them together.")
    else:
        notice("The model was not kept. Add -o new.yaml to keep it.")
    if plot:
        named = {dataset_title(each.score.dataset): each for each in result.held_out}
        named |= {f"test: {dataset_title(each.score.dataset)}": each for each in result.tests}
        plot_results(named, plot, force)
        notice(f"Wrote {plot}.")
    if as_json:
        print_json(result.as_json())
    else:
        print(result)
