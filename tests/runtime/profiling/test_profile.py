"""The profiler. Nothing here asserts a speed: only what the figures are made of."""

import json

import numpy as np
import pytest
from made_up import SPIKE, TWO_STAGES, samples, write
from typer.testing import CliRunner

import fallgraph as fg
from fallgraph.cli.main import app
from fallgraph.runtime.backends.blocks.runner import BlockLoop
from fallgraph.runtime.backends.kernel import Kernel
from fallgraph.runtime.profiling import marks as profile_marks
from fallgraph.runtime.profiling import profiler as profile
from fallgraph.runtime.profiling.workload import Workload, default_recording, workload
from fallgraph.runtime.streaming.loop import LONG_CHUNK_ROWS
from fallgraph.runtime.streaming.stream import Stream

# Two rates, a look-ahead, and one node that does hundreds of times the work of the others.
UNEVEN = """\
format: 1
inputs:
  accel: {kind: acceleration, rate: 10 Hz}
  pressure: {kind: pressure, rate: 1.8 Hz}
nodes:
  size:   {use: magnitude, x: accel}
  slow:   {use: laborious, x: size}
  over:   {use: above, x: slow, level: 3 g}
  soon:   {use: sometime, x: over, from: 0 s, to: 2 s}
  deep:   {use: above, x: pressure, level: 900 hPa}
  held:   {use: hold, x: deep, rate: 10 Hz}
  both:   {use: all_of, x: [soon, held]}
  unused: {use: tilt, x: accel}
events:
  fall: {when: both, quiet_for: 1 s}
"""
LABORIOUS = '''\
import math

import fallgraph as fg


class Laborious(fg.Node):
    """Gives its input back, after much work."""

    x = fg.port("number", "The signal.")

    def setup(self):
        return fg.Setup(fg.number("g"))

    @staticmethod
    def step(c, s, x):
        y = x
        for _ in range(100):
            y = math.sqrt(y * x)
        return y
'''


@pytest.fixture(scope="module", autouse=True)
def brief():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"ROUNDS": 2, "RUN_S": 0.002, "MAX_PUSHES": 300}.items():
            patch.setattr(profile, name, value)
        patch.setattr(profile_marks, "ENOUGH_SAMPLES", 300)
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graphs")
    write(folder, SPIKE, "spike.yaml")
    write(folder, SPIKE.replace("value: 3 g", "value: 4 g"), "higher.yaml")
    np.savetxt(folder / "walk.csv", samples({3: 5}, 30), delimiter=",", header="x,y,z", comments="")
    return folder


@pytest.fixture(scope="module")
def uneven(folder):
    return fg.load(write(folder, UNEVEN), nodes=[write(folder, LABORIOUS, "own.py")])


def recording(seconds=50, **more):
    accel = fg.Signal(samples({seconds / 2: 5}, seconds), 10, up="z")
    pressure = fg.Signal(np.full(round(seconds * 1.8), 101_000.0), 1.8)
    return fg.Recording({"accel": accel, "pressure": pressure}, **more)


@pytest.fixture(scope="module")
def result(uneven):
    return fg.profile(uneven, recording(source="made up"))


def command(folder, *arguments):
    arguments = [str(folder / a) if a.endswith((".yaml", ".csv")) else a for a in arguments]
    done = CliRunner().invoke(app, ["profile", *arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_the_laborious_node_gets_most_of_the_time(result):
    assert (result.nodes[0].name, result.nodes[0].use) == ("slow", "laborious")
    assert result.nodes[0].share > 0.5


def test_the_rows_are_the_live_nodes_and_add_up(result, uneven):
    names = {node.name for node in result.nodes if node.use}
    assert names == {"size", "slow", "over", "soon", "deep", "held", "both"}
    assert sum(node.share for node in result.nodes) == pytest.approx(1)
    total_ns = sum(node.ns_per_sample for node in result.nodes)
    assert total_ns == pytest.approx(result.nodes_total_ns_per_sample)
    assert min(node.state_bytes for node in result.nodes) >= 0
    size = sum(node.state_bytes for node in result.nodes)
    assert size == result.state_bytes == uneven.stream()._driver.loop.state.nbytes


def test_it_says_what_was_timed(result):
    assert (result.recordings, result.simulated, result.duration_s) == (["made up"], False, 50)
    assert (result.input, result.rate_hz, result.resampling_ns_per_sample) == ("accel", 10, None)
    assert 0 < result.ns_per_sample <= result.ns_per_sample_median
    assert [push.chunk for push in result.push] == [1, 10, 100, 1000]
    assert all(0 < push.median_ns <= push.p99_ns <= push.worst_ns for push in result.push)


def test_the_delay_is_the_one_that_events_have(result, uneven):
    (event,) = uneven.run(recording()).events
    assert result.decision_delays_s == {"fall": pytest.approx(event.decided_s - event.time_s)}


def test_the_delay_includes_a_state_machines_timers(folder):
    delays = profile.decision_delays_s(fg.load(write(folder, TWO_STAGES, "stages.yaml")))
    assert delays == {"possible_fall": 0, "recovery": 1, "fall": 30}


def test_the_marked_loop_gives_the_graphs_events(uneven, monkeypatch):
    events, push = [], Stream.push

    class Listening(Stream):
        def push(self, /, **chunks):
            events.extend(push(self, **chunks))

    monkeypatch.setattr(profile_marks, "Stream", Listening)
    monkeypatch.setattr(profile_marks, "ENOUGH_SAMPLES", 0)
    work = workload(uneven, [recording()])
    profile_marks.break_down(uneven, work.in_pushes(2000, 300))
    expected = uneven.run(**work.lasting(2000)).events
    assert len(expected) == 4
    assert events[:4] == expected


def test_only_the_long_chunk_figure_comes_from_blocks(folder, monkeypatch):
    monkeypatch.setattr(profile, "MIN_SAMPLES", 2 * LONG_CHUNK_ROWS)
    subject, calls, run = (
        profile._ProfiledGraph(fg.load(folder / "spike.yaml"), [recording()]),
        [],
        BlockLoop.run,
    )
    monkeypatch.setattr(BlockLoop, "run", lambda *given: calls.append(1) or run(*given))
    profile._time_run(subject.graph, subject.pushes)
    assert not calls
    profile._time_run(subject.graph, subject.long_push)
    assert calls


def test_a_graph_without_blocks_has_no_long_chunk_figure(folder, monkeypatch):
    graph = fg.load(folder / "spike.yaml")
    monkeypatch.setattr(Kernel, "blocks", property(lambda kernel: None))
    assert fg.profile(graph, recording()).long_chunk_ns_per_sample is None
    assert "tick by tick only" in command(folder, "spike.yaml", "walk.csv", "--rate", "10")


@pytest.mark.parametrize("chunk", [1, 7, 100, 5000])
def test_pushes_hold_every_sample_once_with_the_rates_in_step(chunk):
    signals = {"fast": np.arange(100.0), "slow": np.arange(18.0)}
    pushes = Workload(signals, {"fast": 10, "slow": 1.8}, 10, None).in_pushes(250, chunk)
    fast, slow = (np.concatenate([push.get(name, []) for push in pushes]) for name in signals)
    assert fast.tolist() == [i % 100 for i in range(250)]
    assert slow.tolist() == [i % 18 for i in range(45)]
    assert all(len(push.get("slow", [])) <= 0.18 * len(push["fast"]) + 1 for push in pushes)


def test_gaps_are_closed_up_and_recordings_joined(folder):
    holed = samples({}, 5)
    holed[10:30] = np.nan
    recordings = [fg.Recording({"accel": fg.Signal(holed, 10, up="z")}), recording(4)]
    work = workload(fg.load(folder / "spike.yaml"), recordings)
    assert work.duration_s == 7
    assert np.array_equal(work.signals["accel"], samples({5: 5}, 7))


def test_the_default_recording_serves_inputs_of_any_name(folder):
    text = SPIKE.replace("  accel:", "  hip:").replace("x: accel", "x: hip")
    default = default_recording(fg.load(write(folder, text, "hip.yaml")))
    assert (list(default.signals), default.simulated) == (["hip"], True)


@pytest.mark.parametrize(
    ("given", "message"),
    [(samples({}), "Give a Recording"), ([], "Give a Recording"), (recording(0.5), "only 0.5 s")],
)
def test_what_cannot_be_timed_is_refused(folder, given, message):
    with pytest.raises(fg.RecordingError, match=message):
        fg.profile(folder / "spike.yaml", given)


def test_the_command_labels_its_default_recording_and_states_its_method(folder):
    text = " ".join(command(folder, "spike.yaml").split())
    for part in ("simulated", "long chunks", "resampling", "The parts add up to", "99th", "size"):
        assert part in text


def test_the_command_compares_two_graphs_on_a_users_file(folder):
    arguments = ("spike.yaml", "higher.yaml", "walk.csv", "--rate", "10", "--set", "level=2 g")
    first = json.loads(command(folder, *arguments, "--json"))
    other = first["other"]
    assert first["recordings"] == other["recordings"] == [str(folder / "walk.csv")]
    assert (first["simulated"], first["target"], first["duration_s"]) == (False, None, 30)
    assert first["time_ratio"] == pytest.approx(other["ns_per_sample"] / first["ns_per_sample"])
    assert first["long_chunk_ns_per_sample"] > 0
    assert {"size", "over"} < {node["name"] for node in first["nodes"]}
    assert "a second of signal" in command(folder, *arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("spike.yaml", "higher.yaml", "spike.yaml"), "two at a time"),
        (("spike.yaml", "--rate", "10"), "Name one after the graph"),
        (("spike.yaml", "--set", "levle=2 g"), "level"),
        (("spike.yaml", "absent.csv"), "absent.csv"),
        (("spike.yaml", "bourke2010/impakt"), "bourke2010/impact"),
        (("bianchi2009/pressure", "walk.csv", "--rate", "10"), "needs pressure"),
    ],
)
def test_the_command_refuses_with_a_cure(folder, arguments, message):
    with pytest.raises(fg.FallgraphError, match=message):
        command(folder, *arguments)
