"""Spreadsheets, clock times, label columns and manifests: every label at its right second."""

import pickle
import zipfile
from dataclasses import astuple
from datetime import datetime

import pytest

import fallgraph as fg
from fallgraph import Annotation, RecordingError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(*arguments, **options):
    found = fg.read_annotations(*arguments, **options)
    return [(round(a.start_s, 4), round(a.end_s, 4), a.text) for a in found]


@pytest.mark.parametrize(
    "text",
    [
        "start (s),end (s),label\n65,67.5,fall\n",
        "My study;;\n\nActivity;Start [ms];Duration [ms]\nfall;65000;2500\n",
        "from_s;to_s;what\n65,0;67,5;fall\n",
        "startTime,length (s),event\n0:01:05,2.5,fall\n",
        "start,end,label\n1:05.0,1:07.5,fall\n",
        "start,end,label\n65 s,67500 ms,fall\n",
        "start sample,end sample,label\n650,675,fall\n",
        "start,end,label\n09:16:05,09:16:07.5,fall\n",
        "start,duration,label\n9:16:05 AM,0:00:02.5,fall\n",
        "start,end,label\n2025-03-04 09:16:05,2025-03-04 09:16:07.5,fall\n",
        "start,end,label\n04/03/2025 09:16:05,04/03/2025 09:16:07.5,fall\n",
        "start,end,label\n03/04/2025 09:16:05,03/04/2025 09:16:07.5,fall\n",
        "date,start,end,label\n2025-03-04,09:16:05,09:16:07.5,fall\n",
        "file,start (s),end (s),label\np2/monday.csv,1,2,fall\np1/monday.csv,65,67.5,fall\n",
        "09:16:05,09:16:07.5,fall\n",
    ],
)
def test_a_spreadsheet(text, write, still):
    assert read(write(text), still()) == [(65, 67.5, "fall")]


def test_a_workbook_with_times_of_day(tmp_path, still):
    import xlsxwriter

    with xlsxwriter.Workbook(path := tmp_path / "diary.xlsx") as book:
        book.add_worksheet().write_row(0, 0, ["Notes on the study"])
        sheet, style = book.add_worksheet(), book.add_format({"num_format": "hh:mm:ss"})
        sheet.write_row(0, 0, ["Start", "End", "Activity"])
        times = [datetime(2025, 3, 4, 9, 16, second).time() for second in (5, 8)]
        sheet.write_row(1, 0, [*times, "fall"], style)
    assert read(path, still()) == [(65, 68, "fall")]


def test_times_of_day_cross_midnight(write, still):
    night = still(started="2025-03-04 23:55:00")
    assert read(write("start,end,label\n23:59:00,00:01:00,bed\n"), night) == [(240, 360, "bed")]
    dated = write("date,start,end,label\n2025-03-04,23:59:00,00:01:00,bed\n")
    assert read(dated, night) == [(240, 360, "bed")]


def test_time_zones(write, still):
    zoned = still(started="2025-03-04 09:15:00+01:00")
    for when in ("2025-03-04T08:16:00Z", "1741076160", "1741076160000", "2025-03-04 09:16:00"):
        assert read(write(f"time,label\n{when},fall\n"), zoned) == [(60, 60, "fall")]
    with pytest.raises(RecordingError, match="tied to a time zone"):
        read(write("time,label\n2025-03-04T08:16:00Z,fall\n"), still())


def test_clock_times_follow_a_rate_that_the_user_gave(write, logged):
    path = logged("time,x,y,z", lambda i: f"2025-03-04 09:15:{i / 50:06.3f}")
    labels = write("time,label\n09:15:10,fall\n")
    assert read(labels, fg.read(path, rate_hz=100)) == [(5, 5, "fall")]


@pytest.mark.parametrize(
    ("rows", "recording", "message"),
    [
        ("65,67,fall", {}, r"65 to 67 in no stated unit.*'fall' \(1\).*lasts 600 s"),
        ("00:06:00,00:07:00,fall", {"started": "2025-03-04 00:05:00"}, "time of day, or time"),
        ("10:00:00,10:01:00,fall", {"seconds": 100_000}, "time of day, or time"),
        ("10:00 am,10:01 am,fall", {"seconds": 100_000}, "have no date"),
        ("2025-03-04 09:16:00,2025-03-04 09:17:00,a", {"started": None}, "when it began"),
        ("7 s,5 s,fall\n8 s,9 s,up", {}, "1 of its 2 annotations end before.*'fall' at 7 to 5 s"),
        ("700 s,705 s,fall", {}, r"outside.*0 to 600 s.*700 to 705 s, and are 'fall' \(1\)"),
        ("1,soon,fall", {}, "'soon' is no time"),
        (",5,fall", {}, "line 2 has no start"),
        ("1,5,2,5,fall", {}, "more cells than the header"),
        ('1,2,"a\n3,4,b', {}, "not closed"),
    ],
)
def test_what_is_unclear_is_asked_for(rows, recording, message, write, still):
    with pytest.raises(RecordingError, match=message):
        read(write(f"start,end,label\n{rows}\n"), still(**recording))


def test_the_advice_works(write, still):
    numbers = write("start,end,label\n50,75,fall\n")
    assert read(numbers, unit="25 Hz") == read(numbers, unit="40 ms") == [(2, 3, "fall")]
    both = write("start,end,label\n00:06:00,00:07:00,fall\n"), still(started="2025-03-04 00:05")
    assert read(*both, unit="clock") == [(60, 120, "fall")]
    assert read(*both, unit="elapsed", offset_s=-10) == [(350, 410, "fall")]


def test_labels_outside_the_recording_are_left_out_aloud(write, still):
    path = write("start (s),end (s),label\n-5,10,walk\n700,701,fall\n")
    with pytest.warns(UserWarning, match="left out: 'fall' at 700 to 701 s"):
        assert read(path, still()) == [(0, 10, "walk")]


def _activity(i):
    return "walk" if i < 400 else "fall" if i < 450 else "" if i < 500 else "lie"


def test_a_label_column_keeps_its_place_across_a_gap_and_a_wrap(logged):
    rows = [*range(100), *range(300, 1000)]
    path = logged("ms,x,y,z,label", lambda i: (56_000 + 20 * i) % 2**16, _activity, rows=rows)
    expected = [(0, 8, "walk"), (8, 9, "fall"), (10, 20, "lie")]
    assert read(path) == read(path, fg.read(path)) == expected


def test_a_word_far_down_an_empty_column_is_read(write):
    rows = [
        f"{i / 50},0.0{i % 7},0.0{i % 3},1.0{i % 5},{'fall' * (i == 3000)}" for i in range(4000)
    ]
    assert read(write("\n".join(["t,x,y,z,label", *rows, ""]))) == [(60, 60.02, "fall")]


def test_a_column_of_flags_is_named_by_its_title(logged):
    path = logged("x,y,z,is_fall", None, lambda i: int(400 <= i < 450))
    assert read(path, fg.read(path, rate_hz=50)) == read(path, rate_hz=50) == [(8, 9, "fall")]


def test_a_file_with_a_label_for_each_sample(write, still):
    labels = ["walk"] * 50 + ["fall"] * 50
    expected = [(0, 5, "walk"), (5, 10, "fall")]
    assert read(write("\n".join(["label", *labels])), still(10)) == expected
    timed = [f"{i / 10},{label}" for i, label in enumerate(labels)]
    assert read(write("\n".join(["time (s),label", *timed]))) == expected
    with pytest.raises(RecordingError, match="100 labels, and the recording has 6000"):
        read(write("\n".join(["label", *labels])), still())


@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_manifest_lists_annotations(is_zipped, write, logged, tmp_path):
    for name in "abc":
        logged("t,x,y,z,doing", lambda i: i / 50, _activity, f"study/{name}.csv")
    sheet = write("subject,start,end,label\nP1,1000,2000,fall\nP2,0,1,sit\n", "study/sheet.csv")
    study = write(
        "file,subject,annotations,annotations_offset,annotations_unit,annotations_column\n"
        "a.csv,P1,sheet.csv,-0.5 s,ms,\nb.csv,P2,,,,doing\nc.csv,P3,lost.eaf,,,\n",
        "study/manifest.csv",
    ).parent
    if is_zipped:
        with zipfile.ZipFile(tmp_path / "study.zip", "w") as archive:
            for file in study.iterdir():
                archive.write(file, file.name)
    dataset = fg.open_dataset(tmp_path / "study.zip" if is_zipped else study)
    first, second = pickle.loads(pickle.dumps(dataset.trials))
    assert first.continuous and second.continuous and not first.fall_times_s
    assert first.annotations() == (Annotation(0.5, 1.5, "fall"),)
    assert astuple(second.annotations()[1]) == (8, 9, "fall", "doing")
    assert "lost.eaf" in dataset.left_out[0][1]
    if not is_zipped:
        assert first.annotation_files == (str(sheet),) and str(sheet) not in first.files
        assert dataset.manifest_files == (str(study / "manifest.csv"),)


def test_an_older_manifests_column_of_remarks_is_still_ignored(write, logged):
    logged("t,x,y,z", lambda i: i / 50)
    manifest = write("file,subject,label,annotations\nmonday.csv,P1,adl,a calm day\n", "m.csv")
    dataset = fg.open_dataset(manifest)
    assert dataset.trials[0].annotations() == () and "not used" in dataset.notices[0]
