"""Signals for drawing: the pyramid against brute force, and the run that feeds it."""

import numpy as np
import pytest
from made_up import RATE_HZ, SPIKE, samples, write
from made_up_study import write_study

import fallgraph as fg
from fallgraph.evaluation.explaining.pyramid import Pyramid
from fallgraph.evaluation.explaining.timeline import Timelines, record
from fallgraph.runtime.results import Trace


@pytest.mark.parametrize("seed", range(20))
def test_each_pixel_has_the_extremes_of_its_own_samples(seed):
    random = np.random.default_rng(seed)
    count = int(random.choice([0, 1, 7, 64, 5000, 40_001]))
    times_s = (np.arange(count) + np.cumsum((random.random(count) < 0.001) * 3000)) / 100
    values = random.standard_normal((count, 3)).astype("f")
    values[random.random(count) < 0.3] = np.nan
    start_s, end_s = np.sort(random.uniform(-5, max(times_s, default=0) + 5, 2)) + [0, 1]
    found = Pyramid(Trace(times_s, values, "g", 100.0)).envelope(start_s, end_s, 37)
    assert not found.is_samples
    for k, edge_s in enumerate(found.times_s):
        own = values[(times_s >= edge_s) & (times_s < edge_s + found.step_s)]
        np.testing.assert_array_equal(found.lows[k], np.fmin.reduce(own, initial=np.nan))
        np.testing.assert_array_equal(found.highs[k], np.fmax.reduce(own, initial=np.nan))


def test_a_close_view_has_the_samples_and_no_line_across_a_gap():
    trace = Trace(np.array([0, 1, 2, 10, 11, 12.0]), np.arange(6.0), "", 1.0)
    found = Pyramid(trace).envelope(1.5, 10.5, 100)
    assert found.times_s.tolist() == [1, 2, 3, 10, 11]
    np.testing.assert_array_equal(found.highs[:, 0], [1, 2, np.nan, 3, 4])


def test_any_signal_comes_from_one_loop_and_is_blank_behind_a_shut_gate(tmp_path):
    unused = "nodes:\n  kept: {use: absolute, x: size, while: over}"
    graph = fg.load(write(tmp_path, SPIKE.replace("nodes:", unused)))
    recording = fg.Recording({"accel": fg.Signal(samples({2: 5, 4: 2}, 6), RATE_HZ)})
    size, kept = (
        record(graph, recording, [name], lambda _: None)[name].envelope(0, 6, 6).highs[:, 0]
        for name in ("size", "kept")
    )
    assert size.tolist() == [1, 1, 5, 1, 2, 1]
    np.testing.assert_array_equal(kept, [np.nan, np.nan, 5, np.nan, np.nan, np.nan])
    assert len(graph._kernels) == 1


@pytest.mark.parametrize("memory_bytes, runs", [(1e9, 3), (0, 4)])
def test_signals_are_held_within_the_budget(tmp_path, memory_bytes, runs):
    a, b, c = fg.open_dataset(write_study(tmp_path / "study")).trials
    graph, timelines, shares = fg.load(write(tmp_path, SPIKE)), Timelines(True, memory_bytes), []
    for trial in (a, b, c, c, a):
        assert [*timelines.pyramids(graph, trial, ["size", "gone"], shares.append)] == ["size"]
    assert shares.count(0.0) == runs
