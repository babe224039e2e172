"""`evaluate --watch` gives the figures that a fresh command would."""

import json
import signal
import subprocess
import sys
from functools import partial

import pytest
from made_up import (
    OWN_NODE,
    SPIKE,
    TWO_STAGES,
    WITH_OWN_NODE,
    counts,
    dataset,
    expected,
    peaks,
    trial,
    write,
    write_dataset,
)

import fallgraph as fg
from fallgraph.evaluation.execution import rescoring
from fallgraph.evaluation.watching import Change
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.simulator import simulate_sequence

ROWS = peaks(people=3)


def test_after_any_edit_the_counts_are_those_of_a_fresh_evaluation(tmp_path):
    trials = [trial(subject, is_fall, {5: g}, 15) for subject, is_fall, g in ROWS]
    trials.append(trial("P0", True, {50: 4, 200: 5, 400: 3.2}, 600, falls_s=(52, 300)))
    trials.append(trial("P1", False, {50: 3.2, 200: 5, 205: 2}, 600, falls_s=()))
    data, path, text = dataset(trials), write(tmp_path, TWO_STAGES), TWO_STAGES
    experiment = fg.Experiment(path, data)
    for old, new in [
        ("value: 3 g", "value: 3.5 g"),
        ("level: 1.5 g", "level: 2.5 g"),
        ("value: 3.5 g", "value: 3 g"),
    ]:
        path.write_text(text := text.replace(old, new))
        change = Change(experiment.evaluation.results[0], experiment.reload().results[0])
        assert (
            change.now.counts == fg.evaluate(path, data).results[0].counts != change.before.counts
        )
    between = [f"t{k}" for k, (_, is_fall, g) in enumerate(ROWS) if is_fall and 3 < g <= 3.5]
    assert change.moved["caught"] == between != []
    assert f"Now caught ({len(between)}): {between[0]}" in str(change)


@pytest.mark.parametrize("name", ["recommended/accel_baro", "wang2014/low_power"])
def test_the_bare_loop_gives_the_events_of_a_full_run(name, monkeypatch):
    falls = (partial(simulate_sequence, f"bianchi{k:02}") for k in (1, 4, 7, 10))
    data = dataset(Trial("", "P0", "fall", "fall", True, load) for load in falls)
    graph = fg.load(name)
    experiment = fg.Experiment(graph, data)
    (score,) = experiment.evaluation.results
    monkeypatch.setattr(rescoring, "run_one", None)
    monkeypatch.setattr(rescoring, "run_trials", None)
    (again,) = experiment.set_graph(name).results
    assert again.outcomes[0].result is not score.outcomes[0].result
    found, wanted = ([o.result.events for o in each.outcomes] for each in (again, score))
    assert found == wanted and any(found)


def test_an_edit_that_needs_other_samples_gets_them(tmp_path):
    data = dataset(trial(subject, is_fall, {2: g}) for subject, is_fall, g in ROWS)
    experiment = fg.Experiment(write(tmp_path, SPIKE), data)
    experiment.prepare()

    def rescore(graph):
        return experiment.set_graph(graph).results[0]

    slower = fg.load(write(tmp_path, SPIKE.replace("10 Hz", "5 Hz")))
    assert counts(rescore(slower)) == counts(fg.evaluate(slower, data).results[0]) != expected(ROWS)
    assert len(rescore("wang2014/low_power").left_out) == len(ROWS)
    assert counts(rescore(write(tmp_path, SPIKE))) == expected(ROWS)


@pytest.mark.skipif(sys.platform == "win32", reason="stops the command with SIGINT")
def test_the_command_follows_graph_nodes_and_labels_and_outlives_a_mistake(tmp_path):
    manifest = write_dataset(tmp_path / "study", ROWS) / "manifest.csv"
    graph, nodes = write(tmp_path, WITH_OWN_NODE), write(tmp_path, OWN_NODE, "nodes.py")
    words = "evaluate graph.yaml --nodes nodes.py --data study --watch --json --jobs 1 -o all.json"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    # The alarm ends a command that would otherwise leave this test waiting for ever.
    script = "import signal; signal.alarm(300); from fallgraph.cli.main import main; main()"
    with subprocess.Popen(
        [sys.executable, "-c", script, *words.split()], cwd=tmp_path, **pipes
    ) as child:

        def printed():
            lines = []
            while "Watching" not in (line := child.stdout.readline()):
                assert line, lines
                lines.append(line)
            return lines

        def figures():
            (line,) = [line for line in printed() if line.startswith("{")]
            return counts(json.loads(line)["results"][0])

        try:
            assert figures() == expected(ROWS, 1.5)
            graph.write_text(WITH_OWN_NODE.replace("magnitude", "magnitdue"))
            assert "Did you mean 'magnitude'" in "".join(printed())
            graph.write_text(WITH_OWN_NODE.replace("value: 3 g", "value: 6 g"))
            assert figures() == expected(ROWS, 3)
            nodes.write_text(OWN_NODE.replace("2.0", "1.5"))
            assert figures() == expected(ROWS, 4)
            saved = json.loads((tmp_path / "all.json").read_text())
            assert counts(saved["results"][0]) == expected(ROWS, 4)
            manifest.write_text(manifest.read_text().replace("fall", "adl", 1))
            assert figures() == expected([(ROWS[0][0], False, ROWS[0][2]), *ROWS[1:]], 4)
        finally:
            child.send_signal(signal.SIGINT)
    assert child.returncode == 0
