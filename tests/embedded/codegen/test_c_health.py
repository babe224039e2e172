"""The C finds a frozen or dead sensor where Python does, and the check would notice if not."""

from functools import cache

import numpy as np
import pytest
from c_builds import Firmware, needs_cc, quick_host

import fallgraph as fg
from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.host import Host, compare
from fallgraph.runtime.streaming.health import FROZEN, VALID, Health

pytestmark = needs_cc
POSTURE, RATE_HZ = "bianchi2009/posture", 40
STUCK = 1 << 30


@cache
def firmware(precision):
    return Firmware(fg.load(POSTURE), precision)


def fall_then(rest):
    """Simulated: standing, a blow at 5 s, 10 s of lying, and then these rows."""
    accel = np.repeat([[0, 0, 1], [-4, 0, 0], [-1, 0, 0]], [200, 4, 400], axis=0)
    return np.concatenate([accel + np.random.default_rng(0).normal(0, 0.01, accel.shape), rest])


def recording(accel, **facts):
    return fg.Recording({"accel": fg.Signal(accel, RATE_HZ, up="z", **facts)})


def faulty_sensor(seed):
    """Simulated: a fine or coarse sensor that sticks, dies and loses samples at random."""
    random = np.random.default_rng(seed)
    lsb = random.choice([1 / 1024, 1 / 256, 1 / 64])
    accel = np.round(random.normal([0, 0, 1], random.choice([0.001, 0.01]), (9000, 3)) / lsb) * lsb
    for start in [*random.integers(0, 8000, 8), *[0] * (seed % 4 == 0)]:
        stop = start + random.choice([3, 45, 100, 300, 5200], p=[0.2, 0.2, 0.3, 0.25, 0.05])
        accel[start:stop] = random.choice([accel[start], [0, 0, 0], [-1, -1, -1], [np.nan] * 3])
    return accel


@pytest.mark.parametrize("precision", ["single", "fixed"])
def test_it_is_stuck_at_the_very_samples_at_which_python_says_so(precision):
    device, reports = firmware(precision), 0
    for seed in range(12):
        accel, health = faulty_sensor(seed), Health("accel", "acceleration", RATE_HZ, False)
        health.check(0, accel)
        expected = [(index, status != VALID) for index, status in health.status_changes]
        device("init")
        found, lost = [(0, False)], np.isnan(accel[:, 0])
        for index, row in enumerate(device.rows(accel)):
            bits = device("skip", 1) if lost[index] else device("step", *row)
            is_stuck = device.holds("is_stuck_accel")
            is_new = is_stuck and not found[-1][1]
            is_sure = (index, FROZEN) in health.status_changes or not 0.5 < accel[index, 2] < 1.5
            assert bool(bits & STUCK) == (is_new and is_sure)
            found += [(index, is_stuck)] * (is_stuck != found[-1][1])
        assert found[1:] == expected, seed
        reports += len(expected)
    assert reports > 40


@pytest.mark.parametrize("row", [[0.02, 0.01, 0.99], [0, 0, 0], [-1, -1, -1]])
def test_a_sensor_that_sticks_after_a_fall_ends_as_in_python(row):
    accel, graph = fall_then([row] * 2600), fg.load(POSTURE)
    expected = [(round(e.decided_s * RATE_HZ), e.kind) for e in graph.run(accel=accel).events]
    device = firmware("single")
    device("init")
    assert device.run(accel) == expected and expected[-1][1] == "fall"


def test_the_check_fails_a_build_that_ignores_a_stuck_sensor():
    stuck, detector = (
        recording(fall_then([[0.02, 0.01, 0.99]] * 2600)),
        Detector(fg.load(POSTURE), "d"),
    )
    assert compare([Host(detector, ("-O0",))], stuck)[0].difference is None
    detector.files["d.c"] = detector.files["d.c"].replace("++run->repeats", "run->repeats")
    difference = compare([Host(detector, ("-O0",))], stuck)[0].difference
    assert "Python has 'fall'" in difference and "C has 'recovery'" in difference


def test_the_check_keeps_a_last_gap_and_a_loggers_sleep():
    host = quick_host(fg.load(POSTURE), "double")
    [ending] = compare([host], recording(fall_then(np.full((2600, 3), np.nan))))
    asleep = recording(fall_then([[0.02, 0.01, 0.99]] * 2600), sleeps=True)
    [resting] = compare([host], asleep)
    assert [event.kind for event in host.detector.graph.run(asleep).events][-1] == "recovery"
    assert (ending.events, ending.difference, resting.difference) == (2, None, None)


def test_the_check_does_not_blame_the_c_for_a_gap_in_one_input(data, cli, tmp_path):
    arguments = ("--precision", "double", "--check", data / "spliced" / "baro_gap")
    done = cli("export", "bianchi2009/pressure", "-o", tmp_path, *arguments)
    assert "1 of 1" in done.stdout
