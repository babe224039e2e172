"""What recommended/trunk and trunk_baro add: removal, and a barometer that may die.

No test here reads UMAFall or HAPT. A design that had to pass on them would be selected on them.
"""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

import fallgraph as fg
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.scoring.lead import highest_peak_s
from fallgraph.recordings.simulator.performance import performance

RATE_HZ = 50


@cache
def detector(name="trunk"):
    return fg.load(f"recommended/{name}")


def kinds(result):
    return [event.kind for event in result.events]


@pytest.fixture(scope="module")
def caught(data):
    falls = [t for t in fg.open_dataset(data / "Erciyes", "chest").trials if t.is_fall]
    return [t for t in falls if "possible_fall" in kinds(detector().run(load_trial(t)))]


@pytest.mark.parametrize("name", ["trunk", "trunk_baro", "pre_impact"])
def test_the_test_sets_were_never_fitted_on(name):
    fitted = {entry["data"] for entry in detector(name).document["fitted"]}
    assert "SisFall" in fitted and not fitted & {"UMAFall", "HAPT"}


def test_the_model_still_suits_the_features_that_it_was_fitted_on(data):
    [score] = fg.evaluate(detector(), data / "FallAllD", worn="waist", jobs=1).results
    assert score.sensitivity >= 0.99 and score.specificity >= 0.99


def test_older_peoples_activity_gives_no_fall(data):
    [score] = fg.evaluate(detector(), data / "HAR70", jobs=1).results
    assert score.hours > 8 and score.false_alarms == 0


def test_a_fall_is_dated_to_its_impact(caught):
    apart_s = []
    for recording in map(load_trial, caught):
        time_s = detector().run(recording).events[0].time_s
        apart_s.append(time_s - highest_peak_s(recording, time_s - 2, time_s + 2))
    assert np.mean(np.abs(apart_s) <= 0.5) >= 0.95


def put_down(handled_s):
    """Made up: worn upright, turned gently this way and that, and laid flat for a minute."""
    time_s = np.arange(0, 80 + handled_s, 1 / RATE_HZ) - 20
    in_hand_s = time_s.clip(0, handled_s)
    lean_deg = 90 * time_s.clip(0, 1) + 35 * np.sin(np.pi * in_hand_s)
    accel = Rotation.from_euler("y", lean_deg[:, None], degrees=True).apply([0, 0, 1.0])
    return accel + np.random.default_rng(0).normal(0, 0.003, accel.shape)


def test_a_sensor_is_removed_by_its_handling_and_not_by_its_stillness():
    assert kinds(detector().run(accel=put_down(handled_s=10))) == ["removed"]
    assert kinds(detector().run(accel=put_down(handled_s=0))) == []


def test_a_hard_fall_just_after_gentle_turning_is_not_taken_for_a_removal():
    fall = performance("bianchi01", 1, seed=0)
    signal, [impact_s] = fall.recording.signals["accel"], fall.fall_times_s
    at_s = np.arange(impact_s - 4.5, impact_s + 35, 1 / RATE_HZ)
    accel = signal.values[np.round(at_s * signal.rate_hz).astype(int)]
    turning = put_down(handled_s=10)[: 30 * RATE_HZ]
    assert kinds(detector().run(accel=np.concatenate([turning, accel])))[-1:] == ["fall"]


@cache
def with_handling(name="trunk"):
    return detector(name).with_params(handling="learned")


def tumbling(seconds, seed):
    """Made up: an unsteady hand turns the sensor anew each second, and ends with it upright."""
    turns = Rotation.concatenate([Rotation.random(seconds, rng=seed), Rotation.identity()])
    time_s = np.arange(0, seconds, 1 / RATE_HZ)
    gravity = Slerp(range(seconds + 1), turns)(time_s).apply([0, 0, 1.0])
    return gravity * (1 + 0.2 * np.sin(2 * np.pi * time_s[:, None]))


def landing(seconds_after):
    """Return a simulated fall from 1.5 s before its impact."""
    fall = performance("bianchi01", 1, seed=0)
    signal, [impact_s] = fall.recording.signals["accel"], fall.fall_times_s
    at_s = np.arange(impact_s - 1.5, impact_s + seconds_after, 1 / RATE_HZ)
    return signal.values[np.round(at_s * signal.rate_hz).astype(int)]


@pytest.mark.parametrize("name", ["trunk", "trunk_baro"])
def test_a_sensor_that_is_banged_down_from_a_hand_is_removed_only_if_the_model_is_on(name):
    accel = np.concatenate([tumbling(6, seed=0), landing(40)])
    assert kinds(with_handling(name).run(accel=accel)) == ["possible_fall", "removed"]
    assert kinds(detector(name).run(accel=accel)) == ["possible_fall", "fall"]


def test_whatever_the_model_of_handling_says_a_wearer_who_goes_on_moving_gets_the_alarm():
    credulous = with_handling().with_params(handling_level=100)
    assert kinds(credulous.run(accel=landing(40))) == ["possible_fall", "removed"]
    accel = landing(60)
    time_s = np.arange(len(accel))[:, None] / RATE_HZ
    jerks = 1 + 0.2 * np.sin(2 * np.pi * 2 * time_s) * (time_s < 16)
    assert kinds(credulous.run(accel=accel * jerks)) == ["possible_fall", "fall"]


def test_the_model_of_handling_cannot_cancel_the_alarm_of_an_earlier_fall():
    accel = np.concatenate([landing(4), tumbling(6, seed=0), landing(40)])
    result = with_handling().run(accel=accel, record="in_hand")
    assert result.signals["in_hand"].values.any()
    assert kinds(result) == ["possible_fall", "fall"]


def test_the_model_of_handling_still_suits_its_features(data, caught):
    [score] = fg.evaluate(with_handling(), data / "Classroom", worn="chest", jobs=1).results
    assert score.false_alarms <= 1
    results = (with_handling().run(load_trial(trial), record="in_hand") for trial in caught)
    assert sum(result.signals["in_hand"].values.any() for result in results) < len(caught) / 100


@pytest.mark.parametrize("fault", ["absent", "missing", "frozen"])
def test_with_a_dead_barometer_trunk_baro_gives_trunks_events(fault):
    for sequence in ("bianchi01", "bianchi04", "bianchi06", "bianchi07", "bianchi12"):
        accel = performance(sequence, 1, seed=0).recording.signals["accel"]
        # A frozen barometer is known as such only after a while, so the wearer first stands.
        standing = np.resize(accel.values[: round(accel.rate_hz)], (round(60 * accel.rate_hz), 3))
        values = np.concatenate([standing, accel.values])
        signals = {"accel": fg.Signal(values, accel.rate_hz)}
        expected = detector().run(fg.Recording(signals)).events
        if fault != "absent":
            pressure = np.full(round(10 * len(values) / accel.rate_hz), 101_000.0)
            pressure[1:] = np.nan if fault == "missing" else pressure[0]
            signals["pressure"] = fg.Signal(pressure, 10, "Pa")
        found = detector("trunk_baro").run(fg.Recording(signals)).events
        assert [(e.kind, e.time_s, e.details) for e in found] == [
            (e.kind, e.time_s, e.details) for e in expected
        ]


@pytest.mark.parametrize("fault", ["absent", "missing", "frozen"])
@pytest.mark.parametrize("gap_rows", range(1500, 1505))
def test_a_dead_barometer_does_not_shift_the_restart_after_a_long_gap(fault, gap_rows):
    values = performance("bianchi07", 1, seed=0).recording.signals["accel"].values[::2]
    standing = np.resize(values[:RATE_HZ], (60 * RATE_HZ, 3))
    inputs = {"accel": np.concatenate([standing, np.full((gap_rows, 3), np.nan), values])}
    expected = detector().run(**inputs).events
    assert [event.kind for event in expected] == ["possible_fall", "recovery"]
    if fault != "absent":
        inputs["pressure"] = np.full(len(inputs["accel"]) // 5, 101_000.0)
        inputs["pressure"][1:] = np.nan if fault == "missing" else 101_000.0
    for chunk in (None, 7):
        assert detector("trunk_baro").run(**inputs, chunk=chunk).events == expected
