"""The answers about one recording: its signals, events and labels, and why an event came."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.explaining.pyramid import Pyramid
from fallgraph.evaluation.explaining.timeline import Timelines, signals_of
from fallgraph.evaluation.labelling import FALL, falls_among, tiers_among
from fallgraph.evaluation.scoring.detectors import end_of
from fallgraph.evaluation.scoring.events import ScoredEvent, events_of
from fallgraph.evaluation.scoring.labels import labels_of
from fallgraph.evaluation.scoring.outcomes import Outcome
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.datasets.edited import LISTED_TIER, edit_labels, edited_source
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.graph import Graph
from fallgraph.workbench import contents
from fallgraph.workbench.contents import Content
from fallgraph.workbench.session import Session, Shown

MAX_PIXELS, MAX_SIGNALS = 8192, 40


class RecordingViews:
    """Answers the page's questions. Each names a data set by its position, and a recording."""

    def __init__(self, session: Session) -> None:
        self._session, self._timelines = session, Timelines(session.cache)

    def _find(self, asked: Content) -> tuple[Shown, Score, Outcome]:
        shown = self._session.latest()
        if asked["data"] not in range(len(shown.scores)):
            raise FallgraphError("There is no such data set. Open a recording from the list.")
        score = shown.scores[asked["data"]]
        return shown, score, self._session.experiment.outcome(str(asked["recording"]), score)

    def overview(self, asked: Content) -> Content:
        """Return all of a recording that does not depend on the zoom."""
        shown, score, outcome = self._find(asked)
        trial, result, labels = outcome.trial, outcome.result, labels_of(outcome.trial)
        recording = self._session.experiment.recording(trial.name, score)
        notices = [*recording.notices, *result.notices]
        annotations = edited_source(score.dataset, trial).read(recording, notices)
        rule = self._session.experiment.label_rule
        tiers = tiers_among({each.tier for each in annotations}, rule)
        wrong = {alarm.time_s for alarm in outcome.false_alarms}
        earlier = _outcome_in(shown.baseline, score, trial.name)
        return {
            "subject": trial.subject,
            "description": trial.description,
            "end_s": end_of(recording),
            "started": recording.started and recording.started.isoformat(" ", "seconds"),
            "notices": [*dict.fromkeys(notices)],
            "annotations": [asdict(each) for each in annotations],
            "tiers": [*tiers, LISTED_TIER],  # that are scored; a new label goes into the first
            "falls": [(fall.start_s, fall.end_s) for fall in labels.falls],
            "fall_texts": [FALL, *falls_among({each.text for each in annotations}, rule)],
            "new_fall": {"text": FALL, "tier": LISTED_TIER if rule.falls else tiers[0]},
            "ignored": [(max(start, 0), min(end, 1e12)) for start, end in labels.ignored],
            "faults": [
                asdict(fault) | {"end_s": min(fault.end_s, 1e12)} for fault in result.faults
            ],
            "events": [
                event.as_json() | {"is_alarm": is_alarm, "is_false": is_alarm and at_s in wrong}
                for kinds in [score.stage.of(trial)]
                for event in result.events
                for is_alarm, at_s in [(event.kind in kinds, event.time_s)]
            ],
            "baseline_events": [event.as_json() for event in earlier.alarms] if earlier else [],
            "scored": [event.as_json() for event in events_of(outcome)],
            "levels": _levels(shown.graph.for_wearer(recording.height_m)),
        }

    def signals(self, asked: Content, is_overtaken: Callable[[], bool]) -> Content:
        """Return each pixel's minimum and maximum of some signals, and of the baseline's."""
        shown, _, outcome = self._find(asked)
        start_s, end_s = float(asked["start_s"]), float(asked["end_s"])
        pixels, names = int(asked["pixels"]), [*map(str, asked["names"])][:MAX_SIGNALS]
        if not (-1e12 < start_s < end_s < 1e12 and 0 < pixels <= MAX_PIXELS):
            raise FallgraphError("This span cannot be drawn. Zoom out.")
        graphs = {"now": shown.graph}
        graphs |= {"baseline": shown.baseline[0].graph} if asked.get("baseline") else {}  # type: ignore[dict-item]
        answer: Content = {}
        for key, graph in graphs.items():
            state = self._session.state
            with state.working("signals", "Running the recording", is_overtaken, True) as progress:
                found = self._timelines.pyramids(
                    graph, outcome.trial, names, lambda share: progress(share, 1)
                )
            answer[key] = {name: _drawn(x, start_s, end_s, pixels) for name, x in found.items()}
        return answer

    def why(self, asked: Content) -> Content:
        """Return the conditions behind one of the events that the page was given."""
        _, score, _ = self._find(asked)
        found = self._session.experiment.explain(ScoredEvent.from_json(asked), score)
        return contents.explanation(found)

    def edit(self, asked: Content) -> Content:
        """Write an edit of the labels to disk, and only then answer."""
        _, score, outcome = self._find(asked)
        recording = self._session.experiment.recording(outcome.trial.name, score)
        remove, add = ([*map(_annotation, asked[key])] for key in ("remove", "add"))
        is_clean = edit_labels(score.dataset, outcome.trial, recording, remove, add)
        source = edited_source(score.dataset, outcome.trial)
        return {
            "is_clean": is_clean,
            "file": source.members[0].path,
            "annotations": [asdict(each) for each in source.read(recording, [])],
        }


def _annotation(entry: Mapping[str, Any]) -> Annotation:
    text, tier = str(entry["text"]), str(entry["tier"])
    return Annotation(float(entry["start_s"]), float(entry["end_s"]), text, tier)


def _outcome_in(scores: Sequence[Score], like: Score, name: str) -> Outcome | None:
    own = (score for score in scores if score.dataset is like.dataset)
    return next((o for score in own for o in score.outcomes if o.trial.name == name), None)


def _levels(graph: Graph) -> list[Content]:
    probes = signals_of(graph).probes
    return [
        {
            "signal": level.signal.name,
            "value": level.value,
            "name": level.param or probes.name(level.flag),
        }
        for level in probes.levels
        if level.other is None and np.isfinite(level.value)
    ]


def _drawn(pyramid: Pyramid, start_s: float, end_s: float, pixels: int) -> Content:
    found = pyramid.envelope(start_s, end_s, pixels)
    arrays: Content = {"times_s": found.times_s, "lows": found.lows.T, "highs": found.highs.T}
    packed = {key: _packed(values) for key, values in arrays.items()}
    return packed | {"step_s": found.step_s, "is_samples": found.is_samples}


def _packed(values: NDArray[Any]) -> str:
    """Encode numbers as their bytes, since JSON has no NaN."""
    return base64.b64encode(values.tobytes()).decode()
