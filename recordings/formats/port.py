"""The bytes of a serial port, for as long as it is wanted: unplugging it is only a silence."""

import importlib
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from fallgraph.recordings.errors import RecordingError, import_extra

IDLE_S = 0.1
# Ends the line that was cut, and makes it unreadable: half a number would be another number.
_CUT = b"\x7f\n"
_NUMBER = re.compile(rb"(?<![\w^/])\d|\d[.,]\d|\d[eE][-+]?\d")  # and not "acc1" or "m/s^2"
_COMMENT = re.compile(rb"^[#%]|\d ?Hz")
_LONGEST_FIRST_LINE = 100_000
# pyserial lets termios.error through, which is no OSError, and turns some errors into ValueError.
_PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError, OverflowError)
with suppress(ImportError):  # Windows has no termios
    _PORT_ERRORS += (importlib.import_module("termios").error,)


def port_bytes(
    device: str, baud: int, tell: Callable[[str], None] = lambda text: None
) -> Iterator[bytes]:
    """Yields what has come, and b"" about every 0.1 s while the port is idle or unplugged.

    A port that cannot be opened at first is refused, since its name may be mistyped. `tell` gets
    a sentence each time that the port goes or comes back.
    """
    serial = import_extra("serial", "serial")

    class Port(serial.Serial):  # type: ignore[name-defined, misc]
        def _reset_input_buffer(self) -> None:
            """Keep what has come. A board may send its header the moment the port is opened."""

    def connect() -> Port:
        return Port(device, baud, timeout=IDLE_S, exclusive=True)

    try:
        if baud < 1:
            raise ValueError(f"{baud} baud is impossible")
        port = connect()
    except _PORT_ERRORS as error:
        raise RecordingError(
            f"Cannot open the port {device}: {error}. Check --port and --baud, and close any other "
            "program that uses it."
        ) from error

    def pieces(port: Port | None) -> Iterator[bytes]:
        in_line = False
        first: bytes | None = b""  # the first line so far, until it has ended
        try:
            while True:
                try:
                    if port is None:
                        port, first = connect(), b""
                        tell(f"{device} is back.")
                    piece = port.read(port.in_waiting or 1)
                except _PORT_ERRORS:
                    if port is not None:
                        tell(f"{device} is gone. Waiting for it to come back.")
                        _close(port)
                        port = None
                    time.sleep(IDLE_S)
                    yield _CUT if in_line else b""
                    in_line = False
                    continue
                if first is not None:
                    piece, first = _after_first_line(first, piece)
                in_line = piece[-1:] not in b"\r\n" if piece else in_line
                yield piece
        finally:
            _close(port)

    return pieces(port)


def _close(port: Any) -> None:
    with suppress(*_PORT_ERRORS):
        if port is not None:
            port.close()


def _after_first_line(held: bytes, piece: bytes) -> tuple[bytes, bytes | None]:
    """Return the bytes to pass on, and those to hold while the first line has not ended.

    The board may be in mid-row when the port is opened, and half a number is another number. So
    a first line with a reading in it is dropped, unless a pause came before it. A header is kept.
    """
    if not held and not piece:
        return b"", None
    line, end, rest = (held + piece).replace(b"\r", b"\n").partition(b"\n")
    if not end:
        return b"", line[-_LONGEST_FIRST_LINE:]
    is_header = _COMMENT.search(line) or (
        re.search(rb"[A-Za-z]", line) and not _NUMBER.search(line)
    )
    return line + end + rest if is_header else rest, None
