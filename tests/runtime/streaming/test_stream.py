"""Batch equals stream, through gaps, other rates, snapshots and pools."""

import json
import subprocess
import sys
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from node_graphs import ragged
from places import STORED_FILES

import fallgraph as fg
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.runtime.language.catalog import shipped_graphs
from fallgraph.runtime.streaming.sweep import at_graph_rate

POSTURE = "bourke2010/impact_posture"


def fall(rate_hz=200, at_s=5, length_s=12):
    """Simulated: upright, a 4 g impact of 0.1 s, then lying."""
    accel = np.tile([0.0, 0.0, 1.0], (round(length_s * rate_hz), 1))
    impact = round(at_s * rate_hz)
    accel[impact:] = [-1, 0, 0]
    accel[impact : impact + round(0.1 * rate_hz)] = [-4, 0, 0]
    return accel


def feed_ragged(stream, arrays, seed, snapshots=None):
    """Inputs take turns at random, so that each runs ahead at some time."""
    random, events = np.random.default_rng(seed), []
    chunks = {name: list(ragged(values, seed + len(name))) for name, values in arrays.items()}
    while waiting := [name for name in chunks if chunks[name]]:
        name = waiting[random.integers(len(waiting))]
        buffer = chunks[name].pop(0).copy()
        events += stream.push(**{name: buffer})
        buffer[...] = 77  # callers reuse their buffers
        if snapshots and random.random() < 0.1:
            stream = snapshots.stream(resume=stream.snapshot())
    return events + stream.close(), stream


@pytest.mark.parametrize("name", shipped_graphs())
def test_every_shipped_graph_streams_as_it_runs_in_batch(name):
    graph, seen = fg.load(name), 0
    for seed, sequence in enumerate(["bianchi01", "bianchi07", "sun02"]):
        recording = simulate_sequence(sequence)
        recording.height_m = None
        batch = graph.run(recording)
        signals = {key: recording.signals[key] for key in graph.inputs}
        stream = graph.stream(rates_hz={key: signal.rate for key, signal in signals.items()})
        arrays = {key: signal.values for key, signal in signals.items()}
        events, stream = feed_ragged(stream, arrays, seed, snapshots=graph)
        assert (events, stream.pending, stream.usage) == (batch.events, batch.pending, batch.usage)
        native = at_graph_rate(graph, recording)
        assert graph.run(native, chunk=1).events == graph.run(native).events
        seen += len(events)
    assert seen, "no event, so nothing was compared"


@pytest.fixture(scope="module")
def two_rates():
    graph = fg.load("bianchi2009/pressure", params={"confirmation": "8 s"})
    recording = at_graph_rate(graph, simulate_sequence("bianchi01"))
    return graph, {name: signal.values for name, signal in recording.signals.items()}


gap_lists = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([1, 3, 9, 10, 20, 21, 90])), max_size=4
)


@given(seed=st.integers(0, 999), accel_gaps=gap_lists, pressure_gaps=gap_lists, odd=st.booleans())
def test_any_gaps_any_chunks_and_any_snapshots_give_the_same(
    two_rates, seed, accel_gaps, pressure_gaps, odd
):
    graph, arrays = two_rates
    arrays = {name: values.copy() for name, values in arrays.items()}
    for values, gaps in zip(arrays.values(), (accel_gaps, pressure_gaps), strict=True):
        for share, length in gaps:
            values[int(share * len(values)) :][:length] = np.inf if seed % 2 else np.nan
    rates = {"accel": 41.3, "pressure": 1.9} if odd else {"accel": 40, "pressure": 1.8}
    batch = graph.run(**{name: fg.Signal(arrays[name], rates[name]) for name in arrays})
    events, stream = feed_ragged(graph.stream(rates_hz=rates), arrays, seed, snapshots=graph)
    assert (events, stream.pending, stream.gaps) == (batch.events, batch.pending, batch.gaps)


def test_an_event_is_dated_to_the_impact_and_decided_after_the_look_ahead():
    assert fg.load(POSTURE).run(accel=fall()).events == [fg.Event("fall", 5.0, 8.0)]


def test_an_event_comes_with_the_very_sample_that_decides_it():
    stream = fg.load(POSTURE).stream()
    assert [i for i, row in enumerate(fall()) if stream.push(accel=row[None])] == [1600]


def test_more_events_than_one_call_holds():
    events = fg.load("bourke2010/impact").run(accel=np.tile(fall(length_s=6), (100, 1))).events
    assert [event.time_s for event in events] == [5.0 + 6 * i for i in range(100)]


@pytest.mark.parametrize("rate_hz", [50, 128, 238, 98.937, 1000])
def test_another_rate_unit_and_frame_give_the_same_fall(rate_hz):
    x, y, z = fall(rate_hz).T * 9.80665
    signal = fg.Signal(np.stack([-z, y, x], axis=1), rate_hz=rate_hz, unit="m/s^2", up="-x")
    (event,) = fg.load(POSTURE).run(accel=signal).events
    assert event.time_s == pytest.approx(5, abs=0.03)
    assert 8 < event.decided_s < 8.3


def test_what_is_undecided_at_the_end_is_pending():
    graph = fg.load(POSTURE)
    cut_short = graph.run(accel=fall(length_s=7))
    assert cut_short.events == []
    assert [(p.kind, p.time_s) for p in cut_short.pending] == [("fall", 5.0)]
    assert graph.run(accel=fall()).pending == graph.run(accel=fall(at_s=20)).pending == []


def test_a_confirmation_that_is_cut_short_is_pending():
    result = fg.load("bianchi2009/impact").run(accel=fall(40, length_s=30))
    assert [event.kind for event in result.events] == ["possible_fall"]
    assert ("fall", result.events[0].time_s) in [(p.kind, p.time_s) for p in result.pending]


def test_a_short_gap_is_bridged_and_a_dropout_loses_no_alarm():
    graph, accel = fg.load(POSTURE), np.concatenate([fall(), fall()])
    accel[1300:1320] = np.nan
    accel[3500:3800, 1] = np.nan  # in the second fall's posture span
    result = graph.run(accel=accel)
    assert [(event.time_s, event.blind_s) for event in result.events] == [(5.0, 0), (17.0, 1.5)]
    assert [(f.kind, f.start_s, f.end_s) for f in result.faults if f.start_s] == [("gap", 17.5, 19)]
    assert (result.gaps.bridged, result.gaps.restarts, result.gaps.missing_s) == (1, 1, 1.6)


def test_times_stay_exact_after_a_year():
    graph, year = fg.load(POSTURE), 365 * 86400 * 200
    stream = graph.stream()
    stream.push(accel=fall(at_s=20))
    # The same state as after a year of standing, without the six billion samples.
    stream._leave_fast_path()
    loop, queue = stream._driver.loop, stream._driver.primary
    loop.state[loop.program.clocks[Fraction(200)].name] += year
    queue.health.skip(2400, year)
    queue.note_bypass(year + 2400, np.array([0.0, 0.0, 1.0]))
    (event,) = stream.push(accel=fall(at_s=5.005))
    assert (event.time_s, event.decided_s) == (31536017.005, 31536020.005)


def test_a_gap_of_a_year_costs_nothing_and_joins_nothing():
    stream = fg.load(POSTURE).stream()
    stream.push(accel=fall(length_s=5.5))
    stream.skip(accel=365 * 86400 * 200)
    assert stream.push(accel=fall(at_s=0)[100:]) == []
    assert stream.push(accel=fall())[0].time_s == 31536022.0


def test_memory_does_not_grow_with_the_stream(two_rates):
    graph, arrays = two_rates
    stream = graph.stream(rates_hz={"accel": 50})
    chunk = {"accel": arrays["accel"][:250].copy(), "pressure": arrays["pressure"][:9]}
    chunk["accel"][100:150] = np.nan
    tracemalloc.start()
    held = []
    for _ in range(3):
        for _ in range(150):
            stream.push(**chunk)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < 5000


def test_a_stream_resumes_in_another_process(tmp_path):
    stream = fg.load(POSTURE).stream()
    stream.push(accel=fall()[:1200])
    (tmp_path / "state").write_bytes(stream.snapshot())
    np.save(tmp_path / "rest.npy", fall()[1200:])
    code = (
        "import fallgraph as fg, numpy as np\n"
        f"stream = fg.load('{POSTURE}').stream(resume=open('state', 'rb').read())\n"
        "print(stream.push(accel=np.load('rest.npy'))[0].time_s)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"5.0"


@pytest.mark.parametrize("name", [POSTURE, "bianchi2009/pressure"])
def test_a_snapshot_of_format_1_still_resumes(name):
    """Each file is a stream 6 s into `fall()`. Users hold such files: never write them anew."""
    graph = fg.load(name)
    saved = STORED_FILES / f"snapshot_1_{name.replace('/', '_')}.json"
    rate_hz = int(graph.inputs["accel"].rate)
    arrays = {"accel": fall(rate_hz, length_s=80), "pressure": 1e5 + 12 * (np.arange(144) > 9)}
    arrays = {key: arrays[key] for key in graph.inputs}
    stream = graph.stream(resume=saved.read_bytes())
    rest = {key: values[int(6 * graph.inputs[key].rate) :] for key, values in arrays.items()}
    assert stream.push(**rest) == graph.run(**arrays).events != []


def test_a_wrong_snapshot_is_refused():
    graph = fg.load(POSTURE)
    saved = graph.stream().snapshot()
    for other in (fg.load("bourke2010/impact"), graph.with_params(impact_level="2 g")):
        with pytest.raises(fg.FallgraphError, match="another graph"):
            other.stream(resume=saved)
    altered = saved.replace(b'"stretches": 0', b'"stretches": 1')
    for damaged in (saved[:-9], b"", b"[]", b"\xff\x00", altered):
        with pytest.raises(fg.FallgraphError, match="not a whole snapshot"):
            graph.stream(resume=damaged)
    with pytest.raises(fg.FallgraphError, match="Upgrade"):
        graph.stream(resume=json.dumps({**json.loads(saved), "format": 2}).encode())


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"accel": np.zeros((3, 100))}, r"\(n, 3\).*Transpose"),
        ({"accel": np.zeros((100, 2))}, r"shape \(100, 2\)"),
        ({"accel": np.zeros(300)}, r"shape \(300,\)"),
        ({"accel": [["a", "b", "c"]]}, "real numbers"),
        ({"accel": np.zeros((5, 3), complex)}, "real numbers"),
        ({"acel": np.zeros((5, 3))}, "Did you mean 'accel'"),
    ],
)
def test_a_wrong_array_is_named_and_changes_nothing(arrays, message):
    graph = fg.load(POSTURE)
    stream = graph.stream()
    stream.push(accel=fall()[:1200])
    for call in (graph.run, stream.push):
        with pytest.raises(fg.RecordingError, match=message):
            call(**arrays)
    assert stream.push(accel=fall()[1200:]) == [fg.Event("fall", 5.0, 8.0)]


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.int16),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: np.frombuffer(a.tobytes()).reshape(-1, 3),
        lambda a: np.ma.masked_equal(np.where(np.arange(len(a))[:, None] == 9, 99, a), 99),
    ],
)
def test_arrays_of_any_layout_are_read_right(convert):
    stream = fg.load(POSTURE).stream()
    stream.push(accel=fall()[:10])
    assert stream.push(accel=convert(fall()[10:])) == [fg.Event("fall", 5.0, 8.0)]


def test_a_closed_stream_takes_no_more():
    stream = fg.load(POSTURE).stream()
    stream.push(accel=fall())
    assert stream.close() == stream.close() == []
    with pytest.raises(fg.FallgraphError, match="closed"):
        stream.push(accel=fall())


def test_a_pool_gives_each_wearer_the_events_of_their_own_stream(two_rates):
    graph, arrays = two_rates
    accel = np.stack([np.roll(arrays["accel"][:4000], 200 * w, axis=0) for w in range(5)])
    pressure = np.stack([np.roll(arrays["pressure"][:180], 9 * w) for w in range(5)])
    accel[1, 395:405] = accel[2, 100:300] = pressure[3, 150:153] = np.nan
    pool, found = graph.streams(5), []
    for second in range(100):
        rows = slice(-(-second * 9 // 5), -(-(second + 1) * 9 // 5))
        found += pool.push(accel=accel[:, 40 * second :][:, :40], pressure=pressure[:, rows])
        if second == 30:
            assert pool[4].snapshot()
    found += pool.close()
    for w in range(5):
        alone = graph.run(accel=accel[w], pressure=pressure[w])
        assert [event for wearer, event in found if wearer == w] == alone.events != []
        assert pool[w].gaps == alone.gaps
    with pytest.raises(fg.RecordingError, match=r"must be \(5, n, 3\)"):
        pool.push(accel=accel[:4], pressure=pressure)
