"""Integer C: it decides as Python and the floats do, and nothing in it overflows."""

import ctypes
import json
import math
import re
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from c_builds import (
    WARNINGS,
    Firmware,
    assert_c_is_plain_python,
    events_in_c,
    needs,
    needs_cc,
    quick_host,
    random_nodes,
    shell,
    watching,
)
from node_graphs import SOURCES, entry_for, wobble, write_graph
from plain_python import PlainPython
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import fallgraph as fg
from fallgraph.embedded.codegen import integer_math
from fallgraph.embedded.codegen.fixed.counts import Counts
from fallgraph.embedded.codegen.printing.helpers import Helpers
from fallgraph.embedded.codegen.printing.text import Identifiers
from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.host import Host, compare
from fallgraph.nodes.contract import SHIPPED_NODES
from fallgraph.runtime.language.catalog import shipped_graphs
from fallgraph.runtime.profiling.workload import default_recording

pytestmark = needs_cc
BOURKE = "bourke2010/impact_posture"
SMALL = [BOURKE, "bianchi2009/pressure", "wang2014/low_power", "recommended/trunk"]
# Integers cannot hold Sun's statistics or pre_impact's products. accel_baro adds nothing new.
LEFT_OUT = ("sun2019", "recommended/pre_impact", "recommended/accel_baro")
GRAPHS = [name for name in shipped_graphs() if not name.startswith(LEFT_OUT)]
ACCEL = np.round(wobble(900) * 1024) / 1024  # whole counts, so that only the arithmetic errs


@cache
def in_integers(name):
    return Detector(fg.load(name), "d", "fixed")


@cache
def host_of(name):
    return Host(in_integers(name), (*WARNINGS, "-O0"))


@pytest.mark.parametrize("name", GRAPHS)
def test_python_floats_and_integers_give_the_same_events(name):
    graph, code = (
        fg.load(name),
        re.sub(r"/\*.*?\*/", "", in_integers(name).files["d.c"], flags=re.S),
    )
    assert not re.search(r"\b(float|double|math\.h|\d+\.\d)", code)
    if "chest_level" in graph.params:  # at the published levels no simulated fall is one
        graph = graph.with_params(chest_level="1.8 g", abdomen_level="1.8 g")
    if is_wrist := name == "recommended/wrist":  # the simulated sensor is on the trunk
        graph = graph.with_params(level=-3)
    is_shipped = "chest_level" not in graph.params and not is_wrist
    hosts = [
        quick_host(graph, "single"),
        host_of(name) if is_shipped else quick_host(graph, "fixed"),
    ]
    single, fixed = compare(hosts, default_recording(graph))
    assert single.events and (single.difference, fixed.difference) == (None, None)


@pytest.mark.parametrize("name", SMALL)
def test_integers_give_pythons_events_on_real_recordings(name, data):
    """`evaluate --precision fixed` compares on every trial."""
    has_barometer = "pressure" in fg.load(name).inputs
    where = (data / "FallAllD", "waist") if has_barometer else (data / "SisFall_dataset",)
    trials = fg.open_dataset(*where).trials
    found = [compare([host_of(name)], x.load())[0] for x in trials[:: len(trials) // 200]]
    assert sum(comparison.events for comparison in found) >= 50
    assert len([x.difference for x in found if x.difference]) <= 1


HAMMER = """\
#include "d.h"
static uint32_t seed = 1;
static uint32_t next(void) { return (seed = seed * 1664525u + 1013904223u) >> 8; }
/* Mostly the ends of the type, held for one step or for thousands. */
static int32_t count(int32_t most)
{
    const uint32_t kind = next() % 8;
    return kind < 3 ? most : kind < 6 ? -most - 1 : kind < 7 ? 0 : (int16_t)next();
}
int main(void)
{
    static d_state s;
    if (!d_self_test(&s)) return 1;
    for (int round = 0; round < 120; round++) {
        const uint32_t held = 1u << next() % 10;
        for (uint32_t done = 0; done < 1000; done += held) {
            $draw
            for (uint32_t i = 0; i < held; i++) d_step($arguments);
        }
        if (round % 9 == 0) d_skip(&s, round % 2 ? next() % 400 : UINT32_MAX - next());
    }
    return 0;
}
"""


def hammer(detector, folder):
    api, draw = detector.interface, []
    for sensor in api.sensors:
        most = f"INT{sensor.encoding.bits}_MAX"
        draw += [f"const {sensor.c_type} {name} = count({most});" for name in sensor.arguments]
        draw += [f"{sensor.setter}(&s, {', '.join(sensor.arguments)});"] * bool(sensor.setter)
    arguments = ", ".join(["&s", *(name for sensor in api.direct for name in sensor.arguments)])
    main = HAMMER.replace("$draw", "\n".join(draw)).replace("$arguments", arguments)
    for name, text in {**detector.files, "main.c": main}.items():
        (folder / name).write_text(text)
    checks = ("-fsanitize=undefined,bounds-strict", "-fno-sanitize-recover=all")
    shell("cc", "-std=c99", *checks, "d.c", "main.c", "-o", "main", cwd=folder)  # and no libm
    shell("./main", cwd=folder)


@pytest.mark.parametrize("name", [*SMALL, "sucerquia2017/c8", "sucerquia2018/kalman"])
def test_full_scale_input_is_clean_under_ubsan(name, tmp_path):
    hammer(in_integers(name), tmp_path)


@needs("avr-gcc", "gcc-avr and avr-libc")
@pytest.mark.parametrize("name", GRAPHS)
def test_it_compiles_cleanly_where_int_has_16_bits(name, tmp_path):
    """The tests of the AVR and the MSP430 also run it there."""
    for file, text in in_integers(name).files.items():
        (tmp_path / file).write_text(text)
    shell("avr-gcc", "-mmcu=atmega2560", "-std=c99", *WARNINGS, "-S", "d.c", cwd=tmp_path)


def assert_near_plain_python(graph, accel=ACCEL, share=0.01):
    """Nearly always within a share of each signal's spread. A flag at its level may flip."""
    host = quick_host(graph, "fixed")
    events = events_in_c(host, accel=accel)
    samples, plain = [round(event.time_s * 50) for event in events], PlainPython(graph, accel=accel)
    assert len(samples) > 100
    for name, read in graph.plan.events[0].details.items():
        labels, got = read.signal.type.labels, [event.details[name] for event in events]
        got = np.array([labels.index(value) for value in got] if labels else got, float)
        expected = np.array(plain.signal(name, samples[-1] + 1)[samples], float)
        assert np.mean(np.abs(got - expected) > share * np.ptp(expected) + 1e-3) < 0.02, name
    return host.detector


@pytest.mark.parametrize("seed", range(4))
def test_a_random_graph_gives_nearly_the_same_values(seed, tmp_path):
    graph = watching(tmp_path, *random_nodes(seed))
    assert_near_plain_python(graph)


def test_spans_and_angles_keep_their_values(tmp_path):
    """Each of these becomes a function of its own, or a running result."""
    nodes = {"late": {"use": "delay", "x": "accel", "by": "0.1 s"}}
    for use in ("mean", "maximum", "minimum"):
        for span_s in (0.06, 0.1, 0.2, 0.3):
            name, rate = f"{use}{round(100 * span_s)}", {"rate": "5 Hz"}
            nodes[f"slow_{name}"] = {"use": use, "x": "beat_at", "from": f"-{span_s} s", **rate}
            nodes[name] = {"use": "hold", "x": f"slow_{name}", "rate": "50 Hz"}
        nodes[use] = {"use": use, "x": "beat_at", "from": "-0.3 s", "to": "-0.1 s"}
    nodes["turn"] = {"use": "angle_between", "x": "accel", "y": "late"}
    nodes["lean"] = {"use": "tilt", "x": "accel", "against": "length"}
    shown = [name for name in nodes if not name.startswith(("slow", "late"))]
    for name, source in (("tilt", {"against": "length"}), ("angle_between", {"y": "late"})):
        for use, level in (("above", 30), ("below", 100)):
            nodes[f"{name}_{use}"] = {"use": name, "x": "late" if name == "tilt" else "accel"}
            nodes[f"{name}_{use}"] |= source
            nodes[f"is_{name}_{use}"] = {"use": use, "x": f"{name}_{use}", "level": f"{level} deg"}
            shown.append(f"is_{name}_{use}")
    graph = watching(tmp_path, nodes, shown)
    assert_near_plain_python(graph, ACCEL * (np.arange(900) % 60 > 8)[:, None], share=1e-3)


def test_flags_kept_as_the_bits_of_a_word_are_exact(tmp_path):
    """Histories on both sides of the 16 bits of an `int`, and of the 31 that a word may hold."""
    nodes, shown = {}, []
    for count in (2, 3, 15, 16, 17, 30, 31, 32):
        flag, span = f"flag{count}", f"{count / 50} s"
        nodes[flag] = {"use": "above", "x": "beat_at", "level": f"{count / 64} g"}
        nodes[f"most{count}"] = {"use": "mostly", "x": flag, "from": f"-{span}", "share": "50 %"}
        nodes[f"late{count}"] = {"use": "delay", "x": flag, "by": f"{(count - 1) / 50} s"}
        shown += [f"most{count}", f"late{count}"]
    accel = np.random.default_rng(0).integers(-512, 1024, (600, 3)) / 1024
    graph = watching(tmp_path, nodes, shown)
    assert "flag31_past_bits" in Detector(graph, "d", "fixed").files["d.h"]
    assert_c_is_plain_python(graph, accel, "fixed")


@pytest.mark.parametrize(
    "kinds",
    [
        "power root multiply divide fir smooth leaky_integral range zero_crossings",
        "band_pass notch kalman rms",
        "skewness",
        "kurtosis",
        "correlation",
        "dominant_frequency spectral_entropy",
    ],
)
def test_the_nodes_for_signals_keep_their_values_and_do_not_overflow(kinds, tmp_path):
    nodes = dict(SOURCES)
    for name in kinds.split():
        entry = entry_for(SHIPPED_NODES[name])
        entry |= {k: {"accel": "up", "earlier": "left"}[entry[k]] for k in "xy" if k in entry}
        nodes |= {f"it_{name}": entry, name: {"use": "hold", "x": f"it_{name}", "rate": "50 Hz"}}
    hammer(assert_near_plain_python(watching(tmp_path, nodes, kinds.split())), tmp_path)


def test_orientation_learns_a_gyroscopes_bias_in_integers(tmp_path):
    """That state moves only while the input is small, so full scale says nothing of its range."""
    inputs = {"accel": {"kind": "acceleration", "rate": "50 Hz"}}
    inputs["gyro"] = {"kind": "angular_velocity", "rate": "50 Hz"}
    nodes = {"pose": {"use": "orientation", "accel": "accel", "gyro": "gyro"}}
    nodes["tilt"] = {"use": "scale", "x": "pose.tilt", "by": "1"}
    host = quick_host(watching(tmp_path, nodes, ["tilt"], inputs=inputs), "fixed")
    rows = {"accel": np.tile([0.5, 0, 0.5], (1500, 1)), "gyro": np.tile([0, 7.5, 0], (1500, 1))}
    assert events_in_c(host, **rows)[-1].details["tilt"] == pytest.approx(45, abs=0.5)


def test_a_level_far_under_its_signals_range_is_kept(tmp_path):
    nodes = {
        "up": {"use": "axis", "x": "accel", "along": "up"},
        "cube": {"use": "power", "x": "up", "exponent": 3},
        "fifth": {"use": "multiply", "x": "cube", "y": "square"},
        "square": {"use": "power", "x": "up", "exponent": 2},
        "over": {"use": "above", "x": "fifth", "level": "0.00243 g^5"},
    }
    device = Firmware(fg.load(write_graph(tmp_path, nodes, {"over": "over"})), "fixed")
    ramp = np.outer(np.arange(400) / 1024, [0, 0, 1])
    assert device.run(ramp) == [(math.ceil(0.3 * 1024), "over")]


MINE = '''\
import math
from fallgraph import Node, Setup, number, port

class Mine(Node):
    """A user's."""
    x = port("number", "The signal.")
    def setup(self):
        return Setup(number(), state={"last": 0.0})
    @staticmethod
    def step(c, s, x):
        %s
'''


def with_own_step(folder, *lines):
    (folder / "mine.py").write_text(MINE % "\n        ".join(lines))
    nodes = {"mine": {"use": "mine", "x": "beat_at"}}
    return watching(folder, nodes, ["mine"], [folder / "mine.py"])


@pytest.mark.parametrize(
    "step",
    [
        ["s.last += 0.05 * (x * x - s.last)", "return math.sqrt(s.last) if x > 0.3 else -s.last"],
        ["a = abs(x) + 0.5", "return math.exp(-a) + math.log(a) + math.sin(x) + math.tanh(x) / a"],
        ["return math.atan2(x, 0.7) + abs(x) ** 1.5 + math.floor(3 * x) + int(-2 * x) % 3"],
    ],
)
def test_a_users_step_becomes_integers(step, tmp_path):
    graph = with_own_step(tmp_path, *step)
    hammer(assert_near_plain_python(graph), tmp_path)


def test_state_that_made_up_movement_never_reaches_still_has_room(tmp_path):
    graph = with_own_step(tmp_path, "if 11.0 < x < 11.01:", "    s.last += x", "return s.last")
    accel = np.tile([0, 0, 11 + 1 / 256], (31, 1))
    events = events_in_c(quick_host(graph, "fixed"), accel=accel)
    assert events[-1].details["mine"] == pytest.approx(accel.sum(), abs=0.01)


def test_a_sum_without_end_is_refused_by_name(tmp_path):
    graph = with_own_step(tmp_path, "s.last += x", "return s.last")
    with pytest.raises(fg.FallgraphError, match="'mine' cannot become integers.*grows"):
        fg.export(graph, tmp_path / "out", precision="fixed")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kind", [RandomForestClassifier, GradientBoostingClassifier])
def test_imported_trees_become_integer_comparisons(kind, tmp_path):
    labels = ACCEL[:, 0] * ACCEL[:, 1] + 0.3 * ACCEL[:, 2] > 0.3
    fitted = kind(n_estimators=12, max_depth=5, random_state=0).fit(ACCEL[::2], labels[::2])
    fg.save_model(fitted, tmp_path / "trees.npz")
    nodes = {"m": {"use": "model", "x": ["accel"], "model": "trees.npz"}}
    nodes["p"] = {"use": "scale", "x": "m.probability", "by": "1"}
    events = events_in_c(quick_host(watching(tmp_path, nodes, ["p"]), "fixed"), accel=ACCEL)
    expected = fitted.predict_proba(ACCEL[::3])[:, 1]
    np.testing.assert_allclose([event.details["p"] for event in events], expected, atol=2e-3)


@pytest.mark.parametrize("how", ["split", "late", "tunable"])
def test_precision_follows_every_level_that_a_signal_meets(how, tmp_path):
    """Stillness is a deviation under 4 mg: as a tree's split, after a delay, or as a parameter."""
    tree = DecisionTreeClassifier().fit([[0.003], [0.005]], [1, 0])
    fg.save_model(tree, tmp_path / "tree.npz")
    nodes = {
        "size": {"use": "magnitude", "x": "accel"},
        "spread": {"use": "deviation", "x": "size", "from": "-1 s"},
        "late": {"use": "delay", "x": "spread", "by": "0.1 s"},
        "quiet": {"use": "below", "x": "spread", "level": "$level"},
        "tree": {"use": "model", "x": ["spread"], "model": "tree.npz"},
        "still": {
            "split": {"use": "above", "x": "tree.probability", "level": "0.5"},
            "late": {"use": "below", "x": "late", "level": "$level"},
            "tunable": {"use": "below", "x": "spread", "level": "$level"},
        }[how],
    }
    graph = fg.load(write_graph(tmp_path, nodes, {"still": "still"}, params={"level": "0.004 g"}))
    noise_g = np.repeat([0.02, 0.002, 0.007, 0.0025, 0.3, 0.002], 250)[:, None]
    accel = np.round(np.random.default_rng(0).normal([0, 0, 1], noise_g) * 1024) / 1024
    host = quick_host(graph, "fixed", tunable=["level"] * (how == "tunable"))
    [comparison] = compare([host], fg.Recording({"accel": fg.Signal(accel, 50, up="z")}))
    assert comparison.events >= 3 and comparison.difference is None
    assert host.detector.tick.notices == []


def test_a_network_with_features_of_unlike_size_keeps_its_output(tmp_path):
    features = np.random.default_rng(0).normal(0, [40, 0.05], (400, 2))
    network = make_pipeline(StandardScaler(), MLPClassifier((4,), solver="lbfgs", random_state=0))
    fg.save_model(network.fit(features, features @ [0.002, 20] > 0), tmp_path / "net.npz")
    nodes = {
        "up": {"use": "axis", "x": "accel", "along": "up"},
        "slope": {"use": "derivative", "x": "up"},
        "large": {"use": "scale", "x": "slope", "by": "10"},
        "small": {"use": "scale", "x": "up", "by": "0.05"},
        "net": {"use": "model", "x": ["large", "small"], "model": "net.npz"},
        "p": {"use": "scale", "x": "net.probability", "by": "1"},
    }
    graph = watching(tmp_path, nodes, ["p"])
    accel = np.round(np.linspace([0, 1, -0.2], [0, 1, 0.2], 600) * 1024) / 1024
    expected = [event.details["p"] for event in graph.run(accel=accel).events]
    found = [e.details["p"] for e in events_in_c(quick_host(graph, "fixed"), accel=accel)]
    assert np.ptp(expected) > 0.9 and found == pytest.approx(expected, abs=0.05)


def test_a_level_that_the_counts_cannot_resolve_is_named(tmp_path):
    nodes = {
        "size": {"use": "magnitude", "x": "accel"},
        "spread": {"use": "deviation", "x": "size", "from": "-1 s"},
        "still": {"use": "below", "x": "spread", "level": "0.004 g"},
    }
    path = write_graph(tmp_path, nodes, {"still": "still"})
    with pytest.warns(UserWarning, match="'spread.* is compared with .* the sensor's counts"):
        fg.export(path, tmp_path / "c", precision="fixed", unit="1/64 g", range=8)


def test_counts_come_in_the_sensors_own_unit_and_axes(tmp_path):
    nodes, events = {}, {}
    for axis in ("forward", "left", "up"):
        nodes[f"along_{axis}"] = {"use": "axis", "x": "accel", "along": axis}
        nodes[f"past_{axis}"] = {"use": "above", "x": f"along_{axis}", "level": "0.5 g"}
        events[axis] = f"past_{axis}"
    counts = Counts(unit="1/256 g", range=8, up="-y", forward="z")
    graph = fg.load(write_graph(tmp_path, nodes, events))
    device = Firmware(graph, "fixed", sensors={"accel": counts})
    rows = [(0, -128, 0), (0, -129, 0), (0, 0, 129), (-32768, 0, 0), (129, 129, -129)]
    # Up times forward is left: -y times z is -x.
    assert [device.kinds(device("step", *row)) for row in rows] == [
        [],
        ["up"],
        ["forward"],
        ["left"],
        [],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": 2}, "clips at 2 g.*range of 4 g"),
        ({"unit": "1/16384 g", "range": 16}, "must be from 64 to 32767"),
        ({"unit": "1 Pa"}, "Pa"),
        ({"sensors": {"gyro": {"range": 250}}}, "no input 'gyro'"),
        ({"precision": "single", "up": "y"}, "only the precision 'fixed'"),
    ],
)
def test_a_sensor_that_cannot_serve_is_refused(options, message, tmp_path):
    with pytest.raises(fg.FallgraphError, match=message):
        fg.export(BOURKE, tmp_path, **{"precision": "fixed", **options})


def test_the_command_reports_each_signals_format_and_error(cli):
    sensor = ("--unit", "1/256 g", "--up=-y", "--range", 16)
    done = cli(
        "export", "bianchi2009/posture", "--precision", "fixed", *sensor, "-o", "c", "--json"
    )
    signals = {entry["signal"]: entry for entry in json.loads(done.stdout)["signals"]}
    assert (signals["smooth"]["step"], signals["smooth"]["range"]) == (1 / 256, 16)
    assert 0 < signals["gravity"]["worst_error"] < 0.01 and signals["gravity"]["unit"] == "g"


def sized(random, bits):
    """Of any length, so that small numbers come as often as large ones."""
    return int(random.choice([-1, 1]) * random.integers(1 << random.integers(bits + 1)))


def exact_angle(*both):
    a, b = np.reshape(both, (2, 3)).astype(float)
    return math.atan2(np.linalg.norm(np.cross(a, b)), a @ b) if a.any() and b.any() else math.pi / 2


RADIAN = 2**integer_math.ANGLE_BITS
# The bits of each argument, the true value, and the error allowed: relatively, and in counts.
FUNCTIONS = {
    "root": ([31], lambda x: 1024 * math.sqrt(max(x, 0)), 1e-4, 1),
    "arc_cosine": ([24], lambda x: math.acos(x / 2**24) * RADIAN, 0, 3e-4 * RADIAN),
    "arc_tangent": ([31, 31], lambda y, x: math.atan2(y, x) * RADIAN, 0, 1e-4 * RADIAN),
    "angle": ([31] * 6, lambda *both: exact_angle(*both) * RADIAN, 0, 5e-4 * RADIAN),
    "sine": ([18], lambda x: math.sin(x / 2**18 * math.tau) * 2**25, 0, 2e-4 * 2**25),
    "power_of_two": ([20], lambda x: 2 ** (x / 65536) * (x >= 0), 1e-4, 1),
    "logarithm": ([31], lambda x: math.log2(max(x, 1)) * 2**20, 0, 1e-4 * 2**20),
}


def in_c(name, folder):
    helpers = Helpers(Identifiers())
    shown = f"void *address = {helpers(name)};\n"
    text = "\n".join(["#include <stdbool.h>\n#include <stdint.h>", *helpers.definitions, shown])
    (folder / f"{name}.c").write_text(text)
    shell("cc", "-shared", "-fPIC", f"{name}.c", "-o", f"{name}.so", cwd=folder)
    return ctypes.c_void_p.in_dll(ctypes.CDLL(str(folder / f"{name}.so")), "address").value


def test_the_long_product_is_exact(tmp_path):
    types = ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int
    product = ctypes.CFUNCTYPE(*types)(in_c("long_product", tmp_path))
    random = np.random.default_rng(0)
    for a, b in ((sized(random, 62), sized(random, 62)) for _ in range(2000)):
        shift = max((a * b).bit_length() - 62, 1) + int(random.integers(40))
        assert product(a, b, shift) == math.trunc(Fraction(a * b, 2**shift))


def test_the_integer_functions_are_near_libms_and_the_same_in_c_and_python(tmp_path):
    random = np.random.default_rng(0)
    for name, (bits, true, relative, counts) in FUNCTIONS.items():
        function = ctypes.CFUNCTYPE(*[ctypes.c_int32] * (len(bits) + 1))(in_c(name, tmp_path))
        for arguments in ([sized(random, n) for n in bits] for _ in range(400)):
            value = integer_math.FUNCTIONS[name].python(*arguments)
            assert function(*arguments) == value, (name, arguments)
            assert value == pytest.approx(true(*arguments), relative, counts), (name, arguments)


def test_a_model_that_is_too_heavy_to_check_is_refused_at_once():
    with pytest.raises(fg.FallgraphError, match=r"'sliding_model' cannot .* too many to check"):
        Detector(fg.load("sun2019/knn"), "d", "fixed")
