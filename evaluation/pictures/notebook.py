"""This module works out how a graph and a result show themselves in a notebook. None leaves their
plain text."""

from importlib.util import find_spec

from fallgraph.evaluation.pictures.drawing import MAX_DRAWN_NODES, draw_graph
from fallgraph.evaluation.pictures.plot import plot_run
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph


def graph_svg(graph: Graph) -> str | None:
    return draw_graph(graph) if len(graph.live_nodes) <= MAX_DRAWN_NODES else None


def result_png(graph: Graph, recording: Recording) -> bytes | None:
    return plot_run(graph, recording)._repr_png_() if find_spec("matplotlib") else None
