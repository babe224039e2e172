"""Moving signals in time and between rates."""

from typing import Any

import numpy as np

from fallgraph.nodes.contract import (
    MAX_COUNT,
    Node,
    NodeError,
    Setup,
    SignalType,
    number,
    param,
    port,
)


class Hold(Node):
    """Output the signal's latest sample, with no filtering.

    With `rate` it brings a signal to another rate. With `while` it keeps a number from the last
    time that the gate was open.
    """

    x: SignalType = port("any", "The signal.")
    rate: float | None = param("Hz", "The output's rate, if not the input's.", None, minimum=0.001)
    example = {"rate": "20 Hz"}
    also_called = ("sample_and_hold",)

    def setup(self) -> Setup:
        return Setup(
            SignalType(self.x.kind, self.x.unit, labels=self.x.labels, bounds=self.x.bounds),
            rate_hz=self.rate,
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> Any:
        return x


class Interpolate(Node):
    """Output the signal at a higher rate, on straight lines between its samples."""

    x: SignalType = port("channels", "The signal.")
    rate: float = param("Hz", "The output's rate.", minimum=0.001)
    example = {"rate": "30 Hz"}
    also_called = ("upsample", "resample")

    def setup(self) -> Setup:
        return Setup(number(self.x.unit), windows={"x": (0, 1)}, rate_hz=self.rate)

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        return x[0] + x.fraction * (x[1] - x[0])


class Decimate(Node):
    """Output the signal at a whole fraction of its rate, anti-aliased as by scipy's
    resample_poly."""

    x: SignalType = port("channels", "The signal.")
    rate: float = param("Hz", "The output's rate.", minimum=0.001)
    example = {"rate": "10 Hz"}
    also_called = ("downsample",)

    def setup(self) -> Setup:
        factor = round(self.rate_hz / self.rate)
        if not 2 <= factor <= 1000 or abs(factor * self.rate - self.rate_hz) > 1e-9:
            raise NodeError(
                f"{self.rate_hz:g} Hz is not 2 to 1000 whole times {self.rate:g} Hz. "
                "Choose such a rate, or use a biquad and then hold."
            )
        half = 10 * factor
        taps = np.sinc(np.arange(-half, half + 1) / factor) * np.kaiser(2 * half + 1, 5.0)
        return Setup(
            number(self.x.unit),
            constants={"taps": taps / taps.sum()},
            sizes={"half": half},
            windows={"x": (-half, half)},
            rate_hz=self.rate,
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> float:
        change = 0.0  # from x[0], so that a large offset costs no precision
        for k in range(-c.half, c.half + 1):
            change += c.taps[k + c.half] * (x[k] - x[0])
        return x[0] + change


class Delay(Node):
    """Output the signal as it was some time ago. Every loop in a graph passes through a delay."""

    x: SignalType = port("any", "The signal.")
    by: float | None = param("s", "How long ago; one sample if not given.", None, minimum=0)
    initial: float | None = param(
        "{x}",
        "The output until the signal arrives: a quantity, true or false. A loop needs it. "
        "Otherwise a number starts on its first sample, and a flag starts false.",
        None,
    )
    example = {"by": "0.5 s", "initial": "0.3 g"}
    also_called = ("lag", "previous")

    def setup(self) -> Setup:
        if self.x.kind == "label" and self.initial is not None:
            raise NodeError("A label always starts as its first name. Remove initial.")
        back = 1 if self.by is None else max(1, self.samples(self.by))
        preset = self.initial is not None
        return Setup(
            SignalType(self.x.kind, self.x.unit, labels=self.x.labels),
            constants={"initial": self.initial} if preset else {},
            sizes={"back": back, "preset": preset},
            state={"seen": 0} if preset else {},
            windows={"x": (-back, -back)},
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> Any:
        if c.preset and s.seen < c.back:
            s.seen += 1
            return c.initial
        return x[-c.back]


class Ahead(Node):
    """Output the signal as it will be some time from now. The decision waits that long."""

    x: SignalType = port("any", "The signal.")
    by: float = param("s", "How far ahead.", minimum=0)
    example = {"by": "0.5 s"}
    also_called = ("lead", "look_ahead")

    def setup(self) -> Setup:
        ahead = self.samples(self.by)
        out = SignalType(self.x.kind, self.x.unit, labels=self.x.labels)
        return Setup(out, sizes={"ahead": ahead}, windows={"x": (ahead, ahead)})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> Any:
        return x[c.ahead]


class TimeSince(Node):
    """Output the time since a flag last held, which is 0 s while it holds.

    Until the flag first holds it is 2^30 samples, so that a start never looks like a recent
    event. It goes on counting through a gap.
    """

    x: SignalType = port("flag", "The flag.")
    also_called = ("elapsed", "age", "stopwatch")

    def setup(self) -> Setup:
        return Setup(
            number("s"),
            constants={"period_s": 1 / self.rate_hz},
            state={"waited": MAX_COUNT},
            timers={"waited": 0},
        )

    @staticmethod
    def step(c: Any, s: Any, x: bool) -> float:
        s.waited = 0 if x else min(s.waited + 1, MAX_COUNT)
        return s.waited * c.period_s
