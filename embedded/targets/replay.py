"""Replays samples through the C, and compares its events with Python's."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fallgraph.embedded.codegen.fixed.convert import MILLI
from fallgraph.embedded.codegen.source import Detector
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.signals import Recording, Samples
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event, Usage
from fallgraph.runtime.streaming.sweep import at_graph_rate

DRIVER = "replay.c"
LOG_ROWS = 64
# How near an event's numeric details must be: relatively, or else in their own unit.
DETAIL_TOLERANCE = {"single": 1e-3, "double": 1e-9}
FIXED_SLACK_S = 0.1  # integers may move an event so far
_JOB: tuple[str, ...] = ("state", "log", "room", "written", "tick", "stop", "started", "refused")
_JOB += ("skipping", "resuming", "sleeps")
_QUEUE = ("rows", "count", "used", "read", "awake")


@dataclass(frozen=True)
class Segment:
    """Holds samples of every input at the graph's rates, with no gap."""

    start_s: float
    rows: dict[str, Samples]


def segments(graph: Graph, recording: Recording) -> Iterator[Segment]:
    """Yield a recording's gap-free parts, each begun on a sample of the slowest input."""
    signals = at_graph_rate(graph, recording).signals
    for name in (name for name in graph.inputs if name not in signals):
        raise RecordingError(
            f"{recording.source or 'The recording'} has no '{name}'. Give another."
        )
    rates = {name: signal.rate for name, signal in signals.items()}
    waiting = {name: deque(signal.blocks()) for name, signal in signals.items()}
    tick_rate, slowest = graph.kernel().program.rate, min(rates.values())
    while all(waiting.values()):
        heads = {name: blocks[0] for name, blocks in waiting.items()}
        ends_s = {name: (first + len(rows)) / rates[name] for name, (first, rows) in heads.items()}
        tick = max(math.ceil(first * tick_rate / rates[n]) for n, (first, _) in heads.items())
        sample = math.floor((tick - 1) * slowest / tick_rate) + 1
        start_s = Fraction(math.ceil(sample * tick_rate / slowest)) / tick_rate
        cut = {}
        for name, (first, rows) in heads.items():
            stop = math.ceil(min(ends_s.values()) * rates[name]) + 1 - first
            cut[name] = rows[math.floor(start_s * rates[name]) - first : max(stop, 0)]
        if all(len(rows) for rows in cut.values()):
            yield Segment(float(start_s), cut)
        waiting[min(ends_s, key=ends_s.__getitem__)].popleft()


def nothing_to_run(recording: Recording) -> RecordingError:
    return RecordingError(
        f"{recording.source or 'The recording'} has no time at which all the graph's inputs have "
        "samples. Give another."
    )


def write_sources(detector: Detector, folder: Path, with_gaps: bool = False) -> str:
    """Write the detector and its driver under fixed names, and return the detector's.

    Only a driver `with_gaps` takes rows of NaN, and links the calls that they need.
    """
    header, source, _ = detector.files
    driver = detector.render(DRIVER, columns=_detail_columns(detector), with_gaps=with_gaps)
    texts = {"detector.c": detector.files[source], header: detector.files[header], DRIVER: driver}
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return "detector.c"


def _detail_columns(detector: Detector) -> int:
    return max([1, *(len(event.details) for event in detector.program.events)])


class Executor(Protocol):
    """Runs the C. After a call, the arrays "job" and "log" hold what the C wrote."""

    word: type[np.unsignedinteger]
    state_bytes: int

    def share(self, array: NDArray[Any], role: str) -> int:
        """Return an address at which the C finds the array. It replaces the last with this role."""

    def call(self, job_address: int) -> None: ...


class Replay:
    """Runs one detector's state through samples that come in any number of pieces."""

    def __init__(self, detector: Detector, executor: Executor, sleeps: bool = False) -> None:
        """Start the C afresh. With `sleeps`, a row that repeats the one before is a rest."""
        self._detector, self._executor = detector, executor
        real, word, columns = detector.precision.dtype, executor.word, _detail_columns(detector)
        queues = ("queues", [(key, word) for key in _QUEUE], (len(detector.interface.sensors),))
        self._job = np.zeros((), [*((key, word) for key in _JOB), queues])  # type: ignore[list-item]
        entry = [("tick", np.uint32), ("event", np.uint32), ("ago", real), ("blind", real)]
        details = [("numbers", real, (columns,)), ("wholes", np.int32, (columns,))]
        self._log = np.zeros(LOG_ROWS, np.dtype([*entry, *details], align=True))
        # Not zeros, so that a field which init forgets will show.
        self._state = np.full(executor.state_bytes, 0xA5, np.uint8)
        self._job["state"] = executor.share(self._state, "state")
        self._job["log"], self._job["room"] = executor.share(self._log, "log"), LOG_ROWS
        self._job["sleeps"] = sleeps
        self._address = executor.share(self._job, "job")
        self._rows: list[NDArray[Any]] = [np.empty(0) for _ in detector.interface.sensors]
        self._samples_before = [0] * len(self._rows)
        self.origin_pa: float | None = None  # taken from pressures before they become floats

    @property
    def ticks(self) -> int:
        return int(self._job["tick"])

    @property
    def usage(self) -> dict[str, Usage]:
        usage = {}
        for i, sensor in enumerate(self._detector.interface.sensors):
            queue, rate_hz = self._job["queues"][i], float(sensor.rate)
            seconds = (self._samples_before[i] + int(queue["used"])) / rate_hz
            usage[sensor.name] = Usage(seconds, int(queue["awake"]) / rate_hz, int(queue["read"]))
        return usage

    def give(self, rows: Mapping[str, Samples]) -> None:
        """Queue the next samples of every input, after any that are still unused."""
        for i, sensor in enumerate(self._detector.interface.sensors):
            queue = self._job["queues"][i]
            values = rows[sensor.name]
            lost = np.isnan(values if values.ndim == 1 else values[:, 0])
            if sensor.relative and not lost.all():  # as the header advises
                self.origin_pa = values[~lost][0] if self.origin_pa is None else self.origin_pa
                values = values - self.origin_pa
            new = self._detector.encode(sensor.name, values)
            if sensor.encoding:
                new[lost] = np.iinfo(new.dtype).min
            unused = self._rows[i][int(queue["used"]) :]
            self._rows[i] = np.concatenate([unused, new]) if len(unused) else new
            self._samples_before[i] += int(queue["used"])
            queue["rows"] = self._executor.share(self._rows[i], f"rows {i}")
            queue["count"], queue["used"] = len(self._rows[i]), 0

    def run(self, most_ticks: int = 1 << 30) -> list[Event]:
        """Step until an input runs out."""
        self._job["stop"] = self.ticks + most_ticks
        events: list[Event] = []
        while True:
            self._job["written"] = 0
            self._executor.call(self._address)
            if self._job["refused"]:
                raise RecordingError(
                    "A sample is too large for the C to take it. Check the recording's unit."
                )
            if not self._job["written"]:
                return events
            events += map(self._event, self._log[: int(self._job["written"])])

    def skip(self, steps: int) -> list[Event]:
        """Pass a gap in all inputs that outlasts a dropout. The samples after it start together."""
        events: list[Event] = []
        stop = self.ticks + steps
        # One by one while events can come, so that each is logged with its own step.
        single = min(steps, self._detector.gaps.last_step + 1)
        while self.ticks < stop:
            self._job["skipping"] = at_once = 1 if single else min(stop - self.ticks, 1 << 30)
            events += self.run(single or at_once)
            single = 0
        self._job["skipping"], self._job["resuming"] = 0, 1
        self._rows = [rows[:0] for rows in self._rows]
        return events

    def _event(self, entry: Any) -> Event:
        output = self._detector.interface.outputs[entry["event"]]
        details: dict[str, Any] = {}
        scale = MILLI if self._detector.precision.is_fixed else 1
        for i, detail in enumerate(output.details):
            value = entry["numbers" if detail.type == "float" else "wholes"][i].item()
            value = value * scale if detail.type == "float" else value
            details[detail.key] = list(detail.labels)[value] if detail.labels else value
        decided_s = float(int(entry["tick"]) / self._detector.program.rate)
        time_s, blind_s = decided_s - float(entry["ago"]) * scale, float(entry["blind"]) * scale
        return Event(output.event.name, time_s, decided_s, details, blind_s=round(blind_s, 6))


def in_python(graph: Graph, segment: Segment) -> tuple[list[Event], dict[str, Usage]]:
    stream = graph.stream()
    return stream.push(**segment.rows) + stream.close(), stream.usage


def first_difference(
    detector: Detector, python: Sequence[Event], c: Sequence[Event], start_s: float = 0.0
) -> str | None:
    """Describe the first difference, or return None if the events have the same kinds, steps,
    samples and details. In integers, the same kinds at nearly the same times will do."""
    for i in range(max(len(python), len(c))):
        pair = [side[i] if i < len(side) else None for side in (python, c)]
        if not (pair[0] and pair[1] and same_event(detector, pair[0], pair[1])):
            return "Python has {}, and C has {}".format(*(_tell(e, start_s) for e in pair))
    return None


def same_event(detector: Detector, python: Event, c: Event) -> bool:
    if detector.precision.is_fixed:
        apart_s = max(abs(python.time_s - c.time_s), abs(python.decided_s - c.decided_s))
        return python.kind == c.kind and apart_s <= FIXED_SLACK_S + 1e-3
    if python.kind != c.kind or abs(python.decided_s - c.decided_s) > 1e-7:
        return False
    # Python dates an event to a whole sample of its rate.
    rate = next(event.rate for event in detector.program.events if event.name == c.kind)
    slack_s = 0.501 / float(rate) + 1e-6 * (c.decided_s - c.time_s)
    near = DETAIL_TOLERANCE[detector.precision.name]
    return abs(python.time_s - c.time_s) <= slack_s and all(
        np.isclose(value, c.details[key], near, near, equal_nan=True)
        if isinstance(value, float)
        else value == c.details[key]
        for key, value in python.details.items()
    )


def _tell(event: Event | None, start_s: float) -> str:
    if event is None:
        return "no more events"
    when = f"at {start_s + event.time_s:.3f} s, decided at {start_s + event.decided_s:.3f} s"
    return f"'{event.kind}' {when}" + (f", with {event.details}" if event.details else "")
