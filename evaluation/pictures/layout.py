"""Where a drawing's cards and arrows go, by Graphviz's `dot`."""

from collections.abc import Sequence
from dataclasses import dataclass

import pygraphviz

Point = tuple[float, float]
MARGIN = 8
POINTS_AN_INCH = 72


@dataclass(frozen=True)
class Route:
    """The path of one arrow."""

    curve: list[Point]  # the start, and then three points for each cubic Bézier piece
    tip: Point  # of the arrowhead, whose base is the curve's end


@dataclass(frozen=True)
class Placement:
    """The positions of a drawing's cards and arrows."""

    corners: list[Point]  # top left
    routes: list[Route]
    width: float
    height: float


def lay_out(sizes: Sequence[Point], arrows: Sequence[tuple[int, int, bool]]) -> Placement:
    """Place cards from top to bottom. An arrow is two cards, and whether it may point upward.

    Graphviz sees only numbers and sizes, so no font and no user's text bears on the result.
    """
    network = pygraphviz.AGraph(directed=True, strict=False, nodesep=0.16, ranksep=0.32)
    network.node_attr.update(shape="box", fixedsize="true", label="")
    network.edge_attr.update(arrowsize=0.7)
    for n, (width, height) in enumerate(sizes):
        network.add_node(n, width=width / POINTS_AN_INCH, height=height / POINTS_AN_INCH)
    for n, (source, target, is_free) in enumerate(arrows):
        network.add_edge(source, target, key=str(n), constraint=str(not is_free).lower())
    network.layout("dot")
    left, bottom, right, top = map(float, network.graph_attr["bb"].split(","))

    def point(text: str) -> Point:
        x, y = map(float, text.split(",")[-2:])
        return x - left + MARGIN, top - y + MARGIN

    centres = [point(network.get_node(n).attr["pos"]) for n in range(len(sizes))]
    corners = [(x - w / 2, y - h / 2) for (x, y), (w, h) in zip(centres, sizes, strict=True)]
    routes = []
    for n, (source, target, _) in enumerate(arrows):
        tip, *curve = map(point, network.get_edge(source, target, str(n)).attr["pos"].split())
        routes.append(Route(curve, tip))
    return Placement(corners, routes, right - left + 2 * MARGIN, top - bottom + 2 * MARGIN)
