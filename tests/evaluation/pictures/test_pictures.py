"""`show -o x.svg` and `run --plot`."""

import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from places import ROOT

import fallgraph as fg
from fallgraph.evaluation.pictures.picture import Envelope
from fallgraph.recordings.simulator import simulate, simulate_sequence
from fallgraph.runtime.language.catalog import SHIPPED_FOLDER
from fallgraph.runtime.language.plan import outermost

SHIPPED = sorted(f"{file.parent.name}/{file.stem}" for file in SHIPPED_FOLDER.glob("*/*.yaml"))
IMAGES = ROOT / "docs" / "images"
SVG = "{http://www.w3.org/2000/svg}"
NUMBER = r"(-?[\d.]+(?:e[-+]\d+)?)"
COMPARISON = (
    rf"(passed|failed) by [^:]*: \S+ must (not )?be (above|below) {NUMBER}[^:]*? was {NUMBER}"
)
MARKUP = "</text><script>$\\frac{&"


def texts(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def plotted(graph, recording, folder, **options):
    """matplotlib draws letters as shapes, and keeps each text in a comment."""
    fg.plot_run(graph, recording, folder / "plot.svg", overwrite=True, **options)
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    root = ElementTree.parse(folder / "plot.svg", parser).getroot()
    return [comment.text.strip() for comment in root.iter(ElementTree.Comment)]


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_graph_is_drawn_whole_with_no_overlap(name):
    graph = fg.load(name)
    svg = fg.draw_graph(graph, expand=True)
    root = ElementTree.fromstring(svg)
    cards = [
        [float(rect.get(key)) for key in ("x", "y", "width", "height")]
        for rect in root.iter(f"{SVG}rect")
        if float(rect.get("height")) > 20
    ]
    # A machine's outputs are arrows. A gate within a gate gets a card that nobody wrote.
    drawn = [n for n in graph.live_nodes if n.name in graph.flat.nodes or n.name.endswith(".while")]
    parents = outermost(graph.live_nodes)  # an expression is one card
    assert all(parents[node] is node for node in drawn if not node.flat.source)
    drawn = {parents[node] for node in drawn}
    assert len(cards) == len(graph.inputs) + len(drawn) + len(graph.event_kinds)
    assert {*graph.inputs, *graph.event_kinds} <= set(texts(svg))
    assert all(x >= 0 and x + width <= float(root.get("width")) for x, _, width, _ in cards)
    for (x, y, width, height), (u, v, wide, high) in combinations(cards, 2):
        assert x + width <= u or u + wide <= x or y + height <= v or v + high <= y


def test_a_large_graph_shows_each_sub_graph_as_one_card():
    graph = fg.load("recommended/accel")
    svg = fg.draw_graph(graph)
    inside = [node for node in graph.live_nodes if node.name.startswith("around.")]
    assert {"around", "around.yaml", f"{len(inside)} nodes"} <= set(texts(svg))
    assert not any("calm_before" in text for text in texts(svg))
    assert float(ElementTree.fromstring(svg).get("width")) <= 1100
    assert graph._repr_svg_() == svg


@pytest.mark.parametrize("name", [name for name in SHIPPED if not name.startswith("recommended/")])
def test_the_docs_show_each_published_graph_as_it_is_and_at_page_width(name):
    in_docs = (IMAGES / f"{name.replace('/', '_')}.svg").read_text(encoding="utf-8")
    now = fg.draw_graph(fg.load(name))
    assert sorted(texts(in_docs)) == sorted(texts(now)), "run: python docs/images/redraw.py graphs"
    assert float(ElementTree.fromstring(now).get("width")) <= 1000


@pytest.mark.parametrize(
    "name",
    [
        "bianchi2009/impact",
        "bianchi2009/pressure",
        "bourke2010/velocity_impact_posture",
        "jeon2012/difference",
        "recommended/accel",
        "sun2019/linear_svm",
        "sun2019/six_class",
        "wang2014/low_power",
    ],
)
def test_each_kind_of_graph_is_plotted_and_explained(name, tmp_path):
    graph, fall = fg.load(name), simulate_sequence("bianchi01")
    words = plotted(graph, fall, tmp_path)
    assert {name, "SIMULATED", "threshold", *graph.event_kinds} <= set(words)
    for recording in (fall, simulate_sequence("bianchi09")):
        lines = "\n".join(fg.explain(graph, recording)).replace("\n  ", " ").splitlines()
        assert any(line.startswith(("fall at", "No fall")) for line in lines)
        for line in lines:
            blames = " failed" in line or "undecided" in line
            assert blames == line.startswith("No "), line
            assert " by " in line or "undecided" in line, line
            for verdict, negated, side, level, value in re.findall(COMPARISON, line):
                beyond = (float(value) > float(level)) == (side == "above")
                assert (beyond != bool(negated)) == (verdict == "passed"), line


def test_a_plot_shows_the_levels_in_force_and_dates_the_event(tmp_path):
    graph = fg.load("bourke2010/impact_posture", params={"impact_level": "3.25 g"})
    recording = simulate_sequence("jeon05")
    [event] = graph.run(recording).events
    date = f"at {event.time_s:.2f} s, decided at {event.decided_s:.2f} s"
    words = plotted(graph, recording, tmp_path)
    assert date in words
    assert any("3.25 g" in word and "impact_level" not in word for word in words)
    assert date not in plotted(graph, recording, tmp_path, between_s=(0, event.time_s - 1))
    with pytest.raises(fg.FallgraphError, match="no samples from 900 s"):
        plotted(graph, recording, tmp_path, between_s=(900, 910))
    with pytest.raises(fg.FallgraphError, match="earlier first"):
        plotted(graph, recording, tmp_path, between_s=(5, 2))


def test_gaps_show_and_real_data_is_not_called_simulated(tmp_path):
    xyz = np.random.default_rng(0).normal([0, 0, 1], 0.1, (8000, 3))
    xyz[1000:2000], xyz[4000:7000] = np.nan, xyz[4000]
    recording = fg.Recording({"accel": fg.Signal(xyz, 200)})
    words = plotted(fg.load("bourke2010/impact"), recording, tmp_path)
    assert {"no samples", "frozen"} <= set(words)
    assert "SIMULATED" not in words


def test_a_plot_is_returned_with_what_decided_or_what_was_asked_for():
    graph, recording = fg.load("recommended/accel"), simulate_sequence("bianchi01")

    def rows(**options):
        axes = fg.plot_run(graph, recording, **options).axes[:-1]
        names = [text.get_text() for ax in axes for text in ax.texts if text.get_weight() == "bold"]
        names = [name for name in names if name not in "xyz"]
        return names + [label.get_text() for label in axes[-1].get_yticklabels()]

    assert {"accel", "score", "fell", "logic: down"} <= set(rows()) and len(rows()) <= 13
    assert len(rows(signals="all")) > 25
    assert rows(signals=["accel", "turn", "logic.down"]) == ["accel", "turn", "logic.down"]
    assert graph.run(recording)._repr_png_().startswith(b"\x89PNG")


def test_wrong_arguments_get_advice(tmp_path):
    graph, recording = fg.load("bourke2010/impact"), simulate_sequence("jeon05")
    for call, advice in [
        (lambda: fg.explain(graph, np.zeros((9, 3))), "takes a Recording.*fallgraph.Signal"),
        (lambda: fg.explain(recording, "bourke2010/impact"), "graph comes first"),
        (lambda: fg.plot_run(graph, "walk.csv"), "fallgraph.read"),
        (lambda: fg.plot_run(graph, recording, signals=["rs"]), "Did you mean 'rss'"),
        (lambda: fg.plot_run(graph, recording, signals=3), "Name the signals"),
        (lambda: fg.plot_run(graph, recording, ["rss"]), "End its name with"),
        (lambda: fg.plot_run(graph, recording, between_s=5), "two numbers"),
        (lambda: fg.draw_graph(recording), "graph comes first"),
        (lambda: fg.write_report(graph, tmp_path / "x.html"), "fallgraph.evaluate"),
    ]:
        with pytest.raises(fg.FallgraphError, match=advice):
            call()


def test_a_name_stays_text(tmp_path):
    graph = fg.load("bourke2010/impact")
    graph.name = MARKUP
    assert ElementTree.fromstring(fg.draw_graph(graph)).find(f"{SVG}title").text == MARKUP
    words = plotted(graph, simulate_sequence("jeon05"), tmp_path)
    assert any("script" in word and "\\frac" in word for word in words)


def test_thinning_keeps_every_peak_however_the_samples_come():
    values = np.random.default_rng(0).normal(size=64_000)
    times_s, envelope = np.arange(len(values)) / 50, Envelope(50, 1, 1000)
    for part in np.array_split(np.arange(len(values)), 37):
        envelope.add(times_s[part], values[part])
    assert np.array_equal(envelope.high[:, 0], values.reshape(1000, -1).max(axis=1))
    assert np.array_equal(envelope.low[:, 0], values.reshape(1000, -1).min(axis=1))


def test_the_commands_draw_and_keep_a_file_that_exists(cli, tmp_path):
    cli("show", "bourke2010/impact", "--set", "impact_level=3 g", "-o", "graph.svg")
    assert "above 3 g" in texts((tmp_path / "graph.svg").read_text())
    simulate(tmp_path, subjects=1, protocol="sun")
    run = ("run", "bourke2010/impact", "sim01/sun02.csv", "--plot")
    assert "impact " in cli(*run, "x.png", "--between", 1, 9, "--why").stdout
    with Image.open(tmp_path / "x.png") as image:
        assert image.width > 1000
        assert np.asarray(image.convert("L")).std() > 5
    assert "--force" in cli(*run, "x.png", code=2).stderr
    cli(*run, "x.svg", "--show", "rss")
    assert "2 more signal(s) not drawn" in (tmp_path / "x.svg").read_text()
