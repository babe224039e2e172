"""Fit the model of handling in recommended/trunk, and rewrite its tables in the docs.

Run it again after train_trunk, whose model picks the impacts that this one judges.
"""

import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import fallgraph as fg
from benchmarks.reproduce.spliced import ADDED_S, DSADS, LEAD_UPS, led_up_to
from benchmarks.reproduce.train_trunk import AUGMENT, FALLS, GRAPHS, PAGE, SEED, WORN
from benchmarks.reproduce.training import data_folder, record_fit, write_table
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.scoring.lead import highest_peak_s
from fallgraph.evaluation.selection import open_datasets
from fallgraph.evaluation.stress.splicing import with_last_pose_held
from fallgraph.evaluation.training.examples import bags_of, features
from fallgraph.evaluation.training.trainer import Trainer
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.files import write_file

MODEL = "handling_model"
HANDLING = {"LMU": ("LMU_shirt", "LMU_belt"), "Classroom": ("Classroom",)}
SESSIONS = tuple(name for names in HANDLING.values() for name in names)
TEST_FALLS, TEST_HOURS = "UMAFall", ("HAPT", "Casale")
# Handling seldom reaches the detector's own level, so weaker impacts serve as examples too.
EXAMPLE_LEVEL = -1
SPLICED_EVERY = 12  # one fall in so many is also fitted on after each lead-up, and another tested


def only_falls(dataset: Dataset) -> Dataset:
    return replace(dataset, trials=tuple(trial for trial in dataset.trials if trial.is_fall))


def usable_recordings(datasets: Iterable[Dataset]) -> Iterator[fg.Recording]:
    """Load the trials, except those of UMAFall that are corrupt or lack the sensor."""
    for trial in (trial for dataset in datasets for trial in dataset.trials):
        with suppress(RecordingError):
            if "accel" in (recording := load_trial(trial)).signals:
                yield recording


def after(lead_up: str, fall: Trial, data: Path) -> fg.Recording:
    impact_s = highest_peak_s(load_trial(fall))
    assert impact_s is not None
    return led_up_to(fall, impact_s, lead_up, data)


def gather(trainer: Trainer, datasets: Iterable[Dataset], data: Path) -> None:
    """Gather the examples, with falls that follow vigorous movement, which the data sets lack."""
    silent = trainer.graph.without_events()
    for dataset in datasets:
        trainer.gather(dataset)
        bags = trainer.examples[-1][1]
        for fall in only_falls(dataset).trials[::SPLICED_EVERY]:
            for lead_up in LEAD_UPS:
                times_s, rows, _ = features(silent, trainer.node, after(lead_up, fall, data))
                bags += bags_of(trainer.learner, fall, times_s, rows)


def fitted_without(trainer: Trainer, names: Collection[str], level: object) -> fg.Graph:
    """Return the detector at its own level, with a model that has not seen these data sets."""
    people = {(d.name, t.subject) for d, _ in trainer.examples if d.name in names for t in d.trials}
    return trainer.fit(without=people)[0].with_params(level=level)


def alarms(graph: fg.Graph, recording: fg.Recording) -> int:
    return sum(event.kind == "fall" for event in graph.run(recording).events)


def false_alarms(graph: fg.Graph, datasets: Iterable[Dataset]) -> int:
    return sum(alarms(graph, load_trial(t)) for dataset in datasets for t in dataset.trials)


def lost(graphs: Sequence[fg.Graph], falls: Iterable[fg.Recording]) -> list[int]:
    """Count the falls that the rule alone confirms, and those of them that each model cancels.

    The wearer lies dead still afterward, which is the worst case.
    """
    rule, counts = graphs[0].with_params(handling="rule"), [0] * (1 + len(graphs))
    for fall in falls:
        still = with_last_pose_held(fall, ADDED_S, [SEED])
        if alarms(rule, still):
            found = [True, *(not alarms(graph, still) for graph in graphs)]
            counts = [count + one for count, one in zip(counts, found, strict=True)]
    return counts


def loss_row(title: str, counts: Sequence[int]) -> list[str]:
    falls, *losses = counts
    return [title, f"{falls:,}", *(f"{n} ({100 * n / falls:.1f} %)" for n in losses)]


def loss_rows(
    trainer: Trainer, falls: Sequence[Dataset], tests: Sequence[Dataset], level: object, data: Path
) -> Iterator[list[str]]:
    """Score each laboratory's falls with models that have not seen that laboratory."""
    counts: dict[str, list[list[int]]] = {}
    for name in dict.fromkeys(dataset.name for dataset in falls):
        graphs = [fitted_without(trainer, {name, *out}, level) for out in ((), *HANDLING.values())]
        own = [dataset for dataset in falls if dataset.name == name]
        trials = [trial for dataset in own for trial in dataset.trials]
        counts[name] = [lost(graphs, map(load_trial, trials))]
        counts.setdefault("all three", []).extend(counts[name])
        some = trials[SPLICED_EVERY // 2 :: SPLICED_EVERY]
        for lead_up in LEAD_UPS:
            spliced = (after(lead_up, fall, data) for fall in some)
            counts.setdefault(lead_up, []).append(lost(graphs, spliced))
    sums = {
        key: [sum(column) for column in zip(*rows, strict=True)] for key, rows in counts.items()
    }
    for key in (*dict.fromkeys(dataset.name for dataset in falls), "all three"):
        yield loss_row(key, sums[key])
    graphs = [fitted_without(trainer, out, level) for out in ((), *HANDLING.values())]
    yield loss_row(TEST_FALLS, lost(graphs, usable_recordings(tests)))
    for lead_up in LEAD_UPS:
        yield loss_row(f"spliced: first {lead_up}", sums[lead_up])


def alarm_rows(trainer: Trainer, hours: Sequence[Dataset], level: object) -> Iterator[list[str]]:
    shipped = fitted_without(trainer, (), level)
    rule = shipped.with_params(handling="rule")
    for title, names in (HANDLING | {name: (name,) for name in TEST_HOURS}).items():
        datasets = [dataset for dataset in hours if dataset.name in names]
        graphs = (rule, fitted_without(trainer, names, level), shipped)
        yield [title, *(str(false_alarms(graph, datasets)) for graph in graphs)]


def main() -> None:
    names = (*FALLS, TEST_FALLS, *SESSIONS, *TEST_HOURS)
    data = data_folder("train_handling", __doc__, (*names, DSADS))
    trunk = fg.load("recommended/trunk").with_params(handling="learned")
    level = trunk.params["level"].value
    datasets = open_datasets([data / name for name in names], WORN, graph=trunk)
    hours = [dataset for dataset in datasets if dataset.name in (*SESSIONS, *TEST_HOURS)]
    sessions = [dataset for dataset in hours if dataset.name in SESSIONS]
    tests = [only_falls(dataset) for dataset in datasets if dataset.name == TEST_FALLS]
    falls = [only_falls(dataset) for dataset in datasets if dataset.name not in names[len(FALLS) :]]
    with tempfile.TemporaryDirectory() as folder:
        lowered = trunk.with_params(level=EXAMPLE_LEVEL)
        trainer = Trainer(lowered, Path(folder), node=MODEL, augment=AUGMENT, seed=SEED)
        gather(trainer, (*falls, *sessions), data)
        graph, entries = trainer.fit()
        models = GRAPHS / "models"
        write_file(models / "handling.npz", trainer.fits[graph].content(), overwrite=True)
        record_fit(entries, models / "handling.fitted.yaml")
        heads = ("data", "`handling=rule`", "model fitted without this set", "`handling=learned`")
        write_table(PAGE, "handling", heads, alarm_rows(trainer, hours, level))
        heads = ("data", "falls", "lost", *(f"without {name}" for name in HANDLING))
        write_table(PAGE, "handling_losses", heads, loss_rows(trainer, falls, tests, level, data))


if __name__ == "__main__":
    main()
