"""This module describes what sensors on the body read along its path."""

import numpy as np
from scipy.spatial.transform import Rotation

from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Samples
from fallgraph.recordings.simulator.body import RATE_HZ, Person
from fallgraph.recordings.units import GRAVITY_M_S2

PRESSURE_RATE_HZ = 10
RANGE_G = 16

_ACCEL_NOISE_G = 0.005
_ACCEL_OFFSET_G = 0.01
_ACCEL_DECIMALS = 3
_GYRO_NOISE_DEG_S = 0.2
_GYRO_BIAS_DEG_S = 1
_GYRO_RANGE_DEG_S = KINDS["angular_velocity"].full_scale or np.inf
_GYRO_DECIMALS = 2
_MOUNTING_DEG = 4  # the most that a sensor sits askew about each axis
_PRESSURE_NOISE_PA = 1.5
_PRESSURE_STEP_PA = 0.25
_PRESSURE_OFFSET_PA = 20
_SCALE_HEIGHT_M = 8434  # of air at 15 °C, which gives 12 Pa/m at sea level
_WEATHER_TREND_PA_S = 0.01
_WEATHER_WALK_PA = 0.08  # in one second


def _turn(degrees: Samples, axis: int) -> Samples:
    """Return rotation matrices about one axis."""
    one, other = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.zeros((len(degrees), 3, 3))
    matrices[:, axis, axis] = 1
    matrices[:, one, one] = matrices[:, other, other] = np.cos(np.radians(degrees))
    matrices[:, other, one] = np.sin(np.radians(degrees))
    matrices[:, one, other] = -matrices[:, other, one]
    return matrices


def placements(path: dict[str, Samples], person: Person) -> dict[str, tuple[Samples, Samples]]:
    """Return each accelerometer's position, and the rotation from its axes to the world's."""
    lean = np.column_stack([path["roll"], path["pitch"], np.zeros_like(path["roll"])])
    trunk = Rotation.from_rotvec(lean, degrees=True).as_matrix() @ _turn(path["twist"], 2)
    upper = trunk @ _turn(path["flex"], 1)
    waist = np.column_stack([path["x"], path["y"], path["z"] + path["floor"]])
    abdomen = waist + trunk @ (person.height_m * np.array([0.04, 0, 0.04]))
    chest = abdomen + upper @ (person.height_m * np.array([0, 0, 0.14]))
    return {"accel": (waist, trunk), "chest": (chest, upper), "abdomen": (abdomen, trunk)}


def mounting(random: np.random.Generator) -> Samples:
    """Draw the rotation from a sensor's axes to those of the body under it."""
    degrees = random.uniform(-_MOUNTING_DEG, _MOUNTING_DEG, 3)
    return Rotation.from_rotvec(degrees, degrees=True).as_matrix()


def accelerometer_g(
    position_m: Samples, axes: Samples, askew: Samples, random: np.random.Generator
) -> Samples:
    force_g = np.diff(position_m, 2, axis=0) * RATE_HZ**2 / GRAVITY_M_S2 + [0, 0, 1]
    reading = np.einsum("nji,nj->ni", axes[1:-1], force_g) @ askew
    reading += random.uniform(-_ACCEL_OFFSET_G, _ACCEL_OFFSET_G, 3)
    reading += random.normal(0, _ACCEL_NOISE_G, reading.shape)
    return reading.clip(-RANGE_G, RANGE_G).round(_ACCEL_DECIMALS)


def gyroscope_deg_s(axes: Samples, askew: Samples, random: np.random.Generator) -> Samples:
    """Return each sample's angular velocity, from the rotation between its two neighbours."""
    turn = axes[:-2].transpose(0, 2, 1) @ axes[2:]
    sines = (turn - turn.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    reading = np.degrees(np.arcsin(sines)) * (RATE_HZ / 2) @ askew
    reading += random.uniform(-_GYRO_BIAS_DEG_S, _GYRO_BIAS_DEG_S, 3)
    reading += random.normal(0, _GYRO_NOISE_DEG_S, reading.shape)
    return reading.clip(-_GYRO_RANGE_DEG_S, _GYRO_RANGE_DEG_S).round(_GYRO_DECIMALS)


def barometers_pa(path: dict[str, Samples], random: np.random.Generator) -> dict[str, Samples]:
    """Return the pressure at the waist and on the shoe, under the same weather."""
    taken = slice(1, -1, RATE_HZ // PRESSURE_RATE_HZ)
    floor_m = path["floor"][taken]
    gusts = random.normal(0, _WEATHER_WALK_PA / np.sqrt(PRESSURE_RATE_HZ), len(floor_m))
    trend = random.normal(0, _WEATHER_TREND_PA_S) / PRESSURE_RATE_HZ
    ground_pa = random.uniform(100_000, 102_500) + np.cumsum(gusts + trend)
    readings = {}
    for name, coordinate in (("pressure", "z"), ("reference_pressure", "foot")):
        reading = ground_pa * np.exp(-(floor_m + path[coordinate][taken]) / _SCALE_HEIGHT_M)
        reading += random.normal(0, _PRESSURE_OFFSET_PA)
        reading += random.normal(0, _PRESSURE_NOISE_PA, len(reading))
        readings[name] = np.round(reading / _PRESSURE_STEP_PA) * _PRESSURE_STEP_PA
    return readings
