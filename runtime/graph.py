"""The facade, which loads a graph and offers the ways to run it."""

import os
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import yaml
from numpy.typing import ArrayLike

from fallgraph.recordings.arguments import advising
from fallgraph.recordings.errors import RecordingError, nearest
from fallgraph.recordings.files import write_file
from fallgraph.recordings.signals import Recording, Signal, as_samples, exact_rate
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.display import painters
from fallgraph.runtime.language.catalog import find_graph, load_node_files
from fallgraph.runtime.language.definition import Parameter, PathLike
from fallgraph.runtime.language.document import (
    GraphError,
    document_from,
)
from fallgraph.runtime.language.plan import Input
from fallgraph.runtime.language.portable import portable
from fallgraph.runtime.language.schema import checked_graph, read_graph
from fallgraph.runtime.profiling.profiler import Profile, profile_together
from fallgraph.runtime.results import Result
from fallgraph.runtime.streaming.batch import Progress, run_recording
from fallgraph.runtime.streaming.pool import StreamPool
from fallgraph.runtime.streaming.stream import OPTIONAL_WAIT_S, Stream

__all__ = ["Graph", "Parameter", "PathLike", "load", "profile"]


def load(
    graph: PathLike | Mapping[str, Any],
    *,
    params: Mapping[str, Any] | None = None,
    nodes: Iterable[PathLike] = (),
) -> "Graph":
    """Read and check a graph: a shipped name, a path, or a dict with the keys of a YAML file.

    `params` changes parameters, as in {"impact_level": "2.5 g"}. `nodes` names Python files with
    your own nodes, which are run.
    """
    files = list(nodes) if isinstance(nodes, Iterable) and not isinstance(nodes, str) else [nodes]
    for path in files if isinstance(graph, Mapping) else (graph, *files):
        if not isinstance(path, str | os.PathLike):
            raise GraphError(
                f"A graph loads from a file or a dict, and nodes from files. Give a path for "
                f"{path!r:.60}."
            )
    if isinstance(graph, Mapping):
        name, document = "graph", checked_graph(document_from(graph))
    else:
        name, document = str(graph), read_graph(find_graph(graph))
    return Graph(name, document, params or {}, load_node_files(files), files)


def profile(
    graph: "Graph | PathLike", recording: Recording | Iterable[Recording] | None = None
) -> Profile:
    """Time a graph on recordings, or else on simulated daily activity. It takes a few seconds."""
    if isinstance(recording, Recording):
        recording = [recording]
    recordings = list(recording) if isinstance(recording, Iterable) else []
    if recording is not None and not (
        recordings and all(isinstance(each, Recording) for each in recordings)
    ):
        raise RecordingError("Give a Recording from fallgraph.read(path), a list of them, or none.")
    return profile_together([graph if isinstance(graph, Graph) else load(graph)], recordings)[0]


class Graph(CompiledGraph):
    """A checked graph. It never changes, so threads and streams can share it."""

    def run(
        self,
        recording: Recording | None = None,
        /,
        *,
        record: str | Iterable[str] = (),
        chunk: int | None = None,
        progress: Progress | None = None,
        **signals: ArrayLike | Signal,
    ) -> Result:
        """Run on a Recording, or on an array or Signal for each input.

        An array is already in the graph's rate, frame and unit. `record` names signals of the
        graph to keep. `chunk` feeds so many samples at a time, and changes no result. `progress`
        is called with the share that is done.
        """
        if recording is not None and (signals or not isinstance(recording, Recording)):
            raise RecordingError(
                "Give one Recording, from fallgraph.read(path), or else name each array, as in "
                f"run({next(iter(self.inputs))}=values)."
            )
        if recording is None:
            recording = Recording({key: self._signal(key, signals[key]) for key in signals})
        result = run_recording(self, recording, _names(record), chunk, progress)
        vars(result)["_source"] = self, recording  # for a notebook to plot
        return result

    def stream(
        self,
        *,
        rates_hz: Mapping[str, float | Fraction] | None = None,
        record: str | Iterable[str] = (),
        resume: bytes | None = None,
        wait_s: float = OPTIONAL_WAIT_S,
    ) -> Stream:
        """Start a stream, or go on from a snapshot. `rates_hz` is for inputs at another rate.

        An optional input that stays more than `wait_s` behind the others counts as missing.
        """
        if not isinstance(rates_hz, Mapping | None):
            raise RecordingError('Name the input of each rate, as in rates_hz={"accel": 50}.')
        if not (isinstance(wait_s, int | float) and wait_s >= 0):
            raise RecordingError(f"wait_s is {wait_s!r}. Give a number of seconds, or math.inf.")
        rates = {self._input(key).name: exact_rate(rate) for key, rate in (rates_hz or {}).items()}
        return Stream(self, rates, _names(record), resume=resume, wait_s=wait_s)

    def streams(self, count: int) -> StreamPool:
        """Start so many wearers' streams, which one `push` steps together."""
        return StreamPool(self, count)

    @advising
    def to_dict(self, folder: PathLike | None = None) -> dict[str, Any]:
        """Return the dict that `load` makes this graph from. The paths in it start from `folder`,
        if given."""
        return portable(self.document, self.changes, None if folder is None else Path(folder))

    @advising
    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write it as YAML, with its present values. Sub-graphs and models stay where they are."""
        text = yaml.safe_dump(
            self.to_dict(Path(path).parent),
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None,
            width=100,
        )
        write_file(path, text, overwrite=overwrite)

    def __reduce__(self) -> tuple[Any, ...]:
        source = self.path.resolve() if self.path else self.to_dict()
        return _reload, (self.name, source, self.changes, self.node_files)

    def _repr_svg_(self) -> Any:
        return painters["graph"](self)

    def __repr__(self) -> str:
        return f"<Graph {self.name}: {', '.join(self.inputs)} -> {', '.join(self.event_kinds)}>"

    def _input(self, name: str) -> Input:
        if name not in self.plan.inputs:
            is_fact = name in ("rate", "rate_hz", "unit", "up")
            hint = "Give that in a fallgraph.Signal." if is_fact else nearest(name, self.inputs)
            raise RecordingError(f"{self.name} has no input '{name}'. {hint}")
        return self.plan.inputs[name]

    def _signal(self, name: str, values: ArrayLike | Signal) -> Signal:
        sensor = self._input(name)
        if isinstance(values, Signal):
            return values
        samples = as_samples(values, sensor.width, f"The array for '{name}'")  # type: ignore[arg-type]
        return Signal(samples, sensor.rate, sensor.unit, forward="x", kind=sensor.kind)


def _reload(name: str, source: Any, changes: dict[str, str], node_files: list[Path]) -> Graph:
    graph = load(source, params=changes, nodes=node_files)
    graph.name = name
    return graph


def _names(record: str | Iterable[str]) -> list[str]:
    if not isinstance(record, Iterable):
        raise GraphError('Name the signals to record, as in record=["rss", "tilt"].')
    return [record] if isinstance(record, str) else list(dict.fromkeys(record))
