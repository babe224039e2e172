"""This module turns a caller's arguments into the detectors and the trials that are meant."""

import copy
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from fallgraph.evaluation.labelling import DEFAULT_LABELS, LabelRule, with_labels
from fallgraph.evaluation.scoring.detectors import Detector, FunctionDetector
from fallgraph.evaluation.scoring.outcomes import FINAL
from fallgraph.recordings.datasets import Dataset, Trial, open_dataset
from fallgraph.recordings.errors import FallgraphError, RecordingError, nearest
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph, PathLike, load

Data = Dataset | PathLike | Trial | Sequence[Trial]
Names = str | Iterable[str] | None
GraphLike = Graph | PathLike | Mapping[str, Any]
DetectorLike = GraphLike | Callable[[Recording], Any]


def as_names(given: Names, argument: str) -> tuple[str, ...]:
    if given is None or isinstance(given, str):
        return (given,) if given else ()
    names = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise FallgraphError(f"`{argument}` is {given!r:.60}. Give a name or a list of names.")
    return tuple(dict.fromkeys(names))


def label_rule(falls: Names, ignore: Names, tier: Names, signal: str | None = None) -> LabelRule:
    names = as_names(falls, "falls"), as_names(ignore, "ignore"), as_names(tier, "tier")
    return LabelRule(*names, wants_falls=signal is None)


def as_graph(given: object) -> Graph:
    if isinstance(given, Graph):
        return given
    if not isinstance(given, str | os.PathLike | dict):
        raise FallgraphError(
            f"A graph comes first, and this is a {type(given).__name__}. Give a shipped graph's "
            "name, a YAML file's path, or what fallgraph.load returns."
        )
    return load(given)


def as_detectors(
    given: DetectorLike | Iterable[DetectorLike], event: Names = None
) -> list[Detector]:
    """Load the detectors, and give each a distinct name.

    The times that a function returns become events of the kind that is scored.
    """
    is_one = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    kinds = as_names(event, "event") or (FINAL,)
    detectors: list[Detector] = [
        FunctionDetector(getattr(each, "__name__", type(each).__name__), each, kinds)
        if callable(each)
        else (each if isinstance(each, FunctionDetector) else as_graph(each))
        for each in ([given] if is_one else given)  # type: ignore[union-attr]
    ]
    if not detectors:
        raise FallgraphError("No graph is given. Name one; `fallgraph list graphs` shows ours.")
    given_names = Counter(detector.name for detector in detectors)
    names = [
        f"{d.name} [{', '.join(f'{k}={v}' for k, v in d.changes.items())}]"
        if given_names[d.name] > 1 and isinstance(d, Graph) and d.changes
        else d.name
        for d in detectors
    ]
    return list(map(renamed, detectors, _numbered(names)))


def renamed(detector: Detector, name: str) -> Detector:
    if name == detector.name:
        return detector
    if isinstance(detector, FunctionDetector):
        return replace(detector, name=name)
    other = copy.copy(detector)
    other.name = name
    return other


def _numbered(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered


def intended_place(detector: Detector | None) -> str | None:
    """Return where a graph says that it is worn, or None if its inputs name several places."""
    sensors = detector.inputs.values() if isinstance(detector, Graph) else ()
    places = {sensor.worn for sensor in sensors if sensor.worn}
    return places.pop() if len(places) == 1 else None


def open_datasets(
    data: Data | Iterable[Data],
    worn: Names = None,
    *,
    graph: Detector | None = None,
    subjects: Names = None,
    activities: Names = None,
    reading: Mapping[str, Any] | None = None,
    every_place: bool = True,
    labels: LabelRule = DEFAULT_LABELS,
    cache: bool = True,
) -> list[Dataset]:
    """Open each data set at each place of `worn`, or else at the place that `graph` is made for.

    `reading` has the keywords of `open_dataset` that say how to read a manifest's files. With
    `every_place`, a place that no data set has is refused. Annotations are read, and `labels` says
    which of them are falls.
    """
    places = [p.strip().lower() for text in as_names(worn, "worn") for p in text.split(",")]
    given: list[Any]
    given = [data] if isinstance(data, str) or not isinstance(data, Iterable) else list(data)
    if not given:
        raise FallgraphError(
            "No data set is given. Name a folder or a zip with --data, or in Python give a path, "
            "a data set or a list of trials that is not empty."
        )
    if all(isinstance(entry, Trial) for entry in given):
        given = [given]
    if not isinstance(reading, Mapping | None):
        raise FallgraphError('Give `reading` as a dict, such as reading={"up": "-y"}.')
    sensors = graph.inputs.values() if isinstance(graph, Graph) else ()
    general = [sensor.name for sensor in sensors if sensor.kind == "signal"]
    keywords = ({"general": general} if general else {}) | dict(reading or {})
    opened: list[Dataset] = []
    refusals: dict[str, RecordingError] = {}
    for entry in given:
        if not isinstance(entry, str | os.PathLike):
            opened.append(_noting_unused(_as_dataset(entry), places, reading))
        elif places:
            opened += _open_places(entry, places, keywords, refusals)
        else:
            opened.append(_open_usual(entry, intended_place(graph), keywords))
    for place, refusal in refusals.items():
        if every_place and place not in {dataset.worn for dataset in opened}:
            if len(given) == 1:
                raise refusal
            raise RecordingError(
                f"No data set has recordings from the {place}, so leave it out of --worn. {refusal}"
            ) from refusal
    # One that is named twice would count twice.
    opened = [dataset for k, dataset in enumerate(opened) if dataset not in opened[:k]]
    opened = _only(opened, as_names(subjects, "subjects"), "subject", lambda t: (t.subject,))
    wanted = as_names(activities, "activities")
    opened = _only(opened, wanted, "activity", lambda t: (t.activity, t.description))
    return with_labels(opened, labels, cache)


def open_with_tests(
    opening: Callable[..., list[Dataset]],
    data: Data | Iterable[Data],
    test: Data | Iterable[Data],
    labels: LabelRule,
    subjects: Names,
    activities: Names,
) -> tuple[list[Dataset], list[Dataset]]:
    """Open the data to fit on, and the whole of the test sets, which may lack annotations."""
    datasets = opening(data, subjects=subjects, activities=activities, labels=labels)
    return datasets, opening(
        test, every_place=False, labels=replace(labels, must_match=False)
    ) if test else []


def _open_places(
    path: PathLike,
    places: Sequence[str],
    reading: Mapping[str, Any],
    refusals: dict[str, RecordingError],
) -> list[Dataset]:
    opened = []
    for place in places:
        try:
            opened.append(open_dataset(path, place, **reading))
        except RecordingError as error:
            refusals[place] = error
    if not opened:
        raise refusals[places[0]]
    return opened


def _open_usual(path: PathLike, usual: str | None, reading: Mapping[str, Any]) -> Dataset:
    if usual not in (None, "waist"):  # the waist is every set's default
        with suppress(RecordingError):
            return open_dataset(path, usual, **reading)
    return open_dataset(path, None, **reading)


def _noting_unused(
    dataset: Dataset, places: Sequence[str], reading: Mapping[str, Any] | None
) -> Dataset:
    other_place = places and dataset.worn not in places
    unused = [name for name, given in (("worn", other_place), ("reading", reading)) if given]
    said = "`{}` has no effect on trials that are open already. Give it to open_dataset."
    notices = dict.fromkeys((*dataset.notices, *map(said.format, unused)))
    return replace(dataset, notices=tuple(notices)) if unused else dataset


def _as_dataset(entry: object) -> Dataset:
    if isinstance(entry, Dataset):
        return entry
    if isinstance(entry, list | tuple) and entry and all(isinstance(t, Trial) for t in entry):
        return _dataset_of(entry)
    hint = " To run on one recording, use graph.run(recording)." * isinstance(entry, Recording)
    raise FallgraphError(
        f"The data hold a {type(entry).__name__}. Give a data set's path, what "
        f"fallgraph.open_dataset returns, or a list of its trials.{hint}"
    )


def _dataset_of(trials: Sequence[Trial]) -> Dataset:
    distinct = list({id(trial): trial for trial in trials}.values())
    names = _numbered(trial.name for trial in distinct)
    named = tuple(
        t if t.name == n else replace(t, name=n) for t, n in zip(distinct, names, strict=True)
    )
    try:
        simulated = named[0].load().simulated
    except Exception:  # the run reports it
        simulated = False
    return Dataset("trials", "", named, simulated=simulated)


def _only(
    datasets: list[Dataset],
    wanted: Sequence[str],
    what: str,
    names_of: Callable[[Trial], tuple[str, ...]],
) -> list[Dataset]:
    """Keep the trials that have one of these names, which may hold wildcards and commas."""
    if not wanted:
        return datasets
    known = {names_of(trial) for dataset in datasets for trial in dataset.trials}
    whole = {name for names in known for name in names}
    chosen: set[tuple[str, ...]] = set()
    for pattern in (
        p.strip() for text in wanted for p in ([text] if text in whole else text.split(","))
    ):
        found = {names for names in known if pattern in names} or {
            names
            for names in known
            if any(fnmatchcase(n.casefold(), pattern.casefold()) for n in names)
        }
        if not found:
            hint = nearest(pattern, (names[0] for names in known))
            raise FallgraphError(f"No trial here has the {what} '{pattern}'. {hint}")
        chosen |= found
    kept = (
        replace(dataset, trials=tuple(t for t in dataset.trials if names_of(t) in chosen))
        for dataset in datasets
    )
    return [dataset for dataset in kept if dataset.trials]
