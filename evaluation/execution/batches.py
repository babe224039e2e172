"""This module describes what a worker does: run some graphs on some trials."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Protocol

from fallgraph.evaluation.execution.recording_cache import checksum_for, load_with_checksum
from fallgraph.evaluation.execution.result_cache import Packed, pack
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.outcomes import as_trial_result
from fallgraph.evaluation.scoring.scores import LeftOut
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.streaming.suitability import MissingSensor


class Alteration(Protocol):
    """A change to each recording between reading and running it. It is sent to workers."""

    @property
    def key(self) -> str:
        """Return a text that differs between alterations that could give different samples."""

    def __call__(self, trial: Trial, recording: Recording) -> Recording: ...


@dataclass(frozen=True)
class Job:
    """One trial, read once for all the graphs that still need it."""

    number: int
    trial: Trial
    graphs: tuple[int, ...]  # positions in the list of graphs
    use_cache: bool
    alteration: Alteration | None = None


Batch = Sequence[Job]
Runs = list[Packed | LeftOut]  # one for each graph of a job
Deliver = Callable[[Batch, list[Runs]], None]


def leave_out(job: Job, reason: str) -> Runs:
    return [LeftOut(job.trial.name, reason) for _ in job.graphs]


def why_unreadable(error: Exception) -> str:
    """Word any error of a reader, so that a damaged file costs only its own trial."""
    expected = isinstance(error, FallgraphError | OSError)
    return str(error) if expected else f"Reading it failed with {type(error).__name__}: {error}"


def run_one(graph: Detector, trial: Trial, recording: Recording, checksum: int) -> Packed | LeftOut:
    """Run one detector on one recording, and pack the result or say why there is none."""
    try:
        # A caller's function may change its samples in place, which the others must not see.
        result = graph.run(recording if isinstance(graph, Graph) else deepcopy(recording))
        if isinstance(graph, Graph):
            checksum = checksum_for(graph, recording, checksum)
    except RecordingError as error:
        return LeftOut(trial.name, str(error), isinstance(error, MissingSensor))
    except Exception as error:
        error.add_note(f"While {graph.name} ran on the trial {trial.name}.")
        raise
    if not result.duration_s:
        return LeftOut(trial.name, "At no time do all the graph's inputs have samples.")
    result.notices.extend(recording.notices)
    return pack(as_trial_result(graph, result, recording), checksum)


def _load(job: Job) -> tuple[Recording, int] | LeftOut:
    try:
        recording, checksum = load_with_checksum(job.trial, job.use_cache)
    except Exception as error:
        return LeftOut(job.trial.name, why_unreadable(error))
    return job.alteration(job.trial, recording) if job.alteration else recording, checksum


def run_batch(graphs: Sequence[Detector], batch: Batch) -> list[Runs]:
    """Read all the trials, and then run them. Taking turns would thrash the processor's cache."""
    loaded = [_load(job) for job in batch]
    return [
        [
            got if isinstance(got, LeftOut) else run_one(graphs[index], job.trial, *got)
            for index in job.graphs
        ]
        for job, got in zip(batch, loaded, strict=True)
    ]
