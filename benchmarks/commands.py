"""Times whole commands by the wall clock, each in a new process."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import fallgraph as fg
from benchmarks.days import FALLALLD, SISFALL, Setting, day
from benchmarks.timing import BenchmarkError, Row, race, slower
from fallgraph.runtime.backends.parts import size_of
from fallgraph.runtime.language.catalog import shipped_graphs

IMPORT = "import numba, scipy.signal"
COMPILE = "import sys, fallgraph; graph = fallgraph.load(sys.argv[1]); graph.stream()"
BLOCKS_TOO = "; graph.kernel().blocks.load()"
PARSE = "import sys, polars; polars.read_csv(sys.argv[1])"
MOST_COMPILES = 3
# The first run of a chain of windows. It ends by telling its peak memory in kB.
CHAIN = """
import sys, numpy, fallgraph
count = int(sys.argv[1])
nodes = {"n0": {"use": "magnitude", "x": "accel"}}
nodes |= {f"n{i + 1}": {"use": "mean", "x": f"n{i}", "from": "-0.1 s"} for i in range(count)}
nodes["high"] = {"use": "above", "x": f"n{count}", "level": "1.5 g"}
inputs = {"accel": {"kind": "acceleration", "rate": "50 Hz"}}
graph = fallgraph.load({"format": 1, "inputs": inputs, "nodes": nodes, "events": {"fall": "high"}})
rows = numpy.random.default_rng(0).normal(1, 0.01, (3000, 3))
assert len(graph.run(accel=rows).events) == 1
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr)
"""


def _python(setting: Setting, *arguments: str, **variables: str) -> str:
    """Run Python with these arguments, and return its standard error."""
    done = subprocess.run(
        [sys.executable, *arguments],
        env={**setting.environment, **variables},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise BenchmarkError(f"python {' '.join(arguments)} failed: {done.stderr[-500:]}")
    return done.stderr


def start(setting: Setting) -> Iterator[Row]:
    runs = {IMPORT: partial(_python, setting, "-c", IMPORT)}
    for folder, name in (SISFALL, FALLALLD):
        trial = next(t for t in fg.open_dataset(setting.data / folder).trials if t.is_fall)
        runs[name] = partial(_python, setting, "-m", "fallgraph", "run", name, trial.files[0])
    times = race(runs, setting.rounds, time.perf_counter, warm_up=True)
    for _, name in (SISFALL, FALLALLD):
        measure = f"A warm `run` of one trial, `{name}`, against `{IMPORT}`"
        yield slower(measure, times[name], times[IMPORT], 1.5)
    log = _python(setting, "-X", "importtime", "-m", "fallgraph", "--help")
    heavy = sorted(set(re.findall(r"\| +(numba|scipy)\b", log)))
    yield Row(
        "`--help` imports numba or scipy", " and ".join(heavy) or "neither", "neither", not heavy
    )


def from_file(setting: Setting) -> Iterator[Row]:
    """Time `run` on a CSV file of a day of SisFall's trials at 100 Hz, with a time column."""
    accel = day(setting.data, SISFALL)["accel"][::2]
    frame = pl.DataFrame(accel, ["x", "y", "z"]).insert_column(
        0, pl.Series("time", np.arange(len(accel)) / 100)
    )
    with tempfile.TemporaryDirectory(prefix="fallgraph-") as folder:
        frame.write_csv(path := str(Path(folder, "day.csv")), float_precision=4)
        run = partial(_python, setting, "-m", "fallgraph", "run", "recommended/accel", path)
        runs = {
            "polars": partial(_python, setting, "-c", PARSE, path),
            "with `--up`": partial(run, "--up", "z"),
            "finding the upright axis": run,
        }
        times = race(runs, setting.rounds, time.perf_counter, warm_up=True)
    for how, most in (("with `--up`", 3), ("finding the upright axis", None)):
        measure = f"`run` on a day of 100 Hz CSV, {how}, against polars only parsing it"
        yield slower(measure, times[how], times["polars"], most, "for the whole process")


def _compile_afresh(setting: Setting, code: str, name: str) -> str:
    with tempfile.TemporaryDirectory(prefix="fallgraph-") as cache:
        return _python(setting, "-c", code, name, FALLGRAPH_CACHE=cache)


def first_compile(setting: Setting) -> Iterator[Row]:
    """Time the first compilation of the graph that has the longest tick."""
    kernels = {name: fg.load(name).kernel() for name in shipped_graphs()}
    ticks = {name: size_of(kernel.program.body) for name, kernel in kernels.items()}
    blocks = {name: len(k.blocks.printer.module()) for name, k in kernels.items() if k.blocks}
    for title, code, sizes, rounds in (
        ("of the largest graph", COMPILE, ticks, min(setting.rounds, MOST_COMPILES)),
        ("with the largest block loop", COMPILE + BLOCKS_TOO, blocks, 1),  # too long to repeat
    ):
        name = max(sizes, key=sizes.__getitem__)
        runs = {
            IMPORT: partial(_python, setting, "-c", IMPORT),
            name: partial(_compile_afresh, setting, code, name),
        }
        times = race(runs, rounds, time.perf_counter)
        measure = f"First compile {title}, `{name}`, against `{IMPORT}`"
        yield slower(measure, times[name], times[IMPORT], 8, "for the whole process")


def chain(setting: Setting) -> Iterator[Row]:
    times, peaks_mb = {}, {}
    for count in (30, 300):
        began = time.perf_counter()
        peaks_mb[count] = int(_compile_afresh(setting, CHAIN, str(count)).split()[-1]) / 1000
        times[count] = time.perf_counter() - began
    yield slower("First run of a chain of 300 windows, against 30", times[300], times[30], 6)
    peak_mb = peaks_mb[300]
    yield Row("Peak memory of that run", f"{peak_mb:.0f} MB", "at most 600 MB", peak_mb <= 600)


def long_recording(setting: Setting) -> Iterator[Row]:
    """Run benchmarks.long_recording in a small process, since a child's peak memory includes its
    parent's."""
    command = [sys.executable, str(Path(__file__).with_name("long_recording.py")), "--json"]
    done = subprocess.run(command, env=setting.environment, capture_output=True, text=True)
    if not done.stdout:
        raise BenchmarkError(f"{' '.join(command)} failed: {done.stderr[-500:]}")
    for row in json.loads(done.stdout):
        yield Row(**row)
