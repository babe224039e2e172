"""What every registered node must do. A new node is tested here without being named."""

import re
from functools import cache

import numpy as np
import pytest
from node_graphs import SOURCES, entry_for, graph_around, ragged, wobble, write_graph
from plain_python import PlainPython

import fallgraph as fg
from fallgraph.nodes.arithmetic import Constant
from fallgraph.nodes.contract import SHIPPED_NODES

ACCEL = wobble()
every_node = pytest.mark.parametrize("kind", SHIPPED_NODES.values(), ids=list(SHIPPED_NODES))


def assert_same_bits(traces, expected):
    for name, trace in expected.items():
        assert traces[name].values.tobytes() == trace.values.tobytes(), name
        np.testing.assert_array_equal(traces[name].times_s, trace.times_s)


@pytest.fixture(scope="module")
def graph_with(tmp_path_factory):
    """A graph with the node in it, and its outputs. A module's nodes share one, to compile once."""

    @cache
    def graph_of(group):
        folder = tmp_path_factory.mktemp("contract")
        if "model" in group[0].params:
            graph, outputs = graph_around(group[0], folder)
            return graph, outputs, {group[0]: outputs}
        nodes = {f"the_{kind.name}": entry_for(kind) for kind in group}
        graph = fg.load(write_graph(folder, {**SOURCES, **nodes}))
        own = {
            kind: [line for line in graph.plan.signals if line.split(".")[0] == name]
            for kind, name in zip(group, nodes, strict=True)
        }
        return graph, [name for names in own.values() for name in names], own

    def find(kind):
        others = [other for other in SHIPPED_NODES.values() if "model" not in other.params]
        group = [other for other in others if other.__module__ == kind.__module__]
        graph, recorded, own = graph_of(tuple(group) if kind in group else (kind,))
        return graph, recorded, own[kind]

    return find


@every_node
def test_compiled_equals_plain_python(kind, graph_with):
    graph, recorded, own = graph_with(kind)
    traces = graph.run(accel=ACCEL, record=recorded).signals
    plain = PlainPython(graph, accel=ACCEL)
    for name in own:
        values = traces[name].values
        assert len(values) > 3
        np.testing.assert_allclose(values, plain.signal(name, len(values)), rtol=1e-12, atol=1e-12)
    varies = any(len(np.unique(traces[name].values)) > 1 for name in own)
    assert varies or kind is Constant, "a dull example"
    assert not graph.kernel(recorded).program.untranslated


@every_node
def test_any_chunking_equals_batch(kind, graph_with):
    graph, recorded, own = graph_with(kind)
    batch = graph.run(accel=ACCEL, record=recorded).signals
    for traces in streamed(graph, tuple(recorded)):
        assert_same_bits(traces, {name: batch[name] for name in own})


@cache
def streamed(graph, recorded):
    found = []
    for chunks in (ragged(ACCEL, 1), ragged(ACCEL, 2), ACCEL[:, None]):
        stream = graph.stream(record=recorded)
        for chunk in chunks:
            stream.push(accel=chunk)
        stream.close()
        found.append(stream.take_signals())
    return found


@every_node
@pytest.mark.parametrize("cut", [0, 1, 333])
def test_a_restored_snapshot_continues_identically(kind, cut, graph_with):
    graph, recorded, own = graph_with(kind)
    stream = graph.stream(record=recorded)
    stream.push(accel=ACCEL[:cut])
    stream.take_signals()
    restored = graph.stream(record=recorded, resume=stream.snapshot())
    for each in (stream, restored):
        each.push(accel=ACCEL[cut:])
    traces = stream.take_signals()
    assert_same_bits(restored.take_signals(), {name: traces[name] for name in own})


@every_node
def test_everything_is_documented(kind):
    assert len(kind.__doc__ or "") > 8
    for name, declared in {**kind.ports, **kind.params}.items():
        assert declared.doc.endswith("."), name


OTHER_VALUES = {
    ("constant", "value"): ["2 g"],
    ("convert", "unit"): ["mg"],
    ("kalman", "initial"): ["0 g"],
    ("fir", "taps"): [[1, -1]],
    ("integral_since", "longest"): ["0.1 s"],
}
# Signals that lie right on the level, where alone `or_equal` matters.
TIES = {
    "above": {"x": "min(up, 0.9 g)"},
    "below": {"x": "max(up, 0.9 g)"},
    "exceeds": {"x": "min(up, left)"},
}


def other_values(kind, key, graph):
    declared = kind.params[key]
    now = kind.example.get(key, declared.default)
    if declared.choices:
        return [choice for choice in declared.choices if choice != now]
    if declared.kind == "switch":
        return ["true", "false"]
    if (kind.name, key) in OTHER_VALUES:
        return OTHER_VALUES[kind.name, key]
    if declared.kind == "text":
        return graph.plan.signals["lean"].type.labels
    if declared.kind == "file":
        return ["1.npz"]
    if key in ("falls", "others"):
        return [{"one": ["A1"], "two": ["A2"]}]
    if now is None:
        return [f"10 {declared.unit}"]
    return [scaled(now, factor) for factor in (0.5, 2, 5 / 3, 100)]


def scaled(value, factor):
    if isinstance(value, dict):
        return {key: scaled(item, factor) for key, item in value.items()}
    if isinstance(value, list):
        return [scaled(item, factor) for item in value]
    return re.sub(r"^-?[\d.]+", lambda n: f"{float(n[0]) * factor or factor:g}", str(value))


@pytest.mark.parametrize(
    ("name", "key"), [(name, key) for name, kind in SHIPPED_NODES.items() for key in kind.params]
)
def test_every_parameter_changes_something(name, key, tmp_path):
    def behaviour(**changes):
        ties = TIES[name] if key == "or_equal" else {}
        graph, outputs = graph_around(kind, tmp_path, **ties, **changes)
        plain = PlainPython(graph, accel=np.tile(ACCEL, (9, 1)))
        return graph, [plain.signal(output, 200).tolist() for output in outputs]

    kind = SHIPPED_NODES[name]
    graph, usual = behaviour()
    for value in other_values(kind, key, graph):
        try:
            instead = {"cutoff": None} if key == "taps" else {}
            if behaviour(**{key: value}, **instead)[1] != usual:
                return
        except fg.GraphError:
            continue
    pytest.fail(f"no value of {key} changed the output")
