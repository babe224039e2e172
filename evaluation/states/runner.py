"""Running a graph on annotated recordings, to score one of its signals."""

from collections import Counter
from collections.abc import Mapping

from fallgraph.evaluation.execution.batches import why_unreadable
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.execution.runs import Progress
from fallgraph.evaluation.labelling import text_listing
from fallgraph.evaluation.scoring.labels import AnnotatedTrial, labels_of
from fallgraph.evaluation.scoring.scores import LeftOut, dataset_title
from fallgraph.evaluation.states.counting import StateSignal, count_states
from fallgraph.evaluation.states.scores import StateScore
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph


def score_states(
    graph: Graph,
    dataset: Dataset,
    name: str,
    cache: bool,
    progress: Progress | None = None,
    graph_of: Mapping[str, Graph] | None = None,
) -> StateScore:
    """Score one signal on a data set. For folds, `graph_of` gives each subject's graph."""
    graph = graph.without_events()
    signal = StateSignal.of(graph, name)
    _check_annotations(signal, dataset)
    counted, left_out = [], [LeftOut(*entry) for entry in dataset.left_out]
    for done, trial in enumerate(dataset.trials):
        if progress:
            progress(done, len(dataset.trials))
        own = (graph_of or {}).get(trial.subject, graph)
        try:
            counted.append(
                (trial, count_states(own, signal, _load(trial, cache), labels_of(trial)))
            )
        except RecordingError as error:
            left_out.append(LeftOut(trial.name, str(error)))
    if not any(counts.confusion.any() for _, counts in counted):
        example = "".join(f" {entry.name}: {entry.reason}" for entry in left_out[-1:])
        raise FallgraphError(f"No sample of {dataset_title(dataset)} could be scored.{example}")
    return StateScore(graph, dataset, signal, tuple(counted), tuple(left_out))


def _load(trial: Trial, cache: bool) -> Recording:
    if not isinstance(trial, AnnotatedTrial):
        raise RecordingError("It has no annotations.")
    try:
        return load_trial(trial, cache)
    except Exception as error:
        raise RecordingError(why_unreadable(error)) from error


def _check_annotations(signal: StateSignal, dataset: Dataset) -> None:
    if not any(isinstance(trial, AnnotatedTrial) for trial in dataset.trials):
        raise FallgraphError(
            f"--signal scores against annotations, and {dataset_title(dataset)} has none. Name "
            "each recording's file of them in the manifest's column `annotations`."
        )
    texts = Counter(a.text for trial in dataset.trials for a in labels_of(trial).annotations)
    if all(signal.class_of(text) is None for text in texts):
        wanted = " or ".join(map(repr, signal.classes[signal.is_flag :]))
        raise FallgraphError(
            f"No annotation of {dataset_title(dataset)} is {wanted}. Name the signal or its states "
            f"as the annotations do. {text_listing(texts)}"
        )
