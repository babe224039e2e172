"""The docs' examples run, their links lead somewhere, and their generated parts are current."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from node_graphs import SOURCES, wobble, write_graph
from scipy import signal

import fallgraph as fg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MANUAL = sorted((ROOT / "docs").glob("*.md"))


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert found
    return found


def test_the_generated_parts_are_current():
    for path, content in runpy.run_path(str(ROOT / "docs" / "rebuild.py"))["pages"]().items():
        assert path.read_text("utf-8") == content, f"{path.name}: run python docs/rebuild.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page_of_the_manual():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in MANUAL if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("folder", ["reference", "validation"])
def test_the_manual_links_to_every_other_page(folder):
    manual = "".join(page.read_text("utf-8") for page in [PAGES[0], *MANUAL])
    names = [f"{folder}/{page.name}" for page in (ROOT / "docs" / folder).glob("*.md")]
    assert names and [name for name in names if name not in manual] == []


@pytest.mark.parametrize("page", ["README.md", "docs/graphs.md"])
def test_the_example_graphs_load(page, tmp_path):
    for text in examples(page, "yaml"):
        (tmp_path / "example.yaml").write_text(text)
        assert fg.load(tmp_path / "example.yaml").kernel().program.events


def test_the_python_examples_hold(tmp_path):
    scripts = [text for text in examples("docs/python.md", "python") if "fg.Node" not in text]
    (tmp_path / "example.py").write_text("\n".join(scripts))
    assert len(runpy.run_path(str(tmp_path / "example.py"))["found"]) == 1000


def test_the_example_of_a_gap_holds(tmp_path):
    (tmp_path / "example.py").write_text(examples("docs/graphs.md", "python")[0])
    assert runpy.run_path(str(tmp_path / "example.py"))["alarm"].kind == "fall"


def test_the_example_node_does_what_it_says(tmp_path):
    (source,) = (text for text in examples("docs/python.md", "python") if "class Trend" in text)
    (tmp_path / "mine.py").write_text(source)
    nodes = {"up": SOURCES["up"], "it": {"use": "trend", "x": "up"}}
    graph, accel = fg.load(write_graph(tmp_path, nodes), nodes=[tmp_path / "mine.py"]), wobble()
    slope = signal.savgol_filter(accel[:, 2], 51, 1, deriv=1, delta=1 / 50, mode="nearest")
    trend = graph.run(accel=accel, record="it").signals["it"]
    assert trend.unit == "g/s"
    np.testing.assert_allclose(trend.values, slope[:-25], atol=1e-9)
