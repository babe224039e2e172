"""Which way is up, from an accelerometer and a gyroscope together."""

import math
from typing import Any

from fallgraph.nodes.contract import MAX_COUNT, Node, Setup, SignalType, number, param, port
from fallgraph.nodes.filters import share_per_sample
from fallgraph.nodes.vectors import cross

LEAST_MEAN_G, MOST_MEAN_G = 0.5, 4.0


def _turn_gravity(c: Any, s: Any, gyro: Any) -> None:
    """Turn gravity against the sensor. Cayley's form needs no sine, and keeps the length at any
    rate."""
    half = (
        (gyro[0] - s.bias[0]) * c.half_step,
        (gyro[1] - s.bias[1]) * c.half_step,
        (gyro[2] - s.bias[2]) * c.half_step,
    )
    once = cross(s.gravity, half)
    twice = cross(once, half)
    scale = 2.0 / (1.0 + sum(part * part for part in half))
    for i in range(3):
        s.gravity[i] += scale * (once[i] + twice[i])


class Orientation(Node):
    """Output the direction of gravity, and the tilt and vertical acceleration that follow from it.

    This is a complementary filter. The gyroscope turns the estimate, and the acceleration pulls it
    slowly, so it stays right through free fall and impact. `.gravity` is what the sensor would read
    at rest, with a length of 1 g. `.tilt` is the trunk's angle from upright. `.vertical` is the
    acceleration away from the ground less 1 g, so -1 g in free fall. Heading is not estimated.
    """

    accel: SignalType = port("vector", "Acceleration with gravity.", unit="g")
    gyro: SignalType = port("vector", "Angular velocity, on the same axes.", unit="deg/s")
    time_constant: float = param(
        "s", "How slowly acceleration corrects the estimate.", "2 s", minimum=1e-3
    )
    still_under: float = param(
        "deg/s", "Slower turning is learned as the gyroscope's bias.", "8 deg/s", minimum=0
    )
    example = {"gyro": "turning", "still_under": "80 deg/s"}
    also_called = ("ahrs", "attitude", "complementary_filter", "fusion", "madgwick", "mahony")

    def setup(self) -> Setup:
        return Setup(
            {"gravity": number("g", 3), "tilt": number("deg"), "vertical": number("g")},
            constants={
                "half_step": math.radians(0.5 / self.rate_hz),
                "least_share": share_per_sample(self.time_constant, self.rate_hz),
                "still_squared": self.still_under**2,
            },
            state={"gravity": [0.0] * 3, "bias": [0.0] * 3, "share": 1.0},
        )

    @staticmethod
    def start(c: Any, s: Any, accel: Any, gyro: Any) -> None:
        s.share = 1.0
        for i in range(3):
            s.gravity[i] = accel[i]
            s.bias[i] = 0.0

    @staticmethod
    def step(c: Any, s: Any, accel: Any, gyro: Any) -> tuple[float, ...]:
        if sum(part * part for part in gyro) < c.still_squared:
            for i in range(3):
                s.bias[i] += c.least_share * (gyro[i] - s.bias[i])
        _turn_gravity(c, s, gyro)
        # Not normalised first, so that a fall's drop and its impact cancel.
        for i in range(3):
            s.gravity[i] += s.share * (accel[i] - s.gravity[i])
        if s.share > c.least_share:  # the first samples are averaged, so that it settles at once
            s.share = max(c.least_share, s.share / (1.0 + s.share))
        scale = 1.0 / math.sqrt(sum(part * part for part in s.gravity) + 1e-20)
        up = s.gravity[0] * scale, s.gravity[1] * scale, s.gravity[2] * scale
        vertical = accel[0] * up[0] + accel[1] * up[1] + accel[2] * up[2] - 1.0
        # The angle stands in the result itself, so that a level on it moves onto the cosine.
        return up[0], up[1], up[2], math.degrees(math.acos(max(-1.0, min(1.0, up[2])))), vertical


class UprightDirection(Node):
    """Output which way is up on the sensor, as learned while the wearer is known to be upright.

    It is the mean direction of the acceleration while a flag holds, such as one for walking, and
    has a length of 1. Give it to `align_up`. It is z until enough has been seen, and is kept
    through a gap. After a pause of ten times `memory`, the mean starts again.
    """

    x: SignalType = port("vector", "Acceleration with gravity.", unit="g")
    when: SignalType = port("flag", "True while the wearer is upright.")
    after: float = param("s", "How long the flag must have held in all.", "3 s", minimum=0)
    memory: float = param("s", "The time constant with which it forgets.", "30 s", minimum=1e-3)
    example = {"after": "0.5 s", "memory": "2 s"}
    also_called = ("mounting", "calibrate", "auto_calibration", "vertical_axis")
    isotropic = True

    def setup(self) -> Setup:
        return Setup(
            number("", 3),
            constants={
                "needed": self.samples(self.after),
                "most": max(self.samples(self.memory), self.samples(self.after), 1),
                "longest_pause": self.samples(10 * self.memory),
            },
            state={"mean": [0.0] * 3, "up": [0.0, 0.0, 1.0], "seen": 0, "pause": 0},
            timers={"pause": 0},
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any, when: bool) -> Any:
        if when and s.pause > c.longest_pause:  # the sensor may have been put on anew
            s.seen = 0
        s.pause = 0 if when else min(s.pause + 1, MAX_COUNT)
        if when:
            s.seen = min(s.seen + 1, c.most)
            share = 1.0 / max(s.seen, 1)  # a plain mean at first, and then one that forgets
            for i in range(3):
                mean = s.mean[i] + share * (x[i] - s.mean[i])
                s.mean[i] = max(-MOST_MEAN_G, min(MOST_MEAN_G, mean))  # for integers to bound it
            length = math.sqrt(sum(part * part for part in s.mean))
            # A short mean mixes two mountings, and points along neither.
            if s.seen >= c.needed and length > LEAST_MEAN_G:
                for i in range(3):
                    s.up[i] = max(-1.0, min(1.0, s.mean[i] / max(length, LEAST_MEAN_G)))
        return s.up


class AlignUp(Node):
    """Output a vector, turned so that a given direction becomes z. The heading stays arbitrary."""

    x: SignalType = port("vector", "The vector, on the sensor's axes.")
    up: SignalType = port(
        "vector", "The direction, of length 1, as from `upright_direction`.", unit=""
    )
    example = {"up": "upright_direction(accel, a, after=0 s)"}
    also_called = ("rotate", "realign", "reorient")

    def setup(self) -> Setup:
        return Setup(number(self.x.unit, 3))

    @staticmethod
    def step(c: Any, s: Any, x: Any, up: Any) -> tuple[float, float, float]:
        # The shortest turn has no axis if `up` points down, so then a half turn about x goes first.
        sign = -1.0 if up[2] < -0.7 else 1.0
        y, z, up_y, up_z = sign * x[1], sign * x[2], sign * up[1], sign * up[2]
        across = up[0] * x[0] + up_y * y
        lean = z + across / max(1.0 + up_z, 0.25)
        return x[0] - up[0] * lean, y - up_y * lean, across + up_z * z
