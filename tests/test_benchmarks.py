"""The benchmarks' rivals are the same detectors as the graphs, and the table tells the truth."""

import shutil
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from made_up import write
from node_graphs import ragged

import fallgraph as fg
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.runtime.streaming.sweep import at_graph_rate

sys.path.append(str(Path(__file__).parent.parent))  # the benchmarks are not installed

from benchmarks import batch, page, scaling, streaming, timing
from benchmarks.reproduce.pages import replace_table
from benchmarks.rivals import loops

SEQUENCES = [f"bianchi{number:02d}" for number in range(1, 17)]


@cache
def simulated():
    return [simulate_sequence(name) for name in SEQUENCES]


@cache
def case(name):
    """A graph, simulated falls and recoveries end to end, and the graph's events in them."""
    graph = fg.load(name)
    pieces = {key: [] for key in graph.inputs}
    for recording in simulated():
        signals = at_graph_rate(graph, recording).signals
        length_s = min(s.samples // (5 * s.rate) for s in signals.values()) * 5
        for key, signal in signals.items():
            pieces[key].append(signal.values[: int(length_s * signal.rate)])
    signals = {key: np.concatenate(parts) for key, parts in pieces.items()}
    rate_hz = float(graph.inputs["accel"].rate)
    return graph, signals, timing.as_found(graph.run(**signals).events, rate_hz)


def agree(name, **rivals):
    graph, signals, found = case(name)
    assert {kind for kind, _ in found} == set(graph.event_kinds)
    rate_hz = float(graph.inputs["accel"].rate)
    return timing.check_same({"fallgraph": found, **rivals}, len(signals["accel"]), rate_hz)


@pytest.mark.parametrize("name", batch.GRAPHS)
def test_the_batch_rivals_give_the_graphs_events(name):
    if not shutil.which(loops.COMPILER):
        pytest.skip("needs a C compiler")
    graph, signals, _ = case(name)
    assert agree(name, **{key: run() for key, run in batch.rivals(graph, signals).items()}) >= 3


@pytest.mark.parametrize("name", streaming.GRAPHS)
def test_the_streaming_rivals_give_the_graphs_events_in_any_chunks(name):
    graph, signals, _ = case(name)
    accel, rate = signals["accel"], int(graph.inputs["accel"].rate)
    found = {
        "seconds": streaming.with_scipy(graph, list(accel.reshape(-1, rate, 3)))[0],
        "ragged": streaming.with_scipy(graph, [c for c in ragged(accel, 0) if len(c)])[0],
        "ours": streaming.with_fallgraph(graph, list(accel[:, None]))[0],
    }
    assert agree(name, **found) >= 3


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ([("fall", 11)], "only one of them"),
        ([("recovery", 10)], "only one of them"),
        ([("fall", 10), ("fall", 10)], "gives 2 events"),
        ([], "gives 0 events"),
    ],
)
def test_a_rival_with_other_events_is_not_timed(other, message):
    with pytest.raises(timing.BenchmarkError, match=message):
        timing.check_same({"ours": [("fall", 10)], "rival": other}, 10_000, 40)


def test_agreeing_on_no_events_proves_nothing():
    with pytest.raises(timing.BenchmarkError, match="nothing is compared"):
        timing.check_same({"ours": [], "rival": []}, 10_000, 40)


def test_contenders_take_turns_and_keep_their_best_time(monkeypatch):
    monkeypatch.setattr(timing.gc, "collect", lambda: None)
    now, turns, costs = [0], [], iter([1, 1, 5, 7, 3, 9])

    def contender(name):
        def run():
            turns.append(name)
            now[0] += next(costs)

        return run

    best = timing.race({name: contender(name) for name in "ab"}, 2, lambda: now[0], warm_up=True)
    assert ("".join(turns), best) == ("ababab", {"a": 3, "b": 7})


def test_ten_times_the_branches_are_ten_times_the_live_nodes(tmp_path):
    graphs = [fg.load(write(tmp_path, scaling.branching_graph(n), f"{n}.yaml")) for n in (3, 30)]
    assert [len(graph.kernel().program.nodes) for graph in graphs] == [15, 150]


def test_the_table_is_replaced_in_place_and_shows_no_target(tmp_path):
    rows = [timing.faster("A", 1e-9, 4.99e-9, 5), timing.slower("B", 5e-3, 4e-3, 1.25)]
    assert [row.met for row in rows] == [False, True]
    path = write(tmp_path, "top\n<!-- table a -->\nold\n<!-- end -->\nbottom\n", "page.md")
    replace_table(path, "a", page.table(rows))
    lines = path.read_text().splitlines()
    assert (lines[0], lines[-1], "old" in lines) == ("top", "bottom", False)
    assert "| A | 4.99 times as fast | 1.00 ns against 4.99 ns |" in lines
    assert "| B | 1.25 times the time | 5.00 ms against 4.00 ms |" in lines


def test_a_page_without_its_markers_is_left_alone(tmp_path):
    path = write(tmp_path, "top\n<!-- table a -->\nmine\n", "page.md")
    with pytest.raises(fg.FallgraphError, match="markers"):
        replace_table(path, "a", "new")
    assert path.read_text().endswith("mine\n")


def test_the_real_page_has_its_markers():
    text = page.PAGE.read_text("utf-8")
    for name in ("speed", "evaluation"):
        assert "<!-- end -->" in text.partition(f"<!-- table {name} -->")[2]
