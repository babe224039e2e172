"""The promises of recommended/wrist: any way round, any range, no texture, a quick decision."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

import fallgraph as fg

RATE_HZ = 32
FEATURES = ["turning", "forearm", "movement", "blow"]


@cache
def wrist():
    return fg.load("recommended/wrist")


def run(values, **options):
    return wrist().run(fg.Recording({"accel": fg.Signal(values, RATE_HZ)}), **options)


def made_up_fall(blow_g=1.8):
    """The arm hangs and swings, is flung out in 0.75 s, hits the floor at 10 s, and lies there."""
    times_s = np.arange(20 * RATE_HZ) / RATE_HZ
    angle = np.interp(times_s, [9.25, 10], [0.1, 1.6]) + 0.1 * np.sin(6 * times_s) * (times_s < 9)
    size_g = np.interp(
        times_s, [9.2, 9.6, 9.85, 9.95, 10.15, 10.3], [1, 0.4, 0.4, blow_g, blow_g, 1]
    )
    direction = np.column_stack([0.8 * np.sin(angle), 0.6 * np.sin(angle), np.cos(angle)])
    return size_g[:, None] * direction + np.random.default_rng(0).normal(0, 0.005, direction.shape)


def judged(values):
    """Return the features and the score of the one candidate."""
    signals = run(values, record=["candidate", "model.score", *FEATURES]).signals
    (at,) = np.flatnonzero(signals["candidate"].values)
    return np.hstack([signals[name].values[at] for name in (*FEATURES, "model.score")])


@pytest.mark.parametrize(
    "turn",
    [np.diag([1, -1, 1]), np.diag([1, -1, -1]), Rotation.from_rotvec([0, 0, 1]).as_matrix()],
    ids=["other wrist", "other way round", "about the forearm"],
)
def test_the_way_that_it_is_worn_changes_nothing(turn):
    np.testing.assert_allclose(judged(made_up_fall() @ turn), judged(made_up_fall()), atol=1e-6)


def test_a_sensor_with_a_wider_range_is_judged_as_one_of_2_g():
    hard = made_up_fall(blow_g=9)
    np.testing.assert_array_equal(judged(hard), judged(hard.clip(-2, 2)))


def test_a_fall_is_decided_within_5_s_of_the_impact():
    (event,) = run(made_up_fall(blow_g=4)).events
    assert event.kind == "fall" and abs(event.time_s - 10) < 0.5 and event.decided_s < 15


def test_noise_and_blur_cost_little_on_real_falls(data):
    """These falls were fitted on, so this guards the features and measures no sensitivity."""
    trials = [
        trial
        for name in ("FallAllD", "Erciyes")
        for trial in fg.open_dataset(data / "wrist" / name).trials
        if trial.is_fall
    ]
    falls = [trial.load().signals["accel"].values for trial in trials[::3]]
    random = np.random.default_rng(0)

    def caught(change):
        return np.mean([bool(run(change(values)).events) for values in falls])

    plain = caught(lambda values: values)
    assert plain > 0.6
    assert caught(lambda values: values + random.normal(0, 0.015, values.shape)) >= plain - 0.05
    assert caught(lambda values: gaussian_filter1d(values, 0.53, axis=0)) >= plain - 0.05  # 8 Hz
