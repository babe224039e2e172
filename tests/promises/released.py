"""Reads the files of earlier releases, and asks today's code through its public interface alone."""

import gc
import gzip
import io
import json
import re
import runpy
import subprocess
import sys
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import fallgraph as fg

STORED = Path(__file__).parent.parent / "stored"
FIRST, SECOND = RELEASES = (STORED / "c14288c", STORED / "30a4015")
BOURKE = "bourke2010/impact_posture"


def stored(release, name):
    content = (release / name).read_bytes()
    content = gzip.decompress(content) if name.endswith(".gz") else content
    return json.loads(content) if name.endswith(".json") else content


def cases(name, part=None):
    """Return a test's parameters (release, key, value) for each entry of each release's file."""
    return [
        pytest.param(release, key, value, id=f"{release.name}-{key}")
        for release in RELEASES
        for key, value in (stored(release, name)[part] if part else stored(release, name)).items()
    ]


def samples(sensor, rate_hz):
    """Return the simulated fall, in g, deg/s or Pa. Each input is stored in one release only."""
    (path,) = STORED.glob(f"*/inputs/{sensor}_{rate_hz:g}hz.npz")
    with np.load(path) as file:
        return file["thousandths"] / 1000


def inputs_of(run):
    """Return a stored run's samples, cut to its length and with its gaps."""
    inputs = {}
    for sensor, rate_hz in run["rates_hz"].items():
        name = run.get("samples", {}).get(sensor, sensor)
        inputs[sensor] = samples(name, rate_hz)[: round(run.get("length_s", 1000) * rate_hz)]
        start_s, end_s = run.get("gaps_s", {}).get(sensor, (0, 0))
        inputs[sensor][round(start_s * rate_hz) : round(end_s * rate_hz)] = np.nan
    return inputs


@cache
def load(release, name):
    if name.startswith("user/"):
        nodes = [release / "user" / "shock.py"] if "mine" in name else []
        return fg.load(release / name, nodes=nodes)
    return fg.load(name)


def assert_events(found, expected):
    """The same events. Later releases may add keys and details."""
    assert [event["kind"] for event in found] == [event["kind"] for event in expected]
    for new, old in zip(found, expected, strict=True):
        assert_holds(new, old)


def assert_holds(new, old):
    for key, value in old.items():
        if isinstance(value, dict):
            assert_holds(new[key], value)
        else:
            wanted = pytest.approx(value, rel=1e-9, abs=1e-9) if isinstance(value, float) else value
            assert new[key] == wanted, (key, new, old)


def command(*arguments):
    """What `python -m fallgraph` prints. It runs in this process, which saves a second a call."""
    output, threshold = io.TextIOWrapper(io.BytesIO(), "utf-8"), gc.get_threshold()
    words = ["fallgraph", *(str(word).format(stored=FIRST, second=SECOND) for word in arguments)]
    try:
        with mock.patch.object(sys, "argv", words), redirect_stdout(output):
            runpy.run_module("fallgraph", run_name="__main__")
    except SystemExit as end:
        assert not end.code, f"{words} ended with {end.code}"
    finally:
        gc.unfreeze()
        gc.set_threshold(*threshold)
    output.seek(0)
    return output.read()


def key_paths(value, path=""):
    """Every key in a JSON value, as in `results[].by_subject[].tp`."""
    found = set()
    if isinstance(value, dict):
        for key, item in value.items():
            inner = f"{path}.{key}" if path else key
            found |= {inner} | key_paths(item, inner)
    elif isinstance(value, list):
        for item in value:
            found |= key_paths(item, f"{path}[]")
    return found


def flags(*words):
    """The flags that a command's help lists, and not those that its prose mentions."""
    rows = re.findall(r"^ {1,4}(-[\w-]+(?:(?:, | / )-[\w-]+)*)", command(*words, "--help"), re.M)
    return {flag for row in rows for flag in re.split(", | / ", row)}


@cache
def shown_names(name):
    """The names in a shipped graph or node."""
    shown = json.loads(command("show", name, "--json"))
    parts = [part for part in ("inputs", "ports", "params", "nodes", "events") if part in shown]
    return {p: [each["kind" if p == "events" else "name"] for each in shown[p]] for p in parts}


@cache
def public_objects():
    """One of each object that the public functions return."""
    graph, trials = load(FIRST, BOURKE), FIRST / "trials.zip"
    accel = samples("accel", 200)
    result, dataset = graph.run(accel=accel, record=["rss"]), fg.open_dataset(trials)
    recording = dataset.trials[0].load()
    evaluation = fg.evaluate([BOURKE], trials, jobs=1, cache=False)
    stress = fg.stress(BOURKE, trials, only="tilt", jobs=1, cache=False)
    return {
        "Graph": graph,
        "Parameter": graph.params["impact_level"],
        "Stream": graph.stream(),
        "StreamPool": graph.streams(2),
        "Result": result,
        "Event": result.events[0],
        "Pending": graph.run(accel=accel[: 22 * 200]).pending[0],
        "Gaps": result.gaps,
        "Usage": result.usage["accel"],
        "Trace": result.signals["rss"],
        "Dataset": dataset,
        "Trial": dataset.trials[0],
        "Recording": recording,
        "Signal": recording.signals["accel"],
        "Evaluation": evaluation,
        "Score": evaluation.results[0],
        "Tuning": fg.tune(BOURKE, trials, only=["impact_level"], budget=4, folds=2, jobs=1),
        "Training": fg.train(load(FIRST, "user/untrained.yaml"), trials, folds=2),
        "Fault": graph.run(accel=np.concatenate([accel[:400], accel[:400] * np.nan])).faults[0],
        "StressTest": stress,
        "StressTable": stress.tables[0],
        "StressRow": stress.tables[0].rows[0],
    }


def build_caller(release, folder):
    exports = stored(release, "caller.json")
    for name, export in exports.items():
        graph, options = load(release, export["graph"]), export.get("options", {})
        fg.export(graph, folder, name=name, precision=export["precision"], **options)
    sources = [release / "caller.c", *(folder / f"{name}.c" for name in exports)]
    options = ["-std=c99", "-O2", "-fno-math-errno", "-ffp-contract=off", "-Wall", "-Werror"]
    program = folder / "caller"
    subprocess.run(["cc", *options, "-I", folder, "-o", program, *sources, "-lm"], check=True)
    return program


def call(program, name, export):
    """Run one detector of the C caller. A slower sensor repeats its latest sample."""
    rates_hz, length_s = export["rates_hz"], export.get("length_s", 60)
    fastest, columns = max(rates_hz.values()), []
    for sensor, rate_hz in rates_hz.items():
        values = samples(sensor, rate_hz)
        values = values - values[0] if sensor == "pressure" else values
        steps = np.arange(int(length_s * fastest))
        columns.append(values[(steps * rate_hz / fastest).astype(int)])
    rows = "\n".join(" ".join(map(str, row)) for row in np.column_stack(columns).tolist())
    done = subprocess.run([program, name], input=rows, capture_output=True, text=True, check=True)
    return [[a, int(b), float(c)] for a, b, c in map(str.split, done.stdout.splitlines())]
