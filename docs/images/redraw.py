"""Redraw the pictures of the docs: python docs/images/redraw.py [PART...]

The parts are graphs, plots, report and workbench, of which the last two need playwright and
Chromium. Every recording in them is simulated.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import fallgraph as fg
from fallgraph.recordings.simulator import simulate, simulate_sequence
from fallgraph.runtime.language.catalog import shipped_graphs

HERE = Path(__file__).parent
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
DESIGN = """\
format: 1
inputs:
  accel: {kind: acceleration, rate: 50 Hz, worn: waist}
params:
  impact_level: {value: 3.4 g, search: [1 g, 5 g]}
  lying_angle: {value: 50 deg, search: [30 deg, 80 deg]}
  lying_share: {value: 75 %, search: [50 %, 100 %]}
nodes:
  total: magnitude(accel)
  lean: tilt(accel)
  impact: total > $impact_level
  leaning: lean > $lying_angle
  lying: mostly(leaning, 1 s .. 3 s, share=$lying_share)
events:
  fall: {when: impact and lying, quiet_for: 3 s}
"""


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


def workbench() -> None:
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        simulate(Path(folder, "study"), protocol="study")
        Path(folder, "mine.yaml").write_text(DESIGN)
        words = ["fallgraph", "workbench", "mine.yaml", "--data", "study"]
        words += ["--no-browser", "--port", "0"]
        server = subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True)
        try:
            chromium = shutil.which("chromium")
            browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
            page = browser.new_page(viewport={"width": 1440, "height": 800})
            page.set_default_timeout(300_000)
            page.goto(server.stdout.readline())
            page.get_by_label("impact_level slider").fill("2.6")
            page.wait_for_selector(".parameter.is-set")
            page.locator("#table tr", has_text="impact failed").first.click()
            page.keyboard.press("+")
            page.wait_for_timeout(2000)
            page.wait_for_selector("#busy:empty", state="attached")
            page.mouse.move(0, 0)
            page.wait_for_timeout(3000)
            page.screenshot(path=HERE / "workbench.png")
        finally:
            server.kill()
    shrink(HERE / "workbench.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (graphs, plots, report, workbench)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
