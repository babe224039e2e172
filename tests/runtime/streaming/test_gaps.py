"""Time goes on through a gap: no alarm is lost to one, cancelled by one, or made of one."""

import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from node_graphs import ragged

import fallgraph as fg
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.runtime.streaming.sweep import Sweep, at_graph_rate

RATE_HZ = 50
MACHINE = {
    "format": 1,
    "inputs": {
        "accel": {"kind": "acceleration", "rate": "50 Hz"},
        "pressure": {"kind": "pressure", "rate": "2 Hz", "optional": True},
    },
    "nodes": {
        "size": {"use": "magnitude", "x": "accel"},
        "hit": {"use": "above", "x": "size", "level": "3 g"},
        "tilt": {"use": "tilt", "x": "accel"},
        "flat": {"use": "above", "x": "tilt", "level": "60 deg"},
        "lying": {"use": "mostly", "x": "flat", "from": "1 s", "to": "2 s", "share": "75 %"},
        "logic": {
            "use": "state_machine",
            "states": {
                "up": [{"when": ["hit", "lying"], "to": "down", "emit": "possible_fall"}],
                "down": [
                    {"unless": "flat", "after": "1 s", "to": "up", "emit": "recovery"},
                    {"after": "20 s", "to": "alarmed", "emit": "fall", "dated": "onset"},
                ],
                "alarmed": [
                    {"when": "flat", "after": "10 s", "to": "up", "emit": "still", "dated": "onset"}
                ],
            },
        },
        "smooth": {"use": "biquad", "x": "pressure", "cutoff": "0.1 Hz"},
        "rise": {"use": "derivative", "x": "smooth"},
        "sinking": {"use": "above", "x": "rise", "level": "5 Pa/s"},
        "lost": {"use": "not", "x": "pressure.present"},
    },
    "events": {
        **{kind: f"logic.{kind}" for kind in ("possible_fall", "fall", "recovery", "still")},
        "sinking": "sinking",
        "no_barometer": "lost",
    },
}


@pytest.fixture(scope="module")
def graph():
    return fg.load(MACHINE)


def fall(length_s=60, up_at_s=None):
    """Simulated: standing, an impact at 5 s, and lying, with a sensor's noise."""
    accel = np.tile([0.0, 0.0, 1.0], (length_s * RATE_HZ, 1))
    accel[250 : up_at_s and up_at_s * RATE_HZ] = [-1, 0, 0]
    accel[250] = [-4, 0, 0]
    random = np.random.default_rng(0)
    air = 90_000 + random.normal(0, 1, 2 * length_s)
    return {"accel": accel + random.normal(0, 0.01, accel.shape), "pressure": air}


def without(arrays, start_s, stop_s, names=("accel", "pressure"), value=np.nan):
    for name in names:
        rate_hz = RATE_HZ if name == "accel" else 2
        arrays[name][round(start_s * rate_hz) : round(stop_s * rate_hz)] = value
    return arrays


def told(events):
    return [(e.kind, e.time_s, e.decided_s) for e in events if e.kind != "no_barometer"]


WHOLE = [("possible_fall", 5, 7), ("fall", 5, 27), ("still", 5, 37)]


@pytest.mark.parametrize("span", [(6, 8), (5.6, 9), (12, 12.6), (10, 16), (8, 20), (26, 28)])
def test_a_gap_moves_no_alarm(graph, span):
    events = graph.run(**without(fall(), *span)).events
    assert told(events) == told(graph.run(**fall()).events) == WHOLE
    assert events[-1].blind_s == pytest.approx(span[1] - span[0])


@pytest.mark.parametrize("away_s", [40, 1000, 10**7])
def test_time_alone_raises_the_alarm_and_a_condition_waits_for_samples(graph, away_s):
    stream, arrays = graph.stream(), fall()
    events = stream.push(accel=arrays["accel"][:500], pressure=arrays["pressure"][:20])
    events += stream.skip(accel=away_s * RATE_HZ, pressure=away_s * 2)
    assert told(events) == WHOLE[:2]
    events = stream.push(accel=arrays["accel"][500:], pressure=arrays["pressure"][20:])
    assert told(events) == [("still", 5, 12 + away_s)]
    assert [(f.input, f.kind, f.start_s, f.end_s) for f in stream.faults] == [
        (name, "gap", 10, 10 + away_s) for name in ("accel", "pressure")
    ]
    assert stream.duration_s == stream.usage["accel"].seconds == 60


def test_missing_samples_cancel_no_alarm(graph):
    assert told(graph.run(**fall(up_at_s=10)).events)[1] == ("recovery", 10, 12)
    cut_off = without(fall(up_at_s=10), 11, 60)
    assert told(graph.run(**cut_off).events) == WHOLE[:2]
    frozen_upright = without(fall(), 10, 60, ["accel"], [0, 0, 0])
    frozen_upright["accel"][500:] = [0, 0, 1.9]
    assert told(graph.run(**frozen_upright).events) == WHOLE[:2]


def test_a_runner_whose_samples_stop_has_not_fallen(graph):
    """The last sample may point anywhere, so holding it would read as lying."""
    arrays = fall()
    phase = np.arange(3000) * math.tau * 3 / RATE_HZ
    arrays["accel"] = np.column_stack([0.6 * np.cos(phase), 0 * phase, 1 + 1.2 * np.sin(phase)])
    arrays["accel"][500] = [0, 0, 4]
    for stop in range(501, 520):
        own = {name: values.copy() for name, values in arrays.items()}
        assert told(graph.run(**without(own, stop / RATE_HZ, 14)).events) == []


def test_an_optional_input_may_be_absent_and_raises_nothing_when_it_comes(graph):
    alone = graph.run(accel=fall()["accel"])
    assert told(alone.events) == WHOLE
    assert [(f.input, f.kind, f.end_s) for f in alone.faults] == [("pressure", "silent", 60)]
    for span in [(0, 30), (10, 30)]:
        arrays = without(fall(), *span, ["pressure"])
        arrays["pressure"][60:] += 2000
        events = graph.run(**arrays).events
        assert told(events) == WHOLE
        assert [e.time_s for e in events if e.kind == "no_barometer"] == [span[0]]
    arrays["pressure"][100:] += 200
    assert "sinking" in [event.kind for event in graph.run(**arrays).events]


def test_a_stream_does_not_wait_long_for_an_optional_input(graph):
    chunks = np.split(fall()["accel"], 60)
    stream, patient = graph.stream(), graph.stream(wait_s=math.inf)
    seconds = [
        i for i, rows in enumerate(chunks) for e in stream.push(accel=rows) if e.kind == "fall"
    ]
    assert seconds == [27]
    assert [event for rows in chunks for event in patient.push(accel=rows)] == []
    assert told(patient.push(pressure=fall()["pressure"])) == WHOLE


def test_a_gap_at_the_end_counts_although_another_input_was_behind(graph):
    arrays, stream = fall(10), graph.stream(wait_s=math.inf)
    events = stream.push(**arrays) + stream.skip(accel=60 * RATE_HZ) + stream.close()
    assert "fall" in [event.kind for event in events]


spans = st.lists(
    st.tuples(
        st.sampled_from([("accel",), ("pressure",), ("accel", "pressure")]),
        st.floats(0, 90),
        st.sampled_from([0.1, 0.6, 3, 5.1, 12, 45]),
        st.sampled_from([np.nan, np.nan, 0.0, 0.6]),
    ),
    max_size=5,
)


@example(spans=[(("accel", "pressure"), 32.375, 45, np.nan)], seed=16, rate_hz=51.3)
@given(spans=spans, seed=st.integers(0, 99), rate_hz=st.sampled_from([50, 50, 51.3]))
def test_batch_stream_snapshots_and_pool_agree_on_any_damage(graph, spans, seed, rate_hz):
    arrays = fall(100, up_at_s=[None, 15][seed % 2])
    for names, start_s, length_s, value in spans:
        without(arrays, start_s, start_s + length_s, names, value)
    arrays["accel"][0], arrays["pressure"][0] = [0, 0, 1], 90_000
    recording = fg.Recording({"accel": fg.Signal(arrays["accel"], rate_hz)}, "made up")
    recording.signals["pressure"] = fg.Signal(arrays["pressure"], 2)
    batch, random = graph.run(recording), np.random.default_rng(seed)
    stream, events = graph.stream(rates_hz={"accel": rate_hz}, wait_s=math.inf), []
    chunks = {name: list(ragged(values, seed)) for name, values in arrays.items()}
    while waiting := [name for name in chunks if chunks[name]]:
        name = random.choice(waiting)
        rows = chunks[name].pop(0)
        is_gap = np.isnan(rows).all() and random.random() < 0.5
        events += stream.skip(**{str(name): len(rows)}) if is_gap else stream.push(**{name: rows})
        if random.random() < 0.1:
            stream = graph.stream(resume=stream.snapshot(), wait_s=math.inf)
    events += stream.close()
    found = events, stream.pending, stream.faults, stream.gaps, stream.usage, stream.duration_s
    assert found == (
        batch.events,
        batch.pending,
        batch.faults,
        batch.gaps,
        batch.usage,
        batch.duration_s,
    )
    counts = Sweep(graph, [recording]).counts([{}], "fall", jobs=1)
    assert counts[0, 0] == sum(event.kind == "fall" for event in events)
    if rate_hz == RATE_HZ:
        pool, pooled = graph.streams(2), []
        for parts in zip(*(np.split(arrays[name], 50) for name in arrays), strict=True):
            pooled += pool.push(**{n: np.stack([p, p]) for n, p in zip(arrays, parts, strict=True)})
        assert [event for w, event in pooled + pool.close() if w == 1] == events
        assert pool[1].faults == batch.faults


@pytest.mark.parametrize("damage", ["absent", "frozen"])
def test_without_its_barometer_accel_baro_decides_as_accel_does(damage):
    graph = fg.load("recommended/accel_baro")
    signals = at_graph_rate(graph, simulate_sequence("bianchi01")).signals
    arrays = {"accel": signals["accel"].values}
    expected = fg.load("recommended/accel").run(**arrays).events
    if damage == "frozen":
        arrays["pressure"] = np.full(signals["pressure"].samples, 1e5)
    found = graph.run(**arrays).events
    assert [(e.kind, e.time_s, e.details) for e in found] == [
        (e.kind, e.time_s, e.details) for e in expected
    ]
    assert [event.kind for event in found] == ["possible_fall", "fall"]


def test_only_an_alarm_under_way_is_pending(graph):
    def pending(accel):
        return [(p.kind, p.time_s) for p in graph.run(accel=accel).pending]

    assert pending(fall()["accel"][:300])[:2] == [("possible_fall", 5), ("fall", 5)]
    stamping = fall()["accel"][:250]
    stamping[220] = [0, 0, 4]
    assert pending(stamping) == []
    assert graph.run(accel=stamping).unjudged_s == 2


def test_an_input_that_is_missing_when_the_graph_restarts_keeps_its_fill_value():
    """The barometer comes back first. Had the filters started upright, that would be a recovery."""
    counts, random = [400, 4, 3600], np.random.default_rng(0)
    accel = np.repeat([[0, 0, 1], [-4, 0, 0], [-1, 0, 0]], counts, axis=0)
    accel = accel + random.normal(0, 0.01, accel.shape)
    air = 90_000 + 12 * (np.arange(180) > 18) + random.normal(0, 0.3, 180)
    accel[20 * 40 : 40 * 40], air[36:54] = np.nan, np.nan
    events = fg.load("bianchi2009/pressure").run(accel=accel, pressure=air).events
    assert [event.kind for event in events] == ["possible_fall", "fall"]


def test_a_short_recording_runs_without_its_optional_input(graph):
    result = graph.run(accel=fall()["accel"][:60])
    assert result.duration_s == 1.2 and [event.kind for event in result.events] == ["no_barometer"]
