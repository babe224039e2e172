"""Fit the model of recommended/trunk and trunk_baro, and rewrite their tables in the docs."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

import fallgraph as fg
from benchmarks.reproduce.training import (
    ROOT,
    data_folder,
    impact_s,
    record_fit,
    rescored,
    shares,
    ship_model,
    write_table,
)
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.scoring.fitted import fitted_entry, marked_fitted
from fallgraph.evaluation.scoring.folds import FOLDS, assign_folds, trials_by_set
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.scores import Score, dataset_title, held_out_record
from fallgraph.evaluation.selection import open_datasets
from fallgraph.evaluation.training.learners import model_of
from fallgraph.evaluation.training.results import model_path, write_trained
from fallgraph.evaluation.training.trainer import Trainer

GRAPHS, PAGE = ROOT / "graphs" / "recommended", "recommended.md"
FALLS = ("SisFall_dataset", "FallAllD", "Erciyes")
HOURS = ("HAR70", "HARTH", "Casale", "DSADS", "LMU_shirt", "LMU_belt")
TESTS = ("UMAFall", "HAPT")
WORN, AUGMENT, SEED = ("waist", "chest", "neck"), 3, 0
KINDS = ("possible_fall", "fall", "recovery", "removed")

Scores = Mapping[str, Sequence[Score]]  # with "people" or "sets" held out, and of the "tests"


@cache
def with_barometer(trunk: fg.Graph) -> fg.Graph:
    """Return recommended/trunk_baro with the model of a fold."""
    assert trunk.path
    baro, path = fg.load("recommended/trunk_baro"), trunk.path.with_stem(f"{trunk.path.stem}_baro")
    write_trained(path, baro, model_of(baro), model_path(trunk.path).read_bytes(), [], False)
    return marked_fitted(fg.load(path), trunk.document["fitted"], inherit=False)


def barometer_score(score: Score) -> Score:
    return rescored(score, fg.load("recommended/trunk_baro"), with_barometer)


def has_barometer(score: Score) -> bool:
    return "pressure" in load_trial(score.dataset.trials[0]).signals


def barometer_entry(score: Score) -> dict[str, object]:
    """Return trunk_baro's `fitted` entry. Without one it would be credited with trunk's scores."""
    people, record = {trial.subject for trial in score.dataset.trials}, held_out_record(score)
    return fitted_entry(score.dataset, people, "the model of recommended/trunk", SEED, record)


def caught(scores: Iterable[Score]) -> list[Outcome]:
    return [o for score in scores for o in score.outcomes if o.trial.is_fall and o.alarms]


def trial_rows(name: str, people: Sequence[Score], sets: Sequence[Score]) -> Iterator[list[str]]:
    for one, other in zip(people, sets, strict=True):
        yield [f"`{name}`", dataset_title(one.dataset), *shares(one), *shares(other)]


def hour_rows(people: Sequence[Score], sets: Sequence[Score]) -> Iterator[list[str]]:
    names = [dataset_title(score.dataset) for score in people]
    parts = {name: slice(k, k + 1) for k, name in enumerate(names)} | {"all": slice(None)}
    for name, part in parts.items():
        one, other = (
            Counter(e.kind for s in scores[part] for o in s.outcomes for e in o.result.events)
            for scores in (people, sets)
        )
        hours = f"{sum(score.hours for score in people[part]):.1f}"
        yield [name, hours, *(str(one[k]) for k in KINDS), *(str(other[k]) for k in KINDS[:2])]


def share_of(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)} ({100 * np.mean(flags):.1f} %)"


def timing_row(falls: Sequence[Outcome]) -> list[str]:
    errors_s, delays_s = [], []
    for outcome in falls:
        alarm, peak_s = outcome.alarms[0], impact_s(outcome)
        errors_s.append(abs(alarm.time_s - peak_s))
        delays_s.append(alarm.decided_s - peak_s)
    return [share_of([error_s <= 0.5 for error_s in errors_s]), f"{np.median(delays_s):.1f} s"]


def write_tables(scores: Scores, with_air: Scores) -> None:
    """Write the tables. `with_air` holds trunk_baro's scores, on the sets with a barometer."""
    trials, hours = (
        {
            key: [s for s in own if s.outcomes[0].trial.continuous == continuous]
            for key, own in scores.items()
        }
        for continuous in (False, True)
    )
    rows = list(trial_rows("trunk", trials["people"], trials["sets"]))
    rows += (["`trunk`", dataset_title(s.dataset), "", "", *shares(s)] for s in trials["tests"])
    rows += trial_rows("trunk_baro", with_air["people"], with_air["sets"])
    heads = (
        "graph",
        "data",
        "new people: sensitivity",
        "specificity",
        "new set: sensitivity",
        "specificity",
    )
    write_table(PAGE, "trunk", heads, rows)
    events = [f"`{kind}`" for kind in KINDS]
    heads = (
        "data",
        "hours",
        f"new people: {events[0]}",
        *events[1:],
        f"new set: {events[0]}",
        events[1],
    )
    quiet = ([*hours[key], *hours["tests"]] for key in ("people", "sets"))
    write_table(PAGE, "hours", heads, hour_rows(*quiet))
    falls = caught(trials["people"])
    heads = ("dated within 0.5 s of the impact", "median delay of `possible_fall`")
    write_table(PAGE, "timing", heads, [timing_row(falls)])


def main() -> None:
    data = data_folder("train_trunk", __doc__, (*FALLS, *HOURS, *TESTS))
    # The model of handling has seen every fold's people, so it must stay out of these scores.
    graph = fg.load("recommended/trunk")
    datasets = open_datasets([data / name for name in (*FALLS, *HOURS)], WORN, graph=graph)
    tests = open_datasets([data / name for name in TESTS], WORN[:2], graph=graph)
    by_people, by_sets = (
        assign_folds(trials_by_set(datasets), FOLDS, SEED, hold_out)
        for hold_out in ("subjects", "datasets")
    )
    with tempfile.TemporaryDirectory() as folder:
        trainer = Trainer(graph, Path(folder), augment=AUGMENT, seed=SEED)
        for dataset in datasets:
            trainer.gather(dataset)
        training = trainer.finish(by_people, tests, "subjects")
        ship_model(training, GRAPHS / "models" / "trunk.npz")
        record_fit(training.fitted, GRAPHS / "models" / "trunk.fitted.yaml")
        results = {
            "people": training.held_out,
            "sets": trainer.cross_validate(by_sets),
            "tests": training.tests,
        }
        scores = {key: [each.score for each in own] for key, own in results.items()}
        with_air = {
            key: [barometer_score(score) for score in scores[key] if has_barometer(score)]
            for key in ("people", "sets")
        }
        write_tables(scores, with_air)
        record_fit(
            map(barometer_entry, with_air["people"]), GRAPHS / "models" / "trunk_baro.fitted.yaml"
        )


if __name__ == "__main__":
    main()
