"""`fallgraph workbench`."""

import gc
import importlib.util
import threading
import webbrowser
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fallgraph.cli.common import GraphArgument, NodesOption, SetOption, load_graph, notice
from fallgraph.cli.options import (
    ActivityOption,
    DataOption,
    EventOption,
    FallsOption,
    IgnoreOption,
    JobsOption,
    LeastLeadOption,
    NoCacheOption,
    PlacesOption,
    SubjectOption,
    TierOption,
    ToleranceOption,
    seconds,
)
from fallgraph.cli.reading import ReadingFlags, with_reading_flags
from fallgraph.cli.target import TargetRequest, measure_target
from fallgraph.recordings.errors import FallgraphError

if TYPE_CHECKING:
    from fallgraph.runtime.graph import Graph


@with_reading_flags
def workbench(
    name: GraphArgument,
    data: DataOption,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=65535, help="0 takes any free port. Default: 8642, or the next."
        ),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    worn: PlacesOption = None,
    subject: SubjectOption = None,
    activity: ActivityOption = None,
    falls: FallsOption = None,
    ignore: IgnoreOption = None,
    tier: TierOption = None,
    event: EventOption = None,
    tolerance: ToleranceOption = "10 s",
    least_lead: LeastLeadOption = "0.1 s",
    jobs: JobsOption = None,
    no_cache: NoCacheOption = False,
    settings: SetOption = None,
    nodes: NodesOption = None,
    *,
    reading: ReadingFlags,
) -> None:
    """Open a page on which to change a graph's values, see its errors and edit the labels."""
    if not all(map(importlib.util.find_spec, ("bokeh", "tornado"))):
        raise FallgraphError(
            'The workbench needs Bokeh. Run pip install ".[workbench]" in the fallgraph checkout.'
        )
    from fallgraph.evaluation.experiment import Experiment
    from fallgraph.workbench.server import Server
    from fallgraph.workbench.session import Session
    from fallgraph.workbench.state import PageState

    graph = load_graph(name, settings, nodes)
    session = Session(PageState(), not no_cache)
    server = Server(session, _measure_cost, port)

    @cache
    def announce() -> None:
        print(server.address, flush=True)
        notice("The workbench is at that address. Ctrl-C stops it.")
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()

    try:
        with suppress(KeyboardInterrupt):
            with session.state.working("scores", "Scoring", lambda: False) as show:

                def progress(done: int, total: int) -> None:
                    announce()  # only now, so that a wrong option opens no page
                    show(done, total)

                experiment = Experiment(
                    graph,
                    data,
                    worn=worn,
                    subjects=subject,
                    activities=activity,
                    reading=reading.keywords(),
                    falls=falls,
                    ignore=ignore,
                    tier=tier,
                    event=event,
                    tolerance_s=seconds(tolerance),
                    least_lead_s=seconds(least_lead, "--least-lead"),
                    jobs=jobs,
                    cache=not no_cache,
                    progress=progress,
                )
            announce()
            gc.freeze()  # numba's many objects last, and each collection would walk them
            session.run(experiment)
    finally:
        session.close()


def _measure_cost(graph: "Graph", target: str, precision: str) -> dict[str, Any] | None:
    from fallgraph.runtime.profiling.workload import default_recording

    request = TargetRequest(target, precision=precision)
    return measure_target(graph, request, [default_recording(graph)])
