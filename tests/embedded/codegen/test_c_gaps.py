"""The C keeps time through gaps as Python does, and so lets the processor sleep."""

from functools import cache

import numpy as np
import pytest
from c_builds import Firmware, needs_cc, quick_host
from node_graphs import write_graph

import fallgraph as fg
from fallgraph.embedded.targets.host import compare
from fallgraph.recordings.signals import Recording, Signal
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.runtime.streaming.sweep import at_graph_rate
from fallgraph.runtime.streaming.wake_on_motion import WAKE_G

pytestmark = needs_cc
TRUNK, POSTURE, BOURKE = "recommended/trunk", "bianchi2009/posture", "bourke2010/impact_posture"
UNTIL_MOTION = 0xFFFFFFFF


@cache
def firmware(name, precision):
    return Firmware(fg.load(name), precision)


def lying_after_a_blow(rate_hz, lying_s):
    """Simulated, with the blow at 5 s."""
    counts = np.round(np.array([5, 0.1, lying_s]) * rate_hz).astype(int)
    accel = np.repeat([[0, 0, 1], [-4, 0, 0], [-1, 0, 0]], counts, axis=0)
    return accel + np.random.default_rng(0).normal(0, 0.01, accel.shape)


def simulated_fall(name):
    """Up to 6 s after the first possible fall of a simulated day."""
    graph = fg.load(name)
    day = at_graph_rate(graph, simulate_sequence("daily01"))
    signal, at_s = day.signals["accel"], graph.run(day).events[0].time_s
    return signal.values[: round((at_s + 6) * signal.rate_hz)]


def damaged(signals, seed):
    """With gaps from a dropout's length to minutes, in one input or in all."""
    random, cut = np.random.default_rng(seed), {}
    length_s = min(signal.samples / signal.rate for signal in signals.values())
    values = {name: signal.values.copy() for name, signal in signals.items()}
    for start_s in random.uniform(10, length_s - 100, 14):
        stop_s = start_s + random.choice([0.7, 2, 4, 7, 20, 70])
        for name in [random.choice(list(values))] if random.random() < 0.4 else values:
            rate = signals[name].rate
            values[name][round(start_s * rate) : round(stop_s * rate)] = np.nan
    for name, signal in signals.items():
        cut[name] = Signal(values[name], signal.rate, signal.unit, kind=signal.kind)
    return Recording(cut, "damaged")


@pytest.mark.parametrize(
    ("name", "precision"),
    [
        (BOURKE, "fixed"),
        (TRUNK, "fixed"),
        ("bianchi2009/pressure", "double"),
        ("wang2014/low_power", "double"),
        ("recommended/accel_baro", "single"),
    ],
)
def test_gaps_give_pythons_events(name, precision):
    graph = fg.load(name)
    host, signals = quick_host(graph, precision), at_graph_rate(graph, simulate_sequence("daily01"))
    found = [
        compare([host], damaged(signals.signals, seed))[0]
        for seed in (0, 1, 2, 3, 4, 5, 11, 31, 32, 53)
    ]
    assert sum(comparison.events for comparison in found) >= 6
    assert [comparison.difference for comparison in found] == [None] * len(found)


@pytest.mark.parametrize("precision", ["single", "fixed"])
@pytest.mark.parametrize("pieces", [[4000], [1] * 4000, [700, 3300], [2**32 - 1]])
def test_skip_raises_the_alarm_and_dates_it(pieces, precision):
    device, accel = firmware(POSTURE, precision), lying_after_a_blow(40, 7)
    device("init")
    assert [kind for _, kind in device.run(accel)] == ["possible_fall"]
    assert device.holds("alarm_under_way")
    stream = fg.load(POSTURE).stream()
    stream.push(accel=accel)
    [expected], step, times_s = stream.skip(accel=4000), len(accel) - 1, []
    for steps in pieces:
        step += steps
        if kinds := device.kinds(device("skip", steps)):
            assert kinds == ["fall"]
            times_s.append(step / 40 - device.ago_s("fall"))
    assert len(times_s) == 1 and not device.holds("alarm_under_way")
    assert step > 2**31 or times_s[0] == pytest.approx(expected.time_s, abs=1e-3)
    assert device("may_sleep_steps") == UNTIL_MOTION


def test_a_device_without_its_optional_sensor_says_so_once(tmp_path):
    inputs = {"accel": {"kind": "acceleration", "rate": "50 Hz"}}
    inputs["pressure"] = {"kind": "pressure", "rate": "10 Hz", "optional": True}
    nodes = {
        "size": {"use": "magnitude", "x": "accel"},
        "hit": {"use": "above", "x": "size", "level": "2 g"},
        "air": {"use": "hold", "x": "pressure", "rate": "50 Hz"},
        "no_air": {"use": "not", "x": "air.present"},
        "with": {"use": "all_of", "x": ["hit", "air.present"]},
        "without": {"use": "all_of", "x": ["hit", "no_air"]},
    }
    events = {"sure": "with", "unsure": "without"}
    device = Firmware(fg.load(write_graph(tmp_path, nodes, events, inputs)), "fixed")
    accel = lying_after_a_blow(50, 1)
    assert device("step", 0, 0, 1024) == 1 << 31
    device("lose_pressure")
    assert [kind for _, kind in device.run(accel)] == ["unsure"]
    device("set_pressure", 6_400_000)
    assert [kind for _, kind in device.run(accel)] == ["sure"]


def on_motion(device, accel):
    """The manual's sleep loop. Gives the kinds of event, and the share of the samples taken."""
    gaps = device.detector.gaps
    device("init")
    rows, kinds, taken, at = device.rows(accel), [], 0, 0
    while at < len(rows):
        still_from = at
        while at < len(rows) and at - still_from <= gaps.dropout_steps:
            still_from = at if np.abs(accel[at] - accel[still_from]).max() > WAKE_G else still_from
            kinds, taken, at = kinds + device.kinds(device("step", *rows[at])), taken + 1, at + 1
        moved = np.flatnonzero(np.abs(accel[at:] - accel[at - 1]).max(axis=1) > WAKE_G)
        wake, behind = at + int(moved[0]) if len(moved) else len(rows), 0
        while at < wake:
            slept = min(device("may_sleep_steps"), wake - at)
            behind, at = behind + slept, at + slept
            if behind > gaps.replay_steps:
                kinds += device.kinds(device("rest", behind - gaps.replay_steps))
                behind = gaps.replay_steps
        kinds += [kind for _, kind in device.run(accel[at - behind : at])]
        taken += behind
    return kinds, taken / len(rows)


@pytest.mark.parametrize(("name", "precision"), [(TRUNK, "fixed"), (POSTURE, "single")])
def test_sleeping_on_wake_on_motion_changes_no_real_trial(name, precision, data):
    """Falls that end lying or in a recovery, each spliced to 70 s in the pose in which it ends."""
    graph, device = fg.load(name), firmware(name, precision)
    rate_hz, random = round(graph.inputs["accel"].rate), np.random.default_rng(0)
    sisfall = [trial for trial in fg.open_dataset(data / "SisFall_dataset").trials if trial.is_fall]
    trials = [
        *sisfall[:: len(sisfall) // 30],
        *fg.open_dataset(data / "Erciyes", "waist").trials[::7],
    ]
    ends, shares = [], []
    for trial in trials:
        accel = at_graph_rate(graph, trial.load()).signals["accel"].values
        still = accel[-rate_hz:].mean(axis=0) + random.normal(0, 0.005, (70 * rate_hz, 3))
        accel = np.concatenate([accel, still])
        device("init")
        awake = [kind for _, kind in device.run(accel)]
        kinds, share = on_motion(device, accel)
        assert kinds == awake, trial.name
        ends, shares = ends + awake[-1:], [*shares, share]
    assert ends.count("fall") >= 30 and np.median(shares) < 0.3


@pytest.mark.parametrize("call", ["rest", "skip"])
def test_rest_is_evidence_and_lost_samples_are_not(call):
    """The wearer is upright again when the samples stop, and the look-ahead has yet to see it."""
    device, accel = firmware(POSTURE, "fixed"), lying_after_a_blow(40, 8)
    device("init")
    device.run(np.concatenate([accel, accel[:20]]))
    assert device.kinds(device(call, 4000)) == ["recovery" if call == "rest" else "fall"]
    assert not device.holds("is_stuck_accel")


def test_a_rest_gives_the_events_of_holding_the_sample(tmp_path):
    """Among them a count that runs far longer than any window, and one that follows a timer."""
    states = {"up": [{"when": "flat", "to": "down"}], "down": [{"after": "400 s", "to": "late"}]}
    nodes = {
        "tilt": {"use": "tilt", "x": "accel"},
        "flat": {"use": "above", "x": "tilt", "level": "60 deg"},
        "long": {"use": "held_for", "x": "flat", "duration": "90 s"},
        "logic": {
            "use": "state_machine",
            "states": states | {"late": [{"unless": "flat", "to": "up"}]},
        },
        "later": {"use": "delay", "x": "logic.late", "by": "4 s"},
    }
    graph = fg.load(write_graph(tmp_path, nodes, {"long": "long", "later": "later"}))
    device, accel = Firmware(graph, "single"), lying_after_a_blow(50, 1)
    held = Signal(np.concatenate([accel, np.tile(accel[-1], (30_000, 1))]), 50, up="z", sleeps=True)
    expected = {e.kind: e.time_s for e in graph.run(Recording({"accel": held})).events}
    device.run(accel)
    assert device.kinds(device("rest", 30_000)) == list(expected) == ["long", "later"]
    end_s = (held.samples - 1) / 50
    assert {kind: end_s - device.ago_s(kind) for kind in expected} == pytest.approx(
        expected, abs=1e-3
    )
    assert device("may_sleep_steps") == UNTIL_MOTION and device("ticks") < 10_000


def test_a_long_skip_runs_few_steps_even_with_an_alarm_under_way():
    device, accel = firmware(TRUNK, "fixed"), simulated_fall(TRUNK)
    device("init")
    assert [kind for _, kind in device.run(accel)] == ["possible_fall"]
    assert device.kinds(device("skip", 180_000)) == ["fall"]
    assert device("ticks") - len(accel) < 500


@pytest.mark.parametrize(("lost", "is_held_back"), [(1, False), (25, False), (26, True)])
def test_a_short_gap_holds_back_no_recovery(lost, is_held_back):
    device, fall = firmware(TRUNK, "fixed"), simulated_fall(TRUNK)
    times_s = np.arange(900)[:, None] / 50
    walk = [0, 0, 1] + [0.1, 0.05, 0.3] * np.sin(times_s * [11, 5.5, 11])
    device("init")
    [(due, _)] = device.run(np.concatenate([fall, walk]))[1:]
    start = due - len(fall) - 40
    device("init")
    device.run(np.concatenate([fall, walk[:start]]))
    device("skip", lost)
    [(step, kind)] = device.run(walk[start + lost :])
    assert kind == "recovery" and (step + lost - 40 > 75) == is_held_back


def test_an_alarm_is_under_way_only_from_a_possible_fall_to_its_end():
    for name in (TRUNK, "recommended/trunk_baro"):
        device, graph = firmware(name, "fixed"), fg.load(name)
        signals = at_graph_rate(graph, simulate_sequence("daily01")).signals
        air = device.rows(signals["pressure"].values, "pressure") if "pressure" in signals else None
        device("init")
        is_open, alarms = False, 0
        for step, row in enumerate(device.rows(signals["accel"].values)):
            if air:
                device("set_pressure", air[min(step // 5, len(air) - 1)])
            if kinds := device.kinds(device("step", *row)):
                is_open = kinds[-1] in ("possible_fall", "slump")
                alarms += is_open
            assert device.holds("alarm_under_way") == is_open
        assert alarms >= 2


@pytest.mark.parametrize(("name", "late_s"), [(POSTURE, 0), (BOURKE, 1)])
def test_sleeping_as_long_as_allowed_keeps_the_alarm_on_time(name, late_s):
    """A timer's end is known to the step, and a look-ahead's verdict to a second."""
    graph, device = fg.load(name), firmware(name, "fixed")
    rate_hz = round(graph.inputs["accel"].rate)
    accel = lying_after_a_blow(rate_hz, 80)
    [due] = [e.decided_s for e in graph.run(accel=accel).events if e.kind == "fall"]
    device("init")
    step, wakes, bits = len(accel[: 7 * rate_hz]) - 1, 0, 0
    device.run(accel[: step + 1])
    while "fall" not in device.kinds(bits):
        steps = device("may_sleep_steps")
        assert 0 < steps < UNTIL_MOTION
        bits, step, wakes = device("skip", steps), step + steps, wakes + 1
    assert -1e-9 <= step / rate_hz - due <= late_s + 1e-9 and wakes < 10
