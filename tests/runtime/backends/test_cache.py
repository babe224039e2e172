"""The disk cache of compiled loops, seen from separate processes."""

import json
import os
import subprocess
import sys

import pytest

from fallgraph.runtime.backends.cache import _cached_design

NODES = '''
import fallgraph as fg
from helper import lifted


class Lift(fg.Node):
    """Adds a little."""

    x = fg.port("number", "A number.")

    def setup(self):
        return fg.Setup(fg.number("g"))

    @staticmethod
    def step(c, s, x):
        return lifted(x) + 0.0
'''
GRAPH = """
format: 1
inputs: {accel: {kind: acceleration, rate: 10 Hz}}
params: {level: 5 g}
nodes:
  rss: {use: magnitude, x: accel}
  lift: {use: lift, x: rss}
  high: {use: above, x: lift, level: $level}
events: {high: high}
"""
# numba itself says whether it compiled. The ramp makes the event's time show level and lift.
PROGRAM = """
import json, sys
from numba.core import event
import fallgraph as fg

with event.install_recorder("numba:compile") as compiles:
    graph = fg.load("graph.yaml", nodes=["nodes.py"], params={"level": sys.argv[1]})
    (found,) = graph.run(accel=[[0, 0, i / 10] for i in range(1, 99)]).events
print(json.dumps([bool(compiles.buffer), found.time_s]))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "nodes.py").write_text(NODES)
    (tmp_path / "helper.py").write_text("def lifted(x):\n    return x + 1.0\n")
    (tmp_path / "graph.yaml").write_text(GRAPH)

    def start(level="5 g", cache=tmp_path / "cache"):
        return subprocess.Popen(
            [sys.executable, "-B", "-c", PROGRAM, level],
            cwd=tmp_path,
            env={**os.environ, "FALLGRAPH_CACHE": str(cache)},
            stdout=subprocess.PIPE,
        )

    return start


def outcome(process):
    """Whether it compiled, and the time of its event."""
    return json.loads(process.communicate()[0])


def test_only_an_edited_node_compiles_again(start, tmp_path):
    assert outcome(start()) == [True, 4.0]
    assert outcome(start()) == [False, 4.0]
    assert outcome(start(level="7 g")) == [False, 6.0]
    (tmp_path / "nodes.py").write_text(NODES.replace("+ 0.0", "+ 1.0"))
    assert outcome(start()) == [True, 3.0]
    (tmp_path / "helper.py").write_text("def lifted(x):\n    return x + 2.0\n")
    assert outcome(start()) == [True, 2.0]


def test_two_processes_fill_the_cache_at_once_and_a_damaged_one_only_costs_time(start, tmp_path):
    assert [outcome(process)[1] for process in [start(), start()]] == [4.0, 4.0]
    assert outcome(start()) == [False, 4.0]
    for file in (tmp_path / "cache").rglob("fallgraph_loop_*"):
        file.write_bytes(file.read_bytes()[:100])
    assert outcome(start()) == [True, 4.0]


def test_it_runs_where_no_cache_can_be_written(start, tmp_path):
    # Under a file, since permissions would not stop root.
    assert outcome(start(cache=tmp_path / "graph.yaml" / "cache")) == [True, 4.0]


def test_a_filters_design_is_kept_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    def design(cutoff):
        calls.append(cutoff)
        return [cutoff / 3]

    calls = []
    monkeypatch.setenv("FALLGRAPH_CACHE", str(tmp_path))
    assert _cached_design(design, 1.0) == _cached_design(design, 1.0) == [1 / 3]
    (file,) = (tmp_path / "filters").iterdir()
    file.write_text(file.read_text().replace("0.3", "0.4"))
    assert [_cached_design(design, 1.0), _cached_design(design, 2.0)] == [[1 / 3], [2 / 3]]
    assert calls == [1.0, 1.0, 2.0]
