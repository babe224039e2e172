"""The workbench in a real browser, on one server and a made-up study whose answers are known."""

import http.client
import json
import re
import shutil
import subprocess
import sys
import zipfile
from functools import partial
from urllib.parse import urlsplit

import psutil
import pytest
from made_up import SPIKE
from made_up_study import STUDY, command, write_labels, write_study

import fallgraph as fg
from fallgraph.evaluation.scoring.text import figure

playwright = pytest.importorskip("playwright.sync_api")
pytest.importorskip("bokeh")
expect = playwright.expect
expect.set_options(timeout=60_000)

CHROMIUM_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
MARKUP = "<img src=x onerror=alert(1)>"
GRAPH = (
    SPIKE.replace("search: [1 g, 6 g]}", "search: [1 g, 6 g]}  # from the pilot study")
    .replace("params:", "# The levels.\nparams:")
    .replace("nodes:", f"nodes:\n  '{MARKUP}': {{use: absolute, x: size}}")
    .replace("above, x: size", f"above, x: '{MARKUP}'")
)
TRIALS = "d.csv,D,,z,adl\nbroken.csv,E,,z,adl\n"


class Server:
    def __init__(self, folder, graph="graph.yaml", data="study", port=0):
        self.folder, self.arguments = folder, [graph, "--data", data, "--no-browser", "--jobs", "1"]
        self.start(port)

    def start(self, port):
        words = [
            sys.executable,
            "-m",
            "fallgraph",
            "workbench",
            *self.arguments,
            "--port",
            str(port),
        ]
        self.process = subprocess.Popen(words, cwd=self.folder, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().strip()
        assert re.fullmatch(r"http://127.0.0.1:\d+/\?token=\S{32}", self.address)
        self.port, self.token = urlsplit(self.address).port, self.address.partition("=")[2]

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, path, body and json.dumps(body), headers)
        response = connection.getresponse()
        content = b"" if response.status == 101 else response.read()
        connection.close()
        return response.status, content.decode()

    def do(self, action, **body):
        return json.loads(self.request("POST", f"/{self.token}/do/{action}", body or [])[1] or "{}")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbench")
    spikes, labels = STUDY["c"]
    study = write_study(folder / "study", STUDY | {"c": (spikes, [*labels, (90, 110, MARKUP)])})
    shutil.copy(study / "a.csv", study / "d.csv")
    (study / "broken.csv").write_text("no samples here\n")
    head, *rows = (study / "manifest.csv").read_text().splitlines()
    (study / "manifest.csv").write_text(
        f"{head},label\n" + "".join(f"{r},\n" for r in rows) + TRIALS
    )
    (folder / "graph.yaml").write_text(GRAPH)
    started = Server(folder)
    yield started
    started.kill()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture
def page(server, browser):
    """The page on its first miss. It must complain of nothing, and ask no other host."""
    context, complaints, hosts = (
        browser.new_context(viewport={"width": 1366, "height": 700}),
        [],
        set(),
    )
    context.on("weberror", lambda error: complaints.append(error.error.stack))
    context.on("console", lambda m: m.type == "error" and complaints.append(m.text))
    context.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page = context.new_page()
    page.goto(server.address)
    expect(page.locator("#why")).to_contain_text("over failed by 0.5 g")
    yield page
    # Leave the server as it was found.
    (server.folder / "graph.yaml").write_text(GRAPH)
    shutil.rmtree(server.folder / "study/edited_labels", ignore_errors=True)
    write_labels(server.folder / "study/b_events.tsv", STUDY["b"][1])
    server.do("values", values={"level": None})
    expect(page.get_by_label("level", exact=True)).to_have_value("3 g")
    expect(page.locator("#scores")).to_contain_text(re.compile("2 of 4 falls.*4 in 0.25 h"))
    server.do("pin", nothing=0)
    context.close()
    assert [text for text in complaints if not re.search("400|403|ERR_CONN|WebSocket", text)] == []
    assert hosts == {"127.0.0.1"}


def set_level(page, text):
    page.get_by_label("level", exact=True).fill(text)
    page.keyboard.press("Enter")
    page.keyboard.press("Escape")


def expect_figures_of_evaluate(page, server, *options, column="now"):
    words = ["evaluate", server.folder / "graph.yaml", "--data", server.folder / "study"]
    (result,) = json.loads(command(*words, *options, "--json", "--no-curve", "--jobs", 1))[
        "results"
    ]
    for name in ("sensitivity", "specificity", "false_alarms_per_day"):
        form = partial(figure, name)
        cell = page.locator(f"td.{column}[data-measure={name}]")
        expect(cell.locator("b")).to_have_text(form(result[name]))
        interval = "–".join(map(form, result["intervals"][name] or ()))
        expect(cell.locator("small")).to_have_text(interval or "no interval")
    return result


def column(page, position):
    return page.locator(f"#table tbody td:nth-child({position})")


def x_of(page, time_s):
    box, (start_s, end_s) = page.locator("#axis").bounding_box(), in_page(page, "state.span")
    return box["x"] + box["width"] * (time_s - start_s) / (end_s - start_s)


def in_page(page, expression):
    return page.evaluate(
        "async () => { const url = document.querySelector('[type=module]').src; "
        f"const {{ state }} = await import(new URL('store.js', url)); return {expression}; }}"
    )


def drag(page, from_s, to_s, lane_px=9):
    y = page.locator("#label-lane").bounding_box()["y"] + lane_px
    page.mouse.move(x_of(page, from_s), y)
    page.mouse.down()
    page.mouse.move(x_of(page, to_s), y, steps=2)
    page.mouse.up()


def label(page, text):
    return page.locator(".label", has_text=text).first


def on_disk(page, server):
    """Return b's labels as the command line reads them, once the page says that they are saved."""
    expect(page.locator("#label-status")).to_contain_text(re.compile("^Saved|elsewhere"))
    (trial,) = [t for t in fg.open_dataset(server.folder / "study").trials if t.name == "b.csv"]
    return [(round(a.start_s), round(a.end_s), a.text) for a in trial.annotations()]


def test_its_figures_are_those_of_evaluate_before_and_after_a_change(page, server):
    expect_figures_of_evaluate(page, server)
    page.get_by_label("level slider").fill("2.4")
    expect(page.get_by_label("level", exact=True)).to_have_value("2.4 g")
    assert expect_figures_of_evaluate(page, server, "--set", "level=2.4g")["tp"] == 3
    expect_figures_of_evaluate(page, server, column="baseline")
    expect(page.locator("#why-head")).to_have_text("Caught at 50.00 s")
    expect(page.get_by_text("You are tuning on these people")).to_be_visible()
    page.get_by_role("tab", name="Fixed and broke").click()
    expect(column(page, 1)).to_have_text(["✕ broke: false alarm"] * 2 + ["✓ fixed: now caught"])
    expect(column(page, 5)).to_have_text(["260.00", "260.00", "50.00"])
    expect(page.locator("#curve-state")).to_be_empty()
    curve = {p["value"]: p["sensitivity"] for p in in_page(page, "state.curve.by_param.level")}
    assert (curve["2.25 g"], curve["3 g"], curve["6 g"]) == (0.75, 0.5, 0)
    page.keyboard.press("p")
    expect_figures_of_evaluate(page, server, "--set", "level=2.4g", column="baseline")
    set_level(page, "3 deg")
    expect(page.locator(".parameter .problem")).to_contain_text("The last value stays")
    expect(page.get_by_label("level", exact=True)).to_have_value("2.4 g")


def test_errors_are_filtered_sorted_and_opened_by_key_and_the_address_keeps_the_view(page):
    page.get_by_label("Filter by kind").select_option("near_miss")
    expect(column(page, 6)).to_have_text([re.compile("over failed by 0.1 g")])
    page.get_by_label("Filter by kind").select_option("")
    page.get_by_label("Filter by person").select_option("A")
    page.get_by_role("button", name="time (s)").click()
    page.get_by_role("button", name="time (s)").click()
    expect(column(page, 5)).to_have_text(["260.00", "175.00", "130.00"])
    page.get_by_label("Filter by activity").select_option("jumping")
    page.keyboard.press("Escape")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#why-head")).to_have_text("False alarm at 130.00 s")
    page.keyboard.press("+")
    expect(page).to_have_url(re.compile("a.csv.*span=%5B120%2C140%5D"))
    page.reload()
    expect(page.locator("#why")).to_contain_text("over passed by 0.2 g")
    assert in_page(page, "[state.open.recording, state.span]") == ["a.csv", [120, 140]]
    page.get_by_role("tab", name="Recordings").click()
    page.get_by_label("Find a recording").fill("C.c")
    expect(column(page, 1)).to_have_text(["c.csv"])
    page.get_by_role("tab", name="Notes").click()
    expect(page.locator("#notes li").first).to_contain_text(re.compile("broken.csv: .{20}"))


def test_the_timeline_keeps_a_single_sample_at_every_zoom(page):
    page.locator("#drawing [data-signals*=size]").first.click()
    readout = page.locator("[data-signal=size] .readout")
    highest = """Math.max(...Bokeh.documents.map((each) => each.roots()[0])
        .filter((plot) => !plot.xaxes.length).flatMap((plot) => plot.renderers)
        .flatMap((line) => [...line.data_source.data.y]).filter(Number.isFinite))"""
    page.set_viewport_size({"width": 1200, "height": 700})
    page.keyboard.press("0")  # six samples a pixel
    expect(page.locator("[data-signal=size] canvas").first).to_be_visible()
    expect(page.locator("[data-signal=over] .band")).to_have_count(1)
    assert page.evaluate(highest) == pytest.approx(3.4)
    for _ in range(7):
        page.keyboard.press("+")
    page.mouse.move(x_of(page, 50), page.locator("[data-signal=size]").bounding_box()["y"] + 9)
    expect(readout).to_have_text("2.5 g")
    page.keyboard.press(".")
    expect(readout).to_have_text("1 g")
    expect(page.locator(".level").first).to_have_text("level 3 g")
    set_level(page, "2")
    page.keyboard.press("b")
    page.mouse.move(x_of(page, 50), page.locator("[data-signal=over]").bounding_box()["y"] + 9)
    expect(page.locator("[data-signal=over] .readout")).to_have_text("true  (baseline false)")


def test_it_follows_the_editor_and_saves_values_with_the_comments(page, server):
    file = server.folder / "graph.yaml"
    file.write_text(GRAPH.replace("use: magnitude", "use: magnitud"))
    expect(page.locator("#mistake")).to_contain_text(re.compile("graph.yaml:9: .*magnitude"))
    expect(page.locator("#mistake pre b")).to_contain_text("size: {use: magnitud,")
    expect(page.locator("#scores")).to_contain_text("2 of 4 falls")
    set_level(page, "2")
    expect(page.locator("#scores")).to_contain_text("3 of 4 falls")
    file.write_text(edited := GRAPH.replace("value: 3 g", "value: 4.5 g"))  # the editor wins
    expect(page.locator("#mistake")).to_be_hidden()
    expect(page.locator("#drawing")).to_contain_text("4.5 g")
    expect_figures_of_evaluate(page, server)
    set_level(page, "2.2")
    expect(page.locator("#save")).to_be_enabled()
    page.keyboard.press("Control+s")
    page.keyboard.press("Enter")
    expect(page.locator("#scores")).to_contain_text("Fitted or tuned on 4 of these 4 people")
    assert file.read_text().partition("fitted:")[0] == edited.replace("4.5 g", "2.2 g")
    assert expect_figures_of_evaluate(page, server)["fitted_on_scored_people"]


def test_labels_are_drawn_moved_resized_renamed_deleted_and_undone(page, server):
    originals = {file: file.read_bytes() for file in (server.folder / "study").iterdir()}
    walking, late = (0, 150, "walking"), (199, 202, "fall")
    drag(page, 55, 60, lane_px=44)
    expect(page.locator("#label-text")).to_be_focused()
    page.keyboard.type("=sat down")
    page.keyboard.press("Enter")
    assert on_disk(page, server) == [walking, (49, 52, "fall"), (55, 60, "=sat down"), late]
    drag(page, 57, 62, lane_px=28)
    assert on_disk(page, server)[2] == (60, 65, "=sat down")
    drag(page, 64.8, 66.8, lane_px=28)
    assert on_disk(page, server)[2] == (60, 67, "=sat down")
    label(page, "fall").click()
    page.keyboard.press("Delete")
    expect(page.locator("#scores")).to_contain_text("2 of 3 falls")
    expect_figures_of_evaluate(page, server)
    expect_figures_of_evaluate(page, server, column="baseline")
    for _ in range(2):
        page.keyboard.press("Control+z")
    assert on_disk(page, server) == [walking, (49, 52, "fall"), (60, 65, "=sat down"), late]
    for recording, falls in (("a.csv", "3 of 5"), ("d.csv", "4 of 6")):  # continuous, and a trial
        page.locator("#table tr", has_text="false alarm").filter(has_text=recording).first.click()
        expect(page.locator("#why-head")).to_contain_text("False alarm")
        page.keyboard.press("f")
        expect(page.locator("#scores")).to_contain_text(f"{falls} falls")
    assert {file: file.read_bytes() for file in originals} == originals


def test_no_edit_is_lost_to_another_tab_a_changed_file_or_a_killed_server(page, server):
    other = page.context.new_page()
    other.goto(page.url)
    label(other, "fall").click()
    other.locator("#label-text").fill("stumble")
    other.keyboard.press("Enter")
    expect(label(page, "stumble")).to_be_visible()
    other.close()
    stale = {"start_s": 49, "end_s": 52, "text": "fall", "tier": ""}
    edit = {"data": 0, "recording": "b.csv", "remove": [stale], "add": [stale | {"text": "slip"}]}
    assert not server.do("edit", **edit)["answer"]["is_clean"]
    write_labels(server.folder / "study/b_events.tsv", [*STUDY["b"][1], (60, 62, "sitting")])
    expect(label(page, "sitting")).to_be_visible()
    server.kill()
    label(page, "walking").click(position={"x": 30, "y": 8})
    page.keyboard.press("Delete")
    expect(page.locator("#label-status")).to_contain_text("Not saved yet: 1 edit")
    expect(page.locator("#offline")).to_be_visible()
    server.start(server.port)
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(server.address)
    texts = [text for *_, text in on_disk(page, server)]
    assert texts == ["slip", "stumble", "sitting", "fall"]


def test_users_text_stays_text(page):
    page.locator("#table tr", has_text=MARKUP).first.click()
    for place in ("#label-lane", "#signals", "#why", "#drawing"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
def test_the_cost_is_that_of_profile(page, server):
    page.get_by_role("tab", name="Cost").click()
    page.get_by_label("Precision").select_option("fixed")
    page.get_by_role("button", name="Measure").click()
    options = ["--target", "cortex-m0plus", "--precision", "fixed", "--json"]
    wanted = json.loads(command("profile", server.folder / "graph.yaml", *options))["target"]
    expect(page.locator(".figures")).to_contain_text(f"{wanted['ram_bytes']} BRAM")
    expect(page.locator(".figures")).to_contain_text("days")
    assert in_page(page, "state.cost.report") == wanted


def test_a_shipped_graph_is_saved_as_a_new_file_and_nowhere_else(server, tmp_path):
    (folder := tmp_path / "work").mkdir()
    (folder / "taken.yaml").write_text("mine")
    with zipfile.ZipFile(folder / "study.zip", "w") as archive:
        archive.writestr("manifest.csv", "file,subject,label,up\na.csv,A,adl,z\n")
        archive.write(server.folder / "study/a.csv", "a.csv")
    own = Server(folder, "bourke2010/impact", "study.zip")
    try:
        own.do("values", values={"impact_level": "4 g"})
        for name in ("../out.yaml", str(tmp_path / "out.yaml"), "nodes.py", "taken.yaml", ""):
            assert "error" in own.do("save", name=name, notes_people=False)
        assert own.do("save", name="mine.yaml", notes_people=False) == {"answer": "mine.yaml"}
        refused = own.do("edit", data=0, recording="a.csv", remove=[], add=[])
        assert "Unpack it" in refused["error"]
    finally:
        own.kill()
    written = {file.name for file in tmp_path.rglob("*")}
    assert written == {"work", "study.zip", "taken.yaml", "mine.yaml"}
    assert (folder / "taken.yaml").read_text() == "mine"
    assert "extends: bourke2010/impact" in (folder / "mine.yaml").read_text()
    assert fg.load(folder / "mine.yaml").params["impact_level"].value == "4 g"


UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
ROUTES = [
    ("GET", "/?token={}", None, {}, 200),
    ("GET", "/{}/main.js", None, {}, 200),
    ("GET", "/{}/bokeh/bokeh-api.min.js", None, {}, 200),
    ("GET", "/{}/updates", None, UPGRADE, 101),
    ("POST", "/{}/do/values", {"values": {}}, {}, 200),
    ("GET", "/{}/nothing", None, {}, 404),
]


@pytest.mark.parametrize("method, path, body, headers, usual", ROUTES)
def test_every_route_is_behind_the_guard(server, method, path, body, headers, usual):
    def status(token=server.token, **more):
        return server.request(method, path.format(token), body, **headers, **more)[0]

    assert status() == status(Origin=f"http://127.0.0.1:{server.port}") == usual
    assert status(Host=f"localhost:{server.port}") == usual
    for token in ("", "wrong", server.token[:-1], "%ff"):
        assert status(token) == 403
    for host in (f"elsewhere.invalid:{server.port}", f"127.0.0.1:{server.port + 1}"):
        assert status(Host=host) == status(Origin=f"http://{host}") == 403
    assert status(Origin="null") == 403


def test_a_browser_is_refused_without_the_token_or_from_another_origin(server, browser):
    page = browser.new_page()
    assert page.goto(f"http://127.0.0.1:{server.port}/").status == 403
    assert server.token not in page.content()
    # The same server under its other name stands for another site, which even knows the token.
    elsewhere = f"http://localhost:{server.port}/elsewhere"
    page.route(elsewhere, lambda route: route.fulfill(body="", content_type="text/html"))
    page.goto(elsewhere)
    opens = """(url) => new Promise((done) => Object.assign(new WebSocket(url),
        { onopen: () => done(true), onerror: () => done(false) }))"""
    assert not page.evaluate(opens, f"ws://127.0.0.1:{server.port}/{server.token}/updates")
    page.close()


def test_it_listens_on_loopback_and_reaches_no_other_file(server):
    listening = [c for c in psutil.Process(server.process.pid).net_connections() if not c.raddr]
    assert [(c.laddr.ip, c.laddr.port) for c in listening] == [("127.0.0.1", server.port)]
    for path in ("../server.py", "..%2fserver.py", "bokeh/../../../__init__.py", "page.html"):
        assert server.request("GET", f"/{server.token}/{path}")[0] == 404
    before = set(server.folder.rglob("*"))
    outside = {"start_s": 5, "end_s": 1e6, "text": "fall", "tier": ""}
    assert "no recording" in server.do("edit", data=0, recording="../x", remove=[], add=[])["error"]
    assert server.do("edit", data=0, recording="a.csv", remove=[], add=[outside])["is_final"]
    assert set(server.folder.rglob("*")) == before


def test_a_taken_port_and_missing_data_are_errors(server):
    words = ["workbench", server.folder / "graph.yaml", "--no-browser", "--data"]
    with pytest.raises(fg.FallgraphError, match="--port 0"):
        command(*words, server.folder / "study", "--port", server.port)
    words = [sys.executable, "-m", "fallgraph", *words, server.folder / "nothing", "--port", "0"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "") and "does not exist" in done.stderr
