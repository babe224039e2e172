"""The table of events, which is first published bare and then with each cause as it is found."""

import time
from collections.abc import Sequence

from fallgraph.evaluation.execution.runs import Progress
from fallgraph.evaluation.explaining.scored_events import EventExplainer
from fallgraph.evaluation.scoring.events import ScoredEvent, events_of
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.workbench import contents
from fallgraph.workbench.state import PageState

PUBLISH_EVERY_S = 1.0


class Causes:
    """The events of one result. An edit of a label leaves the other recordings explained."""

    def __init__(self, scores: Sequence[Score], state: PageState, earlier: "Causes | None") -> None:
        self._scores, self._state = scores, state
        self._explained: dict[Outcome, list[ScoredEvent]] = {}
        known = (
            {id(o.result): (o, own) for o, own in [*earlier._explained.items()]} if earlier else {}
        )
        for outcome in (outcome for score in scores for outcome in score.outcomes):
            old, own = known.get(id(outcome.result), (None, []))
            if old and vars(old) == vars(outcome):
                self._explained[outcome] = own

    def publish(self) -> None:
        rows = [
            [event for o in score.outcomes for event in self._explained.get(o) or events_of(o)]
            for score in self._scores
        ]
        self._state.publish("events", contents.events(rows))

    def explain(self, of_errors: bool, cache: bool, progress: Progress) -> None:
        """Run again the recordings that have an error, or else the others for their near misses."""
        waiting = [
            (explainer, outcome)
            for explainer in (EventExplainer(score, cache) for score in self._scores)
            for outcome in explainer.score.outcomes
            if outcome.correct != of_errors and outcome not in self._explained
        ]
        published_s = time.monotonic()
        for done, (explainer, outcome) in enumerate(waiting, 1):
            self._explained[outcome] = explainer.with_causes(outcome, events_of(outcome), True)
            progress(done, len(waiting))
            if done == len(waiting) or time.monotonic() - published_s > PUBLISH_EVERY_S:
                self.publish()
                published_s = time.monotonic()
