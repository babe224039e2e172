"""Only a wearer who is upright and off the floor cancels the alarm of a recommended detector."""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fallgraph as fg
from fallgraph.recordings.simulator.performance import performance

sys.path.append(str(Path(__file__).parents[2]))  # the benchmarks are not installed

from benchmarks.reproduce.confirmation import caught, outcome, shares_ending_in
from benchmarks.reproduce.spliced import STAYS_DOWN, spliced

RATE_HZ = 50
NAMES = ("trunk", "accel", "trunk_baro", "accel_baro")
# To an accelerometer these can look like walking. The docs state them as limits.
KNOWN_LIMITS = {
    "crawls, with a swinging pendant (made up)": 0.88,
    "sits and kicks": 0.75,
    "sits and thrashes (made up)": 0.55,
}


@cache
def detectors():
    return [fg.load(f"recommended/{name}") for name in NAMES]


@pytest.fixture(scope="module")
def falls(data):
    trials = fg.open_dataset(data / "SisFall_dataset").trials
    found = caught(detectors()[:2], [trial for trial in trials if trial.is_fall][::5])
    assert len(found) > 200
    return found


def least_share(kind, ending, falls, data):
    return min(shares_ending_in(kind, detectors()[:2], (spliced(x, ending, data) for x in falls)))


@pytest.mark.parametrize("ending", STAYS_DOWN)
def test_a_wearer_who_stays_on_the_floor_gets_the_alarm(ending, falls, data):
    assert least_share("fall", ending, falls, data) >= KNOWN_LIMITS.get(ending, 0.99)


@pytest.mark.parametrize("pace", ["slowly", "quickly"])
def test_walking_away_cancels_the_alarm(pace, falls, data):
    assert least_share("recovery", f"walks away {pace}", falls, data) >= 0.97


@pytest.mark.parametrize("name", ["crawl.csv", "lying_jerks.csv"])
def test_the_recordings_that_once_gave_a_recovery(name, data):
    recording = fg.read(data / "spliced" / name)
    assert [outcome(graph, recording) for graph in detectors()] == ["fall"] * len(NAMES)


@pytest.mark.parametrize("lean_deg", [0, 20, 90])
@pytest.mark.parametrize("rate_hz", [1, 1.6, 2.2, 3])
@pytest.mark.parametrize("size_g", [0.1, 0.4])
def test_no_rhythm_along_gravity_is_a_recovery_in_any_posture(lean_deg, rate_hz, size_g):
    fall = performance("bianchi01", 1, seed=0).recording.signals["accel"].values[:2600:2]
    time_s, lean = np.arange(0, 30, 1 / RATE_HZ)[:, None], np.radians(lean_deg)
    gravity = fall[-1] + (time_s / 3).clip(0, 1) * ([-np.sin(lean), 0, np.cos(lean)] - fall[-1])
    gravity /= np.linalg.norm(gravity, axis=1, keepdims=True)
    jerks = gravity * (1 + size_g * np.sin(2 * np.pi * rate_hz * (time_s - 3).clip(0)))
    jerks += np.random.default_rng(0).normal(0, 0.02, jerks.shape)
    recording = fg.Recording({"accel": fg.Signal(np.concatenate([fall, jerks]), RATE_HZ)})
    assert [outcome(graph, recording) for graph in detectors()] == ["fall"] * len(NAMES)


def test_a_wearer_who_got_up_during_a_long_gap_cancels_the_alarm_by_walking():
    accel = performance("bianchi07", 1, seed=0).recording.signals["accel"].values[::2].copy()
    accel[24 * RATE_HZ : 31 * RATE_HZ] = np.nan
    assert outcome(detectors()[0], fg.Recording({"accel": fg.Signal(accel, RATE_HZ)})) == "recovery"
