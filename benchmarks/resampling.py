"""Times a day at a logger's rate, against the same day at the graph's own rate."""

from collections.abc import Iterator
from functools import partial

import fallgraph as fg
from benchmarks.days import SISFALL, Setting, day
from benchmarks.timing import BenchmarkError, Row, load_for_batch, race, slower
from fallgraph.runtime.streaming.sweep import at_graph_rate

REFERENCE, NEWER = "recommended/accel", "recommended/trunk"


def measure(setting: Setting) -> Iterator[Row]:
    graph = load_for_batch(REFERENCE)
    logged = fg.Recording({"accel": fg.Signal(day(setting.data, SISFALL)["accel"][::2], 100)})
    ready = at_graph_rate(graph, logged)
    if len({tuple(e.time_s for e in graph.run(each).events) for each in (logged, ready)}) > 1:
        raise BenchmarkError("Resampling beforehand gives other events.")
    runs = {
        "logged": partial(graph.run, logged),
        "ready": partial(graph.run, ready),
        NEWER: partial(load_for_batch(NEWER).run, ready),
    }
    times = race(runs, setting.rounds, warm_up=True)
    words = f"A day at 100 Hz, `{REFERENCE}`, against that day at the graph's 50 Hz"
    yield slower(words, times["logged"], times["ready"], 3)
    words = f"A day at 50 Hz, `{NEWER}`, against `{REFERENCE}`"
    yield slower(words, times[NEWER], times["ready"], None)
