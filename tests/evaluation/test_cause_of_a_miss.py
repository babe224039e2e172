"""A miss is explained by what happened near it."""

from made_up import RATE_HZ, TWO_STAGES, samples, write

import fallgraph as fg

OTHER_MACHINE = """\
  other:
    use: state_machine
    states:
      idle: [{when: moves, to: busy}]
      busy: [{after: 120 s, to: idle, emit: rested}]
events:
  rested: other.rested
"""


def test_another_machines_timer_does_not_bring_in_a_later_alarm(tmp_path):
    graph = write(tmp_path, TWO_STAGES.replace("events:\n", OTHER_MACHINE))
    recording = fg.Recording({"accel": fg.Signal(samples({50: 2.5, 130: 5}, 300), RATE_HZ)})
    lines = fg.explain(graph, recording, at_s=50)
    assert any("over failed by 0.5 g" in line for line in lines), lines
