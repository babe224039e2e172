"""Checks whether a recording suits a graph: its sensors, axes, rate and range."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fallgraph.nodes.rules import Peak, Threshold
from fallgraph.nodes.vectors import Axis, Leaning
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Recording, Samples, Signal
from fallgraph.recordings.units import conversion, convertible
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.language.definition import Definition
from fallgraph.runtime.language.plan import Input, PlannedNode
from fallgraph.runtime.streaming.input_queue import InputQueue

# Impacts last some 50 ms, so a graph that wants more than this misses peaks under it.
IMPACT_RATE_HZ = 40
PLACES = {"chest": "chest", "abdomen": "waist"}  # where the signals of these names are worn
CHECKED_ROWS = 63
# A body's median is 1 g. A short chunk may be all impact or all free fall, so it gets more room.
BODY_G, SHORT_BODY_G, SHORT_S = (0.4, 3.0), (0.0, 8.0), 2


class MissingSensor(RecordingError):
    """The recording lacks an input of the graph."""


def match_signals(graph: Definition, program: Program, recording: Recording) -> dict[str, Signal]:
    """Return the recording's signal for each input of the graph.

    They match by name, or else as the only signal of a kind for the only input of that kind. An
    optional input that the recording lacks is left out.
    """
    sensors, matched = [input_port.input for input_port in program.input_ports], {}
    for sensor in sensors:
        signal = recording.signals.get(sensor.name)
        alike = {n: s for n, s in recording.signals.items() if s.kind == sensor.kind}
        alone = [other.kind for other in sensors].count(sensor.kind) == 1
        if signal is None and alone:
            usual = alike.get(KINDS[sensor.kind].usual_name)
            # Where the recording says which place is meant, another place does not stand in.
            elsewhere = {n for n, cursor in PLACES.items() if recording.worn not in (None, cursor)}
            others = [s for n, s in alike.items() if n not in {"reference_pressure", *elsewhere}]
            signal = usual or (others[0] if len(others) == 1 else None)
        if signal is None and sensor.optional and not all(each.optional for each in sensors):
            continue
        if signal is None or signal.kind != sensor.kind:
            have = ", ".join(f"{n} ({s.kind})" for n, s in recording.signals.items()) or "nothing"
            raise MissingSensor(
                f"{graph.name} needs {sensor.kind} as '{sensor.name}', and "
                f"{recording.source or 'the call'} has {have}. Add that sensor, or choose "
                "another graph."
            )
        matched[sensor.name] = in_unit_of(sensor, signal)
    return matched


def in_unit_of(sensor: Input, signal: Signal) -> Signal:
    """Return a signal in an input's unit. Only the kind "signal" can need converting."""
    fits = (signal.kind, signal.width) == (sensor.kind, sensor.width)
    if fits and signal.unit == sensor.unit:
        return signal
    if not (fits and convertible(signal.unit or sensor.unit, sensor.unit)):
        raise RecordingError(
            f"The graph takes '{sensor.name}' as {sensor.kind} ({sensor.signal.type}), and this is "
            f"{signal.kind} with {signal.width} channel(s) in '{signal.unit}'. Make them agree."
        )
    scale = float(conversion(signal.unit or sensor.unit, sensor.unit))
    if scale != 1:
        signal = signal.with_blocks([(first, rows * scale) for first, rows in signal.blocks()])
        signal.unit = sensor.unit
    return signal


class _InputUse(NamedTuple):
    """Says what the nodes that depend on one input need of it."""

    use_direction: bool
    use_forward: bool
    with_levels_in_g: list[str]


_known_uses: WeakKeyDictionary[Program, dict[str, _InputUse]] = WeakKeyDictionary()


def _use_of(program: Program, name: str) -> _InputUse:
    """Return how a program uses an input. It is cached, as it takes longer than a trial's run."""
    known = _known_uses.setdefault(program, {})
    if name not in known:
        nodes = [node for node in program.nodes if name in node.sensors]
        with_levels = [
            node.name
            for node in nodes
            if isinstance(node.node, (Threshold, Peak))
            and node.ports["x"][0].signal.type.unit == "g"
        ]
        known[name] = _InputUse(
            any(map(_uses_direction, nodes)), any(map(_uses_forward, nodes)), with_levels
        )
    return known[name]


def _uses_direction(node: PlannedNode) -> bool:
    kind = node.flat.kind
    return not kind.isotropic and any(
        kind.ports[key].kind in ("vector", "numbers") and read.signal.type.width == 3
        for key, reads in node.ports.items()
        for read in reads
    )


def _uses_forward(node: PlannedNode) -> bool:
    return isinstance(node.node, Leaning) or (
        isinstance(node.node, Axis) and node.node.along != "up"
    )


def check_axes(graph: Definition, program: Program, name: str, signal: Signal) -> None:
    unknown = KINDS[signal.kind].is_vector and signal.up is None
    if unknown and _use_of(program, name).use_direction:
        raise RecordingError(
            f"{graph.name} needs to know which way is up, and the data of '{name}' do not show "
            "it. Give the axis that reads +1 g while the wearer stands, as in --up=-y "
            '(up="-y" in Python).'
        )


def suitability_notices(
    graph: Definition, program: Program, recording: Recording, signals: Mapping[str, Signal]
) -> Iterator[str]:
    """Yield a notice for each way in which the recording may make the graph miss falls."""
    for name, signal in signals.items():
        sensor, use = graph.plan.inputs[name], _use_of(program, name)
        if signal.rate_hz < 0.9 * float(sensor.rate):
            serious = sensor.kind == "pressure" or signal.rate < IMPACT_RATE_HZ
            yield (
                f"'{name}' has {signal.rate_hz:.4g} Hz, and the graph was made for "
                f"{float(sensor.rate):g} Hz. "
                + ("That rate is too low: falls will be missed." if serious else
                   "At this lower rate sharp peaks read low, so falls may be missed.")
            )  # fmt: skip
        levels = [(graph.setups[key].constants["level"], key) for key in use.with_levels_in_g]
        if (
            signal.kind == "acceleration"
            and signal.range_g
            and levels
            and max(levels)[0] >= signal.range_g
        ):
            yield (
                f"The sensor of '{name}' clips at {signal.range_g:.3g} g, below the "
                f"{max(levels)[0]:g} g of '{max(levels)[1]}'. Falls will be missed: record with "
                "a wider range."
            )
        if signal.forward is None and use.use_forward:
            yield (
                f"The graph uses the forward axis of '{name}', which the recording does not name, "
                "so directions may be turned. Give it with --forward."
            )
        if name == "accel" and sensor.worn and recording.worn not in (None, sensor.worn):
            yield f"The graph was made for the {sensor.worn}, and this is the {recording.worn}."


def unit_notice(queue: InputQueue, rows: Samples) -> str | None:
    """Return a notice if an array's first chunk seems to have the wrong unit. The readers check
    files."""
    if not KINDS[queue.sensor.kind].is_primary:
        return None
    # A few rows are quick, but may keep step with a runner and all be in the air.
    return _unit_notice(queue, rows, len(rows) // CHECKED_ROWS + 1) and _unit_notice(queue, rows, 1)


def _unit_notice(queue: InputQueue, rows: Samples, stride: int) -> str | None:
    some, name = rows[::stride], queue.sensor.name
    with np.errstate(over="ignore"):
        sizes = np.sqrt(np.square(some).sum(axis=1)) if some.ndim == 2 else some
    sizes = np.sort(sizes[np.isfinite(sizes)])
    if not len(sizes):
        return None
    median, is_short = sizes[len(sizes) // 2], len(rows) < SHORT_S * queue.source_rate
    air_pa = KINDS["pressure"].valid_range
    low, high = air_pa if some.ndim == 1 else SHORT_BODY_G if is_short else BODY_G
    if low <= median <= high:
        return None
    if some.ndim == 1:
        return (
            f"'{name}' is about {median:.4g} Pa, and air has about 100,000 Pa. Falls will be "
            'missed: give it in Pa, or as fallgraph.Signal(values, rate_hz, unit="hPa").'
        )
    return (
        f"'{name}' is about {median:.3g} g, and a body reads about 1 g. The events will be wrong: "
        'give it in g with gravity, or as fallgraph.Signal(values, rate_hz, unit="m/s^2").'
    )
