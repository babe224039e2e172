"""The kinds of sensor. A new kind is one entry here."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Kind:
    """This class holds what the readers, the runtime and the C export know about one kind of
    sensor.

    Levels are in `unit`. A general signal leaves most of them open.
    """

    usual_name: str  # of its signal in a recording
    unit: str | None  # in which graphs take it; None where the graph says
    width: int | None  # the number of channels; None where the graph says
    bridge_s: float = 0.5  # the longest gap that is interpolated, unless the graph says
    # A recording is read for its primary signals, which set its time 0 and never read all zeros.
    # The others are read only when a graph takes them.
    is_primary: bool = False
    # What a sample's largest channel can be, without its sign. Anything else is a fault.
    valid_range: tuple[float, float] = (0.0, 1e30)
    full_scale: float | None = None  # where a usual sensor clips
    noise: tuple[float, float] = (0.0, math.inf)  # the least and most standard deviation at rest
    usual_change: float | None = None  # the size of everyday variation
    # From this step between its values, a sensor may repeat a row while it lies still.
    coarse_step: float = math.inf
    # The fill value in a gap is what a wearer who stayed still would give: the direction of the
    # recent mean, the last sample, or `at_rest`. Before the first sample it is always `at_rest`.
    fill: Literal["recent_mean", "last_sample", "at_rest"] = "last_sample"
    at_rest: tuple[float, ...] = (0.0,)

    @property
    def is_vector(self) -> bool:
        """Return whether it has three axes, which turn with the device."""
        return self.width == 3


KINDS = {
    "acceleration": Kind(
        "accel",
        "g",
        3,
        is_primary=True,
        valid_range=(0.0, 400.0),  # the widest range of a wearable's accelerometer
        full_scale=16,
        noise=(0.002, 0.01),
        coarse_step=0.006,
        fill="recent_mean",
        at_rest=(0.0, 0.0, 1.0),
    ),
    "angular_velocity": Kind(
        "gyro",
        "deg/s",
        3,
        valid_range=(0.0, 10_000.0),
        full_scale=2000,
        noise=(0.05, 0.5),
        usual_change=100.0,
        coarse_step=0.2,
        fill="at_rest",
    ),
    "magnetic_field": Kind("mag", "uT", 3, full_scale=4000, usual_change=40.0, coarse_step=0.5),
    "pressure": Kind(
        "pressure",
        "Pa",
        1,
        bridge_s=5.0,
        is_primary=True,
        valid_range=(25_000.0, 125_000.0),  # from above Everest to the deepest mines
        full_scale=131_072,
        noise=(1.0, 5.0),
        usual_change=6.0,
        at_rest=(101_325.0,),
    ),
    "signal": Kind("signal", None, None),
}
# The sensors that share the accelerometer's axes, by the usual names of their signals.
SECONDARY_VECTORS = {
    kind.usual_name: name for name, kind in KINDS.items() if kind.is_vector and not kind.is_primary
}
MAX_CHANNELS = 64


def row_shape(width: int) -> tuple[int, ...]:
    """Return the shape of one sample. Samples are (n, width), except that one channel is (n,)."""
    return (width,) if width > 1 else ()
