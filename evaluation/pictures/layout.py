"""Where a drawing's cards and arrows go, by Graphviz's `dot`."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pygraphviz

Point = tuple[float, float]
MARGIN = 8
POINTS_AN_INCH = 72
PAGE_WIDTH, MAX_STAGGERS = 1000, 3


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

    While the drawing is wider than a page, every other card of its fullest row moves a row down.
    """
    lowered: set[int] = set()
    tried = [_by_dot(sizes, arrows, lowered)]
    while tried[-1].width > PAGE_WIDTH and len(tried) <= MAX_STAGGERS:
        rows = defaultdict(list)
        for n, (_, top) in sorted(enumerate(tried[-1].corners), key=lambda card: card[1]):
            rows[round(top + sizes[n][1] / 2)].append(n)
        lowered.update(max(rows.values(), key=lambda row: sum(sizes[n][0] for n in row))[1::2])
        tried.append(_by_dot(sizes, arrows, lowered))
    return min(tried, key=lambda placement: placement.width)


def _by_dot(
    sizes: Sequence[Point], arrows: Sequence[tuple[int, int, bool]], lowered: Collection[int]
) -> Placement:
    """Run Graphviz. It sees only numbers and sizes, so no font and no user's text bears on it."""
    network = pygraphviz.AGraph(directed=True, strict=False, nodesep=0.16, ranksep=0.32)
    network.node_attr.update(shape="box", fixedsize="true", label="")
    network.edge_attr.update(arrowsize=0.7)
    for n, (width, height) in enumerate(sizes):
        network.add_node(n, width=width / POINTS_AN_INCH, height=height / POINTS_AN_INCH)
    for n, (source, target, is_free) in enumerate(arrows):
        constraint, rows = str(not is_free).lower(), 1 + (target in lowered)
        network.add_edge(source, target, key=str(n), constraint=constraint, minlen=rows)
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
