"""Standard input, as pieces of bytes that come without waiting."""

import os
import queue
import sys
import threading
import time
from collections.abc import Iterator

from fallgraph.recordings.formats.sources import to_utf8

_IDLE_S = 0.1
_READ_BYTES = 1 << 16


class _Pipe:
    """Reads standard input without its buffer, which would wait until it is full."""

    def read(self, count: int) -> bytes:
        try:
            return os.read(sys.stdin.fileno(), count)
        except (OSError, AttributeError):  # a serial port that was unplugged, or no input at all
            return b""


def pipe_bytes() -> Iterator[bytes]:
    """Yield the bytes that have come since the last piece, which are none if the pipe is idle."""
    arrived: queue.Queue[bytes | None] = queue.Queue(16)

    def listen() -> None:
        for piece in to_utf8(_Pipe(), _READ_BYTES):  # type: ignore[arg-type]
            arrived.put(piece)
        arrived.put(None)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            pieces = [arrived.get(timeout=_IDLE_S)]
        except queue.Empty:
            pieces = []
        pieces += [arrived.get() for _ in range(arrived.qsize())]
        yield (piece := b"".join(filter(None, pieces)))
        if None in pieces:
            return
        if 0 < len(piece) < 1000:
            time.sleep(0.02)  # a batch of rows costs little more than one row
