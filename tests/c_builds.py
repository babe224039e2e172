"""Building exported C in tests, and graphs that show their inner signals as an event's details."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from node_graphs import RATE_HZ, write_graph
from plain_python import PlainPython

import fallgraph as fg
from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.host import Host
from fallgraph.embedded.targets.replay import Replay

WARNINGS = ("-Wall", "-Wextra", "-Wdouble-promotion", "-Wshadow", "-pedantic", "-Werror")
BEAT = {"beat_at": {"use": "axis", "x": "accel", "along": "up"}}
BEAT["beat"] = {"use": "every", "x": "beat_at", "period": f"{3 / RATE_HZ} s"}


def needs(tool, package):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"needs {tool}: install {package}")


needs_cc = needs("cc", "gcc")
needs_cxx = needs("c++", "g++")
needs_arm = needs("arm-none-eabi-gcc", "gcc-arm-none-eabi and libnewlib-arm-none-eabi")


def shell(*command, cwd, stdin=None, code=0):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, input=stdin, capture_output=True, text=True
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


def strict_host(graph, precision):
    return Host(Detector(graph, precision=precision), WARNINGS)


def quick_host(graph, precision, **options):
    """Without optimisation, which takes most of a build's time."""
    return Host(Detector(graph, "d", precision, **options), (*WARNINGS, "-O0"))


class Firmware:
    """Calls a detector's functions as firmware does: `firmware("skip", 40)`."""

    def __init__(self, graph, precision, **options):
        self.detector = detector = Detector(graph, "d", precision, **options)
        getters = "".join(
            f"double d_{x.ago_field}(d_state *s) {{ return s->{x.ago_field}; }}\n"
            for x in detector.interface.outputs
        )
        clock = detector.program.clocks[detector.program.rate].name
        if any(field.name == clock for field in detector.state.fields):
            getters += f"int d_ticks(d_state *s) {{ return s->{clock} + 1; }}\n"
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "d.h").write_text(detector.files["d.h"])
            text = f"{detector.files['d.c']}{getters}int d_size = sizeof(d_state);\n"
            (Path(folder) / "d.c").write_text(text)
            shell("cc", "-std=c99", "-shared", "-fPIC", "d.c", "-lm", "-o", "d.so", cwd=folder)
            self.library = ctypes.CDLL(f"{folder}/d.so")
        self.state = ctypes.create_string_buffer(ctypes.c_int.in_dll(self.library, "d_size").value)
        self("init")

    def __call__(self, name, *arguments, returns=ctypes.c_uint32):
        function = getattr(self.library, f"d_{name}")
        function.restype = returns
        typed = (ctypes.c_float(x) if isinstance(x, float) else x for x in arguments)
        return function(self.state, *typed)

    def holds(self, name, *arguments):
        return self(name, *arguments, returns=ctypes.c_bool)

    def rows(self, samples, name="accel"):
        return self.detector.encode(name, samples).tolist()

    def kinds(self, bits):
        return [x.event.name for x in self.detector.interface.outputs if bits >> x.bit & 1]

    def ago_s(self, kind):
        is_fixed = self.detector.precision.is_fixed
        ago = self(f"{kind}_ago_{'ms' if is_fixed else 's'}", returns=ctypes.c_double)
        return ago / 1000 if is_fixed else ago

    def run(self, samples):
        """The step and the kind of each event."""
        steps = (self("step", *row) for row in self.rows(samples))
        return [(i, kind) for i, bits in enumerate(steps) if bits for kind in self.kinds(bits)]


def events_in_c(host, **rows):
    replay = Replay(host.detector, host)
    replay.give(rows)
    return replay.run()


def watching(folder, nodes, signals, node_files=(), **more):
    """A graph whose one event comes at every third sample, with `signals` as its details."""
    event = {"when": "beat", "details": {name: name for name in signals}}
    path = write_graph(folder, {**BEAT, **nodes}, {"look": event}, **more)
    return fg.load(path, nodes=node_files)


def assert_c_is_plain_python(graph, accel, precision="double", near=1e-12):
    """Against the steps as plain Python, which share nothing with the compiler."""
    events = events_in_c(strict_host(graph, precision), accel=accel)
    samples = [round(event.time_s * RATE_HZ) for event in events]
    assert len(samples) > 10 and samples == list(range(0, 3 * len(samples), 3))
    plain = PlainPython(graph, accel=accel)
    for name, read in graph.plan.events[0].details.items():
        labels, got = read.signal.type.labels, [event.details[name] for event in events]
        got = [labels.index(value) for value in got] if labels else got
        expected = plain.signal(name, samples[-1] + 1)[samples]
        np.testing.assert_allclose(np.array(got, float), expected, near, near, err_msg=name)


def random_nodes(seed, count=22):
    """Windows, gates and machines at three rates, and four signals of them at the full rate."""
    random = np.random.default_rng(seed)
    nodes = {
        "n": {"use": "axis", "x": "accel", "along": "left"},
        "f": {"use": "above", "x": "n", "level": "0.2 g"},
    }
    pools = {RATE_HZ: {"number": ["n"], "flag": ["f"]}}
    for rate in (10, 12):
        nodes[f"n{rate}"] = {"use": "hold", "x": "n", "rate": f"{rate} Hz"}
        nodes[f"f{rate}"] = {"use": "below", "x": f"n{rate}", "level": "0.3 g"}
        pools[rate] = {"number": [f"n{rate}"], "flag": [f"f{rate}"]}

    def one_of(items):
        return items[int(len(items) * random.random() ** 0.6)]  # later ones more often

    def seconds(low, high):
        return f"{random.uniform(low, high):.2f} s"

    for i in range(count):
        rate = one_of([12, 10, RATE_HZ])
        other = pools[one_of([12, 10, RATE_HZ])]
        x, y, a, b = (one_of(pools[rate][kind]) for kind in ["number"] * 2 + ["flag"] * 2)
        span, there = {"from": seconds(-1, 0), "to": seconds(0, 0.7)}, {"rate": f"{rate} Hz"}
        moves = {
            "rest": [{"when": a, "to": "busy"}],
            "busy": [{"unless": b, "after": seconds(0, 0.4), "to": "rest"}],
        }
        choices = [
            ("number", {"use": "mean", "x": x, **span}),
            ("number", {"use": "deviation", "x": one_of(other["number"]), **span, **there}),
            ("number", {"use": "hold", "x": one_of(other["number"]), **there}),
            ("number", {"use": "interpolate", "x": one_of(other["number"]), **there}),
            ("number", {"use": "biquad", "x": x, "cutoff": "2 Hz", "order": "3"}),
            ("number", {"use": "delay", "x": x, "by": seconds(0, 0.5), "initial": "0.1 g"}),
            ("number", {"use": "add", "x": x, "y": y}),
            ("number", {"use": "median", "x": x}),
            ("flag", {"use": "above", "x": x, "level": "0.1 g"}),
            ("flag", {"use": "departs", "x": x, "level": "0.2 g"}),
            ("flag", {"use": "hold", "x": one_of(other["flag"]), **there}),
            ("flag", {"use": "ahead", "x": a, "by": seconds(0, 1)}),
            ("flag", {"use": "mostly", "x": a, **span, "share": "40 %"}),
            ("flag", {"use": "stretch", "x": a, "by": seconds(0, 0.3)}),
            ("flag", {"use": "held_for", "x": a, "duration": seconds(0, 0.2)}),
            ("flag", {"use": "all_of", "x": [a, b]}),
            ("flag", {"use": "any_of", "x": [a, b]}),
            ("flag", {"use": "not", "x": a}),
            ("flag", {"use": "state_machine", "states": moves}),
        ]
        kind, entry = choices[random.integers(len(choices))]
        gate = {"while": one_of(pools[rate]["flag"])} if random.random() < 0.35 else {}
        nodes[f"v{i}"] = entry | gate
        pools[rate][kind].append(f"v{i}.busy" if "states" in entry else f"v{i}")
    signals = [pools[r][kind][-1] for r in (one_of([10, 12]), RATE_HZ) for kind in pools[r]]
    shown = {
        f"w{i}": {"use": "hold", "x": name, "rate": f"{RATE_HZ} Hz"}
        for i, name in enumerate(signals)
    }
    return nodes | shown, list(shown)
