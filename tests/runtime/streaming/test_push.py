"""The short way of `Stream.push`, straight to the loop, answers exactly as the long way."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import SPIKE, samples, write

import fallgraph as fg

ROWS = samples({0.2: 5, 1.6: 4}, seconds=2)
LOOK_UP = '''\
import fallgraph as fg


class LookUp(fg.Node):
    """Looks a whole number up in a short table."""

    x = fg.port("number", "The signal.")

    def setup(self):
        return fg.Setup(fg.number("g"))

    @staticmethod
    def step(c, s, x):
        table = (x, 2.0 * x, 3.0 * x)
        return table[int(x)]
'''


def unaligned(rows):
    array = np.frombuffer(bytearray(rows.nbytes + 1), np.float64, offset=1).reshape(rows.shape)
    array[...] = rows
    return array


def with_value(value, rows):
    array = ROWS.copy()
    array[rows] = value
    return array


class Tagged(np.ndarray):
    pass


CHUNKS = {
    "plain": ROWS,
    "one row": ROWS[2:3],
    "no rows": ROWS[:0],
    "read-only": np.frombuffer(ROWS.tobytes()).reshape(-1, 3),
    "float32": ROWS.astype(np.float32),
    "int64": ROWS.astype(np.int64),
    "big-endian": ROWS.astype(">f8"),
    "an equal dtype that is another object": pickle.loads(pickle.dumps(ROWS)),
    "objects": ROWS.astype(object),
    "complex": ROWS.astype(complex),
    "column-major": np.asfortranarray(ROWS),
    "every other row": ROWS[::2],
    "backwards": ROWS[::-1],
    "three of six columns": np.hstack([9 * ROWS, ROWS])[:, 3:],
    "one row repeated by stride": np.broadcast_to(ROWS[2], (7, 3)),
    "unaligned": unaligned(ROWS),
    "a subclass": ROWS.view(Tagged),
    "masked": np.ma.masked_greater(ROWS, 4.5),
    "a short gap": with_value(np.nan, 5),
    "a gap at the start": with_value(np.nan, 0),
    "a long gap to the end": with_value(np.nan, slice(4, None)),
    "infinite": with_value(np.inf, 5),
    "a list": ROWS.tolist(),
    "a memoryview": ROWS.data,
    "a Signal": fg.Signal(ROWS, 10, up="z"),
    "a bare row": ROWS[2],
    "two columns": ROWS[:, :2].copy(),
    "four columns": np.ones((5, 4)),
    "transposed": ROWS.T.copy(),
    "three dimensions": ROWS[:, :, None].copy(),
    "no dimensions": np.array(1.0),
    "text": "abc",
    "None": None,
}
CALLS = {name: lambda s, chunk=chunk: s.push(accel=chunk) for name, chunk in CHUNKS.items()} | {
    "no input": lambda s: s.push(),
    "no name": lambda s: s.push(ROWS),
    "with and without a name": lambda s: s.push(ROWS, accel=ROWS),
    "a wrong name": lambda s: s.push(acce=ROWS),
    "a name too many": lambda s: s.push(accel=ROWS, more=ROWS),
    "a name built at run time": lambda s: s.push(**{"".join(["ac", "cel"]): ROWS}),
    "through the class": lambda s: fg.Stream.push(s, accel=ROWS),
    "skip": lambda s: s.skip(accel=30),
    "snapshot": lambda s: s.snapshot(),
    "close": lambda s: s.close(),
}


@pytest.fixture(scope="module")
def spike(tmp_path_factory):
    return fg.load(write(tmp_path_factory.mktemp("graph"), SPIKE))


def started(graph):
    stream = graph.stream()
    stream.push(accel=samples({}, seconds=1))
    return stream


def outcomes(graph, names, direct):
    stream, seen = started(graph), []
    for name in [*names, "plain", "close"]:
        if not direct:
            stream._leave_fast_path()
        try:
            seen.append(CALLS[name](stream))
        except (fg.FallgraphError, TypeError) as error:
            seen.append((type(error), str(error)))
    return seen, stream.gaps, stream.usage, stream.pending


@pytest.mark.parametrize("name", CALLS)
def test_every_kind_of_call(spike, name):
    assert outcomes(spike, [name], direct=True) == outcomes(spike, [name], direct=False)


@given(st.lists(st.sampled_from(list(CALLS)), min_size=3, max_size=12))
def test_calls_in_any_order(spike, names):
    assert outcomes(spike, names, direct=True) == outcomes(spike, names, direct=False)


def test_a_chunk_with_more_events_than_the_loop_holds(spike):
    rows = np.resize(samples({0.1: 5}, seconds=1.1), (1024, 3))
    events = started(spike).push(accel=rows)
    assert len(events) == np.count_nonzero(rows[:, 2] > 3) > spike.kernel().layout.event_rows


def test_a_pool_and_its_wearers_streams_take_turns(spike):
    pool, alone = spike.streams(2), spike.stream()
    for _ in range(3):
        pooled = [event for w, event in pool.push(accel=np.stack([ROWS, ROWS])) if w == 1]
        own = pool[1]
        pooled += own.push(accel=ROWS) + own.push(accel=ROWS)
        assert pooled == alone.push(accel=np.tile(ROWS, (3, 1)))
        assert len(pooled) >= 3


def test_a_graph_of_one_column_never_reads_a_table(tmp_path):
    text = (
        "format: 1\ninputs:\n  pressure: {kind: pressure, rate: 10 Hz}\n"
        "nodes:\n  over: {use: above, x: pressure, level: 1000 hPa}\nevents:\n  fall: over\n"
    )
    stream = fg.load(write(tmp_path, text)).stream()
    stream.push(pressure=np.full(5, 99_000.0))
    with pytest.raises(fg.RecordingError, match="shape"):
        stream.push(pressure=ROWS)
    assert [event.time_s for event in stream.push(pressure=np.full(5, 101_000.0))] == [0.5]


def test_an_error_in_a_users_step_is_raised(tmp_path):
    text = SPIKE.replace("  over: {use: above, x: size,", "  over: {use: above, x: found,")
    text = text.replace("nodes:\n", "nodes:\n  found: {use: look_up, x: size}\n")
    graph = fg.load(write(tmp_path, text), nodes=[write(tmp_path, LOOK_UP, "own.py")])
    with pytest.raises(IndexError, match="^tuple index out of range$"):
        started(graph).push(accel=ROWS)


def test_swapped_bytes_are_not_misread_after_an_unaligned_array(spike):
    """numba remembers both kinds under one key, so this needs a process that has seen neither."""
    script = f"""
import sys
sys.path[:0] = {[str(Path(__file__).parent), *sys.path]}
from test_push import fg, outcomes
graph = fg.load({str(spike.path)!r})
for name in ("unaligned", "big-endian"):
    assert outcomes(graph, [name], direct=True) == outcomes(graph, [name], direct=False)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
