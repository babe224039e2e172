"""Time `fallgraph evaluate` on the Nurses recordings, and check that its cost grows linearly.

Each recording gets a made-up annotation for every minute. Times are processor times of whole
commands on one core. It exits with 1 if time or memory grows faster than the hours.
"""

import csv
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fallgraph as fg
from benchmarks import page
from benchmarks.reproduce.pages import data_parser, replace_table
from fallgraph.evaluation.fingerprints import SETTLED_S
from fallgraph.recordings.table_output import markdown_table

GRAPH, PARAMETER = "recommended/trunk", "level"
EVERY = (4, 2, 1)  # each study takes every so many recordings
ACTIVITIES = ("walking", "standing", "sitting", "off body")
MOST_GROWTH = 1.25  # of the whole study's cost, over the line through the two smaller ones
ROUNDS, SHORT_ROUNDS = 2, 8  # noise weighs more in a short command
EXPERIMENT = """\
import json, sys, fallgraph as fg
experiment = fg.Experiment(sys.argv[1], sys.argv[2], ignore="off body", jobs=1)
print(json.dumps(experiment.set_params({sys.argv[3]: sys.argv[4]}).as_json()))
"""
# A child of this process would inherit its peak memory, so a small one stands between them.
LAUNCHER = """\
import resource, subprocess, sys
code = subprocess.call([sys.executable, *sys.argv[1:]])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(code)
"""


class RunCost(NamedTuple):
    hours: float  # scored
    seconds: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_mb:.0f} MB"


def write_studies(source: Path, folder: Path) -> list[Path]:
    """Write a manifest for each size of study, with links to the recordings and made-up labels."""
    with open(source / "manifest.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        (folder / row["file"]).symlink_to((source / row["file"]).resolve())
        with np.load(folder / row["file"]) as arrays:
            minutes = int(len(arrays[arrays.files[0]]) / float(row["rate"].split()[0]) / 60)
        labels = [fg.Annotation(60 * k, 60 * k + 60, ACTIVITIES[k % 4]) for k in range(minutes)]
        row["annotations"] = row["file"].replace(".npz", "_events.tsv")
        fg.write_annotations(folder / row["annotations"], labels)
    studies = []
    for step in EVERY:
        with open(path := folder / f"manifest_{step}.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows[::step])
        studies.append(path)
    time.sleep(SETTLED_S)  # a newer file is not cached
    return studies


def cost_of(arguments: list[str], cache: Path) -> RunCost:
    environment = {**os.environ, "FALLGRAPH_CACHE": str(cache)}
    command = [sys.executable, "-c", LAUNCHER, *arguments]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    output, _, usage = done.stdout.strip().rpartition("\n")
    seconds, peak = map(float, usage.split())
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return RunCost(json.loads(output)["results"][0]["hours"], seconds, peak_mb)


def measure(study: Path, cache: Path, levels: Iterator[str]) -> dict[str, RunCost]:
    """Return the quickest of some rounds. Each takes levels of its own, so that none is cached."""
    evaluate = ["-m", "fallgraph", "evaluate", GRAPH, "--data", str(study), "--json"]
    evaluate += ["--ignore", "off body", "--jobs", "1"]
    cost_of(evaluate, cache)  # fills the cache
    experiment = ["-c", EXPERIMENT, GRAPH, str(study), PARAMETER]
    again = (cost_of(evaluate, cache) for _ in range(SHORT_ROUNDS))
    settings = (["--set", f"{PARAMETER}={next(levels)}"] for _ in range(ROUNDS))
    changes = (cost_of([*experiment, next(levels)], cache) for _ in range(ROUNDS))
    return {
        "the same command again": min(again),
        "a new level": min(cost_of(evaluate + setting, cache) for setting in settings),
        "an experiment, and its first change": min(changes),
    }


def main() -> int:
    parser = data_parser("", __doc__, jobs=False)
    parser.prog = "python -m benchmarks.study_scale"
    parser.add_argument("--write", action="store_true", help="put the table in the docs")
    arguments = parser.parse_args()
    if not (source := arguments.data / "wrist" / "Nurses").is_dir():
        parser.error("give --data, the folder that holds wrist/Nurses.")
    levels = (f"{2 + step / 100:g}" for step in itertools.count(1))
    with tempfile.TemporaryDirectory() as name:
        costs = [
            measure(study, Path(name, "cache"), levels)
            for study in write_studies(source, Path(name))
        ]
    heads = [f"{own['a new level'].hours:.0f} h scored" for own in costs]
    rows = [(name, *(own[name] for own in costs)) for name in costs[0]]
    text = f"{markdown_table(['warm run', *heads], rows)}\n\n{page.computer()}"
    print(text)
    if arguments.write:
        replace_table(page.PAGE, "study", text)
    steep = [
        f"{name}: {field}"
        for name, small, middle, whole in rows
        for field in ("seconds", "peak_mb")
        if _grows_too_fast([(cost.hours, getattr(cost, field)) for cost in (small, middle, whole)])
    ]
    print(
        f"Faster than linear: {'; '.join(steep)}."
        if steep
        else "Time and memory grow at most linearly."
    )
    return int(bool(steep))


def _grows_too_fast(points: list[tuple[float, float]]) -> bool:
    """Return whether the last cost lies well above the line through the first two."""
    (hours_0, cost_0), (hours_1, cost_1), (hours_2, cost_2) = points
    slope = max(cost_1 - cost_0, 0) / (hours_1 - hours_0)
    return cost_2 > MOST_GROWTH * (cost_1 + slope * (hours_2 - hours_1))


if __name__ == "__main__":
    sys.exit(main())
