"""The score of one graph on one data set."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fallgraph.evaluation.energy.parts import PartsList
from fallgraph.evaluation.energy.power import PowerEstimate, estimates, total_usage
from fallgraph.evaluation.fingerprints import digest
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.events import ScoredEvent, events_of
from fallgraph.evaluation.scoring.fitted import fitted_subjects, leak_notes
from fallgraph.evaluation.scoring.groups import (
    Group,
    figures_of,
    group_by_activity,
    group_by_subject,
)
from fallgraph.evaluation.scoring.intervals import Interval, interval
from fallgraph.evaluation.scoring.labels import labels_of
from fallgraph.evaluation.scoring.lead import LEAST_LEAD_S
from fallgraph.evaluation.scoring.metrics import MEASURES, ConfusionCounts, CountArray, total
from fallgraph.evaluation.scoring.notes import (
    SIMULATED,
    exported_c_notes,
    lead_notes,
    left_out_notes,
    misplaced_label_notes,
    pending_notes,
    run_notes,
)
from fallgraph.evaluation.scoring.notices import counted
from fallgraph.evaluation.scoring.outcomes import (
    FIRST,
    TOLERANCE_S,
    AlarmRule,
    Outcome,
    choose_rule,
    score_trial,
)
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Result


@dataclass(frozen=True)
class LeftOut:
    """A trial that could not be scored, and the reason."""

    name: str
    reason: str
    lacks_sensor: bool = False


def _count(name: str) -> Any:
    return property(lambda score: getattr(score.counts, name))


def _measure(name: str) -> Any:
    return property(lambda score: score.counts.measure(name))


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """One graph's outcomes on one data set.

    Measures such as `sensitivity` run from 0 to 1, and are None where they are undefined.
    """

    graph: Detector
    dataset: Dataset
    stage: AlarmRule
    outcomes: tuple[Outcome, ...]
    left_out: tuple[LeftOut, ...] = ()
    tolerance_s: float = TOLERANCE_S
    parts: PartsList | None = None  # given where energy is to be shown
    c_precision: str | None = None  # where the exported C was run

    tp, fn, tn, fp = _count("tp"), _count("fn"), _count("tn"), _count("fp")
    hours, false_alarms = _count("hours"), _count("false_alarms")
    sensitivity, specificity = _measure("sensitivity"), _measure("specificity")
    accuracy, balanced_accuracy = _measure("accuracy"), _measure("balanced_accuracy")
    precision, f1 = _measure("precision"), _measure("f1")
    false_alarms_per_hour = _measure("false_alarms_per_hour")
    false_alarms_per_day = _measure("false_alarms_per_day")

    def __repr__(self) -> str:
        counts = f"tp {self.tp}, fn {self.fn}, tn {self.tn}, fp {self.fp}"
        return f"<Score of {self.graph.name} on {dataset_title(self.dataset)}: {counts}>"

    @cached_property
    def counts(self) -> ConfusionCounts:
        return total(outcome.counts for outcome in self.outcomes)

    def under(self, stage: AlarmRule) -> "Score":
        """Score the same runs again, with other events as the alarms."""
        again = (
            score_trial(o.graph, o.trial, o.result, stage, self.tolerance_s) for o in self.outcomes
        )
        return replace(self, stage=stage, outcomes=tuple(again))

    def interval(self, name: str) -> Interval | None:
        """Return a measure's 95 % interval over people, or None with fewer than two people."""
        if name not in MEASURES:
            raise FallgraphError(f"There is no measure '{name}'. {nearest(name, MEASURES)}")
        return interval(name, self.subject_counts) if self.outcomes else None

    @cached_property
    def by_subject(self) -> list[Group]:
        return group_by_subject(self.outcomes)

    @cached_property
    def by_activity(self) -> list[Group]:
        return group_by_activity(self.outcomes)

    @cached_property
    def subject_counts(self) -> CountArray:
        return np.array([group.counts for group in self.by_subject], np.float64)

    @cached_property
    def events(self) -> list[ScoredEvent]:
        """List each hit, miss and false alarm. `Evaluation.events` adds their causes."""
        return [event for outcome in self.outcomes for event in events_of(outcome)]

    @property
    def misses(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.missed]

    @property
    def falsely_alarmed(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.false_alarms]

    @property
    def pending(self) -> int:
        """Count the recordings that ended with an undecided alarm that could change the score."""
        return sum(outcome.is_undecided for outcome in self.outcomes)

    @property
    def scored_events(self) -> tuple[str, ...]:
        """Return the kinds of event that were alarms in any recording."""
        used = {self.stage.of(outcome.trial) for outcome in self.outcomes}
        stages = (kinds for kinds in (self.stage.trials, self.stage.continuous) if kinds in used)
        return tuple(dict.fromkeys(kind for kinds in stages for kind in kinds))

    @cached_property
    def data_fingerprint(self) -> str:
        """Hash the scored trials' labels and samples. A folder and its zip hash alike."""
        runs = (
            (o.trial, o.result.duration_s, getattr(o.result, "checksum", 0)) for o in self.outcomes
        )
        return digest(
            [
                (
                    t.name,
                    t.subject,
                    t.is_fall,
                    t.continuous,
                    t.fall_times_s,
                    *more,
                    *_label_spans(t),
                )
                for t, *more in runs
            ]
        )

    @property
    def hours_of(self) -> str | None:
        """Say what `hours`, and the false alarms in them, were measured on."""
        if self.counts.continuous_s:
            return "continuous recordings"
        return "trials without a fall" if self.counts.trial_s else None

    @cached_property
    def delay_events(self) -> tuple[str, ...]:
        """Return the kinds that `delay_s` is about. Two stages' delays are never pooled."""
        timed = {self.stage.of(outcome.trial) for outcome in self.outcomes if outcome.delays_s}
        return self.stage.continuous if self.stage.continuous in timed else self.stage.trials

    @property
    def delay_s(self) -> dict[str, float] | None:
        """Return the median and longest time from a labelled fall to its alarm."""
        chosen = (o for o in self.outcomes if self.stage.of(o.trial) == self.delay_events)
        delays_s = [delay_s for outcome in chosen for delay_s in outcome.delays_s]
        if not delays_s:
            return None
        return {"median": statistics.median(delays_s), "max": max(delays_s)}

    @property
    def lead_ms(self) -> dict[str, float] | None:
        """Return the times from decision to impact, over the falls that were caught in time."""
        leads_ms = [1000 * lead_s for outcome in self.outcomes for lead_s in outcome.leads_s]
        if not leads_ms:
            return None
        return {"median": statistics.median(leads_ms), "min": min(leads_ms), "max": max(leads_ms)}

    @cached_property
    def fitted_subjects(self) -> list[str]:
        """Return the scored people on whom the graph was also fitted."""
        scored: dict[Detector, set[str]] = {}
        for outcome in self.outcomes:
            scored.setdefault(outcome.graph, set()).add(outcome.trial.subject)
        seen = (people & fitted_subjects(graph, self.dataset) for graph, people in scored.items())
        return sorted(set().union(*seen))

    @cached_property
    def energy(self) -> dict[str, PowerEstimate] | None:
        """Model the power `as_run`, with every sensor `always_on`, and by the `data_sheets`."""
        if self.parts is None or not (self.outcomes and isinstance(self.graph, Graph)):
            return None
        usage = total_usage(outcome.result.usage for outcome in self.outcomes)
        return estimates(self.graph, usage, self.parts)

    @cached_property
    def notes(self) -> list[str]:
        """Return what a reader must know to trust the figures."""
        if not self.outcomes:
            return []
        outcomes, left_out = self.outcomes, {entry.name for entry in self.left_out}
        return [
            *leak_notes(self.graph, self.dataset, self.fitted_subjects, len(self.by_subject)),
            *[SIMULATED] * self.dataset.simulated,
            *filter(None, [self.stage.why]),
            *exported_c_notes(outcomes, self.c_precision),
            *lead_notes(outcomes, self.stage),
            *pending_notes(outcomes),
            *misplaced_label_notes(outcomes),
            *left_out_notes(self.dataset.trials, left_out),
            *run_notes(outcomes),
        ]

    def summary(self) -> dict[str, Any]:
        """Return the figures that fit one row of a table."""
        return {
            "graph": self.graph.name,
            "data": self.dataset.name,
            "worn": self.dataset.worn,
            "simulated": self.dataset.simulated,
            "subjects": len(self.by_subject),
            "trials": len(self.outcomes),
            **figures_of(self.counts),
            "hours_of": self.hours_of,
            "pending": self.pending,
            "trials_left_out": len(self.left_out),
            "fitted_on_scored_people": bool(self.fitted_subjects),
        } | ({"c_precision": self.c_precision} if self.c_precision else {})

    def as_json(self) -> dict[str, Any]:
        return {
            **self.summary(),
            "scored_events": list(self.scored_events),
            "fitted_subjects": self.fitted_subjects,
            "intervals": {name: self.interval(name) for name in MEASURES},
            "delay_s": self.delay_s,
            "delay_events": list(self.delay_events),
            "lead_ms": self.lead_ms,
            "least_lead_s": self.stage.least_lead_s if self.stage.is_pre_impact else None,
            "energy": self.energy and {key: asdict(value) for key, value in self.energy.items()},
            "by_activity": [
                {"activity": g.name, "description": g.description, **g.as_json()}
                | ({"classes": g.classes} if g.classes else {})
                for g in self.by_activity
            ],
            "by_subject": [{"subject": g.name, **g.as_json()} for g in self.by_subject],
            "left_out": [{"name": entry.name, "reason": entry.reason} for entry in self.left_out],
            "notes": [*counted(self.dataset.notices), *self.notes],
            "params": {name: param.value for name, param in self.graph.params.items()},
            "tolerance_s": self.tolerance_s,
            "graph_fingerprint": self.graph.fingerprint,
            "data_fingerprint": self.data_fingerprint,
        }


def _label_spans(trial: Trial) -> list[object]:
    """Return what annotations add to a trial's fall times, as far as it bears on the counts."""
    labels = labels_of(trial)
    falls = [(fall.start_s, fall.end_s) for fall in labels.falls if fall.end_s > fall.start_s]
    return [*falls, *labels.ignored, len(falls)] if falls or labels.ignored else []


def dataset_title(dataset: Dataset) -> str:
    facts = [fact for fact in (dataset.worn, "simulated" if dataset.simulated else None) if fact]
    return f"{dataset.name} ({', '.join(facts)})" if facts else dataset.name


def score_runs(
    graph: Detector,
    dataset: Dataset,
    runs: Sequence[Result | LeftOut],
    *,
    event: str | Iterable[str] | None = None,
    tolerance_s: float = TOLERANCE_S,
    least_lead_s: float = LEAST_LEAD_S,
    parts: PartsList | None = None,
    stage: AlarmRule | None = None,
    graph_of: Mapping[str, Graph] | None = None,
) -> Score:
    """Score one run for each of a data set's trials.

    For folds, `graph_of` gives the graph that ran on each subject, fitted without them.
    """
    pairs = zip(dataset.trials, runs, strict=True)
    ran = [(trial, run) for trial, run in pairs if isinstance(run, Result)]
    lengths_s = [(trial, run.duration_s) for trial, run in ran]
    stage = stage or choose_rule(graph, lengths_s, event, least_lead_s)
    outcomes = tuple(
        score_trial(graph_of[trial.subject] if graph_of else graph, trial, run, stage, tolerance_s)
        for trial, run in ran
    )
    left_out = [LeftOut(name, reason) for name, reason in dataset.left_out]
    left_out += [run for run in runs if isinstance(run, LeftOut)]
    return Score(graph, dataset, stage, outcomes, tuple(left_out), tolerance_s, parts)


def first_stage_alarms(score: Score) -> int | None:
    """Count the false alarms if nothing waited for a confirmation. None with one stage."""
    if FIRST not in score.graph.event_kinds:
        return None
    return int(score.under(AlarmRule((FIRST,), (FIRST,))).false_alarms)


def held_out_record(score: Score, **more: object) -> dict[str, Any]:
    """Return what a fitted graph's file keeps of its cross-validation on one data set."""
    names = ["sensitivity", "specificity", "balanced_accuracy"]
    names += ["hours", "false_alarms", "false_alarms_per_day"] if score.counts.continuous_s else []
    figures: dict[str, Any] = {name: getattr(score, name) for name in names}
    figures |= {
        "first_stage_alarms": first_stage_alarms(score) if score.counts.continuous_s else None,
        "median_lead_ms": score.lead_ms and round(score.lead_ms["median"]),
    }
    return {
        "held_out": not score.fitted_subjects,
        **more,
        "events": list(score.scored_events),
        **{name: round(value, 4) for name, value in figures.items() if value is not None},
    }
