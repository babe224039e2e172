"""A made-up study of continuous recordings with annotations, and the command run in-process."""

import os
import time

from made_up import RATE_HZ, samples
from typer.testing import CliRunner

from fallgraph.cli.main import app

# Each recording's spikes as {time in s: size in g}, and its annotations. Those over 3 g alarm.
STUDY = {
    "a": (
        {20: 5, 130: 3.2, 175: 4, 260: 2.9},
        [(0, 100, "walking"), (18, 23, "Fall"), (100, 160, "jumping"), (170, 200, "off body")],
    ),
    "b": ({50: 2.5, 200: 3.4}, [(0, 150, "walking"), (49, 52, "fall"), (199, 202, "fall")]),
    "c": ({100: 5, 280: 3.8}, [(125, 128, "fall"), (279, 282, "trip")]),
}
SECONDS = 300


def write_labels(path, annotations):
    rows = (f"{start}\t{end - start}\t{text}\n" for start, end, text, *_ in annotations)
    path.write_text("onset\tduration\ttrial_type\n" + "".join(rows))
    settle(path)


def settle(path):
    """Date a file back, since one that was written just now is not cached."""
    long_ago = time.time() - 1000
    os.utime(path, (long_ago, long_ago))


def write_study(folder, study=STUDY, values_of=lambda spikes: samples(spikes, SECONDS)):
    folder.mkdir()
    lines = ["file,subject,annotations,up"]
    for name, (spikes, annotations) in study.items():
        rows = (f"{k / RATE_HZ:.1f},{x},{y},{z}\n" for k, (x, y, z) in enumerate(values_of(spikes)))
        (folder / f"{name}.csv").write_text("time (s),x (g),y (g),z (g)\n" + "".join(rows))
        settle(folder / f"{name}.csv")
        write_labels(folder / f"{name}_events.tsv", annotations)
        lines.append(f"{name}.csv,{name.upper()},{name}_events.tsv,z")
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n")
    return folder


def command(*words, code=0):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stdout
