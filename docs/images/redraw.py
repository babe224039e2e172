"""Redraw the pictures of the docs: python docs/images/redraw.py [graphs] [plots] [report]

Every recording in them is simulated. `report` needs playwright and Chromium.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

import fallgraph as fg
from fallgraph.recordings.simulator import simulate, simulate_sequence
from fallgraph.runtime.language.catalog import shipped_graphs

HERE = Path(__file__).parent
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def shrink(path: Path) -> None:
    """Save the picture with a palette, which takes a third of the bytes."""
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=0)
    small.save(path, optimize=True)


def graphs() -> None:
    """Draw the published graphs. A recommended graph has too many features for a page."""
    for name in shipped_graphs():
        if not name.startswith("recommended/"):
            drawing = fg.draw_graph(fg.load(name))
            (HERE / f"{name.replace('/', '_')}.svg").write_text(drawing, encoding="utf-8")


def plots() -> None:
    graph, path = fg.load("bourke2010/impact_posture"), HERE / "fall.png"
    fg.plot_run(graph, simulate_sequence("jeon05"), path, between_s=(2, 12), overwrite=True)
    shrink(path)


def report() -> None:
    from playwright.sync_api import sync_playwright

    names = ["bourke2010/impact", "bourke2010/impact_posture", "bourke2010/velocity_posture"]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        data, file = simulate(Path(folder, "trials"), protocol="bianchi"), Path(folder, "x.html")
        fg.write_report(fg.evaluate(names, data), file)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1100, "height": 900})
        page.goto(file.as_uri())
        page.screenshot(path=HERE / "report.png")
        misses = page.locator(".miss").nth(1)
        misses.evaluate("list => list.open = list.querySelector('.case').open = true")
        misses.locator(".case").first.screenshot(path=HERE / "report_miss.png")
    for name in ("report.png", "report_miss.png"):
        shrink(HERE / name)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (graphs, plots, report)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
