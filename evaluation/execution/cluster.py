"""Running batches on a Dask cluster. Workers need fallgraph, and none of the user's files."""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np

from fallgraph.evaluation.execution.batches import (
    Batch,
    Deliver,
    Job,
    Runs,
    leave_out,
    run_batch,
    why_unreadable,
)
from fallgraph.evaluation.execution.bundles import Bundle, bundle_graphs, unbundle
from fallgraph.evaluation.execution.recording_cache import decode, encode, load_trial
from fallgraph.evaluation.execution.sweeps import Settings, SweepCounter
from fallgraph.evaluation.fingerprints import trial_identity
from fallgraph.evaluation.scoring.metrics import CountArray
from fallgraph.evaluation.scoring.outcomes import AlarmRule
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.errors import FallgraphError, import_extra
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph

CONNECT_S = 10
POLL_S = 5
LOOK_EVERY_S = 0.005
WAIT_FOR_WORKERS_S = 60
KEPT = "Finished work is kept, so the same command goes on from here."

ScoringRule = tuple[
    Sequence[str], AlarmRule, float
]  # a SweepCounter's subjects, stage and tolerance
_counters: dict[tuple[str, str], SweepCounter] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class _Shard:
    session: str
    name: str
    recordings: list[tuple[Trial, bytes]]
    rule: ScoringRule


def _is_on_disk(batch: Batch) -> bool:
    return all(trial_identity(job.trial) for job in batch) and _file_marks(batch) is not None


def _file_marks(batch: Batch) -> list[tuple[int, int]] | None:
    try:
        files = [os.stat(path) for job in batch for path in job.trial.files]
    except OSError:
        return None
    return [(file.st_size, file.st_mtime_ns) for file in files]


def _run_in_worker(
    bundle: Bundle, batch: Batch, marks: list[tuple[int, int]] | None
) -> list[Runs] | None:
    """Run a batch, or return None if this worker does not see the sender's very files."""
    graphs = unbundle(bundle)
    return run_batch(graphs, batch) if _file_marks(batch) == marks else None


def _with_samples(batch: Batch, deliver: Deliver, graphs: Sequence[Graph]) -> Batch:
    """Read the jobs' recordings on this machine, and return jobs that carry the samples."""
    jobs: list[Job] = []
    for job in batch:
        try:
            load = partial(decode, encode(load_trial(job.trial, job.use_cache), graphs))
        except Exception as error:
            deliver([job], [leave_out(job, why_unreadable(error))])
        else:
            jobs.append(replace(job, trial=replace(job.trial, load=load, files=())))
    return jobs


def _count(bundle: Bundle, shard: _Shard, settings: Settings) -> CountArray:
    """Count settings on one shard, which a worker prepares once for all the rounds of a search."""
    (graph,) = unbundle(bundle)
    with _lock:
        for stale in [key for key in _counters if key[0] != shard.session]:
            del _counters[stale]
        counter = _counters.get((shard.session, shard.name))
    if counter is None:
        recordings = {trial: decode(samples) for trial, samples in shard.recordings}
        counter = SweepCounter(graph, recordings, *shard.rule)
        with _lock:
            _counters[shard.session, shard.name] = counter
    return counter.count(settings, 1)


def _itself(value: object) -> object:
    return value


def _sent() -> Recording:
    raise FallgraphError("This trial was sent with its samples, and has no files here.")


class Cluster:
    """A connection to a Dask scheduler."""

    def __init__(self, distributed: Any, client: Any) -> None:
        self._distributed, self._client = distributed, client

    def _hold(self, value: object) -> Any:
        """Keep a value on the cluster as a task, which outlives a worker as data would not."""
        return self._submit(partial(_itself, value))

    def _submit(self, function: Callable[..., Any], *held: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *held, key=f"fallgraph-{uuid4().hex}")

    def threads(self) -> int:
        try:
            self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_S)
        except (TimeoutError, self._distributed.TimeoutError):
            raise FallgraphError(
                f"The Dask scheduler has had no worker for {WAIT_FOR_WORKERS_S} s. Start some "
                f"with `dask worker {self._client.scheduler.address}`. {KEPT}"
            ) from None
        return max(sum(self._client.nthreads().values()), 1)

    def _finished(self, futures: Iterable[Any]) -> list[Any]:
        """Wait for some futures. `distributed.wait` would need ours to be the default client."""
        futures, deadline = list(futures), time.monotonic() + POLL_S
        while time.monotonic() < deadline:
            if done := [future for future in futures if future.done()]:
                return done
            time.sleep(LOOK_EVERY_S)
        self.threads()  # gives up if no worker is left
        return []

    def run(self, graphs: Sequence[Graph], batches: Sequence[Batch], deliver: Deliver) -> None:
        bundle, waiting = self._hold(bundle_graphs(graphs)), deque(batches)
        running: dict[Any, Batch] = {}
        shares_files = True
        while waiting or running:
            most = 3 * self.threads() if waiting else 0
            while waiting and len(running) < most:
                batch = waiting.popleft()
                if not (shares_files and _is_on_disk(batch)):
                    batch = _with_samples(batch, deliver, graphs)
                task = partial(_run_in_worker, batch=batch, marks=_file_marks(batch))
                running[self._submit(task, bundle)] = batch
            for future in self._finished(running):
                batch = running.pop(future)
                try:
                    runs = future.result()
                except self._distributed.KilledWorker:
                    if len(batch) > 1:
                        waiting.extend([job] for job in batch)
                        continue
                    runs = [leave_out(job, "Every worker that ran it died.") for job in batch]
                if runs is None:
                    shares_files = False
                    waiting.appendleft(batch)
                else:
                    deliver(batch, runs)

    def counter(
        self, graph: Graph, recordings: Mapping[Trial, Recording], rule: ScoringRule
    ) -> Callable[[Settings], CountArray]:
        """Deal the trials among the workers, which then count every setting on their own."""
        bundle, count = self._hold(bundle_graphs([graph])), min(self.threads(), len(recordings))
        # Without their loaders, which may be the user's own code.
        sent = [
            (replace(trial, load=_sent), encode(one, [graph])) for trial, one in recordings.items()
        ]
        shards = [
            self._hold(_Shard(self._client.id, uuid4().hex, sent[k::count], rule))
            for k in range(count)
        ]

        def count_on_workers(settings: Settings) -> CountArray:
            task = partial(_count, settings=settings)
            running, counts = {self._submit(task, bundle, shard) for shard in shards}, []
            while running:
                for future in self._finished(running):
                    running.remove(future)
                    counts.append(future.result())
            return np.sum(counts, 0)

        return count_on_workers


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FallgraphError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from error
    try:
        yield Cluster(distributed, client)
    except distributed.KilledWorker as error:
        raise FallgraphError(f"Dask's workers keep dying: give them more memory. {KEPT}") from error
    except ImportError as error:
        raise FallgraphError(
            f"The Dask cluster lacks {error.name}. Install fallgraph on each of its machines."
        ) from error
    except Exception as error:
        lost = isinstance(error, OSError | distributed.client.FutureCancelledError)
        if lost or client.status != "running":
            raise FallgraphError(f"Lost the Dask scheduler at {address}. {KEPT}") from error
        raise
    finally:
        client.close()
