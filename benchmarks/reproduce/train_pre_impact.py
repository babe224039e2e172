"""Fit recommended/pre_impact again, and rewrite its tables in the docs."""

from collections.abc import Callable, Iterator

import fallgraph as fg
from benchmarks.reproduce.training import (
    ROOT,
    data_folder,
    record_fit,
    rescored,
    shares,
    ship_model,
    write_table,
)
from fallgraph.evaluation.scoring.groups import Group
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.scoring.text import with_interval
from fallgraph.evaluation.training.learners import named_estimator

NAME, PAGE, GRAPHS = "recommended/pre_impact", "recommended.md", ROOT / "graphs" / "recommended"
ESTIMATOR = (
    "make_pipeline(StandardScaler(), "
    "MLPClassifier(hidden_layer_sizes=16, solver='lbfgs', alpha=20, max_iter=80))"
)
OTHER_LEVELS = ("50 %", "90 %")
WORST_ACTIVITIES = 5


def at_level(score: Score, level: str) -> Score:
    return rescored(score, score.graph, lambda graph: graph.with_params(level=level))


def level_row(level: str, score: Score) -> list[str]:
    lead = f"{score.lead_ms['median']:.0f} ms" if score.lead_ms else ""
    return [level, *shares(score), lead, with_interval(score, "false_alarms_per_hour")]


def worst(score: Score, wrong: Callable[[Group], int], what: str) -> Iterator[list[str]]:
    for group in sorted(score.by_activity, key=wrong, reverse=True)[:WORST_ACTIVITIES]:
        yield [group.name, group.description, f"{wrong(group)} of {len(group.outcomes)} {what}"]


def main() -> None:
    folder = data_folder("train_pre_impact", __doc__, ["SisFall_dataset"])
    training = fg.train(NAME, folder / "SisFall_dataset", estimator=named_estimator(ESTIMATOR))
    ship_model(training, GRAPHS / "models" / "pre_impact.npz")
    record_fit(training.fitted, GRAPHS / "pre_impact.yaml")
    score = training.held_out[0].score
    print(training, end="\n\n", flush=True)
    rows = [level_row(f"**{fg.load(NAME).params['level'].value}, as shipped**", score)]
    rows += [level_row(level, at_level(score, level)) for level in OTHER_LEVELS]
    heads = ("`level`", "sensitivity, %", "specificity, %", "median lead", "false alarms an hour")
    write_table(PAGE, "levels", heads, rows)
    errors = [
        *worst(score, lambda group: group.counts.fn, "missed"),
        *worst(score, lambda group: group.counts.fp, "alarm"),
    ]
    write_table(PAGE, "errors", ("code", "activity", "trials"), errors)


if __name__ == "__main__":
    main()
