"""`run --why`: the margins against plain numpy, and against moving the level by them."""

import re

import numpy as np
import pytest

import fallgraph as fg
from fallgraph.evaluation.explaining import explain as explaining
from fallgraph.evaluation.explaining.explain import WHOLE, explanations
from fallgraph.evaluation.explaining.margins import at_least
from fallgraph.evaluation.explaining.traces import ProbedRun, Probes
from fallgraph.recordings.simulator import simulate_sequence

RATE = 200


def wearer(peak_g, tilt_deg, *, seed=0, at_s=5, seconds=12):
    """Upright, one sharp peak, and then swaying around a tilt."""
    random, at = np.random.default_rng(seed), at_s * RATE
    tilt = np.radians(random.uniform(-4, 4, seconds * RATE))
    tilt[at + 1 :] += np.radians(tilt_deg)
    xyz = np.c_[np.sin(tilt), np.zeros_like(tilt), np.cos(tilt)]
    xyz[at] = 0.6 * peak_g, 0, 0.8 * peak_g
    return xyz


def recording(xyz):
    return fg.Recording({"accel": fg.Signal(xyz, RATE, forward="x")})


def nearest_miss(graph, recorded, kind="fall"):
    run = ProbedRun(Probes(graph.for_wearer(recorded.height_m)), recorded)
    [found] = explanations(run, lambda event: False, [(kind, WHOLE)])
    return found, run.events


@pytest.fixture(scope="module")
def bourke():
    return fg.load("bourke2010/impact_posture")


@pytest.mark.parametrize("seed", range(5))
def test_a_soft_impact_fails_by_what_numpy_says(bourke, seed):
    xyz = wearer(2 + seed / 7, 85, seed=seed)
    found, events = nearest_miss(bourke, recording(xyz))
    [failed] = [finding for finding in found.findings if not finding.met]
    assert not events
    assert (failed.name, failed.unit, failed.time_s) == ("impact", "g", 5)
    assert failed.margin == pytest.approx(2.8 - np.linalg.norm(xyz, axis=1).max())


@pytest.mark.parametrize("seed", range(5))
def test_a_share_fails_by_the_sample_that_would_tip_it(bourke, seed):
    xyz = wearer(4, 50 + 2 * seed, seed=seed)
    span = np.degrees(np.arccos(xyz[6 * RATE + 1 : 8 * RATE + 1, 2]))
    found, _ = nearest_miss(bourke, recording(xyz))
    [failed] = [finding for finding in found.findings if not finding.met]
    assert (failed.name, failed.param) == ("lying", "lying_angle")
    assert failed.margin == pytest.approx(60 - np.sort(span)[::-1][300])  # over 75 % of 400
    assert f"(it was for {100 * np.mean(span > 60):.3g} %)" in failed.text


def test_an_event_names_its_narrowest_condition(bourke):
    lines = fg.explain(bourke, recording(wearer(2.9, 90)))
    assert lines[0] == "fall at 5.00 s; narrowest: impact passed by 0.1 g (3.6 %)."
    assert len(lines) == 3


def test_two_failures_are_both_named(bourke):
    found, _ = nearest_miss(bourke, recording(wearer(2.5, 40)))
    assert {finding.name for finding in found.findings if not finding.met} == {"impact", "lying"}


def test_a_fall_at_the_end_is_undecided_and_blames_nothing(bourke):
    lines = fg.explain(bourke, recording(wearer(4, 90, at_s=11)))
    assert lines == ["No fall: still undecided when the samples ended, having begun at 11.00 s."]


def test_an_undecided_end_does_not_hide_an_earlier_near_miss(bourke):
    xyz = np.concatenate([wearer(2.5, 90), wearer(4, 90, at_s=11)])
    first, failed, _ = fg.explain(bourke, recording(xyz))
    assert first.endswith("nearest at 5.00 s. A later one, from 23.00 s, was left undecided.")
    assert failed.startswith("  impact failed by 0.3 g")


def test_a_long_recording_in_excerpts_reads_like_a_whole_one(bourke, monkeypatch):
    parts = [wearer(2.9 + i / 10, 80, seed=i, at_s=50 + i, seconds=97) for i in range(9)]
    recorded = recording(np.concatenate(parts))
    monkeypatch.setattr(explaining, "EXCERPT_S", 1e9)
    whole = fg.explain(bourke, recorded)
    monkeypatch.setattr(explaining, "EXCERPT_S", 20)
    monkeypatch.setattr("fallgraph.evaluation.pieces.PIECE_VALUES", 50_001)
    assert fg.explain(bourke, recorded) == whole
    assert sum(line.startswith("fall at") for line in whole) == 9


@pytest.mark.parametrize(
    ("name", "sequence", "kind", "params"),
    [
        ("bourke2010/velocity_impact_posture", "jeon05", "fall", {"velocity_level": "-9 m/s"}),
        ("jeon2012/difference", "jeon05", "fall", {"chest_level": "15 g"}),
        ("bianchi2009/pressure", "bianchi01", "possible_fall", {"drop_level": "9 Pa/m"}),
        ("wang2014/low_power", "bianchi01", "possible_fall", {"delta_level": "40 Pa"}),
        ("sun2019/linear_svm", "sun02", "fall", {"level": "30"}),
    ],
)
def test_moving_the_level_by_the_margin_is_just_enough(name, sequence, kind, params):
    graph, recorded = fg.load(name, params=params), simulate_sequence(sequence)
    found, _ = nearest_miss(graph, recorded, kind)
    [failed] = [finding for finding in found.findings if not finding.met]
    assert [failed.param] == list(params)
    for share, comes in ((0.999, False), (1.001, True)):
        level = failed.level - np.sign(failed.level) * share * failed.margin
        moved = graph.with_params({failed.param: f"{level} {failed.unit}"})
        events = nearest_miss(moved, recorded, kind)[1]
        assert any(event.kind == kind for event in events) == comes


def test_a_machine_that_left_early_says_when_and_why():
    recorded = simulate_sequence("bianchi07")  # falls, and gets up
    found, events = nearest_miss(fg.load("bianchi2009/posture"), recorded)
    fell, rose = events
    [failed] = [finding for finding in found.findings if not finding.met]
    assert (fell.kind, rose.kind, failed.name) == ("possible_fall", "recovery", "staying in 'down'")
    assert failed.margin == pytest.approx(60 - (rose.time_s - fell.time_s), abs=0.03)
    assert re.search(r"left for 'up' at .* \(recovery\) on not tilted", failed.text)


GATED = {
    "format": 1,
    "inputs": {
        "accel": {"kind": "acceleration", "rate": "200 Hz"},
        "pressure": {"kind": "pressure", "rate": "200 Hz", "optional": True},
    },
    "nodes": {
        "size": {"use": "magnitude", "x": "accel"},
        "hit": {"use": "above", "x": "size", "level": "3 g"},
        "sway": {"use": "deviation", "x": "size", "from": "0.5 s", "to": "1 s", "while": "hit"},
        "twice": {"use": "add", "x": "sway", "y": "sway"},
        "still": {"use": "below", "x": "twice", "level": "0.1 g"},
        "usual": {"use": "mean", "x": "size", "from": "-1 s"},
        "sharp": {"use": "exceeds", "x": "size", "y": "usual"},
        "low": {"use": "above", "x": "pressure", "level": "-1 Pa"},
        "fell": {"use": "all_of", "x": ["hit", "still", "sharp"]},
        "sank": {"use": "all_of", "x": ["hit", "low"]},
    },
    "events": {"fall": "fell", "slump": "sank"},
}


@pytest.fixture(scope="module")
def gated():
    return fg.load(GATED)


def test_what_a_shut_gate_kept_from_being_computed_is_not_reported_as_a_value(gated):
    lines = fg.explain(gated, recording(wearer(2.5, 90)))
    assert lines[0].endswith("at 5.00 s. What was not reached could have failed too.")
    assert lines[1].startswith("  hit failed by 0.5 g")
    assert lines[2].startswith("  sharp passed by 1.49 g") and "(usual)" in lines[2]
    assert lines[3] == "  still was not reached: twice is computed only while hit."


def test_nor_is_a_value_from_an_earlier_opening_of_that_gate(gated):
    recorded = recording(np.concatenate([wearer(4, 90), wearer(2.5, 90)]))
    [found] = explanations(
        ProbedRun(Probes(gated), recorded), lambda event: False, [("fall", (12, 24))]
    )
    assert found.summary == "hit failed by 0.5 g (17 %); not reached: still"


def test_a_missing_optional_input_is_blamed_and_its_stand_in_is_not_reported(gated):
    found, events = nearest_miss(gated, recording(wearer(4, 90)), "slump")
    [failed] = [finding for finding in found.findings if not finding.met]
    assert [event.kind for event in events] == ["fall"]
    assert (failed.name, failed.margin) == ("low", None)
    assert "'pressure' was missing" in failed.text


def test_an_alarm_that_came_due_in_a_long_gap_is_explained():
    graph, fall = fg.load("bianchi2009/posture"), simulate_sequence("bianchi01")
    signal = fall.signals["accel"]
    lying = np.tile(signal.values[-200:], (round(signal.rate_hz), 1))
    lying[round(5 * signal.rate_hz) : round(150 * signal.rate_hz)] = np.nan
    first = round((graph.run(fall).events[0].time_s + 15) * signal.rate_hz)
    cut = signal.with_blocks([(0, np.vstack([signal.values[:first], lying]))])
    lines = fg.explain(graph, fg.Recording({"accel": cut}))
    assert any(line.startswith("fall at") and "passed by" in line for line in lines)


def test_a_miss_points_at_the_gap_that_may_hide_it(bourke):
    xyz = wearer(4, 90)
    xyz[4 * RATE : 6 * RATE] = np.nan
    assert "missing: accel, from 4.00 s to 6.00 s: gap" in fg.explain(bourke, recording(xyz))[-1]


def test_the_real_trial_whose_gate_never_opened(data):
    trials = fg.open_dataset(data / "SisFall_dataset").trials
    [trial] = [trial for trial in trials if "D13_SA01_R01" in trial.name]
    text = "\n".join(fg.explain(fg.load("recommended/accel"), trial.load()))
    assert "still was not reached" in text and "fell was not reached" in text
    assert "passed" not in text and "was 0" not in text


@pytest.mark.parametrize(("first", "last"), [(-4, 0), (2, 7), (-3, 4), (-9, -2)])
def test_ranks_over_a_span_against_sorting(first, last):
    scores = np.random.default_rng(0).normal(size=30)
    for needed in range(1, last - first + 2):
        spans = [
            [scores[k] if 0 <= k < 30 else -9 for k in range(i + first, i + last + 1)]
            for i in range(30)
        ]
        expected = [sorted(span)[-needed] for span in spans]
        assert at_least(scores, needed, first, last, -9).tolist() == expected
