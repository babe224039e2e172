"""Binary files, written by other libraries or from their makers' descriptions, and read back."""

import struct
import zipfile
from datetime import datetime
from functools import reduce
from operator import xor

import numpy as np
import pytest
from savings import EPOCH_S, G, made_up_fall
from scipy.io import savemat

import fallgraph as fg
from fallgraph.recordings.simulator import simulate_sequence

FALL = made_up_fall()[::4]
T = np.arange(len(FALL)) / 50


def assert_holds_the_fall(path, **flags):
    recording = fg.read(path, up="z", **flags)
    assert recording.signals["accel"].rate_hz == 50
    np.testing.assert_allclose(recording.signals["accel"].values, FALL, atol=1e-3)
    return recording


@pytest.mark.parametrize(
    "variables",
    [
        {"s": {"imu": {"acc": dict(zip("xyz", FALL.T, strict=True))}, "fs": 50}},
        {"s": {"acc": {"data": FALL, "fs": 50}, "emg": {"data": np.ones((9000, 3)), "fs": 1000}}},
        {"s": {"acc": {"data": FALL, "t": T}, "gyro": {"data": FALL[::2], "t": T[::2]}}},
        {"s": {"emg": {"data": np.ones(9000), "fs": 1000}, "acc": {"data": FALL, "fs": 50}}},
        {"Fs": 1000, "emg": np.ones(9000), "acc": FALL, "accFs": 50},
        {"s": np.array(list(zip(T, FALL, strict=True)), [("t", "O"), ("acc", "O")])},
        {"d": {"info": {"SampleRate": 50}, "signals": {"Acc": FALL.T}}},
    ],
)
def test_nested_matlab_structs(variables, tmp_path):
    savemat(tmp_path / "a.mat", variables)
    assert_holds_the_fall(tmp_path / "a.mat")


def test_a_longer_signals_rate_is_not_taken(tmp_path):
    savemat(tmp_path / "a.mat", {"fs": 1000, "emg": np.ones(15_000), "acc": FALL})
    with pytest.raises(fg.RecordingError, match="gives no rate.*--rate"):
        fg.read(tmp_path / "a.mat")
    assert_holds_the_fall(tmp_path / "a.mat", rate_hz=50)


def test_nested_structs_of_matlab_7_3(tmp_path):
    import matio

    variables = {"s": {"imu": {"acc": FALL, "fs": np.array([[50.0]])}}}
    matio.save_to_mat(str(tmp_path / "a.mat"), variables, version="v7.3")
    assert_holds_the_fall(tmp_path / "a.mat")


def test_one_of_several_trials_is_chosen_by_its_table(tmp_path):
    trials = np.array([{"acc": FALL[:600], "fs": 50}, {"acc": FALL, "fs": 50}])
    savemat(tmp_path / "a.mat", {"trials": trials})
    with pytest.raises(fg.RecordingError, match="--table trials.2"):
        fg.read(tmp_path / "a.mat")
    assert_holds_the_fall(tmp_path / "a.mat", table="trials.2")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_matlab_timetable(version, tmp_path):
    import matio
    import pandas as pd

    stamps = pd.date_range("2024-03-14", periods=len(T), freq="20ms", name="Timestamp")
    frame = pd.DataFrame(FALL * G, stamps, list("XYZ"))
    variables = {"Acceleration": frame, "Orientation": frame * 9}
    matio.save_to_mat(str(tmp_path / "a.mat"), variables, version=version)
    assert assert_holds_the_fall(tmp_path / "a.mat").started == datetime(2024, 3, 14)


@pytest.mark.parametrize(
    "label, unit, scale", [("Acc{}", "mg", 1000), ("{}", "m/s2", G), ("Accel {}", "", 1)]
)
def test_edf_beside_a_faster_signal(label, unit, scale, tmp_path):
    from edfio import Edf, EdfSignal

    signals = [EdfSignal(np.sin(np.arange(len(T) * 5)), 250, label="ECG", physical_dimension="mV")]
    for axis, values in zip("XYZ", FALL.T * scale, strict=True):
        signals.append(EdfSignal(values, 50, label=label.format(axis), physical_dimension=unit))
    Edf(signals).write(tmp_path / "a.edf")
    assert_holds_the_fall(tmp_path / "a.edf")


def gt3x_record(second, counts, packed):
    payload = counts.astype("<i2").tobytes()
    if packed:
        bits = "".join(f"{count & 0xFFF:012b}" for count in counts[:, [1, 0, 2]].ravel())
        payload = int(bits, 2).to_bytes(len(bits) // 8, "big")
    return gt3x_framed(0 if packed else 26, second, payload)


def gt3x_framed(kind, second, payload):
    record = struct.pack("<BBIH", 0x1E, kind, EPOCH_S + second, len(payload))
    return record + payload + bytes([~reduce(xor, record + payload) & 0xFF])


@pytest.mark.parametrize("packed", [False, True])
def test_gt3x_with_a_damaged_record(packed, tmp_path):
    seconds = (FALL * 256).astype(int).reshape(-1, 50, 3)
    records = [gt3x_record(second, counts, packed) for second, counts in enumerate(seconds)]
    records[3] = records[3][:20] + b"damage" + records[3][26:]
    with zipfile.ZipFile(tmp_path / "a.gt3x", "w") as archive:
        archive.writestr("info.txt", "Serial Number: MOS2E1\nSample Rate: 50\nTimeZone: 01:00:00\n")
        archive.writestr("log.bin", b"".join(records))
    recording = fg.read(tmp_path / "a.gt3x", up="z")
    expected = np.where((T // 1 == 3)[:, None], np.nan, FALL)
    np.testing.assert_array_equal(recording.signals["accel"].values, expected)
    assert "damaged records" in recording.notices[-1]


@pytest.mark.parametrize("ending", ["wakes", "never wakes", "damage", "usb"])
def test_an_actigraphs_idle_sleep_is_stillness_and_no_gap(ending, tmp_path):
    fall = simulate_sequence("bianchi01").signals["accel"].values[:3000:2]  # 9 s after the impact
    seconds = (fall * 256).astype(int).reshape(-1, 50, 3)
    records = [gt3x_record(second, counts, False) for second, counts in enumerate(seconds)]
    slept = len(seconds)
    woken = [gt3x_framed(3, 100, b"\x09"), gt3x_record(100, seconds[-1], False)]
    records += [gt3x_framed(3, slept + 1, b"\x08"), gt3x_framed(2, 60, b"\0\x10")]
    records += {
        "wakes": woken,
        "never wakes": [],
        "damage": [woken[0][:-1] + b"!", woken[1]],
        "usb": [gt3x_framed(26, 60, b"Z"), woken[1]],
    }[ending]
    ticks = (EPOCH_S + 101 + 62_135_596_800) * 10**7
    with zipfile.ZipFile(tmp_path / "a.gt3x", "w") as archive:
        info = f"Serial Number: MOS2E1\nSample Rate: 50\nLast Sample Time: {ticks}\n"
        archive.writestr("info.txt", info)
        archive.writestr("log.bin", b"".join(records))
    recording = fg.read(tmp_path / "a.gt3x", up="z")
    values, known_s = recording.signals["accel"].values, 100 if "wakes" in ending else 60
    assert len(values) == 101 * 50
    assert (values[slept * 50 : known_s * 50] == seconds[-1, -1] / 256).all()
    assert np.isnan(values[known_s * 50 : 100 * 50]).all()
    if "wakes" in ending:
        result = fg.load("bianchi2009/posture").run(recording)
        assert [event.kind for event in result.events] == ["possible_fall", "fall"]
        assert (result.faults, result.duration_s) == ([], pytest.approx(101, abs=0.1))


def test_a_real_actigraph_that_sleeps_to_its_end_covers_its_stated_time(data):
    values = fg.read(data / "devices/actigraph_idle_sleep.gt3x").signals["accel"].values
    assert values.shape == (300 * 30, 3) and np.isfinite(values).all()


def test_a_real_geneactiv_file_matches_its_own_calibration(data):
    text = (data / "devices/geneactiv.bin").read_text("latin-1")
    stated = dict(line.split(":", 1) for line in text.splitlines() if ":" in line)
    first = next(line for line in text.splitlines() if len(line) > 3000)
    counts = [(int(first[at : at + 3], 16) ^ 2048) - 2048 for at in (0, 3, 6)]
    expected = [
        (100 * count - int(stated[f"{axis} offset"])) / int(stated[f"{axis} gain"])
        for axis, count in zip("xyz", counts, strict=True)
    ]
    signal = fg.read(data / "devices/geneactiv.bin", up="z").signals["accel"]
    assert signal.values[0] == pytest.approx(expected, abs=1e-6)
