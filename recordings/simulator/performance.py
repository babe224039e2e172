"""One simulated person performing one sequence."""

import zlib
from dataclasses import dataclass

import numpy as np

from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.signals import Recording, Samples, Signal
from fallgraph.recordings.simulator import sensors
from fallgraph.recordings.simulator.body import RATE_HZ, Body, Person
from fallgraph.recordings.simulator.movements import standing
from fallgraph.recordings.simulator.protocols import SEQUENCES, perform
from fallgraph.recordings.simulator.study import perform_session

MAX_SUBJECTS = 999
STUDY = "study"  # the name of the annotated session, and of its protocol


@dataclass(frozen=True)
class Performance:
    recording: Recording
    fall_times_s: tuple[float, ...]  # empty where the protocol counts a recovery as no fall
    path: dict[str, Samples]
    annotations: tuple[Annotation, ...] = ()


def check_whole_number(name: str, value: int, lowest: int, highest: int) -> None:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not (whole and lowest <= value <= highest):
        raise FallgraphError(f"{name} is {value!r}. Give a whole number, {lowest} to {highest}.")


def check_seed(seed: int) -> None:
    check_whole_number("The seed", seed, 0, 2**32 - 1)


def _person(subject: int, seed: int) -> Person:
    random = np.random.default_rng([seed, subject])
    height_m = np.clip(random.normal(1.74, 0.11), 1.5, 2)  # as Bianchi's volunteers
    return Person(round(float(height_m), 2), random.uniform(0.88, 1.12))


def performance(name: str, subject: int, seed: int) -> Performance:
    if name not in (*SEQUENCES, STUDY):
        raise FallgraphError(f"There is no sequence '{name}'. {nearest(name, SEQUENCES)}")
    check_whole_number("The subject", subject, 1, MAX_SUBJECTS)
    check_seed(seed)
    # Seeded by name, so that a recording does not depend on which others are made.
    random = np.random.default_rng([seed, subject, zlib.crc32(name.encode())])
    sequence, body = SEQUENCES.get(name), Body(_person(subject, seed), random)
    annotations = []
    if sequence:
        body.begin(sequence.start(body))
        perform(body, sequence.steps)
    else:
        body.begin(standing(body))
        annotations = perform_session(body)
    length_s, body.time_s = (sequence and sequence.length_s) or body.time_s, 0
    body.wobble({"pitch": 0.3, "roll": 0.2, "flex": 0.3}, 0.25, length_s)  # sway and breath
    body.wait(length_s)

    path = body.path()
    placements = sensors.placements(path, body.person)
    signals, askew = {}, {}
    for place, (position_m, axes) in placements.items():
        askew[place] = sensors.mounting(random)
        values = sensors.accelerometer_g(position_m, axes, askew[place], random)
        signals[place] = Signal(values, RATE_HZ, forward="x", range_g=sensors.RANGE_G)
    for place, values in sensors.barometers_pa(path, random).items():
        signals[place] = Signal(values, sensors.PRESSURE_RATE_HZ)
    # A new sensor draws its noise last, so that a seed keeps giving the same values for the others.
    values = sensors.gyroscope_deg_s(placements["accel"][1], askew["accel"], random)
    signals["gyro"] = Signal(values, RATE_HZ, "deg/s", forward="x")
    source = f"simulated {name}, subject {subject}, seed {seed}"
    recording = Recording(
        signals, source, simulated=True, worn="waist", height_m=body.person.height_m
    )
    fall_times_s = () if sequence and not sequence.is_fall else tuple(body.fall_times_s)
    return Performance(recording, fall_times_s, path, tuple(annotations))


def simulate_sequence(name: str, *, subject: int = 1, seed: int = 0) -> Recording:
    """Simulate one recording, such as "bianchi06", with the values that `simulate` writes."""
    return performance(name, subject, seed).recording
