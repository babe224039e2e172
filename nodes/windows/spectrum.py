"""This module describes what the periodogram of a window says about one band of frequencies.

Only the band's bins are computed, by Goertzel's recurrence in Reinsch's form, which stays accurate
at low frequencies in single precision. It takes any number of samples, with no padding.
"""

import math
from typing import Any

import numpy as np

from fallgraph.nodes.contract import NodeError, Setup, SignalType, number, param, port
from fallgraph.nodes.operations import window_mean
from fallgraph.nodes.windows.sums import Window

MAX_SPECTRUM_SAMPLES = 4096


class Spectrum(Window, abstract=True):
    """The bins are those of scipy.signal.periodogram, which also takes away the window's mean."""

    x: SignalType = port("channels", "The signal.")
    rate: float | None = param(
        "Hz", "Spectra a second. Without it or a `while`, one a sample.", None, minimum=0.001
    )
    low: float = param("Hz", "The band starts above this frequency.", "0 Hz", minimum=0)
    high: float | None = param("Hz", "The band's last frequency, if not the highest.", None)
    taper: str = param("", "The window function.", "hann", choices=("hann", "none"))
    example = {"from": "-1 s", "to": "0.2 s", "rate": "5 Hz", "low": "1 Hz", "high": "12 Hz"}
    takes_moments = False

    def over_band(self, unit: str, least_bins: int = 1) -> Setup:
        first, last = self.offsets()
        count = last - first + 1
        if count > MAX_SPECTRUM_SAMPLES:
            raise NodeError(
                f"The window has over {MAX_SPECTRUM_SAMPLES} samples. Shorten it, or `decimate`."
            )
        step_hz = self.rate_hz / count
        high = self.rate_hz / 2 if self.high is None else self.high
        if high > self.rate_hz / 2:
            raise NodeError(f"high must be at most half the rate of {self.rate_hz:g} Hz. Lower it.")
        below, top = (math.floor(round(edge / step_hz, 9)) for edge in (self.low, high))
        bins = np.arange(below + 1, top + 1)
        if len(bins) < least_bins:
            raise NodeError(
                f"The window's frequencies are {step_hz:g} Hz apart, and the band holds "
                f"{len(bins)} of them. Widen the band, or lengthen the window."
            )
        angles = 2 * np.pi / count * np.arange(count)
        taper = 0.5 - 0.5 * np.cos(angles) if self.taper == "hann" else np.ones(count)
        return Setup(
            number(unit),
            constants={
                # Scaled so that the powers of all bins add up to the variance.
                "taper": taper * math.sqrt(2 / (count * (taper**2).sum())),
                "pull": 2 * np.cos(angles[bins]) - 2,
                "step_hz": step_hz,
            },
            sizes={
                "first": first,
                "last": last,
                "count": count,
                "bins": len(bins),
                "lowest_bin": below + 1,
                "to_nyquist": 2 * top == count,
            },
            state={name: np.zeros(len(bins)) for name in ("swing", "slope")},
            windows={"x": (first, last)},
            rate_hz=self.rate,
        )


def _resonate(c: Any, s: Any, x: Any) -> None:
    """Drive one resonator for each bin with the window."""
    mean = window_mean(x, c.first, c.last)
    for j in range(c.bins):
        s.swing[j] = 0.0
        s.slope[j] = 0.0
    for k in range(c.count):
        value = (x[c.first + k] - mean) * c.taper[k]
        for j in range(c.bins):
            swing = s.swing[j] + s.slope[j]
            s.slope[j] += value + c.pull[j] * swing
            s.swing[j] = swing


def _power(c: Any, s: Any, j: int) -> float:
    real = s.slope[j] - 0.5 * c.pull[j] * s.swing[j]
    sine_squared = -c.pull[j] * (1.0 + 0.25 * c.pull[j])
    power = real * real + sine_squared * s.swing[j] * s.swing[j]
    return 0.5 * power if c.to_nyquist and j == c.bins - 1 else power


def _band_power(c: Any, s: Any, x: Any) -> float:
    _resonate(c, s, x)
    total = 0.0
    for j in range(c.bins):
        total += _power(c, s, j)
    return total


class BandPower(Spectrum):
    """Output the part of a window's variance that lies in a band, from its periodogram.

    The work grows with the window's samples times the band's bins, so give a `rate` or a `while`.
    """

    also_called = ("fft", "psd", "spectrum", "periodogram", "goertzel", "spectral_energy")
    step = staticmethod(_band_power)

    def setup(self) -> Setup:
        return self.over_band(f"({self.x.unit})^2")


class DominantFrequency(Spectrum):
    """Output the frequency of the band's strongest bin, or 0 Hz if the signal is constant.

    The bins are one over the window's length apart. It costs as much as `band_power`.
    """

    also_called = ("peak_frequency", "main_frequency", "cadence")

    def setup(self) -> Setup:
        return self.over_band("Hz", least_bins=2)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        _resonate(c, s, x)
        strongest, most = 0, 0.0
        for j in range(c.bins):
            power = _power(c, s, j)
            if power > most:
                strongest, most = c.lowest_bin + j, power
        return strongest * c.step_hz


class SpectralEntropy(Spectrum):
    """Output how evenly power is spread over a band: 0 in one bin or none, 1 equally in all.

    It is Shannon's entropy over the logarithm of the number of bins, and costs as much as
    `band_power`.
    """

    also_called = ("entropy", "spectral_flatness")

    def setup(self) -> Setup:
        return self.over_band("", least_bins=2)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        total = _band_power(c, s, x)
        entropy = 0.0
        for j in range(c.bins):
            share = _power(c, s, j) / total if total > 0.0 else 0.0
            if share > 0.0:
                entropy -= share * math.log(share)
        return entropy / math.log(c.bins)
