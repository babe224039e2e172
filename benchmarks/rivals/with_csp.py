"""Runs a chunked detector in csp, where a native source ticks whole chunks into one node.

csp's own nodes have no recursive filter, and every further node or tick would only add time.
"""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any

import csp
import numpy as np

from benchmarks.rivals.settings import Floats, Found

_START = datetime(2000, 1, 1)


@csp.node
def _detect(chunk: csp.ts[object], push: Any) -> csp.ts[object]:
    found = push(chunk)
    if found:
        csp.output(found)


def run(push: Callable[[Floats], Found], chunks: Sequence[Floats]) -> Found:
    times = np.datetime64(_START, "ns") + np.arange(len(chunks)) * np.timedelta64(1, "s")
    values = np.fromiter(chunks, object, len(chunks))

    def graph() -> None:
        csp.add_graph_output("events", _detect(csp.curve(object, (times, values)), push))

    outputs = csp.run(graph, starttime=_START, endtime=timedelta(seconds=len(chunks)))
    return [event for _, found in outputs["events"] for event in found]
