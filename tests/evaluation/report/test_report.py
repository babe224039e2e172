"""`evaluate --report`: the page in a real browser, and its curves against scikit-learn."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix, roc_auc_score, roc_curve

import fallgraph as fg
from fallgraph.evaluation.report import cases, roc
from fallgraph.recordings.datasets import Dataset, Trial

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = '</style></title><img src=x onerror="console.error(1)"><script>{{ 7*7 }}&amp;\''
RATE = 200
TWO_STAGES = """
format: 1
about: <blink>waits</blink>
inputs:
  accel: {kind: acceleration, rate: 200 Hz}
params:
  level: 3.2 g
nodes:
  rss: {use: magnitude, x: accel}
  hit: {use: above, x: rss, level: $level}
  logic:
    use: state_machine
    states:
      up: [{when: hit, to: down, emit: possible_fall}]
      down: [{after: 60 s, to: up, emit: fall, dated: onset}]
events:
  possible_fall: logic.possible_fall
  fall: logic.fall
fitted: {data: peaks, subjects: [p0, p1], method: by eye, seed: 0}
"""
EARLY = """
format: 1
inputs:
  accel: {kind: acceleration, rate: 200 Hz}
params:
  level: 0.6 g
nodes:
  rss: {use: magnitude, x: accel}
  light: {use: below, x: rss, level: $level}
events:
  falling: light
"""


def peaked(peaks_g, seconds=8):
    xyz = np.tile([0.0, 0.0, 1.0], (seconds * RATE, 1))
    for time_s, peak_g in peaks_g.items():
        xyz[time_s * RATE, 2] = peak_g
    return fg.Recording({"accel": fg.Signal(xyz, RATE)}, simulated=True)


def unreadable():
    raise fg.RecordingError(f"No sense in {MARKUP}")


IS_FALL = np.arange(120) % 2 == 1
PEAKS_G = np.random.default_rng(0).uniform(1.4, 3.6, 120) + 0.7 * IS_FALL
MISSED = np.flatnonzero(IS_FALL & (PEAKS_G <= 2.8))


def trials_of_peaks():
    return [
        Trial(f"t{i}", f"p{i % 5}", f"a{i % 4}", MARKUP, bool(is_fall), lambda g=g: peaked({3: g}))
        for i, (is_fall, g) in enumerate(zip(IS_FALL, PEAKS_G, strict=True))
    ]


def evaluate(graphs, *datasets):
    return fg.evaluate(graphs, datasets, jobs=1, cache=False)


@pytest.fixture(scope="module")
def peaks():
    broken = Trial(MARKUP, "p0", "a0", "", False, unreadable)
    return Dataset("peaks", "", (*trials_of_peaks(), broken), simulated=True)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


def opened(browser, file):
    """The page, once it has loaded with no complaint and asked for nothing else."""
    page, complaints, requests = browser.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    assert (complaints, requests) == ([], [file.as_uri()])
    return page


def shown(browser, evaluation, folder):
    fg.write_report(evaluation, folder / "x.html", jobs=1, cache=False)
    return opened(browser, folder / "x.html")


@pytest.fixture(scope="module")
def page(browser, peaks, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "two.yaml").write_text(TWO_STAGES)
    two_stages = fg.load(folder / "two.yaml")
    two_stages.name = MARKUP
    return shown(browser, evaluate(["bourke2010/impact", two_stages], peaks), folder)


def test_a_miss_opens_its_trace_and_says_by_how_much(page):
    misses = page.locator(".miss").first
    case = misses.locator(".case", has=page.get_by_text(f"t{MISSED[0]}", exact=True))
    assert not case.locator(".trace").is_visible()
    misses.locator("summary").first.click()
    case.locator("summary").click()
    assert f"impact failed by {2.8 - PEAKS_G[MISSED[0]]:.3g} g" in case.inner_text()
    panel, dot, level = (case.locator(x).bounding_box() for x in (".panel", ".dot", ".panel em"))
    assert dot["x"] + dot["width"] / 2 == pytest.approx(panel["x"] + panel["width"] * 3 / 8, abs=2)
    line = case.locator(".panel path").evaluate("path => path.getBBox().y")
    assert dot["y"] + dot["height"] / 2 == pytest.approx(
        panel["y"] + panel["height"] * line / 100, abs=2
    )
    assert level["y"] < dot["y"] + dot["height"] / 2
    assert misses.locator(".trace").count() == len(MISSED)


def test_the_matrix_and_the_comparison_agree_with_scikit_learn(page):
    tn, fp, fn, tp = confusion_matrix(IS_FALL, PEAKS_G > 2.8).ravel()
    cells = page.locator(".matrix").first.locator("td").all_inner_texts()
    assert [int(cell.split()[0]) for cell in cells] == [tp, fn, fp, tn]
    assert page.locator("[data-measure=sensitivity] > b").first.inner_text() == f"{tp / 0.6:.1f}"
    assert page.locator(".false-alarm").first.locator(".case").count() == fp


def test_the_table_of_activities_leads_to_its_cases(page):
    link = page.locator(".activities a").first
    link.click()
    assert page.locator(link.get_attribute("href")).is_visible()


def test_what_flatters_or_limits_the_figures_is_said(page):
    caveats = page.locator(".caveats").inner_text()
    for words in ("Simulated", "Fitted on 2 of the 5 people", "possible_fall", "1 trial or file"):
        assert words in caveats
    row = page.locator(".comparison tr").last.inner_text()
    assert "fitted on these people" in row
    assert "possible_fall" in row
    assert "simulated" in page.title()
    assert "Simulated." in page.locator(".case").last.text_content()


def test_users_text_stays_text(page):
    assert page.locator("img, script, blink").count() == 0
    for place in (".comparison", ".activities", ".left-out", ".case", "#graphs"):
        assert MARKUP in page.locator(place).first.text_content()


@pytest.mark.parametrize("width", [360, 700, 1280])
def test_the_page_fits_the_window(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.reload()


def test_the_curve_lies_on_scikit_learns(peaks):
    [found] = roc.rocs(evaluate("bourke2010/impact", peaks).results, lambda trial: trial.load())
    [curve] = found.curves
    wrong, hit, levels = roc_curve(IS_FALL, PEAKS_G, drop_intermediate=False)
    values = [point.value for point in curve.points]
    assert "2.8 g" in values
    assert (curve.points[0][1:], curve.points[-1][1:]) == ((1, 0), (0, 1))
    assert curve.area == pytest.approx(roc_auc_score(IS_FALL, PEAKS_G), abs=0.005)
    for value, sensitivity, specificity in curve.points:
        at = np.flatnonzero(levels > float(value.split()[0]))[-1]
        assert (sensitivity, specificity) == pytest.approx((hit[at], 1 - wrong[at]))


def test_a_sampled_curve_says_so(peaks, monkeypatch):
    monkeypatch.setattr(roc, "MAX_TRIALS", 30)
    [found] = roc.rocs(evaluate("bourke2010/impact", peaks).results, lambda trial: trial.load())
    assert (found.is_sample, found.swept.tolist()) == (True, [15, 15])


def test_the_page_stays_within_its_limits_and_says_so(browser, peaks, tmp_path, monkeypatch):
    monkeypatch.setattr(cases, "MAX_CASES", 20)
    monkeypatch.setattr(cases, "MAX_TRACE_BYTES", 12_000)
    page = shown(browser, evaluate("bourke2010/impact", peaks), tmp_path)
    assert page.locator(".case").count() == 20
    sizes = page.locator(".trace").evaluate_all("all => all.map(x => x.outerHTML.length)")
    assert len(sizes) > 2
    assert sum(sizes[1:]) <= 12_000
    assert f"{len(MISSED)} missed falls" in page.locator(".miss").text_content()
    assert "10 are listed" in page.locator(".miss .limit").text_content()


def test_continuous_recordings_explain_each_labelled_fall(browser, tmp_path):
    day = peaked({100: 2.5, 300: 2.7, 700: 2.2, 900: 3.5, 1300: 4}, seconds=1400)
    trial = Trial("day", "p", "life", "", True, lambda: day, (), True, (101, 699, 1300))
    page = shown(browser, evaluate("bourke2010/impact", Dataset("home", "", (trial,))), tmp_path)
    assert page.locator(".why").all_text_contents() == [
        "impact failed by 0.3 g (11 %)",
        "impact failed by 0.6 g (21 %)",
        "narrowest: impact passed by 0.7 g (25 %)",
    ]
    assert page.locator(".trace").count() == 3
    assert "simulated" not in page.title()


def one_hit(recording):
    return np.flatnonzero(recording.signals["accel"].values[:, 2] > 3)[:1] / RATE


def test_falls_and_hours_give_a_trade_off_and_a_function_gets_its_figures(browser, tmp_path):
    day = peaked({100: 2.5, 300: 3.3, 700: 2.9}, seconds=900)
    hours = Dataset("home", "", (Trial("day", "p", "life", "", False, lambda: day, (), True),))
    falls = Dataset("lab", "", tuple(trials_of_peaks()[:20]), simulated=True)
    evaluation = evaluate(["bourke2010/impact", one_hit], falls, hours)
    page = shown(browser, evaluation, tmp_path)
    section, (graph, function) = page.locator("#tradeoff"), evaluation.tradeoffs
    assert "simulated" in section.locator("h2").inner_text()
    assert "from 2 in 0.2 h" in section.locator(".legend li").first.inner_text()
    dots = section.locator("g").first.locator("circle:not(.scored)")
    places = [(float(d.get_attribute("cx")), -float(d.get_attribute("cy"))) for d in dots.all()]
    assert len(places) == len(graph.points) > 2
    assert (np.diff(places, axis=0) > 0).all()
    assert section.locator(".scored").count() == 2 and len(function.points) == 1
    assert "it is a function" in page.locator(".roc").nth(1).inner_text()


def test_the_hours_of_several_data_sets_are_added_up(browser, tmp_path):
    day = peaked({100: 3.5, 300: 3.3}, seconds=900)
    sets = [
        Dataset(name, "", (Trial("day", name, "life", "", False, lambda: day, (), True),))
        for name in ("home", "work")
    ]
    page = shown(browser, evaluate("bourke2010/impact", *sets), tmp_path)
    cells = page.locator("#hours td").all_inner_texts()
    assert cells[:3] == ["2", "4", "0.50"] and cells[3].startswith("132 (")


def test_a_setting_that_is_worse_in_both_ways_stays_under_the_roc_line():
    points = [roc.RocPoint("1", 0.5, 1), roc.RocPoint("2", 0.25, 0.75), roc.RocPoint("3", 1, 0.5)]
    curve = roc.RocCurve("level", points)
    assert curve.envelope == [(1, 0.5), (0.75, 0.5), (0.5, 1)]
    assert curve.area == 0.25 * 0.5 + 0.25 * 0.75 + 0.5


def test_a_lead_is_shown_and_a_late_alarm_is_called_late(browser, tmp_path):
    (tmp_path / "early.yaml").write_text(EARLY)
    recordings = [peaked({3: 0.2, 4: 5}), peaked({4: 5, 5: 0.2}), peaked({})]
    trials = [
        Trial(f"t{k}", f"p{k}", "a", "", k < 2, lambda r=r: r) for k, r in enumerate(recordings)
    ]
    data = Dataset("early", "", tuple(trials))
    page = shown(browser, evaluate(tmp_path / "early.yaml", data), tmp_path)
    assert page.locator(".lead-time td").all_inner_texts()[:2] == ["1/2", "1000"]
    # Half of the falls, at two thirds of the axis.
    assert "H308.0V112.0H" in page.locator(".leads .steps").get_attribute("d")
    assert page.locator(".why").all_text_contents() == [
        "too late: decided 1000 ms after the impact"
    ]


def test_a_recording_that_changed_is_not_explained_as_if_it_had_not(tmp_path):
    readings = iter([peaked({3: 2})] + [peaked({3: 5})] * 9)
    trial = replace(trials_of_peaks()[1], load=lambda: next(readings))
    evaluation = evaluate("bourke2010/impact", Dataset("one", "", (trial,)))
    fg.write_report(evaluation, tmp_path / "x.html", cache=False)
    assert "other events now than when it was scored" in (tmp_path / "x.html").read_text()


def test_the_command_writes_a_page_whose_curves_can_be_chosen(browser, cli, tmp_path):
    cli("simulate", "-o", "data", "--subjects", 2, "--protocol", "jeon")
    command = ("evaluate", "bourke2010/impact_posture", "--data", "data", "--jobs", 1, "--report")
    assert "must end in .html" in cli(*command, "x.csv", code=2).stderr
    cli(*command, "x.html")
    assert "--force" in cli(*command, "x.html", code=2).stderr
    page = opened(browser, tmp_path / "x.html")
    for param in ("lying_angle", "impact_level"):
        page.get_by_label(param).check()
        assert page.locator(".curve:visible title").first.text_content().startswith(param)
        assert page.locator(".curve:visible").count() == 1
    assert page.locator(".plain").is_visible() and not page.locator(".stretched").is_visible()
    page.get_by_label("Stretch the axes").check()
    assert page.locator(".stretched").is_visible() and not page.locator(".plain").is_visible()
