"""Kangas 2008 and Abbate 2012, against plain numpy readings of the same rules."""

from functools import cache

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from scipy.constants import g

import fallgraph as fg
from fallgraph.recordings.simulator import simulate_sequence

RATE_HZ = 50
KANGAS = ("impact_posture", "start_impact_posture", "start_velocity_impact_posture")
SEQUENCES = [f"jeon{number:02}" for number in range(1, 20)] + ["bianchi05", "bianchi10"]
load = cache(fg.load)


@cache
def recording(sequence):
    values = simulate_sequence(sequence).signals["accel"].values[::2]
    return np.concatenate([values, np.resize(values[-RATE_HZ:], (4 * RATE_HZ, 3))])


def filtered(values, band):
    sections = signal.butter(2, 0.25, band, fs=RATE_HZ, output="sos")
    return signal.sosfilt(sections, values - values[0], axis=0) + (band == "lowpass") * values[0]


def latest(values, count):
    padded = np.concatenate([np.repeat(values[:1], count - 1, axis=0), values])
    return sliding_window_view(padded, count, axis=0)


def kangas(accel):
    """Return the samples at which each of the three algorithms raises an alarm."""
    total = np.linalg.norm(accel, axis=1)
    dynamic = np.linalg.norm(filtered(accel, "highpass"), axis=1)
    ranges = np.linalg.norm(np.ptp(latest(accel, 5), axis=-1), axis=1)
    impact = (total >= 2) | (dynamic >= 1.7) | (ranges >= 2) | (total**2 - dynamic**2 - 1 >= 3)
    lying = latest(filtered(accel[:, 2], "lowpass"), 20).mean(axis=1)[100:] <= 0.5
    speed = np.zeros(len(total))
    for i in np.flatnonzero(total < 1):
        speed[i] = speed[i - 1] + (1 - total[i]) * g / RATE_HZ
    started, fast = latest(total < 0.6, 50).any(axis=1), latest(speed > 0.7, 50).any(axis=1)
    for flag in (impact, impact & started, impact & started & fast):
        alarms = []
        for i in np.flatnonzero(np.diff(flag[:-100] & lying, prepend=0) == 1):
            alarms += [i] if not alarms or i - alarms[-1] >= 150 else []
        yield alarms


def test_kangas_alarms_on_the_same_samples():
    counts = np.zeros(3)
    for accel in map(recording, SEQUENCES):
        found = [load(f"kangas2008/{name}").run(accel=accel).events for name in KANGAS]
        assert [[round(e.time_s * RATE_HZ) for e in own] for own in found] == list(kangas(accel))
        counts += [len(own) for own in found]
    assert counts.min() >= 8


def abbate(size, peak):
    """Return the eight features of the peak at this sample."""

    def first(flag, start, stop):
        return next((i for i in range(start, stop) if flag[i]), stop)

    end = max(i for i in range(peak, peak + 51) if size[i] > 1.5)
    start = first(size > 1.5, min(first(size < 0.8, peak - 59, peak) + 1, peak), peak)
    free, rose = first(size < 0.8, peak - 9, peak), first(size[::-1] < 1.8, -peak - 1, 24 - peak)
    middles = {(start + end) // 2, (start + end + 1) // 2}
    is_active = (size < 0.85) | (size > 1.3)
    steps = [
        i
        for i in range(peak - 109, peak + 1)
        if size[i - 1] <= 1.6 < size[i] and latest(size < 1, 4)[i - 10 : i + 1].all(axis=1).any()
    ]
    ari = [is_active[i - 17 : i + 18].mean() for i in middles]
    return {
        "aamv": pytest.approx(np.abs(np.diff(size[start : end + 2])).mean()),
        "idi": pytest.approx((end - start) / RATE_HZ),
        "mpi": pytest.approx(size[start : end + 1].max()),
        "mvi": pytest.approx(size[start - 24 : end + 1].min()),
        "pdi": pytest.approx((first(size < 1.8, peak + 1, peak + 25) + rose + 1) / RATE_HZ),
        "ari": pytest.approx(np.mean(ari), abs=1.5 / 35),  # its edges fall between two samples
        "ffi": pytest.approx(size[free - 9 : free + 1].mean()),
        "sci": len(steps),
    }


def test_abbate_finds_the_same_peaks_and_features():
    count = 0
    for accel in map(recording, SEQUENCES):
        size = np.linalg.norm(accel, axis=1)
        peaks = [i for i in np.flatnonzero(size > 3) if size[i + 1 : i + 126].max() <= 3]
        events = load("abbate2012/trigger").run(accel=accel).events
        assert [round(event.time_s * RATE_HZ) for event in events] == peaks
        assert [event.details for event in events] == [abbate(size, peak) for peak in peaks]
        count += len(peaks)
    assert count >= 8
