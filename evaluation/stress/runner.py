"""`stress`: the same detectors and trials, under one sensor fault after another."""

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from fallgraph.evaluation.evaluate import evaluate
from fallgraph.evaluation.execution.runs import Progress, run_trials
from fallgraph.evaluation.fingerprints import code_fingerprint, digest
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.lead import LEAST_LEAD_S
from fallgraph.evaluation.scoring.outcomes import (
    FINAL,
    TOLERANCE_S,
    AlarmRule,
    Outcome,
    TrialResult,
    check_kinds,
    score_trial,
)
from fallgraph.evaluation.scoring.results import Evaluation
from fallgraph.evaluation.scoring.scores import LeftOut, Score
from fallgraph.evaluation.selection import Data, DetectorLike, Names, as_detectors, as_names
from fallgraph.evaluation.stress.conditions import CLEAN, Condition, conditions
from fallgraph.evaluation.stress.results import StressRow, StressTable, StressTest
from fallgraph.evaluation.stress.splicing import with_last_pose_held
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.delays import decision_delays_s
from fallgraph.runtime.results import Fault, Result

SPLICED_S = 60.0
SPARE_S = 15.0  # beyond a confirmation that takes about as long as that


@dataclass(frozen=True)
class Stressed:
    """Applies a condition to each recording.

    It is seeded by the trial's name, so that a trial's faults do not depend on the other trials.
    """

    condition: Condition
    seed: int
    spliced_s: float
    kinds: tuple[str, ...] = ()  # of the signals that are needed; none stands for all

    @property
    def key(self) -> str:
        return digest(self, code_fingerprint("evaluation.stress", "evaluation.scoring.lead"))

    def __call__(self, trial: Trial, recording: Recording) -> Recording:
        seed = [self.seed, zlib.crc32(trial.name.encode(errors="replace"))]
        needed = {n: s for n, s in recording.signals.items() if s.kind in (self.kinds or [s.kind])}
        recording = replace(recording, signals=needed)
        if self.spliced_s and not trial.continuous:
            recording = with_last_pose_held(recording, self.spliced_s, seed)
        return self.condition.apply(trial, recording, np.random.default_rng(seed))


def stress(
    graphs: DetectorLike | Iterable[DetectorLike],
    data: Data | Iterable[Data],
    *,
    only: Names = None,
    confirm: bool = False,
    seed: int = 0,
    worn: Names = None,
    subjects: Names = None,
    activities: Names = None,
    reading: Mapping[str, Any] | None = None,
    falls: Names = None,
    ignore: Names = None,
    tier: Names = None,
    event: Names = None,
    tolerance_s: float = TOLERANCE_S,
    least_lead_s: float = LEAST_LEAD_S,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
) -> StressTest:
    """Score detectors as recorded, and under dropouts, a worse sensor and a dead input.

    `only` names the conditions to try. With `confirm`, each trial goes on for a minute in its last
    pose, and the confirmed `fall` is scored. The other options are those of `evaluate`.
    """
    if not (isinstance(seed, Integral) and seed >= 0):
        raise FallgraphError(f"The seed {seed!r} is impossible. Give a whole number from 0.")
    event = as_names(event, "event")
    detectors = as_detectors(graphs, event)
    chosen = _chosen_conditions(detectors, as_names(only, "only"))
    confirmed = event or (FINAL,)
    spliced_s = max(_splice_s(detector, confirmed) for detector in detectors) if confirm else 0.0
    running: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "cache": cache}
    scores = evaluate(
        detectors,
        data,
        worn=worn,
        subjects=subjects,
        activities=activities,
        reading=reading,
        falls=falls,
        ignore=ignore,
        tier=tier,
        event=event,
        tolerance_s=tolerance_s,
        least_lead_s=least_lead_s,
        **running,
    ).results
    usable = [score for score in scores if score.outcomes]
    done, count = 0, sum(len(chosen[score.graph.name]) for score in usable)
    tables = []
    for clean in usable:
        kinds = {"acceleration", *dict(_inputs(clean.graph)).values()}
        needed = tuple(sorted(kinds)) if isinstance(clean.graph, Graph) else ()
        as_recorded = Stressed(CLEAN, int(seed), spliced_s, needed)
        if spliced := confirm and not all(o.trial.continuous for o in clean.outcomes):
            stage = AlarmRule(confirmed, confirmed, least_lead_s=least_lead_s)
            clean = _scored(replace(clean, stage=stage), as_recorded, running)
        rows = [StressRow(CLEAN, clean, clean)]
        for condition in chosen[clean.graph.name]:
            if progress:
                progress(done, count)
            done += 1
            score = _scored(clean, replace(as_recorded, condition=condition), running)
            rows.append(StressRow(condition, score, clean))
        tables.append(StressTable(tuple(rows), spliced))
    return StressTest(Evaluation(scores), tuple(tables), int(seed), spliced_s)


def _inputs(detector: Detector) -> list[tuple[str, str]]:
    sensors = detector.inputs.values() if isinstance(detector, Graph) else ()
    return [(sensor.name, sensor.kind) for sensor in sensors]


def _chosen_conditions(
    detectors: Sequence[Detector], only: Sequence[str]
) -> dict[str, list[Condition]]:
    offered = {detector.name: conditions(_inputs(detector)) for detector in detectors}
    known = {condition.name for some in offered.values() for condition in some}
    wanted = [name.strip() for names in only for name in names.split(",")]
    for name in wanted:
        if name not in known:
            raise FallgraphError(f"There is no condition '{name}'. {nearest(name, known)}")
    return {key: [c for c in some if c.name in (wanted or known)] for key, some in offered.items()}


def _splice_s(detector: Detector, kinds: Sequence[str]) -> float:
    check_kinds(detector, kinds)
    delays_s = decision_delays_s(detector) if isinstance(detector, Graph) else {}
    return max(SPLICED_S, *(math.ceil(delays_s.get(kind, 0) + SPARE_S) for kind in kinds))


def _scored(clean: Score, stressed: Stressed, running: Mapping[str, Any]) -> Score:
    """Score the trials of `clean` under a condition, by the same rule."""
    dataset = replace(clean.dataset, trials=tuple(outcome.trial for outcome in clean.outcomes))
    ((runs,),) = run_trials([clean.graph], [dataset], alteration=stressed, **running)
    outcomes = (
        score_trial(clean.graph, was.trial, _comparable(run, was), clean.stage, clean.tolerance_s)
        for was, run in zip(clean.outcomes, runs, strict=True)
    )
    return replace(clean, outcomes=tuple(outcomes))


def _comparable(run: Result | LeftOut, clean: Outcome) -> Result:
    """Adjust a run so that a fault does not excuse it, move its impact or shorten its hours."""
    assert isinstance(clean.result, TrialResult)
    if isinstance(run, LeftOut):
        fault = Fault("", "silent", 0.0, clean.result.duration_s, run.reason)
        return replace(clean.result, events=[], pending=[], faults=[fault])
    assert isinstance(run, TrialResult)
    duration_s = max(run.duration_s, clean.result.duration_s)
    return replace(run, peak_s=clean.result.peak_s, duration_s=duration_s)
