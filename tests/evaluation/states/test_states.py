"""Flags and labels, scored by sample, against scikit-learn."""

import json
from itertools import groupby

import numpy as np
import pytest
from made_up import RATE_HZ, write
from made_up_study import command, write_study
from sklearn import metrics

import fallgraph as fg

POSTURE = """\
format: 1
inputs:
  accel: {kind: acceleration, rate: 10 Hz}
params:
  low:  {value: 1.2 g, search: [1.05 g, 1.95 g]}
  high: {value: 2.5 g}
  peak: {value: 5 g, search: [4 g, 6 g]}
nodes:
  size:   {use: magnitude, x: accel}
  moving: {use: above, x: size, level: $low}
  hard:   {use: above, x: size, level: $high}
  gait:
    use: state_machine
    states:
      still:        [{when: hard, to: running}, {when: moving, to: walking_slow}]
      walking_slow: [{when: hard, to: running}, {unless: moving, to: still}]
      running:      [{unless: moving, to: still}, {unless: hard, to: walking_slow}]
events:
  fall: {when: size > $peak}
"""
TEXTS = ["still", "Walking slow", "running"]
EPISODE = 10 * RATE_HZ


def person(seed):
    """Return the sizes in g, and each sample's class, or -1 where none is annotated."""
    random = np.random.default_rng(seed)
    truth = np.repeat(random.permutation([0, 1, 2, 0, 1, 2, 1, -1]), EPISODE)
    sizes = (np.abs(truth) + 1 + random.uniform(-0.1, 0.45, len(truth))).round(3)
    sizes[:EPISODE][: 70 * (seed == 0)] = 1 + (truth[0] + 1) % 3  # most of one episode is wrong
    return sizes, truth


PEOPLE = {f"p{seed}": person(seed) for seed in range(4)}
SIZES, TRUTH = (np.concatenate(side) for side in zip(*PEOPLE.values(), strict=True))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    rows = {}
    for name, (sizes, truth) in PEOPLE.items():
        classes = [(10 * k, c) for k, c in enumerate(truth[::EPISODE]) if c >= 0]
        labels = [(at, at + 10, TEXTS[c]) for at, c in classes]
        rows[name] = sizes, labels + [(at, at + 10, "moving") for at, c in classes if c]
    folder = tmp_path_factory.mktemp("states") / "study"
    return write_study(folder, rows, lambda sizes: np.outer(sizes, [0, 0, 1]))


@pytest.fixture
def graph(tmp_path):
    return write(tmp_path, POSTURE)


def test_a_label_is_scored_as_scikit_learn_does(graph, study, monkeypatch):
    monkeypatch.setattr("fallgraph.evaluation.pieces.PIECE_VALUES", 999)
    (score,) = fg.evaluate(graph, study, signal="gait").results
    truth, given = TRUTH[TRUTH >= 0], np.digitize(SIZES, [1.2, 2.5], right=True)[TRUTH >= 0]
    assert (score.counts.confusion == metrics.confusion_matrix(truth, given)).all()
    assert score.macro_f1 == pytest.approx(metrics.f1_score(truth, given, average="macro"))
    assert score.accuracy == pytest.approx(metrics.accuracy_score(truth, given))
    assert score.balanced_accuracy == pytest.approx(metrics.balanced_accuracy_score(truth, given))
    precision = metrics.precision_score(truth, given, average=None)[1]
    assert score.measure("precision", "walking_slow") == pytest.approx(precision)
    low, high = score.interval("macro_f1")
    assert low < score.macro_f1 < high and score.sensitivity is None
    assert score.counts.unscored_s == 40
    shares = [
        np.mean([np.digitize(size, [1.2, 2.5], right=True) == own for size, _ in episode])
        for sizes, classes in PEOPLE.values()
        for own, episode in groupby(zip(sizes, classes, strict=True), lambda pair: pair[1])
        if own >= 0
    ]
    assert score.counts.found.sum() == sum(share >= 0.5 for share in shares) < len(shares)
    assert score.counts.episodes.sum() == len(shares)


def test_a_flag_is_false_wherever_it_is_not_annotated(graph, study):
    words = ("evaluate", graph, "--data", study, "--signal", "moving", "--json")
    for more, kept in (((), TRUTH > -2), (("--ignore", "unlabelled"), TRUTH >= 0)):
        (result,) = json.loads(command(*words, *more))["results"]
        truth, given = (TRUTH > 0)[kept], (SIZES > 1.2)[kept]
        assert result["sensitivity"] == pytest.approx(metrics.recall_score(truth, given))
        assert result["specificity"] == pytest.approx(metrics.recall_score(~truth, ~given))
        assert result["f1"] == pytest.approx(metrics.f1_score(truth, given))
        assert result["samples"] == kept.sum()


def test_perfect_samples_do_not_make_a_narrow_interval(graph, study):
    exact = fg.load(graph, params={"low": "1.6 g"})
    (score,) = fg.evaluate(exact, study, signal="gait", subjects="p1,p2,p3").results
    assert score.macro_f1 == 1 and score.interval("macro_f1")[0] < 0.9


def test_tune_aims_at_a_signal_and_records_whom_it_saw(graph, study, tmp_path):
    tuning = fg.tune(graph, study, signal="gait", budget=10, folds=2)
    assert list(tuning.values) == ["low"]
    assert 1.45 <= float(tuning.values["low"].split()[0]) < 1.9
    assert tuning.held_out[0].macro_f1 > 0.95 > tuning.before[0].macro_f1
    assert "tuned, held out" in str(tuning) and not tuning.held_out[0].fitted_subjects
    tuning.save(tmp_path / "tuned.yaml")
    again = fg.evaluate(tmp_path / "tuned.yaml", study, signal="gait")
    assert "[fitted on these people]" in str(again) and again.table("subject").height == 4


@pytest.mark.parametrize(
    ("signal", "message"),
    [("size", "takes a flag or a label"), ("hard", "is 'hard'.*'Walking slow'"), ("gat", "gait")],
)
def test_a_signal_that_cannot_be_scored_is_refused(graph, study, signal, message):
    with pytest.raises(fg.FallgraphError, match=message):
        fg.evaluate(graph, study, signal=signal)
