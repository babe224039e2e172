"""Chooses made-up scenes that the C can run by itself, and works out what must come of them.

A scene is kept if it shows something that those before it do not: an event, a model's score, or a
model that is asked and gives no event. Where there are optional inputs, the scenes are also tried
without them. The expected results come from interpreting the tick.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.embedded.codegen.printing.interface import Interface, Sensor
from fallgraph.embedded.codegen.runner import Runner
from fallgraph.embedded.codegen.scenes import Phase, scenes
from fallgraph.embedded.codegen.tick import Tick
from fallgraph.recordings.kinds import KINDS
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Expr, Load, Variable
from fallgraph.runtime.compiler.program import Program, Setups
from fallgraph.runtime.language.machines import decision_delay_s
from fallgraph.runtime.streaming.health import repeat_limits

MAX_WITNESSES = 8
TOLERANCE = 2e-3  # of a float: relatively, or else in its own unit
MAX_PHASE_STEPS = 60_000  # which fits 16 bits, and bounds the time that an export takes
NOISE_GAIN, NOISE_OFFSET = 1_664_525, 1_013_904_223  # a linear congruential generator's


@dataclass(frozen=True)
class Scene:
    rows: list[list[Any]]  # a phase's steps, its steps between swaps, and two samples of all inputs
    is_partial: bool  # the optional inputs are lost throughout
    checksum: int  # of the events and their steps
    events: list[str]
    witnesses: list[tuple[Expr, Any]]  # some of the state, and its value at the end


@dataclass(frozen=True)
class SelfTest:
    scenes: list[Scene]
    noise: list[Any]  # each channel gets from -3 to 4 times this, so that no sensor seems stuck
    untested: list[str]  # the events that no scene gives
    stuck_steps: int  # within which constant samples must be found; 0 if no input is checked


def self_test(program: Program, setups: Setups, api: Interface, tick: Tick) -> SelfTest:
    delay_s = max(decision_delay_s(event, setups) for event in program.events)
    wait_s = 1.5 * delay_s + 3
    noise = [x for sensor in api.sensors for x in [_noise(sensor)] * len(sensor.arguments)]
    wanted: set[Any] = {event.name for event in program.events}
    wanted |= {(score, is_quiet) for score in tick.scores for is_quiet in (False, True)}
    kept: list[Scene] = []
    optional = [sensor for sensor in api.sensors if sensor.input_port.input.optional]
    absences = [[], optional] if 0 < len(optional) < len(api.sensors) else [[]]
    for absent, phases in itertools.product(absences, scenes(wait_s)):
        rows, code = _rows(phases, program, api), tick.portable
        marks = [program.gap_marks[sensor.name] for sensor in absent]
        first = {x.missing: True for x in marks} | {x.since: 0 for x in marks}
        runner = Runner(code.body, code.values | first, code.inputs)
        runner.run(_samples(rows, noise, api, absent).tolist())
        events = [program.events[event].name for _, event in runner.events]
        scores = [score for score in tick.scores if runner.value(score)]
        shown = wanted & {*events, *((score, not events) for score in scores)}
        if shown or not kept:
            witnesses: list[Any] = [(score, runner.value(score)) for score in tick.scores]
            witnesses += [] if kept else _state_witnesses(runner, tick)
            kept.append(Scene(rows, bool(absent), _checksum(runner.events), events, witnesses))
        if not (wanted := wanted - shown):
            break
    untested = [event.name for event in program.events if event.name in wanted]
    return SelfTest(kept, noise, untested, min(_stuck_steps(program, api), default=0))


def _noise(sensor: Sensor) -> float:
    size = KINDS[sensor.kind].noise[0] / 2 or 1 / 64
    return max(round(size / sensor.encoding.step), 1) if sensor.encoding else size


def _sample(sensor: Sensor, rank: int, phase: Phase, acceleration: Sequence[float]) -> list[Any]:
    """Return a sample as the C takes it. `rank` counts the earlier inputs of the same kind."""
    size, turning = math.hypot(*acceleration), phase.turning_deg_s
    # A second accelerometer is shaken less, since some graphs compare two.
    damping = (1 + (size - 1) * 0.55**rank) / size
    by_name = {
        "accel": [value * damping for value in acceleration],
        "gyro": [0.1 * turning, turning, -0.05 * turning],
        "mag": [20 + 20 * phase.drop, 5, -40 + 60 * phase.drop],
        "pressure": [101_000 + 12 * phase.drop],
    }
    row = by_name.get(KINDS[sensor.kind].usual_name, [1 + phase.drop] * len(sensor.arguments))
    if not sensor.encoding:
        return row
    most = np.iinfo(f"int{sensor.encoding.bits}").max - 4 * _noise(sensor)  # room for the noise
    return sensor.encoding.encode(np.array([row]))[0].clip(-most, most).tolist()  # type: ignore[no-any-return]


def _rows(phases: Sequence[Phase], program: Program, api: Interface) -> list[list[Any]]:
    kinds, rows = [sensor.kind for sensor in api.sensors], []
    for phase in phases:
        row = [max(round(s * program.rate), 1) for s in (phase.seconds, phase.swap_s)]
        for acceleration in (phase.acceleration, phase.other or phase.acceleration):
            for i, sensor in enumerate(api.sensors):
                row += _sample(sensor, kinds[:i].count(sensor.kind), phase, acceleration)
        rows.append(row)
    rows[-1][0] += program.look_ahead_ticks
    return [[min(steps, MAX_PHASE_STEPS), *rest] for steps, *rest in rows]


def _samples(
    rows: list[list[Any]], noise: list[Any], api: Interface, absent: list[Sensor]
) -> NDArray[Any]:
    """Return the tick's inputs at each step, as `self_test.c.j2` and the step make them."""
    parts = (np.reshape(row[2:], (2, -1))[np.arange(row[0]) // row[1] % 2] for row in rows)
    samples, state, draws = np.concatenate(list(parts)), 0, []
    for _ in range(samples.size):
        state = (state * NOISE_GAIN + NOISE_OFFSET) % 2**32
        draws.append((state >> 29) - 3)
    samples = samples + np.reshape(draws, samples.shape) * noise
    sensors = [sensor for sensor in api.sensors for _ in sensor.arguments]
    origin = next((samples[0, i] for i, sensor in enumerate(sensors) if sensor.relative), 0)
    for column, sensor in zip(samples.T, sensors, strict=True):
        if sensor.encoding:
            limit = sensor.encoding.limit
            column[:] = column.clip(0 if sensor.kind == "pressure" else -limit, limit)
        column -= origin * sensor.relative
    for sensor in absent:
        samples[:, [each is sensor for each in sensors]] = sensor.at_rest
    return samples


def _checksum(events: Sequence[tuple[int, int]]) -> int:
    bits: dict[int, int] = {}
    for step, event in events:
        bits[step] = bits.get(step, 0) | 1 << event
    checksum = 0
    for step, happened in bits.items():
        checksum = (checksum * 31 + step * 257 + happened) % 2**32
    return checksum


def _state_witnesses(runner: Runner, tick: Tick) -> list[tuple[Expr, Any]]:
    def witness(variable: Variable) -> tuple[Expr, Any]:
        if isinstance(variable, Array):
            return Load(variable, ir.const(0)), runner.value(variable)[0]
        return variable, runner.value(variable)

    state = [x for x in tick.variables if x.storage == "state" and tick.was_float(x)]
    witnesses = [pair for pair in map(witness, state) if 0 < abs(pair[1]) < 1e30]
    return witnesses[::-1][:: -(-len(witnesses) // MAX_WITNESSES) or 1]


def _stuck_steps(program: Program, api: Interface) -> Iterator[int]:
    for sensor in api.sensors:
        if KINDS[sensor.kind].width is not None:
            limits = repeat_limits(float(sensor.rate))
            slowest = sensor.input_port.input.sleep_rate or sensor.rate
            yield math.ceil((limits.coarse + 2 * limits.stride + 2) * program.rate / slowest)
