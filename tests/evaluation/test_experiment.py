"""An experiment follows each change, within its memory, and keeps its last good result."""

import pytest
from made_up import SPIKE, write
from made_up_study import write_labels, write_study

import fallgraph as fg
from fallgraph.evaluation.execution import rescoring
from fallgraph.evaluation.watching import changed_events

RECORDING_BYTES = 3000 * 3 * 8


@pytest.fixture
def graph(tmp_path):
    return write(tmp_path, SPIKE)


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study")


def facts(evaluation):
    (score,) = evaluation.results
    return score.counts, score.events, score.data_fingerprint


@pytest.mark.parametrize("held", [0, 1, 3])
def test_a_new_level_scores_as_evaluate_does_with_any_memory(graph, study, held, monkeypatch):
    experiment = fg.Experiment(graph, study, memory_bytes=(held + 0.5) * RECORDING_BYTES)
    experiment.prepare()
    ran, run = [], rescoring.run_trials
    monkeypatch.setattr(rescoring, "run_trials", lambda *a: ran.extend(a[1][0].trials) or run(*a))
    before = experiment.evaluation
    now = experiment.set_params({"level": "2.4 g"})
    assert facts(now) == facts(fg.evaluate(experiment.graph, study)) and len(ran) == 3 - held
    changed = changed_events(before.results[0], now.results[0])
    assert [e.time_s for e in changed.newly_caught + changed.new_false_alarms] == [50, 260]


def test_labels_are_followed_without_a_run_and_a_bad_file_costs_only_itself(
    graph, study, monkeypatch
):
    experiment = fg.Experiment(graph, study)
    assert not experiment.has_changed()
    with monkeypatch.context() as patch:
        patch.setattr(rescoring, "run_trials", None)
        patch.setattr(rescoring, "load_trial", None)
        write_labels(study / "c_events.tsv", [(99, 102, "fall")])
        assert experiment.has_changed() and experiment.reload().results[0].tp == 3
    (study / "c_events.tsv").write_text("onset\tduration\ttrial_type\n99\t-2\tfall\n")
    assert [entry.name for entry in experiment.reload().results[0].left_out] == ["c.csv"]
    write_labels(study / "c_events.tsv", [(279, 282, "fall")])
    assert facts(experiment.reload()) == facts(fg.evaluate(graph, study))
    assert not experiment.has_changed()


def test_a_mistake_or_an_abandoned_change_leaves_the_last_result(graph, study):
    experiment = fg.Experiment(graph, study)
    last = experiment.set_params({"level": "3.5 g"})

    def abandon(done, total):
        if done == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        experiment.set_params({"level": "2 g"}, abandon)
    graph.write_text(SPIKE.replace("magnitude", "magnitdue"))
    with pytest.raises(fg.GraphError, match="magnitdue"):
        experiment.reload()
    assert experiment.evaluation is last and not experiment.has_changed()
    graph.write_text(SPIKE)
    assert facts(experiment.reload()) == facts(last)


def test_errors_come_first_and_near_misses_are_found(graph, study):
    experiment = fg.Experiment(graph, study)
    events = [event for own in experiment.explained_events() for event in own]
    assert events[0].outcome == "miss" and all(event.cause for event in events)
    (near,) = (event for event in events if event.outcome == "near_miss")
    assert (near.recording, near.time_s, near.conditions) == ("a.csv", 260, ("over",))
    assert near.margin == pytest.approx(0.1 / 3)
    values = [experiment.explain(event).findings[0].value for event in events]
    assert values == [2.5, 3.4, 5, 5, 3.8, 5, 3.2, 4, 2.9]
    assert experiment.recording("a.csv").duration_s == 300
