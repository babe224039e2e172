"""Running detectors on data sets: from the cache where possible, and else on workers."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate

from fallgraph.evaluation.execution.batches import Alteration, Batch, Job, Runs, run_batch
from fallgraph.evaluation.execution.recording_cache import MAX_BYTES, prune
from fallgraph.evaluation.execution.result_cache import ResultStore, graph_key, unpack
from fallgraph.evaluation.execution.workers import can_fork, check_jobs, run_locally, usable_cores
from fallgraph.evaluation.fingerprints import digest, trial_fingerprint
from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.evaluation.scoring.scores import LeftOut
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Result

Progress = Callable[[int, int], None]  # how much is done, out of how much

BATCH_TRIALS = 40
BATCH_BYTES = 16 << 20
# With less to read than this, starting workers costs more than they save.
WORTH_FORKING_BYTES = 4 << 20
WORTH_SPAWNING_BYTES = 400 << 20


def run_trials(
    graphs: Sequence[Detector],
    datasets: Sequence[Dataset],
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
    alteration: Alteration | None = None,
) -> list[list[list[Result | LeftOut]]]:
    """Return every run, by data set, graph and trial. Cached runs are not repeated."""
    check_jobs(jobs)
    keys = [graph_key(graph) if cache and isinstance(graph, Graph) else None for graph in graphs]
    stores = [
        [
            ResultStore(key, dataset.path, dataset.worn or "", alteration.key if alteration else "")
            for key in keys
        ]
        for dataset in datasets
    ]
    places = [(d, trial) for d, dataset in enumerate(datasets) for trial in dataset.trials]
    fingerprints = [_entry_name(trial, alteration) if cache else None for _, trial in places]
    found: list[list[Result | LeftOut]] = []
    wanted: list[Job] = []
    for number, ((d, trial), fingerprint) in enumerate(zip(places, fingerprints, strict=True)):
        kept = [store.entries.get(fingerprint or "") for store in stores[d]]
        found.append([unpack(run) if run else LeftOut(trial.name, "Not run.") for run in kept])
        if missing := tuple(index for index, run in enumerate(kept) if run is None):
            wanted.append(Job(number, trial, missing, cache, alteration))
    done = len(places) - len(wanted)

    def deliver(batch: Batch, runs: list[Runs]) -> None:
        nonlocal done
        new: dict[ResultStore, dict[str, list[object]]] = {}
        for job, by_graph in zip(batch, runs, strict=True):
            for index, run in zip(job.graphs, by_graph, strict=True):
                found[job.number][index] = run if isinstance(run, LeftOut) else unpack(run)
                if (fingerprint := fingerprints[job.number]) and not isinstance(run, LeftOut):
                    new.setdefault(stores[places[job.number][0]][index], {})[fingerprint] = run
        for store, entries in new.items():
            store.add(entries)
        done += len(batch)
        if progress:
            progress(done, len(places))

    if wanted:
        if progress:
            progress(done, len(places))
        sizes = _sizes(wanted)
        # Parsed samples take about as much room as their text. What would not fit is not kept.
        fits = (so_far <= MAX_BYTES["recordings"] for so_far in accumulate(sizes))
        wanted = [job if next(fits) else replace(job, use_cache=False) for job in wanted]
        _dispatch(graphs, wanted, sizes, jobs, scheduler, deliver)
        if cache:
            prune(at_once=sum(sizes) > MAX_BYTES["recordings"] / 4)
    rows = iter(found)
    by_trial = [[next(rows) for _ in dataset.trials] for dataset in datasets]
    return [[[row[g] for row in trials] for g in range(len(graphs))] for trials in by_trial]


def _entry_name(trial: Trial, alteration: Alteration | None) -> str | None:
    fingerprint = trial_fingerprint(trial)
    if fingerprint and alteration:  # which is given the labels too
        return digest(fingerprint, trial.name, trial.is_fall, trial.continuous, trial.fall_times_s)
    return fingerprint


def _sizes(wanted: Sequence[Job]) -> list[float]:
    """Estimate how many bytes each job reads. Trials in one zip share its size."""
    users: dict[str, int] = {}
    for job in wanted:
        for path in job.trial.files:
            users[path] = users.get(path, 0) + 1
    share = dict.fromkeys(users, 0.0)
    for path, count in users.items():
        with suppress(OSError):
            share[path] = os.path.getsize(path) / count
    return [sum(share[path] for path in job.trial.files) for job in wanted]


def _batches(wanted: Sequence[Job], sizes: Sequence[float], workers: int) -> list[Batch]:
    most = max(1, min(BATCH_TRIALS, len(wanted) // (8 * workers)))
    batches: list[list[Job]] = []
    held = 0.0
    for job, size in zip(wanted, sizes, strict=True):
        if not batches or len(batches[-1]) >= most or held + size > BATCH_BYTES:
            batches.append([])
            held = 0.0
        batches[-1].append(job)
        held += size
    return list(batches)


def _dispatch(
    detectors: Sequence[Detector],
    wanted: Sequence[Job],
    sizes: Sequence[float],
    jobs: int | None,
    scheduler: str | None,
    deliver: Callable[[Batch, list[Runs]], None],
) -> None:
    batches = _batches(wanted, sizes, jobs or usable_cores())
    graphs = [detector for detector in detectors if isinstance(detector, Graph)]
    if len(graphs) < len(detectors):  # only this process is sure to know the caller's function
        for batch in batches:
            deliver(batch, run_batch(detectors, batch))
        return
    if scheduler:
        from fallgraph.evaluation.execution.cluster import connect

        with connect(scheduler) as cluster:
            cluster.run(graphs, batches, deliver)
        return
    if jobs is None:
        bytes_to_run = sum(size * len(job.graphs) for job, size in zip(wanted, sizes, strict=True))
        enough = WORTH_FORKING_BYTES if can_fork() else WORTH_SPAWNING_BYTES
        jobs = usable_cores() if bytes_to_run > enough else 1
    for index in sorted({index for job in wanted for index in job.graphs}):
        graphs[index].stream()  # compiles here, and not once in every worker
    run_locally(graphs, batches, jobs, deliver)
