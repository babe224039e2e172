"""A signal as another sensor would have taken it. Stress tests and training both use this."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Recording, Samples, Signal


@dataclass(frozen=True, eq=False)
class Device:
    """This class holds what the sensors in one case share."""

    mounting: Samples | None = None  # a rotation matrix
    rate_hz: int | None = None  # at most; a slower signal keeps its rate
    lag_s: float = 0.0
    bandwidth_hz: float | None = None

    def rate_of(self, signal: Signal) -> Fraction:
        return min(Fraction(self.rate_hz or signal.rate), signal.rate)


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of one sensor, in its unit."""

    gain: float | Samples = 1.0
    offset: float | Samples = 0.0
    noise: float = 0.0  # the standard deviation of each sample
    limit: float = math.inf  # where it clips


def mounting(tilt_rad: float, toward_rad: float, turn_rad: float) -> Samples:
    """Return the rotation that leans about a level axis, and then turns about the vertical."""
    lean = Rotation.from_rotvec(
        [tilt_rad * math.cos(toward_rad), tilt_rad * math.sin(toward_rad), 0]
    )
    return np.asarray((Rotation.from_rotvec([0, 0, turn_rad]) * lean).as_matrix())


def smoothed(values: Samples, rate_hz: float, bandwidth_hz: float) -> Samples:
    """Apply a Gaussian filter that halves the power at the bandwidth."""
    width = rate_hz * math.sqrt(math.log(2)) / (math.tau * bandwidth_hz)
    return np.asarray(gaussian_filter1d(values, width, axis=0, mode="nearest"))


def retaken(signal: Signal, device: Device, errors: Errors, random: np.random.Generator) -> Signal:
    """Return a signal as this device, with these errors, would have taken it."""
    rate = device.rate_of(signal)
    stride, lag = float(signal.rate / rate), device.lag_s * signal.rate_hz
    blocks = []
    for first, values in signal.blocks():
        if device.bandwidth_hz:
            values = smoothed(values, signal.rate_hz, device.bandwidth_hz)
        # The nearest samples, with no anti-aliasing, as a slow logger takes them.
        start = math.ceil(first / stride)
        taken = (np.arange(start, (first + len(values)) / stride) * stride - lag).astype(int)
        rows = values[(taken - first).clip(0, len(values) - 1)]
        rows = rows if device.mounting is None else rows @ device.mounting.T
        added = (
            random.normal(errors.offset, errors.noise, rows.shape)
            if errors.noise
            else errors.offset
        )
        blocks.append((start, (rows * errors.gain + added).clip(-errors.limit, errors.limit)))
    other = signal.with_blocks(blocks, rate)
    if signal.kind == "acceleration" and errors.limit < (signal.range_g or math.inf):
        other.range_g = errors.limit
    return other


def devices_of(recording: Recording) -> dict[str, str]:
    """Name the accelerometer that shares each vector's case: `chest_gyro` goes with `chest`."""
    signals = recording.signals
    cases = [name for name, signal in signals.items() if signal.kind == "acceleration"]

    def case_of(name: str) -> str:
        words = set(name.split("_"))
        usual = "accel" if "accel" in cases else next(iter(cases), name)
        return (
            name if name in cases else next((c for c in cases if words & set(c.split("_"))), usual)
        )

    return {name: case_of(name) for name in signals if KINDS[signals[name].kind].is_vector}
