"""Sun 2019: the paper's equations, the known answers, and its contrasts on simulated people."""

from functools import cache, partial

import numpy as np
import pytest

import fallgraph as fg
from fallgraph.evaluation.training.results import ModelScore, Prediction
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.recordings.simulator.protocols import SEQUENCES

GRAPHS = ("linear_svm", "gaussian_svm", "tree", "knn", "six_class")
simulated = cache(simulate_sequence)


def by_the_paper(pressure, parts):
    """Equations 1 to 5 on the first 19 s, and the mean as the sixth feature."""
    smooth = np.convolve(np.pad(pressure - pressure[0], 5, "edge"), np.ones(11) / 11, "valid")
    sample = smooth[1:191] - smooth[1:191].mean()
    features = []
    for x in np.split(sample, [190 * m // parts for m in range(1, parts)]):
        entropy = -(x**2 * np.log(x**2)).sum()
        features += [x.std(ddof=1), x.min(), x.max(), np.sqrt((x**2).mean()), entropy, x.mean()]
    return features


def incident_features(recording, **params):
    graph = fg.load("sun2019/linear_svm", params={"window": "incident", **params})
    traces = graph.without_events().run(recording, record="incident.features").signals
    return traces["incident.features"].values[95]


@pytest.mark.parametrize("parts", [2, 3, 4, 5])
def test_the_features_are_the_papers(parts):
    recording = simulated("sun02")
    expected = by_the_paper(recording.signals["pressure"].values, parts)
    np.testing.assert_allclose(incident_features(recording, parts=parts), expected, atol=1e-5)


def test_three_parts_and_two_sensors_give_the_papers_36_features():
    recording = simulated("sun01")
    got = incident_features(recording, parts=3, reference="features")
    each = [
        by_the_paper(recording.signals[k].values, 3) for k in ("pressure", "reference_pressure")
    ]
    assert got.shape == (36,)
    np.testing.assert_allclose(got, np.ravel(each), atol=1e-5)


def test_the_papers_figure_7_is_81_7_per_cent_right():
    classes = ("standing", "sitting", "lying", "walk", "still", "pick_up")
    given_by_truth = [
        [84, 7, 2, 0, 0, 2],
        [2, 19, 4, 0, 0, 3],
        [0, 0, 20, 1, 0, 0],
        [0, 0, 2, 19, 2, 1],
        [0, 1, 1, 6, 86, 7],
        [4, 3, 1, 4, 2, 17],
    ]
    verdicts = [
        Prediction(truth < 3, 0.0, classes[given], classes[truth])
        for (given, truth), count in np.ndenumerate(given_by_truth)
        for _ in range(count)
    ]
    result = ModelScore(None, classes, tuple(verdicts))
    assert round(100 * result.class_accuracy, 1) == 81.7
    assert list(result.confusion["sitting"].values()) == [7, 19, 0, 0, 1, 3]


@pytest.mark.parametrize("name", GRAPHS)
def test_as_installed_each_tells_a_fall_from_standing_still(name):
    graph = fg.load(f"sun2019/{name}")
    for person in (1, 2, 3):
        [fall] = graph.run(simulated("sun02", subject=person)).events
        assert fall.time_s == pytest.approx(10, abs=4)
    assert not graph.run(pressure=np.full(200, 101_000.0)).events


def test_a_reference_barometer_cancels_a_gust_that_fools_one_alone():
    signals = simulated("sun07").signals
    gust_pa = 10.0 * (np.arange(signals["pressure"].samples) > 100)
    arrays = {key: signals[key].values + gust_pa for key in ("pressure", "reference_pressure")}
    alone = fg.load("sun2019/linear_svm")
    assert alone.run(pressure=arrays["pressure"]).events
    paired = alone.with_params(reference="subtracted")
    assert not paired.run(**arrays).events
    assert paired.run(simulated("sun02")).events


def test_another_m_says_that_it_needs_training():
    with pytest.raises(fg.FallgraphError, match="24 features, and now there are 18.*train"):
        fg.load("sun2019/linear_svm", params={"parts": 3}).run(simulated("sun02"))


@pytest.fixture(scope="module")
def protocol():
    trials = [
        Trial(f"{name}/{n}", f"P{n}", name, "", s.is_fall, partial(simulated, name, subject=n))
        for n in range(1, 7)
        for name, s in SEQUENCES.items()
        if s.protocol == "sun"
    ]
    return Dataset("protocol", "", tuple(trials), "waist", simulated=True)


def test_on_its_own_protocol_the_six_classes_tell_where_a_fall_began(protocol):
    graph = fg.load("sun2019/six_class", params={"window": "incident", "reference": "features"})
    [result] = fg.train(graph, protocol, folds=3).held_out
    assert result.score.balanced_accuracy > 0.9
    assert result.confusion["fall_standing"]["fall_standing"] >= 15  # of 18
    assert result.class_accuracy > 0.6


@pytest.mark.parametrize(("worn", "known"), [("waist", (82.2, 83.2)), ("neck", (93.7, 94.4))])
def test_known_answers(data, worn, known):
    graph = fg.load("sun2019/linear_svm", params={"window": "incident"})
    score = fg.train(graph, data / "FallAllD", worn=worn).held_out[0].score
    assert (100 * score.sensitivity, 100 * score.specificity) == pytest.approx(known, abs=4)
