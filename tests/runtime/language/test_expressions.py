"""Expressions mean what numpy computes, and what the long form means."""

import random

import numpy as np
import pytest
import yaml
from c_builds import (
    assert_c_is_plain_python,
    events_in_c,
    needs_arm,
    needs_cc,
    quick_host,
    watching,
)
from node_graphs import RATE_HZ, ragged, wobble
from numpy.lib.stride_tricks import sliding_window_view
from plain_python import assert_same_as_plain_python

import fallgraph as fg
from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.cost import measure_detector
from fallgraph.embedded.targets.processors import TARGETS
from fallgraph.runtime.profiling.workload import default_recording

ACCEL = wobble(700)
HEAD = "format: 1\ninputs:\n  accel: {kind: acceleration, rate: 50 Hz}\n"


def graph_of(nodes, events=None, **more):
    inputs = {"accel": {"kind": "acceleration", "rate": f"{RATE_HZ} Hz"}}
    return fg.load({"format": 1, "inputs": inputs, "nodes": nodes, "events": events, **more})


def from_text(folder, text, name="graph.yaml", **options):
    (folder / name).write_text(text)
    return fg.load(folder / name, **options)


def signals_of(graph, *names):
    return {key: x.values for key, x in graph.run(accel=ACCEL, record=names).signals.items()}


def times_of(events):
    return [(event.kind, round(event.time_s, 3)) for event in events]


class RandomExpressions:
    """Makes each expression three times: as text, as nodes of the long form, and with numpy."""

    def __init__(self, seed):
        self.random, self.nodes = random.Random(seed), {}

    def node(self, use, **keys):
        self.nodes[name := f"n{len(self.nodes)}"] = {"use": use, **keys}
        return name

    def window(self, values, pad):
        count = self.random.choice([2, 5, 30])
        padded = np.concatenate([np.full(count - 1, pad), values])
        return {"from": f"-{count / RATE_HZ} s", "to": "0 s"}, sliding_window_view(padded, count)

    def number(self, depth):
        """A number in g."""
        pick, level = self.random.choice, round(self.random.uniform(0.1, 1.2), 2)
        if depth <= 0:
            axis = pick(range(3))
            along = ("forward", "left", "up")[axis]
            return f"accel.{'xyz'[axis]}", self.node("axis", x="accel", along=along), ACCEL[:, axis]
        (a, x, u), kind = self.number(depth - 1), pick(range(10))
        if kind < 3:
            b, y, v = self.number(depth - 2)
            if kind == 0:
                return f"({a} - {b})", self.node("subtract", x=x, y=y), u - v
            if kind == 1:
                return f"max({a}, {b})", self.node("larger", x=x, y=y), np.maximum(u, v)
            product = self.node("scale", x=self.node("multiply", x=x, y=y), by="0.5 g^-1")
            return f"({a} * {b} / 2 g)", product, u * v / 2
        if kind == 3:
            negative = self.node("scale", x=x, by=-1)
            return f"({level} g - {a})", self.node("offset", x=negative, by=f"{level} g"), level - u
        if kind == 4:
            scaled = self.node("scale", x=x, by=level)
            return (
                f"({a} * {level} + 50 mg)",
                self.node("offset", x=scaled, by="50 mg"),
                u * level + 0.05,
            )
        if kind == 5:
            square = self.node("offset", x=self.node("power", x=x), by="1 g^2")
            return f"sqrt({a}^2 + (1 g)^2)", self.node("root", x=square), np.sqrt(u**2 + 1)
        if kind == 6:
            limited = self.node("at_most", x=self.node("absolute", x=x), level=f"{level} g")
            return f"min(abs({a}), {level} g)", limited, np.minimum(abs(u), level)
        use = {7: "mean", 8: "maximum", 9: "minimum"}[kind]
        ends, windows = self.window(u, u[0])
        values = getattr(np, use[:4] if use == "mean" else use[:3])(windows, axis=1)
        return f"{use}({a}, {ends['from']} .. 0 s)", self.node(use, x=x, **ends), values

    def flag(self, depth):
        pick, kind = self.random.choice, self.random.randrange(5) if depth > 0 else 0
        if kind == 0:
            (a, x, u), sign = self.number(2), pick(["<", "<=", ">", ">="])
            level = round(float(np.quantile(u, self.random.uniform(0.2, 0.8))), 3) + 0.0001234
            use, equal = "below" if "<" in sign else "above", "=" in sign
            node = self.node(use, x=x, level=f"{level} g", or_equal=equal)
            return f"{a} {sign} {level} g", node, u < level if "<" in sign else u > level
        a, x, u = self.flag(depth - 1)
        if kind == 1:
            return f"(not {a})", self.node("not", x=x), ~u
        if kind == 2:
            ends, windows = self.window(u, False)
            text = f"sometime({a}, {ends['from']} .. 0 s)"
            return text, self.node("sometime", x=x, **ends), windows.any(axis=1)
        b, y, v = self.flag(depth - 1)
        if kind == 3:
            return f"({a} and {b})", self.node("all_of", x=[x, y]), u & v
        return f"({a} or {b})", self.node("any_of", x=[x, y]), u | v


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_give_numpys_values_in_batch_and_on_a_stream(seed):
    maker = RandomExpressions(seed)
    made = {f"e{i}": maker.number(4) if i % 2 else maker.flag(3) for i in range(8)}
    graph = graph_of({name: text for name, (text, _, _) in made.items()})
    found, stream = signals_of(graph, *made), graph.stream(record=list(made))
    for chunk in ragged(ACCEL, seed):
        stream.push(accel=chunk)
    stream.close()
    streamed = stream.take_signals()
    for name, (text, _, expected) in made.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-9, atol=1e-9, err_msg=text)
        assert streamed[name].values.tolist() == found[name].tolist()


@needs_cc
@pytest.mark.parametrize("seed", range(3, 6))
def test_inline_and_long_forms_give_the_same_events_in_python_and_in_c(seed):
    maker = RandomExpressions(seed)
    made = {f"e{i}": maker.flag(3) for i in range(4)}
    inline = graph_of(None, {name: text for name, (text, _, _) in made.items()})
    long = graph_of(maker.nodes, {name: node for name, (_, node, _) in made.items()})
    rises = {
        name: np.flatnonzero(np.diff(x, prepend=False) & x) for name, (_, _, x) in made.items()
    }
    expected = sorted((name, round(i / RATE_HZ, 3)) for name in made for i in rises[name])
    assert len(expected) > 20
    assert sorted(times_of(inline.run(accel=ACCEL).events)) == expected
    for graph in (inline, long):
        assert sorted(times_of(events_in_c(quick_host(graph, "double"), accel=ACCEL))) == expected


NAMED = {
    "up": ("accel.z", {"use": "axis", "x": "accel", "along": "up"}),
    "rss": ("magnitude(accel)", {"use": "magnitude", "x": "accel"}),
    "net": ("rss - 1g", {"use": "offset", "x": "rss", "by": "-1 g"}),
    "half": ("0.5*net", {"use": "scale", "x": "net", "by": 0.5}),
    "hard": ("$level < half", {"use": "above", "x": "half", "level": "$level"}),
    "soft": ("half < -$level", {"use": "below", "x": "half", "level": "-$level"}),
    "over": ("up < net", {"use": "exceeds", "x": "net", "y": "up"}),
    "calm": ("not over", {"use": "not", "x": "over"}),
    "kept": (
        "mostly(calm, -1 s .. $later, share=75 %)",
        {"use": "mostly", "x": "calm", "from": "-1 s", "to": "$later", "share": "75 %"},
    ),
    "all": ("hard and kept and calm", {"use": "all_of", "x": ["hard", "kept", "calm"]}),
    "any": ("all or soft", {"use": "any_of", "x": ["all", "soft"]}),
}


def both_forms():
    params = {"level": "0.2 g", "later": "0.5 s"}
    forms = ({name: pair[i] for name, pair in NAMED.items()} for i in (0, 1))
    return [graph_of(nodes, {"fall": "any"}, params=params) for nodes in forms]


def test_a_named_expression_is_the_node_of_the_long_form():
    named, long = both_forms()
    assert named.fingerprint == long.fingerprint
    assert named.kernel().source == long.kernel().source


def test_a_named_node_takes_over_the_same_text_inside_an_expression():
    nodes = {
        "hard": "magnitude(accel * 2) > 2 g",
        "size": "magnitude(double)",
        "double": "2 * accel",
    }
    long = {**nodes, "hard": "size > 2 g"}
    assert (
        graph_of(nodes, {"fall": "hard"}).fingerprint
        == graph_of(long, {"fall": "hard"}).fingerprint
    )


def test_spaces_and_spare_brackets_change_no_fingerprint():
    texts = "magnitude(accel)>2g and accel.z<1g", "( magnitude( accel ) > 2 g ) and (accel.z) < 1 g"
    assert len({graph_of(None, {"fall": text}).fingerprint for text in texts}) == 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * $level", 3.0),
        ("$level + 500 mg", 2.0),
        ("-($level - 1 g) / 2", -0.25),
        ("sqrt($level^2 + (2 g)^2)", 2.5),
        ("max($level, 2 g) * 50 %", 1.0),
        ("$level * 1 s / 500 ms", 3.0),
        ("-2^2 * $level + 2^3^0 * 1 g", -4.0),
    ],
)
def test_parameters_take_part_in_arithmetic_in_both_forms(text, expected):
    nodes = {"a": f"accel.z > {text}", "b": {"use": "below", "x": "accel.z", "level": text}}
    graph = graph_of(nodes, {"fall": "a or b"}, params={"level": "1 g"})
    changed = graph.with_params(level="1.5 g")
    assert changed.plan is graph.plan and list(changed.params) == ["level"]
    assert [changed.setups[name].constants["level"] for name in "ab"] == [expected] * 2
    assert (
        changed.fingerprint
        == graph_of(nodes, {"fall": "a or b"}, params={"level": "1.5 g"}).fingerprint
    )


def test_or_equal_holds_on_the_level_and_not_while_an_optional_input_is_missing():
    inputs = {
        "accel": {"kind": "acceleration", "rate": "50 Hz"},
        "air": {"kind": "pressure", "rate": "50 Hz", "optional": True},
    }
    nodes = {
        "high": "air >= 0 Pa",
        "on": "magnitude(accel) >= 1 g",
        "over": "magnitude(accel) > 1 g",
    }
    accel = np.tile([[0, 0, 1.0], [0, 0, 0.5], [0.1, 0, 1]], (200, 1))
    found = graph_of(nodes, inputs=inputs).run(accel=accel, record=list(nodes)).signals
    assert found["on"].values[:3].tolist() == [True, False, True]
    assert found["over"].values[:3].tolist() == [False, False, True]
    assert not found["high"].values.any()


GROUPED = f"""{HEAD}params:
  impact_level: {{value: 1.5 g, search: [1 g, 3 g]}}
nodes:
  total:  magnitude(median(accel, length=3))
  impact: total > $impact_level
  lying:  mostly(tilt(accel) > 60 deg, 1 s .. 3 s, share=25 %)
  at_impact:
    while: impact
    nodes:
      before: mean(biquad(accel, cutoff=1 Hz), -2.6 s .. -1.4 s)
      turn:   angle_between(before, mean(accel, 0.4 s .. 1.2 s))
      end:    last_time(total > 1.2 g, 0 s .. 1 s)
      shake:  mean(abs(derivative(total)), 0 s .. end)
events:
  fall:
    when: impact and (lying or turn > 45 deg)
    quiet_for: 1 s
    details: {{shake: shake, lean: tilt(before)}}
"""


def test_a_group_changes_when_its_nodes_run_and_not_their_values(tmp_path):
    names = "impact", "before", "turn", "end", "shake"
    gated = signals_of(from_text(tmp_path, GROUPED), *names)
    always = signals_of(from_text(tmp_path, GROUPED.replace("    while: impact\n", "")), *names)
    at = np.flatnonzero(gated["impact"][:600])
    assert len(at) > 20
    for name in names:
        np.testing.assert_allclose(gated[name][at], always[name][at], rtol=1e-9, err_msg=name)


def test_only_what_can_wait_is_gated(tmp_path):
    text = GROUPED.replace(
        "(lying or turn > 45 deg)", "mean(smooth(total, time_constant=1 s), -1 s .. 0 s) > 1 g"
    )
    gates = {
        x.flat.source: x.gate and x.gate.signal.name for x in from_text(tmp_path, text).plan.nodes
    }
    assert gates["mean(accel, 0.4 s .. 1.2 s)"] == "impact"
    assert gates["mean(smooth(total, time_constant=1 s), -1 s .. 0 s)"] == "impact"
    always = (
        "biquad(accel, cutoff=1 Hz)",
        "smooth(total, time_constant=1 s)",
        "abs(derivative(total))",
    )
    assert [gates[source] for source in always] == [None] * 3


def instructions_of(graph):
    detector = Detector(graph, "detector", "fixed")
    cost = measure_detector(detector, graph, default_recording(graph), TARGETS["cortex-m0plus"])
    assert cost.difference is None and cost.events
    return cost.instructions_mean


@needs_arm
def test_a_window_after_and_costs_what_it_costs_behind_a_gate():
    nodes = {"size": "magnitude(accel)", "impact": "size > 2 g"}
    long = {"mean": "mean(accel.z, 1 s .. 2 s)", "low": "mean < 0.7 g"}
    inline = instructions_of(
        graph_of(nodes, {"fall": "impact and mean(accel.z, 1 s .. 2 s) < 0.7 g"})
    )
    gated = instructions_of(
        graph_of({**nodes, "at": {"while": "impact", "nodes": long}}, {"fall": "impact and low"})
    )
    assert (
        inline <= gated < 0.9 * instructions_of(graph_of(nodes | long, {"fall": "impact and low"}))
    )


MOMENTS = {
    "size": "magnitude(accel)",
    "start": "first_time(size < 0.8 g, -0.6 s .. 0 s)",
    "end": "last_time(size > 1.3 g, 0 s .. 0.4 s)",
    "top": "time_of_maximum(size, start .. end)",
    "mean": "mean(size, start .. end)",
    "area": "integral(size, start - 0.1 s .. 0 s)",
    "spread": "deviation(size, (start + end) / 2 - 0.2 s .. (start + end) / 2 + 0.2 s)",
    "busy": "mostly(size > 1 g, 0 s .. end, share=50 %)",
    "quiet": "min(time_since(size > 1.5 g), 9 s)",
    "speed": "integral(size - 1 g, since=size > 1.3 g, longest=2 s)",
}


def test_moments_and_the_windows_between_them_against_numpy():
    traces = assert_same_as_plain_python(graph_of(MOMENTS), list(MOMENTS), accel=ACCEL)
    size = np.linalg.norm(ACCEL, axis=1)
    for now in range(60, 600, 7):
        start = next((k for k in range(-29, 1) if size[now + k] < 0.8), 0)
        end = next((k for k in range(20, 0, -1) if size[now + k] > 1.3), 0)
        first = min(start + 1, end)
        between, after = size[now + first : now + end + 1], size[now + min(1, end) : now + end + 1]
        since = [next((k for k in range(now + 1) if size[now - k] > x), 450) for x in (1.5, 1.3)]
        expected = {
            "start": start / 50,
            "end": end / 50,
            "top": (first + between.argmax()) / 50,
            "mean": between.mean(),
            "area": size[now + start - 4 : now + 1].sum() * 9.80665 / 50,
            "busy": (after > 1).mean() > 0.5,
            "quiet": min(since[0], 450) / 50,
            "speed": (size[max(now - since[1] + 1, 0) : now + 1][:100] - 1).sum() * 9.80665 / 50,
        }
        assert {key: traces[key].values[now] for key in expected} == pytest.approx(expected)


@needs_cc
def test_moments_in_c(tmp_path):
    graph = watching(tmp_path, MOMENTS, list(MOMENTS))
    assert_c_is_plain_python(graph, ACCEL)
    whole = np.round(ACCEL * 1024) / 1024
    exact, found = (
        graph.run(accel=whole).events,
        events_in_c(quick_host(graph, "fixed"), accel=whole),
    )
    for key in MOMENTS:
        values = [[float(event.details[key]) for event in own] for own in (exact, found)]
        assert np.isclose(*values, atol=0.01).mean() > 0.99, key


def test_a_known_name_is_that_name_whatever_it_holds():
    machine = {"up": [{"when": "hard hit", "to": "down", "emit": "get-up"}], "down": [{"to": "up"}]}
    nodes = {
        "up": "accel.z",
        "a-b": "magnitude(accel)",
        "hard hit": "a-b > $my-level and a-b - up > 0 g",
        "logic": {"use": "state_machine", "states": machine},
    }
    graph = graph_of(nodes, {"fall": "logic.get-up"}, params={"my-level": "2 g"})
    assert graph.plan.events[0].when.signal.name == "logic.get-up"
    assert graph.plan.signals["hard hit"].node.reads[0].signal.node.reads[0].signal.name == "a-b"


def test_an_output_called_x_is_no_axis(tmp_path):
    part = "format: 1\ninputs: {accel: {}}\nnodes: {x: magnitude(accel), y: tilt(accel)}\n"
    part += "outputs: {x: x, y: y}\n"
    (tmp_path / "part.yaml").write_text(part)
    graph = from_text(
        tmp_path, f"{HEAD}nodes:\n  part: {{use: part.yaml}}\n  a: part.x\n  b: part.y > 9 deg\n"
    )
    assert graph.plan.signals["a"] is graph.plan.signals["part.x"]
    assert graph.plan.signals["b"].node.reads[0].signal.name == "part.y"


def test_conditions_of_a_state_machine_take_expressions(tmp_path):
    text = f"""{HEAD}params: {{level: 2 g, wait: 0.1 s}}
nodes:
  logic:
    use: state_machine
    states:
      up:   [{{when: $level < magnitude(accel), to: down}}]
      down: [{{unless: accel.z > 0.9 g, after: 2 * $wait, to: up, emit: fall}}]
events: {{fall: logic.fall}}
"""
    named = text.replace("$level < magnitude(accel)", "hit").replace("accel.z > 0.9 g", "high")
    named = named.replace(
        "nodes:", "nodes:\n  hit: magnitude(accel) > $level\n  high: accel.z > 0.9 g"
    )
    graphs = (
        from_text(tmp_path, text),
        from_text(tmp_path, named.replace("2 * $wait", "2 * 0.1 s * $wait / $wait")),
    )
    one, other = (times_of(x.with_params(level="1.8 g").run(accel=ACCEL).events) for x in graphs)
    assert one == other and len(one) > 3
    assert (
        graphs[0]
        .with_params({"logic.states.down.1.after": "1 s"})
        .setups["logic"]
        .constants["wait"][1]
        == 50
    )


@pytest.mark.parametrize(
    ("key", "value", "old", "new"),
    [
        ("lying.share", "50 %", "share=25 %", "share=50 %"),
        ("lying.level", 70, "> 60 deg", "> 70 deg"),
        ("lying.to", "2 s", "1 s .. 3 s", "1 s .. 2 s"),
        ("turn.from", "0.8 s", "0.4 s .. 1.2 s", "0.8 s .. 1.2 s"),
        ("accel.rate", "25 Hz", "50 Hz", "25 Hz"),
        ("rate", 25, "50 Hz", "25 Hz"),
    ],
)
def test_set_reaches_any_literal_and_is_saved(key, value, old, new, tmp_path):
    def meaning(graph):
        nodes = [(x.flat.kind.name, x.rate, x.setup.windows) for x in graph.live_nodes]
        return sorted(
            map(
                str,
                zip(nodes, (graph.setups[x.name].constants for x in graph.live_nodes), strict=True),
            )
        )

    graph = from_text(tmp_path, GROUPED).with_params({key: value})
    graph.save(tmp_path / "saved.yaml")
    expected = meaning(from_text(tmp_path, GROUPED.replace(old, new), "edited.yaml"))
    assert meaning(graph) == meaning(fg.load(tmp_path / "saved.yaml")) == expected
    assert expected != meaning(fg.load(tmp_path / "graph.yaml"))
    assert fg.load(tmp_path / "saved.yaml").fingerprint == graph.fingerprint


def test_sweeping_a_literal_level_compiles_once_and_reaches_into_a_sub_graph():
    graph = fg.load("bourke2010/impact_posture")
    one, other = (graph.with_params({"lying.flat.level": x}) for x in (40, 50))
    assert one.plan is other.plan and other.setups["lying.flat"].constants["level"] == 50
    assert fg.load(other.to_dict()).fingerprint == other.fingerprint
    with pytest.raises(fg.GraphError, match="Did you mean 'impact.level'"):
        graph.with_params({"impact.levl": 2})


def test_extends_changes_a_key_a_member_or_a_group(tmp_path):
    base = from_text(tmp_path, GROUPED, "base.yaml")

    def extended(nodes):
        graph = from_text(tmp_path, f"format: 1\nextends: base.yaml\nnodes:\n  {nodes}\n")
        assert fg.load(graph.to_dict()).fingerprint == graph.fingerprint
        gates = {x.name: x.gate and x.gate.signal.source for x in graph.plan.nodes}
        return graph, [gates[name] for name in ("before", "turn", "end")]

    graph, gates = extended("before: {from: -2 s}")
    assert gates == ["impact"] * 3 and graph.setups["before"].windows["x"][0] == -99
    assert extended("turn: tilt(accel)")[1] == ["impact", None, "impact"]
    assert extended("turn: {while: lying}")[1] == ["impact", "lying", "impact"]
    assert extended("at_impact: {nodes: {turn: tilt(before)}}")[1] == ["impact"] * 3
    assert extended("at_impact: {while: total > 3 g}")[1] == ["total > 3 g"] * 3
    assert base.to_dict()["nodes"] == yaml.safe_load(GROUPED)["nodes"]
    assert base.to_dict()["events"] == yaml.safe_load(GROUPED)["events"]


@pytest.mark.parametrize(
    ("entry", "place", "words"),
    [
        ("a: magnitude(acel) > 2 g", "5:16", ["no signal 'acel'", "'accel'"]),
        ("a: magnitud(accel)", "5:6", ["no node 'magnitud'", "'magnitude'"]),
        ("a: zzzz(accel)", "5:6", ["absolute", "zero_crossings"]),
        ("a: accel.z + tilt(accel)", "5:16", ["'g'", "in deg"]),
        ("a: accel.z > 2 Pa", "5:16", ["'Pa'", "in g"]),
        ("a: accel.z > 1 g + 2 s", "5:16", ["'g' and 's'"]),
        ("a: accel.z > 2", "5:16", ["unit is missing"]),
        ("a: accel.z > 2,5 g", "5:17", ["decimal point"]),
        ("a: accel.z ** 2", "5:14", ["x^2"]),
        ("a: (accel.z > 1 g", "5:20", ["ends where ')'"]),
        ("a: 2 accel", "5:8", ["put * before"]),
        ("a: accel.z > $levl", "5:16", ["no parameter 'levl'"]),
        ("a: mostly(accel.z > 1 g, -1 s .. 0 s, 75 %)", "5:41", ["by its name", "share"]),
        ("a: mean(accel, -1 s .. 0 s, rat=5 Hz)", "5:31", ["'rate'"]),
        ("a: max(accel.z, -1 s .. 0 s)", "5:6", ["maximum(...)"]),
        ("a: mean(accel, 0 s .. time_since(accel.z > 1 g))", "5:25", ["nothing bounds it"]),
        (
            "a: quantile(accel, 0 s .. last_time(accel.z > 1 g, 0 s .. 1 s))",
            "5:29",
            ["fixed window"],
        ),
        ("a: accel.z and accel.x > 1 g", "5:6", ["x > 2 g"]),
        ("a: 2 * 3 g", "5", ["is a constant"]),
        ("a: accel.z > 1 g / 0", "5:16", ["divides by 0"]),
        ("a: accel.z > 9^9^9 * 1 g", "5:16", ["exponent"]),
        ("a: >-\n    accel.z > 1 g\n    and  acel.x > 1 g", "7:10", ["'accel'"]),
        ('a: "accel.z > levl"', "5:17", ["no signal 'levl'"]),
        ("a: {use: not, x: sometime(b, -1 s .. 0 s)}", "5:30", ['"sometime(b, -1 s .. 0 s)"']),
        ("a: {use: any_of, x: [hold(b, rate=5 Hz), b]}", "5:30", ['"hold(b, rate=5 Hz)"']),
        ("a: " + "(" * 50 + "accel" + ")" * 50, "5:46", ["limit of 40"]),
        ("a: accel" + " + accel" * 50, "5:332", ["limit of 40"]),
        ("a: accel.z > 1 g" + " or b" * 500, "5:2006", ["limit of 2000"]),
        ("a: __import__('os').system('x')", "5:29", ["an operator"]),
        ("s: accel.z\n  a: derivative(s) > 1 g/s", "6:26", ["both a unit and a signal"]),
        ("g: {while: b, nodes: {g2: accel.z}}\n  g2: accel.x", "6", ["also a node on line 5"]),
    ],
)
def test_a_mistake_has_its_line_and_column_and_remedy(entry, place, words, tmp_path):
    with pytest.raises(fg.GraphError) as caught:
        from_text(tmp_path, f"{HEAD}nodes:\n  {entry}\n  b: accel.z > 1 g\n")
    assert f"graph.yaml:{place}: " in str(caught.value)
    assert [word for word in words if word not in str(caught.value)] == []


def test_any_text_is_an_expression_or_a_clear_error():
    pieces = "accel .z mean ( ( ) ) , .. 1 g s - + * / ^ > <= and not $p = from [ ] ' 0 % tilt min"
    chooser, loaded = random.Random(0), 0
    for _ in range(3000):
        text = chooser.choice(["", " "]).join(
            chooser.choices(pieces.split(), k=chooser.randint(1, 7))
        )
        try:
            graph_of({"a": text, "b": "accel.z > $p"}, params={"p": "1 g"})
            loaded += 1
        except fg.GraphError as error:
            assert str(error).startswith(("graph[", "The parameter")), text
    assert loaded > 5


def test_an_inner_signal_is_shown_by_its_text_and_line(tmp_path):
    graph, shown = from_text(tmp_path, GROUPED), "turn > 45 deg (line 19)"
    assert shown in Detector(graph, "d").files["d.c"]
    drawing = fg.draw_graph(graph)
    assert "mostly(tilt(accel) &gt; 60 deg," in drawing and ">line 19<" in drawing
    recording = fg.Recording({"accel": fg.Signal(ACCEL, 50, "g", forward="x")})
    words = str(
        fg.explain(graph.with_params({"lying.level": "179 deg", "turn.to": "0.5 s"}), recording)
    )
    assert "tilt(accel) (line 9)" in words or shown in words


def test_check_is_quiet_about_what_is_meant(cli, tmp_path):
    text = GROUPED.replace(
        "events:",
        """  pick: {use: choose, by: $way, options: {a: lying, b: spare}}
  spare: magnitude(accel) > 3 g
  model: {use: model, x: [total]}
events:
  other: pick and model.probability > 0.5""",
    ).replace("params:", "params:\n  way: {value: a, choices: [a, b]}")
    (tmp_path / "graph.yaml").write_text(text.replace(", lean: tilt(before)", ""))
    (note,) = cli("check", "graph.yaml").stderr.splitlines()
    assert "'model' cannot run yet" in note


def test_literals_are_numbered_as_written_and_reach_a_machines_conditions():
    states = {"a": [{"when": "accel.z > 3 g", "to": "a", "emit": "hit"}]}
    nodes = {
        "two": "2 g < max(accel.z, 1 g)",
        "band": "1 g < mean(accel.z, -1 s .. 0 s) < 2 g",
        "net": "accel.z - 1 g",
        "logic": {"use": "state_machine", "states": states},
    }
    changes = {"two.level_1": 5, "band.from": -2, "logic.level": 7, "net.by": 1}
    graph = graph_of(nodes).with_params(changes)
    assert graph.setups["two"].constants["level"] == 5
    assert [x.setup.windows["x"][0] for x in graph.plan.nodes if x.setup.windows] == [-99]
    condition = graph.plan.signals["logic.state"].node.reads[0].signal.node
    assert graph.setups[condition.name].constants["level"] == 7
    assert graph.notices == ("'net.by' is added, so subtract by giving its negative.",)


def test_a_saved_graph_loads_when_a_literal_has_taken_a_parameters_place():
    nodes = {"lying": {"use": "bourke2010/parts/posture", "angle": "$a"}}
    graph = graph_of(nodes, {"fall": "lying"}, params={"a": "60 deg"})
    graph = graph.with_params({"lying.angle": "50 deg"})
    assert fg.load(graph.to_dict()).fingerprint == graph.fingerprint


def test_a_factors_unit_cancels_and_a_loop_can_be_inline():
    nodes = {
        "ratio": "accel.z / 500 mg",
        "step": "derivative(accel.z) * 20 ms",
        "ever": "accel.z > 2 g or delay(ever, initial=false)",
    }
    found = graph_of(nodes).run(accel=ACCEL, record=list(nodes)).signals
    assert (found["ratio"].unit, found["step"].unit) == ("", "g")
    np.testing.assert_allclose(found["ratio"].values, 2 * ACCEL[:, 2])
    np.testing.assert_allclose(found["step"].values[1:], np.diff(ACCEL[:, 2]))
    assert found["ever"].values.tolist() == np.maximum.accumulate(ACCEL[:, 2] > 2).tolist()


def test_a_node_that_needs_its_past_is_named_when_a_group_stops_it():
    group = {"while": "accel.z > 2 g", "nodes": {"since": "time_since(accel.z < 0.6 g)"}}
    (notice,) = graph_of({"at": group}, {"fall": "since < 1 s"}).notices
    assert "'since' sees nothing while 'accel.z > 2 g' is false" in notice
