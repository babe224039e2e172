"""Every shipped graph's C decides as Python does: on real recordings, and for a month."""

import re
from functools import cache

import numpy as np
import pytest
from c_builds import WARNINGS, events_in_c, needs_cc, strict_host
from node_graphs import write_graph

import fallgraph as fg
from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.host import Host, compare
from fallgraph.embedded.targets.replay import Replay, first_difference, same_event
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.runtime.compiler.timeline import REWIND_AT, REWIND_BY
from fallgraph.runtime.language.catalog import shipped_graphs
from fallgraph.runtime.streaming.sweep import at_graph_rate

pytestmark = needs_cc
MONTH_S = 31 * 86_400
FOLDERS = sorted({name.partition("/")[0] for name in shipped_graphs()})
# At their published levels Jeon's rules hardly fire on UMAFall's 20 Hz samples.
LIVELIER = {"chest_level": "1.8 g", "abdomen_level": "1.8 g"}
# `python -m benchmarks.embedded` compares on every trial.
SAMPLED_TRIALS = 150


def largest_in(folder):
    """The graph with all of its folder's filters and sums. Sun's differ only in the model."""
    if folder == "sun2019":
        return fg.load("sun2019/linear_svm")
    graphs = [fg.load(name) for name in shipped_graphs() if name.startswith(f"{folder}/")]
    return max(graphs, key=lambda graph: len(graph.kernel().program.nodes))


@cache
def real_trials(data, inputs):
    if "chest" in inputs:
        return fg.open_dataset(data / "UMAFall").trials
    if "pressure" in inputs:
        return fg.open_dataset(data / "FallAllD", "waist").trials
    return fg.open_dataset(data / "SisFall_dataset").trials


@pytest.fixture(scope="module")
def load_once():
    return cache(lambda trial: trial.load())


def differences_on(trials, hosts, load):
    """For each host, by trial. Then how many trials ran, and their events in Python."""
    differences, count, events = [{} for _ in hosts], 0, 0
    for trial in trials:
        try:
            comparisons = compare(hosts, load(trial))
        except fg.RecordingError:
            assert "chest" in hosts[0].detector.graph.inputs, "only UMAFall's lack a sensor"
            continue
        count, events = count + 1, events + comparisons[0].events
        for found, comparison in zip(differences, comparisons, strict=True):
            found |= {trial.name: comparison.difference} if comparison.difference else {}
    return differences, count, events


@pytest.mark.parametrize("name", shipped_graphs())
def test_c_decides_as_python_on_real_recordings(name, data, load_once):
    graph = fg.load(name)
    graph = graph.with_params(**{k: v for k, v in LIVELIER.items() if k in graph.params})
    trials = real_trials(
        data, tuple(input_port.input.name for input_port in graph.kernel().program.input_ports)
    )
    hosts = [strict_host(graph, precision) for precision in ("double", "single")]
    sample = trials[:: len(trials) // SAMPLED_TRIALS]
    (double, single), count, events = differences_on(sample, hosts, load_once)
    assert count >= 100 and events >= 5 and not double
    if single:  # a sample this small cannot tell whether that is under one in a thousand
        [single], count, _ = differences_on(trials, hosts[1:], lambda trial: trial.load())
        assert len(single) <= count // 1000, single


def simulated_block(graph):
    """Simulated activity with three falls, cut where the samples of every input end together."""
    signals = at_graph_rate(graph, simulate_sequence("daily01")).signals
    step_s = np.lcm.reduce([signal.rate.denominator for signal in signals.values()])
    length_s = int(min(s.samples / s.rate for s in signals.values()) // step_s * step_s)
    return length_s, {name: s.values[: int(length_s * s.rate)] for name, s in signals.items()}


def simulated_month(graph):
    """The block again and again, under weather that moves the pressure by 6,000 Pa."""
    length_s, block = simulated_block(graph)
    for start_s in range(0, MONTH_S, length_s):
        rows = dict(block)
        for name in (name for name in block if graph.inputs[name].kind == "pressure"):
            days = (start_s + np.arange(len(block[name])) / float(graph.inputs[name].rate)) / 86_400
            rows[name] = block[name] + 3000 * np.sin(days / 2)
        yield rows


def both_through_a_month(graph, as_given=False):
    """Python's events and those of single-precision C, for each block."""
    host, stream = strict_host(graph, "single"), graph.stream()
    replay = Replay(host.detector, host)
    replay.origin_pa = 0.0 if as_given else None
    for rows in simulated_month(graph):
        replay.give(rows)
        yield host.detector, stream.push(**rows), replay.run()


# Sucerquia's sums its window afresh at every sample, which cannot drift and takes minutes.
@pytest.mark.parametrize("folder", [folder for folder in FOLDERS if folder != "sucerquia2017"])
def test_a_simulated_month_in_single_precision_ends_as_it_began(folder):
    blocks = [
        (len(python), first_difference(detector, python, c))
        for detector, python, c in both_through_a_month(largest_in(folder))
    ]
    # A block is 23 trials long, so 99.9 % of trials would leave 2.3 % of blocks differing.
    for week in np.array_split(np.array(blocks, object), 4):
        differing = [difference for _, difference in week if difference]
        assert len(differing) <= 0.01 * len(week), differing[:5]
        assert sum(count for count, _ in week) >= len(week)


def test_filters_and_running_sums_do_not_drift_in_a_simulated_month(tmp_path):
    """With the pressure given as it is, at 100,000 Pa."""
    nodes = {
        "up": {"use": "axis", "x": "accel", "along": "up"},
        "gravity": {"use": "biquad", "x": "up", "family": "elliptic", "order": "3"}
        | {"cutoff": "0.25 Hz"},
        "velocity": {"use": "integral", "x": "up", "from": "-1 s"},
        "smooth": {"use": "biquad", "x": "pressure", "cutoff": "0.1 Hz"},
        "level": {"use": "mean", "x": "smooth", "from": "-20 s"},
        "change": {"use": "subtract", "x": "smooth", "y": "level"},
        "held": {"use": "hold", "x": "change", "rate": "40 Hz"},
        "beat": {"use": "every", "x": "up", "period": "301 s"},
    }
    inputs = {
        "accel": {"kind": "acceleration", "rate": "40 Hz"},
        "pressure": {"kind": "pressure", "rate": "1.8 Hz"},
    }
    most = {"gravity": 1e-4, "velocity": 1e-4, "held": 0.005}  # g, m/s and Pa
    events = {"look": {"when": "beat", "details": {name: name for name in most}}}
    graph = fg.load(write_graph(tmp_path, nodes, events, inputs))
    errors = [
        [abs(p.details[name] - c.details[name]) for name in most]
        for _, python, in_c in both_through_a_month(graph, as_given=True)
        for p, c in zip(python, in_c, strict=True)
    ]
    first_day, *_, last_day = (day.mean(axis=0) for day in np.array_split(np.array(errors), 31))
    assert (np.max(errors, axis=0) < list(most.values())).all()
    assert (last_day < 1.5 * first_day).all() and (first_day > 0).all()


@pytest.mark.parametrize("folder", FOLDERS)
def test_turning_the_clocks_back_changes_no_event(folder):
    """A 5 Hz clock is first turned back after 155 days, so here that comes far sooner."""
    graph = largest_in(folder)
    detector = Detector(graph, "soon", "double")
    source = detector.files["soon.c"]
    assert hex(REWIND_AT) in source and hex(REWIND_BY) in source
    sooner = {hex(REWIND_AT): "0x1000", hex(REWIND_BY): "0x800", hex(REWIND_BY - 1): "0x7ff"}
    detector.files["soon.c"] = re.sub(r"0x\w+", lambda x: sooner.get(x[0], x[0]), source)
    rows = {name: np.concatenate([v] * 12) for name, v in simulated_block(graph)[1].items()}
    python, c = graph.stream().push(**rows), events_in_c(Host(detector, WARNINGS), **rows)
    assert len(python) >= 12 and first_difference(detector, python, c) is None


def test_the_comparison_notices_each_kind_of_difference():
    detector = Detector(fg.load("bourke2010/impact"))
    event = fg.Event("fall", 1.0, 4.0, {"score": 0.5, "side": "left"})
    assert same_event(detector, event, event)
    late = 1 / 200
    for other in (
        fg.Event("slump", 1.0, 4.0, event.details),
        fg.Event("fall", 1.0 + late, 4.0, event.details),
        fg.Event("fall", 1.0, 4.0 + late, event.details),
        fg.Event("fall", 1.0, 4.0, {"score": 0.51, "side": "left"}),
        fg.Event("fall", 1.0, 4.0, {"score": 0.5, "side": "right"}),
    ):
        assert first_difference(detector, [event], [other])
    assert "no more events" in first_difference(detector, [event], [])
    assert "no more events" in first_difference(detector, [], [event])
