"""Blocks on the sensor's axes, turned and taken to a stream."""

import copy
import math

import numpy as np

from fallgraph.cli.common import notice
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading.assemble import header_options
from fallgraph.recordings.reading.live import LiveRows
from fallgraph.recordings.reading.mounting import MountingSurvey
from fallgraph.recordings.reading.options import Request
from fallgraph.recordings.signals import Block, Recording, Signal, to_frame
from fallgraph.recordings.units import conversion
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event, Pending
from fallgraph.runtime.streaming.stream import Stream
from fallgraph.runtime.streaming.suitability import check_axes, suitability_notices

WAIT_FOR_UP_S = 120.0
# An input that is so far behind has a gap, and the others need not wait for it. The second
# figure holds once it has been given up.
MAX_LAG_S, SILENT_LAG_S = 10.0, 3.0


def live_rows(graph: Graph, request: Request) -> LiveRows:
    inputs = {name: (each.kind, float(each.rate)) for name, each in graph.inputs.items()}
    optional = [name for name, each in graph.inputs.items() if each.optional]
    return LiveRows(request, inputs, optional)


class LiveDetector:
    """Rotates the reader's blocks into the wearer's frame, and pushes them to a stream."""

    def __init__(self, graph: Graph, rows: LiveRows, request: Request) -> None:
        self.graph, self.rows, self.request = graph, rows, request
        self.stream: Stream | None = None
        self.axes: dict[str, tuple[str | None, str | None]] = {}
        self.positions: dict[str, int] = {}
        self._given_up: set[str] = set()
        self._queued: list[tuple[str, Block]] = []
        self._surveys: dict[str, MountingSurvey] = {}
        self._asked_for_up = False

    def rate_hz(self, name: str) -> float:
        channel = self.rows.channels.get(name)
        return channel.rate_hz if channel else float(self.graph.inputs[name].rate)

    @property
    def now_s(self) -> float:
        return max((at / self.rate_hz(name) for name, at in self.positions.items()), default=0.0)

    def take(self, blocks: list[tuple[str, Block]], final: bool = False) -> list[Event]:
        if self.stream is None:
            self._queued += blocks
            if not self.rows.channels or not self._find_axes(blocks, final):
                return []
            self.start()
            blocks, self._queued = self._queued, []
        assert self.stream is not None
        events: list[Event] = []
        for name, (first, values) in blocks:
            sensor, position = self.graph.inputs[name], self.positions[name]
            events += self._skip_to(name, first)
            values = values[max(position - first, 0) :]
            if sensor.kind == "signal" and (unit := self.rows.channels[name].unit):
                values = values * float(conversion(unit, sensor.unit))
            values = to_frame(values, sensor.kind, sensor.unit, *self.axes[name])
            events += self.stream.push(**{name: values})
            self.positions[name] += len(values)
            self._given_up.discard(name)
        for name, position in self.positions.items():
            due = self.now_s * self.rate_hz(name)
            if name in self.rows.channels:
                due -= (SILENT_LAG_S if name in self._given_up else MAX_LAG_S) * self.rate_hz(
                    name
                ) + 3
            if due > position:
                events += self._skip_to(name, int(due))
                self._given_up.add(name)
        return events

    def pass_time(self, until_s: float) -> list[Event]:
        """Mark every input's samples as missing up to that time, and return the events."""
        stops = {name: int(until_s * self.rate_hz(name)) for name in self.positions}
        return [event for name, stop in stops.items() for event in self._skip_to(name, stop)]

    def _skip_to(self, name: str, position: int) -> list[Event]:
        assert self.stream is not None
        count = max(position - self.positions[name], 0)
        self.positions[name] += count
        return self.stream.skip(**{name: count}) if count else []

    def fork(self) -> tuple["LiveDetector", list[Event]]:
        """Return a copy that has also taken the rows held back by the reader, and their events."""
        assert self.stream is not None
        other = copy.copy(self)
        other.rows = live_rows(self.graph, self.request)
        other.rows.restore(self.rows.state())
        other.positions, other._given_up = dict(self.positions), set(self._given_up)
        other._open(self.stream.snapshot())
        return other, other.take(other.rows.close())

    def pending_alarms(self) -> list[Event | Pending]:
        """Return the events that would follow if the rows ended here and the wearer lay still."""
        assert self.stream is not None
        other = copy.copy(self)
        other._open(self.stream.snapshot())
        assert other.stream is not None
        return [*other.stream.close(), *other.stream.pending]

    def _signal(self, name: str) -> Signal:
        channel, (up, forward) = self.rows.channels[name], self.axes[name]
        range_g = channel.options.range_g or channel.table.metadata.range_g
        sensor = self.graph.inputs[name]
        empty = np.empty((0, len(channel.pick.columns)))
        return Signal(
            empty,
            channel.rate_hz,
            sensor.unit,
            up,
            forward=forward,
            range_g=range_g,
            kind=sensor.kind,
            sleeps=channel.sleeps,
        )

    def _find_axes(self, blocks: list[tuple[str, Block]], final: bool) -> bool:
        """If the graph needs to know which way is up, hold the rows until they show it."""
        for name, channel in self.rows.channels.items():
            options = channel.options.over(header_options(channel))
            self.axes[name] = options.up, options.forward
            if options.up or channel.pick.kind != "acceleration":
                continue
            survey = self._surveys.setdefault(name, MountingSurvey(channel.rate_hz))
            for block in (block for owner, block in blocks if owner == name):
                survey.add(*block)
            if shown := survey.upright():
                self.axes[name] = shown[0], options.forward
        kinds = {name: self.graph.inputs[name].kind for name in self.axes}
        body = next((self.axes[name] for name in kinds if kinds[name] == "acceleration"), None)
        for name, kind in kinds.items():  # a gyroscope or compass turns with the accelerometer
            if body and kind != "acceleration" and KINDS[kind].is_vector and not self.axes[name][0]:
                self.axes[name] = body
        try:
            for name in self.axes:
                check_axes(self.graph, self.graph.kernel().program, name, self._signal(name))
        except RecordingError:
            waited_s = sum(len(b[1]) / self.rows.channels[n].rate_hz for n, b in self._queued)
            if final or waited_s > WAIT_FOR_UP_S * len(self.axes) or not self._surveys:
                raise
            if not self._asked_for_up:
                notice("No event can come until a walk or a fall shows which way is up. Give --up.")
            self._asked_for_up = True
            return False
        for name, survey in self._surveys.items():
            if shown := survey.upright():
                notice(f"{name}: up is {shown[0]}, {shown[1]} (--up overrides this).")
        return True

    def _open(self, snapshot: bytes | None) -> Graph:
        metadata = next(iter(self.rows.channels.values())).table.metadata
        graph = self.graph.for_wearer(self.request.height_m or metadata.height_m)
        rates_hz = {name: self.rate_hz(name) for name in self.axes}
        self.stream = graph.stream(rates_hz=rates_hz, resume=snapshot, wait_s=math.inf)
        return graph

    def start(self, snapshot: bytes | None = None) -> None:
        graph = self._open(snapshot)
        metadata = next(iter(self.rows.channels.values())).table.metadata
        self.positions = dict.fromkeys(graph.inputs, 0) | self.positions
        signals = {name: self._signal(name) for name in self.axes}
        assert self.stream is not None
        for name in (name for name in signals if signals[name].sleeps and not snapshot):
            # The signal has no samples. It only tells the stream that repeated rows are no fault.
            self.stream.push(**{name: signals[name]})  # type: ignore[arg-type]
        recording = Recording(signals, worn=self.request.worn or metadata.worn)
        for warning in suitability_notices(graph, graph.kernel().program, recording, signals):
            notice(warning)
        if metadata.simulated or self.request.simulated:
            notice("These rows are simulated.")
