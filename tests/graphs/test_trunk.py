"""What recommended/trunk and trunk_baro add: confirmation, removal and a barometer that may die."""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fallgraph as fg
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.scoring.lead import highest_peak_s
from fallgraph.recordings.simulator.performance import performance

sys.path.append(str(Path(__file__).parents[2]))  # the benchmarks are not installed

from benchmarks.reproduce.spliced import ENDINGS, WALKS, spliced

RATE_HZ = 50


@cache
def detector(name="trunk"):
    return fg.load(f"recommended/{name}")


def kinds(result):
    return [event.kind for event in result.events]


@pytest.fixture(scope="module")
def caught(data):
    """UMAFall's falls, on which nothing was fitted."""
    falls = [t for t in fg.open_dataset(data / "UMAFall", "chest").trials if t.is_fall]
    return [t for t in falls if "possible_fall" in kinds(detector().run(load_trial(t)))]


@pytest.mark.parametrize("name", ["trunk", "trunk_baro", "pre_impact"])
def test_the_test_sets_were_never_fitted_on(name):
    fitted = {entry["data"] for entry in detector(name).document["fitted"]}
    assert "SisFall" in fitted and not fitted & {"UMAFall", "HAPT"}


def test_another_lab(data):
    [score] = fg.evaluate(detector(), data / "UMAFall", worn="waist", jobs=1).results
    assert score.sensitivity >= 0.95 and score.specificity >= 0.98


def test_scripted_daily_activity_gives_no_fall(data):
    [score] = fg.evaluate(detector(), data / "HAPT", jobs=1).results
    assert score.hours > 2.9 and score.false_alarms == 0


@pytest.mark.parametrize("ending", ENDINGS)
def test_only_getting_up_cancels_the_alarm_of_a_spliced_fall(ending, caught, data):
    seen = [kinds(detector().run(spliced(trial, ending, data)))[1] for trial in caught]
    assert len(seen) > 120
    assert seen.count("recovery" if ending == WALKS else "fall") >= 0.95 * len(seen)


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
