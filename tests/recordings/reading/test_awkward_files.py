"""Made-up files that mislead readers, and real ones from six devices, with known answers."""

import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import fallgraph as fg
from fallgraph.recordings.reading.live import LiveRows
from fallgraph.recordings.reading.options import Options, Request

FOLDER = Path(__file__).parent.parent / "awkward"
with open(FOLDER / "expected.tsv", encoding="utf-8") as table:
    CASES = {row["file"]: row for row in csv.DictReader(table, delimiter="\t")}
READABLE = [name for name, case in CASES.items() if case["outcome"].startswith("reads")]
LOGS = [name for name in READABLE if name.endswith((".txt", ".jsonl"))]
NO_FALL = re.compile("status_line|wrap|shaken|swung|sensor_logger|phyphox")
CAUSES = {
    "frozen": "frozen",
    "dead bus": "dead bus",
    "lost sign": "lost its sign|never changes sign",
    "wrong scale": "0.68.* g at rest",
    "dead axis": "dead axis",
    "gravity removed": "gravity removed",
}


@pytest.fixture(autouse=True)
def beside_the_files(monkeypatch):
    monkeypatch.chdir(FOLDER)


def flags_of(name):
    return shlex.split(CASES[name]["flags"])


def figures(shown):
    signal = shown["signals"][0]
    return signal["rate_hz"], signal["samples"], signal["median_magnitude"]


def expected(name):
    case = CASES[name]
    return pytest.approx([float(case[key]) for key in ("rate_hz", "samples", "median_g")], abs=3e-3)


@pytest.mark.parametrize("name", READABLE)
def test_it_reads_with_its_flags_and_again_from_the_saved_description(
    name, inspect, inspect_as_advised, tmp_path
):
    shown, advice = inspect_as_advised(name, *flags_of(name), "-o", tmp_path / "logger.yaml")
    assert list(figures(shown)) == expected(name)
    assert not advice or CASES[name]["outcome"] == "reads or asks"
    assert [fault["kind"] for fault in shown["faults"]] == ["gap"] * ("paused" in name)
    assert inspect(name, "--describe", tmp_path / "logger.yaml")["signals"] == shown["signals"]
    peak_g = shown["signals"][0]["max_magnitude"]
    if "status_line" in name or "sensor_logger" in name:
        assert peak_g < 2
    elif not NO_FALL.search(name):
        assert peak_g > 2


@pytest.mark.parametrize("name", [name for name in READABLE if CASES[name]["flags"]])
def test_with_no_flags_it_reads_right_or_gives_advice_that_works(name, inspect_as_advised):
    shown, _ = inspect_as_advised(name, rate_hz=CASES[name]["rate_hz"])
    assert list(figures(shown)) == expected(name)


@pytest.mark.parametrize("name", sorted(CASES.keys() - set(READABLE)))
def test_what_is_wrong_with_it_is_named(name, inspect):
    try:
        shown = inspect(name, *flags_of(name))
        said = f"{shown['faults']} {shown['recordings'][0]['notices']}".replace(name, "")
    except fg.RecordingError as error:
        said = str(error).replace(name, "")
    assert re.search(CAUSES[CASES[name]["outcome"].removeprefix("names: ")], said)


@pytest.mark.parametrize("flags", [{}, {"rate_hz": 50}])
@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("ble")])
def test_packets_keep_the_fall_at_its_time(name, flags):
    (event,) = fg.load("bourke2010/impact_posture").run(fg.read(name, **flags)).events
    assert event.time_s == pytest.approx(8, abs=0.15)


def test_a_pause_of_phyphox_is_a_gap_of_its_length(inspect):
    assert inspect("phyphox_paused.xlsx")["signals"][0]["missing_s"] == pytest.approx(600, abs=0.1)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n\r\n").encode("cp1252"),
    ],
    ids=["utf16", "old_mac", "blank_lines"],
)
@pytest.mark.parametrize("name", LOGS)
def test_a_log_survives_other_encodings_and_line_ends(name, resave, save, inspect_as_advised):
    path = save(resave(Path(name).read_text("utf-8")), name)
    assert list(figures(inspect_as_advised(path, *flags_of(name))[0])) == expected(name)


@pytest.mark.parametrize(
    "name",
    [
        *("jsonl.jsonl", "esp_log.txt", "pio_stamp_csv.txt", "labels_status_line_in_bed.txt"),
        *("labels_line_a_sensor.txt", "android_long_text_rows.txt", "list_in_cell.csv"),
        *("ble_bursts_of_36.csv", "ble_bursts_of_4.csv", "e4_ACC.csv"),
    ],
)
@pytest.mark.parametrize("size", [2111])
def test_a_pipe_gives_the_files_samples(name, size):
    rate_hz = 50 if "--rate" in flags_of(name) else None
    signal = fg.read(name, up="z", rate_hz=rate_hz).signals["accel"]
    rows = LiveRows(Request(Options(rate_hz)), {"accel": ("acceleration", signal.rate_hz)})
    content = Path(name).read_bytes()
    blocks = [b for at in range(0, len(content), size) for b in rows.push(content[at : at + size])]
    values = np.concatenate([values for _, (_, values) in blocks + rows.close()])
    np.testing.assert_array_equal(values, signal.values)


# From the notes that came with the files: the rate, the samples, and the median in g.
DEVICES = {
    "actigraph.gt3x": (100, 33_000 + 182_200, 1.016),
    "geneactiv.bin": (50, 900, 1.00),
    "faros.edf": (25, 1950, 1.00),
    "empatica_ACC.csv": (32, 890, 1.02),
    "muse.csv": (256, 418, 1.00),  # a Muse's own rate; the bursts hold about 270 rows a second
    "mobilised.mat": (100, 1246, 0.98),
}


@pytest.mark.parametrize("name", DEVICES)
def test_a_real_device_has_its_known_values(name, data, inspect_as_advised):
    shown, advice = inspect_as_advised(data / "devices" / name)
    rate_hz, samples, median_g = DEVICES[name]
    assert figures(shown) == (rate_hz, samples, pytest.approx(median_g, abs=0.006))
    assert advice[:1] == ["--table"] * (name == "mobilised.mat")
    assert {fault["kind"] for fault in shown["faults"]} <= {"gap"}


def test_the_list_of_formats_has_the_known_loggers(cli):
    listed = cli("list", "formats").stdout
    assert all(re.search(rf"(?m)^{name} ", listed) for name in ("text", "actigraph", "empatica"))
