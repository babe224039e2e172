"""The compiler against plain Python, on graphs that nobody wrote with it in mind."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from node_graphs import SOURCES, wobble, write_graph
from plain_python import PlainPython, assert_same_as_plain_python
from random_graphs import random_graph, random_signals

import fallgraph as fg
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.streaming.sweep import Sweep


@pytest.mark.parametrize("seed", range(10))
def test_a_random_graph_gives_the_events_of_plain_python(seed, tmp_path):
    graph, flags = random_graph(tmp_path, seed)
    arrays = random_signals(graph, 40, seed)
    events, plain = graph.run(**arrays).events, PlainPython(graph, **arrays)
    assert events
    for name in flags:
        rate = graph.plan.signals[name].type.rate
        values = plain.signal(name, math.ceil(25 * rate)).astype(int)
        rises = [float(i / rate) for i in np.flatnonzero(np.diff(values, prepend=0) > 0).tolist()]
        found = [e.time_s for e in events if e.kind == f"on {name}" and e.time_s < 25]
        assert found == pytest.approx(rises, abs=1e-12), name


def test_a_loop_of_numbers_is_a_recurrence(tmp_path):
    nodes = {
        "up": SOURCES["up"],
        "before": {"use": "delay", "x": "sum", "initial": "2 g"},
        "leak": {"use": "scale", "x": "before", "by": 0.5},
        "sum": {"use": "add", "x": "up", "y": "leak"},
    }
    accel, expected = wobble(), [2.0]
    for row in accel:
        expected.append(row[2] + 0.5 * expected[-1])
    graph = fg.load(write_graph(tmp_path, nodes))
    traces = assert_same_as_plain_python(graph, ["sum"], accel=accel)
    assert traces["sum"].values.tolist() == expected[1:]


def test_rates_never_drift(tmp_path):
    nodes = {"up": SOURCES["up"], "slow": {"use": "hold", "x": "up", "rate": "1.8 Hz"}}
    accel = np.zeros((500_000, 3))
    accel[:, 2] = np.arange(len(accel))
    trace = fg.load(write_graph(tmp_path, nodes)).run(accel=accel, record="slow").signals["slow"]
    assert trace.values.tolist() == [i * 250 // 9 for i in range(18_000)]


def operations(graph):
    return [part.op for part in ir.walk(graph.kernel().program.body) if isinstance(part, ir.Op)]


def test_thresholds_need_no_root_and_no_angle():
    assert not {"sqrt", "acos"} & set(operations(fg.load("bianchi2009/pressure")))


@pytest.fixture(scope="module")
def levels(tmp_path_factory):
    nodes = {
        "length": {"use": "magnitude", "x": "accel"},
        "angle": {"use": "tilt", "x": "accel"},
        "long": {"use": "above", "x": "length", "level": "$length"},
        "short": {"use": "below", "x": "length", "level": "$length"},
        "wide": {"use": "above", "x": "angle", "level": "$angle"},
        "narrow": {"use": "below", "x": "angle", "level": "$angle"},
    }
    params = {"length": "1 g", "angle": "1 deg"}
    return fg.load(write_graph(tmp_path_factory.mktemp("levels"), nodes, params=params))


@given(length=st.floats(-1, 20), angle=st.floats(-5, 185) | st.sampled_from([0.0, 60.0, 180.0]))
def test_comparing_squares_and_cosines_moves_no_decision_by_one_bit(levels, length, angle):
    length, angle = round(length, 12), round(angle, 12)
    near = np.array([length, math.cos(math.radians(angle))])[:, None] * (
        1 + np.arange(-40, 41) * 2.0**-53
    )
    accel = np.zeros((near.size, 3))
    accel[:, 2] = near.ravel()
    graph = levels.with_params(length=f"{length} g", angle=f"{angle} deg")
    assert_same_as_plain_python(graph, ["long", "short", "wide", "narrow"], accel=accel)


def test_equal_nodes_are_merged_and_unused_ones_dropped(tmp_path):
    twin = {"use": "biquad", "x": "up", "cutoff": "5 Hz"}
    nodes = {"up": SOURCES["up"], "one": twin, "two": dict(twin), "idle": {**twin, "order": 4}}
    nodes |= {
        name + " high": {"use": "above", "x": name, "level": "1 g"} for name in ("one", "two")
    }
    graph = fg.load(write_graph(tmp_path, nodes, {"e1": "one high", "e2": "two high"}))
    assert [node.flat.kind.name for node in graph.live_nodes] == ["axis", "biquad", "above"]
    kinds = [event.kind for event in graph.run(accel=wobble()).events]
    assert kinds.count("e1") == kinds.count("e2") > 0


def test_a_costly_node_runs_only_when_it_can_matter(tmp_path):
    nodes = {
        **SOURCES,
        "top": {"use": "maximum", "x": "up", "from": "-2 s"},
        "high": {"use": "above", "x": "top", "level": "1 g"},
        "both": {"use": "all_of", "x": ["high", "b"]},
    }
    program = fg.load(write_graph(tmp_path, nodes, {"e": "both"})).kernel().program
    loops = [t for t in program.tasks if t.owner == "top" and isinstance(t.code[-1], ir.For)]
    assert [[getattr(test, "name", "") for test in t.guard] for t in loops] == [["b_out"]]


@pytest.mark.parametrize(
    ("name", "ranges"),
    [
        (
            "bourke2010/velocity_impact_posture",
            {"impact_level": (1, 4, "g"), "lying_angle": (5, 80, "deg")},
        ),
        ("bianchi2009/posture", {"impact_level": (0.3, 3, "g"), "settling": (0, 3, "s")}),
    ],
)
def test_a_sweep_counts_what_each_setting_gives_alone(name, ranges):
    graph, random = fg.load(name), np.random.default_rng(0)
    signals = [wobble(3000, seed) * 0.8 for seed in range(3)]
    signals[2][1000:1500] = np.nan
    recordings = [fg.Recording({"accel": fg.Signal(values, 50)}) for values in signals]
    settings = [
        {
            key: f"{random.uniform(low, high):.3f} {unit}"
            for key, (low, high, unit) in ranges.items()
        }
        for _ in range(70)
    ]
    kind = graph.event_kinds[0]
    expected = [
        [sum(e.kind == kind for e in graph.with_params(s).run(r).events) for r in recordings]
        for s in settings
    ]
    assert Sweep(graph, recordings).counts(settings, kind).tolist() == expected
    assert len(np.unique(expected)) > 3
