"""Long chunks run in blocks, which must leave the very state and events of the tick loop."""

import numpy as np
import pytest
from node_graphs import SOURCES, entry_for, wobble, write_graph
from random_graphs import random_graph, random_signals

import fallgraph as fg
from fallgraph.nodes.contract import SHIPPED_NODES
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.runtime.backends import cache, kernel
from fallgraph.runtime.backends.blocks.runner import BlockLoop
from fallgraph.runtime.streaming import loop
from fallgraph.runtime.streaming.sweep import at_graph_rate


@pytest.fixture
def compare(monkeypatch):
    """Push the same arrays through both loops. Gives the events, and the ticks run in blocks."""

    def run(graph, arrays):
        ticks, real, outcomes = [], BlockLoop.run, []

        def counted(*arguments):
            before = stream._driver.loop.ticks
            rows = real(*arguments)
            ticks.append(stream._driver.loop.ticks - before)
            return rows

        monkeypatch.setattr(BlockLoop, "run", counted)
        graph.kernel().blocks.load()
        for long_chunk_rows in (1 << 30, 1100):
            monkeypatch.setattr(loop, "LONG_CHUNK_ROWS", long_chunk_rows)
            stream = graph.stream()
            outcomes.append((stream.push(**arrays), stream.snapshot(), stream.close()))
        assert outcomes[1] == outcomes[0]
        return outcomes[0][0], sum(ticks)

    return run


@pytest.mark.parametrize(
    "name",
    [
        "bourke2010/velocity_impact_posture",
        "bianchi2009/pressure",
        "jeon2012/difference",
        "recommended/accel",
    ],
)
def test_a_shipped_graph_with_gaps(name, compare):
    graph = fg.load(name)
    recording = at_graph_rate(graph, simulate_sequence("daily01"))
    arrays = {key: signal.values.copy() for key, signal in recording.signals.items()}
    lead = next(iter(arrays.values()))
    lead[5000:5003] = lead[9000:9400] = np.nan
    lead[12345, 1] = 6e8  # a sample, but one that a block leaves to the tick loop
    events, ticks = compare(graph, arrays)
    assert events
    assert ticks > len(lead) / 3


@pytest.mark.parametrize("seed", range(5))
def test_a_random_graph(seed, compare, tmp_path):
    graph, _ = random_graph(tmp_path, seed, loops=False)
    events, ticks = compare(graph, random_signals(graph, 200, seed))
    assert events
    assert ticks > 3000


@pytest.mark.parametrize("part", range(3))
def test_every_node(part, compare, tmp_path):
    """Each output is a detail of a frequent event, so a wrong bit anywhere shows."""
    kinds = [kind for kind in SHIPPED_NODES.values() if "model" not in kind.params][part::3]
    nodes = {**SOURCES, **{f"the {kind.name}": entry_for(kind) for kind in kinds}}
    details = {}
    for name, line in fg.load(write_graph(tmp_path, nodes)).plan.signals.items():
        key = name.replace(".", " ")
        if line.type.width == 3:
            nodes[f"{key} sum"] = {"use": "absolute_sum", "x": str(name)}
        if line.type.width in (1, 3):
            details[key] = f"{key} sum" if line.type.width == 3 else str(name)
    graph = fg.load(write_graph(tmp_path, nodes, {"seen": {"when": "b", "details": details}}))
    events, ticks = compare(graph, {"accel": wobble(4000)})
    assert len(events) > 100
    assert ticks > 2000


def test_more_events_than_one_call_holds(compare, tmp_path):
    graph = fg.load(write_graph(tmp_path, SOURCES, {"flicker": "a"}))
    events, ticks = compare(graph, {"accel": np.tile([[0, 0, 1.0], [0, 0, 0.5]], (10_000, 1))})
    assert [event.time_s for event in events] == [i / 25 for i in range(10_000)]
    assert ticks > 15_000


def test_a_pool_of_long_chunks_gives_each_wearer_their_own_events(monkeypatch):
    graph = fg.load("bourke2010/impact_posture")
    day = at_graph_rate(graph, simulate_sequence("daily01")).signals["accel"].values[:80_000]
    accel = np.stack([np.roll(day, 777 * w, axis=0) for w in range(4)])
    accel[1, 5000:5010] = accel[2, 6100:6900] = np.nan
    pool, found = graph.streams(4), []
    monkeypatch.setattr(kernel, "TICKS_TO_LOAD_BLOCKS", 50_000)
    monkeypatch.setattr(kernel, "TICKS_TO_COMPILE_BLOCKS", 50_000)
    for start in range(0, len(day), 200):
        found += pool.push(accel=accel[:, start : start + 200])
    assert graph.kernel().blocks.is_loaded
    for w in range(4):
        alone = graph.stream()
        events = [e for chunk in np.split(accel[w], 80) for e in alone.push(accel=chunk)]
        assert [event for wearer, event in found if wearer == w] == events != []
        assert pool[w].snapshot() == alone.snapshot()


def test_the_block_loop_is_used_only_when_it_is_cached_or_repays_compiling(tmp_path, monkeypatch):
    monkeypatch.setenv("FALLGRAPH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_compiled", {})
    monkeypatch.setattr(kernel, "TICKS_TO_LOAD_BLOCKS", 150_000)
    monkeypatch.setattr(kernel, "TICKS_TO_COMPILE_BLOCKS", 350_000)
    path = write_graph(tmp_path, SOURCES, {"flicker": "a"})
    accel = np.random.default_rng(0).normal([0, 0, 1], 0.01, (100_000, 3))

    def runs_until_loaded(graph):
        for count in range(1, 9):
            graph.run(accel=accel)
            if (blocks := vars(graph.kernel()).get("blocks")) and blocks.is_loaded:
                return count
        return None

    assert runs_until_loaded(fg.load(path)) == 4
    cache._compiled.clear()  # as in a new process
    assert runs_until_loaded(fg.load(path)) == 2


COUNTERS = '''
import fallgraph as fg


class Counters(fg.Node):
    """Counters that run up and down, meet, saturate, wrap, reset and feed one another."""

    x = fg.port("flag", "A flag.")

    def setup(self):
        state = dict.fromkeys(("up", "down", "lap", "twice", "chase"), 0)
        return fg.Setup(dict.fromkeys("abcde", fg.flag()), constants={"most": 170}, state=state)

    @staticmethod
    def step(c, s, x):
        s.up = min(s.up + 1, c.most) if x else 0
        s.down = 90 if x else max(s.down - 1, -40)
        s.lap += 1
        if s.lap == 333:
            s.lap = 0
        if s.down > 60 and not x:
            s.twice += 2
        elif s.up > 150:
            s.chase += s.up - 160
        return s.up > s.lap, s.down == 7, s.twice % 7 == 0, s.chase > 9 * s.twice, s.lap > 198
'''


def test_logic_jumps_over_running_counters_without_missing_a_tick(compare, tmp_path):
    (tmp_path / "nodes.py").write_text(COUNTERS)
    nodes = {
        **SOURCES,
        "it": {"use": "counters", "x": "a"},
        "most": {"use": "mostly", "x": "a", "from": "-9 s", "share": "50 %"},
        "slow": {"use": "hold", "x": "most", "rate": "10 Hz"},
        "fast": {"use": "hold", "x": "slow", "rate": "50 Hz"},
    }
    events = {name: f"it.{name}" for name in "abcde"} | {"fast": "fast"}
    graph = fg.load(write_graph(tmp_path, nodes, events), nodes=[tmp_path / "nodes.py"])
    assert "ticks_apart(" in graph.kernel().blocks.printer.module().partition("def run")[2]
    lengths = np.random.default_rng(0).choice([1, 2, 3, 63, 64, 65, 200, 700], 600)
    accel = np.repeat(np.tile([[0, 0, 1.0], [0, 0, 0.5]], (300, 1)), lengths, axis=0)
    found, ticks = compare(graph, {"accel": accel})
    assert {event.kind for event in found} == set(events)
    assert ticks > 0.9 * len(accel)
