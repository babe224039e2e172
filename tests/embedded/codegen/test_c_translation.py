"""The C means what the steps mean: for every node, for users' nodes, and for odd graphs."""

import numpy as np
import pytest
from c_builds import (
    assert_c_is_plain_python,
    events_in_c,
    needs_cc,
    random_nodes,
    strict_host,
    watching,
)
from node_graphs import SOURCES, entry_for, graph_around, wobble, write_graph

import fallgraph as fg
from fallgraph.embedded.codegen.passes.offsets import ignores_pressure_offset
from fallgraph.embedded.codegen.source import Detector
from fallgraph.nodes.contract import SHIPPED_NODES

pytestmark = needs_cc
ACCEL = wobble(1500)
HEAD = """\
import math
import numpy as np
from fallgraph import Node, Setup, flag, label, number, param, port
"""
WEIGHED = '''
class Weighed(Node):
    """One number that depends on each of a vector's."""
    x = port("numbers", "The vector.")
    def setup(self):
        return Setup(number())
    @staticmethod
    def step(c, s, x):
        total = 0.0
        for i, value in enumerate(x):
            total += (i + 1) * value
        return total
'''


def own_node(folder, body, **setup):
    """A graph that shows the output of a user's node with this step. `x` is a number."""
    setup = {"state": "{'n': 0, 'last': 0.0, 'ring': np.zeros(5)}", **setup}
    settings = ", ".join(f"{key}={value}" for key, value in setup.items())
    lines = [
        *HEAD.splitlines(),
        "class Mine(Node):",
        '    """A user\'s."""',
        '    x = port("number", "The signal.")',
        "    def setup(self):",
        f"        return Setup(number(), {settings})",
        "    @staticmethod",
        "    def step(c, s, x):",
        *(f"        {line}" for line in body.strip().splitlines()),
    ]
    (folder / "mine.py").write_text("\n".join(lines))
    nodes = {"mine": {"use": "mine", "x": "beat_at"}}
    return watching(folder, nodes, ["mine"], [folder / "mine.py"])


@pytest.mark.parametrize("gated", [False, True])
@pytest.mark.parametrize("part", range(6))
def test_every_shipped_node_gives_the_same_values_in_c(part, gated, tmp_path):
    (tmp_path / "weighed.py").write_text(HEAD + WEIGHED)
    nodes, shown = dict(SOURCES), []
    for seed, (name, kind) in list(enumerate(SHIPPED_NODES.items()))[part::6]:
        changes = {"model": f"{seed}.npz"} if "model" in kind.params else {}
        alone, outputs = graph_around(kind, tmp_path, **changes)
        nodes[f"it_{name}"] = entry_for(kind, **changes)
        for output in outputs:
            wire, source = alone.plan.signals[output].type, output.replace("it", f"it_{name}", 1)
            if gated and wire.rate == 50:
                nodes[f"it_{name}"]["while"] = "a"
            key = source.replace(".", "_")
            if wire.width > 1:
                nodes[f"{key}_sum"], source = {"use": "weighed", "x": [source]}, f"{key}_sum"
            nodes[f"{key}_shown"] = {"use": "hold", "x": source, "rate": "50 Hz"}
            shown.append(f"{key}_shown")
    graph = watching(tmp_path, nodes, shown, [tmp_path / "weighed.py"])
    assert_c_is_plain_python(graph, ACCEL[:450])
    assert events_in_c(strict_host(graph, "single"), accel=ACCEL[:450])


@pytest.mark.parametrize("seed", range(8))
def test_a_random_graph_gives_the_same_values_in_c(seed, tmp_path):
    assert_c_is_plain_python(watching(tmp_path, *random_nodes(seed)), ACCEL)


STEPS = {
    "whole numbers round down": """
n = int(x * 100) - 90
return float(n // 7 + 100 * (n % 7) + n // -3 + n % -4 + (n >> 2) + (n << 3) + abs(n) + (n ^ 5))
""",
    "whole numbers have 64 bits": """
s.n = (s.n * 1103515245 + 12345) % 2147483648
big = 2000000000
return float(s.n + big + big)
""",
    "a copy outlives its source": """
before = s.last
s.last = x
other = before
before = x * 2
for k in range(7):
    kept = before
    before = before + 1
    other += kept
return other + before
""",
    "zero is set again": """
total = 0.0
if x > 1:
    total = x
    if x > 1.2:
        total = 0.0
count = 0
for k in range(6):
    if k * x > 2:
        count = 0
    count += 1
return total + count
""",
    "a zero keeps its sign": """
total = 0.0
total += -0.0 * abs(x)
return math.copysign(1.0, total)
""",
    "loops leave early": """
s.ring[s.n % 5] = x
s.n += 1
for i in range(4, -1, -1):
    if s.ring[i] < 0.5:
        continue
    for j in range(5):
        if s.ring[j] > 1.5:
            break
        if s.ring[i - j] > 1.4:
            return float(10 * i + j)
k = 0
while k < 5 and s.ring[k] < 1:
    k += 1
return -float(k)
""",
    "the maths functions": """
a = abs(x) + 0.1
return (math.exp(-a) + math.log(a) + math.log10(a) + math.log2(a) + math.sin(x) + math.cos(x)
        + math.tanh(x) + math.atan2(x, a) + math.hypot(x, a) + a**1.5 + math.floor(-x * 3)
        + math.ceil(x * 3) + round(x * 5) + math.asin(1 / (1 + a)) - -x)
""",
    "names that C reserves": """
double, s_, happened, int32_t, errno, sqrtf = x, x + 1, x + 2, x + 3, x + 4, x + 5
for static in range(9):
    double += static * s_
return double + happened * int32_t + errno * sqrtf
""",
    "a step that reads nothing": "return 1.5",
}


@pytest.mark.parametrize("body", STEPS.values(), ids=list(STEPS))
def test_a_users_step_means_the_same_in_c(body, tmp_path):
    assert_c_is_plain_python(own_node(tmp_path, body), ACCEL[:300])


def test_constants_keep_every_digit(tmp_path):
    constants = "{'k': np.array([1 / 3, 1e-30 / 7, 123456.789e10])}"
    graph = own_node(tmp_path, "s.n += 1\nreturn c.k[(s.n // 3) % 3]", constants=constants)
    for precision, real in (("double", np.float64), ("single", np.float32)):
        events = events_in_c(strict_host(graph, precision), accel=ACCEL[:9])
        assert [e.details["mine"] for e in events] == list(map(real, eval(constants)["k"]))


def test_a_constant_that_a_float_cannot_hold_is_refused(tmp_path):
    graph = own_node(tmp_path, "return x * c.k", constants="{'k': 1e-50}")
    with pytest.raises(fg.FallgraphError, match="'mine' uses the number 1e-50.*--precision double"):
        Detector(graph)


@pytest.mark.parametrize("fault", ["y = np.sort(s.ring)[2]", "y = [x, x][0]", "y = x % 2.0"])
def test_a_step_outside_the_subset_is_refused_with_its_line(fault, tmp_path):
    graph = own_node(tmp_path, f"s.last = x\n{fault}\nreturn y")
    line = (tmp_path / "mine.py").read_text().splitlines().index(f"        {fault}") + 1
    with pytest.raises(fg.GraphError, match=rf"mine\.py:{line}\b.*'mine' cannot become C"):
        fg.export(graph, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("use", "expected"), [("above", [2]), ("below", [6])])
def test_a_sample_exactly_at_a_level_does_not_pass_it_in_single_precision(use, expected, tmp_path):
    nodes = {"rss": {"use": "magnitude", "x": "accel"}}
    nodes["past"] = {"use": use, "x": "rss", "level": "2 g"}
    graph = fg.load(write_graph(tmp_path, nodes, {"fall": "past"}))
    accel = np.outer([2, 2, 2 + 1 / 256, 2, 2, 2, 2 - 1 / 256, 2], [0, 0, 1.0])
    events = events_in_c(strict_host(graph, "single"), accel=accel)
    assert [round(event.time_s * 50) for event in events] == expected


def above(x, level="1 Pa", **more):
    return {"out": {"use": "above", "x": x, "level": level, **more}}


SMOOTH = {"m": {"use": "mean", "x": "p", "from": "-1 s"}}
GATE = {"moved": {"use": "departs", "x": "p", "level": "3 Pa"}}
LESS_M = {"d": {"use": "subtract", "x": "p", "y": "m"}} | above("d")
PRESSURE_GRAPHS = {
    "a difference": (True, SMOOTH | LESS_M),
    "a low-pass filter": (True, {"m": {"use": "biquad", "x": "p", "cutoff": "1 Hz"}} | LESS_M),
    "a quantile": (True, {"m": {"use": "quantile", "x": "p", "from": "-1 s"}} | LESS_M),
    "a spread": (True, {"m": {"use": "deviation", "x": "p", "from": "-1 s"}} | above("m")),
    "an altitude": (False, SMOOTH | above("m", "100000 Pa")),
    "a scaled pressure": (False, {"m": {"use": "scale", "x": "p", "by": "0.9999"}} | LESS_M),
    "a filter with ripple": (
        False,
        {"m": {"use": "biquad", "x": "p", "cutoff": "1 Hz", "family": "elliptic"}} | LESS_M,
    ),
    "a preset delay": (False, {"m": {"use": "delay", "x": "p", "initial": "0 Pa"}} | LESS_M),
    "a closed gate": (False, GATE | {"m": {"use": "hold", "x": "p", "while": "moved"}} | LESS_M),
}


@pytest.mark.parametrize(("blind", "nodes"), PRESSURE_GRAPHS.values(), ids=list(PRESSURE_GRAPHS))
def test_pressure_is_moved_to_zero_only_where_that_changes_nothing(blind, nodes, tmp_path):
    inputs = {"p": {"kind": "pressure", "rate": "10 Hz"}}
    graph = fg.load(write_graph(tmp_path, nodes, {"fall": "out"}, inputs))
    assert ignores_pressure_offset(graph.kernel().program, graph.setups) == blind
    host, change = strict_host(graph, "double"), np.random.default_rng(0).normal(0, 1.2, 400)
    low, high = (events_in_c(host, p=level + change) for level in (0, 100_000))
    assert (low or high) and (low == high) == blind
