"""Makes up movements of a wearer who is still on the floor, which no public data set holds.

Each function takes the times of the samples, the direction of gravity at rest and a random
generator, and returns the acceleration in g. Rates and sizes are drawn from wide ranges.
"""

import numpy as np
from scipy.constants import g
from scipy.spatial.transform import Rotation

from fallgraph.recordings.signals import Samples

NOISE_G = 0.005
Random = np.random.Generator


def across(gravity: Samples, random: Random) -> Samples:
    """Return a random horizontal direction."""
    direction = np.cross(gravity, random.normal(size=3))
    return np.asarray(direction / np.linalg.norm(direction))


def _phase(times_s: Samples, lowest_hz: float, highest_hz: float, random: Random) -> Samples:
    """Return the phase of a rhythm whose rate wanders by a tenth."""
    wander = np.sin(2 * np.pi * times_s / random.uniform(4, 9)) / 10
    rate_hz = random.uniform(lowest_hz, highest_hz) * (1 + wander)
    return np.asarray(2 * np.pi * np.cumsum(rate_hz) * times_s[1])


def _shaken(wave: Samples, gravity: Samples, size_g: float, random: Random) -> Samples:
    """Shake the trunk along a line, which is vertical in half of the cases."""
    slant = random.choice([0, random.uniform(0, np.pi / 2)])
    line = np.cos(slant) * gravity + np.sin(slant) * across(gravity, random)
    values = gravity + np.outer(size_g * (wave - wave.mean()), line)
    return np.asarray(values + random.normal(0, NOISE_G, values.shape))


def jerks(times_s: Samples, gravity: Samples, random: Random) -> Samples:
    """Jerk at 1 to 4 Hz by 0.05 to 0.6 g, smoothly or in sharp pulses."""
    wave = np.sin(_phase(times_s, 1, 4, random))
    if random.random() < 0.5:
        wave = 2 * np.maximum(wave, 0) ** 4
    return _shaken(wave, gravity, random.uniform(0.05, 0.6), random)


def tremor(times_s: Samples, gravity: Samples, random: Random) -> Samples:
    """Tremble at 4 to 10 Hz by 0.05 to 0.4 g."""
    wave = np.sin(_phase(times_s, 4, 10, random))
    return _shaken(wave, gravity, random.uniform(0.05, 0.4), random)


def thrashing(times_s: Samples, gravity: Samples, random: Random) -> Samples:
    """Jerk along each axis at a rate of its own, from 1 to 5 Hz, by 0.1 to 0.5 g."""
    waves = np.column_stack([np.sin(_phase(times_s, 1, 5, random)) for _ in range(3)])
    return gravity + waves * random.uniform(0.1, 0.5, 3) + random.normal(0, NOISE_G, waves.shape)


def swung(values: Samples, angle_rad: Samples, axis: Samples) -> Samples:
    """Return what the sensor reads while it is turned by these angles about an axis."""
    return np.asarray(Rotation.from_rotvec(np.outer(angle_rad, axis)).apply(values))


def rocking(times_s: Samples, gravity: Samples, random: Random) -> Samples:
    """Rock about the hips at 0.3 to 1.5 Hz by 5 to 25 deg, with a bounce of up to 0.1 g."""
    phase, axis = _phase(times_s, 0.3, 1.5, random), across(gravity, random)
    angle = np.radians(random.uniform(5, 25)) * np.sin(phase)
    speed = np.gradient(angle, times_s)
    bounce = random.uniform(0, 0.1) * np.sin(random.choice([1, 2]) * phase + random.uniform(0, 7))
    lever = random.uniform(0, 0.3) / g  # the sensor's height over the hips, per g
    values = swung(np.outer(1 + bounce, gravity), angle, axis)
    values -= lever * np.outer(speed**2, gravity)
    values -= lever * np.outer(np.gradient(speed, times_s), np.cross(axis, gravity))
    return np.asarray(values + random.normal(0, NOISE_G, values.shape))


def _moved(height_m: Samples, ahead_m: Samples, times_s: Samples, frame: Samples) -> Samples:
    """Return the acceleration of a path. `frame` holds the directions up and ahead."""
    path_m = np.column_stack([height_m, ahead_m])
    acceleration = np.gradient(np.gradient(path_m, times_s, axis=0), times_s, axis=0) / g
    return np.asarray((acceleration + [1, 0]) @ frame)


def _smooth_step(share: Samples) -> Samples:
    """Return a movement from 0 to 1 with minimum jerk."""
    share = share.clip(0, 1)
    return np.asarray(share**3 * (10 - 15 * share + 6 * share**2))


def shuffling(times_s: Samples, gravity: Samples, random: Random) -> Samples:
    """Lift the seat by 1 to 5 cm and move it by 10 to 25 cm, every 1.2 to 4 s."""
    period_s, axis = random.uniform(1.2, 4), across(gravity, random)
    done = _smooth_step(times_s % period_s / random.uniform(0.8, 1.2))
    raised = np.sin(np.pi * done) ** 2
    ahead_m = random.uniform(0.1, 0.25) * (times_s // period_s + done)
    frame = np.array([gravity, np.cross(axis, gravity)])
    values = _moved(random.uniform(0.01, 0.05) * raised, ahead_m, times_s, frame)
    values = swung(values, np.radians(random.uniform(0, 15)) * raised, axis)
    return np.asarray(values + random.normal(0, NOISE_G, values.shape))


def kneeling_up(times_s: Samples, gravity: Samples, random: Random) -> Samples:
    """Rise from the heels to the knees, by 15 to 30 cm in 1.5 to 3 s, and stay there."""
    height_m = random.uniform(0.15, 0.3) * _smooth_step((times_s - 1) / random.uniform(1.5, 3))
    values = _moved(height_m, 0 * times_s, times_s, np.array([gravity, across(gravity, random)]))
    return np.asarray(values + random.normal(0, NOISE_G, values.shape))
