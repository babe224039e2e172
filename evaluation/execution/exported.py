"""A graph's exported C, as a detector that can be scored."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fallgraph.embedded.codegen.export import only_for_counts
from fallgraph.embedded.codegen.fixed.counts import Counts, described
from fallgraph.embedded.codegen.printing.text import precision_named
from fallgraph.embedded.targets.host import run_in_c
from fallgraph.embedded.targets.replay import FIXED_SLACK_S
from fallgraph.evaluation.execution.sweeps import resampling_delay_s
from fallgraph.evaluation.scoring.detectors import Detector, FunctionDetector
from fallgraph.evaluation.scoring.notes import C_DIFFERS
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event, Result
from fallgraph.runtime.streaming.sweep import at_graph_rate


def as_exported(
    detectors: Sequence[Detector], precision: str, sensors: Mapping[str, Mapping[str, Any]]
) -> dict[Detector, Detector]:
    """Return a detector that runs each graph's C, given the `sensors` that the graph has."""
    precision_named(precision)
    if sensors and precision != "fixed":
        raise only_for_counts("The facts of each sensor")
    graphs = [detector for detector in detectors if isinstance(detector, Graph)]
    if len(graphs) < len(detectors):
        raise FallgraphError("A function cannot become C. Score it without `precision`.")
    known = {name for graph in graphs for name in graph.inputs}
    for name in sensors.keys() - known:
        raise FallgraphError(f"No graph here has an input '{name}'. {nearest(name, known)}")
    runners: dict[Detector, Detector] = {}
    for graph in graphs:
        own = {name: facts for name, facts in sensors.items() if name in graph.inputs}
        run = partial(_run, graph, precision, described(graph.inputs.values(), Counts(), own))
        runners[graph] = FunctionDetector(graph.name, run, graph.event_kinds)
    return runners


def _run(
    graph: Graph, precision: str, counts: Mapping[str, Counts], recording: Recording
) -> Result:
    """Run the exported C, and return its events.

    Faults, notices and the resampler's delay come from Python, so that the two scores compare.
    """
    python, delay_s = graph.run(recording), resampling_delay_s(graph, recording)
    in_c = run_in_c(graph, at_graph_rate(graph, recording), precision, counts)
    events = [replace(event, decided_s=event.decided_s + delay_s) for event in in_c.events]
    agrees = len(events) == len(python.events) and all(map(_is_same, events, python.events))
    notices = python.notices if agrees else [C_DIFFERS, *python.notices]
    return replace(python, events=events, usage=in_c.usage, notices=notices)


def _is_same(one: Event, other: Event) -> bool:
    apart_s = max(abs(one.time_s - other.time_s), abs(one.decided_s - other.decided_s))
    return one.kind == other.kind and apart_s <= FIXED_SLACK_S + 1e-3
