"""Sensitivity against false alarms a day."""

import re

import pytest
from made_up import SPIKE, TWO_STAGES, dataset, peak_dataset, peaks, trial, write

import fallgraph as fg
from fallgraph.evaluation import curves

ROWS = peaks()
FALLS_G = [peak_g for _, is_fall, peak_g in ROWS if is_fall]
BUMPS = {100: 2.11, 200: 3.11, 300: 3.61, 400: 4.61}
HOURS = dataset([trial(name, False, BUMPS, 1800, falls_s=()) for name in "AB"], "home")


def test_each_point_is_what_its_setting_scores(tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "HELD_HOURS", 0.01)
    evaluation = fg.evaluate(write(tmp_path, SPIKE), [peak_dataset(ROWS), HOURS])
    (curve,) = evaluation.tradeoffs
    assert (curve.falls, curve.hours, curve.own.false_alarms) == (len(FALLS_G), 1, 6)
    for point in curve.points:
        level_g = float(point.setting.get("level", "3 g").removesuffix(" g"))
        assert point.sensitivity == sum(g > level_g for g in FALLS_G) / len(FALLS_G)
        assert point.false_alarms == 2 * sum(g > level_g for g in BUMPS.values())
        assert point.false_alarms_per_day == pytest.approx(16.5 * point.false_alarms)
    sensitivities = [point.sensitivity for point in curve.points]
    assert sensitivities == sorted(set(sensitivities)) and len(sensitivities) > 2
    assert evaluation.as_json()["tradeoffs"][0]["points"][0]["false_alarms"] == 0
    assert "against false alarms in 1.0 continuous" in " ".join(str(evaluation).split())


def test_where_falls_are_scored_on_the_first_stage_its_own_rate_is_given_too(tmp_path):
    gets_up = dataset([trial("A", False, {100: 4, 105: 2, 300: 4}, 3600, falls_s=())], "home")
    (curve,) = fg.evaluate(write(tmp_path, TWO_STAGES), [peak_dataset(ROWS), gets_up]).tradeoffs
    assert (curve.fall_events, curve.hour_events) == (("possible_fall",), ("fall",))
    assert (curve.own.false_alarms_per_day, curve.own.first_stage_per_day) == (16.5, 33)


def test_there_is_no_curve_without_both_falls_and_hours(tmp_path):
    graph = write(tmp_path, SPIKE)
    assert (
        fg.evaluate(graph, HOURS).tradeoffs
        == fg.evaluate(graph, peak_dataset(ROWS)).tradeoffs
        == ()
    )
    (curve,) = fg.evaluate(lambda recording: [1.0], [peak_dataset(ROWS), HOURS]).tradeoffs
    assert curve.points == (curve.own,)


def test_the_hours_of_several_data_sets_are_added_up(tmp_path):
    def hours(name, alarms):
        spikes = {10 * (k + 1): 5 for k in range(alarms)}
        return dataset((trial(f"{name}{k}", False, spikes, 900, falls_s=()) for k in "12"), name)

    graph = write(tmp_path, SPIKE)
    heading, _, row = str(fg.evaluate(graph, [hours("a", 1), hours("b", 2)])).splitlines()[-3:]
    assert "all the continuous" in heading and row.split()[1:5] == ["2", "6", "1.00", "99.00"]
    assert "all the continuous" not in str(fg.evaluate(graph, hours("a", 1)))


def test_a_graph_with_no_level_to_move_says_why_it_has_no_curve(tmp_path):
    fixed = write(tmp_path, re.sub("params:\n.*\n", "", SPIKE).replace("$level", "3 g"))
    evaluation = fg.evaluate(fixed, dataset([trial("P", True, {20: 5}, 60, falls_s=(20,))]))
    fg.write_report(evaluation, tmp_path / "r.html")
    for text in (" ".join(str(evaluation).split()), (tmp_path / "r.html").read_text()):
        assert "none of its thresholds is a parameter" in text
