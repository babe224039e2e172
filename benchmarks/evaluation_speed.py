"""Time `fallgraph evaluate` on SisFall, as whole commands and by the wall clock.

It needs two idle cores, and exits with 2 if it cannot measure.
"""

import argparse
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import page
from benchmarks.reproduce.pages import replace_table
from benchmarks.timing import BenchmarkError, Row, faster, race, slower
from fallgraph import FallgraphError
from fallgraph.runtime.language.catalog import SHIPPED_FOLDER

SCRIPT = Path(__file__).with_name("sisfall_script.py")
GRAPH = "bourke2010/impact_posture"
# Of recommended/accel: a file, the text before a number, that number, and each edit's step.
EDITS = {
    "level": ("accel.yaml", "level: {value: ", 0.75, 0.5),
    "span": ("parts/motion.yaml", "x: pose, from: ", -2.6, -0.2),
}
COUNTS = ("tp", "fn", "tn", "fp")
# Enough graphs that running them, and not starting or reading, takes most of the time.
MANY = """\
import sys, fallgraph as fg
graph = fg.load("bianchi2009/posture")
graphs = [graph.with_params(impact_level=f"{1.5 + k / 20:.2f} g") for k in range(12)]
scores = fg.evaluate(graphs, sys.argv[1], jobs=int(sys.argv[2])).results
print([(s.tp, s.fn, s.tn, s.fp, s.false_alarms) for s in scores])
"""


class Commands:
    """Runs commands with a cache of their own, and keeps their answers to check that they agree."""

    def __init__(self, sisfall: Path, cache: Path) -> None:
        self.sisfall, self.cache = str(sisfall), cache
        self.answers: set[str] = set()
        self.environment = {**os.environ, "FALLGRAPH_CACHE": str(cache)}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has bytecode

    def python(self, *arguments: str, forget: tuple[str, ...] = ()) -> str:
        for part in forget:
            # Renaming takes no time, and deleting would be counted.
            if (self.cache / part).exists():
                (self.cache / part).rename(Path(tempfile.mkdtemp(dir=self.cache), part))
        command = [sys.executable, *arguments]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        if done.returncode:
            raise BenchmarkError(f"{' '.join(command)} failed: {done.stderr[-500:]}")
        return done.stdout.strip()

    def script(self) -> None:
        self.answers.add(self.python(str(SCRIPT), self.sisfall))

    def evaluate(self, *forget: str, options: tuple[str, ...] = (), graph: str = GRAPH) -> None:
        command = ("-m", "fallgraph", "evaluate", graph, "--data", self.sisfall, "--json")
        (result,) = json.loads(self.python(*command, *options, forget=forget))["results"]
        self.answers.add(" ".join(str(result[key]) for key in COUNTS))

    def many(self, jobs: int) -> None:
        self.answers.add(self.python("-c", MANY, self.sisfall, str(jobs), forget=("results",)))

    def check_one_answer(self) -> None:
        if len(self.answers) != 1:
            raise BenchmarkError(f"The contenders disagree: {sorted(self.answers)}")
        self.answers.clear()


def edits(run: Commands, rounds: int) -> Iterator[Row]:
    """Time `--watch` from a save to the new figures. No window length was compiled before."""
    folder = shutil.copytree(SHIPPED_FOLDER / "recommended", run.cache / "edited")
    path, waits_s = folder / "accel.yaml", dict[str, list[float]]()
    words = ["-m", "fallgraph", "evaluate", str(path), "--data", run.sisfall, "--watch", "--json"]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([sys.executable, *words], env=run.environment, **pipes) as child:

        def line_with(start: str) -> str:
            for line in child.stdout or ():
                if line.startswith(start):
                    return line
                if line.startswith("error"):
                    raise BenchmarkError(line)
            raise BenchmarkError("evaluate --watch ended.")

        try:
            for turn, (what, (name, before, first, step)) in itertools.product(
                range(rounds), EDITS.items()
            ):
                line_with("note: Watching")
                old, new = (f"{before}{first + step * k:g}" for k in (turn, turn + 1))
                if old not in (text := (folder / name).read_text("utf-8")):
                    raise BenchmarkError(f"{name} no longer holds '{old}'. Update EDITS.")
                start = time.perf_counter()
                (folder / name).write_text(text.replace(old, new, 1), "utf-8")
                (result,) = json.loads(line_with("{"))["results"]
                waits_s.setdefault(what, []).append(time.perf_counter() - start)
        finally:
            child.kill()
    run.answers.add(" ".join(str(result[key]) for key in COUNTS))
    run.evaluate(graph=str(path))
    run.check_one_answer()
    importing = partial(run.python, "-c", "import numba, scipy.signal")
    import_s = race({"import": importing}, rounds, time.perf_counter)["import"]
    for what in EDITS:
        measured = (
            f"`--watch`: from a changed {what} to its score, against importing numba and scipy"
        )
        yield slower(measured, min(waits_s[what]), import_s, None)


def measure(sisfall: Path, rounds: int) -> Iterator[Row]:
    cache = Path(tempfile.mkdtemp(prefix="fallgraph-"))
    run, data = Commands(sisfall, cache), ("recordings", "results")
    try:
        run.evaluate()  # compiles, and brings the files into the system's cache
        contenders: dict[str, Callable[[], object]] = {
            "script": run.script,
            "compiling": partial(run.evaluate, "loops", *data),
            "one core": partial(run.evaluate, *data, options=("--jobs", "1")),
            "first": partial(run.evaluate, *data),
            "parsed": partial(run.evaluate, "results"),
        }
        times = race(contenders, rounds, time.perf_counter)
        run.check_one_answer()
        for name, words in (
            ("first", "First evaluation: every file parsed"),
            ("one core", "The same with `--jobs 1`"),
            ("compiling", "The same on all cores, with the graph never compiled before"),
            ("parsed", "Recordings cached, and every trial run again"),
        ):
            yield faster(words, times[name], times["script"], None)
        times = race({str(n): partial(run.many, n) for n in (1, 2)}, rounds, time.perf_counter)
        run.check_one_answer()
        words = "Two workers against one: 12 settings of `bianchi2009/posture`, recordings cached"
        yield faster(words, times["2"], times["1"], None)
        yield from edits(run, rounds)
    finally:
        shutil.rmtree(cache)


def main() -> int:
    prog = "python -m benchmarks.evaluation_speed"
    parser = argparse.ArgumentParser(prog=prog, description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("FALLGRAPH_DATA"),
        metavar="FOLDER",
        help="holds SisFall_dataset; default $FALLGRAPH_DATA",
    )
    parser.add_argument("--rounds", type=int, default=2, metavar="N", help="turns a contender")
    parser.add_argument("--write", action="store_true", help="put the table in the docs")
    arguments = parser.parse_args()
    if arguments.data is None or not (sisfall := arguments.data / "SisFall_dataset").is_dir():
        parser.error("give --data, the folder that holds SisFall_dataset.")
    if arguments.rounds < 1:
        parser.error("--rounds must be 1 or more.")
    try:
        load = os.getloadavg()[0]
        rows = list(measure(sisfall, arguments.rounds))
        how = (
            f"Best of {arguments.rounds} round(s), with a load average of {load:.1f} at the start."
        )
        print(text := f"{page.table(rows)}\n\n{page.computer()}\n{how}")
        if arguments.write:
            replace_table(page.PAGE, "evaluation", text)
    except (BenchmarkError, FallgraphError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
