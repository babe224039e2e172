"""`compare`: what changed between two evaluations, and a gate on that change."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from fallgraph.evaluation.scoring.compare import RISK
from fallgraph.evaluation.scoring.differences import Allowance, ScoreChange
from fallgraph.evaluation.scoring.events import HIT, ChangedEvents, ScoredEvent, events_of
from fallgraph.evaluation.scoring.results import Evaluation
from fallgraph.evaluation.scoring.saved import FORMAT, SavedScore, read_scores, scores_in
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.scoring.text import difference_text, event_table, figure, paragraph
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.table_output import format_table, printable

MOST_LISTED = 20  # events under one heading, or changes of the graph
MOST_LETTERS = 200  # of one value of a graph
HEADINGS = {
    "newly_missed": "Newly missed",
    "newly_caught": "Newly caught",
    "new_false_alarms": "New false alarms",
    "gone_false_alarms": "False alarms that are gone",
    "falls_added": "Falls that are scored only after",
    "falls_dropped": "Falls that are scored only before",
}

Compared = Evaluation | str | os.PathLike[str]


def compare(before: Compared, after: Compared) -> "ResultComparison":
    """Compare two evaluations, each given as such or as the file that `save` or `-o` wrote.

    Print the result for the events that changed, the graphs' differences and the paired test.
    Its `failures(allowance)` is the gate of `evaluate --baseline`.
    """
    return compare_scores(saved_scores(before, "before"), saved_scores(after, "after"))


def saved_scores(given: Compared, name: str) -> list[SavedScore]:
    """Return the scores of an evaluation, or of its file."""
    if isinstance(given, Evaluation):
        return scores_in(Evaluation(given.results).as_json() | {"date": given.date}, name)
    if not isinstance(given, str | os.PathLike):
        raise FallgraphError(
            f"compare takes evaluations of falls or their files, and `{name}` is a "
            f"{type(given).__name__}. Give what fallgraph.evaluate returns, or a path."
        )
    return read_scores(given)


def compare_scores(old: Sequence[SavedScore], new: Sequence[SavedScore]) -> "ResultComparison":
    """Pair scores by data set and by graph. Where a side has only one, its name may differ."""
    one_set_each = all(len({score.data for score in side}) == 1 for side in (old, new))
    changes = []
    for after in new:
        on_its_data = [s for s in old if one_set_each or s.data == after.data]
        alone = sum(score.data == after.data for score in new) == 1
        named = [score for score in on_its_data if score.graph == after.graph]
        partners = named or (on_its_data if alone or len(on_its_data) == 1 else [])
        changes += [ScoreChange(before, after) for before in partners]
    if not changes:
        raise FallgraphError(
            f"The two results share no graph on one data set. {old[0].source} has "
            f"{', '.join(map(_title, old))}; {new[0].source} has {', '.join(map(_title, new))}."
        )
    paired = {score for change in changes for score in (change.before, change.after)}
    return ResultComparison(
        tuple(changes),
        tuple(score for score in old if score not in paired),
        tuple(score for score in new if score not in paired),
    )


@dataclass(frozen=True, eq=False)
class ResultComparison:
    """The result of `compare`: one change for each graph and data set that both sides have."""

    changes: tuple[ScoreChange, ...]
    only_before: tuple[SavedScore, ...]
    only_after: tuple[SavedScore, ...]

    def failures(self, allowance: float | str = 0) -> list[str]:
        """Return why a gate refuses the change, or an empty list if it passes.

        It refuses any fall that is newly missed, data that are no longer scored, and a rise of
        false alarms past the `allowance`: a number, or a text such as "10 %" or "0.5 a day".
        """
        allowed, several = Allowance.parse(allowance), len(self.changes) > 1
        found = [
            f"{_title(change.after)}: " * several + reason
            for change in self.changes
            for reason in change.failures(allowed)
        ]
        scored = {change.before.data for change in self.changes}
        found += [
            f"The baseline has {_title(score)}, and that data set is not scored now."
            for score in self.only_before
            if score.data not in scored
        ]
        found += [f"The baseline has nothing to compare with {_title(s)}." for s in self.only_after]
        for change in () if found else self.changes:
            if change.could_hide_a_miss:
                vague = change.before if change.before.events is None else change.after
                raise FallgraphError(
                    f"{vague.source} does not say which falls were missed, so a new miss could "
                    "hide behind an old one. Save it again with `fallgraph evaluate GRAPH --data "
                    "PATH -o result.json`."
                )
        return found

    @property
    def notes(self) -> list[str]:
        alone = (*self.only_before, *self.only_after)
        return [f"Only {score.source} has {_title(score)}." for score in alone]

    def as_json(self) -> dict[str, Any]:
        changes = [change.as_json() for change in self.changes]
        return {"format": FORMAT, "changes": changes, "notes": self.notes}

    def __str__(self) -> str:
        blocks = [block for change in self.changes for block in _blocks(change)]
        blocks.append("\n".join(paragraph(f"* {note}") for note in self.notes))
        return "\n\n".join(filter(None, blocks))


class Gate:
    """A saved result that a new evaluation must not fall behind."""

    def __init__(self, baseline: Compared, allowance: float | str = 0) -> None:
        """Read the baseline now, so that a mistake shows before any long work."""
        self._scores, self._allowance = (
            saved_scores(baseline, "baseline"),
            Allowance.parse(allowance),
        )

    def judge(self, evaluation: Evaluation, cache: bool = True) -> "GateVerdict":
        """Compare an evaluation with the baseline, and explain the errors that are new."""
        scores = saved_scores(evaluation, "this run")
        comparison = compare_scores(self._scores, scores)
        live = dict(zip(scores, evaluation.results, strict=True))
        for change in comparison.changes:
            _explain_new_errors(change.events, live[change.after], cache)
        return GateVerdict(comparison, comparison.failures(str(self._allowance)), self._allowance)


def _explain_new_errors(changed: ChangedEvents, score: Score, cache: bool) -> None:
    from fallgraph.evaluation.explaining.scored_events import EventExplainer

    explainer = EventExplainer(score, cache)
    outcomes = {outcome.trial.name: outcome for outcome in score.outcomes}
    for events in (changed.newly_missed, changed.new_false_alarms):
        explained: list[ScoredEvent] = []
        for name, group in groupby(events[:MOST_LISTED], lambda event: event.recording):
            own = list(group)
            is_known = set(own) <= set(
                events_of(outcomes[name])
            )  # an old file may give only counts
            explained += explainer.with_causes(outcomes[name], own) if is_known else own
        events[:MOST_LISTED] = explained


@dataclass(frozen=True)
class GateVerdict:
    """A comparison with a baseline, and the reasons why it fails, if any."""

    comparison: ResultComparison
    failures: Sequence[str]
    allowance: Allowance

    @property
    def conclusion(self) -> str:
        if self.failures:
            return "\n".join(paragraph(f"FAILED: {reason}") for reason in self.failures)
        return (
            f"PASSED: no fall is newly missed, and false alarms rose by at most {self.allowance}."
        )

    def as_json(self) -> dict[str, Any]:
        facts = {"passed": not self.failures, "failures": self.failures}
        return facts | {"allowance": str(self.allowance)} | self.comparison.as_json()

    def __str__(self) -> str:
        return f"{self.comparison}\n\n{self.conclusion}"


def _title(score: SavedScore) -> str:
    name, worn = score.data
    facts = ", ".join(filter(None, [worn, "simulated" * bool(score.entry.get("simulated"))]))
    return f"{score.graph} on {name}" + f" ({facts})" * bool(facts)


def _blocks(change: ScoreChange) -> Iterator[str]:
    sides = {"before": change.before, "after": change.after}
    yield "\n".join(paragraph(f"{side}: {_origin(score)}") for side, score in sides.items())
    measures = ("sensitivity", "specificity", "false_alarms_per_day")
    heads = ("", "tp", "fn", "tn", "fp", "false alarms", "hours")
    yield format_table(
        [(*heads, "sensitivity %", "specificity %", "false alarms a day")]
        + [
            (side, *c[:4], c.false_alarms, f"{c.hours:.2f}")
            + tuple(figure(name, c.measure(name)) for name in measures)
            for side, c in ((side, score.counts) for side, score in sides.items())
        ]
    )
    if test := change.test:
        verdict = "a real change" if test.p_value < RISK else "not shown to be a real change"
        ends = test.interval(RISK, test.p_value < RISK)
        yield paragraph(
            f"Paired over {test.people} people, {test.name.replace('_', ' ').replace('f1', 'F1')} "
            f"moves by {difference_text(test.name, test.value, ends)}, p = {test.p_value:.3f}: "
            f"{verdict}."
        )
    if edits := change.graph_changes:
        lines = [f"  {key}: {_value(old)} -> {_value(new)}" for key, old, new in edits]
        more = ["  ... (--json has all)"] * (len(lines) > MOST_LISTED)
        yield "\n".join(["The graph:", *map(printable, lines[:MOST_LISTED]), *more])
    changed = {HEADINGS[key]: events for key, events in vars(change.events).items() if events}
    for heading, events in changed.items():
        events = sorted(events, key=lambda event: event.outcome == HIT)
        yield f"{heading} ({len(events)}):\n{event_table(events, MOST_LISTED, indent='  ')}"
    if not changed and change.shared is not None:
        yield (
            "No event changed."
            if change.before.events and change.after.events
            else ("No recording's counts changed.")
        )
    yield "\n".join(paragraph(f"* {note}") for note in change.notes)


def _origin(score: SavedScore) -> str:
    date, command = score.entry.get("date"), score.entry.get("command")
    facts = ", ".join(map(str, filter(None, [score.source, date])))
    return f"{_title(score)}; {facts}" + f"; {command}" * bool(command)


def _value(value: Any) -> str:
    if value is None:
        return "(none)"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = " ".join(text.replace('"', "").split())
    return text if len(text) <= MOST_LETTERS else f"{text[:MOST_LETTERS]}..."
