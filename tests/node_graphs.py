"""Builds a graph round any node from its declaration alone, and signals to feed it."""

import numpy as np
import yaml
from made_up_models import write_imported_model

import fallgraph as fg
from fallgraph.evaluation.training.fitters import fit

RATE_HZ = 50
SOURCES = {
    "up": {"use": "axis", "x": "accel", "along": "up"},
    "left": {"use": "axis", "x": "accel", "along": "left"},
    "earlier": {"use": "delay", "x": "accel", "by": "0.3 s"},
    "a": {"use": "above", "x": "up", "level": "0.95 g"},
    "b": {"use": "above", "x": "left", "level": "0.1 g"},
    "to_turning": {"use": "constant", "x": "up", "value": "100 deg/s/g"},
    "turning": {"use": "multiply", "x": "earlier", "y": "to_turning"},
    "lean": {"use": "leaning", "x": "accel"},
}
# For each kind of port: what the first such port gets, and what a second one gets.
SIGNALS = {
    "number": ("up", "left"),
    "vector": ("accel", "earlier"),
    "channels": ("accel", "earlier"),
    "any": ("accel", "earlier"),
    "numbers": (["accel", "earlier"], ["up"]),
    "flag": ("a", "b"),
    "flags": (["a", "b"], ["b"]),
    "signals": (["up"], ["left"]),
    "label": ("lean", "lean"),
}


def write_graph(folder, nodes, events=None, inputs=None, name="graph.yaml", **more):
    inputs = inputs or {"accel": {"kind": "acceleration", "rate": f"{RATE_HZ} Hz"}}
    graph = {"format": 1, "inputs": inputs, "nodes": nodes, "events": events or {}, **more}
    path = folder / name
    path.write_text(yaml.safe_dump(graph, sort_keys=False))
    return path


def outputs(folder, entries, inputs=None, **arrays):
    """All the entries in one graph, which compiles once."""
    nodes = {**({} if inputs else SOURCES), **entries}
    graph = fg.load(write_graph(folder, nodes, inputs=inputs))
    signals = graph.run(record=list(entries), **(arrays or {"accel": wobble(1500)})).signals
    return {name: trace.values for name, trace in signals.items()}


def entry_for(kind, **changes):
    entry, seen = {"use": kind.name, **kind.example, **changes}, []
    implied = kind.implied_ports(entry)
    for key, port in kind.ports.items():
        if key not in implied and key not in entry:
            entry[key] = SIGNALS[port.kind][port.kind in seen]
            seen.append(port.kind)
    return {key: value for key, value in entry.items() if value is not None}


def graph_around(kind, folder, **changes):
    """The graph, in which the node is called `it`, and the names of that node's outputs."""
    if "model" in kind.params:
        changes = {"model": "0.npz", **changes}
        write_model(kind, folder, **changes)
    graph = fg.load(write_graph(folder, {**SOURCES, "it": entry_for(kind, **changes)}))
    return graph, [name for name in graph.plan.signals if name.split(".")[0] == "it"]


def write_model(kind, folder, model, **changes):
    """Fit a model on classes that overlap, from the seed that is its file's name."""
    if kind.name == "model":
        write_imported_model(folder, model)
        return
    graph = fg.load(write_graph(folder, {**SOURCES, "it": entry_for(kind, **changes)}))
    node = graph.plan.signals["it.score"].node.node
    random, count = np.random.default_rng(int(model.partition(".")[0])), len(node.classes())
    rows = random.normal(0.3, 0.7, (300, len(node.units())))
    labels = (rows[:, :count] + random.normal(0, 0.3, (300, count))).argmax(axis=1)
    (folder / model).write_bytes(fit(node, rows, labels, seed=0).content())


def wobble(count=600, seed=0):
    """Simulated acceleration: slow swings about upright, noise, and a few spikes."""
    random = np.random.default_rng(seed)
    time_s = np.arange(count)[:, None] / RATE_HZ
    swing = 0.7 * np.sin(time_s * [2.3, 3.1, 1.7] + random.uniform(0, 6, 3))
    spikes = random.normal(0, 2, (count, 3)) * (random.random((count, 1)) < 0.02)
    return [0, 0, 0.9] + swing + random.normal(0, 0.15, (count, 3)) + spikes


def ragged(values, seed):
    """Chunks of many sizes, with empty and single ones among them."""
    random, start = np.random.default_rng(seed), 0
    while start < len(values):
        size = int(random.choice([0, 1, 1, 2, 7, 64, 301]))
        yield values[start : start + size]
        start += size
