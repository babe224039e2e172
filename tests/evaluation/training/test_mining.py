"""Hard negative mining and the limit on false alarms, on made-up hours with known answers."""

from functools import partial

import numpy as np
import pytest
import yaml

import fallgraph as fg
from fallgraph.evaluation.training.examples import Bag
from fallgraph.evaluation.training.learners import learner_of, model_of
from fallgraph.evaluation.training.mining import fit_bags
from fallgraph.recordings.datasets import Dataset, Trial

GRAPH = """\
format: 1
inputs:
  accel: {kind: acceleration, rate: 10 Hz}
nodes:
  size:  {use: magnitude, x: accel}
  peak:  {use: peak, x: size, level: 1.5 g, within: 0.5 s}
  model: {use: MODEL, x: [accel], while: peak}
  fell:  {use: above, x: model.score, level: 0, while: peak}
events:
  fall: fell
"""
SPIKES_A_DAY = 16.5 * 3600 / 20


def graph(model="linear_svm"):
    return fg.load(yaml.safe_load(GRAPH.replace("MODEL", model)))


def spikes(forward_g):
    """One forward spike in each 20 s."""
    values = np.tile([0.0, 0.0, 1.0], (200 * len(forward_g), 1))
    values[100::200, 0] = forward_g
    return fg.Recording({"accel": fg.Signal(values, 10)})


def study(hours=True):
    """The spikes of falls are of 4 to 6 g, and those of the hours of 2 to 5 g."""
    random, trials = np.random.default_rng(0), []
    for name in "abcd":
        for take in range(8):
            load = partial(spikes, random.uniform(4, 6, 1))
            trials.append(Trial(f"{name}{take}", name, "A", "", True, load))
        load = partial(spikes, random.uniform(2, 5, 150))
        trials.append(Trial(name, name, "", "", False, load, continuous=hours))
    return Dataset("study", "", tuple(trials))


def test_mining_finds_the_few_rows_of_the_hours_that_look_like_falls():
    random = np.random.default_rng(0)

    def rows(count, *centre):
        return random.normal(centre, 0.1, (count, 3))

    bags = [Bag(rows(1, 3, 0, 0), 1, name) for name in "abc" * 10]
    bags += [Bag(rows(5000, 0, 0, 0), 0, name) for name in "abc"]
    bags += [Bag(rows(2, 3, 1, 0), 0, name) for name in "abc"]
    learner, seen = learner_of(model_of(graph("decision_tree"))), []

    def fit(table, labels, seed):
        seen.append(table[labels == 0])
        return learner.fit(table, labels, seed)

    spy = type(learner)(learner.name, learner.classes, fit, learner.output)
    fitted = fit_bags(spy, bags, 0, rounds=1)
    assert [(table[:, 0] > 2).sum() for table in (seen[0], seen[-1])] == [0, 6]
    assert len(seen[-1]) < 300
    assert fitted.scores(rows(50, 3, 1, 0)).max() < 0 < fitted.scores(rows(50, 3, 0, 0)).min()


@pytest.mark.parametrize(("share", "augment"), [(0.05, 0), (0.2, 1)])
def test_new_people_give_about_the_false_alarms_that_were_asked_for(share, augment):
    asked = share * SPIKES_A_DAY
    training = fg.train(graph(), study(), mine=1, augment=augment, false_alarms_per_day=asked)
    assert training.held_out[0].score.false_alarms_per_day == pytest.approx(asked, rel=0.3)
    assert f"mine 1, {asked:g} false alarms a day" in training.fitted[0]["method"]
    assert "too few" not in str(training)


def test_tuning_the_level_on_the_people_of_the_model_is_marked_as_fitted(tmp_path):
    document = yaml.safe_load(GRAPH.replace("MODEL", "linear_svm").replace("l: 0,", "l: $level,"))
    document["params"] = {"level": {"value": 0, "search": [-1, 1], "basis": "fitted"}}
    fg.train(fg.load(document), study(), folds=2).save(tmp_path / "new.yaml")
    aim = "sensitivity at 300 false alarms a day"
    tuning = fg.tune(tmp_path / "new.yaml", study(), aim=aim, folds=2, budget=5, jobs=1)
    assert tuning.held_out[0].fitted_subjects == list("abcd")


def test_a_rate_that_the_hours_cannot_measure_is_warned_of():
    training = fg.train(graph(), study(), false_alarms_per_day=2)
    assert "too few to set a rate by" in " ".join(training.notes)


@pytest.mark.parametrize(
    ("options", "hours", "message"),
    [
        ({"mine": -1}, True, "--mine -1 is impossible"),
        ({"false_alarms_per_day": -1}, True, "Give 0 or more a day"),
        ({"false_alarms_per_day": float("nan")}, True, "Give 0 or more a day"),
        ({"false_alarms_per_day": 2}, False, "needs continuous recordings"),
    ],
)
def test_what_cannot_be_done_is_refused(options, hours, message):
    with pytest.raises(fg.FallgraphError, match=message):
        fg.train(graph(), study(hours), **options)
