"""A body's path through time, composed of movements that add up.

The world's x is ahead of the wearer, y is to the left and z is up. Each movement adds velocity to
a few coordinates, so movements may overlap and the path never jumps.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fallgraph.recordings.signals import Samples

RATE_HZ = 100
COORDINATES = (
    "x",  # of the waist, m
    "y",
    "z",  # of the waist above the floor, m
    "floor",  # its height, which stairs and lifts change, m
    "foot",  # the shoe above the floor, m
    "pitch",  # the trunk's lean forward, degrees
    "roll",  # its lean to the right, degrees
    "twist",  # its turn about its own length, degrees
    "flex",  # the chest's bend forward from the lower trunk, degrees
)
Pose = Mapping[str, float]


@dataclass(frozen=True)
class Person:
    height_m: float
    vigour: float  # 1 is average; more is quicker and harder


def samples(duration_s: float) -> int:
    return max(1, round(duration_s * RATE_HZ))


def progress(duration_s: float) -> Samples:
    """Return the share of a duration that has passed at the middle of each sample."""
    count = samples(duration_s)
    return (np.arange(count, dtype=np.float64) + 0.5) / count


def braking(duration_s: float) -> Samples:
    """Return a speed that goes from 1 to 0 under a half sine of force, as on a soft floor."""
    return (1 + np.cos(np.pi * progress(duration_s))) / 2


def fade(duration_s: float, edge_s: float) -> Samples:
    """Return a window of 1, with smooth edges from and to 0."""
    time_s = progress(duration_s) * duration_s
    edge = np.minimum(np.minimum(time_s, duration_s - time_s) / edge_s, 1)
    return edge**3 * (10 - 15 * edge + 6 * edge**2)


class Body:
    """Adds up movements, which begin at `time_s`. Only `move`, `drop` and `wait` advance it."""

    def __init__(self, person: Person, random: np.random.Generator) -> None:
        self.person, self.random = person, random
        self.time_s = 0.0
        self.fall_times_s: list[float] = []
        self._start = dict.fromkeys(COORDINATES, 0.0)
        self.pose = dict(self._start)  # where the movements so far will end
        self._steps: list[tuple[str, int, Samples]] = []

    def about(self, value: float, spread: float = 0.1) -> float:
        """Vary a value at random, so that no two performances are alike."""
        return value * self.random.uniform(1 - spread, 1 + spread)

    def begin(self, pose: Pose) -> None:
        self._start.update(pose)
        self.pose.update(pose)

    def wait(self, duration_s: float) -> None:
        self.time_s += duration_s

    def add_velocity(self, coordinate: str, per_s: Samples, delay_s: float = 0) -> None:
        first = round((self.time_s + delay_s) * RATE_HZ)
        self._steps.append((coordinate, first, per_s / RATE_HZ))
        self.pose[coordinate] += float(per_s.sum()) / RATE_HZ

    def add_excursion(self, coordinate: str, offsets: Samples, delay_s: float = 0) -> None:
        """Leave the path by these offsets, and come back to it."""
        self.add_velocity(coordinate, np.diff(offsets, prepend=0, append=0) * RATE_HZ, delay_s)

    def reach(self, pose: Pose, speed: Samples) -> None:
        """Go to a pose, with a speed of the given shape."""
        for coordinate, target in pose.items():
            distance = target - self.pose[coordinate]
            self.add_velocity(coordinate, speed * (distance * RATE_HZ / speed.sum()))

    def move(self, pose: Pose, duration_s: float) -> None:
        """Move to a pose along the path of least jerk, as a willed movement does."""
        duration_s = self.about(duration_s) / self.person.vigour
        share = progress(duration_s)
        self.reach(pose, (share * (1 - share)) ** 2)
        self.wait(duration_s)

    def drop(self, pose: Pose, descent_s: float, stop_s: float) -> None:
        """Gather speed until something is hit. Time advances to the middle of the impact."""
        speed = progress(descent_s) ** 2
        self.reach(pose, np.concatenate([speed, braking(stop_s)]))
        self.wait(descent_s + stop_s / 2)

    def ring(self, coordinate: str, size: float, rate_hz: float, delay_s: float = 0) -> None:
        """Add the damped bounce that follows an impact."""
        cycles = progress(5 / rate_hz) * 5
        swing = np.sin(2 * np.pi * cycles) * -np.expm1(-((3 * cycles) ** 2)) * np.exp(-2 * cycles)
        self.add_excursion(coordinate, size * swing / swing.max(), delay_s)

    def wobble(self, sizes: Pose, rate_hz: float, duration_s: float) -> None:
        """Add irregular movement about the path, with these RMS sizes."""
        time_s = progress(duration_s) * duration_s
        edges = fade(duration_s, min(1 / rate_hz, duration_s / 2))
        for coordinate, size in sizes.items():
            rates_hz = rate_hz * self.random.uniform(0.5, 1.5, (4, 1))
            waves = np.sin(2 * np.pi * (rates_hz * time_s + self.random.random((4, 1))))
            self.add_excursion(coordinate, size * edges * waves.sum(axis=0) / np.sqrt(2))

    def path(self) -> dict[str, Samples]:
        """Return every coordinate, from one sample before time 0 to one after `time_s`."""
        steps = {name: np.zeros(samples(self.time_s) + 2) for name in COORDINATES}
        for coordinate, first, change in self._steps:
            span = steps[coordinate][first + 2 : first + 2 + len(change)]
            span += change[: len(span)]
        return {name: self._start[name] + np.cumsum(steps[name]) for name in COORDINATES}
