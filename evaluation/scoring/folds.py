"""Folds for cross-validation, which keep each person, or each data set, on one side."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence

from fallgraph.recordings.datasets import DATASETS, Dataset, Trial
from fallgraph.recordings.errors import FallgraphError, nearest

FOLDS = 5
HOLD_OUT = ("subjects", "datasets")

Person = tuple[str, str]  # a data set's name, and a subject of it


def trials_by_set(datasets: Iterable[Dataset]) -> dict[str, list[Trial]]:
    """Group trials by their data set's name, which joins two places on the body."""
    trials: dict[str, list[Trial]] = {}
    for dataset in datasets:
        trials.setdefault(dataset.name, []).extend(dataset.trials)
    return trials


def check_hold_out(hold_out: str) -> None:
    if hold_out not in HOLD_OUT:
        raise FallgraphError(f"Folds cannot hold out '{hold_out}'. {nearest(hold_out, HOLD_OUT)}")


def assign_folds(
    trials: Mapping[str, Sequence[Trial]],
    folds: int = FOLDS,
    seed: int = 0,
    hold_out: str = "subjects",
) -> list[tuple[Person, ...]]:
    """Return the people held out in each fold, given the trials of each data set."""
    check_hold_out(hold_out)
    people = {name: sorted({trial.subject for trial in own}) for name, own in trials.items()}
    if hold_out == "datasets":
        groups = _independent_sets(people)
        return [tuple((name, s) for name in group for s in people[name]) for group in groups]
    fold_of = _deal_subjects(trials, folds, seed)
    return [
        tuple((name, s) for name in people for s in people[name] if fold_of[s] == fold)
        for fold in sorted(set(fold_of.values()))
    ]


def shared_name_notes(held: Sequence[Sequence[Person]]) -> tuple[str, ...]:
    """Warn if a subject's name is on both sides of a fold."""
    sets_of: dict[str, dict[int, str]] = {}
    for fold, people in enumerate(held):
        for name, subject in people:
            sets_of.setdefault(subject, {})[fold] = name
    sharing = {name for sets in sets_of.values() if len(sets) > 1 for name in sets.values()}
    if sharing <= DATASETS.keys():
        return ()
    return (
        f"{' and '.join(sorted(sharing))} have subjects of the same names. If they are the same "
        "people, the held-out figures are too good: hold out subjects instead.",
    )


def _deal_subjects(trials: Mapping[str, Sequence[Trial]], folds: int, seed: int) -> dict[str, int]:
    """Spread each data set's subjects evenly over the folds. One name is one person."""
    subject_folds((trial for own in trials.values() for trial in own), folds, seed)  # or refuses
    fold_of: dict[str, int] = {}
    for own in trials.values():
        new = [trial for trial in own if trial.subject not in fold_of]
        people = sorted({trial.subject for trial in new})
        dealt = subject_folds(new, folds, seed) if len(people) > 1 else [people]
        first = len(fold_of)
        fold_of |= {name: (first + k) % folds for k, names in enumerate(dealt) for name in names}
    return fold_of


def _independent_sets(people: Mapping[str, Sequence[str]]) -> list[list[str]]:
    """Group the data sets that may share people, so that they are held out together.

    If that left a single fold, the names are taken to be different people, such as P1 in two
    studies, and `shared_name_notes` says so.
    """
    if len(people) < 2:
        raise FallgraphError(
            f"Holding out data sets needs two or more, and there is only {', '.join(people)}. "
            "Give another with --data, or hold out subjects."
        )
    groups: list[list[str]] = []
    for name, own in people.items():
        related = [
            group
            for group in groups
            if any({*own} & {*people[other]} and {name, other} - DATASETS.keys() for other in group)
        ]
        groups = [group for group in groups if group not in related]
        groups.append([*(other for group in related for other in group), name])
    return groups if len(groups) > 1 else [[name] for name in people]


def subject_folds(trials: Iterable[Trial], folds: int = FOLDS, seed: int = 0) -> list[list[str]]:
    """Return the people held out in each fold. With fewer people than folds, each is a fold.

    People with falls are dealt first, since in some data sets many have none. The order is a hash,
    so that a seed gives the same folds under any version of numpy.
    """
    falls: dict[str, bool] = {}
    for trial in trials:
        falls[trial.subject] = falls.get(trial.subject, False) or trial.is_fall
    if folds < 2:
        raise FallgraphError(f"{folds} fold(s) leave nobody to test on. Give 2 or more.")
    if len(falls) < 2:
        raise FallgraphError(
            f"Folds by subject need two people, and the data have {len(falls)}. Add more people."
        )

    def turn(subject: str) -> tuple[bool, bytes]:
        return not falls[subject], hashlib.sha256(f"{seed}/{subject}".encode()).digest()

    order, count = sorted(falls, key=turn), min(folds, len(falls))
    return [sorted(order[fold::count]) for fold in range(count)]
