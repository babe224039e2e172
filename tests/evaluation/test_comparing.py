"""Comparing two saved results, and the gate of `evaluate --baseline`."""

import json
from pathlib import Path

import pytest
from made_up import SPIKE, dataset, peak_dataset, peaks, trial, write
from made_up_study import command, write_labels, write_study

import fallgraph as fg

STORED = Path(__file__).parents[1] / "stored"
# It catches 2.5 g and misses 5 g, which SPIKE does the other way round.
BAND = SPIKE.replace("value: 3 g", "value: 2.4 g").replace(
    "events:\n  fall: {when: over,",
    "  mild: {use: below, x: size, level: 4.5 g}\n  both: {use: all_of, x: [over, mild]}\n"
    "events:\n  fall: {when: both,",
)


@pytest.fixture
def graph(tmp_path):
    return write(tmp_path, "# mine\n" + SPIKE)


def named(events):
    return [(event.recording, event.time_s) for event in events]


def test_equal_totals_do_not_hide_a_fall_that_is_newly_missed(graph, tmp_path):
    study, before = write_study(tmp_path / "study"), tmp_path / "before.json"
    words = ("evaluate", graph, "--data", study, "--no-curve")
    command(*words, "-o", before)
    saved = json.loads(before.read_text())
    assert saved["results"][0]["graph_text"] == graph.read_text()
    assert saved["command"] and saved["date"]
    assert "PASSED" in command(*words, "--baseline", before)
    graph.write_text(BAND)
    after = ("-o", tmp_path / "after.json", "--allow-false-alarms", "9")
    text = command(*words, "--baseline", before, *after, code=1)
    assert "FAILED: 1 fall(s) are newly missed: a.csv at 18.0 s" in text and "mild failed" in text
    (change,) = json.loads(command("compare", before, after[1], "--json"))["changes"]
    assert change["before"]["tp"] == change["after"]["tp"] == 2 and change["same_data"]
    keys = ("newly_missed", "newly_caught", "new_false_alarms", "gone_false_alarms")
    found = [[(e["recording"], e["time_s"]) for e in change[key]] for key in keys]
    assert found == [[("a.csv", 18)], [("b.csv", 50)], [("a.csv", 260)], [("c.csv", 100)]]
    edits = {edit["key"]: (edit["before"], edit["after"]) for edit in change["graph_changes"]}
    assert edits["params.level"] == ("3 g", "2.4 g") and edits["nodes.mild"][0] is None


def test_a_graph_that_extends_another_differs_only_by_its_changes(graph, tmp_path):
    text = "format: 1\nextends: graph.yaml\nabout: Mine.\nparams:\n  level: {value: 4 g}\n"
    data, second = peak_dataset(peaks(2)), write(tmp_path, text, "second.yaml")
    (change,) = fg.compare(fg.evaluate(graph, data), fg.evaluate(second, data)).changes
    assert change.graph_changes == [("params.level", "3 g", "4 g")]


def test_two_falls_of_one_recording_may_not_trade_places(graph, tmp_path):
    data = dataset([trial("P", True, {20: 5, 100: 2.5}, 200, falls_s=(20, 100))])
    before, after = fg.evaluate(graph, data), fg.evaluate(write(tmp_path, BAND, "b.yaml"), data)
    assert before.results[0].counts == after.results[0].counts
    assert "t0 at 20.0 s" in fg.compare(before, after).failures()[0]
    before.save(tmp_path / "old.csv", "trial")
    with pytest.raises(fg.FallgraphError, match="does not say which falls were missed"):
        fg.compare(tmp_path / "old.csv", after).failures()


@pytest.mark.parametrize(
    ("allowance", "passes"),
    [
        (0, False),
        (1, False),
        (2, True),
        ("199 %", False),
        ("200%", True),
        ("32 a day", False),
        ("33 a day", True),
    ],
)
def test_false_alarms_may_rise_by_the_allowance(graph, allowance, passes):
    data = dataset([trial("P", False, {20: 5, 100: 2.5, 200: 2.5}, 3600, falls_s=())])
    lower = fg.load(graph, params={"level": "2 g"})
    comparison = fg.compare(fg.evaluate(graph, data), fg.evaluate(lower, data))
    assert (comparison.failures(allowance) == []) == passes


def test_the_paired_test_is_that_of_evaluate(graph):
    data, other = peak_dataset(peaks(8)), fg.load(graph, params={"level": "4.5 g"})
    (together,) = fg.evaluate([graph, other], data).comparisons
    (change,) = fg.compare(fg.evaluate(other, data), fg.evaluate(graph, data)).as_json()["changes"]
    assert together.first.graph.params["level"].value == "3 g"
    assert (change["test"]["difference"], change["test"]["p_value"]) == (
        together.difference,
        together.p_value,
    )


def test_other_data_are_named_and_a_lost_recording_fails_the_gate(graph, tmp_path):
    study = write_study(tmp_path / "study")
    before = fg.evaluate(graph, study)
    write_labels(study / "c_events.tsv", [(99, 102, "fall")])
    mended = fg.compare(before, fg.evaluate(graph, study))
    assert "1 recording(s) have other labels (c.csv)" in str(mended) and not mended.failures()
    (study / "a.csv").write_text("broken")
    broken = fg.compare(before, fg.evaluate(graph, study))
    assert "scored only before (a.csv)" in " ".join(str(broken).split())
    assert "no longer scored: a.csv" in broken.failures()[0]


@pytest.mark.parametrize("by", ["graph", "subject", "activity", "trial"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_saved_table_opens_with_its_counts(graph, tmp_path, by, suffix):
    evaluation = fg.evaluate(graph, peak_dataset(peaks(3), "=study"))
    evaluation.save(path := tmp_path / f"x.{suffix}", by)
    comparison = fg.compare(path, evaluation)
    (change,) = comparison.changes
    assert change.before.counts == pytest.approx(evaluation.results[0].counts)
    assert change.before.data == ("=study", None) and not comparison.failures()


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_released_result_opens_and_says_what_it_lacks(suffix, tmp_path):
    content = json.loads((STORED / "evaluation_v1.json").read_text())
    (tmp_path / "stricter.json").write_text(
        json.dumps(content | {"results": content["results"][1:]})
    )
    (tmp_path / "looser.json").write_text(json.dumps(content | {"results": content["results"][:1]}))
    same = fg.compare(*[STORED / f"evaluation_v1.{suffix}"] * 2)
    assert [change.after.counts[:4] for change in same.changes] == [(2, 1, 1, 1), (1, 2, 2, 0)]
    assert "lacks the single events" in str(same) and not same.failures()
    changed = fg.compare(tmp_path / "looser.json", tmp_path / "stricter.json")
    assert "params.level: 3 g -> 4 g" in str(changed) and "newly missed" in changed.failures()[0]


@pytest.mark.parametrize(
    "content", ["", "[]", "{}", '{"format": 1, "results": []}', '{"format": 1, "results": [{}]}']
)
def test_a_file_that_is_no_result_is_refused(tmp_path, content):
    (path := tmp_path / "x.json").write_text(content)
    with pytest.raises(fg.FallgraphError, match="no result of `fallgraph evaluate`"):
        fg.compare(path, path)
