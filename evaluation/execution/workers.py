"""Spreading batches over this machine's cores.

Processes, since parsing and the Python round each short run hold the GIL. They are forked where
that is safe, which costs no imports, and started afresh elsewhere.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from numbers import Integral
from typing import Any

from fallgraph.evaluation.execution.batches import Batch, Deliver, Runs, leave_out, run_batch
from fallgraph.evaluation.execution.bundles import Bundle, CannotBundle, bundle_graphs, unbundle
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.graph import Graph

MAX_CRASHING_TRIALS = 3
_forked_graphs: Sequence[Graph] = ()


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise FallgraphError(f"--jobs {jobs!r} is impossible. Give 1 or more, or leave it out.")


def can_fork() -> bool:
    """Return whether forking is safe. A child hangs on any lock that another thread held."""
    alone = threading.active_count() == 1 and "polars" not in sys.modules
    return sys.platform == "linux" and alone


def _start_worker(parent: int, graphs: Sequence[Graph]) -> None:
    global _forked_graphs
    _forked_graphs = graphs
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.environ.setdefault("POLARS_MAX_THREADS", "1")

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


def _run_in_worker(bundle: Bundle | None, batch: Batch) -> list[Runs]:
    return run_batch(unbundle(bundle) if bundle else _forked_graphs, batch)


class _Pool:
    """A pool of worker processes, forked where that is safe."""

    def __init__(self, graphs: Sequence[Graph], jobs: int) -> None:
        self.bundle = None if can_fork() else bundle_graphs(graphs)
        self.executor: Any
        if self.bundle is None:
            context = multiprocessing.get_context("fork")
            self.executor = ProcessPoolExecutor(jobs, context, _start_worker, (os.getpid(), graphs))
        else:
            # Unlike the standard library's, these workers do not run the user's script again.
            from joblib.externals.loky import ProcessPoolExecutor as Fresh

            self.executor = Fresh(jobs, initializer=_start_worker, initargs=(os.getpid(), ()))

    def submit(self, batch: Batch) -> Future[list[Runs]]:
        try:
            return self.executor.submit(_run_in_worker, self.bundle, batch)
        except BrokenExecutor as error:
            failed: Future[list[Runs]] = Future()
            failed.set_exception(error)
            return failed

    def close(self, busy: bool) -> None:
        if self.bundle is not None:
            self.executor.shutdown(kill_workers=busy)
            return
        for process in list(self.executor._processes.values()) if busy else ():
            process.kill()  # a compiled loop answers no gentler signal
        self.executor.shutdown(cancel_futures=True)


def _until_a_death(
    graphs: Sequence[Graph], waiting: deque[Batch], jobs: int, deliver: Deliver
) -> list[Batch]:
    """Work through `waiting`. If a worker dies, return the batches that were under way."""
    pool, lost = _Pool(graphs, jobs), list[Batch]()
    running: dict[Future[list[Runs]], Batch] = {}
    try:
        while running or (waiting and not lost):
            # A lone worker gets one batch at a time, so that a death names its cause.
            while waiting and not lost and len(running) < (2 * jobs if jobs > 1 else 1):
                batch = waiting.popleft()
                running[pool.submit(batch)] = batch
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                try:
                    deliver(running[future], future.result())
                except BrokenExecutor:
                    lost.append(running[future])
                del running[future]
    finally:
        pool.close(busy=bool(running))
    return lost


def _find_the_cause(graphs: Sequence[Graph], lost: Sequence[Batch], deliver: Deliver) -> int:
    """Run lost work trial by trial. One that kills a worker twice more is left out and counted."""
    singles: deque[Batch] = deque([job] for batch in lost for job in batch)
    crashing = 0
    while singles and crashing <= MAX_CRASHING_TRIALS:
        for batch in _until_a_death(graphs, singles, 1, deliver):
            if _until_a_death(graphs, deque([batch]), 1, deliver):
                deliver(batch, [leave_out(batch[0], "Every worker that ran it died.")])
                crashing += 1
    return crashing


def run_locally(
    graphs: Sequence[Graph], batches: Sequence[Batch], jobs: int, deliver: Deliver
) -> None:
    waiting, crashing = deque(batches), 0
    jobs = min(jobs, len(batches))
    done: set[int] = set()

    def note(batch: Batch, runs: list[Runs]) -> None:
        done.update(job.number for job in batch)
        deliver(batch, runs)

    try:
        while waiting and jobs > 1:
            crashing += _find_the_cause(graphs, _until_a_death(graphs, waiting, jobs, note), note)
            if crashing > MAX_CRASHING_TRIALS:
                raise FallgraphError(
                    "Workers keep dying, perhaps for lack of memory or in a node of your own. "
                    "Finished work is kept: run again with --jobs 1."
                )
    except CannotBundle:
        pass  # such as a node defined in a notebook, which only this process knows
    for batch in batches:
        if rest := [job for job in batch if job.number not in done]:
            deliver(rest, run_batch(graphs, rest))
