"""The public data sets: made-up files in their formats, and the real ones where they are there."""

import pickle
import random
import zipfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fallgraph.recordings.datasets import members, open_dataset, read_trial_file
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.sources import decode
from fallgraph.recordings.signals import Signal

UMAFALL = "UMAFall_Subject_04_Fall_forwardFall_1_2016-01-01_10-00-00.csv"
UMAFALL_HEADER = (
    "% Universidad de Malaga\n% Height(cm): 181\n\n"
    "%00:00:00:00:00:01; 1; WAIST; SensorTag\n%00:00:00:00:00:02;2; CHEST; SensorTag\n"
)


def counts(rows=200):
    table = np.random.default_rng(0).integers(-400, 400, (rows, 9))
    table[5, :3] = -4096, 4095, -1000
    return table


def sisfall_text(table, width=4):
    return "".join(",".join(f"{value:{width}d}" for value in row) + ";\n" for row in table)


def sisfall_in_frame(table):
    return Signal(table[:, :3] / 256, 200, up="-y", forward="z").values


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def pack(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def read_text(tmp_path, name, text):
    return read_trial_file(write(tmp_path, {name: text}) / name)


SISFALL = {
    f"download/SisFall_dataset/{name}": sisfall_text(counts())
    for name in (
        "SA01/F01_SA01_R01.txt",
        "SA01/D01_SA01_R01.txt",
        "SA15/D17_SE15_R01.txt",
        "SE15/D17_SE15_R01.txt",
    )
} | {
    "download/SisFall_dataset/SA01/desktop.ini": "[x]",
    "__MACOSX/SisFall_dataset/SA01/F01_SA01_R01.txt": "junk",
    "download/SisFall_dataset/SA01/._F01_SA01_R01.txt": "junk",
}
FALLALLD = {
    "S01_D3_A101_T01_A.dat": "4098,0,0\n" * 30,
    "S01_D3_A101_T01_B.dat": "1000.25,21.5\n" * 3,
    "S01_D3_A101_T01_G.dat": "1,2,3\n",
    "S01_D3_A044_T01_A.dat": "4098,0,0\n" * 30,
    "S01_D1_A013_T01_A.dat": "0,0,4098\n" * 30,
}


def test_a_folder_and_its_zip_give_the_same_trials(tmp_path):
    folder = open_dataset(write(tmp_path / "folder", SISFALL))
    zipped = open_dataset(pack(tmp_path / "set.zip", SISFALL))
    expected = [
        ("D01_SA01_R01", "SA01", False, 1.65),
        ("F01_SA01_R01", "SA01", True, 1.65),
        ("SA15/D17_SE15_R01", "SA15", False, 1.60),
        ("D17_SE15_R01", "SE15", False, 1.50),
    ]
    for dataset in (folder, zipped):
        loaded = [pickle.loads(pickle.dumps(trial.load))() for trial in dataset.trials]
        pairs = zip(dataset.trials, loaded, strict=True)
        assert [(t.name, t.subject, t.is_fall, r.height_m) for t, r in pairs] == expected
        assert np.array_equal(loaded[0].signals["accel"].values, sisfall_in_frame(counts()))
        assert (dataset.name, dataset.worn, dataset.left_out) == ("SisFall", "waist", ())


def test_parts_of_a_data_set_open(tmp_path):
    root = write(tmp_path / "a", SISFALL) / "download/SisFall_dataset"
    assert len(open_dataset(root / "SA01").trials) == 2
    assert len(open_dataset(root / "SA01/F01_SA01_R01.txt").trials) == 1
    (tmp_path / "b").mkdir()
    pack(tmp_path / "b/only.zip", SISFALL)
    assert len(open_dataset(tmp_path / "b").trials) == 4


def test_doubtful_files_are_named_and_left_out(tmp_path):
    names = ("SA01/F01_SA01_R01.txt", "SA01/F01_SA01_R01 (1).txt", "SA01/F01_SA02_R01.txt")
    dataset = open_dataset(write(tmp_path, dict.fromkeys(names, sisfall_text(counts()))))
    assert len(dataset.trials) == 1
    assert sorted(Path(name).name for name, _ in dataset.left_out) == [n[5:] for n in names[1:]]


@pytest.mark.parametrize(
    ("files", "worn", "message"),
    [
        (SISFALL | FALLALLD, None, "several data sets.*FallAllD.*SisFall"),
        (SISFALL, "neck", "no recordings from the neck.*--worn waist"),
        (FALLALLD, "wrist", "--worn neck or waist"),
        (SISFALL | {"copy/SA01/F01_SA01_R01.txt": ""}, None, "one copy"),
        ({"notes.txt": "hello"}, None, "manifest.csv"),
        ({"half.zip": "PK"}, None, "fetch it again"),
    ],
)
def test_what_cannot_be_opened_says_why(tmp_path, files, worn, message):
    with pytest.raises(RecordingError, match=message):
        open_dataset(write(tmp_path, files), worn)


def test_a_download_that_wraps_the_zip_in_another_opens(tmp_path, monkeypatch):
    monkeypatch.setenv("FALLGRAPH_CACHE", str(tmp_path / "cache"))
    inner = pack(tmp_path / "set.zip", SISFALL)
    outer = pack(tmp_path / "outer.zip", {"a/set.zip": inner.read_bytes(), "a/video.mp4": "x"})
    wrapped, plain = open_dataset(outer), open_dataset(inner)
    assert (wrapped.name, wrapped.path) == ("SisFall", str(outer))
    assert [trial.name for trial in wrapped.trials] == [trial.name for trial in plain.trials]
    np.testing.assert_array_equal(
        *(dataset.trials[0].load().signals["accel"].values for dataset in (wrapped, plain))
    )
    with pytest.raises(RecordingError, match="Unpack it"):
        open_dataset(pack(tmp_path / "third.zip", {"outer.zip": outer.read_bytes()}))


def test_limits_on_archives(tmp_path, monkeypatch):
    path = pack(tmp_path / "big.zip", {"F01_SA01_R01.txt": bytes(members.MAX_TRIAL_BYTES + 1)})
    with pytest.raises(RecordingError, match="expands"):
        open_dataset(path).trials[0].load()
    with pytest.raises(RecordingError, match="expands as no zip does"):
        open_dataset(pack(tmp_path / "outer.zip", {"inner.zip": bytes(2**22)}))
    monkeypatch.setattr(members, "MAX_FILES", 3)
    with pytest.raises(RecordingError, match="over 3 files"):
        open_dataset(pack(tmp_path / "many.zip", SISFALL))


def test_a_damaged_zip_raises_only_our_error(tmp_path):
    whole, chance = pack(tmp_path / "set.zip", SISFALL).read_bytes(), random.Random(0)
    refused = 0
    for number in range(150):
        damaged = bytearray(whole)
        damaged[-1 - chance.randrange(700 if number % 2 else len(whole))] = chance.randrange(256)
        try:
            for trial in open_dataset(
                write(tmp_path, {f"{number}.zip": damaged}) / f"{number}.zip"
            ).trials:
                values = trial.load().signals["accel"].values
                assert np.array_equal(values, sisfall_in_frame(counts()))
        except RecordingError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n") + " \r\n",
        lambda text: text.replace(" ", ""),
        lambda text: text.strip(),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
)
def test_a_renamed_sisfall_file_is_known_however_it_was_saved(tmp_path, resave):
    recording = read_text(tmp_path, "my fall.csv", resave(sisfall_text(counts())))
    accel = recording.signals["accel"]
    assert np.array_equal(accel.values, sisfall_in_frame(counts()))
    assert (accel.rate_hz, accel.range_g, recording.height_m) == (200, 16, None)


@pytest.mark.parametrize("text", ["", "x,y,z\n0,0,1\n", "1,2,3,4,5,6,7,8,9\n" * 9, "\0" * 600])
def test_other_files_are_not_claimed(tmp_path, text):
    assert read_text(tmp_path, "walk.csv", text) is None


def test_a_garbled_sisfall_row_is_refused_or_read_as_it_stands(tmp_path):
    whole, chance, refused = sisfall_text(counts(40)), random.Random(1), 0
    for _ in range(600):
        at = chance.randrange(len(whole) - 60)
        junk = chance.choice(["", "", *"-,;.\n 7x\0"])
        text = whole[:at] + junk + whole[at + chance.choice([0, 1, 1, 5, 30]) :]
        try:
            values = read_text(tmp_path, "F01_SA01_R01.txt", text).signals["accel"].values
        except RecordingError as error:
            assert "line" in str(error)
            refused += 1
            continue
        rows = [line.split(",") for line in text.split("\n") if line.strip()]
        assert {len(row) for row in rows} == {9}
        table = np.array([[int(cell) for cell in row[:3]] for row in rows])
        assert np.array_equal(values, sisfall_in_frame(table))
    assert refused > 200


def test_a_cut_off_last_line_is_dropped_aloud(tmp_path):
    recording = read_text(tmp_path, "S01_D3_A101_T01_A.dat", "4098,0,1234\n4098,0,12")
    assert recording.signals["accel"].samples == 1
    assert "cut off" in recording.notices[-1]


@pytest.mark.parametrize("row", ["1,2", "1,2,3,4", "1,,3", "1,2,99999", "1,2.5,3", "1,2,3x"])
def test_a_garbled_fallalld_row_is_refused(tmp_path, row):
    with pytest.raises(RecordingError, match="line 2"):
        read_text(tmp_path, "S01_D3_A101_T01_A.dat", f"1,2,3\n{row}\n1,2,3\n")


def test_fallalld_pairs_its_files_and_chooses_a_place(tmp_path):
    jog, fall = open_dataset(write(tmp_path, FALLALLD)).trials
    assert (jog.is_fall, jog.description, list(jog.load().signals)) == (
        False,
        "end a jog",
        ["accel"],
    )
    for recording in (fall.load(), read_trial_file(tmp_path / "S01_D3_A101_T01_A.dat")):
        assert recording.signals["accel"].values[0] == pytest.approx([0, 0, 1], abs=1e-3)
        assert recording.signals["pressure"].values.tolist() == [100_025] * 3
    (neck,) = open_dataset(tmp_path, "neck").trials
    assert neck.load().signals["accel"].values[0] == pytest.approx([1, 0, 0], abs=1e-3)


def umafall_text(waist_x="1.0", skip=()):
    waist = [f"{100 + 50 * n};{n};{waist_x};0;0;0;1" for n in range(60) if n not in skip]
    chest = [f"{310 + 50 * n};{n};0;0;{(n + 1) / 64};0;2" for n in range(56)]
    return UMAFALL_HEADER + "\n".join([*waist, *chest, "100;0;250;0;0;1;1", ""])


def test_umafall_puts_the_sensors_that_its_header_names_on_one_clock(tmp_path):
    recording = read_text(tmp_path, UMAFALL, umafall_text(skip=range(20, 40)))
    accel, chest, abdomen = (recording.signals[n].values for n in ("accel", "chest", "abdomen"))
    assert recording.height_m == 1.81
    np.testing.assert_array_equal(accel, abdomen)
    assert np.array_equal(chest[:, 0] * 64, np.arange(1, 57))
    assert np.flatnonzero(np.isnan(accel[:, 2])).tolist() == list(range(16, 36))
    assert set(open_dataset(tmp_path, "wrist").trials[0].load().signals) == {"chest", "abdomen"}


def test_umafall_says_where_the_chest_sensor_had_another_scale(tmp_path):
    def read_chest(levels):
        rows = "".join(f"{50 * n};{n};{level};0;0;0;2\n" for n, level in enumerate(levels))
        recording = read_text(tmp_path, UMAFALL, UMAFALL_HEADER + rows)
        return recording.signals["chest"].range_g, "a quarter" in " ".join(recording.notices)

    assert read_chest([1, 0.25, 0.25, 3] + [1] * 20) == (8, False)
    assert read_chest([0.25] * 20 + [1, 2, 2, 1]) == (2, True)


def test_every_umafall_reading_survives_a_spreadsheet(tmp_path):
    def regrouped(value):
        whole, _, decimals = str(value).partition(".")
        if abs(value) < 1 or len(decimals) < 3:
            return str(value)
        return f"{int(whole + decimals):,}".replace(",", ".")

    readings = np.arange(-32768, 32768, 3) / 4096
    rows = [f"{50 * n};{n};{regrouped(v)};0.5;0;0;1;\n" for n, v in enumerate(readings.tolist())]
    recording = read_text(tmp_path, UMAFALL, UMAFALL_HEADER + "".join(rows))
    assert np.array_equal(recording.signals["accel"].values[:, 2], readings)
    assert "spreadsheet" in recording.notices[-1]


@pytest.mark.parametrize("cell", ["1.012.598.156.929.010", "2,44E+04", "2.44E+04", "91.125", "nan"])
def test_an_uncertain_umafall_number_refuses_the_trial(tmp_path, cell):
    with pytest.raises(RecordingError, match="line 6.*certainty"):
        read_text(tmp_path, UMAFALL, umafall_text(waist_x=cell))


def test_hapt_is_continuous_and_ignores_its_other_files(tmp_path):
    names = ("RawData/acc_exp03_user02.txt", "RawData/gyro_exp03_user02.txt", "Train/X_train.txt")
    dataset = open_dataset(pack(tmp_path / "h.zip", dict.fromkeys(names, "1.0 0.0 2.5e-1\n" * 100)))
    (trial,) = dataset.trials
    assert (trial.subject, trial.continuous, trial.is_fall) == ("user02", True, False)
    assert trial.load().duration_s == 2


@pytest.mark.parametrize(
    ("folder", "worn", "falls", "others", "people"),
    [
        ("SisFall_dataset", None, 1069, 1705, 25),
        ("FallAllD", "waist", 311, 894, None),
        ("FallAllD", "neck", 498, 1098, None),
        ("HAPT", None, 0, 31, 15),
    ],
)
def test_real_sets_have_their_known_counts(data, folder, worn, falls, others, people):
    dataset = open_dataset(data / folder, worn)
    tally = Counter(trial.is_fall for trial in dataset.trials)
    assert (tally[True], tally[False], dataset.left_out) == (falls, others, ())
    assert len({trial.name for trial in dataset.trials}) == falls + others
    assert people in (None, len({trial.subject for trial in dataset.trials}))
    assert all(trial.description != trial.activity for trial in dataset.trials)


def test_real_sisfall_agrees_with_plain_python(data):
    for trial in open_dataset(data / "SisFall_dataset").trials[::23]:
        lines = Path(trial.files[0]).read_text().strip().splitlines()
        table = np.array([[int(cell) for cell in line.split(",")[:3]] for line in lines])
        assert np.array_equal(trial.load().signals["accel"].values, sisfall_in_frame(table))


def test_the_misnamed_sisfall_files_stand_as_sa15_does(data):
    trials = open_dataset(data / "SisFall_dataset").trials

    def stance(subject, activities):
        chosen = [t for t in trials if t.subject == subject and t.activity in activities]
        return np.median([t.load().signals["accel"].values[:100].mean(0) for t in chosen], axis=0)

    own, other = (stance(subject, {"D15", "D16"}) for subject in ("SA15", "SE15"))
    disputed = stance("SA15", {"D17"})
    assert np.linalg.norm(disputed - own) < 0.6 * np.linalg.norm(disputed - other)


def test_real_umafall_has_its_known_counts(data):
    both = Counter()
    for trial in open_dataset(data / "UMAFall").trials:
        both[trial.is_fall] += {"chest", "abdomen"} <= set(trial.load().signals)
    assert both == {True: 119, False: 303}


@pytest.mark.parametrize(
    ("folder", "worn", "forward", "backward"),
    [
        ("SisFall_dataset", "waist", "F01", "F11"),
        ("FallAllD", "neck", "A101", "A107"),
        ("UMAFall", "chest", "forwardFall", "backwardFall"),
        ("UMAFall", "waist", "forwardFall", "backwardFall"),
    ],
)
def test_real_falls_start_upright_and_end_with_the_right_side_down(
    data, folder, worn, forward, backward
):
    trials = open_dataset(data / folder, worn).trials
    for activity, sign in ((forward, -1), (backward, 1)):
        loaded = [trial.load().signals for trial in trials if trial.activity == activity]
        values = [signals["accel"].values for signals in loaded if "accel" in signals]
        assert np.nanmedian([one[0, 2] for one in values]) > 0.8
        assert sign * np.nanmedian([one[-1, 0] for one in values]) > 0.7


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_corrupt_unused_column_is_refused_with_numba_imported(newline, tmp_path):
    import numba  # noqa: F401

    lines = [",".join(map(str, row)) + ";" for row in counts()]
    lines[7] = "1,2,3,4,5,6,7,x8,9;"
    (path := tmp_path / "F01_SA01_R01.txt").write_bytes((newline.join(lines) + newline).encode())
    with pytest.raises(RecordingError, match="line 8"):
        read_trial_file(path)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_quick_parser_gives_the_careful_ones_numbers_or_gives_up(newline):
    from fallgraph.recordings.datasets import rows, sisfall

    random = np.random.default_rng(0)
    form = replace(sisfall._ROWS, lowest=-1e9, highest=1e9)
    counts = random.integers(-4096, 4096, (20, 9)) // random.choice([1, 30, 900], (20, 9))
    whole = "".join(",".join(f"{n:4d}" for n in row) + ";" + newline for row in counts).encode()
    assert rows._whole_table(whole, form).tolist() == counts[:, :3].tolist()
    accepted = 0
    for _ in range(600):
        at, cut = random.integers(len(whole)), random.integers(3)
        put = bytes(random.choice(list(b" ,;-5\n\0x\xff"), random.integers(2)).tolist())
        damaged = whole[:at] + put + (whole[at + cut :] if random.random() < 0.9 else b"")
        if (quick := rows._whole_table(damaged, form)) is not None:
            careful = rows._line_by_line(decode(damaged), form, "", [])
            assert quick.tolist() == careful.tolist()
            accepted += 1
    assert 100 < accepted < 500
