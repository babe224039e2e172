"""A made-up fall that the C can run by itself, and what must come of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.printing.interface import Interface, Sensor
from fallgraph.embedded.codegen.runner import Runner
from fallgraph.embedded.codegen.tick import Tick
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Expr, Load, Variable
from fallgraph.runtime.compiler.program import Program

# Seconds, acceleration in g, turning in deg/s, and the share of the way down.
_FALL = (
    (3.0, (0.02, -0.03, 1.01), 2, 0.0),
    (0.4, (-0.13, 0.04, 0.91), 35, 0.1),
    (0.3, (-0.26, 0.07, 0.43), 140, 0.3),
    (0.3, (-0.33, 0.11, 0.14), 260, 0.7),
    (0.1, (-4.7, 1.3, 1.6), 90, 1.0),
    (0.1, (-1.7, -0.45, 0.35), -40, 1.0),
    (0.2, (-0.76, 0.17, 0.12), 15, 1.0),
    (3.0, (-0.98, 0.12, 0.05), 1, 1.0),
)
_DROP_PA, _GROUND_PA = 12, 101_000
MAX_WITNESSES = 8
TOLERANCE = 2e-3  # of a float: relatively, or else in its own unit


@dataclass(frozen=True)
class SelfTest:
    steps: list[int]  # how long each row lasts
    rows: list[list[Any]]  # a sample of every input
    checksum: int  # of the events and their steps
    events: int
    witnesses: list[tuple[Expr, Any]]  # some of the state, and its value at the end


def _samples(sensor: Sensor) -> Any:
    width, rows = len(sensor.arguments), []
    for _, acceleration, turning, down in _FALL:
        by_kind = {
            "acceleration": acceleration,
            "angular_velocity": (0.1 * turning, turning, -0.05 * turning),
            "magnetic_field": (20 + 20 * down, 5, -40 + 60 * down),
            "pressure": (_GROUND_PA + _DROP_PA * down,),
        }
        rows.append(by_kind.get(sensor.kind, [1 + down] * width))
    return sensor.encoding.encode(np.array(rows)) if sensor.encoding else np.array(rows, float)


def self_test(program: Program, api: Interface, tick: Tick) -> SelfTest:
    steps = [max(round(row[0] * program.rate), 1) for row in _FALL]
    steps[-1] += program.look_ahead_ticks
    columns = [(sensor, _samples(sensor)) for sensor in api.sensors]
    taken = np.column_stack([rows - rows[0] * sensor.relative for sensor, rows in columns])
    code = tick.portable
    runner = Runner(code.body, code.values, code.inputs)
    runner.run(np.repeat(taken, steps, axis=0).tolist())
    bits: dict[int, int] = {}
    for step, event in runner.events:
        bits[step] = bits.get(step, 0) | 1 << event
    checksum = 0
    for step, happened in bits.items():
        checksum = (checksum * 31 + step * 257 + happened) % 2**32

    def witness(variable: Variable) -> tuple[Expr, Any]:
        if isinstance(variable, Array):
            return Load(variable, ir.const(0)), runner.value(variable)[0]
        return variable, runner.value(variable)

    state = [x for x in tick.variables if x.storage == "state" and tick.was_float(x)]
    witnesses = [pair for pair in map(witness, state) if 0 < abs(pair[1]) < 1e30]
    spread = witnesses[::-1][:: -(-len(witnesses) // MAX_WITNESSES) or 1]
    rows = np.column_stack([rows for _, rows in columns]).tolist()
    return SelfTest(steps, rows, checksum, len(runner.events), spread)
