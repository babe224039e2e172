"""Runs a chunked detector in ezmsg, as two units in one process that pass arrays uncopied.

A chain of ezmsg-sigproc units would send a message, and wrap an array, for every stage.
"""

import logging
import time
from collections.abc import AsyncGenerator, Callable, Sequence
from typing import Any

import ezmsg.core as ez
import numpy as np
from ezmsg.core.graphserver import GraphServer

from benchmarks.rivals.settings import Floats, Found

logging.getLogger("ezmsg").setLevel(logging.ERROR)  # it warns that the source is the faster unit


def run(push: Callable[[Floats], Found], chunks: Sequence[Floats]) -> tuple[Found, float]:
    """Return the events, and the seconds from the first chunk to the last, without start-up."""
    found: Found = []
    clock: list[float] = []

    class Source(ez.Unit):
        OUTPUT = ez.OutputStream(np.ndarray)

        @ez.publisher(OUTPUT)
        async def publish(self) -> AsyncGenerator[Any, None]:
            clock.append(time.process_time())
            for chunk in chunks:
                yield self.OUTPUT, chunk

    class Detector(ez.Unit):
        INPUT = ez.InputStream(np.ndarray)

        @ez.subscriber(INPUT)
        async def detect(self, chunk: Floats) -> None:
            found.extend(push(chunk))
            if chunk is chunks[-1]:
                clock.append(time.process_time())
                raise ez.NormalTermination

    source, detector = Source(), Detector()
    # A server of our own on a free loopback port, so that no running ezmsg system is joined.
    server = GraphServer(name="GraphServer")
    server.start(("127.0.0.1", 0))
    try:
        ez.run(
            SOURCE=source,
            DETECTOR=detector,
            connections=[(source.OUTPUT, detector.INPUT)],
            graph_address=server.address,
            force_single_process=True,
        )
    finally:
        server.stop()
    return found, clock[1] - clock[0]
