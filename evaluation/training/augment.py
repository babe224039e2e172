"""Data augmentation: a recording as another laboratory's sensor might have taken it."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from fallgraph.evaluation.stress.sensors import Device, Errors, devices_of, mounting, retaken
from fallgraph.recordings.signals import Recording, Signal

GAIN = 0.08  # either way, and half as much again between the axes
OFFSET_G = 0.05
NOISE_G = 0.015
LAG_S = 0.2  # a record that is centred on its event always meets a graph's windows in one phase
TILT_DEG = 25
RATES_HZ = (20, 20, 25, 32, 50, 100)
RANGES_G = (2, 4, 8, 8, 16)
# A sensor's own filter, or a soft floor, takes the edge off an impact.
BANDWIDTHS_HZ = (5, 8, None, None, None)
GYRO_GAIN, GYRO_OFFSET_DPS, GYRO_NOISE_DPS = 0.03, 3.0, 0.5
GYRO_RANGES_DPS = (250, 500, 1000, 2000, 2000)


def varied(recording: Recording, random: np.random.Generator) -> Recording:
    """Give each device another mounting, filter and rate, and each sensor its own errors."""
    signals, cases = dict(recording.signals), devices_of(recording)
    # Other sensors draw apart, so that a seed gives the same accelerations with or without them.
    (apart,) = random.spawn(1)
    for case in sorted(set(cases.values()), key=list(signals).index):
        device, errors = _draw(random if signals[case].kind == "acceleration" else apart)
        for name in (name for name in cases if cases[name] == case):
            signal = signals[name]
            if signal.kind == "acceleration":
                signals[name] = retaken(signal, device, errors, random)
            else:
                signals[name] = _retaken_on_demand(signal, device, *apart.spawn(1))
    return replace(recording, signals=signals)


def _retaken_on_demand(signal: Signal, device: Device, random: np.random.Generator) -> Signal:
    """Vary a signal lazily, since most graphs take no gyroscope and never read its file."""
    errors = _draw_gyroscope(random) if signal.kind == "angular_velocity" else Errors()
    blocks = cache(lambda: list(retaken(signal, device, errors, random).blocks()))
    rate = device.rate_of(signal)
    samples = math.ceil(signal.samples * rate / signal.rate)
    return Signal.from_blocks(
        blocks, signal.kind, rate, samples, up=signal.up, forward=signal.forward
    )


def _draw(random: np.random.Generator) -> tuple[Device, Errors]:
    """Draw a device and its errors. The order of the draws decides which model a seed trains."""
    angles = random.uniform(0, [math.radians(TILT_DEG), math.tau, math.tau])
    gain = 1 + random.uniform(-GAIN, GAIN) + random.uniform(-GAIN, GAIN, 3) / 2
    offset_g = random.uniform(-OFFSET_G, OFFSET_G, 3)
    rate_hz, range_g = int(random.choice(RATES_HZ)), float(random.choice(RANGES_G))
    lag_s, noise_g = random.uniform(0, LAG_S), random.uniform(0, NOISE_G)
    bandwidth_hz = BANDWIDTHS_HZ[random.integers(len(BANDWIDTHS_HZ))]
    device = Device(mounting(*angles), rate_hz, lag_s, bandwidth_hz)
    return device, Errors(gain, offset_g, noise_g, range_g)


def _draw_gyroscope(random: np.random.Generator) -> Errors:
    return Errors(
        1 + random.uniform(-GYRO_GAIN, GYRO_GAIN, 3),
        random.uniform(-GYRO_OFFSET_DPS, GYRO_OFFSET_DPS, 3),
        random.uniform(0, GYRO_NOISE_DPS),
        float(random.choice(GYRO_RANGES_DPS)),
    )
