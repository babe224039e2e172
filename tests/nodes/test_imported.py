"""The `model` node, compiled and as C, against the libraries that fitted its models."""

import numpy as np
import onnxruntime
import polars as pl
import pytest
from c_builds import events_in_c, needs_cc, strict_host, watching
from made_up_models import small_cnn
from node_graphs import ragged, wobble, write_graph
from plain_python import PlainPython
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import SGDClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

import fallgraph as fg
from fallgraph.evaluation.importing.saving import convert, save_model
from fallgraph.nodes.model_file import pack

# Coarse like a sensor's counts, so that many samples lie exactly on XGBoost's thresholds.
ACCEL = np.round(wobble(900) * 16) / 16
LABELS = np.array(["side", "front", "top"])[(ACCEL + wobble(900, 1) / 4 - [0, 0, 1]).argmax(axis=1)]
SAMPLES = 8


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """One graph with them all, and each library's own probabilities."""
    folder = tmp_path_factory.mktemp("imported")
    sources = {
        "forest": RandomForestClassifier(8, random_state=0).fit(ACCEL[::2], LABELS[::2] == "top"),
        "boosted": XGBClassifier(n_estimators=6, n_jobs=1).fit(
            ACCEL, np.unique(LABELS, return_inverse=True)[1]
        ),
        "linear": make_pipeline(StandardScaler(), SGDClassifier("log_loss", random_state=0)),
    }
    sources["linear"].fit(ACCEL, LABELS)
    theirs = {name: source.predict_proba(ACCEL) for name, source in sources.items()}
    sources["cnn"] = small_cnn(SAMPLES)
    padded = np.pad(ACCEL, [(SAMPLES - 1, 0), (0, 0)], "edge").astype(np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(padded, SAMPLES, axis=0)
    session = onnxruntime.InferenceSession(sources["cnn"].SerializeToString())
    theirs["cnn"] = session.run(None, {"x": windows})[0]
    nodes = {"window": {"use": "raw_window", "x": "accel", "from": "-0.16 s"}}
    for name, source in sources.items():
        save_model(source, folder / f"{name}.npz")
        x = "window" if name == "cnn" else "accel"
        nodes[name] = {"use": "model", "x": [x], "model": f"{name}.npz"}
    nodes["linear"]["of"] = "side"
    expected = {f"{name}.class": table.argmax(axis=1) for name, table in theirs.items()}
    expected |= {f"{name}.probability": table.max(axis=1) for name, table in theirs.items()}
    expected |= {f"{name}.probability": theirs[name][:, 1] for name in ("forest", "linear")}
    return watching(folder, nodes, list(expected)), expected


def assert_as_the_libraries(events, graph, expected):
    assert len(events) == len(ACCEL) // 3
    for name, values in expected.items():
        labels = graph.plan.signals[name].type.labels
        found = [event.details[name] for event in events]
        found = [labels.index(value) for value in found] if labels else found
        assert len(set(found)) > 1 or name == "cnn.class", name
        np.testing.assert_allclose(found, values[::3], rtol=0, atol=1e-5, err_msg=name)


def test_batch_and_stream_give_the_libraries_answers(models):
    graph, expected = models
    events, stream = graph.run(accel=ACCEL).events, graph.stream()
    assert_as_the_libraries(events, graph, expected)
    streamed = [event for chunk in ragged(ACCEL, 0) for event in stream.push(accel=chunk)]
    assert streamed + stream.close() == events
    assert graph.plan.signals["linear.class"].type.labels == ("front", "side", "top")


@needs_cc
def test_c_in_single_precision_gives_the_libraries_answers(models):
    graph, expected = models
    assert_as_the_libraries(events_in_c(strict_host(graph, "single"), accel=ACCEL), graph, expected)


def load(folder, x=("accel",), **settings):
    entry = {"use": "model", "x": list(x), "model": "m.npz", **settings}
    return fg.load(write_graph(folder, {"m": entry}))


def test_a_model_that_does_not_fit_its_graph_is_refused(tmp_path):
    with pytest.raises(fg.GraphError, match="there is no file .*m.npz.*save_model"):
        load(tmp_path).run(accel=ACCEL, record="m.probability")
    save_model(RandomForestClassifier(2).fit(ACCEL, LABELS), tmp_path / "m.npz")
    with pytest.raises(fg.GraphError, match="fitted on 3 features, and `x` gives 6"):
        load(tmp_path, ["accel", "accel"])
    with pytest.raises(fg.GraphError, match="no class 'fall'. Choose from: front, side, top"):
        load(tmp_path, of="fall")
    turned = pl.DataFrame(ACCEL, ["accel_z", "accel_x", "accel_y"])
    save_model(RandomForestClassifier(2).fit(turned, LABELS), tmp_path / "m.npz", overwrite=True)
    with pytest.raises(fg.GraphError, match="accel_z, accel_x, accel_y. List `x` in that order"):
        load(tmp_path)


@pytest.mark.parametrize("kind", ["trees", "layers"])
def test_no_damage_to_a_file_lets_the_step_leave_its_arrays(kind, tmp_path):
    """Each array in turn is cut short or has one value changed. Python checks the bounds."""
    forest = RandomForestClassifier(2, max_depth=3, random_state=0).fit(ACCEL, LABELS)
    (tmp_path / "m.npz").write_bytes(convert(forest if kind == "trees" else small_cnn(2)).content)
    arrays, x = dict(np.load(tmp_path / "m.npz")), ["accel"] * (1 if kind == "trees" else 2)
    random, refused = np.random.default_rng(0), 0
    for name, array in arrays.items():
        changes = [array[:-1]] if array.ndim else []
        for step in (-1, 1, 1000) if array.dtype.kind in "iu" else ():
            changes.append(array.astype(int))
            changes[-1].flat[random.integers(array.size)] += step
        for changed in changes:
            (tmp_path / "m.npz").write_bytes(pack({**arrays, name: changed}))
            try:
                graph = load(tmp_path, x)
            except fg.GraphError:
                refused += 1
            else:
                assert 0 <= PlainPython(graph, accel=ACCEL).signal("m.probability", 3).min() <= 1
    assert refused > len(arrays) / 2
