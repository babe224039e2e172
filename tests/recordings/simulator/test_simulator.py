"""The simulator, checked from its signals against physics and the papers' protocols."""

import json

import numpy as np
import pytest
from scipy import integrate, signal

from fallgraph.recordings.datasets import open_dataset
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.simulator import simulate, simulate_sequence
from fallgraph.recordings.simulator.performance import performance
from fallgraph.recordings.simulator.protocols import SEQUENCES

G = 9.80665
PA_PER_M = 12.0
SUBJECTS = range(1, 6)


def values(name, subject=1):
    recording = simulate_sequence(name, subject=subject)
    return {key: found.values for key, found in recording.signals.items()}


def step(pressure, before_s, after_s, span_s=5):
    def mean(start_s):
        return pressure[start_s * 10 : (start_s + span_s) * 10].mean()

    return mean(after_s) - mean(before_s)


def tilt_deg(accel):
    mean = accel.mean(axis=0)
    return np.degrees(np.arccos(mean[2] / np.linalg.norm(mean)))


def body_acceleration(accel):
    """Bianchi's preprocessing, in scipy."""
    slow = signal.medfilt(signal.resample_poly(accel, 2, 5, axis=0, padtype="line"), (3, 1))[2:-2]
    low_pass = signal.ellip(3, 0.01, 100, 0.25, fs=40, output="sos")
    return slow - slow[0] - signal.sosfilt(low_pass, slow - slow[0], axis=0)


def two_sample_peak(accel):
    size = np.linalg.norm(body_acceleration(accel), axis=1)
    return np.minimum(size[1:], size[:-1]).max()


def test_protocols_have_the_papers_sequences():
    def falls(protocol):
        return [s.is_fall for s in SEQUENCES.values() if s.protocol == protocol]

    assert falls("bianchi") == [True] * 6 + [False] * 10
    assert falls("jeon") == [True] * 8 + [False] * 11
    assert falls("sun") == [True] * 5 + [False] * 5


@pytest.mark.parametrize("name", SEQUENCES)
def test_every_sequence_is_physical(name):
    done = performance(name, 2, 7)
    recording, path = done.recording, done.path
    assert recording.simulated
    others = {"chest", "abdomen", "pressure", "reference_pressure"}
    assert set(recording.signals) == {"accel", "gyro", *others}
    for place in ("accel", "chest", "abdomen"):
        size = np.linalg.norm(recording.signals[place].values, axis=1)
        assert size[:40].mean() == pytest.approx(1, abs=0.03)
        assert size.max() < 13
    # Nothing pulls the waist down faster than gravity, and nothing passes through the floor.
    assert np.diff(path["z"] + path["floor"], 2).min() * 100**2 > -1.1 * G
    assert path["z"].min() > 0.08
    assert path["foot"].min() > -0.04
    assert bool(done.fall_times_s) == SEQUENCES[name].is_fall
    if name.startswith("bianchi"):
        assert recording.duration_s >= 100
        assert all(20 < time_s < recording.duration_s - 75 for time_s in done.fall_times_s)


@pytest.mark.parametrize("subject", SUBJECTS)
@pytest.mark.parametrize(("name", "descent_m"), [("bianchi15", 3.0), ("bianchi16", 6 * 0.17)])
def test_twice_integrated_acceleration_agrees_with_both_barometers(name, descent_m, subject):
    found = values(name, subject)
    still = found["accel"][:2000].mean(axis=0)
    upward = (found["accel"][2000:2550] - still) @ still / np.linalg.norm(still) * G
    velocity = integrate.cumulative_trapezoid(upward, dx=0.01, initial=0)
    velocity -= np.linspace(0, velocity[-1], len(velocity))  # at rest at both ends
    assert -integrate.trapezoid(velocity, dx=0.01) == pytest.approx(descent_m, abs=0.15)
    for barometer in ("pressure", "reference_pressure"):
        assert step(found[barometer], 15, 26) == pytest.approx(descent_m * PA_PER_M, abs=1.5)


@pytest.mark.parametrize("subject", SUBJECTS)
def test_a_jump_is_weightless_for_as_long_as_its_push_implies(subject):
    size = np.linalg.norm(values("bianchi12", subject)["accel"], axis=1)
    flight = np.flatnonzero(size < 0.05)
    take_off_m_s = (size[2000 : flight[0]] - size[:2000].mean()).sum() * G / 100
    assert len(flight) / 100 == pytest.approx(2 * take_off_m_s / G, abs=0.04)


@pytest.mark.parametrize("subject", SUBJECTS)
def test_a_fall_lowers_the_waist_and_not_the_shoe(subject):
    done = performance("bianchi01", subject, 0)
    found = {name: one.values for name, one in done.recording.signals.items()}
    drop_m = step(found["pressure"] - found["reference_pressure"], 0, 80, 20) / PA_PER_M
    assert drop_m == pytest.approx(0.5 * done.recording.height_m, abs=0.08)
    assert abs(step(found["reference_pressure"], 15, 23)) < 1.5
    peak_s = np.linalg.norm(found["accel"], axis=1).argmax() / 100
    assert done.fall_times_s == pytest.approx([peak_s], abs=0.05)


def test_both_barometers_share_the_weather():
    drifts = np.array(
        [
            [step(found[name], 0, 80, 20) for name in ("pressure", "reference_pressure")]
            for found in (values("bianchi12", subject) for subject in range(1, 16))
        ]
    )
    assert np.corrcoef(drifts.T)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("name", "reading"),
    [("jeon01", [-1, 0, 0]), ("jeon02", [1, 0, 0]), ("jeon03", [0, -1, 0]), ("jeon04", [0, 1, 0])],
)
def test_a_fall_ends_with_its_side_down(name, reading):
    assert values(name)["accel"][-100:].mean(axis=0) @ reading > 0.9


@pytest.mark.parametrize("subject", SUBJECTS)
def test_impacts_are_where_bianchi_found_them(subject):
    for number in (1, 2, 3, 4, 7, 8, 10, 12):
        assert two_sample_peak(values(f"bianchi{number:02}", subject)["accel"]) > 2.0, number
    for number in (5, 6, 9, 11, 13, 14, 15, 16):
        assert two_sample_peak(values(f"bianchi{number:02}", subject)["accel"]) < 1.7, number


@pytest.mark.parametrize("subject", SUBJECTS)
def test_what_follows_each_fall(subject):
    slide, struggle, recovery = (values(f"bianchi0{n}", subject) for n in (6, 4, 8))
    activity = np.abs(body_acceleration(slide["accel"])).sum(axis=1)
    assert np.convolve(activity, np.ones(40) / 40).max() > 0.8
    assert activity[40 * 40 :].mean() < 0.05
    assert 30 < tilt_deg(slide["accel"][-500:]) < 65
    assert step(slide["pressure"], 15, 26) > 8

    assert np.abs(body_acceleration(struggle["accel"])).sum(axis=1)[40 * 40 :].mean() > 0.2
    assert min(map(tilt_deg, np.split(struggle["accel"][2200:10000], 78))) > 50
    assert step(struggle["pressure"] - struggle["reference_pressure"], 10, 80, 10) > 7

    assert tilt_deg(recovery["accel"][2300:2500]) > 70
    assert tilt_deg(recovery["accel"][3300:]) < 10
    assert abs(step(recovery["pressure"], 15, 33)) < 2


def test_falls_are_as_hard_and_as_long_as_real_ones(data):
    def measure(recording):
        accel = recording.signals["accel"]
        size = np.linalg.norm(accel.values, axis=1)
        return size.max(), (size > 2).sum() / accel.rate_hz

    plain = {"A101", "A103", "A107", "A132", "A133", "A134"}
    trials = [t for t in open_dataset(data / "FallAllD").trials if t.activity in plain]
    low, high = np.percentile([measure(trial.load()) for trial in trials], [10, 90], axis=0)
    for name in ("jeon01", "jeon02", "jeon03"):
        simulated = np.median([measure(simulate_sequence(name, subject=s)) for s in SUBJECTS], 0)
        assert (low < simulated).all() and (simulated < high).all()


def test_the_seed_and_the_subject_decide_everything():
    def accel(**choice):
        return simulate_sequence("sun02", **choice).signals["accel"].values

    assert np.array_equal(accel(seed=3), accel(seed=3))
    assert not np.allclose(accel(seed=3), accel(seed=4))
    heights = [
        {simulate_sequence(n, subject=s).height_m for n in ("sun01", "sun07")} for s in (1, 2)
    ]
    assert list(map(len, heights)) == [1, 1]
    assert heights[0] != heights[1]


def test_written_files_read_back_as_they_were_simulated(tmp_path):
    dataset = simulate(tmp_path, seed=5, subjects=2, protocol="sun")
    assert dataset.simulated
    assert (len(dataset.trials), dataset.left_out, dataset.notices) == (20, (), ())
    trial = next(t for t in dataset.trials if t.name == "sim02/sun04.csv")
    read, made = trial.load(), simulate_sequence("sun04", subject=2, seed=5)
    assert (read.simulated, read.height_m, read.worn) == (True, made.height_m, "waist")
    assert (trial.is_fall, trial.continuous) == (True, False)
    del made.signals["gyro"]
    for name, expected in made.signals.items():
        assert read.signals[name].rate == expected.rate
        np.testing.assert_allclose(read.signals[name].values, expected.values, rtol=0, atol=1e-6)


def test_the_command_writes_once_and_labels_its_output(cli, tmp_path):
    arguments = ("simulate", "-o", "out", "--subjects", "1", "--protocol", "daily")
    result = json.loads(cli(*arguments, "--json").stdout)
    assert (result["simulated"], result["trials"], result["falls"]) == (True, 1, 3)
    (trial,) = open_dataset(tmp_path / "out").trials
    assert trial.continuous
    assert min(np.diff(trial.fall_times_s)) > 80
    assert "--force" in cli(*arguments, code=2).stderr
    assert "simulated" in cli(*arguments, "--force").stdout


@pytest.mark.parametrize(
    ("choice", "message"),
    [({"protocol": "bianci"}, "'bianchi'"), ({"subjects": 0}, "subjects"), ({"seed": -1}, "seed")],
)
def test_bad_choices_are_refused_before_anything_is_written(tmp_path, choice, message):
    with pytest.raises(FallgraphError, match=message):
        simulate(tmp_path / "out", **choice)
    assert not (tmp_path / "out").exists()


def test_a_study_is_annotated_from_end_to_end_and_labelled_as_simulated(cli, tmp_path):
    dataset = simulate(tmp_path / "study", subjects=1, protocol="study")
    (trial,) = dataset.trials
    recording = trial.load()
    found = trial.annotations(recording)
    assert dataset.simulated and recording.simulated and trial.continuous
    assert [each.start_s for each in found] == [0, *(each.end_s for each in found[:-1])]
    assert found[-1].end_s == pytest.approx(recording.signals["accel"].samples / 100)
    up_g = recording.signals["accel"].values[:, 2]
    falls = [each for each in found if each.text == "fall"]
    assert len(falls) == 4
    assert all(up_g[round(100 * each.start_s)] > 0.9 for each in falls)
    assert sum(abs(up_g[round(100 * each.end_s)]) < 0.4 for each in falls) >= 3  # one ends seated
    shown = json.loads(cli("inspect", "study", "--json").stdout)
    assert [each["text"] for each in shown["annotations"]] == [each.text for each in found]
