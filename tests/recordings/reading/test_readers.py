"""Meaning: real exports, refusals that name the cure, overrides, and what is assumed."""

import gzip
import json
import zipfile

import numpy as np
import pytest
from places import STORED_FILES
from savings import RATE_HZ, G, air, made_up_fall, plain, spin, table, times

import fallgraph as fg
from fallgraph.recordings.formats import text

FALL = made_up_fall()
T = times(FALL)


# From the notes that came with the files: the rate, the median in g, and the pressure in hPa.
EXPORTS = {
    "actigraph/raw_40Hz_timestamped.csv": (40, 1.03, None),
    "actigraph/raw_80Hz_padded_header.csv": (80, 1.07, None),
    "axivity/ax3_testfile.cwa": (98.9, 0.96, None),
    "axivity/ax6_testfile.cwa": (99.0, 1.01, None),
    "axivity/ax3_unix_time.csv": (99.2, 1.06, None),
    "geneactiv/back_50Hz.csv": (50, 1.00, None),
    "movella_dot/pelvis_quaternion_freeacc.csv": (60, 0.14, None),
    "sensor_logger/android_2023": (49.4, 0.99, 947),
    "sensor_logger/android_2023/Accelerometer.csv": (49.4, 0.99, None),
    "shimmer/consensys_semicolon_accel_pressure.csv": (51.2, 1.03, 1004),
    "xio/ngimu_sensors.csv": (49.9, 1.00, 985),
    "xsens/mt_50Hz.txt": (50, 1.00, None),
    "xsens/mt_100Hz_empty_time_columns.txt": (100, 1.01, None),
}


def test_every_real_export_has_its_known_values(data, cli):
    shown = json.loads(cli("inspect", "--json", *(data / "exports" / n for n in EXPORTS)).stdout)
    for name, (rate_hz, median_g, pressure_hpa) in EXPORTS.items():
        accel, *others = (s for s in shown["signals"] if s["source"].endswith(name))
        others = [signal for signal in others if signal["kind"] == "pressure"]
        assert accel["rate_hz"] == pytest.approx(rate_hz, rel=0.003), name
        assert accel["median_magnitude"] == pytest.approx(median_g, abs=0.006), name
        assert accel["start_s"] == 0, name
        assert accel["gaps"] == name.startswith("geneactiv"), name
        assert [round(s["median_magnitude"] / 100) for s in others] == [pressure_hpa] * len(others)
        assert len(others) == (pressure_hpa is not None), name
    actigraph = shown["recordings"][1]
    assert actigraph["started"] == "2015-11-12T15:45:00.000"
    assert not any("no name" in text or "gaps" in text for text in actigraph["notices"])


def test_a_real_export_without_gravity_is_refused(data):
    with pytest.raises(fg.RecordingError, match="FreeAcc_X.*gravity removed"):
        fg.read(data / "exports/movella_dot/pelvis_quaternion_freeacc.csv")


def test_flags_override_a_data_sets_own_facts(data):
    path = data / "SisFall_dataset/SA01/F01_SA01_R01.txt"
    counts = np.loadtxt(path, delimiter=",", usecols=range(8))
    turned = fg.read(path, up="x", forward="y", rate_hz=100).signals["accel"]
    assert turned.rate_hz == 100
    np.testing.assert_allclose(turned.values, counts[:, [1, 2, 0]] / 256)
    scaled = fg.read(path, unit="1/250 g", columns=[1, 2, 3], up="z", rate_hz=200)
    np.testing.assert_allclose(scaled.signals["accel"].values, counts[:, :3] / 250)


def test_a_stated_unit_holds_on_a_wrist_that_keeps_turning(save):
    angle, swing = 4 * np.pi * (T - 1).clip(0), 1 + 0.4 * np.sin(17 * (T - 1).clip(0))
    gravity = np.column_stack([0.6 * np.sin(angle), 0.8 * np.sin(angle), np.cos(angle)])
    read = fg.read(save(plain(64 * gravity * swing[:, None])), unit="1/64 g", up="z")
    np.testing.assert_allclose(read.signals["accel"].values, gravity * swing[:, None], atol=1e-4)
    running = np.outer(swing - 1, [1, 1, 3.3]) + 0.01  # as large, but without gravity
    with pytest.raises(fg.RecordingError, match="gravity removed"):
        fg.read(save(plain(64 * running)), unit="1/64 g", up="z")


LINEAR = FALL - np.roll(FALL, 3, axis=0)
MANGLED = [f"1.{i % 900 + 100}.598.156" if i % 4 else "0.5" for i in range(len(T))]
TAKING_TURNS = np.where(np.arange(len(T))[:, None] % 2, FALL[::-1], FALL)
REGROUPED = np.where(np.abs(FALL * 256) < 1000, FALL * 256, FALL * 256 / 1000)
REFUSALS = {
    "raw counts.*--unit '1/256 g'": (plain(FALL * 256), {}),
    "raw counts.*--unit mg": (plain(FALL * 1000), {}),
    "no rate.*--rate": (table("x,y,z", *FALL.T), {}),
    "no rate.*too coarse": (plain(FALL, ["14/03/2024 10:00"] * len(T)), {}),
    "steps by 1.*--time-unit": (plain(FALL, np.arange(len(T))), {}),
    "gravity removed": (plain(LINEAR * G), {}),
    "'lin x.*gravity removed": (table("t,lin x (g),lin y (g),lin z (g)", T, *LINEAR.T), {}),
    "said to be in g.*--unit m/s\\^2": (table("t,x (g),y (g),z (g)", T, *(FALL * G).T), {}),
    "said to be in m/s\\^2.*--unit g": (plain(FALL), {"unit": "m/s^2"}),
    "rate of 0.2 Hz": (table("time (s),x,y,z", T * 1000, *FALL.T), {}),
    "found no acceleration": (table("t,gyro x,gyro y,gyro z", T, *spin(FALL)), {}),
    "more than one.*--columns": (table("t,p x,p y,p z,s x,s y,s z", T, *FALL.T, *FALL.T), {}),
    "mixes the rows.*where": (table("t,device id,x,y,z", T, [1, 2] * 1500, *FALL.T), {}),
    "mixes the rows.*location: waist": (
        table("t,location,x,y,z", T, ["waist", "wrist"] * 1500, *TAKING_TURNS.T), {}
    ),
    "thousands mark": (table("t;x;y;z", T, *REGROUPED.T, sep=";"), {"unit": "1/256 g"}),
    "steps by 163.8": (plain(FALL, np.round(T * 32768)), {}),
    "No value is negative": (plain(np.round(FALL * 60 + 512)), {}),
    "both its separator and its decimal": (plain(FALL + 0.001, T + 0.001).replace(".", ","), {}),
    "unreadable.*spreadsheet": (table("t;x;y;z", T, MANGLED, *FALL.T[1:], sep=";"), {}),
    "Did you mean 'time'": (plain(FALL), {"time_column": "tme"}),
    "three different columns": (plain(FALL), {"columns": ["x", "y"]}),
    "different axes": (plain(FALL), {"up": "y", "forward": "-y"}),
    "no column holds pressure": (plain(FALL), {"pressure_unit": "hPa"}),
    "is empty": ("", {}),
    "no rows of numbers": ("time,x,y,z\n", {}),
    "fewer than two samples": ('[{"x": 0, "y": 0, "z": 1}]', {}),
    "not whole JSON": ('[{"x": 0, "y": 0, "z": 1}, {"x": 0,', {}),
    "binary file": (bytes(range(256)) * 20, {}),
    "cut off": (gzip.compress(plain(FALL).encode())[:5000], {}),
    "line of over": ("1," * text.MAX_LINE_BYTES, {}),
    "over 2000 columns": (("1," * 3000 + "1\n") * 3, {}),
}  # fmt: skip


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_known_is_asked_for(message, save):
    content, flags = REFUSALS[message]
    with pytest.raises(fg.RecordingError, match=message):
        fg.read(save(content), **flags)


def test_an_archive_that_expands_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("fallgraph.recordings.formats.sources.FREE_EXPANSION_BYTES", 1_000_000)
    rows = b"0,0,1\n" * 1_000_000
    (tmp_path / "a.gz").write_bytes(gzip.compress(rows))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", rows)
    for name in ("a.gz", "a.zip"):
        with pytest.raises(fg.RecordingError, match="expands to over 500 times"):
            fg.read(tmp_path / name, rate_hz=100)


@pytest.mark.parametrize("name", ["Gravity.csv", "Gyroscope.csv"])
def test_bare_axes_in_another_sensors_file_are_not_acceleration(name, save):
    with pytest.raises(fg.RecordingError, match="By its name"):
        fg.read(save(plain(FALL), name))
    assert fg.read(save(plain(FALL), name), columns="x,y,z").signals["accel"].samples == len(T)


def test_a_pickle_in_an_npz_is_not_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").mkdir, ()

    np.savez(tmp_path / "a.npz", acc=FALL, fs=200, notes=np.array([Trap(), 1], dtype=object))
    assert fg.read(tmp_path / "a.npz").signals["accel"].samples == len(T)
    assert not (tmp_path / "sprung").exists()


def test_the_simplest_layout_with_every_signal(save):
    pressure = [f"{p * 100:.1f}" if i % 20 == 0 else "" for i, p in enumerate(air(len(T)))]
    names = ",".join(f"{s} {axis} (g)" for s in ("accel", "chest", "abdomen") for axis in "xyz")
    header = "# simulated: true\n# up: -y\n# forward: z\n# height: 1.74 m\n# worn: waist\n"
    header += f"time (s),{names},pressure (Pa),reference_pressure (Pa)"
    rows = (T, *FALL.T, *(FALL * 1.1).T, *(FALL * 0.9).T, pressure, pressure)
    recording = fg.read(save(table(header, *rows)))
    assert (recording.simulated, recording.height_m, recording.worn) == (True, 1.74, "waist")
    assert recording.notices == []
    rates = {name: signal.rate_hz for name, signal in recording.signals.items()}
    assert rates == {
        "accel": 200,
        "chest": 200,
        "abdomen": 200,
        "pressure": 10,
        "reference_pressure": 10,
    }
    expected = fg.Signal(FALL * 1.1, 200, up="-y", forward="z").values
    np.testing.assert_allclose(recording.signals["chest"].values, expected)


def test_up_survives_hours_on_the_floor_and_a_start_in_bed(save):
    lying = np.tile(FALL[-1000:], (30, 1))
    for rows in (np.vstack([FALL, lying]), np.vstack([lying, FALL])):
        assert fg.read(save(plain(rows))).signals["accel"].up == "-y"


def test_one_posture_does_not_show_which_way_is_up(save):
    recording = fg.read(save(plain(FALL[-1200:])))
    assert recording.signals["accel"].up is None
    np.testing.assert_array_equal(recording.signals["accel"].values, FALL[-1200:])
    assert "--up" in recording.notices[0]


def test_an_up_that_walking_contradicts_is_kept_and_doubted(save):
    recording = fg.read(save(plain(FALL)), up="z")
    assert recording.signals["accel"].up == "z"
    assert "it is -y while" in recording.notices[0]


def test_clipping_is_found_and_warned_of(save):
    assert fg.read(save(plain(FALL))).signals["accel"].range_g is None
    clipped = fg.read(save(plain(FALL.clip(-2, 2))))
    assert clipped.signals["accel"].range_g == 2
    assert "clips at 2 g" in " ".join(fg.load("bourke2010/impact").run(clipped).notices)


def test_peaks_that_tie_by_chance_are_not_clipping(save):
    rows = FALL.clip(-3, 3)
    rows[[500, 501], 1] = -4.14
    assert fg.read(save(plain(rows))).signals["accel"].range_g is None


@pytest.mark.parametrize("step", [8, 10, 20])
def test_a_short_slow_recording_of_two_postures_has_gravity(step, save):
    signal = fg.read(save(plain(FALL[::step] * G, T[::step])), up="z").signals["accel"]
    np.testing.assert_allclose(signal.values, FALL[::step], atol=1e-9)


@pytest.mark.parametrize("total", ["gF", "accelerationIncludingGravity."])
def test_a_bias_left_in_m_s2_is_not_gravity_in_g(total, save):
    biased = (FALL - 0.9 * FALL / np.linalg.norm(FALL, axis=1)[:, None]) * G
    names = ",".join(name + axis for name in ("a", total) for axis in "xyz")
    signal = fg.read(save(table(f"t,{names}", T, *biased.T, *FALL.T)), up="z").signals["accel"]
    np.testing.assert_array_equal(signal.values, FALL)
    with pytest.raises(fg.RecordingError, match="gravity removed"):
        fg.read(save(table("t,linear x,linear y,linear z", T, *biased.T)))


def test_gravity_alone_is_doubted(save):
    rows = FALL / np.linalg.norm(FALL, axis=1)[:, None]
    assert "gravity with no impacts" in fg.read(save(plain(rows))).notices[0]


@pytest.mark.parametrize("name", ["altimeterPressure(kPa)", "Baro", "P (k Pa)"])
def test_pressure_by_its_names(name, save):
    recording = fg.read(save(table(f"t,x,y,z,{name}", T, *FALL.T, air(len(T)) / 10)))
    np.testing.assert_allclose(recording.signals["pressure"].values, air(len(T)) * 100)


def test_the_stored_description_and_manifest_still_open():
    stored = STORED_FILES / "recordings"
    (trial,) = fg.open_dataset(stored).trials
    recording = trial.load()
    assert (trial.subject, trial.fall_times_s, recording.simulated) == ("S1", (3.0,), True)
    assert (recording.worn, recording.height_m) == ("waist", 1.74)
    signal = recording.signals["accel"]
    assert (signal.rate_hz, signal.range_g) == (50, 16)
    assert signal.values[0] == pytest.approx([0, 0, 1], abs=0.3)


def test_calibration_recovers_gain_and_offset(save):
    rng = np.random.default_rng(0)
    postures = rng.normal(size=(20, 3))
    truth = np.repeat(postures / np.linalg.norm(postures, axis=1, keepdims=True), 800, axis=0)
    truth += rng.normal(0, 0.003, truth.shape)
    path = save(plain(truth * [1.05, 0.96, 1.02] + [0.06, -0.04, 0.08]))
    recording = fg.read(path, up="z", calibrate=True)
    np.testing.assert_allclose(recording.signals["accel"].values, truth, atol=0.002)
    with pytest.raises(fg.RecordingError, match="no still second"):
        fg.read(save(plain(FALL[:1200])), calibrate=True)


def test_a_shimmer_falls_back_on_its_wide_range(save):
    names = ",".join(f"Shimmer_Accel_{s}_{axis}_CAL" for s in ("LN", "WR") for axis in "XYZ")
    path = save(table(f"time,{names}", T, *(FALL.clip(-2, 2) * G).T, *(FALL * G).T))
    np.testing.assert_allclose(fg.read(path, up="z").signals["accel"].values, FALL, atol=1e-9)


def test_a_description_picks_rows_and_yields_to_flags(save):
    rows = np.stack([FALL, FALL * 1.1], axis=1).reshape(-1, 3)
    path = save(table("t,device id,x,y,z", np.repeat(T, 2), [1, 2] * len(T), *rows.T))
    description = save(
        "format: 1\nup: y\nheight: 180 cm\nsignals:\n"
        "  chest: {where: {device id: 1}}\n  abdomen: {where: {device id: 2}}\n",
        "d.yaml",
    )
    recording = fg.read(path, describe=description, up="z")
    assert recording.height_m == 1.8
    assert recording.signals["chest"].rate_hz == RATE_HZ
    np.testing.assert_allclose(recording.signals["abdomen"].values, FALL * 1.1)


@pytest.mark.parametrize(
    "description, message",
    [
        ("file: a.csv", "format: 1"),
        ("format: 2\nfile: a.csv", "Upgrade"),
        ("format: 1\nfile: a.csv\nunits: g", "Did you mean 'unit'"),
        ("format: 1\nfile: a.csv\nup: x\nup: y", "repeats a key"),
        ("format: 1\nfile: a.csv\nrate: 5 g", "'rate'"),
        ("format: 1\nsignals: {acel: {}}", "Did you mean 'accel'"),
        ("format: 1\nfile: [a", "not valid YAML"),
        ("format: 1\nfile: &a [*a]", "nested"),
        ("format: 1\nfile: b.csv", "Cannot read"),
    ],
)
def test_a_bad_description_names_its_fault(description, message, save):
    save(plain(FALL))
    with pytest.raises(fg.RecordingError, match=message):
        fg.read(save(description, "d.yaml"))


def test_inspect_joins_a_pressure_file_to_one_recording_only(save, cli):
    files = save(plain(FALL)), save(table("time,pressure", T[::20], air(150)), "p.csv")
    shown = json.loads(cli("inspect", *files[::-1], "--json", "--rate", "200Hz").stdout)
    assert len(shown["recordings"]) == 1
    assert [(s["kind"], s["rate_hz"], s["samples"]) for s in shown["signals"]] == [
        ("acceleration", 200, 3000),
        ("pressure", 10, 150),
    ]
    lines = cli("inspect", *files, save(plain(FALL), "b.csv")).stdout.splitlines()
    assert sum(not line.startswith(" ") for line in lines) == 3
