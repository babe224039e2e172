"""Holds the steps that the commands which fit the shipped models share."""

import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from benchmarks.reproduce.pages import VALIDATION, data_parser, replace_table
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.scoring.lead import highest_peak_s
from fallgraph.evaluation.scoring.outcomes import Outcome, as_trial_result
from fallgraph.evaluation.scoring.scores import Score, score_runs
from fallgraph.evaluation.scoring.text import with_interval
from fallgraph.evaluation.training.results import Training
from fallgraph.recordings.files import write_file
from fallgraph.recordings.table_output import markdown_table
from fallgraph.runtime.graph import Graph

ROOT = Path(__file__).parents[2]


def data_folder(command: str, about: str | None, needed: Sequence[str]) -> Path:
    parser = data_parser(command, about, jobs=False)
    folder: Path = parser.parse_args().data
    if not all((folder / name).exists() for name in needed):
        parser.error(f"give --data, a folder that holds {', '.join(needed)}.")
    return folder


def ship_model(training: Training, path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        training.save(Path(folder, "new.yaml"))
        write_file(path, Path(folder, "new.npz").read_bytes(), overwrite=True)


def record_fit(fitted_on: Iterable[Mapping[str, Any]], path: Path) -> None:
    """Replace `fitted:`, which is the last key of this graph or record."""
    kept = path.read_text("utf-8").partition("\nfitted:")[0].rstrip("\n")
    entries = {"fitted": [dict(entry) for entry in fitted_on]}
    fitted = yaml.safe_dump(entries, sort_keys=False, default_flow_style=None, width=96)
    write_file(path, f"{kept}\n{fitted}", overwrite=True)


def rescored(score: Score, shown: Graph, change: Callable[[Graph], Graph]) -> Score:
    """Score each trial again, with a variant of the graph that was fitted without its person."""
    changed = {graph: change(graph) for graph in {outcome.graph for outcome in score.outcomes}}
    graph_of = {outcome.trial.subject: changed[outcome.graph] for outcome in score.outcomes}
    runs = []
    for trial in score.dataset.trials:
        graph, recording = graph_of[trial.subject], load_trial(trial)
        runs.append(as_trial_result(graph, graph.run(recording), recording))
    return score_runs(shown, score.dataset, runs, graph_of=graph_of)


def impact_s(outcome: Outcome) -> float:
    """Return the time of the highest peak within 3 s of the event, as the sets label no times."""
    time_s = outcome.alarms[0].time_s
    peak_s = highest_peak_s(load_trial(outcome.trial), time_s - 3, time_s + 3)
    assert peak_s is not None
    return peak_s


def shares(score: Score) -> list[str]:
    return [with_interval(score, name) for name in ("sensitivity", "specificity")]


def write_table(page: str, name: str, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    text = markdown_table(heads, rows)
    print(text, end="\n\n", flush=True)
    replace_table(VALIDATION / page, name, text)
