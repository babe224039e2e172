"""Running sums stay true in single precision, and do a bounded amount of work a sample."""

from types import SimpleNamespace

import numpy as np
import pytest
from c_builds import events_in_c, needs_cc, strict_host
from node_graphs import SOURCES, entry_for, wobble, write_graph
from plain_python import Window
from scipy import stats

import fallgraph as fg
from fallgraph.nodes.contract import SHIPPED_NODES

SUMMED = ("deviation", "rms", "skewness", "kurtosis", "correlation", "autocorrelation")


@needs_cc
def test_a_month_of_weather_and_spikes_in_single_precision(tmp_path):
    """As many samples as 31 days have at 2 Hz, at 100,000 Pa, with calm after great spikes."""
    count, span, lag = 31 * 86_400 * 2, 200, 5
    random = np.random.default_rng(0)
    pressure = 1e5 + 3000 * np.sin(np.arange(count) / 3e5) + random.normal(0, 1.5, count)
    pressure += random.normal(0, 3000, count) * (random.random(count) < 1e-3)
    pressure = pressure.astype(np.float32).astype(float)
    common = {"x": "pressure", "from": "-100 s"}
    nodes = {use: {"use": use, **common} for use in ("deviation", "skewness", "kurtosis")}
    nodes["autocorrelation"] = {"use": "autocorrelation", "lag": "2.5 s", **common}
    events = {"look": {"when": "beat", "details": {name: name for name in nodes}}}
    nodes["beat"] = {"use": "every", "x": "pressure", "period": "1009 s", "first": "200 s"}
    nodes["offset_matters"] = {"use": "rms", **common}
    events["look"]["details"]["rms"] = "offset_matters"
    inputs = {"pressure": {"kind": "pressure", "rate": "2 Hz"}}
    graph = fg.load(write_graph(tmp_path, nodes, events, inputs))
    looks = events_in_c(strict_host(graph, "single"), pressure=pressure)
    assert len(looks) > 2600
    at = np.array([round(2 * look.time_s) for look in looks])[:, None] + np.arange(1 - span, 1)
    spans = pressure[at]
    expected = {
        "deviation": (spans.std(1), 1e-3, 0),
        "rms": (np.sqrt((spans**2).mean(1)), 1e-6, 0),
        "skewness": (stats.skew(spans, axis=1), 2e-3, 2e-3),
        "kurtosis": (stats.kurtosis(spans, axis=1), 2e-3, 5e-3),
        "autocorrelation": (stats.pearsonr(spans, pressure[at - lag], axis=1).statistic, 0, 2e-3),
    }
    for name, (values, relative, absolute) in expected.items():
        found = [look.details[name] for look in looks]
        np.testing.assert_allclose(found, values, relative, absolute, err_msg=name)


def stepped(use, span_s, values, tmp_path):
    """A node's outputs as plain Python, and how many samples it read for each."""
    entry = entry_for(SHIPPED_NODES[use], **{"from": f"-{span_s} s", "to": "0 s"})
    setup = fg.load(write_graph(tmp_path, {**SOURCES, "it": entry})).plan.signals["it"].node.setup
    c, s, reads = (
        SimpleNamespace(**setup.constants, **setup.sizes),
        SimpleNamespace(**setup.state),
        [],
    )

    def window(now, span):
        return Window(lambda k: reads.append(k) or values[max(now + k, 0)], span, 0.0)

    outputs = [
        SHIPPED_NODES[use].step(c, s, *(window(now, span) for span in setup.windows.values()))
        for now in range(len(values))
    ]
    return outputs, len(reads) / len(values)


@pytest.mark.parametrize("use", SUMMED)
def test_a_longer_span_reads_no_more_samples(use, tmp_path):
    values = wobble(6000)[:, 2].tolist()
    short, long = (stepped(use, span_s, values, tmp_path)[1] for span_s in (1, 20))
    assert long < 1.25 * short < 10


@pytest.mark.parametrize("use", [use for use in SUMMED if use != "rms"])
def test_a_signal_that_has_become_constant_gives_exactly_zero(use, tmp_path):
    outputs, _ = stepped(use, 1, [*wobble(130)[:, 2].tolist(), *[0.977] * 100], tmp_path)
    assert outputs[129] != 0 and set(outputs[180:]) == {0}
