"""Each tool's file: made-up ones with the format's traps, and real ones where they are there."""

import csv
import json
import os
import random
from dataclasses import astuple
from datetime import date, time
from pathlib import Path

import numpy as np
import pytest

import fallgraph as fg
from fallgraph import Annotation, RecordingError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(*arguments, **options):
    return [astuple(each) for each in fg.read_annotations(*arguments, **options)]


def eaf(header=""):
    def aligned(name, first, last, value):
        return (
            f'<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="{name}" TIME_SLOT_REF1="ts{first}" '
            f'TIME_SLOT_REF2="ts{last}"><ANNOTATION_VALUE>{value}</ANNOTATION_VALUE>'
            "</ALIGNABLE_ANNOTATION></ANNOTATION>"
        )

    slots = {1: 1000, 2: 3000, 3: None, 4: 8000, 5: 9500}
    order = "".join(
        f'<TIME_SLOT TIME_SLOT_ID="ts{n}" ' + (f'TIME_VALUE="{ms}"/>' if ms else "/>")
        for n, ms in slots.items()
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<ANNOTATION_DOCUMENT VERSION="3.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
 xsi:noNamespaceSchemaLocation="EAFv3.0.xsd"><HEADER TIME_UNITS="milliseconds">{header}</HEADER>
<TIME_ORDER>{order}</TIME_ORDER>
<TIER TIER_ID="activity">{aligned("a1", 1, 2, "walk &amp; talk")}</TIER>
<TIER TIER_ID="step" PARENT_REF="activity">{aligned("a2", 1, 3, "l")}{aligned("a3", 3, 2, "r")}
</TIER><TIER TIER_ID="fall">{aligned("a4", 4, 5, "")}</TIER>
<TIER TIER_ID="way" PARENT_REF="step"><ANNOTATION><REF_ANNOTATION ANNOTATION_ID="a5"
 ANNOTATION_REF="a3"><ANNOTATION_VALUE>long</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION></TIER>
</ANNOTATION_DOCUMENT>"""


def test_an_elan_document(write):
    assert read(write(eaf(), "a.eaf")) == [
        (1, 2, "l", "step"),
        (1, 3, "walk & talk", "activity"),
        (2, 3, "long", "way"),
        (2, 3, "r", "step"),
        (8, 9.5, "fall", "fall"),
    ]


def test_elans_offset_is_that_of_the_linked_series_or_else_of_the_video(write):
    video = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///v.mp4" TIME_ORIGIN="2500"/>'
    with pytest.warns(UserWarning, match="2.5 s is added"):
        assert read(write(eaf(video)))[-1][:2] == (10.5, 12)
    series = '<LINKED_FILE_DESCRIPTOR LINK_URL="file:///monday.csv" TIME_ORIGIN="500"/>'
    assert read(write(eaf(video + series)))[-1][:2] == (8.5, 10)


@pytest.mark.parametrize(
    "text",
    [
        "act\t\t1500\t62250\t60750\twalk\nfall\t\t70000\t71000\t1000\t\n",
        "act\tP1\t1.5\t62.25\twalk\nfall\tP1\t70.0\t71.0\t\n",
        "act\t01\t1500\t62250\t60750\twalk\nfall\t\t70000\t71000\t1000\t\n",
        "act\t00:00:01.500\t00:01:02.250\twalk\nfall\t00:01:10.000\t00:01:11.000\tfall\n",
        '"#file:///v.mp4 -- offset: 0, duration: 00:02:00.000"\n\n'
        "act\t\t00:00:01.500\t1.5\t00:01:02.250\t62.25\t00:01:00.750\t60.75\twalk\n"
        "fall\t\t00:01:10.000\t70.0\t00:01:11.000\t71.0\t00:00:01.000\t1.0\t\n",
        "Begin Time - msec\tEnd Time - msec\tact\tfall\n1500\t62250\twalk\t\n70000\t71000\t\tfall",
        "Tier\tBegin Time - hh:mm:ss.ms\tDuration - ss.msec\tAnnotation\n"
        "act\t00:00:01.500\t60.75\twalk\nfall\t00:01:10.000\t1.0\t\n",
    ],
)
def test_elans_text(text, write):
    assert read(write(text)) == [(1.5, 62.25, "walk", "act"), (70, 71, "fall", "fall")]


def test_audacity(write):
    text = '1,500000\t2,250000\t"up\n\\\t100,000000\t200,000000\n3,000000\t3,000000\t\n'
    assert read(write(text)) == [(1.5, 2.25, '"up', ""), (3, 3, "", "")]
    assert read(write("")) == []


_EVENTS = [(1, "a", "walk", "START"), (2, "b", "walk", "START"), (3, "a", "walk", "STOP")]
_EVENTS += [(4, "a", "fall", "POINT"), (5, "b", "walk", "STOP")]


@pytest.mark.parametrize(
    "text",
    [
        "Observation id,x\n,\nTime offset (s),0.0\n\nTime,Subject,Behavior,Status\n"
        + "".join(f"{t}.000,{who},{what},{word}\n" for t, who, what, word in _EVENTS),
        "Observation id\tObservation duration\tSubject\tBehavior\tBehavior type\tTime\n"
        + "".join(f"x\t9.0\t{who}\t{what}\t{word}\t{t}.000\n" for t, who, what, word in _EVENTS),
        "Observation id,Subject,Behavior,Behavior type,Start (s),Stop (s),Duration (s)\n"
        "monday,a,walk,STATE,1,3,2\nmonday,b,walk,STATE,2,5,3\nmonday,a,fall,POINT,4,4,NA\n"
        "tuesday,a,fall,POINT,9,9,NA\n",
    ],
)
def test_boris(text, write, still):
    expected = [(1, 3, "walk", "a"), (2, 5, "walk", "b"), (4, 4, "fall", "a")]
    assert read(write(text), still()) == expected


def test_a_boris_start_needs_its_stop(write):
    with pytest.raises(RecordingError, match="'START' of 'walk' at 1 s on line 2"):
        read(write("Time,Subject,Behavior,Status\n1.0,a,walk,START\n"))


def test_bids(write):
    text = "onset\tduration\ttrial_type\tvalue\n-2\t3\twalk\t1\n5\tn/a\tn/a\tfall\nn/a\t1\tx\t2\n"
    with pytest.warns(UserWarning, match="1 events have no onset"):
        assert read(write(text)) == [(-2, 1, "walk", ""), (5, 5, "fall", "")]


def test_written_annotations_read_back_whole(tmp_path):
    draw, path = random.Random(0), tmp_path / "a_events.tsv"
    texts = ["fall", "", "n/a", "=1+1", "'=x", 'say "hi"', "#1", "ü, ;|", "12.5", "-", "\\"]
    for tiers in ([""], texts):
        starts = [draw.randrange(-(10**6), 10**10) / 1e6 for _ in range(60)]
        written = sorted(
            Annotation(s, round(s + draw.choice([0, 2.5]), 6), *map(draw.choice, (texts, tiers)))
            for s in starts
        )
        fg.write_annotations(path, written, overwrite=True)
        assert fg.read_annotations(path) == written
    assert path.read_text("utf-8").startswith("onset\tduration\ttrial_type\ttier\n")
    assert "\t=" not in path.read_text("utf-8")
    with pytest.raises(fg.FallgraphError, match="exists"):
        fg.write_annotations(path, [])
    with pytest.raises(RecordingError, match="the start first"):
        fg.write_annotations(path, [Annotation(2, 1, "fall")], overwrite=True)
    assert fg.read_annotations(path) == written
    fg.write_annotations(path, [], overwrite=True)
    assert fg.read_annotations(path) == []


def label_studio(start, end, file="ab12cd34-monday.csv"):
    def work(label, **more):
        value = {"start": start, "end": end, "timeserieslabels": [label]}
        return {"result": [{"value": value, "from_name": "label"}], **more}

    return {
        "annotations": [work("fall"), work("cancelled", was_cancelled=True)],
        "predictions": [work("predicted")],
        "data": {"csv": f"/data/upload/1/{file}"},
    }


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time (ms),x,y,z", lambda i: 5000 + 20 * i),
        ("time,x,y,z", lambda i: 1_741_079_700_000 + 20 * i),
        ("time,x,y,z", lambda i: f"2025-03-04 09:15:{i / 50:06.3f}"),
        ("# rate: 50 Hz\nx,y,z", None),
    ],
)
def test_label_studios_times_are_the_time_columns(header, stamp, write, logged):
    start, end = map(stamp or int, (100, 150))
    tasks = [label_studio(0, 1, "ffffffff-sunday.csv"), label_studio(start, end)]
    found = read(write(json.dumps(tasks), "export.json"), fg.read(logged(header, stamp)))
    assert found == [(pytest.approx(2, abs=1e-5), pytest.approx(3, abs=1e-5), "fall", "label")]


def test_label_studio_alone_asks_for_the_unit_and_keeps_people_apart(write):
    task = label_studio(4, 23)
    with pytest.raises(RecordingError, match=r"4 to 23 in no stated unit.*'fall' \(1\)"):
        read(write(json.dumps([task])))
    task["annotations"] = [{**task["annotations"][0], "completed_by": n} for n in (3, 7)]
    tiers = [tier for *_, tier in read(write(json.dumps([task])), unit="s")]
    assert tiers == ["label (3)", "label (7)"]
    least = [{"csv": "a.csv", "label": [{"start": 4, "end": 23, "timeserieslabels": ["fall"]}]}]
    assert read(write(json.dumps(least)), unit="ms") == [(0.004, 0.023, "fall", "label")]


def test_edge_impulse(write, still):
    labels = [{"startIndex": 0, "endIndex": 9, "label": "a"}]
    files = [
        {"path": "testing/monday.json", "label": {"type": "multi-label", "labels": labels}},
        {"path": "testing/sunday.json", "label": {"type": "label", "label": "idle"}},
    ]
    path = write(json.dumps({"version": 1, "files": files}), "info.labels")
    assert read(path, still()) == [(0, 1, "a", "")]
    assert read(path, still(source="sunday.json")) == [(0, 600, "idle", "")]
    with pytest.raises(RecordingError, match="2 files: 'testing/monday.json'.*None is named"):
        read(path, still(source="friday.json"))


def test_an_edf_file_of_annotations_alone_is_placed_by_its_start(tmp_path, still):
    import edfio

    marks = [edfio.EdfAnnotation(2, 1.5, "fall"), edfio.EdfAnnotation(9, None, "up")]
    recording = edfio.Recording(startdate=date(2025, 3, 4))
    file = edfio.Edf([], annotations=marks, recording=recording, starttime=time(9, 16))
    file.write(path := tmp_path / "marks.edf")
    assert read(path) == [(2, 3.5, "fall", ""), (9, 9, "up", "")]
    assert read(path, still())[0] == (62, 63.5, "fall", "")


def test_hapts_labels_come_with_its_trials(write):
    rows = "\n".join(" ".join(map(str, row)) for row in np.full((500, 3), 0.57)) + "\n"
    write(rows, "acc_exp02_user01.txt")
    labels = write("1 1 5 1 100\n2 1 6 51 150\n")
    (trial,) = fg.open_dataset(labels.parent).trials
    assert trial.annotations() == (Annotation(1, 3, "LAYING"),)
    assert trial.annotation_files == (str(labels),)


def test_damaged_files_are_read_or_refused(write):
    draw = random.Random(0)
    whole = [eaf(), json.dumps([label_studio(4, 23)]), "start (s),end,label\n1,2,a\n3,4.5,b\n"]
    refused = 0
    for text in whole * 60:
        at = draw.randrange(len(text))
        path = write(text[:at] + draw.choice(["", '"', "\0", ",", "9e99"]) + text[at + 3 :])
        try:
            assert all(start <= end for start, end, *_ in read(path, unit="s"))
        except RecordingError:
            refused += 1
    assert 30 < refused < 180


def test_real_files_have_their_known_counts():
    folder = Path(os.environ.get("FALLGRAPH_DATA", "nowhere"), "annotations")
    if not folder.is_dir():
        pytest.skip("needs the annotation files in FALLGRAPH_DATA")
    rows = csv.DictReader((folder / "expected.tsv").read_text("utf-8").splitlines(), delimiter="\t")
    for row in (row for row in rows if row["intervals"]):
        counts_samples = "inclusive" in row["unit"]
        options = {"unit": "1 Hz"} if counts_samples or "studio" in row["file"] else {}
        if "per_sample" in row["file"]:
            options["column"] = 5
        if row["file"].endswith("info.labels"):
            name = row["notes"].split()[3].rstrip(";")
            options["recording"] = fg.Recording({"a": fg.Signal(np.ones((9000, 3)), 1)}, name)
        found = fg.read_annotations(folder / row["file"], **options)
        references = 20 * row["file"].endswith(".eaf")  # the list counts only aligned ones
        assert len(found) == int(row["intervals"]) + references
        assert found[0].start_s == pytest.approx(float(row["first_start"]), abs=1e-6)
        assert found[0].end_s - counts_samples == pytest.approx(float(row["first_end"]), abs=1e-6)
        assert found[0].text == row["first_label"].removeprefix("marker: ")
