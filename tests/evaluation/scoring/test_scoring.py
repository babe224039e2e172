"""The arithmetic: the papers' tables, matching alarms to falls, and the stage that is scored."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import SPIKE, TWO_STAGES, counts, dataset, peak_dataset, peaks, trial, write
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

import fallgraph as fg
from fallgraph.evaluation.scoring.outcomes import match
from fallgraph.evaluation.scoring.text import figure

# Bianchi et al. 2009, Table I: of 15 people, how many each algorithm got right in each sequence.
# The first six are falls. Then Table II: accuracy, sensitivity and specificity.
BIANCHI = [
    ([15, 15, 15, 15, 7, 1, 0, 0, 15, 4, 12, 8, 15, 15, 15, 15], (69.6, 75.5, 66.0)),
    ([15, 15, 15, 15, 7, 1, 15, 15, 15, 4, 12, 15, 15, 15, 15, 15], (85.0, 75.5, 90.7)),
    ([15, 15, 15, 14, 15, 14, 15, 15, 15, 12, 13, 15, 15, 15, 15, 15], (97.1, 97.8, 96.7)),
]
# Bourke et al. 2010, Table 4: each person's hours, false alarms, and those an hour and a day.
BOURKE_HOURS = [5.6, 6.0, 6.0, 6.0, 4.8, 7.0, 3.0, 6.0, 4.0, 4.0]
BOURKE = [
    ([27, 5, 15, 10, 42, 5, 25, 11, 2, 2], 2.75, 45.34),
    ([2, 1, 6, 2, 3, 0, 0, 0, 0, 0], 0.27, 4.41),
    ([0, 0, 0, 0, 2, 0, 1, 0, 0, 0], 0.06, 0.94),
    ([2, 3, 1, 4, 1, 1, 0, 0, 1, 0], 0.25, 4.09),
    ([0, 0, 0, 0, 12, 0, 0, 3, 0, 0], 0.29, 4.72),
]


@pytest.fixture
def spike(tmp_path):
    return fg.load(write(tmp_path, SPIKE))


@pytest.fixture
def two_stages(tmp_path):
    return fg.load(write(tmp_path, TWO_STAGES))


def score(graph, trials, **options):
    return fg.evaluate(graph, dataset(trials), **options).results[0]


@pytest.mark.parametrize(("right", "table_two"), BIANCHI)
def test_bianchis_table_one_gives_table_two(spike, right, table_two):
    trials = [
        trial(f"P{person}", k < 6, {2: 5} if (person < n) == (k < 6) else {}, activity=f"{k:02}")
        for k, n in enumerate(right)
        for person in range(15)
    ]
    found = score(spike, trials)
    assert [group.counts.tp + group.counts.tn for group in found.by_activity] == right
    # The paper cuts 75.56 to 75.5, and rounds the rest.
    shares = 100 * np.array([found.accuracy, found.sensitivity, found.specificity])
    assert shares == pytest.approx(table_two, abs=0.06)


@pytest.mark.parametrize(("alarms", "an_hour", "a_day"), BOURKE)
def test_bourkes_table_four(spike, alarms, an_hour, a_day):
    trials = [
        trial(f"P{k}", False, {100 * (n + 1): 5 for n in range(count)}, 3600 * hours, falls_s=())
        for k, (hours, count) in enumerate(zip(BOURKE_HOURS, alarms, strict=True))
    ]
    evaluation = fg.evaluate(spike, dataset(trials))
    (found,) = evaluation.results
    assert [group.counts.false_alarms for group in found.by_subject] == alarms
    assert [group.counts.hours for group in found.by_subject] == pytest.approx(BOURKE_HOURS)
    assert (found.hours, found.false_alarms) == (pytest.approx(52.4), sum(alarms))
    assert round(found.false_alarms_per_hour, 2) == an_hour
    assert round(found.false_alarms_per_day, 2) == a_day
    assert (found.sensitivity, found.specificity) == (None, None)
    assert f"{a_day:.2f} (" in evaluation.text(["subject"])


def test_shares_agree_with_scikit_learn(spike):
    metrics = pytest.importorskip("sklearn.metrics")
    rows = peaks()[:-7]
    truth, said = [row[1] for row in rows], [row[2] > 3 for row in rows]
    (found,) = fg.evaluate(spike, peak_dataset(rows)).results
    assert min(counts(found)) > 0
    assert found.sensitivity == pytest.approx(metrics.recall_score(truth, said))
    assert found.specificity == pytest.approx(metrics.recall_score(truth, said, pos_label=False))
    for name in ("accuracy", "balanced_accuracy", "precision", "f1"):
        assert getattr(found, name) == pytest.approx(getattr(metrics, f"{name}_score")(truth, said))


def test_what_the_data_cannot_give_is_none(spike):
    found = score(spike, [trial("A", True, {2: 5}), trial("A", True, {})]).as_json()
    assert (found["sensitivity"], found["hours"], found["false_alarms"]) == (0.5, 0, 0)
    for name in ("specificity", "accuracy", "precision", "f1", "false_alarms_per_day"):
        assert found[name] is None
    assert found["intervals"]["sensitivity"] is None  # one person says nothing of others


def test_one_miss_in_many_is_not_shown_as_none():
    assert (figure("sensitivity", 0.9998), figure("sensitivity", 1.0)) == ("99.9", "100.0")


TIMES = st.lists(st.integers(0, 100), min_size=1, max_size=8).map(sorted)


@given(TIMES, TIMES, st.integers(0, 15))
def test_as_many_falls_are_matched_as_can_be(alarms_s, falls_s, tolerance_s):
    matched = match(
        [fg.Event("fall", t, t) for t in alarms_s], [(t, t) for t in falls_s], tolerance_s
    )
    near = np.abs(np.subtract.outer(falls_s, alarms_s)) <= tolerance_s
    most = (maximum_bipartite_matching(csr_array(near)) >= 0).sum()
    assert len({id(event) for event in matched if event}) == most
    pairs = zip(matched, falls_s, strict=True)
    assert all(abs(event.time_s - at) <= tolerance_s for event, at in pairs if event)


def test_continuous_recordings_are_scored_event_by_event(spike):
    # Caught twice, caught late, and missed with a false alarm 20 s after it.
    day = trial("A", True, {101: 5, 104: 5, 508: 5, 920: 5}, 1800, falls_s=(100, 500, 900))
    found = score(spike, [day])
    assert (found.tp, found.fn, found.false_alarms, found.hours) == (2, 1, 1, 0.5)
    assert found.false_alarms_per_day == 33
    assert found.delay_s == pytest.approx({"median": 4.5, "max": 8})
    assert found.misses[0].missed_s == (900,)
    wide, narrow = (score(spike, [day], tolerance_s=seconds) for seconds in (20, 2))
    assert (wide.tp, wide.false_alarms, narrow.tp, narrow.false_alarms) == (3, 0, 1, 3)


def pair(seconds, other_seconds=None):
    """A fall, and a stumble with a recovery, which only the final alarm tells apart."""
    stumble = trial("A", False, {5: 5, 9: 2}, other_seconds or seconds)
    return [trial("A", True, {5: 5}, seconds), stumble]


def test_short_trials_score_the_first_stage_and_say_so(two_stages):
    evaluation = fg.evaluate(two_stages, dataset(pair(15)))
    assert counts(evaluation.results[0]) == (1, 0, 0, 1)
    assert evaluation.as_json()["results"][0]["scored_events"] == ["possible_fall"]
    assert "graph.yaml [possible_fall] " in str(evaluation)


def test_long_trials_score_the_final_alarm(two_stages):
    evaluation = fg.evaluate(two_stages, dataset(pair(60)))
    assert counts(evaluation.results[0]) == (1, 0, 1, 0)
    assert "possible_fall" not in str(evaluation)


def test_a_mix_of_lengths_scores_each_trial_by_its_own(two_stages):
    evaluation = fg.evaluate(two_stages, dataset(pair(15) + pair(60)))
    assert counts(evaluation.results[0]) == (2, 0, 1, 1)
    assert "[possible_fall if short]" in str(evaluation)
    assert evaluation.table("trial")["scored_events"].to_list()[1:3] == ["possible_fall", "fall"]


def test_the_label_does_not_choose_the_stage_through_the_length(two_stages):
    fall, long_stumble = pair(15, 60)
    assert counts(score(two_stages, [fall] + [long_stumble] * 9)) == (1, 0, 0, 9)


def test_continuous_recordings_beside_short_trials_keep_the_final_alarm(two_stages):
    day = trial("A", True, {100: 5, 104: 2, 300: 5}, 600, falls_s=(300,))
    found = score(two_stages, [*pair(15), day])
    assert (found.tp, found.fp, found.false_alarms) == (2, 1, 0)
    assert found.delay_s["median"] == pytest.approx(30, abs=0.2)


def test_a_chosen_event_is_scored_and_what_is_undecided_is_counted(two_stages):
    found = score(two_stages, pair(15), event="fall")
    assert (counts(found), found.pending) == ((0, 1, 1, 0), 1)
    assert "1 of them with a missed fall" in " ".join(found.notes)
    with pytest.raises(fg.FallgraphError, match="Did you mean 'fall'"):
        score(two_stages, pair(15), event="fal")
