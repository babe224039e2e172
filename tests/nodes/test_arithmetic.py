"""Arithmetic against numpy, and the units that it gives."""

import numpy as np
import pytest
from node_graphs import SOURCES, outputs, wobble, write_graph

import fallgraph as fg

ACCEL = wobble()
ACCEL[7] = 0
_, LEFT, UP = ACCEL.T
EARLIER = np.pad(ACCEL, ((15, 0), (0, 0)), "edge")[:-15]
LEFT_OR_INFINITY = np.where(LEFT == 0, np.inf, LEFT)
CASES = {
    "half": ({"use": "constant", "x": "up", "value": "50 %"}, "", np.full(600, 0.5)),
    "one_g": ({"use": "constant", "x": "up", "value": "1e0 g"}, "g", np.ones(600)),
    "floor": ({"use": "at_least", "x": "up", "level": "500 mg"}, "g", np.maximum(UP, 0.5)),
    "scaled": ({"use": "multiply", "x": "up", "y": "accel"}, "g^2", UP[:, None] * ACCEL),
    "ratio": ({"use": "divide", "x": "up", "y": "left"}, "", UP / LEFT_OR_INFINITY),
    "plain": ({"use": "divide", "x": "up", "y": "one_g"}, "", UP),
    "cube": ({"use": "power", "x": "up", "exponent": 3}, "g^3", UP**3),
    "inverse": ({"use": "power", "x": "left", "exponent": -2}, "1/g^2", LEFT_OR_INFINITY**-2),
    "curve": ({"use": "power", "x": "plain", "exponent": 0.3}, "", np.maximum(UP, 0) ** 0.3),
    "squared": ({"use": "multiply", "x": "up", "y": "left"}, "g^2", UP * LEFT),
    "metric": ({"use": "convert", "x": "up", "unit": "m/s^2"}, "m/s^2", UP * 9.80665),
    "rooted": ({"use": "root", "x": "squared"}, "g", np.sqrt(np.maximum(UP * LEFT, 0))),
    "angle": (
        {"use": "arctangent", "x": "up", "y": "left"},
        "deg",
        np.degrees(np.arctan2(LEFT, UP)),
    ),
    "inner": ({"use": "dot", "x": "accel", "y": "earlier"}, "g^2", (ACCEL * EARLIER).sum(1)),
    "outer": ({"use": "cross", "x": "accel", "y": "earlier"}, "g^2", np.cross(ACCEL, EARLIER)),
    "packed": ({"use": "vector", "x": "up", "y": "left", "z": "up"}, "g", ACCEL[:, [2, 1, 2]]),
    "over": ({"use": "exceeds", "x": "up", "y": "left"}, "", UP > LEFT),
    "ones": ({"use": "as_number", "x": "over"}, "", (UP > LEFT) * 1.0),
    "either": (
        {"use": "select", "when": "over", "x": "accel", "y": "one_g"},
        "g",
        np.where((UP > LEFT)[:, None], ACCEL, 1),
    ),
    "either_flag": (
        {"use": "select", "when": "over", "x": "a", "y": "b"},
        "",
        np.where(UP > LEFT, UP > 0.95, LEFT > 0.1),
    ),
}


def test_values_equal_numpy_and_carry_their_units(tmp_path):
    found = outputs(tmp_path, {name: case[0] for name, case in CASES.items()}, accel=ACCEL)
    lines = fg.load(tmp_path / "graph.yaml").plan.signals
    for name, (_, unit, expected) in CASES.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-12, atol=1e-14, err_msg=name)
        assert lines[name].type.unit == unit, name


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"use": "convert", "x": "up", "unit": "Pa"}, "wrong kind of unit"),
        ({"use": "exceeds", "x": "up", "y": "to_turning"}, "in the unit 'g'"),
        ({"use": "select", "when": "a", "x": "b", "y": "lean"}, "two flags"),
        ({"use": "constant", "x": "up", "value": "tall"}, "not a number with a unit"),
    ],
)
def test_units_and_kinds_that_do_not_fit_are_refused(entry, words, tmp_path):
    with pytest.raises(fg.GraphError, match=words):
        fg.load(write_graph(tmp_path, {**SOURCES, "it": entry}))
