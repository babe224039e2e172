"""A second, slow way to run a graph: each step as plain Python, on the signal's own time.

It knows nothing of ticks, lags, rings or scheduling, so it checks all of those.
"""

import math
from types import SimpleNamespace

import numpy as np


class Window:
    def __init__(self, fetch, span, fraction):
        self.fetch, self.span, self.fraction = fetch, span, fraction

    def __getitem__(self, offset):
        assert self.span[0] <= offset <= self.span[1], "the step reads outside its window"
        return self.fetch(offset)


class PlainPython:
    def __init__(self, graph, **arrays):
        self.graph = graph
        self.samples = {
            graph.plan.inputs[name].signal: [tuple(np.atleast_1d(row).tolist()) for row in values]
            for name, values in arrays.items()
        }
        self.states, self.was_open = {}, {}

    def signal(self, name, count):
        _, (signal,) = self.graph._wiring.with_probes([name])
        rows = np.array([self.sample(signal, index) for index in range(count)])
        return rows[:, 0] if signal.type.width == 1 else rows

    def sample(self, signal, index):
        if index < 0:
            return self.sample(signal, 0) if signal.type.kind == "number" else (False,)
        made = self.samples.setdefault(signal, [])
        while signal.node and len(made) <= index:
            self.advance(signal.node, len(made))
        return made[index]

    def read(self, read, node, index, channel):
        position = index * read.signal.type.rate / node.rate

        def fetch(offset):
            row = self.sample(read.signal, math.floor(position) + offset)
            return row if channel is None else row[min(channel, len(row) - 1)]

        return Window(fetch, read.window, float(position % 1)) if read.window else fetch(0)

    def port(self, node, key, index, channel):
        kind, reads = node.flat.kind.ports[key].kind, node.ports[key]
        if kind in ("numbers", "flags", "signals"):
            return tuple(v for read in reads for v in self.read(read, node, index, None))
        return self.read(reads[0], node, index, None if kind == "vector" else channel)

    def advance(self, node, index):
        kind, signals = node.flat.kind, list(node.outputs.values())
        setup = self.graph.setups.get(node.name, node.setup)
        is_open = not node.gate or self.read(node.gate, node, index, 0)
        rows = dict.fromkeys(signals, ())
        no_gaps = dict.fromkeys(("blind", "incomplete"), [False] * len(node.reads))
        c = SimpleNamespace(**{**no_gaps, **setup.constants, **setup.sizes})
        if node.ends:
            now = {key: self.read(read, node, index, 0) for key, read in node.ends.items()}
            offsets = {key: math.floor(x * node.node.rate_hz + 0.51) for key, x in now.items()}
            last = min(max(offsets.get("to", c.last), c.first), c.last)
            first = max(offsets["from"] + 1, c.first) if "from" in offsets else c.opening
            c.first, c.last = min(first, last), last
            c.count = c.last - c.first + 1
        for channel in range(node.channels if is_open else 0):
            fresh = {k: np.array(v) if np.ndim(v) else v for k, v in setup.state.items()}
            s = self.states.setdefault((node, channel), SimpleNamespace(**fresh))
            ports = [self.port(node, key, index, channel) for key in node.ports]
            if kind.start and not self.was_open.get(node):
                kind.start(c, s, *ports)
            values = np.hstack([np.array(kind.step(c, s, *ports), dtype=float)]).tolist()
            for signal in signals:
                width = signal.type.width // node.channels
                convert = {"number": float, "flag": bool, "label": int}[signal.type.kind]
                rows[signal] += tuple(map(convert, values[:width]))
                values = values[width:]
        self.was_open[node] = is_open
        for signal in signals:
            made = self.samples.setdefault(signal, [])
            held = made[-1] if made and signal.type.kind != "flag" else (False,) * signal.type.width
            made.append(rows[signal] if is_open else held)


def assert_same_as_plain_python(graph, names, **arrays):
    traces = graph.run(record=names, **arrays).signals
    plain = PlainPython(graph, **arrays)
    for name in names:
        values = traces[name].values
        assert len(values) > 3, name
        np.testing.assert_allclose(
            values, plain.signal(name, len(values)), rtol=1e-12, atol=1e-12, err_msg=name
        )
    return traces
