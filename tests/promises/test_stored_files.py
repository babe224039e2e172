"""Files that an earlier release wrote, or that its users wrote, still give the same results."""

import json
import shutil

import numpy as np
import polars as pl
import pytest
from promises.released import (
    FIRST,
    RELEASES,
    SECOND,
    assert_events,
    assert_holds,
    build_caller,
    call,
    cases,
    command,
    inputs_of,
    key_paths,
    load,
    samples,
    stored,
)

import fallgraph as fg

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def plain(events):
    names = ("kind", "time_s", "decided_s", "details", "blind_s")
    return [{name: getattr(event, name) for name in names} for event in events]


@pytest.mark.parametrize(("release", "name", "run"), cases("events.json"))
def test_a_graph_gives_its_released_events_afresh_and_from_each_snapshot(release, name, run):
    graph, inputs = load(release, run["graph"]), inputs_of(run)

    assert run["snapshots"]
    if name == "recommended/accel, recovery":  # corrected: it now waits for the wearer's steps
        for events in (run["events"], run["snapshots"][0]["events"]):
            events[-1] |= {"time_s": 33.0, "decided_s": 35.4}
    for snapshot in run["snapshots"]:
        stream = graph.stream(resume=stored(release, snapshot["file"]))
        rest = {sensor: inputs[sensor][count:] for sensor, count in snapshot["pushed"].items()}
        assert {"fall", "falling", "recovery"} & {event["kind"] for event in snapshot["events"]}
        assert_events(plain(stream.push(**rest) + stream.close()), snapshot["events"])

    stream = graph.stream(rates_hz=run["rates_hz"])
    assert_events(plain(stream.push(**inputs) + stream.close()), run["events"])


@pytest.mark.parametrize(("name", "released"), stored(SECOND, "fingerprints.json").items())
def test_a_shipped_graph_keeps_its_fingerprint(name, released):
    """A corrected graph has a new one, and still knows the old one, which snapshots hold."""
    graph = load(SECOND, name)
    assert graph.fingerprint == released or released in graph.former_fingerprints()


def test_a_snapshot_resumes_in_a_dict_that_extends_a_corrected_graph():
    graph = fg.load({"format": 1, "extends": "recommended/trunk"})
    stream = graph.stream(resume=stored(SECOND, "snapshots/recommended_trunk_2.json.gz"))
    assert [event.kind for event in stream.push(accel=samples("accel", 50)[35 * 50 :])] == ["fall"]


@each_release
def test_a_tuned_graph_keeps_its_values(release):
    params = load(release, "user/tuned.yaml").params
    expected = stored(release, "tuned_values.json")
    assert {name: params[name].value for name in expected} == expected


@each_release
def test_the_stream_command_goes_on_from_its_state_file(release, cli, tmp_path):
    expected = stored(release, "stream/events.json")
    (tmp_path / "state.json").write_bytes(stored(release, "stream/state.json.gz"))
    rows = stored(release, "stream/rest.csv.gz").decode()
    done = cli(*expected["arguments"], "--state", "state.json", stdin=rows)
    assert_events([json.loads(line) for line in done.stdout.splitlines()], expected["events"])


def test_a_description_and_a_manifest_read_the_same_samples():
    described = fg.read(SECOND / "study" / "described.yaml")
    (trial,) = fg.open_dataset(SECOND / "study").trials
    assert (trial.subject, trial.continuous, list(trial.fall_times_s)) == ("P1", True, [2.9])
    assert described.height_m == trial.load().height_m == 1.7
    applied = fg.read(SECOND / "study" / "logger.txt", describe=SECOND / "study" / "logger.yaml")
    for recording in (described, applied, trial.load()):
        values = recording.signals["accel"].values
        np.testing.assert_allclose(values, samples("accel", 50)[900:1250], atol=1e-9)


def test_a_parts_file_gives_the_same_power():
    expected = stored(SECOND, "results/energy.json")
    (result,) = json.loads(command(*expected["arguments"]))["results"]
    assert_holds(result["energy"], expected["energy"])


def test_an_evaluation_writes_the_same_keys_columns_and_counts(tmp_path):
    old = stored(SECOND, "results/evaluation.json")
    graphs = [result["graph"] for result in old["results"]]
    evaluation = fg.evaluate(graphs, FIRST / "trials.zip", jobs=1, cache=False)
    for name in ("evaluation.json", "evaluation.csv"):
        evaluation.save(tmp_path / name, by="trial")
    new = json.loads((tmp_path / "evaluation.json").read_text("utf-8"))
    assert key_paths(old) - key_paths(new) == set()
    for before, now in zip(old["results"], new["results"], strict=True):
        assert_holds(
            now, {key: before[key] for key in ("tp", "fn", "tn", "fp", "data_fingerprint")}
        )
    before, now = (pl.read_csv(at / "evaluation.csv") for at in (SECOND / "results", tmp_path))
    assert set(before.columns) <= set(now.columns) and before["trial"].equals(now["trial"])


@pytest.fixture(scope="module")
def callers(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    return {r: build_caller(r, tmp_path_factory.mktemp(r.name)) for r in RELEASES}


@pytest.mark.parametrize(("release", "name", "export"), cases("caller.json"))
def test_the_c_caller_works_with_a_fresh_export(callers, release, name, export):
    found, expected = call(callers[release], name, export), export["prints"]
    assert [line[:2] for line in found] == [line[:2] for line in expected]
    if name == "wang":  # its corrected search for a recovery reads further back in the buffer
        expected = [[*x[:2], 13] if x[::2] == ["fetched", 7] else x for x in expected]
    assert [line[2] for line in found] == pytest.approx([line[2] for line in expected], abs=2e-3)
