"""A serial port, played by a pseudo-terminal."""

import json
import os
import subprocess
import sys
import time
from itertools import islice
from subprocess import PIPE

import pytest
from savings import made_up_fall

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.port import port_bytes

pty = pytest.importorskip("pty", reason="needs pseudo-terminals")
termios = pytest.importorskip("termios")


def plug(link):
    board, port = pty.openpty()
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(port))
    os.close(port)
    return board


def wait_until_open(board):
    """Until its other end is open and raw, a pseudo-terminal echoes."""
    for _ in range(2400):
        if not termios.tcgetattr(board)[3] & termios.ECHO:
            return time.sleep(0.5)  # opening a port ends by emptying it
        time.sleep(0.05)
    raise AssertionError("The port was never opened.")


def until(pieces, ending):
    received = b""
    for piece in islice(pieces, 500):
        if (received := received + piece).endswith(ending):
            return received
    raise AssertionError(received)


def test_a_board_that_is_unplugged_is_read_again_with_no_half_lines(tmp_path):
    link, told = tmp_path / "board", []
    board = plug(link)
    pieces = port_bytes(str(link), 115200, told.append)
    assert next(pieces) == b""
    os.write(board, b"x,y,z\n1,2,3\n4,5,6")
    assert until(pieces, b"6") == b"x,y,z\n1,2,3\n4,5,6"
    os.close(board)
    assert until(pieces, b"\n") == b"\x7f\n"
    assert (next(pieces), told) == (b"", [f"{link} is gone. Waiting for it to come back."])
    board = plug(link)
    assert next(pieces) == b""
    os.write(board, b"7,8,9\n")
    assert (until(pieces, b"\n"), told[1:]) == (b"7,8,9\n", [f"{link} is back."])
    pieces.close()
    os.close(board)


def test_a_line_that_was_under_way_is_left_out(tmp_path):
    board = plug(tmp_path / "board")
    pieces = port_bytes(str(tmp_path / "board"), 9600)
    os.write(board, b"3,2,1\n4,5,6\n")
    assert until(pieces, b"6\n") == b"4,5,6\n"
    pieces.close()
    os.close(board)


def test_a_port_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(RecordingError, match="Cannot open the port.*--port"):
        port_bytes(str(tmp_path / "nothing"), 9600)


def test_stream_reads_json_from_a_board_that_comes_back(tmp_path):
    rows = [
        json.dumps({"t": 20 * row, "acc": values.tolist()}).encode() + b"\r\n"
        for row, values in enumerate(made_up_fall()[::4])
    ]
    link = tmp_path / "board"
    command = ["stream", "bourke2010/impact_posture", "--port", link, "--baud", "9600", "--up=-y"]
    board = plug(link)
    with subprocess.Popen(
        [sys.executable, "-m", "fallgraph", *command], stdout=PIPE, stderr=PIPE, text=True
    ) as process:
        try:
            wait_until_open(board)
            os.write(board, b"".join([b"\n", *rows[:250]]))
            assert any("accel is" in line for line in process.stderr)
            os.close(board)
            assert any("is gone" in line for line in process.stderr)
            board = plug(link)
            assert any("is back" in line for line in process.stderr)
            os.write(board, b"".join([b"\n", *rows[250:]]))
            event = json.loads(process.stdout.readline())
        finally:
            process.terminate()
            process.communicate()
    os.close(board)
    assert (event["kind"], event["time_s"]) == ("fall", pytest.approx(7, abs=0.1))
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("first", "is_kept"),
    [
        (b"az,ay,ax", True),
        (b"t (ms),acc1 (m/s^2),acc2,acc3", True),
        (b"# rate: 50 Hz", True),
        (b"5,ay:0.1,az:1", False),
        (b"z: 1", False),
    ],
)
def test_a_header_that_comes_at_once_is_kept(tmp_path, first, is_kept):
    board = plug(tmp_path / "board")
    pieces = port_bytes(str(tmp_path / "board"), 9600)
    os.write(board, first[:3])
    assert next(pieces) == b""
    os.write(board, first[3:] + b"\n4,5,6\n")
    assert until(pieces, b"6\n") == (first + b"\n") * is_kept + b"4,5,6\n"
    pieces.close()
    os.close(board)


def test_a_cable_that_drops_while_the_port_is_set_up_is_only_a_silence(tmp_path, monkeypatch):
    def drop(*arguments):
        raise termios.error(5, "Input/output error")

    link = tmp_path / "board"
    board = plug(link)
    pieces = port_bytes(str(link), 9600)
    os.close(board)
    assert next(pieces) == b""
    board = plug(link)
    with monkeypatch.context() as patch:
        patch.setattr(termios, "tcsetattr", drop)
        assert next(pieces) == b""
        with pytest.raises(RecordingError, match="Cannot open the port"):
            port_bytes(str(link), 9600)
    assert next(pieces) == b""
    os.write(board, b"7,8,9\n")
    assert until(pieces, b"\n") == b"7,8,9\n"
    pieces.close()
    os.close(board)
