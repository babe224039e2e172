"""Time the workbench in Chromium, and measure its memory. Exits with 1 if a target is missed."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks import page as results_page
from benchmarks.reproduce.pages import replace_table
from benchmarks.timing import BenchmarkError, Row
from fallgraph.evaluation import experiment
from fallgraph.evaluation.explaining import timeline
from fallgraph.recordings.table_output import markdown_table

PATIENCE_MS = 1_800_000
MOST_RATIO = 2
ZOOMS = 12  # in a round; CPU time is counted in steps of 10 ms
GRAPH = """\
format: 1
inputs:
  accel: {{kind: acceleration, rate: {rate_hz} Hz}}
params:
  level: {{value: {level:g} g, search: [2 g, 6 g]}}
nodes:
  total: magnitude(accel)
  lean: tilt(mean(accel, -1 s .. 0 s))
  impact: total > $level
  lying: lean > 60 deg
events:
  fall:
    when: sometime(impact, -2 s .. 0 s) and lying
    quiet_for: 3 s
"""
# Each script does one thing in the page, and gives the ms until its result has been painted.
PRELUDE = """
    const store = await import(new URL("store.js", document.querySelector("[type=module]").src));
    const until = (part, holds) => new Promise((done) => store.on(part, () => holds() && done()));
    const painted = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    const began = performance.now();
"""
SET_LEVEL = """
    const box = document.querySelector("[data-name=level] .value");
    box.value = argument;
    box.dispatchEvent(new Event("change"));
    await until("parameters", () => store.state.parameters.list[0].value === argument);
"""
SHOW_SPAN = """
    store.set("span", argument);
    await until("drawn", () => true);
"""
OPEN_RECORDING = """
    store.set("span", null);
    store.set("picked", null);
    store.set("overview", null);
    store.set("open", { data: 0, recording: store.state.recordings.at(argument).recording });
    await until("drawn", () => true);
"""


def timed_s(page: Page, script: str, argument: Any) -> float:
    body = f"{PRELUDE}{script} await painted(); return performance.now() - began;"
    return float(page.evaluate(f"async (argument) => {{{body}}}", argument)) / 1000


@contextmanager
def running(*words: object) -> Iterator[psutil.Popen]:
    command = [sys.executable, "-m", "fallgraph", *map(str, words), "--jobs", "1"]
    child = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def line_with(child: psutil.Popen, start: str) -> str:
    for line in child.stdout:
        if line.startswith(start):
            return str(line.strip())
        if line.startswith("error"):
            raise BenchmarkError(line)
    raise BenchmarkError("The command ended.")


@contextmanager
def workbench(browser: Browser, graph: Path, *data: object) -> Iterator[tuple[Page, psutil.Popen]]:
    with running("workbench", graph, "--no-browser", "--port", 0, "--data", *data) as child:
        page = browser.new_page(viewport={"width": 1366, "height": 700})
        page.set_default_timeout(PATIENCE_MS)
        page.goto(line_with(child, "http"))
        page.wait_for_selector("#timeline[aria-busy=false]")
        page.wait_for_selector("#scores[aria-busy=false]")
        yield page, child
        page.close()


def wait_until_idle(page: Page) -> None:
    page.wait_for_timeout(1000)
    page.wait_for_function("() => !document.getElementById('busy').textContent", polling=500)


def cpu_s(child: psutil.Popen) -> float:
    return float(sum(child.cpu_times()[:2]))


def ratio_row(measure: str, ours: list[float], theirs: list[float], is_target: bool) -> Row:
    a, b = statistics.median(ours), statistics.median(theirs)
    target, met = (f"at most {MOST_RATIO} times", a <= MOST_RATIO * b) if is_target else ("", None)
    return Row(measure, f"{a / b:.2f} times", target, met, f"{a:.3g} s against {b:.3g} s")


def level(browser: Browser, data: Path, folder: Path, rounds: int) -> Iterator[Row]:
    """Change a level in each tool by turns. Each change interrupts the page's slower analyses."""
    ours, theirs = folder / "page.yaml", folder / "watched.yaml"
    for path in (ours, theirs):
        path.write_text(GRAPH.format(rate_hz=100, level=3))
    sisfall, times = data / "SisFall_dataset", [list[float]() for _ in range(4)]
    with running("evaluate", theirs, "--data", sisfall, "--watch", "--json") as watcher:
        line_with(watcher, "note: Watching")
        with workbench(browser, ours, sisfall) as (page, server):
            for value in 2 + np.arange(rounds) / 8:
                server.suspend()  # so that its analyses do not slow the other
                began_s, used_s = time.perf_counter(), cpu_s(watcher)
                theirs.write_text(GRAPH.format(rate_hz=100, level=value))
                (result,) = json.loads(line_with(watcher, "{"))["results"]
                times[1].append(time.perf_counter() - began_s)
                times[3].append(cpu_s(watcher) - used_s)
                line_with(watcher, "note: Watching")
                server.resume()
                used_s = cpu_s(server)
                times[0].append(timed_s(page, SET_LEVEL, f"{value:g} g"))
                times[2].append(cpu_s(server) - used_s)
                if f"{result['tp']} of " not in page.inner_text("#scores"):
                    raise BenchmarkError("The page and --watch give different scores.")
                page.wait_for_timeout(2000)
    words = (
        f"A changed level to its painted score on {result['trials']:,} trials, against `--watch`"
    )
    yield ratio_row(words, times[0], times[1], True)
    yield ratio_row("The same in the CPU time of the two processes", times[2], times[3], False)


def zoom(browser: Browser, _: Path, folder: Path, rounds: int) -> Iterator[Row]:
    """Zoom to most of a recording, which is where a long one has most to do."""
    lengths_s, random = {"day": 86_400, "minute": 60}, np.random.default_rng(0)
    rows = ["file,subject,label,rate,unit,up,simulated"]
    for name, seconds in lengths_s.items():
        np.save(
            folder / f"{name}.npy", random.normal((0, 0, 1), 0.1, (100 * seconds, 3)).astype("f")
        )
        rows.append(f"{name}.npy,{name},continuous,100 Hz,g,z,true")
    (folder / "manifest.csv").write_text("\n".join(rows))
    (graph := folder / "zoomed.yaml").write_text(GRAPH.format(rate_hz=100, level=3))
    times: dict[str, list[float]] = {name: [] for name in lengths_s}
    used_s: dict[str, list[float]] = {name: [] for name in lengths_s}
    with workbench(browser, graph, folder) as (page, server):
        wait_until_idle(page)
        for _round in range(rounds):
            for position, (name, seconds) in enumerate(lengths_s.items()):
                timed_s(page, OPEN_RECORDING, position)
                before_s = cpu_s(server)
                for start in random.uniform(0, 0.3, ZOOMS) * seconds:
                    times[name].append(timed_s(page, SHOW_SPAN, [start, start + 0.6 * seconds]))
                used_s[name].append((cpu_s(server) - before_s) / ZOOMS)
    words = "A zoom of five signals on a simulated day at 100 Hz, against one on a minute"
    yield ratio_row(words, times["day"], times["minute"], True)
    yield ratio_row("The same in the server's CPU time", used_s["day"], used_s["minute"], False)


def memory(browser: Browser, data: Path, folder: Path, _: int) -> Iterator[Row]:
    """Change a level, let every analysis finish and open 20 recordings, twice over."""
    (graph := folder / "wrist.yaml").write_text(GRAPH.format(rate_hz=50, level=3))

    def peaks_gb(*options: str) -> Iterator[float]:
        with workbench(browser, graph, data / "wrist" / "Nurses", *options) as (page, server):
            count = int(page.inner_text("[data-tab=recordings] b"))
            for turn in range(2):
                timed_s(page, SET_LEVEL, f"{3.1 + turn / 10:g} g")
                wait_until_idle(page)
                for position in range(turn, count, max(count // 20, 2)):
                    timed_s(page, OPEN_RECORDING, position)
                status = Path(f"/proc/{server.pid}/status").read_text()
                yield int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9

    *_first, one = peaks_gb("--subject", "Nurses_15")
    first, second = peaks_gb()
    most = one + (experiment.MEMORY_BYTES + timeline.MEMORY_BYTES) / 1e9
    yield Row(
        "The server's peak memory on the 350 hours of `wrist/Nurses`, after two changes",
        f"{second:.2f} GB",
        f"at most {most:.2f} GB, which is one nurse's and the two budgets",
        second <= most,
        f"{first:.2f} GB after one; {one:.2f} GB on one nurse",
    )


def main() -> int:
    parts = {part.__name__: part for part in (level, zoom, memory)}
    parser = argparse.ArgumentParser("python -m benchmarks.workbench_speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; default all")
    parser.add_argument("--data", type=Path, default=os.environ.get("FALLGRAPH_DATA"))
    parser.add_argument("--rounds", type=int, default=7, metavar="N")
    parser.add_argument("--write", action="store_true", help="put the table in the docs")
    arguments = parser.parse_args()
    if not (arguments.data and set(arguments.parts) <= parts.keys()):
        parser.error(f"give --data, and parts among {', '.join(parts)}.")
    if arguments.write and arguments.parts:
        parser.error("--write replaces the whole table, so name no part.")
    rows, loads = [], []
    with sync_playwright() as driver, tempfile.TemporaryDirectory() as folder:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-gpu", "--disable-background-networking", "--disable-component-update"],
        )
        for name in arguments.parts or parts:
            for row in parts[name](browser, arguments.data, Path(folder), arguments.rounds):
                rows.append(row)
                loads.append(os.getloadavg()[0])
                verdict = {True: "met", False: "MISSED", None: ""}[row.met]
                facts = "; ".join(filter(None, (row.target, row.basis, f"load {loads[-1]:.1f}")))
                print(f"{verdict:6}  {row.measure}: {row.measured} ({facts})", flush=True)
    if arguments.write:
        table = markdown_table(
            ("measure", "result", "from"), [(r.measure, r.measured, r.basis) for r in rows]
        )
        load = f"{min(loads):.1f} to {max(loads):.1f}"
        how = f"Medians of {arguments.rounds} rounds, with a load average of {load}."
        replace_table(
            results_page.PAGE, "workbench", f"{table}\n\n{results_page.computer()}\n{how}"
        )
    return int(any(row.met is False for row in rows))


if __name__ == "__main__":
    sys.exit(main())
