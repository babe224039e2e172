"""Times the orientation filter against vqf, and the spectrum against scipy, on real falls."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import vqf
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import fallgraph as fg
from benchmarks.days import SISFALL, Setting
from benchmarks.rivals.settings import Floats
from benchmarks.timing import BenchmarkError, Row, faster, race
from fallgraph.nodes.filters import GRAVITY_M_S2

RATE_HZ, TRIALS = 200, 240  # about an hour
SPAN, HOP = 512, 100  # samples: 2.56 s, twice a second
BANDS_HZ = {"0.5 to 5 Hz": (0.5, 5.0), "every bin": (0.0, RATE_HZ / 2)}
MOST_MEDIAN_DIFFERENCE_DEG = 10


@cache
def _joined_falls(data: Path) -> tuple[Floats, Floats]:
    falls = [trial for trial in fg.open_dataset(data / SISFALL[0]).trials if trial.is_fall]
    loaded = [trial.load().signals for trial in falls[:TRIALS]]
    accel, gyro = (np.concatenate([s[name].values for s in loaded]) for name in ("accel", "gyro"))
    return np.ascontiguousarray(accel), np.ascontiguousarray(gyro)


def _graph(entry: dict[str, str], output: str) -> fg.Graph:
    inputs = {
        "accel": {"kind": "acceleration", "rate": f"{RATE_HZ} Hz"},
        "gyro": {"kind": "angular_velocity", "rate": f"{RATE_HZ} Hz"},
    }
    nodes = {"size": {"use": "magnitude", "x": "accel"}, "it": entry}
    return fg.load({"format": 1, "inputs": inputs, "nodes": nodes, "outputs": {"out": output}})


def orientation(setting: Setting) -> Iterator[Row]:
    """Time the tilt at every sample. BasicVQF leaves out the bias, which our filter estimates."""
    accel, gyro = _joined_falls(setting.data)
    accel_m_s2, gyro_rad_s = accel * GRAVITY_M_S2, np.radians(gyro)
    graph = _graph({"use": "orientation", "accel": "accel", "gyro": "gyro"}, "it.tilt")

    def ours() -> Floats:
        return graph.run(accel=accel, gyro=gyro, record="it.tilt").signals["it.tilt"].values

    def theirs(kind: type) -> Floats:
        _, x, y, _ = kind(1 / RATE_HZ).updateBatch(gyro_rad_s, accel_m_s2)["quat6D"].T
        return np.asarray(np.degrees(np.arccos(np.clip(1 - 2 * (x * x + y * y), -1, 1))))

    runs = {"ours": ours, "VQF": lambda: theirs(vqf.VQF), "BasicVQF": lambda: theirs(vqf.BasicVQF)}
    if (apart_deg := np.median(np.abs(ours() - runs["VQF"]()))) > MOST_MEDIAN_DIFFERENCE_DEG:
        raise BenchmarkError(f"Our tilt and vqf's differ by a median of {apart_deg:.0f} deg.")
    times = {name: s / len(accel) for name, s in race(runs, setting.rounds, warm_up=True).items()}
    for rival in ("VQF", "BasicVQF"):
        words = f"Tilt from `orientation`, against vqf's {rival}, a more elaborate filter"
        yield faster(words, times["ours"], times[rival], None, "a sample")


def _spectrum_row(accel: Floats, title: str, low_hz: float, high_hz: float, rounds: int) -> Row:
    span = {"from": f"{-SPAN / RATE_HZ} s", "rate": f"{RATE_HZ / HOP} Hz"}
    band = {"low": f"{low_hz} Hz", "high": f"{high_hz} Hz"}
    graph = _graph({"use": "band_power", "x": "size", **span, **band}, "it")

    def ours() -> Floats:
        return graph.run(accel=accel, record="it").signals["it"].values

    def theirs() -> Floats:
        size = np.pad(np.sqrt(np.einsum("ij,ij->i", accel, accel)), (SPAN - 1, 0), "edge")
        hz, density = signal.periodogram(sliding_window_view(size, SPAN)[::HOP], RATE_HZ, "hann")
        return np.asarray(density[:, (hz > low_hz) & (hz <= high_hz)].sum(axis=1) * hz[1])

    found, expected = ours(), theirs()
    if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-6, atol=1e-12):
        raise BenchmarkError(f"band_power and scipy's periodogram disagree on {title}.")
    times = race({"ours": ours, "theirs": theirs}, rounds)
    words = f"`band_power` of {SPAN} samples, {title}, against `scipy.signal.periodogram`"
    return faster(words, times["ours"] / len(found), times["theirs"] / len(found), None, "a window")


def spectrum(setting: Setting) -> Iterator[Row]:
    """Time the band power. Our node computes only the band's bins, and scipy's FFT all of them."""
    accel, _ = _joined_falls(setting.data)
    for title, band_hz in BANDS_HZ.items():
        yield _spectrum_row(accel, title, *band_hz, setting.rounds)
