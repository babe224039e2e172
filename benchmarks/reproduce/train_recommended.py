"""Fit recommended/accel and accel_baro again, and rewrite their tables in the docs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.reproduce.training import (
    ROOT,
    data_folder,
    impact_s,
    record_fit,
    shares,
    ship_model,
    write_table,
)
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.training import train
from fallgraph.evaluation.training.results import Training
from fallgraph.recordings.datasets import open_dataset

GRAPHS, PAGE = ROOT / "graphs" / "recommended", "recommended.md"
DATA = ("SisFall_dataset", "FallAllD", "UMAFall", "HAPT")
WORN, AUGMENT, SEED = ("waist", "neck"), 4, 0


def row(graph: str, test: str, score: Score) -> list[str]:
    counts = f"{score.fn} of {score.tp + score.fn}", f"{score.fp} of {score.tn + score.fp}"
    return [f"`{graph}`", test, *shares(score), *counts]


def no_falls_row(score: Score) -> list[str]:
    kinds = [event.kind for outcome in score.outcomes for event in outcome.result.events]
    falls, possible = kinds.count("fall"), kinds.count("possible_fall")
    seen = f"{falls} `fall` and {possible} `possible_fall` in {score.hours:.2f} h"
    return ["`accel`", "HAPT, never trained on", "", "", "", seen]


def delay_row(name: str, scores: Sequence[Score]) -> list[str]:
    caught = (o for score in scores for o in score.outcomes if o.trial.is_fall and o.alarms)
    delays_s = [outcome.alarms[0].decided_s - impact_s(outcome) for outcome in caught]
    timely = f"{np.sum(np.array(delays_s) <= 4)} of {len(delays_s)}"
    return [f"`{name}`", f"{np.median(delays_s):.1f} s", timely]


def shipped(name: str, data: Sequence[Path], test: Sequence[Path] = ()) -> Training:
    training = train(f"recommended/{name}", data, worn=WORN, test=test, augment=AUGMENT, seed=SEED)
    ship_model(training, GRAPHS / "models" / f"{name}.npz")
    return training


def main() -> None:
    folder = data_folder("train_recommended", __doc__, DATA)
    sisfall, fallalld, umafall, hapt = (folder / name for name in DATA)
    accel = shipped("accel", [sisfall, fallalld], [umafall, hapt])
    record_fit(accel.fitted, GRAPHS / "accel.yaml")
    sis, waist, neck = (each.score for each in accel.held_out)
    baro = shipped("accel_baro", [fallalld])
    borrowed = {key: accel.fitted[0][key] for key in ("data", "worn", "subjects")}
    borrowed["method"] = "the model of recommended/accel, for when the barometer is missing"
    record_fit([borrowed, *baro.fitted], GRAPHS / "accel_baro.yaml")
    baro_waist, baro_neck = (each.score for each in baro.held_out)
    other_lab = open_dataset(fallalld, worn="waist")
    alone = train("recommended/accel", sisfall, test=other_lab, folds=2, augment=AUGMENT, seed=SEED)
    folds = "folds by subject"
    rows = [
        row("accel", f"SisFall, {folds}", sis),
        row("accel", f"FallAllD waist, {folds}", waist),
        row("accel_baro", f"FallAllD neck, {folds}", baro_neck),
        row("accel", "UMAFall waist, never trained on", accel.tests[0].score),
        row("accel", "FallAllD waist, trained on SisFall alone", alone.tests[0].score),
        no_falls_row(accel.tests[1].score),
        row("accel_baro", f"FallAllD waist, {folds}", baro_waist),
        row("accel", f"FallAllD neck, {folds}", neck),
    ]
    heads = ("graph", "test", "sensitivity", "specificity", "missed falls", "false alarms")
    write_table(PAGE, "figures", heads, rows)
    delays = [delay_row("accel", [sis, waist]), delay_row("accel_baro", [baro_waist, baro_neck])]
    write_table(PAGE, "delays", ("graph", "median", "within 4 s"), delays)


if __name__ == "__main__":
    main()
