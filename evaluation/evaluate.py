"""`evaluate`: many detectors on many data sets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fallgraph.evaluation.curves import tradeoffs
from fallgraph.evaluation.energy.parts import PartsList, load_parts
from fallgraph.evaluation.energy.power import power, saves_power
from fallgraph.evaluation.execution.runs import Progress, run_trials
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.events import ScoredEvent
from fallgraph.evaluation.scoring.lead import LEAST_LEAD_S, check_least_lead
from fallgraph.evaluation.scoring.outcomes import TOLERANCE_S, check_kinds, check_tolerance
from fallgraph.evaluation.scoring.results import Evaluation
from fallgraph.evaluation.scoring.scores import Score, score_runs
from fallgraph.evaluation.selection import (
    Data,
    DetectorLike,
    Names,
    as_detectors,
    as_names,
    intended_place,
    label_rule,
    open_datasets,
)
from fallgraph.evaluation.states.results import StateEvaluation
from fallgraph.evaluation.states.runner import score_states
from fallgraph.recordings.datasets import Dataset
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.graph import Graph, PathLike

Sensors = Mapping[str, Mapping[str, Any]]


def evaluate(
    graphs: DetectorLike | Iterable[DetectorLike],
    data: Data | Iterable[Data],
    *,
    worn: Names = None,
    subjects: Names = None,
    activities: Names = None,
    reading: Mapping[str, Any] | None = None,
    falls: Names = None,
    ignore: Names = None,
    tier: Names = None,
    signal: str | None = None,
    event: Names = None,
    tolerance_s: float = TOLERANCE_S,
    least_lead_s: float = LEAST_LEAD_S,
    precision: str | None = None,
    sensors: Sensors | None = None,
    energy: bool = False,
    parts: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
) -> Any:
    """Score graphs, their names, or functions from a Recording to its alarms' times in seconds.

    `data` is a data set, its path, a list of those, or a list of trials. `subjects` and
    `activities` keep only some trials, and take wildcards. `reading`, such as {"up": "-y"}, says
    what a manifest does not.

    Of the annotations in `tier`, those that match `falls` (by default "fall") are falls, and the
    time of those that match `ignore` is not scored. `event` names the kinds that count as an alarm.
    In continuous recordings an alarm matches a fall within `tolerance_s`, and `falling` must be
    decided `least_lead_s` before the impact. The result is an Evaluation. With `signal`, that flag
    or label is scored for each sample instead, and the result is a StateEvaluation.

    With `precision` ("fixed", "single" or "double") the exported C is built and scored, and
    `sensors` describes its counts as for `export`. Energy is modelled for graphs whose sensors
    sleep or buffer, and for all with `energy` or your own `parts` file. `jobs` limits the local
    cores, and `scheduler` is the address of a Dask cluster. Without `cache`, all is run again.
    """
    event = as_names(event, "event")
    detectors = as_detectors(graphs, event)
    choice = {"subjects": subjects, "activities": activities, "reading": reading, "cache": cache}
    pair_up = partial(
        _pair_up, detectors, data, worn, labels=label_rule(falls, ignore, tier, signal), **choice
    )
    if signal is not None:
        if event or precision or sensors or energy or parts or scheduler:
            raise FallgraphError(
                "--signal scores samples in Python on this machine. Drop --event, --precision, "
                "--energy, --parts and --scheduler."
            )
        return _evaluate_states(pair_up(), signal, cache, progress)
    _check_rules(detectors, event, tolerance_s, least_lead_s)
    runner_of = _runners(detectors, precision, sensors)
    parts_lists = _parts_lists_of(detectors, energy, parts)
    chosen = pair_up()
    rules: dict[str, Any] = {
        "event": event,
        "tolerance_s": tolerance_s,
        "least_lead_s": least_lead_s,
    }
    scores: list[Score] = []
    for dataset, own in chosen:
        (runs,) = run_trials(
            [runner_of[d] for d in own], [dataset], jobs, scheduler, cache, progress
        )
        scores += (
            score_runs(detector, dataset, ran, parts=parts_lists.get(detector), **rules)
            for detector, ran in zip(own, runs, strict=True)
        )
    _check_scored(scores)
    scores = [replace(score, c_precision=precision) for score in scores] if precision else scores
    return evaluation_of(scores, jobs, cache)


def _evaluate_states(
    chosen: Sequence[tuple[Dataset, list[Detector]]],
    signal: str,
    cache: bool,
    progress: Progress | None,
) -> StateEvaluation:
    scores = []
    for dataset, detectors in chosen:
        for detector in detectors:
            if not isinstance(detector, Graph):
                raise FallgraphError("A function has no signals. Score it without `signal`.")
            scores.append(score_states(detector, dataset, signal, cache, progress))
    return StateEvaluation(tuple(scores))


def evaluation_of(scores: Sequence[Score], jobs: int | None, cache: bool) -> Evaluation:
    """Return an evaluation that finds its curves and causes when they are first wanted."""
    can_move = not any(score.c_precision for score in scores)
    curves = partial(tradeoffs, scores, jobs, cache, move=can_move)
    return Evaluation(tuple(scores), curves, partial(find_causes, cache=cache))


def find_causes(score: Score, cache: bool, progress: Progress | None = None) -> list[ScoredEvent]:
    from fallgraph.evaluation.explaining.scored_events import EventExplainer

    return EventExplainer(score, cache).all_events(progress)


def _runners(
    detectors: Sequence[Detector], precision: str | None, sensors: Sensors | None
) -> dict[Detector, Detector]:
    if not (precision or sensors):
        return {detector: detector for detector in detectors}
    from fallgraph.evaluation.execution.exported import as_exported

    return as_exported(detectors, precision or "single", sensors or {})


def _check_rules(
    detectors: Iterable[Detector], event: Names, tolerance_s: float, least_lead_s: float
) -> None:
    check_tolerance(tolerance_s)
    check_least_lead(least_lead_s)
    for detector in detectors:
        check_kinds(detector, event)


def _check_scored(scores: Sequence[Score]) -> None:
    if not any(score.outcomes for score in scores):
        example = "".join(f" {e.name}: {e.reason}" for e in scores[0].left_out[-1:])
        raise FallgraphError(f"No trial could be scored.{example}")


def _parts_lists_of(
    detectors: Iterable[Detector], energy: bool, parts: PathLike | None
) -> dict[Detector, PartsList]:
    """Return the parts list of each graph whose power is modelled."""
    graphs = [d for d in detectors if isinstance(d, Graph) and (energy or parts or saves_power(d))]
    if not graphs:
        return {}
    parts_list = load_parts(parts)
    for graph in graphs:
        power(graph, None, parts_list)  # refuses now what the parts cannot do
    return dict.fromkeys(graphs, parts_list)


def _pair_up(
    detectors: Sequence[Detector], data: Data | Iterable[Data], worn: Names, **choice: Any
) -> list[tuple[Dataset, list[Detector]]]:
    """Pair each data set with its detectors, which may take different places on the body."""
    if isinstance(data, Iterable) and not isinstance(data, str):
        data = list(data)  # it is gone through once for each place
    worn = as_names(worn, "worn")
    opened: dict[str, list[Dataset]] = {}
    pairs: dict[tuple[object, ...], tuple[Dataset, list[Detector]]] = {}
    for detector in detectors:
        sensors = detector.inputs.values() if isinstance(detector, Graph) else ()
        general = tuple(sensor.name for sensor in sensors if sensor.kind == "signal")
        needs = repr((worn or intended_place(detector) or "waist", general))
        if needs not in opened:
            opened[needs] = open_datasets(data, worn, graph=detector, **choice)
        for position, dataset in enumerate(opened[needs]):
            key = (position, dataset.path, dataset.worn, general)
            pairs.setdefault(key, (dataset, []))[1].append(detector)
    return [pairs[key] for key in sorted(pairs, key=lambda key: key[:1])]
