"""`trunk` with `mounting=learned`, on a simulated wearer whose sensor is upside down."""

import numpy as np

import fallgraph as fg
from fallgraph.recordings.simulator.performance import performance


def test_walking_shows_which_way_is_up_and_jerks_after_a_fall_do_not():
    time_s, noise = np.arange(0, 30, 0.02)[:, None], np.random.default_rng(0).normal
    fall = performance("bianchi01", 1, seed=0).recording.signals["accel"].values[:2600:2]
    rhythm = 1 + 0.3 * np.sin(2 * np.pi * 1.9 * time_s)
    walk, jerks = (pose * rhythm + noise(0, 0.02, (1500, 3)) for pose in (fall[0], fall[-1]))
    upside_down = np.concatenate([walk[:500], fall, jerks]) * [1, -1, -1]

    graph = fg.load("recommended/trunk", params={"mounting": "learned"})
    result = graph.run(accel=upside_down, record="upright_accel.up")
    up = result.signals["upright_accel.up"].values
    assert [event.kind for event in result.events] == ["possible_fall", "fall"]
    assert up[0].tolist() == [0, 0, 1] and up[50:, 2].max() < -0.95
