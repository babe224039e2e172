"""Graphs made in Python, other kinds of input, and what `check` and `show` tell of a graph."""

import json
import pickle

import numpy as np
import pytest
from node_graphs import SOURCES, wobble, write_graph

import fallgraph as fg
from fallgraph.recordings.units import quantity, simplified
from fallgraph.runtime.language.catalog import shipped_graphs
from fallgraph.runtime.language.describe import describe_graph
from fallgraph.runtime.language.notices import ungated_reads

SENSORS = {
    "format": 1,
    "inputs": {
        "gyro": {"kind": "angular_velocity", "rate": "50 Hz"},
        "skin": {"kind": "signal", "unit": "mV", "channels": 2, "rate": "10 Hz"},
        "light": {"kind": "signal", "unit": "lux", "rate": "1 Hz", "optional": True},
    },
    "params": {"level": {"value": "5 lux"}},
    "nodes": {"dark": {"use": "below", "x": "light", "level": "$level"}},
    "events": {"night": {"when": "dark"}},
}


@pytest.mark.parametrize("name", shipped_graphs())
def test_a_graph_is_the_same_as_a_dict_and_as_a_saved_file(name, tmp_path):
    graph = fg.load(name)
    graph.save(tmp_path / "copy.yaml")
    copies = fg.load(graph.to_dict()), fg.load(tmp_path / "copy.yaml")
    assert [copy.fingerprint for copy in copies] == [graph.fingerprint] * 2
    assert "/graphs/" not in (tmp_path / "copy.yaml").read_text("utf-8")


def test_a_dict_comes_back_with_its_new_values(tmp_path):
    graph = fg.load(SENSORS)
    assert graph.to_dict() == SENSORS
    changed = pickle.loads(pickle.dumps(graph.with_params(level=2.5)))
    assert changed.to_dict()["params"] == {"level": {"value": "2.5 lux"}}
    changed.save(tmp_path / "g.yaml")
    with pytest.raises(fg.FallgraphError, match="exists"):
        graph.save(tmp_path / "g.yaml")


def test_a_saved_graph_finds_the_users_parts_from_its_new_place(tmp_path):
    write_graph(tmp_path, SOURCES, {"a": "a"}, name="part.yaml")
    graph = fg.load(
        write_graph(tmp_path, {"p": {"use": "part.yaml", "accel": "accel"}}, {"e": "p"})
    )
    graph.save(tmp_path / "deeper" / "g.yaml")
    assert "../part.yaml" in (tmp_path / "deeper" / "g.yaml").read_text("utf-8")
    assert fg.load(tmp_path / "deeper" / "g.yaml").fingerprint == graph.fingerprint


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"nodes": {"dark": {"use": "lowpass"}}}, r"graph\['nodes'\]\['dark'\].*'biquad'"),
        ({"about": np.zeros(3)}, "not plain data"),
        ({"params": {"level": "5 lx"}}, "Did you mean 'lux'"),
        ({"inputs": {"light": SENSORS["inputs"]["light"]}}, "Every input is optional"),
        ({"inputs": {"a": {"kind": "pressure", "rate": "1 Hz", "unit": "hPa"}}}, "comes in Pa"),
        ({"inputs": {"a": {"kind": "signal", "rate": "1 Hz", "channels": 0}}}, "from 1 to"),
    ],
)
def test_a_wrong_dict_names_its_key(change, words):
    with pytest.raises(fg.GraphError, match=words):
        fg.load(SENSORS | change)


def test_every_kind_of_input_is_converted_turned_and_resampled():
    time_s = np.arange(1000)[:, None] / 100
    wave = np.sin(time_s * [1, 2, 3])
    result = fg.load(SENSORS).run(
        gyro=fg.Signal(wave, 100, "rad/s", up="-y", forward="z"),
        skin=fg.Signal(wave[:, :2], 100, "V", kind="signal"),
        light=np.repeat([9.0, 1.0], 5),
        record=["gyro", "skin"],
    )
    assert [(event.kind, event.time_s) for event in result.events] == [("night", 5)]
    x, y, z = np.degrees(wave[::2].T)
    turned = np.column_stack([z, -x, -y])  # right-handed: forward x left is up
    np.testing.assert_allclose(result.signals["gyro"].values[20:-20], turned[20:-20], atol=0.05)
    np.testing.assert_allclose(
        result.signals["skin"].values[5:-5], 1000 * wave[50:-50:10, :2], atol=5
    )
    with pytest.raises(fg.RecordingError, match="Make them agree"):
        fg.load(SENSORS).run(light=fg.Signal(np.ones(9), 1, "V", kind="signal"))


def test_units_multiply_and_take_roots():
    assert [simplified(u) for u in ("(g/s)*(s)", "(g*g)^0.5", "1/(Pa*s^2)")] == [
        "g",
        "g",
        "1/Pa/s^2",
    ]
    assert quantity("0.5 gauss", "µT") == quantity("3000 bpm", "Hz") == 50


def test_a_gated_number_that_is_read_without_its_gate_is_named(tmp_path):
    nodes = {
        **SOURCES,
        "both": {"use": "all_of", "x": ["a", "b"]},
        "size": {"use": "magnitude", "x": "accel", "while": "a"},
    }
    for gate, count in (({}, 1), ({"while": "b"}, 1), ({"while": "a"}, 0), ({"while": "both"}, 0)):
        nodes["low"] = {"use": "below", "x": "size", "level": "1 g", **gate}
        graph = fg.load(write_graph(tmp_path, nodes, {"e": "low"}))
        assert ["while: a" in text for text in ungated_reads(graph.live_nodes)] == [True] * count


def test_a_merged_node_keeps_the_users_name(tmp_path):
    nodes = {
        "mine": {"use": "tilt", "x": "accel"},
        "far": {"use": "above", "x": "mine", "level": "80 deg"},
    }
    path = write_graph(tmp_path, nodes, {"e": "far"}, extends="bourke2010/impact_posture")
    shown = json.dumps(describe_graph(fg.load(path))["nodes"])
    assert ('"mine"' in shown, "lying.tilt" in shown) == (True, False)


def test_run_writes_the_signals_of_a_graph_with_no_event(tmp_path, cli):
    nodes = {**SOURCES, "=slow": {"use": "mean", "x": "accel", "from": "-1 s", "rate": "1 Hz"}}
    path = write_graph(tmp_path, nodes, outputs={"height": "up", "=slow": "=slow"})
    accel = wobble(200).round(3)
    np.savetxt(tmp_path / "r.csv", accel, "%.3f", ",", header="ax_g,ay_g,az_g", comments="")
    cli("run", path, "r.csv", "--rate=50", "--up=z", "--forward=x", "-o", "s.csv")
    header, *rows = (tmp_path / "s.csv").read_text().splitlines()
    assert header == "time_s,height,'=slow_x,'=slow_y,'=slow_z"
    assert [float(row.split(",")[1]) for row in rows] == accel[:, 2].tolist()
    assert sum(not row.endswith(",") for row in rows) == 4


def test_recording_the_flag_of_a_label_leaves_the_graph_as_it_was():
    graph = fg.load("bianchi2009/posture")
    nodes, setups = list(graph.plan.nodes), dict(graph.setups)
    (machine,) = (node for node in nodes if node.flat.kind.name == "state_machine")
    state = f"{machine.name}.{machine.outputs['state'].type.labels[0]}"
    assert len(graph.kernel([state, "accel.present"]).program.probes) == 2
    assert graph.plan.nodes == nodes and graph.setups == setups
