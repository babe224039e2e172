"""A user's node keeps an alarm through a gap, as the example of the node interface says."""

import re
from pathlib import Path

import numpy as np
import pytest

import fallgraph as fg

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "node_interface.md"
RATE_HZ = 10


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    file = tmp_path_factory.mktemp("timers") / "unanswered.py"
    file.write_text(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[0])
    nodes = {
        "size": {"use": "magnitude", "x": "accel"},
        "hit": {"use": "above", "x": "size", "level": "2 g"},
        "light": {"use": "below", "x": "size", "level": "0.5 g"},
        "due": {"use": "unanswered", "call": "hit", "answer": "light"},
    }
    inputs = {"accel": {"kind": "acceleration", "rate": f"{RATE_HZ} Hz"}}
    document = {"format": 1, "inputs": inputs, "nodes": nodes, "events": {"fall": "due"}}
    return fg.load(document, nodes=[file])


@pytest.mark.parametrize("gap_s", [(0, 0), (8, 10), (8, 28), (8, 70)])
@pytest.mark.parametrize("answered", [False, True])
def test_the_alarm_comes_on_time_unless_it_is_answered(graph, gap_s, answered):
    accel = np.random.default_rng(0).normal([0, 0, 1], 0.01, (80 * RATE_HZ, 3))
    accel[5 * RATE_HZ, 2], accel[7 * RATE_HZ, 2] = 3, 0.2 if answered else 1
    accel[gap_s[0] * RATE_HZ : gap_s[1] * RATE_HZ] = np.nan
    decided_s = [event.decided_s for event in graph.run(accel=accel).events]
    assert decided_s == ([] if answered else pytest.approx([35]))
