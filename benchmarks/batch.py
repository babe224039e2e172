"""Times a day of samples in one call, against numpy/scipy, C, and a bare read of them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import fallgraph as fg
from benchmarks.days import Setting, day_for
from benchmarks.rivals import arrays, loops
from benchmarks.rivals.settings import Bianchi, Bourke, Floats, Found
from benchmarks.timing import Row, as_found, check_same, faster, load_for_batch, race, slower

GRAPHS = {
    "bourke2010/impact_posture": "Bourke",
    "bianchi2009/posture": "Bianchi 2",
    "bianchi2009/pressure": "Bianchi 3",
}
WHOLE, TUNED = "whole-array numpy", "tuned numpy/scipy"
C, CAUSAL_C, FLOOR = "hand-written C", "C that sees each sample once", "reading the samples once"
TARGETS = {WHOLE: (faster, 3), TUNED: (faster, 5), C: (slower, 1.25)}


def rivals(graph: fg.Graph, signals: Mapping[str, Floats]) -> dict[str, Callable[[], Found]]:
    if graph.name.startswith("bourke"):
        bourke = Bourke.of(graph)
        return {
            WHOLE: partial(arrays.bourke_whole, bourke, **signals),
            TUNED: partial(arrays.bourke, bourke, **signals),
            C: loops.bourke(bourke, signals["accel"]),
            CAUSAL_C: loops.bourke(bourke, signals["accel"], causal=True),
        }
    function = arrays.bianchi_pressure if "pressure" in signals else arrays.bianchi_posture
    bianchi = Bianchi.of(graph)
    return {TUNED: partial(function, bianchi, **signals), C: loops.bianchi(bianchi, **signals)}


def measure(setting: Setting) -> Iterator[Row]:
    for name, title in GRAPHS.items():
        graph = load_for_batch(name)
        signals, rate_hz = day_for(setting.data, graph), float(graph.inputs["accel"].rate)
        samples, others = len(signals["accel"]), rivals(graph, signals)
        ours = partial(graph.run, **signals)
        found = {"fallgraph": as_found(ours().events, rate_hz)}
        count = check_same(found | {key: run() for key, run in others.items()}, samples, rate_hz)
        floor = loops.read_once(*signals.values())
        times = race({"fallgraph": ours, **others, FLOOR: floor}, setting.rounds)
        ours_s = times.pop("fallgraph") / samples
        for rival, seconds in times.items():
            compare, target = TARGETS.get(rival, (slower, None))
            per = f"a sample; {count} events" if rival == FLOOR else "a sample"
            yield compare(
                f"Batch, {title}, against {rival}", ours_s, seconds / samples, target, per
            )
