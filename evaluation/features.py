"""A graph's own signals as a table, on which any model can be fitted."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.execution.batches import why_unreadable
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.pieces import PieceByPiece, from_sample, joined, sample_at
from fallgraph.evaluation.scoring.labels import activities_at, has_activities, labels_of
from fallgraph.evaluation.scoring.spans import inside
from fallgraph.evaluation.selection import GraphLike, Names, as_graph, label_rule, open_datasets
from fallgraph.nodes.contract import SignalType
from fallgraph.nodes.imported import column_names
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.plan import PlannedSignal
from fallgraph.runtime.results import Trace

if TYPE_CHECKING:
    import polars as pl

LABELS = ("dataset", "subject", "trial", "activity", "is_fall", "time_s")
NEAR_FALL_S = 3.0  # a row of a continuous recording is a fall this near to a labelled moment
Times = NDArray[np.float64]


def features(
    graph: GraphLike,
    data: Any,
    signals: str | Iterable[str],
    *,
    when: str | None = None,
    hop_s: float | None = None,
    worn: str | None = None,
    subjects: str | Iterable[str] | None = None,
    activities: str | Iterable[str] | None = None,
    falls: Names = None,
    ignore: Names = None,
    tier: Names = None,
    cache: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> "pl.DataFrame":
    """Return a row for each sample at which the flag `when` holds, or for each `hop_s` seconds.

    `data` is what `evaluate` takes, or one Recording. The columns are subject, trial, activity,
    is_fall, time_s and the signals, with one for each element of a vector. A value is null where it
    rests on missing samples, or where its gate has not opened yet. Trials that cannot be run are
    left out with a warning. In an annotated recording, `activity` and `is_fall` follow the
    annotations, which `falls`, `ignore` and `tier` choose as in `evaluate`.
    """
    table = _FeatureTable(as_graph(graph), signals, when, hop_s)
    if isinstance(data, Recording):
        table.add(data, None, None)
        return table.frame(with_dataset=False)
    datasets: Sequence[Dataset] = open_datasets(
        data,
        worn,
        graph=table.graph,
        subjects=subjects,
        activities=activities,
        labels=label_rule(falls, ignore, tier),
        cache=cache,
    )
    trials = [(dataset, trial) for dataset in datasets for trial in dataset.trials]
    left_out = [f"{name}: {why}" for dataset in datasets for name, why in dataset.left_out]
    for done, (dataset, trial) in enumerate(trials, 1):
        try:
            table.add(_load(trial, cache), dataset, trial)
        except RecordingError as error:
            left_out.append(f"{trial.name}: {error}")
        if progress:
            progress(done, len(trials))
    if not table.labels:
        raise FallgraphError(f"No trial could be run. {''.join(left_out[-1:])}")
    if left_out:
        warnings.warn(
            f"{len(left_out)} trial(s) are left out, such as {left_out[-1]}", stacklevel=3
        )
    return table.frame(with_dataset=len(datasets) > 1)


def _load(trial: Trial, cache: bool) -> Recording:
    try:
        return load_trial(trial, cache)
    except Exception as error:
        raise RecordingError(why_unreadable(error)) from error


def _signal_names(signals: Any) -> list[str]:
    names = [signals] if isinstance(signals, str) or not isinstance(signals, Iterable) else signals
    names = list(names)
    if not names or not all(isinstance(name, str) for name in names):
        raise FallgraphError('Name the signals of the graph, as in ["size", "turn"].')
    return list(dict.fromkeys(names))


class _FeatureTable:
    """Collects the rows of the feature table, one recording at a time."""

    def __init__(self, graph: Graph, signals: Any, when: Any, hop_s: Any) -> None:
        self.graph, self.names = graph.without_events(), _signal_names(signals)
        if not isinstance(when, str | None):
            raise FallgraphError('`when` is the name of a flag in the graph, as in when="impact".')
        if hop_s is not None and not (isinstance(hop_s, Real) and 0 < float(hop_s) < math.inf):
            raise FallgraphError(f"The hop is {hop_s!r}. Give a number of seconds over 0.")
        asked = list(dict.fromkeys([*self.names, *filter(None, [when])]))
        planned = dict(zip(asked, self.graph.kernel(asked).program.probes, strict=True))
        if when and planned[when].type.kind != "flag":
            raise FallgraphError(
                f"`when` takes a flag, and '{when}' is {planned[when].type}. Compare it with a "
                "node such as `above` or `peak` first."
            )
        self.signal_types: dict[str, SignalType] = {name: planned[name].type for name in self.names}
        columns = [
            *LABELS,
            *(c for name, x in self.signal_types.items() for c in column_names(name, x)),
        ]
        if twice := [name for name in set(columns) if columns.count(name) > 1]:
            raise FallgraphError(f"Two columns would be '{twice[0]}'. Rename that node.")
        # Rows are samples of the flag, or else of the slowest signal.
        self.when, self.clock = when, when or min(asked, key=lambda name: planned[name].type.rate)
        self.hop_samples = max(1, round(float(hop_s or 0) * planned[self.clock].type.rate))
        self.gates = {name: _gates(planned[name]) for name in self.names}
        helpers = [n for name in self.names for n in (f"{name}.present", *self.gates[name])]
        self.recorded = list(dict.fromkeys([*asked, *helpers]))
        self.labels: list[tuple[Any, ...]] = []
        self.parts: list[list[NDArray[Any]]] = []

    def add(self, recording: Recording, dataset: Dataset | None, trial: Trial | None) -> None:
        parts = list(self._rows(PieceByPiece(self.graph, recording, self.recorded)))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        if not (dataset and trial):
            self.labels.append((None, None, recording.source or None))
            self.parts.append(
                [np.full(len(columns[0]), None), np.zeros(len(columns[0]), bool), *columns]
            )
            return
        kept = ~inside(columns[0], labels_of(trial).ignored)
        columns = [column[kept] for column in columns]
        self.labels.append((dataset.name, trial.subject, trial.name))
        self.parts.append([*_row_labels(trial, columns[0]), *columns])

    def _rows(self, run: PieceByPiece) -> Iterator[list[NDArray[Any]]]:
        """Yield each piece's times, and each signal's values and whether they are known."""
        held: dict[str, Trace] = {}
        done_s, opened_s = -math.inf, dict.fromkeys(self.names, math.inf)
        for piece in run.pieces():
            held = {name: joined([held[name], t]) if held else t for name, t in piece.items()}
            until_s = min(
                t.times_s[-1] + 1 / t.rate_hz if len(t.times_s) else 0 for t in held.values()
            )
            times_s = self._times(held, done_s, until_s)
            row: list[NDArray[Any]] = [times_s]
            for name in self.names:
                opened_s[name] = min(opened_s[name], _first_open_s(held, self.gates[name]))
                values, present = (_at(held[n], times_s) for n in (name, f"{name}.present"))
                row += [values, present & (times_s > opened_s[name] - 1e-7)]
            yield row
            done_s = until_s
            now = np.array([done_s - 1e-6])
            held = {name: from_sample(t, int(sample_at(t, now)[0])) for name, t in held.items()}

    def _times(self, held: dict[str, Trace], from_s: float, until_s: float) -> Times:
        clock = held[self.clock]
        chosen = (clock.times_s > from_s - 1e-7) & (clock.times_s < until_s - 1e-7)
        chosen &= np.rint(clock.times_s * clock.rate_hz) % self.hop_samples == 0
        times_s = clock.times_s[chosen & clock.values if self.when else chosen]
        # Before a long gap, a signal that looks ahead ends sooner than the others.
        for trace in held.values():
            if len(times_s):
                age_s = times_s - trace.times_s[sample_at(trace, times_s)]
                times_s = times_s[age_s < 1 / trace.rate_hz - 1e-7]
        return times_s

    def frame(self, with_dataset: bool) -> "pl.DataFrame":
        import polars as pl

        activity, is_fall, times_s, *rest = (
            np.concatenate(c) for c in zip(*self.parts, strict=True)
        )
        owner = np.repeat(np.arange(len(self.parts)), [len(part[0]) for part in self.parts])
        names = dict.fromkeys(LABELS[:3], pl.String)
        table = pl.DataFrame(self.labels, names, orient="row")[owner]
        columns = [pl.Series("is_fall", is_fall), pl.Series("time_s", times_s)]
        columns[0] = columns[0] if self.labels[0][0] is not None else columns[0].clear(len(owner))
        columns.insert(0, pl.Series("activity", activity.tolist(), pl.String))
        for (name, signal_type), values, known in zip(
            self.signal_types.items(), rest[::2], rest[1::2], strict=True
        ):
            values = np.array(signal_type.labels)[values] if signal_type.labels else values
            unknown = np.flatnonzero(~known)
            for title, column in zip(
                column_names(name, signal_type), np.atleast_2d(values.T), strict=True
            ):
                columns.append(pl.Series(title, column).scatter(unknown, None))
        return table.hstack(columns).drop([] if with_dataset else "dataset")


def _row_labels(trial: Trial, times_s: Times) -> tuple[NDArray[np.object_], NDArray[np.bool_]]:
    """Return each row's activity, and whether it belongs to a fall."""
    activity = activities_at(trial, times_s)
    is_fall = np.full(len(times_s), trial.is_fall and not trial.continuous)
    for fall in labels_of(trial).falls if trial.continuous else ():
        margin_s = NEAR_FALL_S if fall.start_s == fall.end_s else 0.0
        rows = inside(times_s, [(fall.start_s - margin_s, fall.end_s + margin_s)])
        is_fall |= rows
        activity[rows & has_activities(trial)] = fall.text
    return activity, is_fall


def _gates(signal: PlannedSignal) -> list[str]:
    """Name the gates before whose first opening a number is unknown. A flag is simply false."""
    if signal.node is None or signal.type.kind == "flag":
        return []
    return [gate.scope + gate.text for gate in signal.node.flat.gates]


def _first_open_s(held: dict[str, Trace], gates: list[str]) -> float:
    if not gates:
        return -math.inf
    opened = [held[gate].times_s[held[gate].values] for gate in gates]
    return float(min(reduce(np.intersect1d, opened)[:1], default=math.inf))


def _at(trace: Trace, times_s: Times) -> NDArray[Any]:
    return np.asarray(trace.values[sample_at(trace, times_s)])
