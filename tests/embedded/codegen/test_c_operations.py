"""A user's node that calls the declared operations gets what our own nodes get."""

import numpy as np
import pytest
from node_graphs import wobble

import fallgraph as fg
from fallgraph.embedded.codegen.source import Detector

NODES = """
import math
import fallgraph as fg
from fallgraph.nodes import operations as ops

class MyAngle(fg.Node):
    x = fg.port("vector", "One vector.")
    y = fg.port("vector", "The other.")

    def setup(self):
        return fg.Setup(fg.number("deg"))

    @staticmethod
    def step(c, s, x, y):
        return 180 / math.pi * ops.angle_between((x[0], x[1], x[2]), y)

class MyRange(fg.Node):
    x = fg.port("number", "The signal.")

    def setup(self):
        return fg.Setup(fg.number(self.x.unit), windows={"x": (-9, 0)})

    @staticmethod
    def step(c, s, x):
        lowest = ops.window_min(x, -9, 0)
        return ops.window_max(x, -9, 0) - lowest

class Uncompiled(MyAngle):
    @staticmethod
    def step(c, s, x, y):
        return math.degrees(ops.angle_between(x, y)) + [0.0][0]
"""


def graph_with(angle, extent, folder):
    (folder / "mine.py").write_text(NODES)
    document = {
        "format": 1,
        "inputs": {"accel": {"kind": "acceleration", "rate": "50 Hz"}},
        "nodes": {
            "earlier": {"use": "delay", "x": "accel", "by": "0.1 s"},
            "turn": {"use": angle, "x": "accel", "y": "earlier"},
            "extent": {"x": "turn", **extent},
            "wide": {"use": "above", "x": "extent", "level": "5 deg"},
        },
        "events": {"fall": "wide"},
    }
    return fg.load(document, nodes=[folder / "mine.py"])


OURS = "angle_between", {"use": "range", "from": "-0.2 s"}


def test_in_integers_a_users_node_is_as_exact_and_as_cheap_as_ours(tmp_path):
    ours = Detector(graph_with(*OURS, tmp_path), "d", "fixed")
    theirs = Detector(graph_with("my_angle", {"use": "my_range"}, tmp_path), "d", "fixed")
    errors = [{x.signal: x.worst_error for x in each.formats} for each in (ours, theirs)]
    assert errors[0] == errors[1] and errors[1]["turn"] < 0.02
    source = theirs.files["d.c"]
    assert "window_max" in source and "window_min" in source and "arc_cosine" not in source


@pytest.mark.parametrize("angle", ["my_angle", "uncompiled"])
def test_in_floats_a_users_node_gives_numpys_angle_and_range(angle, tmp_path):
    accel = wobble()
    graph = graph_with(angle, {"use": "my_range"}, tmp_path)
    found = graph.run(accel=accel, record=["turn", "extent"]).signals
    a, b = accel[5:], accel[:-5]
    turn = np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1)))
    np.testing.assert_allclose(found["turn"].values[5:], turn, atol=1e-6)
    extent = np.ptp(np.lib.stride_tricks.sliding_window_view(turn, 10), axis=1)
    np.testing.assert_allclose(found["extent"].values[14:], extent, atol=1e-6)
