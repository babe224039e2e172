"""`fallgraph stream` by the wall clock, which the tests control."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fallgraph as fg
from fallgraph.cli.live.monitor import Monitor
from fallgraph.recordings.reading.options import Options, Request
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.runtime.streaming.sweep import at_graph_rate

REQUEST = Request(Options(up="z"))


class Sender:
    """A simulated fall as lines of text."""

    def __init__(self, capsys):
        self.graph, self.capsys = fg.load("recommended/accel"), capsys
        accel = at_graph_rate(self.graph, simulate_sequence("bianchi01")).signals["accel"].values
        accel = accel[:2500].round(3)
        self.expected = [event.as_json() for event in self.graph.run(accel=accel).events]
        self.impact_s = self.expected[0]["time_s"]
        self.lines = [f"{i / 50},{x},{y},{z}\n".encode() for i, (x, y, z) in enumerate(accel)]

    def rows(self, start_s, stop_s=99):
        header = b"" if start_s else b"time_s,ax_g,ay_g,az_g\n"
        return header + b"".join(self.lines[round(start_s * 50) : round(stop_s * 50)])

    def heard(self):
        output = self.capsys.readouterr()
        self.warnings = output.err
        return [json.loads(line) for line in output.out.splitlines()]


@pytest.fixture
def sender(capsys):
    return Sender(capsys)


def test_any_pacing_of_the_bytes_gives_the_files_events(sender):
    content = sender.rows(0)
    pauses = st.tuples(st.integers(0, len(content)), st.sampled_from([0, 0.3, 1, 2.9, 4, 9]))

    @settings(max_examples=15)
    @given(st.lists(pauses, max_size=8))
    def check(pauses):
        monitor, now_s, sent = Monitor(sender.graph, REQUEST), 0.0, 0
        for stop, pause_s in [*sorted(pauses), (len(content), 0)]:
            monitor.take(content[sent:stop], now_s)
            for waited_s in np.arange(0, pause_s, 0.5):
                monitor.take(b"", now_s + waited_s)
            now_s, sent = now_s + pause_s, stop
        monitor.finish()
        found = sender.heard()
        for event in found:  # an alarm that came due in a pause says how long that had lasted
            event.pop("blind_s", None) if event["kind"] == "fall" else None
        assert found == sender.expected

    check()
    assert [event["kind"] for event in sender.expected] == ["possible_fall", "fall"]


@pytest.mark.parametrize("after_s", [1, 8])
def test_silence_is_reported_and_the_alarm_comes_when_due_and_only_once(sender, after_s):
    monitor, stop_s = Monitor(sender.graph, REQUEST, faults_as_json=True), sender.impact_s + after_s
    monitor.take(sender.rows(0, stop_s), stop_s)
    heard_at = {}
    for now_s in np.arange(stop_s, 90, 0.1):
        monitor.take(b"", now_s)
        heard_at |= {line["kind"]: now_s for line in sender.heard()}
    assert heard_at["silent"] - stop_s < 5
    assert heard_at["fall"] == pytest.approx(sender.expected[1]["decided_s"], abs=0.25)
    monitor.take(sender.rows(stop_s), 90)
    monitor.finish()
    assert sender.heard() == []


def test_a_restart_that_loses_two_seconds_loses_no_alarm(sender, tmp_path):
    for span in ((0, sender.impact_s + 9), (sender.impact_s + 11, 99)):
        monitor = Monitor(sender.graph, REQUEST, tmp_path / "state.json")
        monitor.take(sender.rows(*span), 0)
        monitor.finish()
    assert sender.heard() == [sender.expected[0], {**sender.expected[1], "blind_s": 2}]
    assert "gap" in sender.warnings and "blind" in sender.warnings


def test_monitoring_goes_on_when_the_state_cannot_be_written(sender, tmp_path):
    (tmp_path / "file").touch()
    monitor = Monitor(sender.graph, REQUEST, tmp_path / "file" / "state.json")
    for second in range(50):
        monitor.take(sender.rows(second, second + 1), second)
    assert sender.heard() == sender.expected
    assert sender.warnings.count("warning: Cannot write") == 1


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("whole", None),
        ("stall_1s", None),
        ("gap_after_impact", "gap"),
        ("gap_in_lie", "gap"),
        ("frozen", "frozen"),
        ("baro_ok", None),
        ("baro_frozen", "frozen"),
        ("baro_silent", "silent"),
    ],
)
def test_a_damaged_fall_ends_in_its_alarm_or_its_fault(data, capsys, name, fault):
    path = data / "awkward" / "live" / f"{name}.csv"
    graph = fg.load("recommended/accel_baro" if "baro" in name else "recommended/accel")
    monitor, content = Monitor(graph, REQUEST, faults_as_json=True), path.read_bytes()
    for start in range(0, len(content), 1500):
        monitor.take(content[start : start + 1500], 0)
    monitor.finish()
    kinds = [json.loads(line)["kind"] for line in capsys.readouterr().out.splitlines()]
    result = graph.run(fg.read(path, up="z"))
    alarms = [] if name == "frozen" else ["possible_fall", "fall"]
    assert [kind for kind in kinds if "fall" in kind] == [e.kind for e in result.events] == alarms
    assert [kind for kind in kinds if "fall" not in kind][:1] == [fault][: bool(fault)]
    assert [each.kind for each in result.faults] == [fault][: bool(fault)]


def test_a_sensor_that_stops_is_not_taken_for_a_slow_clock(data, capsys):
    monitor = Monitor(fg.load("recommended/accel_baro"), REQUEST)
    monitor.take((data / "awkward" / "live" / "baro_silent.csv").read_bytes(), 0)
    warnings = capsys.readouterr().err
    assert "pressure, since 10.00 s" in warnings and "clock" not in warnings


@pytest.mark.parametrize("dead", ["nan,nan,nan", "0,0,0", ",,"])
@pytest.mark.parametrize("layout", ["stamped", "counted", "between other rows"])
def test_rows_of_a_dead_sensor_at_the_end_let_the_alarm_come(sender, tmp_path, dead, layout):
    alive = round((sender.impact_s + 5) * 50)
    rows = [line.decode().strip().partition(",")[2] for line in sender.lines[:alive]]
    array = np.array([*(row.split(",") for row in rows), *[[np.nan] * 3] * 2000], float)
    expected = [event.as_json() for event in sender.graph.run(accel=array).events]
    assert [event["kind"] for event in expected] == ["possible_fall", "fall"]
    rows += [dead] * 2000
    lines = {
        "stamped": ["t,x,y,z", *(f"{i / 50},{row}" for i, row in enumerate(rows))],
        "counted": ["# rate: 50 Hz", "x,y,z", *rows],
        "between other rows": [
            "t,x,y,z,pulse",
            *(f"{i / 50},{row},\n{i / 50 + 0.01},,,,70" for i, row in enumerate(rows)),
        ],
    }[layout]
    (path := tmp_path / "dead.csv").write_text("\n".join(lines) + "\n")
    result = sender.graph.run(fg.read(path, up="z", time_column=None if "#" in lines[0] else "t"))
    assert [event.as_json() for event in result.events] == expected
    assert [fault.kind for fault in result.faults] == ["gap"]
    monitor, content = Monitor(sender.graph, REQUEST), path.read_bytes()
    for start in range(0, len(content), 9000):
        monitor.take(content[start : start + 9000], 0)
    assert sender.heard() == expected  # before the input has ended
    assert "gap" in sender.warnings


@pytest.mark.parametrize(
    ("is_stamped", "every_s", "after_s"),
    [(False, 1, 5), (False, 1, 0.5), (False, 4, 5), (False, 0.1, 5), (True, 1, 5)],
)
def test_rows_that_slow_down_are_a_fault_and_the_alarm_is_on_time(
    sender, is_stamped, every_s, after_s
):
    lines = [line if is_stamped else line.partition(b",")[2] for line in sender.lines]
    monitor = Monitor(sender.graph, REQUEST, faults_as_json=True)
    monitor.take(b"t,x,y,z\n" if is_stamped else b"# rate: 50 Hz\nx,y,z\n", 0)
    slow_from_s, heard_at, sent = sender.impact_s + after_s, [], 0
    for now_s in np.arange(0, 75, 0.1):
        due = round(50 * min(now_s, slow_from_s) + max(now_s - slow_from_s, 0) // every_s)
        monitor.take(b"".join(lines[sent:due]), now_s)
        sent = due
        heard_at += [(line["kind"], now_s) for line in sender.heard()]
    assert [kind for kind, _ in heard_at if "fall" in kind] == ["possible_fall", "fall"]
    assert 0 < min(at for kind, at in heard_at if kind in ("slow", "silent")) - slow_from_s < 5
    assert dict(heard_at)["fall"] == pytest.approx(sender.expected[1]["decided_s"], abs=1)


@pytest.mark.parametrize("every_s", [0.1, 2.5])
def test_rows_in_packets_from_a_slightly_slow_clock_are_no_fault(sender, every_s):
    monitor = Monitor(sender.graph, REQUEST)
    for step in range(round(50 / every_s)):
        monitor.take(sender.rows(step * every_s, (step + 1) * every_s), step * every_s * 1.1)
    assert sender.heard() == sender.expected and "warning" not in sender.warnings


def test_a_piped_actilife_export_that_sleeps_is_not_frozen(sender):
    rows = [line.partition(b",")[2] for line in sender.lines[:1300]]
    header = b"--- Data File Created By ActiGraph GT3X+ at 50 Hz ---\nAccelerometer X,"
    monitor = Monitor(sender.graph, REQUEST)
    monitor.take(b"".join([header, b"Accelerometer Y,Accelerometer Z\n", *rows]), 0)
    monitor.take(rows[-1] * 1200, 0)
    assert sender.heard() == sender.expected and "frozen" not in sender.warnings


def test_a_header_that_comes_late_is_pointed_out(sender):
    rows = [line.partition(b",")[2] for line in sender.lines]
    monitor = Monitor(sender.graph, Request(Options(up="z", rate_hz=50)))
    monitor.take(b"".join([*rows[:500], b"az,ay,ax\n", *rows[500:600]]), 0)
    sender.heard()
    assert "The header 'az,ay,ax' came after" in sender.warnings
