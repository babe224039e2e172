"""What firmware needs besides the step: blocks, parameters, a self-test, macros and builds."""

import ctypes
import re
from pathlib import Path

import numpy as np
import pytest
from c_builds import WARNINGS, Firmware, events_in_c, needs, needs_cc, needs_cxx, quick_host, shell
from node_graphs import wobble, write_graph

import fallgraph as fg
from fallgraph.embedded.codegen.fixed.counts import Counts
from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.host import compare
from fallgraph.runtime.profiling.workload import default_recording
from fallgraph.runtime.streaming.sweep import at_graph_rate

pytestmark = needs_cc
BOURKE, POSTURE, WANG = "bourke2010/impact_posture", "bianchi2009/posture", "wang2014/low_power"
both_precisions = pytest.mark.parametrize("precision", ["single", "fixed"])


def daily(graph):
    return at_graph_rate(graph, default_recording(graph)).signals["accel"].values


@both_precisions
def test_a_block_gives_the_events_and_times_of_its_steps(precision):
    graph = fg.load(POSTURE)
    device, accel, found = Firmware(graph, precision), daily(graph), []
    rows = device.detector.encode("accel", accel)
    for start in range(0, len(rows), 32):
        block = rows[start : start + 32]
        bits = device("step_block", ctypes.c_void_p(block.ctypes.data), len(block))
        end_s = (start + len(block) - 1) / 40
        found += [(kind, end_s - device.ago_s(kind)) for kind in device.kinds(bits)]
    expected = [(e.kind, pytest.approx(e.time_s, abs=0.03)) for e in graph.run(accel=accel).events]
    assert len(found) >= 4 and found == expected


@both_precisions
def test_parameters_change_at_run_time_in_their_own_units(precision):
    changes = {"standing_angle": 55.0, "impact_level": 2.9, "confirmation": 20.0}
    graph, is_fixed = fg.load(POSTURE), precision == "fixed"
    device, accel = Firmware(graph, precision, tunable=list(changes)), daily(graph)

    def change(name, value):
        name, value = (f"{name}_milli", round(value * 1000)) if is_fixed else (name, value)
        return device.holds(f"set_{name}", value)

    seen = []
    for count in range(len(changes) + 1):
        chosen = dict(list(changes.items())[:count])
        device("init")
        assert all(change(*item) for item in chosen.items())
        assert not change("impact_level", 9.0) and not change("confirmation", -1.0)
        events = graph.with_params(**chosen).run(accel=accel).events
        seen.append([(round(event.decided_s * 40), event.kind) for event in events])
        assert device.run(accel) == [(pytest.approx(at, abs=1), kind) for at, kind in seen[-1]]
    assert len({tuple(events) for events in seen}) == len(seen), "each change must show"


def test_a_long_skip_ends_with_the_longest_timer_that_can_be_set(tmp_path):
    """The machine stays out of its first state, and a step for each of 2^32 would take hours."""
    states = {"up": [{"when": "hit", "to": "down"}], "down": [{"after": "$wait", "to": "alarm"}]}
    nodes = {
        "size": {"use": "magnitude", "x": "accel"},
        "hit": {"use": "above", "x": "size", "level": "2 g"},
        "logic": {
            "use": "state_machine",
            "states": states | {"alarm": [{"when": "hit", "to": "up"}]},
        },
    }
    path = write_graph(tmp_path, nodes, {"fall": "logic.alarm"}, params={"wait": "10 s"})
    device = Firmware(fg.load(path), "fixed", tunable=["wait"])
    assert device.detector.gaps.last_step < 60 * 50 and device.holds("set_wait_milli", 40_000)
    device.run(np.array([[0, 0, 3.0], [0, 0, 1]]))
    assert device.kinds(device("skip", 2**32 - 1)) == ["fall"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("rate", "'rate' cannot change at run time"), ("impact_levle", "impact_level")],
)
def test_a_parameter_that_cannot_change_is_refused_by_name(name, message):
    with pytest.raises(fg.FallgraphError, match=message):
        Detector(fg.load(BOURKE), tunable=[name])


@both_precisions
@pytest.mark.parametrize("name", [BOURKE, POSTURE])
def test_the_self_test_passes_and_notices_a_wrong_build(name, precision, tmp_path):
    _, source, example = fg.export(name, tmp_path, name="d", precision=precision)
    build = ("cc", "-std=c99", *WARNINGS, source, example, "-lm", "-o", "example")
    shell(*build, cwd=tmp_path)
    assert shell("./example", "--self-test", cwd=tmp_path) == "passed\n"
    wrong, count = re.subn(r"(rss|svm)_out_inner >=? ", r"\1_out_inner < ", source.read_text())
    assert count
    source.write_text(wrong)
    shell(*build, cwd=tmp_path)
    assert shell("./example", "--self-test", cwd=tmp_path, code=1) == "failed\n"


BREAKAGES = {
    **{
        f"no {kind}": (rf"\|= D_EVENT_{kind.upper()};", "|= 0;")
        for kind in ("possible_fall", "fall", "recovery", "removed")
    },
    "model bypassed": (r"(fell_out = )[^;]*model[^;]*;", r"\1true;"),
    "10 trees": (r"< 170;", "< 10;"),
    "169 trees": (r"< 170;", "< 169;"),
    "no health check": (r"\+\+run->repeats", "run->repeats"),
}


@both_precisions
def test_the_self_test_covers_every_event_and_the_models_score(precision, tmp_path):
    _, source, example = fg.export("recommended/trunk", tmp_path, name="d", precision=precision)
    sound, verdicts = source.read_text(), {}
    shell("cc", "-c", example, "-o", "example.o", cwd=tmp_path)
    for name, (pattern, new) in {"sound": ("^", ""), **BREAKAGES}.items():
        broken, count = re.subn(pattern, new, sound)
        assert count, name
        source.write_text(broken)
        shell("cc", source, "example.o", "-lm", "-o", "example", cwd=tmp_path)
        verdicts[name] = shell("./example", "--self-test", cwd=tmp_path, code=int(name != "sound"))
    assert verdicts == {"sound": "passed\n"} | dict.fromkeys(BREAKAGES, "failed\n")


@pytest.mark.parametrize("name", ["recommended/accel_baro", "recommended/trunk_baro", WANG])
def test_the_self_test_reaches_slumps_and_every_model(name):
    device = Firmware(fg.load(name), "single")
    test, scores = device.detector.self_test, device.detector.tick.scores
    assert device.holds("self_test") and not test.untested
    assert set(scores) <= {x for scene in test.scenes for x, value in scene.witnesses if value}


def test_an_event_that_the_self_test_cannot_reach_is_named(cli, tmp_path):
    done = cli("export", BOURKE, "--set", "impact_level=12 g", "--name", "d", "-o", tmp_path)
    assert "gives no fall" in done.stderr and "events: fall" in (tmp_path / "d.h").read_text()


def test_the_state_layout_differs_whenever_a_saved_state_would_be_misread():
    def layout(name="d", precision="fixed", **options):
        header = Detector(fg.load(BOURKE), name, precision, **options).files[f"{name}.h"]
        return re.search(r"_STATE_LAYOUT (0x[0-9a-f]{8})ul", header)[1]

    others = [
        layout(precision="single"),
        layout(precision="double"),
        layout(tunable=["impact_level"]),
        *(
            layout(sensors={"accel": x})
            for x in (Counts("1/256 g", 16), Counts(up="x", forward="z"))
        ),
    ]
    assert layout() == layout(name="other") and len({layout(), *others}) == 1 + len(others)


@both_precisions
def test_the_preprocessor_can_check_the_macros(precision, tmp_path):
    graph = fg.load(BOURKE).with_params(impact_level="4.5 g", rate="100 Hz")
    fg.export(graph, tmp_path, name="d", precision=precision)
    facts = {
        "D_FINGERPRINT": f"0x{graph.fingerprint[:8]}",
        "D_RATE_MILLIHZ": 100_000,
        "D_ACCEL_LEAST_RANGE_G": 8,
        "D_GAP_LIMIT_STEPS": 50,
        "D_REST_AFTER_STEPS": 500,
        "D_REPLAY_STEPS": 256,
    }
    checks = "".join(f"#if {name} != {x}\n#error {name}\n#endif\n" for name, x in facts.items())
    (tmp_path / "main.c").write_text(f'#include "d.h"\n{checks}')
    shell("cc", "-Wundef", *WARNINGS, "-fsyntax-only", "main.c", cwd=tmp_path)


@needs("cmake", "cmake")
@pytest.mark.parametrize(("name", "precision"), [("d", "single"), ("test", "fixed")])
def test_cmake_builds_the_library_and_runs_its_self_test(name, precision, tmp_path):
    fg.export(POSTURE, tmp_path, name=name, precision=precision, cmake=True)
    shell("cmake", "-S", ".", "-B", "build", "-DCMAKE_C_COMPILER_WORKS=1", cwd=tmp_path)
    shell("cmake", "--build", "build", cwd=tmp_path)
    assert "100% tests passed" in shell("ctest", cwd=tmp_path / "build")


@needs("cmake", "cmake")
@needs_cxx
@pytest.mark.parametrize("name", ["d", "test"])
def test_cmake_serves_a_project_that_has_only_cxx(name, tmp_path):
    fg.export(BOURKE, tmp_path / "firmware", name=name, cmake=True)
    main = f"int main() {{ {name}_state s; return !{name}_self_test(&s); }}"
    (tmp_path / "main.cpp").write_text(f'#include "{name}.h"\n{main}\n')
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(app CXX)\nadd_subdirectory(firmware)\n"
        f"add_executable(app main.cpp)\ntarget_link_libraries(app PRIVATE {name})\n"
    )
    works = ("-DCMAKE_C_COMPILER_WORKS=1", "-DCMAKE_CXX_COMPILER_WORKS=1")
    shell("cmake", "-S", ".", "-B", "build", *works, cwd=tmp_path)
    shell("cmake", "--build", "build", cwd=tmp_path)
    shell("build/app", cwd=tmp_path)


@needs("arduino-builder", "arduino-builder and arduino-core-avr")
def test_the_arduino_library_builds_for_an_uno_with_the_sketchs_own_main(tmp_path):
    library = tmp_path / "libraries" / "accel"
    fg.export("recommended/accel", library, name="accel", precision="fixed", arduino=True)
    sketch = library / "examples" / "accel_sketch"
    # As when a user copies every file beside the sketch.
    (library / "extras" / "accel_example.c").rename(sketch / "accel_example.c")
    (tmp_path / "build").mkdir()
    shell(
        *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno"),
        *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        *("-tools", "/usr/bin", "-libraries", library.parent, "-build-path", tmp_path / "build"),
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
        sketch / "accel_sketch.ino",
        cwd=tmp_path,
    )
    binary = (tmp_path / "build" / "accel_sketch.ino.elf").read_bytes()
    assert b"self-test passed" in binary and b"standard input" not in binary


@both_precisions
@pytest.mark.parametrize("name", [WANG, "recommended/accel"])
def test_the_c_can_be_reviewed(name, precision):
    source = Detector(fg.load(name), "d", precision).files["d.c"]
    functions = re.findall(r"^\{\n(.*?)^\}", source, re.S | re.M)
    assert max(body.count("\n") for body in functions) <= 120
    assert "LOGIC_STATE_DOWN" in source and not re.search(r"logic_state [=!]?= \d", source)
    assert not re.search(r"< 0 \? \w+ \+ \d+ :", source), "an index that counts from the end"


def test_a_comment_gives_each_level_that_is_constant_in_its_unit():
    graph = fg.load(BOURKE).with_params(impact_level=3.25)
    assert "/* impact: above 3.25 g */" in Detector(graph, "d", "fixed").files["d.c"]
    assert "/* impact: above */" in Detector(graph, "d", "fixed", {}, ["impact_level"]).files["d.c"]


def test_math_h_is_included_only_where_it_is_used():
    assert "math.h" not in Detector(fg.load(BOURKE), "d").files["d.c"]
    assert "math.h" in Detector(fg.load("bourke2010/velocity_impact"), "d").files["d.c"]


def test_integers_date_an_event_to_the_millisecond_at_any_rate(cli, tmp_path):
    """At 52 Hz, the machine's 5 Hz samples lie between the steps."""
    states = {
        "up": [{"when": "hit", "to": "down"}],
        "down": [{"after": "3 s", "to": "up", "emit": "fall", "dated": "onset"}],
    }
    nodes = {
        "size": {"use": "magnitude", "x": "accel"},
        "top": {"use": "maximum", "x": "size", "from": "-0.2 s", "to": "0.3 s", "rate": "5 Hz"},
        "hit": {"use": "above", "x": "top", "level": "2 g"},
        "logic": {"use": "state_machine", "states": states},
    }
    path = write_graph(tmp_path, nodes, {"fall": "logic.fall"})
    cli("export", path, "--set", "accel.rate=52Hz", "--name", "d", "-o", tmp_path / "c")
    assert "D_RATE_MILLIHZ 52000l" in (tmp_path / "c" / "d.h").read_text()
    graph = fg.load(path).with_params({"accel.rate": "52 Hz"})
    accel = np.random.default_rng(0).normal([0, 0, 1], 0.01, (2600, 3))
    accel[100::271] *= 3
    expected = [event.time_s for event in graph.run(accel=accel).events]
    found = [event.time_s for event in events_in_c(quick_host(graph, "fixed"), accel=accel)]
    assert len(expected) > 7 and found == pytest.approx(expected, abs=0.002)


def test_wang_runs_at_an_adxl362s_rates():
    graph = fg.load(WANG).with_params(rate="50 Hz", sleep_rate="6.25 Hz")
    [comparison] = compare([quick_host(graph, "fixed")], default_recording(graph))
    assert comparison.events >= 4 and comparison.difference is None


@both_precisions
def test_a_gyroscope_a_magnetometer_and_any_signal_are_inputs(precision, tmp_path):
    inputs = {
        "gyro": {"kind": "angular_velocity", "rate": "50 Hz"},
        "compass": {"kind": "magnetic_field", "rate": "25 Hz"},
        "pulse": {"kind": "signal", "unit": "Hz", "channels": 1, "rate": "1 Hz"},
    }
    nodes = {
        "turn": {"use": "magnitude", "x": "gyro"},
        "turning": {"use": "above", "x": "turn", "level": "190 deg/s"},
        "field": {"use": "magnitude", "x": "compass"},
        "strong": {"use": "above", "x": "field", "level": "70 uT"},
        "racing": {"use": "above", "x": "pulse", "level": "2 Hz"},
    }
    events = {name: name for name in ("turning", "strong", "racing")}
    graph = fg.load(write_graph(tmp_path, nodes, events, inputs))
    rows = {"gyro": 100 * wobble(1000).round(2), "compass": 40 * wobble(500, 1).round(2)}
    rows["pulse"] = 2 + np.sin(np.arange(20) + 0.5)
    signals = {
        name: fg.Signal(rows[name], source.rate, source.unit, kind=source.kind)
        for name, source in graph.inputs.items()
    }
    assert {event.kind for event in graph.run(**rows).events} == set(events)
    sensors = {"pulse": {"range": 5}} if precision == "fixed" else {}
    fg.export(graph, tmp_path, name="d", precision=precision, sensors=sensors, arduino=True)
    shell("cc", *WARNINGS, "-Isrc", "-fsyntax-only", "extras/d_example.c", cwd=tmp_path)
    host = quick_host(graph, precision, sensors={k: Counts(**v) for k, v in sensors.items()})
    assert compare([host], fg.Recording(signals))[0].difference is None


def test_force_replaces_all_files_or_none(tmp_path, monkeypatch):
    before = {path: path.read_text() for path in fg.export(BOURKE, tmp_path, name="d")}
    write = Path.write_bytes

    def until_the_disk_is_full(path, content):
        if b"int main" in content:
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", until_the_disk_is_full)
    with pytest.raises((fg.FallgraphError, OSError), match="No space"):
        fg.export("bourke2010/impact", tmp_path, name="d", overwrite=True)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before
