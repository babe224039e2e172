"""Intervals and paired comparisons, against scipy and against simulated people."""

import numpy as np
import pytest
from made_up import SPIKE, peak_dataset, peaks, write
from scipy import stats

import fallgraph as fg
from fallgraph.evaluation.scoring.intervals import holm, interval, paired, permutation_test


def tally(tp=0, fn=0, tn=0, fp=0, alarms=0, hours=0):
    columns = np.broadcast_arrays(tp, fn, tn, fp, alarms, np.multiply(hours, 3600), 0, 0)
    return np.column_stack(columns).astype(float)


def test_with_one_trial_a_person_it_is_the_exact_binomial_interval():
    caught = np.arange(2000) < 1900
    exact = stats.binomtest(1900, 2000).proportion_ci()
    assert interval("sensitivity", tally(caught, ~caught)) == pytest.approx(exact, abs=5e-5)


def test_with_people_alike_a_rate_has_the_exact_poisson_interval():
    exact = stats.chi2.ppf([0.025, 0.975], [2 * 1000, 2 * 1001]) / 2 / 5000
    found = interval("false_alarms_per_hour", tally(alarms=np.ones(1000), hours=5))
    assert found == pytest.approx(exact, rel=1e-3)


def test_misses_of_one_person_widen_the_interval():
    spread, together = np.full(10, 2), np.array([20] + [0] * 9)
    low, lower = (interval("sensitivity", tally(20 - fn, fn))[0] for fn in (spread, together))
    assert lower < low - 0.15


def test_no_error_at_all_still_leaves_doubt():
    low, high = interval("sensitivity", tally(np.full(10, 6)))
    assert high == 1
    assert 0.9 < low < stats.binomtest(60, 60).proportion_ci().low
    assert interval("false_alarms_per_hour", tally(hours=np.ones(10)))[1] > 3.68 / 10


def test_people_without_falls_do_not_narrow_sensitivity():
    fallers = tally([9, 7, 10], [1, 3, 0])
    everyone = np.vstack([fallers, tally(tn=np.full(20, 30))])
    assert interval("sensitivity", everyone) == interval("sensitivity", fallers)


@pytest.mark.parametrize("name", ["sensitivity", "balanced_accuracy", "false_alarms_per_hour"])
def test_intervals_cover_the_truth_where_people_differ(name):
    rng = np.random.default_rng(0)
    truth = {"sensitivity": 0.8, "balanced_accuracy": 0.85, "false_alarms_per_hour": 1}[name]
    covered = []
    for _ in range(400):
        tp, tn = (rng.binomial(40, rng.beta(a, 10 - a, 15)) for a in (8, 9))
        alarms = rng.poisson(8 * rng.gamma(3, 1 / 3, 15))
        low, high = interval(name, tally(tp, 40 - tp, tn, 40 - tn, alarms, 8))
        covered.append(low <= truth <= high)
    assert 0.92 <= np.mean(covered) <= 0.985  # trials taken as independent cover under 0.7


@pytest.mark.parametrize("people", [9, 24])
def test_the_paired_test_agrees_with_scipy(people):
    rng = np.random.default_rng(people)
    first, second = rng.binomial(30, 0.85, people), rng.binomial(30, 0.8, people)
    both = tally(first, 30 - first), tally(second, 30 - second)
    swaps = stats.permutation_test(
        (first - second,), np.mean, permutation_type="samples", n_resamples=50_000, random_state=0
    )
    difference = paired("sensitivity", *both)
    assert difference.value == pytest.approx((first - second).mean() / 30)
    p_value = permutation_test("sensitivity", *both)
    assert p_value == pytest.approx(swaps.pvalue, abs=1e-9 if people < 16 else 0.01)
    assert difference.standard_error == pytest.approx(stats.sem(first - second) / 30)


@pytest.mark.parametrize("people", [5, 12])
@pytest.mark.parametrize("name", ["sensitivity", "balanced_accuracy", "false_alarms_per_hour"])
def test_paired_intervals_cover_the_truth(name, people):
    rng = np.random.default_rng(0)
    truth = {"sensitivity": 0.1, "balanced_accuracy": 0.075, "false_alarms_per_hour": -0.5}[name]
    covered = []
    for _ in range(300):
        missed, wrong = (rng.binomial(12, rng.beta(a, 10 - a, people)) for a in (1, 0.5))
        alarms = rng.poisson(4 * rng.gamma(2, 1 / 2, people))
        perfect = tally(np.full(people, 12), 0, 12, 0, 0, 8)
        difference = paired(name, perfect, tally(12 - missed, missed, 12 - wrong, wrong, alarms, 8))
        low, high = difference.interval(0.05, shown=True)
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.935


@pytest.mark.parametrize("people", [2, 5, 7, 12])
def test_every_interval_has_a_width_stays_in_range_and_agrees_with_its_verdict(tmp_path, people):
    graph = fg.load(write(tmp_path, SPIKE))
    graphs = [graph.with_params(level=f"{level} g") for level in (1.05, 2.5, 3.2, 3.25, 9)]
    alike = [(f"P{k}", is_fall, g) for k in range(people) for is_fall, g in [(True, 3), (False, 2)]]
    for rows in (alike, peaks(people)):
        evaluation = fg.evaluate(graphs, peak_dataset(rows))
        for pair in evaluation.comparisons:
            assert -1 <= pair.interval[0] < pair.interval[1] <= 1
            assert (pair.interval[0] > 0) == pair.significant
    assert "adjusted for 10 pairs" in " ".join(str(evaluation).split())


def test_holms_method():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_a_comparison_tells_a_real_lead_from_a_chance_one(tmp_path):
    graph = fg.load(write(tmp_path, SPIKE))
    graphs = [graph.with_params(level=level) for level in ("1.2 g", "3.2 g", "3.25 g")]
    evaluation = fg.evaluate(graphs, peak_dataset(peaks(people=12)))
    poor = evaluation.results[0]
    assert [(c.second is poor, c.significant) for c in evaluation.comparisons] == [
        (True, True),
        (True, True),
        (False, False),
    ]
    assert "too few" not in str(evaluation)
    assert "4 people are too few" in str(fg.evaluate(graphs, peak_dataset(peaks(people=4))))
