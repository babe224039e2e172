"""The orientation filter against known motions, and against the vqf library on real falls."""

import numpy as np
import pytest
import vqf
from node_graphs import write_graph
from scipy.spatial.transform import Rotation

import fallgraph as fg

RATE_HZ = 200


@pytest.fixture(scope="module")
def orient(tmp_path_factory):
    inputs = {
        "accel": {"kind": "acceleration", "rate": f"{RATE_HZ} Hz"},
        "gyro": {"kind": "angular_velocity", "rate": f"{RATE_HZ} Hz"},
    }
    nodes = {"pose": {"use": "orientation", "accel": "accel", "gyro": "gyro"}}
    graph = fg.load(write_graph(tmp_path_factory.mktemp("pose"), nodes, inputs=inputs))
    names = ["pose.gravity", "pose.tilt", "pose.vertical"]

    def run(accel, gyro):
        signals = graph.run(accel=accel, gyro=gyro, record=names).signals
        return [signals[name].values for name in names]

    return run


def degrees_between(one, other):
    return np.degrees(
        np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), (one * other).sum(1))
    )


def test_it_follows_a_tumble_in_free_fall(orient):
    noise = np.random.default_rng(0).normal(0, 1e-4, (2, 2100, 3))
    falling = np.arange(2100)[:, None] >= 2000
    turning = np.array([90, 200, -60])
    turned = Rotation.from_rotvec(np.cumsum(falling, 0) * turning / RATE_HZ, degrees=True)
    truth = turned.inv().apply([0, 0, 1])
    gravity, tilt, vertical = orient(truth * ~falling + noise[0], turning * falling + noise[1])
    assert degrees_between(gravity, truth).max() < 0.02
    np.testing.assert_allclose(tilt, np.degrees(np.arccos(truth[:, 2])), atol=0.02)
    np.testing.assert_allclose(vertical, -1.0 * falling[:, 0], atol=1e-3)


def test_a_biased_gyroscope_leaves_no_lasting_tilt(orient):
    noise = np.random.default_rng(0).normal(0, 1e-3, (2, 30 * RATE_HZ, 3))
    _, tilt, _ = orient(noise[0] + [0, 0, 1], noise[1] + [3, -4, 2])
    assert tilt.max() < 4 and tilt[-1] < 0.05


def test_it_agrees_with_vqf_on_real_falls(orient, data):
    """Over the two seconds round each impact, where the acceleration alone is far off."""
    falls = [trial for trial in fg.open_dataset(data / "SisFall_dataset").trials if trial.is_fall]
    errors = []
    for trial in falls[::20]:
        accel, gyro = (signal.values for signal in trial.load().signals.values())
        turns = vqf.VQF(1 / RATE_HZ).updateBatch(np.radians(gyro), accel * 9.80665)["quat6D"]
        theirs = Rotation.from_quat(np.roll(turns, -1, axis=1)).inv().apply([0, 0, 1])
        gravity, _, vertical = orient(accel, gyro)
        impact = np.linalg.norm(accel, axis=1).argmax()
        near = slice(max(impact - RATE_HZ, 0), impact + RATE_HZ)
        differences = (
            degrees_between(gravity, theirs),
            degrees_between(accel, theirs),
            vertical - ((accel * theirs).sum(1) - 1),
        )
        errors.append([np.sqrt(np.mean(difference[near] ** 2)) for difference in differences])
    ours_deg, alone_deg, vertical_g = np.median(errors, axis=0)
    assert ours_deg < 6 < alone_deg / 3 and vertical_g < 0.06
    assert np.max(errors, axis=0)[0] < 12


LEARNED = {
    "format": 1,
    "inputs": {"accel": {"kind": "acceleration", "rate": "50 Hz"}},
    "nodes": {
        "up": "upright_direction(accel, magnitude(accel) > 0.9 g, after=1 s)",
        "turned": "align_up(accel, up)",
    },
}


@pytest.mark.parametrize("tilt_deg", [0, 20, 90, 134, 135, 180])
def test_align_up_is_the_rotation_that_takes_the_learned_direction_to_z(tilt_deg):
    mounting = Rotation.from_rotvec(np.radians(tilt_deg) * np.array([0.6, 0.8, 0]))
    upright = [0, 0, 1] + np.random.default_rng(0).normal(0, 0.002, (200, 3))
    accel = mounting.apply(np.vstack([upright, 0.5 * np.eye(3)]))
    turned = fg.load(LEARNED).run(accel=accel, record="turned").signals["turned"].values
    assert turned[:49].tolist() == accel[:49].tolist()
    np.testing.assert_allclose(turned[60:200], np.tile([0, 0, 1], (140, 1)), atol=0.01)
    assert np.linalg.det(2 * turned[200:]) == pytest.approx(1)  # and so no mirror image
    if tilt_deg < 134:
        np.testing.assert_allclose(2 * turned[200:], np.eye(3), atol=0.002)


def test_the_learned_direction_outlasts_a_gap():
    noise = np.random.default_rng(0).normal(0, 0.002, (1200, 3))
    accel = np.repeat([[1, 0, 0], [np.nan] * 3, [0, 0.5, 0]], [100, 1000, 100], axis=0) + noise
    up = fg.load(LEARNED).run(accel=accel, record="up").signals["up"].values
    np.testing.assert_allclose(up[-1], [1, 0, 0], atol=0.01)
