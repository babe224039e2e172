"""Gives the C the limits by which the runtime finds a frozen or dead sensor, in the C's units."""

import math
from dataclasses import dataclass

from fallgraph.embedded.codegen.printing.interface import Sensor
from fallgraph.recordings.kinds import KINDS
from fallgraph.runtime.streaming import scan
from fallgraph.runtime.streaming.health import RepeatLimits, repeat_limits


@dataclass(frozen=True)
class HealthCheck:
    """Holds one input's constants for `health.c.j2`, which follows the runtime's `scan`."""

    limits: RepeatLimits
    margin: int  # times the longest run so far, for which a noisy sensor may repeat a row
    coarse_step: float | None  # None if no sensor of this kind counts as coarse
    body_squares: tuple[float, float] | None  # a body at rest has a squared length between these

    @property
    def stride_type(self) -> str:
        """Return the C type of a count of the samples between spot checks."""
        return "uint8_t" if self.limits.stride < 256 else "int32_t"

    @property
    def count_type(self) -> str:
        """Return the C type of a count of repeats."""
        return "int16_t" if self.limits.coarse < 1 << 15 else "int32_t"


def health_check(sensor: Sensor) -> HealthCheck | None:
    """Return None for a general signal, which may repeat for as long as it likes."""
    kind = KINDS[sensor.kind]
    if kind.width is None:
        return None
    coarse_step = kind.coarse_step if math.isfinite(kind.coarse_step) else None
    low, high = (size_g**2 for size_g in scan.STUCK_G)
    if sensor.encoding:
        lsb = sensor.encoding.step
        coarse_step = coarse_step and min(math.ceil(coarse_step / lsb), 1 << 16)
        low, high = math.floor(low / lsb**2), math.ceil(high / lsb**2)
        low, high = min(low, 2**32 - 2), min(high, 2**32 - 1)
    return HealthCheck(
        repeat_limits(float(sensor.rate)),
        scan.RUN_MARGIN,
        coarse_step,
        (low, high) if sensor.kind == "acceleration" else None,
    )
