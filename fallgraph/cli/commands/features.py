"""`fallgraph features`."""

import warnings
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
    IgnoreOption,
    NoCacheOption,
    SubjectOption,
    TierOption,
    WornOption,
    progress_bar,
    seconds,
)
from fallgraph.cli.reading import ReadingFlags, with_reading_flags


@with_reading_flags
def features(
    graph: GraphArgument,
    data: DataOption,
    signals: Annotated[
        list[str], typer.Option(metavar="A,B", help="The graph's signals that become columns.")
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="A .parquet or .csv file.")
    ],
    reading: ReadingFlags,
    when: Annotated[
        str | None, typer.Option(metavar="FLAG", help="A row each time that this flag holds.")
    ] = None,
    hop: Annotated[
        str | None, typer.Option(metavar="TIME", help="A row every so often, such as 0.5s.")
    ] = None,
    worn: WornOption = None,
    subject: SubjectOption = None,
    activity: ActivityOption = None,
    falls: FallsOption = None,
    ignore: IgnoreOption = None,
    tier: TierOption = None,
    settings: SetOption = None,
    nodes: NodesOption = None,
    no_cache: NoCacheOption = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a graph's signals as a table with subjects and labels, to fit your own model on."""
    from fallgraph.evaluation import features as tables
    from fallgraph.evaluation.scoring.notices import counted
    from fallgraph.evaluation.selection import label_rule, open_datasets
    from fallgraph.recordings.table_output import check_table_path, write_table

    check_table_path(output, force)
    loaded = load_graph(graph, settings, nodes)
    names = [name.strip() for entry in signals for name in entry.split(",") if name.strip()]
    datasets = open_datasets(
        data,
        worn,
        graph=loaded,
        subjects=subject,
        activities=activity,
        reading=reading.keywords(),
        labels=label_rule(falls, ignore, tier),
        cache=not no_cache,
    )
    for text in counted(text for dataset in datasets for text in dataset.notices):
        notice(text)
    hop_s = None if hop is None else seconds(hop, "--hop")
    with progress_bar("Recordings") as progress, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = tables.features(
            loaded, datasets, names, when=when, hop_s=hop_s, cache=not no_cache, progress=progress
        )
    for warning in caught:
        notice(str(warning.message))
    write_table(table, output, overwrite=force)
    facts = {
        "file": str(output),
        "rows": table.height,
        "columns": table.columns,
        "trials": sum(len(dataset.trials) for dataset in datasets),
        "simulated": any(dataset.simulated for dataset in datasets),
    }
    if as_json:
        print_json(facts)
    else:
        trials = f"{facts['trials']:,} {'simulated ' if facts['simulated'] else ''}trials"
        print(f"Wrote {output}: {table.height:,} rows of {table.width} columns, from {trials}.")
