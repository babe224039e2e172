"""`fallgraph inspect` on annotations."""

import json


def test_annotations_are_shown_alone_and_on_their_recording(cli, write, logged):
    logged("time,x,y,z", lambda i: f"2025-03-04 09:15:{i / 50:06.3f}")
    write("start,end,label\n09:15:05,09:15:07,fall\n09:20:00,09:21:00,late\n", "diary.csv")
    shown = cli("inspect", "diary.csv", "monday.csv").stdout
    assert ["fall", "1", "2.00", "5.00"] in [line.split() for line in shown.splitlines()]
    assert "left out: 'late' at 300 to 360 s" in shown
    write("start,end,label\n500,700,fall\n", "bare.csv")
    flags = "--annotations-unit", "ms", "--annotations-offset", "-0.25"
    (found,) = json.loads(cli("inspect", "bare.csv", *flags, "--json").stdout)["annotations"]
    assert (found["start_s"], found["end_s"], found["source"]) == (0.25, 0.45, None)


def test_a_recordings_label_column_is_shown(cli, logged):
    logged("t,x,y,z,activity", lambda i: i / 50, lambda i: "sit" if i < 500 else "walk")
    shown = json.loads(cli("inspect", "monday.csv", "--json").stdout)
    assert [(a["start_s"], a["text"]) for a in shown["annotations"]] == [(0, "sit"), (10, "walk")]
    assert shown["signals"][0]["samples"] == 1000
