"""Each fault does what its name says, and a fault never excuses a trial."""

import json
from dataclasses import replace

import numpy as np
import pytest
from made_up import (
    SPIKE,
    TWO_STAGES,
    counts,
    dataset,
    expected,
    peak_dataset,
    peaks,
    trial,
    write,
    write_dataset,
)
from promises.released import command
from scipy.spatial.transform import Rotation

import fallgraph as fg
from fallgraph.evaluation.stress.conditions import conditions
from fallgraph.evaluation.stress.runner import stress
from fallgraph.evaluation.training.augment import varied

ROWS = peaks(people=3)
CONDITIONS = {each.name: each for each in conditions([("pressure", "pressure")])}


def tumbling(seconds=40, rate_hz=100):
    """A device that turns steadily about a slanted axis, with a knock at 10 s."""
    spin_dps = np.array([30.0, -20.0, 10.0])
    turned = Rotation.from_rotvec(np.outer(np.arange(seconds * rate_hz) / rate_hz, spin_dps), True)
    accel = turned.inv().apply([0, 0, 1])
    accel[10 * rate_hz] *= 5
    signals = {
        "gyro": fg.Signal(np.tile(spin_dps, (len(accel), 1)), rate_hz, "deg/s"),
        "accel": fg.Signal(accel, rate_hz),
        "pressure": fg.Signal(100_000 + np.arange(10.0 * seconds), 10),
    }
    return fg.Recording(signals)


def under(name, recording, **labels):
    labelled = replace(trial("A", True, {}), **labels)
    return CONDITIONS[name].apply(labelled, recording, np.random.default_rng(0)).signals


def lost_s(signal):
    return (
        np.flatnonzero(np.isnan(signal.values.reshape(signal.samples, -1)[:, 0])) / signal.rate_hz
    )


@pytest.mark.parametrize(
    ("name", "start_s", "end_s"),
    [("dropout", 15, 15.6), ("long_dropout", 15, 35), ("stop", 15, 40), ("early_dropout", 11, 13)],
)
def test_a_dropout_takes_the_same_seconds_from_every_sensor(name, start_s, end_s):
    recording = tumbling()
    for signal in under(name, recording).values():
        assert lost_s(signal) == pytest.approx(np.arange(start_s, end_s - 1e-6, 1 / signal.rate_hz))
    assert not len(lost_s(recording.signals["accel"]))
    assert lost_s(under(name, recording, fall_times_s=(2.0,))["accel"])[0] == start_s - 8


def test_in_continuous_recordings_the_samples_come_back():
    lost = lost_s(under("stop", tumbling(900, 10), continuous=True)["accel"])
    assert lost[0] == 15 and 140 not in lost and 120 < len(lost) / 10 <= 360


def test_wake_on_motion_holds_every_sensor_from_5_s_of_stillness_to_the_replay():
    random = np.random.default_rng(0)
    accel = random.normal([0, 0, 1], 0.005, (3000, 3))
    accel[2000] = [0, 0, 2]
    air = fg.Signal(random.normal(1e5, 1, 600), 10)
    signals = under(
        "wake_on_motion", fg.Recording({"accel": fg.Signal(accel, 50), "pressure": air})
    )
    held = np.flatnonzero((signals["accel"].values != accel).any(axis=1))
    assert held.tolist() == [*range(251, 2000 - 128), *range(2252, 3000)]
    assert (signals["accel"].values[251:1872] == accel[250]).all() and signals["accel"].sleeps
    assert (
        np.ptp(signals["pressure"].values[50:375])
        == 0
        < np.ptp(signals["pressure"].values[375:400])
    )


def test_packets_are_lost_whole():
    lost = np.isnan(under("packet_loss", tumbling(400))["accel"].values[:, 0]).reshape(-1, 20)
    assert (lost.all(axis=1) == lost.any(axis=1)).all()
    assert lost.mean() == pytest.approx(0.2, abs=0.02)


def test_the_other_faults_have_their_stated_sizes():
    recording = tumbling()
    clean = recording.signals["accel"].values
    accel = {name: under(name, recording)["accel"] for name in CONDITIONS}
    assert np.abs(accel["clipping"].values).max() == accel["clipping"].range_g == 2
    np.testing.assert_array_equal(accel["low_rate"].values, clean[::5])
    assert np.degrees(np.arccos(accel["tilt"].values[0, 2])) == pytest.approx(20)
    assert accel["turn"].values[:, 2] == pytest.approx(clean[:, 2])
    assert abs(accel["gain"].values[0, 2] - 1) == pytest.approx(0.1)
    assert (accel["noise"].values - clean).std() == pytest.approx(0.05, rel=0.05)
    assert len(lost_s(under("dead_pressure", recording)["pressure"])) == 400
    assert np.ptp(under("dead_pressure_frozen", recording)["pressure"].values) == 0
    np.testing.assert_array_equal(accel["dead_pressure"].values, clean)


@pytest.mark.parametrize("seed", range(4))
def test_a_varied_gyroscope_still_explains_how_gravity_moves(seed):
    recording = tumbling()
    accel = recording.signals["accel"].values
    accel[1000] /= 5
    copies = [varied(recording, np.random.default_rng(seed)).signals, under("tilt", recording)]
    for signals in copies:
        gravity, spin = signals["accel"].values, np.radians(signals["gyro"].values)
        assert signals["gyro"].rate == signals["accel"].rate
        step = round(signals["accel"].rate_hz / 2)
        moved = (gravity[2 * step :] - gravity[: -2 * step]) * signals["accel"].rate_hz / 2 / step
        told = np.cross(gravity, spin)[step:-step]
        assert np.linalg.norm(moved - told) < 0.25 * np.linalg.norm(told)


def test_a_gyroscope_changes_nothing_in_the_varied_accelerations():
    both, one, other = tumbling(), np.random.default_rng(0), np.random.default_rng(0)
    alone = fg.Recording({"accel": both.signals["accel"]})
    for _ in range(3):
        first, second = varied(both, one).signals["accel"], varied(alone, other).signals["accel"]
        np.testing.assert_array_equal(first.values, second.values)


def test_the_table_stands_beside_the_clean_figures(tmp_path):
    folder, graph = write_dataset(tmp_path / "study", ROWS), write(tmp_path, SPIKE)
    words = ("stress", graph, "--data", folder, "--jobs", 1, "--json")
    printed = command(*words, "--report", tmp_path / "report.html")
    rows = {row["condition"]: row for row in json.loads(printed)["results"]}
    assert counts(rows["clean"]) == counts(rows["tilt"]) == expected(ROWS)
    for name in ("clipping", "dead_accel"):
        assert (counts(rows[name]), rows[name]["kept"]) == ((0, 12, 12, 0), 0)
    assert 0 < rows["packet_loss"]["kept"] < 1 == rows["dead_accel"]["reported"]
    assert "clipped at 2 g" in (tmp_path / "report.html").read_text("utf-8")
    assert (
        command(*words, "--no-cache") == command(*words) == printed != command(*words, "--seed", 1)
    )


def test_spliced_lying_lets_the_confirmed_fall_be_scored(tmp_path):
    graph = write(tmp_path, TWO_STAGES)
    data = dataset([trial("A", True, {2: 5}, 12), trial("A", False, {2: 5, 8: 2}, 12)])
    assert "--confirm" in str(stress(graph, data, only="dropout"))
    test = stress(graph, data, only="long_dropout,stop", confirm=True)
    # The second wearer's recovery is lost with the samples, so the alarm stands.
    assert [counts(row.score) for row in test.tables[0].rows] == [(1, 0, 1, 0)] + [(1, 0, 0, 1)] * 2
    assert "spliced" in test.tables[0].title and test.as_json()["spliced_s"] == 60
    with pytest.raises(fg.FallgraphError, match="Did you mean 'dropout'"):
        stress(graph, peak_dataset(ROWS), only="dropuot")
