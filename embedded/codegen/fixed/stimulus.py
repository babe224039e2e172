"""Made-up samples that show how large a tick's numbers get, and how exact its integers are.

They are the same at every export, so the C depends on no recording.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.fixed.counts import Encoding
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Samples
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.language.plan import Input

Rows = list[list[int]]  # for each tick, the counts of all inputs
MOVEMENT_S, CALM_S = 24, 12
NOISE_COUNTS = 3


class Stimulus:
    def __init__(self, program: Program, encodings: Mapping[str, Encoding]) -> None:
        self._program, self._encodings = program, encodings
        self._random = np.random.RandomState(0)  # its numbers are the same in every numpy
        self._seconds = MOVEMENT_S + max(float(node.lag / node.rate) for node in program.events)

    def movement(self) -> Rows:
        """Return rest, swaying and bursts of shaking, in changing postures."""
        return self._rows(partial(self._moving, random=self._random), self._seconds)

    def calm(self) -> Rows:
        """Return movement that dies away to the sensor's noise, as when the wearer lies still."""

        def fading(sensor: Input, count: int) -> Samples:
            random = np.random.RandomState(2)
            moving = self._moving(sensor, count, random)
            rest = moving[0] * (KINDS[sensor.kind].fill != "at_rest")
            noise = random.normal(0, NOISE_COUNTS * self._encodings[sensor.name].step, moving.shape)
            return rest + np.geomspace(0.3, 0.003, count)[:, None] * (moving - rest) + noise  # type: ignore[no-any-return]

        return self._rows(fading, self._seconds - MOVEMENT_S + CALM_S)

    def blurred(self, rows: Rows) -> Any:
        """Return the rows off by up to a count, as a sensor's are."""
        return (rows + np.random.RandomState(1).uniform(-1, 1, np.shape(rows))).tolist()

    def full_scale(self) -> Rows:
        """Return jumps between the ends of each range, ever slower."""

        def jumping(sensor: Input, count: int) -> Samples:
            beats = np.cumsum(np.geomspace(1, 6 / max(count, 6), count)).astype(int)
            ends = self._random.choice([-1.0, 1.0], (beats[-1] + 1, sensor.width))
            return self._at_ends(sensor, ends[beats])

        return self._rows(jumping, self._seconds)

    def held(self, end: float, seconds: float) -> Rows:
        """Return samples that stay at one end of each range, which is -1 or 1."""
        return self._rows(lambda s, n: self._at_ends(s, np.full((n, s.width), end)), seconds)

    def _at_ends(self, sensor: Input, ends: Samples) -> Samples:
        encoding = self._encodings[sensor.name]
        ends = ends.clip(0) if sensor.kind == "pressure" else ends
        return ends * encoding.limit * encoding.step

    def _moving(self, sensor: Input, count: int, random: np.random.RandomState) -> Samples:
        times_s, encoding = np.arange(count) / float(sensor.rate), self._encodings[sensor.name]

        def wandering(period_s: float, width: int = sensor.width) -> Any:
            knots_s = np.arange(0, times_s[-1] + 2 * period_s, period_s)
            knots = random.normal(size=(width, len(knots_s)))
            return np.transpose([np.interp(times_s, knots_s, row) for row in knots])

        vigour = 0.01 + 0.4 * wandering(1.5, 1).clip(0) ** 3
        slow, shaking = wandering(2.0), vigour * (wandering(0.12) + 0.3 * wandering(0.02))
        if sensor.kind == "acceleration":
            return slow / np.linalg.norm(slow, axis=1, keepdims=True) + shaking  # type: ignore[no-any-return]
        size = KINDS[sensor.kind].usual_change or encoding.limit * encoding.step / 8
        level = min(KINDS[sensor.kind].at_rest[0], max(encoding.limit * encoding.step - 100, 0))
        return level + size * (slow + shaking)  # type: ignore[no-any-return]

    def _rows(self, make: Callable[[Input, int], Samples], seconds: float) -> Rows:
        ticks, columns = np.arange(math.ceil(seconds * self._program.rate)), []
        for sensor in (input_port.input for input_port in self._program.input_ports):
            latest = (ticks * float(sensor.rate / self._program.rate) + 1e-9).astype(int)
            columns.append(
                self._encodings[sensor.name].encode(make(sensor, latest[-1] + 1))[latest]
            )
        return np.column_stack(columns).tolist()  # type: ignore[no-any-return]
