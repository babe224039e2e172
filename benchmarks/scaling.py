"""Measures how the time grows with settings, wearers, samples and nodes."""

import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

import fallgraph as fg
from benchmarks.batch import GRAPHS
from benchmarks.days import DAY_S, SISFALL, STEP_S, Setting, day, day_for, trials
from benchmarks.rivals.settings import Floats
from benchmarks.timing import BenchmarkError, Row, load_for_batch, race, slower
from fallgraph.runtime.streaming.sweep import Sweep

WEARERS, CHECKED_WEARERS = 10_000, 200
WARM_UP_S = 2 * STEP_S  # past every look-ahead, so that all nodes run and events come
BRANCHES, NODES_SAMPLES = 3, 500_000


def settings(setting: Setting) -> Iterator[Row]:
    graph = fg.load(SISFALL[1])
    rate = graph.inputs["accel"].rate
    recordings = [
        fg.Recording({"accel": fg.Signal(trial["accel"], rate)})
        for trial in trials(setting.data, SISFALL)
    ]
    grid = [
        {"impact_level": f"{level:.3f} g", "lying_angle": f"{angle:.1f} deg"}
        for level in np.linspace(1.5, 4, 40)
        for angle in np.linspace(35, 80, 25)
    ]
    sweep = Sweep(graph, recordings)
    counts = sweep.counts(grid, "fall")
    for row in (0, 537, 999):
        alone = graph.with_params(grid[row])
        if counts[row].tolist() != [len(alone.run(each).events) for each in recordings]:
            raise BenchmarkError(f"The sweep and a plain run differ at {grid[row]}.")
    # One setting goes through the sweep too, which is quicker than a `run` for each trial.
    contenders = {
        "all": partial(sweep.counts, grid, "fall"),
        "one": partial(sweep.counts, [{}], "fall"),
    }
    times = race(contenders, setting.rounds, time.perf_counter, warm_up=True)
    yield slower(
        "1,000 threshold settings over SisFall, against one",
        times["all"],
        times["one"],
        50,
        f"for {len(recordings)} trials, on {os.cpu_count()} cores",
    )


class _Crowd:
    """Streams many wearers, who each start at another moment of the day."""

    def __init__(self, graph: fg.Graph, signals: Mapping[str, Floats]) -> None:
        self.graph, self.signals, self.pool = graph, signals, graph.streams(WEARERS)
        self.starts_s = np.arange(WEARERS) * (DAY_S - 3600) // WEARERS // STEP_S * STEP_S
        self.now_s = 0
        self.events: list[tuple[int, fg.Event]] = []

    def between(self, from_s: int, to_s: int, wearers: slice | int) -> dict[str, Floats]:
        chunks = {}
        for name, values in self.signals.items():
            samples, per_s = self.graph.inputs[name].rate.as_integer_ratio()
            rows = np.arange(-(-from_s * samples // per_s), -(-to_s * samples // per_s))
            chunks[name] = values[self.starts_s[wearers, None] * samples // per_s + rows]
        return chunks

    def step(self, seconds: int) -> float:
        """Push chunks of 1 s, and return the time per sample, without that of gathering them."""
        taken_s, samples = 0.0, 0
        for _ in range(seconds):
            chunks = self.between(self.now_s, self.now_s + 1, slice(None))
            start = time.process_time()
            self.events += self.pool.push(**chunks)
            taken_s += time.process_time() - start
            self.now_s, samples = self.now_s + 1, samples + chunks["accel"].size // 3
        return taken_s / samples

    def check(self) -> None:
        checked, events = range(0, WEARERS, WEARERS // CHECKED_WEARERS), 0
        for wearer in checked:
            alone = self.graph.stream().push(**self.between(0, self.now_s, wearer))
            events += len(alone)
            if alone != [event for w, event in self.events if w == wearer]:
                raise BenchmarkError(f"Wearer {wearer} has other events alone than in the pool.")
        if not events:
            raise BenchmarkError("No checked wearer has an event, so nothing is compared.")


def wearers(setting: Setting) -> Iterator[Row]:
    for name, title in GRAPHS.items():
        graph = load_for_batch(name)
        signals = day_for(setting.data, graph)
        crowd, batch = _Crowd(graph, signals), partial(graph.run, **signals)
        crowd.step(WARM_UP_S)
        batch()
        pooled_s, batch_s = [], []
        for _ in range(setting.rounds):
            pooled_s.append(crowd.step(STEP_S))
            batch_s.append(race({"batch": batch}, 1)["batch"] / len(signals["accel"]))
        crowd.check()
        measure = f"10,000 wearers in 1 s chunks, {title}, against batch"
        yield slower(measure, min(pooled_s), min(batch_s), 2, "a sample")


def branching_graph(branches: int) -> str:
    """Build a graph of five nodes a branch. No two branches are alike, and each keeps state, so
    none is merged or skipped."""
    lines = ["format: 1", "inputs:", "  accel: {kind: acceleration, rate: 200 Hz}", "nodes:"]
    for k in range(branches):
        lines += [
            f"  smooth{k}: {{use: biquad, x: accel, cutoff: {10 + k} Hz}}",
            f"  length{k}: {{use: magnitude, x: smooth{k}}}",
            f"  high{k}: {{use: above, x: length{k}, level: 4 g}}",
            f"  held{k}: {{use: held_for, x: high{k}, duration: 10 ms}}",
            f"  any{k}: {{use: any_of, x: [held{k}{f', any{k - 1}' if k else ''}]}}",
        ]
    return "\n".join([*lines, "events:", f"  fall: {{when: any{branches - 1}, quiet_for: 3 s}}"])


def growth(setting: Setting) -> Iterator[Row]:
    graph, accel = load_for_batch(SISFALL[1]), day(setting.data, SISFALL)["accel"]
    parts = {"day": accel, "tenth": accel[: len(accel) // 10]}
    runs = {key: partial(graph.run, accel=values) for key, values in parts.items()}
    times = race(runs, setting.rounds, warm_up=True)
    yield slower("Ten times the samples", times["day"], times["tenth"], 11, "for 24 h and 2.4 h")
    with tempfile.TemporaryDirectory(prefix="fallgraph-") as folder:
        for key, branches in (("large", 10 * BRANCHES), ("small", BRANCHES)):
            path = Path(folder) / f"{key}.yaml"
            path.write_text(branching_graph(branches))
            runs[key] = partial(load_for_batch(path).run, accel=accel[:NODES_SAMPLES])
    times = race({key: runs[key] for key in ("large", "small")}, setting.rounds, warm_up=True)
    large_s, small_s = (seconds / NODES_SAMPLES for seconds in times.values())
    per = f"a sample, for {50 * BRANCHES} nodes and {5 * BRANCHES}"
    yield slower("Ten times the nodes", large_s, small_s, 11, per)
