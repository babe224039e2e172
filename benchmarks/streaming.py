"""Times one stream, a sample or a second at a time, against chunked scipy, csp and ezmsg."""

import gc
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import fallgraph as fg
from benchmarks.days import Setting, day_for
from benchmarks.rivals.chunked import BianchiStream, BourkeStream
from benchmarks.rivals.settings import Bianchi, Bourke, Floats, Found
from benchmarks.timing import BenchmarkError, Row, as_found, check_same, faster

GRAPHS = {"bourke2010/impact_posture": "Bourke", "bianchi2009/posture": "Bianchi 2"}
SAMPLES_FOR_S, CHUNKS_FOR_S = 600, 7200
# A contender times itself, since ezmsg's start-up must be left out.
Contender = Callable[[fg.Graph, Sequence[Floats]], tuple[Found, float]]


def _detector(graph: fg.Graph) -> Callable[[Floats], Found]:
    if graph.name.startswith("bourke"):
        return BourkeStream(Bourke.of(graph)).push
    return BianchiStream(Bianchi.of(graph)).push


def with_fallgraph(graph: fg.Graph, chunks: Sequence[Floats]) -> tuple[Found, float]:
    start, push, events = time.process_time(), graph.stream().push, []
    for chunk in chunks:
        events += push(accel=chunk)
    seconds = time.process_time() - start
    return as_found(events, float(graph.inputs["accel"].rate)), seconds


def with_scipy(graph: fg.Graph, chunks: Sequence[Floats]) -> tuple[Found, float]:
    start, push, found = time.process_time(), _detector(graph), []
    for chunk in chunks:
        found += push(chunk)
    return found, time.process_time() - start


def with_csp(graph: fg.Graph, chunks: Sequence[Floats]) -> tuple[Found, float]:
    from benchmarks.rivals.with_csp import run

    start = time.process_time()
    return run(_detector(graph), chunks), time.process_time() - start


def with_ezmsg(graph: fg.Graph, chunks: Sequence[Floats]) -> tuple[Found, float]:
    from benchmarks.rivals.with_ezmsg import run

    return run(_detector(graph), chunks)


def _race(
    setting: Setting, name: str, length_s: int, size: int | None, rivals: Mapping[str, Contender]
) -> dict[str, float]:
    """Return each contender's best seconds per call. With no `size`, a call brings one second."""
    graph = fg.load(name)
    rate = int(graph.inputs["accel"].rate)
    accel = day_for(setting.data, graph)["accel"][: length_s * rate]
    chunks = list(accel.reshape(-1, size or rate, 3))
    everyone = {"fallgraph": with_fallgraph, **rivals}
    runs = {key: partial(contender, graph, chunks) for key, contender in everyone.items()}
    try:
        check_same({key: run()[0] for key, run in runs.items()}, len(accel), rate)
    except ModuleNotFoundError as error:
        raise BenchmarkError(f"{error}. Run: pip install -e '.[bench]'") from error
    times: dict[str, list[float]] = {key: [] for key in runs}
    for _ in range(setting.rounds):
        for key, run in runs.items():
            gc.collect()
            times[key].append(run()[1] / len(chunks))
    return {key: min(seconds) for key, seconds in times.items()}


def one_sample(setting: Setting) -> Iterator[Row]:
    for name, title in GRAPHS.items():
        times = _race(setting, name, SAMPLES_FOR_S, 1, {"scipy": with_scipy})
        measure = f"One sample a call, {title}, against chunked numpy/scipy"
        yield faster(measure, times["fallgraph"], times["scipy"], None, "a call")


def one_second(setting: Setting) -> Iterator[Row]:
    rivals = {"csp": with_csp, "ezmsg": with_ezmsg}
    for name, title in GRAPHS.items():
        times = _race(setting, name, CHUNKS_FOR_S, None, rivals)
        for rival in rivals:
            measure = f"1 s chunks, {title}, against {rival}"
            yield faster(measure, times["fallgraph"], times[rival], None, "a chunk")
