"""Fit the model of recommended/wrist, and rewrite its tables in the docs."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import fallgraph as fg
from benchmarks.reproduce.training import (
    ROOT,
    data_folder,
    record_fit,
    shares,
    ship_model,
    write_table,
)
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.scoring.folds import FOLDS, assign_folds, trials_by_set
from fallgraph.evaluation.scoring.metrics import WAKING_HOURS
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.scoring.text import with_interval
from fallgraph.evaluation.selection import open_datasets
from fallgraph.evaluation.stress.sensors import Device, Errors, mounting, retaken
from fallgraph.evaluation.training.results import ModelScore
from fallgraph.evaluation.training.trainer import Trainer

MODELS, PAGE = ROOT / "graphs" / "recommended" / "models", "wrist.md"
FALLS, HOURS, TEST = ("FallAllD", "Erciyes"), ("Nurses", "Exams", "LMU"), "UMAFall"
AUGMENT, ROUNDS, FALSE_ALARMS_PER_DAY, SEED = 2, 1, 2, 0
LEVELS = (3, 2, 1, 0.5, 0, -0.5, -1, -1.5, -2, -3, -4)
SENSORS = {
    "as recorded": (Device(), Errors()),
    "15 mg of noise": (Device(), Errors(noise=0.015)),
    "blurred to 8 Hz": (Device(bandwidth_hz=8), Errors()),
    "blurred to 6 Hz": (Device(bandwidth_hz=6), Errors()),
    "the other wrist": (Device(np.diag([1.0, -1, 1])), Errors()),
    "the other way round": (Device(np.diag([1.0, -1, -1])), Errors()),
    "turned 50° about the forearm": (Device(mounting(0, 0, np.radians(50))), Errors()),
}


def per_cent(flags: Sequence[bool]) -> str:
    return f"{100 * np.mean(flags):.1f}"


def without_its_laboratory(trainer: Trainer, score: Score) -> ModelScore:
    people = sorted({trial.subject for trial in score.dataset.trials})
    graph = trainer.fit(without=[(score.dataset.name, subject) for subject in people])[0]
    return trainer.score(score.dataset, dict.fromkeys(people, graph))


def alarms_per_day(trainer: Trainer, score: Score) -> list[str]:
    """Count, at each level, the segments that pass it under the model that never saw them."""
    bags = next(bags for dataset, bags in trainer.examples if dataset is score.dataset)
    highest: list[float] = []
    for subject, graph in {o.trial.subject: o.graph for o in score.outcomes}.items():
        if own := [bag.rows for bag in bags if bag.is_counted and bag.subject == subject]:
            starts = np.cumsum([0, *map(len, own[:-1])])
            highest += list(
                np.maximum.reduceat(trainer.fits[graph].scores(np.concatenate(own)), starts)
            )
    days = score.hours / WAKING_HOURS
    return [f"{np.greater(highest, level).sum() / days:.1f}" for level in LEVELS]


def curve(result: ModelScore) -> list[str]:
    """Return the sensitivity at each level, and the specificity if there are other trials."""
    falls, others = (
        np.array([v.score for v in result.verdicts if v.is_fall == side]) for side in (True, False)
    )
    return [
        per_cent(list(falls > level))
        + (f" / {per_cent(list(others <= level))}" if len(others) else "")
        for level in LEVELS
    ]


def caught_with(score: Score, device: Device, errors: Errors) -> Iterator[bool]:
    random = np.random.default_rng(SEED)
    for outcome in (outcome for outcome in score.outcomes if outcome.trial.is_fall):
        recording = load_trial(outcome.trial)
        accel = retaken(recording.signals["accel"], device, errors, random)
        yield bool(outcome.graph.run(replace(recording, signals={"accel": accel})).events)


def write_tables(trainer: Trainer, held_out: Sequence[ModelScore], test: ModelScore) -> None:
    trials, hours = held_out[: len(FALLS)], [each.score for each in held_out[len(FALLS) :]]
    rows = [
        [name, f"{s.hours:.1f}", str(s.false_alarms), with_interval(s, "false_alarms_per_day")]
        for name, s in zip(HOURS, hours, strict=True)
    ]
    write_table(PAGE, "hours", ("data", "hours", "false alarms", "a day"), rows)
    results = {f"{name}, new people": each for name, each in zip(FALLS, trials, strict=True)}
    for name, each in zip(FALLS, trials, strict=True):
        results[f"{name}, new laboratory"] = without_its_laboratory(trainer, each.score)
    results[f"{TEST}, new laboratory"] = test
    rows = [
        [name, str(each.score.tp + each.score.fn), *shares(each.score)]
        for name, each in results.items()
    ]
    write_table(PAGE, "trials", ("data", "falls", "sensitivity, %", "specificity, %"), rows)
    columns = [[f"{level:g}" for level in LEVELS], alarms_per_day(trainer, hours[0])]
    columns += map(curve, results.values())
    heads = ("`level`", f"{HOURS[0]}, false alarms a day", *results)
    write_table(PAGE, "curve", heads, zip(*columns, strict=True))
    rows = [
        [name, *(per_cent(list(caught_with(each.score, *sensor))) for each in results.values())]
        for name, sensor in SENSORS.items()
    ]
    write_table(PAGE, "sensors", ("sensitivity, %", *results), rows)


def main() -> None:
    data = data_folder("train_wrist", __doc__, [f"wrist/{n}" for n in (*FALLS, *HOURS, TEST)])
    graph = fg.load("recommended/wrist")
    *datasets, test = open_datasets(
        [data / "wrist" / name for name in (*FALLS, *HOURS, TEST)], "wrist", graph=graph
    )
    with tempfile.TemporaryDirectory() as folder:
        trainer = Trainer(
            graph,
            Path(folder),
            augment=AUGMENT,
            mine=ROUNDS,
            false_alarms_per_day=FALSE_ALARMS_PER_DAY,
            seed=SEED,
        )
        for dataset in datasets:
            trainer.gather(dataset)
        folds = assign_folds(trials_by_set(datasets), FOLDS, SEED)
        training = trainer.finish(folds, [test], "subjects")
        ship_model(training, MODELS / "wrist.npz")
        record_fit(training.fitted, MODELS / "wrist.fitted.yaml")
        write_tables(trainer, training.held_out, training.tests[0])


if __name__ == "__main__":
    main()
