"""The loop that gives the page's wishes to the experiment, and publishes each new result."""

import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fallgraph.evaluation.curves import threshold_counts
from fallgraph.evaluation.execution.runs import Progress
from fallgraph.evaluation.experiment import Experiment, saved_value
from fallgraph.evaluation.saving_values import has_own_file, save_as_extension, save_in_place
from fallgraph.evaluation.scoring.fitted import fitted_entry
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.evaluation.watching import IDLE_RATIO
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.graph import Graph, load
from fallgraph.workbench import contents
from fallgraph.workbench.causes import Causes
from fallgraph.workbench.state import Overtaken, PageState

POLL_S = 0.1
QUIET_S = 0.3  # after a change, before the slower analyses begin
FITTING_METHOD = "set in the workbench"


@dataclass(frozen=True)
class Shown:
    """The result that the pages show. It never changes, so any thread may read it."""

    version: int
    graph: Graph
    scores: Sequence[Score]
    baseline: Sequence[Score]


class Session:
    """Owns an experiment. `run` makes every change, and other threads only ask for them."""

    def __init__(self, state: PageState, cache: bool = True) -> None:
        self.state, self.cache = state, cache
        self.experiment: Experiment
        self.shown: Shown | None = None
        self.is_closed = False
        self._wake, self._lock = threading.Event(), threading.Lock()
        self._values: dict[str, str | None] = {}  # that wait to be set; None resets one
        self._requests: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]
        self._requests = queue.SimpleQueue()
        self._must_reload = False
        self._awaited: set[object] = set()
        self._new_result = threading.Event()
        self._causes: Causes | None = None
        self._next_poll_s = 0.0

    def latest(self) -> Shown:
        if self.shown is None:
            raise FallgraphError("The recordings are still being scored.")
        return self.shown

    def set_values(self, values: Mapping[str, str | None]) -> None:
        """Ask for other values, which overtake any change that is being scored."""
        with self._lock:
            self._values |= values
        self._wake.set()

    def ask(self, work: Callable[[], Any]) -> "Future[Any]":
        """Have something done once the values that were asked for are scored."""
        future: Future[Any] = Future()
        self._requests.put((work, future))
        self._wake.set()
        return future

    @contextmanager
    def going_first(self) -> Iterator[None]:
        """Hold the analyses back during work that someone waits for."""
        self._awaited.add(mark := object())
        try:
            yield
        finally:
            self._awaited.discard(mark)

    def close(self) -> None:
        self.is_closed = True
        self._wake.set()
        self._new_result.set()

    def run(self, experiment: Experiment) -> None:
        """Show the experiment, and follow the pages and the files until `close`."""
        self.experiment = experiment
        self._show(experiment.evaluation.results)
        threading.Thread(target=self._analyse_each_result, daemon=True).start()
        with suppress(Overtaken), self._working("Loading the recordings") as progress:
            experiment.prepare(progress)
        while not self.is_closed:
            self._wake.clear()
            with suppress(Overtaken):
                if self._files_changed():
                    self._reload()
                if self._values:
                    self._set_values()
                while not (self._values or self._requests.empty()):
                    work, future = self._requests.get()
                    try:
                        future.set_result(work())
                    except Exception as error:
                        future.set_exception(error)
                self._wake.wait(POLL_S)

    def pin(self) -> None:
        self._show(self.experiment.evaluation.results)

    def save(self, name: str, notes_people: bool) -> str:
        """Save the values that were set, and go on from that file. Return its name."""
        graph, scores = self.experiment.graph, self.experiment.evaluation.results
        entries = [
            fitted_entry(score.dataset, people, FITTING_METHOD, 0)
            for score in scores
            if notes_people and graph.changes
            if (people := {group.name for group in score.by_subject} - {*score.fitted_subjects})
        ]
        if graph.path and has_own_file(graph):
            save_in_place(graph, entries)
            path = graph.path
        else:
            path = Path(name)
            if path.name != name or name.startswith(".") or not name.isprintable() or "\\" in name:
                raise FallgraphError("Give a name with no folder, such as mine.yaml.")
            save_as_extension(graph, path, entries)
        with self.state.working("scores", "Saving", lambda: False) as progress:
            self.experiment.set_graph(load(path, nodes=graph.node_files), progress)
        self._show()
        return str(path)

    def _working(self, words: str) -> Any:
        def is_overtaken() -> bool:
            return bool(self._values) or self.is_closed or self._files_changed_again()

        return self.state.working("scores", words, is_overtaken)

    def _files_changed(self) -> bool:
        self._must_reload = self._files_changed_again() or self._must_reload
        return self._must_reload

    def _files_changed_again(self) -> bool:
        """Look at the files now and then, and less often where there are many."""
        if (began_s := time.monotonic()) < self._next_poll_s:
            return False
        if self.experiment.has_changed():
            return True
        self._next_poll_s = began_s + max(POLL_S, 4 * IDLE_RATIO * (time.monotonic() - began_s))
        return False

    def _reload(self) -> None:
        """Score what was saved. A newer save overtakes it, and a newer value waits for it."""

        def is_overtaken() -> bool:
            return self.is_closed or self._files_changed_again()

        working = self.state.working("scores", "Scoring the saved files", is_overtaken)
        try:
            with self.going_first(), working as progress:
                self.experiment.reload(progress, prefer_saved=True)
                self._show()
            self.state.publish("mistake", None)
        except Exception as error:  # a half-written node may raise anything
            self.state.publish("mistake", contents.mistake(error, self.experiment.graph))
        self._must_reload = False

    def _set_values(self) -> None:
        with self._lock:
            values, self._values = self._values, {}
        try:
            with self.going_first(), self._working("Scoring") as progress:
                self.experiment.set_graph(_with_values(self.experiment.graph, values), progress)
                self._show()
            self.state.publish("refusal", None)
        except Overtaken:
            with self._lock:
                self._values = values | self._values
            raise
        except Exception as error:
            refusal = {"names": [*values], "message": contents.words(error), "at": time.time()}
            self.state.publish("refusal", refusal)

    def _show(self, baseline: Sequence[Score] | None = None) -> None:
        """Publish the experiment's result, the scores first."""
        graph, now, before = self.experiment.graph, self.experiment.evaluation.results, self.shown
        baseline = baseline or self.experiment.relabelled(before.baseline if before else ())
        self.shown = shown = Shown(before.version + 1 if before else 0, graph, now, baseline)
        publish, earlier = self.state.publish, before.scores if before else now
        publish("scores", contents.scores(now, baseline))
        publish("parameters", contents.parameters(graph))
        publish("signals", contents.signals(graph))
        publish("version", {"number": shown.version, "fingerprint": graph.fingerprint})
        assert isinstance(pinned := baseline[0].graph, Graph)
        values = {name: param.value for name, param in pinned.params.items()}
        publish("baseline", {"values": values, "fingerprint": pinned.fingerprint})
        publish("points", [*map(contents.pooled_point, (now, baseline))])
        publish("changes.baseline", contents.changes(baseline, now))
        if before is None or now is not earlier:
            publish("changes.last", contents.changes(earlier, now))
            self._causes = Causes(now, self.state, self._causes)
            self._causes.publish()
            publish("recordings", contents.recordings(now))
            self._new_result.set()

    def _analyse_each_result(self) -> None:
        while self._new_result.wait() and not self.is_closed:
            self._new_result.clear()
            if not self._new_result.wait(QUIET_S) and self.shown and self._causes:
                self._analyse(self.shown, self._causes)

    def _analyse(self, shown: Shown, causes: Causes) -> None:
        """Find the errors' causes, then the curve, and last the near misses."""

        def is_overtaken() -> bool:
            while self._awaited and not self.is_closed:
                time.sleep(POLL_S / 2)
            return self._new_result.is_set()

        jobs: dict[str, Callable[[Progress], None]] = {
            "Finding causes": partial(causes.explain, True, self.cache),
            "Tracing the curve": partial(self._trace_curve, shown),
            "Finding near misses": partial(causes.explain, False, self.cache),
        }
        with suppress(Overtaken):
            self.state.publish("failure", None)
            for words, job in jobs.items():
                try:
                    with self.state.working("analysis", words, is_overtaken) as progress:
                        job(progress)
                except Exception as error:
                    self.state.publish("failure", f"{words} failed. {contents.words(error)}")

    def _trace_curve(self, shown: Shown, progress: Progress) -> None:
        counts = threshold_counts(shown.scores, self.cache, progress)
        progress(1, 1)
        content = {"fingerprint": shown.graph.fingerprint, "by_param": contents.curve(counts)}
        self.state.publish("curve", content)


def _with_values(graph: Graph, values: Mapping[str, str | None]) -> Graph:
    """Set some values. None, or the value that the file has, leaves a parameter to the file."""
    changes = {
        name: value
        for name, value in (graph.changes | dict(values)).items()
        if value is not None and value != saved_value(graph, name)
    }
    if changes.keys() >= graph.changes.keys():
        return graph.with_params(changes)
    fresh = load(graph.path or graph.to_dict(), params=changes, nodes=graph.node_files)
    fresh.name = graph.name
    return fresh
