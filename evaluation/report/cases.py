"""The misses and false alarms of a score, explained and drawn as far as the page's limits allow."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from fallgraph.evaluation.explaining.explain import verdict
from fallgraph.evaluation.explaining.margins import Finding
from fallgraph.evaluation.explaining.scored_events import EventExplainer
from fallgraph.evaluation.report.charts import TraceChart, trace_chart
from fallgraph.evaluation.report.roc import Load
from fallgraph.evaluation.scoring.events import FALSE_ALARM, MISS, ScoredEvent, events_of
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.graph import Graph

# For the whole page. Each score gets an equal part, and what one leaves goes to the others.
MAX_CASES = 2000
MAX_TRACE_BYTES = 10_000_000
MAX_SAMPLES = 60_000_000  # that are run again
MAX_CAUSES = 8


@dataclass(eq=False)
class Case:
    """One miss or false alarm, with its explanation and trace."""

    outcome: Outcome
    event: ScoredEvent
    summary: str = "not explained, since the recordings are too long to run them all again"
    causes: tuple[str, ...] = ()
    findings: list[tuple[str, str, str]] = field(default_factory=list)  # style, verdict, text
    trace: TraceChart | None = None


@dataclass
class Cases:
    """The misses or the false alarms of one score."""

    every: list[Case]
    shown: list[Case]
    beside: int = 0  # more false alarms, each of which is shown with a miss

    @property
    def traced(self) -> int:
        return sum(case.trace is not None for case in self.shown)

    @property
    def explained(self) -> int:
        return sum(bool(case.causes) for case in self.shown)

    @property
    def causes(self) -> list[tuple[str, int]]:
        counted = Counter(cause for case in self.shown for cause in case.causes)
        return counted.most_common(MAX_CAUSES)

    @property
    def in_trials(self) -> bool:
        return not any(case.outcome.trial.continuous for case in self.every)

    @property
    def by_activity(self) -> list["Cases"]:
        groups: dict[str, Cases] = {}
        for case in self.shown:
            groups.setdefault(case.event.activity, Cases([], [])).shown.append(case)
        for case in self.every:
            if group := groups.get(case.event.activity):
                group.every.append(case)
        return list(groups.values())


@dataclass
class _Budget:
    trace_bytes: float
    samples: float


def chosen_cases(scores: Sequence[Score]) -> dict[Score, tuple[Cases, Cases]]:
    """Choose the misses and false alarms of each score that the page will show."""
    wanted = [cases for score in scores for cases in (_misses(score), _false_alarms(score))]
    counts = _shares([len(cases) for cases in wanted], MAX_CASES)
    lists = [Cases(cases, _in_turn(cases)[:n]) for cases, n in zip(wanted, counts, strict=True)]
    for misses, alarms in zip(lists[::2], lists[1::2], strict=True):
        alarms.beside = sum(case.event.beside_s is not None for case in misses.every)
    return dict(zip(scores, zip(lists[::2], lists[1::2], strict=True), strict=True))


def by_outcome(both: Sequence[Cases]) -> dict[Outcome, list[Case]]:
    """Group cases by trial, taking misses and false alarms in turn so that both get room."""
    found: dict[Outcome, list[Case]] = {}
    for pair in zip_longest(*(cases.shown for cases in both)):
        for case in filter(None, pair):
            found.setdefault(case.outcome, []).append(case)
    return found


def explain_cases(chosen: Mapping[Score, Sequence[Cases]], load: Load) -> None:
    """Explain the cases by running their recordings again, as far as the page's limits allow."""
    for score in (score for score in chosen if not isinstance(score.graph, Graph)):
        for case in (case for cases in chosen[score] for case in cases.shown):
            case.summary = "not explained, since a function has no signals to show"
    chosen = {score: own for score, own in chosen.items() if isinstance(score.graph, Graph)}
    scores = sorted(chosen, key=lambda score: sum(len(cases.shown) for cases in chosen[score]))
    left = _Budget(MAX_TRACE_BYTES, MAX_SAMPLES)
    for done, score in enumerate(scores):
        sharers = len(scores) - done
        budget = _Budget(left.trace_bytes / sharers, left.samples / sharers)
        assert isinstance(score.graph, Graph)
        explainer = EventExplainer(score)
        rate_hz = max(float(sensor.rate) for sensor in score.graph.inputs.values())
        others = _Budget(left.trace_bytes - budget.trace_bytes, left.samples - budget.samples)
        for outcome, cases in by_outcome(chosen[score]).items():
            if budget.samples > 0:
                budget.samples -= outcome.result.duration_s * rate_hz
                _explain(outcome, cases, explainer, load, budget)
        left.trace_bytes = others.trace_bytes + max(budget.trace_bytes, 0)
        left.samples = others.samples + max(budget.samples, 0)
        for listed in chosen[score]:
            listed.shown.sort(key=_order)


def _order(case: Case) -> tuple[str, bool, str, float]:
    return case.event.activity, not case.trace, case.event.recording, case.event.time_s or 0.0


def _misses(score: Score) -> list[Case]:
    return [Case(o, e) for o in score.misses for e in events_of(o) if e.outcome == MISS]


def _false_alarms(score: Score) -> list[Case]:
    """List the false alarms beside no miss. A trial is wrong once, however often it alarms."""
    return [
        Case(outcome, event)
        for outcome in score.falsely_alarmed
        for event in events_of(outcome)[: None if outcome.trial.continuous else 1]
        if event.outcome == FALSE_ALARM and event.beside_s is None
    ]


def _shares(sizes: Sequence[int], budget: int) -> list[int]:
    shares = [0] * len(sizes)
    for done, index in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        shares[index] = min(sizes[index], budget // (len(sizes) - done))
        budget -= shares[index]
    return shares


def _in_turn(cases: Sequence[Case]) -> list[Case]:
    """Order cases by activity in turn, and by different people, so that the first are varied."""
    groups: dict[str, list[Case]] = {}
    for case in cases:
        groups.setdefault(case.event.activity, []).append(case)
    count = len(groups)
    turned = [
        group[len(group) * i // count :] + group[: len(group) * i // count]
        for i, group in enumerate(groups.values())
    ]
    return [case for row in zip_longest(*turned) for case in row if case]


def _explain(
    outcome: Outcome, cases: Sequence[Case], explainer: EventExplainer, load: Load, budget: _Budget
) -> None:
    by_event = {
        (case.event.outcome, case.event.label_start_s, case.event.decided_s): case for case in cases
    }
    try:
        run = explainer.run_again(outcome, load(outcome.trial))
        for event, found in explainer.explained(run, outcome, [case.event for case in cases]):
            case = by_event[event.outcome, event.label_start_s, event.decided_s]
            case.summary, case.causes = event.cause or "", event.conditions
            case.findings = [(_style(f), verdict(f), f.text) for f in found.findings]
            if budget.trace_bytes > 0 and found.signals:
                case.trace = trace_chart(run, found, outcome, case.event)
                budget.trace_bytes -= case.trace.size_bytes
    except (FallgraphError, OSError) as error:
        for case in cases:
            case.summary, case.findings = f"not explained: {error}", []
            case.causes, case.trace = (), None


def _style(finding: Finding) -> str:
    return "failed" if not finding.met else "met" if finding.reached else "unreached"
