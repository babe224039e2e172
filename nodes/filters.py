"""Filters. All but the integral start settled on their first sample."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.nodes.contract import Node, NodeError, Setup, SignalType, number, param, port
from fallgraph.nodes.operations import median_of_three

MAX_TAPS = 4096
GRAVITY_M_S2 = 9.80665


def _with_scipy(
    family: str, band: str, order: int, edges: tuple[float, ...], ripple_db: float, stop_db: float
) -> list[Any]:
    """Return second-order sections, and their state after a constant input of 1."""
    from scipy import signal  # slow to import, and many graphs have no filter

    edge = edges[0] if len(edges) == 1 else edges
    if family == "notch":
        roots = signal.tf2zpk(*signal.iirnotch(edges[0], edges[0] / edges[1]))
    elif family == "butterworth":
        roots = signal.butter(order, edge, band, output="zpk")
    else:
        roots = signal.ellip(order, ripple_db, stop_db, edge, band, output="zpk")
    sections = signal.zpk2sos(*roots, pairing="keep_odd")
    return [sections.tolist(), signal.sosfilt_zi(sections).tolist()]


def _taps_with_scipy(length: int, edge: float, band: str) -> list[float]:
    from scipy import signal

    return list(signal.firwin(length, edge, pass_zero=band).tolist())


# Nodes know no folder. The runtime puts its cache here, so that a warm run skips scipy.signal.
recall: Callable[..., Any] = operator.call


@lru_cache(maxsize=256)
def _design(*facts: Any) -> list[NDArray[np.float64]]:
    return [np.array(part) for part in recall(_with_scipy, *facts)]


def _edge(node: Node, name: str, frequency_hz: float) -> float:
    """Return a frequency as a share of half the rate."""
    if 2 * frequency_hz >= node.rate_hz:
        raise NodeError(f"{name} must be under half the rate of {node.rate_hz:g} Hz. Lower it.")
    return 2 * frequency_hz / node.rate_hz


class Sections(Node, abstract=True):
    """A cascade of second-order sections."""

    x: SignalType = port("channels", "The signal.")

    def designed(
        self,
        family: str,
        band: str,
        order: int,
        edges: tuple[float, ...],
        ripple_db: float = 0,
        stop_db: float = 0,
    ) -> Setup:
        sections, settled = _design(family, band, order, edges, ripple_db, stop_db)
        # In single precision an offset of 100,000 Pa would drown the signal, so it goes round.
        centred = self.x.unit == "Pa"
        b, a = sections[:, :3], sections[:, 3:]
        return Setup(
            number(self.x.unit),
            constants={
                "direct": b[:, 0],
                # scipy's state, fed without the output, so that the feedback path is shorter.
                "feed": b[:, 1:] - a[:, 1:] * b[:, :1],
                "back": a[:, 1:],
                "settled": settled,
                "gain": float(np.prod(b.sum(1) / a.sum(1))),
            },
            # An odd order leaves one section of the first order.
            sizes={"centred": centred, "second_order": tuple(bool(r[2] or r[5]) for r in sections)},
            state={"z": np.zeros_like(settled), **({"origin": 0.0} if centred else {})},
        )

    @staticmethod
    def start(c: Any, s: Any, x: float) -> None:
        if c.centred:
            s.origin = x
        for i, second_order in enumerate(c.second_order):
            for j in range(1 + second_order):
                s.z[i, j] = 0.0 if c.centred else c.settled[i, j] * x

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        value = x - s.origin if c.centred else x
        for i, second_order in enumerate(c.second_order):
            held = s.z[i, 0]
            if second_order:
                s.z[i, 0] = (c.feed[i, 0] * value + s.z[i, 1]) - c.back[i, 0] * held
                s.z[i, 1] = c.feed[i, 1] * value - c.back[i, 1] * held
            else:
                s.z[i, 0] = c.feed[i, 0] * value - c.back[i, 0] * held
            value = c.direct[i] * value + held
        return value + c.gain * s.origin if c.centred else value


class Biquad(Sections):
    """Apply a Butterworth or elliptic filter, as a cascade of second-order sections."""

    cutoff: float = param("Hz", "The edge of the pass band.", minimum=1e-6)
    order: int = param("", "The filter's order.", "2", kind="whole", minimum=1, maximum=12)
    band: str = param("", "Which side passes.", "lowpass", choices=("lowpass", "highpass"))
    family: str = param("", "The design.", "butterworth", choices=("butterworth", "elliptic"))
    ripple_db: float = param("", "Elliptic: ripple in the pass band.", "0.01", minimum=1e-6)
    stop_db: float = param("", "Elliptic: loss in the stop band.", "100", minimum=1, maximum=200)
    example = {"cutoff": "5 Hz", "order": "3", "family": "elliptic"}
    also_called = ("lowpass", "low_pass", "highpass", "high_pass", "butterworth", "iir", "filter")

    def setup(self) -> Setup:
        edges = (_edge(self, "The cutoff", self.cutoff),)
        if self.ripple_db >= self.stop_db:
            raise NodeError("ripple_db must be less than stop_db. Lower it.")
        return self.designed(
            self.family, self.band, self.order, edges, self.ripple_db, self.stop_db
        )


class BandPass(Sections):
    """Apply a Butterworth filter that passes the frequencies between two edges."""

    low: float = param("Hz", "The lower edge.", minimum=1e-6)
    high: float = param("Hz", "The upper edge.", minimum=1e-6)
    order: int = param("", "The order of each edge.", "2", kind="whole", minimum=1, maximum=6)
    example = {"low": "0.5 Hz", "high": "5 Hz"}
    also_called = ("bandpass",)

    def setup(self) -> Setup:
        if self.low >= self.high:
            raise NodeError(f"low ({self.low:g} Hz) must be under high ({self.high:g} Hz).")
        edges = (_edge(self, "low", self.low), _edge(self, "high", self.high))
        return self.designed("butterworth", "bandpass", self.order, edges)


class Notch(Sections):
    """Apply a second-order filter that removes one frequency, as designed by scipy's iirnotch."""

    frequency: float = param("Hz", "The frequency to remove.", minimum=1e-6)
    width: float = param("Hz", "The width of the band that loses over 3 dB.", minimum=1e-6)
    example = {"frequency": "5 Hz", "width": "1 Hz"}
    also_called = ("bandstop", "band_stop", "band_reject")

    def setup(self) -> Setup:
        edges = (_edge(self, "frequency", self.frequency), _edge(self, "width", self.width))
        return self.designed("notch", "bandstop", 2, edges)


class Fir(Node):
    """Apply a finite impulse response filter, from its taps or as designed by scipy's firwin."""

    x: SignalType = port("channels", "The signal.")
    taps: Any = param("", "A list of weights, the newest sample's first.", None, kind="data")
    cutoff: float | None = param("Hz", "Without taps: where the gain is half.", None, minimum=1e-6)
    length: int = param(
        "", "Without taps: how many to design.", "21", kind="whole", minimum=2, maximum=MAX_TAPS
    )
    band: str = param(
        "", "Without taps: which side passes.", "lowpass", choices=("lowpass", "highpass")
    )
    centred: bool = param(
        "", "Look ahead by half the taps, which undoes their delay.", "false", kind="switch"
    )
    example = {"cutoff": "5 Hz", "length": "9"}
    also_called = ("convolve", "convolution", "firwin", "savgol", "weighted_mean")

    def weights(self) -> list[float]:
        if (self.taps is None) == (self.cutoff is None):
            raise NodeError("Give either taps or a cutoff.")
        if self.cutoff is not None:
            if self.band == "highpass" and self.length % 2 == 0:
                raise NodeError(f"A high-pass needs an odd length. Use {self.length + 1}.")
            edge = _edge(self, "The cutoff", self.cutoff)
            return recall(_taps_with_scipy, self.length, edge, self.band)
        if not isinstance(self.taps, list) or not 1 <= len(self.taps) <= MAX_TAPS:
            raise NodeError(f"Give taps as a list of 1 to {MAX_TAPS} numbers, such as [0.5, 0.5].")
        return [self.read_quantity(tap, "") for tap in self.taps]

    def setup(self) -> Setup:
        taps = np.array(self.weights())
        if self.centred and len(taps) % 2 == 0:
            raise NodeError("An even number of taps has no centre. Add or remove one.")
        newest = len(taps) // 2 if self.centred else 0
        return Setup(
            number(self.x.unit),
            constants={"taps": taps, "gain": taps.sum()},
            sizes={"newest": newest, "length": len(taps)},
            windows={"x": (newest - len(taps) + 1, newest)},
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        change = 0.0  # from x[0], so that a large offset costs no precision
        for k in range(c.length):
            change += c.taps[k] * (x[c.newest - k] - x[0])
        return c.gain * x[0] + change


class Follower(Node, abstract=True):
    """An estimate that moves towards each sample by a share of the distance."""

    x: SignalType = port("channels", "The signal.")

    def following(self, constants: dict[str, float], **state: float) -> Setup:
        # Small moves of an estimate near 100,000 Pa would round to nothing in single precision.
        centred = self.x.unit == "Pa"
        state = {"estimate": 0.0, **({"origin": 0.0} if centred else {}), **state}
        return Setup(number(self.x.unit), constants, {"centred": centred}, state)


def _begin_at(c: Any, s: Any, x: float) -> None:
    if c.centred:
        s.origin = x
    s.estimate = 0.0 if c.centred else x


def _follow(c: Any, s: Any, x: float, share: float) -> float:
    s.estimate += share * ((x - s.origin if c.centred else x) - s.estimate)
    return s.origin + s.estimate if c.centred else s.estimate


def share_per_sample(time_constant_s: float, rate_hz: float) -> float:
    """Return how much of a distance decays in one sample."""
    return -math.expm1(-1 / (time_constant_s * rate_hz))


class Smooth(Follower):
    """Apply exponential smoothing. Each sample has the weight 1 - exp(-period / time_constant)."""

    time_constant: float = param("s", "The time to cover 63 % of a step.", minimum=1e-6)
    example = {"time_constant": "0.2 s"}
    also_called = ("ema", "ewma", "exponential_smoothing", "exponential_moving_average")
    start = staticmethod(_begin_at)

    def setup(self) -> Setup:
        return self.following({"share": share_per_sample(self.time_constant, self.rate_hz)})

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        return _follow(c, s, x, c.share)


class Kalman(Follower):
    """Apply a scalar Kalman filter, for a value that wanders at random and is measured with noise.

    The process variance Q of a sample is drift squared over the rate, and R is noise squared.
    """

    drift: float = param("{x}", "The standard deviation of the value's change in 1 s.", minimum=0)
    noise: float = param("{x}", "The standard deviation of a measurement's error.", minimum=1e-12)
    initial: float | None = param(
        "{x}", "A start that is taken as known. Otherwise the first samples are averaged.", None
    )
    example = {"drift": "0.1 g", "noise": "0.15 g"}
    also_called = ("kalman_filter", "random_walk")

    def setup(self) -> Setup:
        q_over_r = (self.drift / self.noise) ** 2 / self.rate_hz
        setup = self.following({"q_over_r": q_over_r, "initial": self.initial or 0.0}, gain=1.0)
        return replace(setup, sizes={**setup.sizes, "preset": self.initial is not None})

    @staticmethod
    def start(c: Any, s: Any, x: float) -> None:
        _begin_at(c, s, c.initial if c.preset else x)
        s.gain = c.q_over_r / (c.q_over_r + 1.0) if c.preset else 1.0

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        estimate = _follow(c, s, x, s.gain)
        predicted = (
            s.gain + c.q_over_r
        )  # after an update, the estimate's variance over R is the gain
        s.gain = predicted / (predicted + 1.0)
        return estimate


def integral_unit(unit: str) -> tuple[str, float]:
    """Return the unit of an integral over seconds, and the factor that it takes."""
    return ("m/s", GRAVITY_M_S2) if unit == "g" else (f"{unit or 1}*s", 1.0)


class LeakyIntegral(Node):
    """Output an integral from 0 that forgets, so an offset cannot make it drift. g gives m/s."""

    x: SignalType = port("channels", "The signal.")
    time_constant: float = param("s", "The time to forget 63 % of the sum.", minimum=1e-6)
    example = {"time_constant": "0.5 s"}
    also_called = ("leaky_integrator", "integrator", "accumulate", "velocity")

    def setup(self) -> Setup:
        unit, factor = integral_unit(self.x.unit)
        leak = share_per_sample(self.time_constant, self.rate_hz)
        constants = {"leak": leak, "scale": factor / self.rate_hz}
        return Setup(number(unit), constants, state={"total": 0.0})

    @staticmethod
    def start(c: Any, s: Any, x: float) -> None:
        s.total = 0.0

    @staticmethod
    def step(c: Any, s: Any, x: float) -> float:
        s.total += c.scale * x - c.leak * s.total
        return s.total


class IntegralSince(Node):
    """Output the integral since a flag last held, which is 0 while it holds. g gives m/s."""

    x: SignalType = port("channels", "The signal.")
    since: SignalType = port("flag", "The flag that starts it again.")
    longest: float | None = param(
        "s", "After so long without the flag it stops. Integer C needs this bound.", None, minimum=0
    )
    also_called = ("resetting_integral", "cumsum")

    def setup(self) -> Setup:
        unit, factor = integral_unit(self.x.unit)
        stops = self.longest is not None
        return Setup(
            number(unit),
            constants={"scale": factor / self.rate_hz, "longest": self.samples(self.longest or 0)},
            sizes={"stops": stops},
            state={"total": 0.0, "taken": 0},
        )

    @staticmethod
    def start(c: Any, s: Any, x: float, since: bool) -> None:
        s.total, s.taken = 0.0, 0

    @staticmethod
    def step(c: Any, s: Any, x: float, since: bool) -> float:
        if since:
            s.total, s.taken = 0.0, 0
        elif not c.stops:
            s.total += c.scale * x
        elif s.taken < c.longest:
            s.total += c.scale * x
            s.taken += 1
        return s.total


class Median(Node):
    """Output the median of some samples centred on now, which removes lone spikes."""

    x: SignalType = port("channels", "The signal.")
    length: int = param("", "An odd number of samples.", "3", kind="whole", minimum=3, maximum=99)
    also_called = ("medfilt", "despike")

    def setup(self) -> Setup:
        if self.length % 2 == 0:
            raise NodeError(f"length must be odd. Use {self.length + 1}.")
        half = self.length // 2
        return Setup(number(self.x.unit), sizes={"half": half}, windows={"x": (-half, half)})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        if c.half == 1:
            return median_of_three(x[-1], x[0], x[1])
        # The median is the largest sample that has at most half of the others under it.
        best = -math.inf
        for i in range(-c.half, c.half + 1):
            under = 0
            for j in range(-c.half, c.half + 1):
                under += x[j] < x[i]
            if under <= c.half:
                best = max(best, x[i])
        return best


class Derivative(Node):
    """Output the change since the last sample, per second."""

    x: SignalType = port("channels", "The signal.")
    also_called = ("diff", "jerk", "slope", "gradient")

    def setup(self) -> Setup:
        unit = f"{self.x.unit or 1}/s"
        return Setup(number(unit), constants={"rate_hz": self.rate_hz}, windows={"x": (-1, 0)})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return (x[0] - x[-1]) * c.rate_hz
