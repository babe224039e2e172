"""Times an imported forest and CNN against onnxruntime, on a stream and in batch.

Both judge the latest 2.56 s twice a second. The baseline computes its features with numpy.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import fallgraph as fg
from benchmarks.days import Setting, day_for
from benchmarks.rivals.settings import Floats
from benchmarks.timing import BenchmarkError, Row, faster, race
from fallgraph.recordings.errors import import_extra

RATE_HZ, WINDOW, HOP = 50, 128, 25
BATCH_FOR_S, STREAM_FOR_S = 7200, 1200
SPAN = {"x": "accel", "from": f"{-WINDOW / RATE_HZ} s", "while": "beat"}
STATISTICS = {name: {"use": name, **SPAN} for name in ("mean", "minimum", "maximum")}
RAW = {"window": {"use": "raw_window", **SPAN}}
Features = Callable[[Floats], Floats]  # from windows, by row, axis and sample


def _graph(features: dict[str, Any], model: Path) -> fg.Graph:
    nodes: dict[str, Any] = {
        "up": {"use": "axis", "x": "accel", "along": "up"},
        "beat": {"use": "every", "x": "up", "period": f"{HOP / RATE_HZ} s"},
        **features,
        "m": {"use": "model", "x": list(features), "model": model, "while": "beat"},
        "fell": {"use": "above", "x": "m.probability", "level": 0.5, "while": "beat"},
    }
    nodes["beat"]["first"] = f"{(HOP - 1) / RATE_HZ} s"
    inputs = {"accel": {"kind": "acceleration", "rate": f"{RATE_HZ} Hz"}}
    return fg.load({"format": 1, "inputs": inputs, "nodes": nodes, "events": {"fall": "fell"}})


def _statistics(windows: Floats) -> Floats:
    return np.hstack([windows.mean(axis=2), windows.min(axis=2), windows.max(axis=2)])


def _windows(accel: Floats) -> Floats:
    padded = np.pad(accel, [(WINDOW - HOP, 0), (0, 0)], "edge")
    return sliding_window_view(padded, WINDOW, axis=0)[::HOP]


def _forest(windows: Floats) -> tuple[Any, Any]:
    """Fit a forest on made-up labels, which are noisy so that the trees grow to full depth."""
    rows = _statistics(windows)
    labels = rows[:, -1] + np.random.default_rng(0).normal(0, 0.3, len(rows)) > 1.6
    forest = import_extra("sklearn.ensemble", "bench").RandomForestClassifier(
        100, max_depth=10, random_state=0
    )
    forest.fit(rows, labels.astype(int))
    to_onnx = import_extra("skl2onnx", "bench").to_onnx
    return forest, to_onnx(forest, rows[:1].astype(np.float32), options={"zipmap": False})


def _cnn() -> Any:
    """Build a network with the shape of the one in examples/, and with random weights."""
    onnx, random = import_extra("onnx", "bench"), np.random.default_rng(0)
    shapes = {"w1": (8, 3, 5), "b1": (8,), "w2": (16, 8, 5), "b2": (16,), "w3": (144, 2)}
    weights = [
        onnx.numpy_helper.from_array(random.normal(0, 0.2, shape).astype(np.float32), name)
        for name, shape in shapes.items()
    ]
    steps: list[tuple[str, list[str], dict[str, Any]]] = [
        ("Conv", ["w1", "b1"], {"strides": [2]}),
        ("Relu", [], {}),
        ("MaxPool", [], {"kernel_shape": [2], "strides": [2]}),
        ("Conv", ["w2", "b2"], {}),
        ("Relu", [], {}),
        ("MaxPool", [], {"kernel_shape": [3], "strides": [3]}),
        ("Flatten", [], {}),
        ("Gemm", ["w3"], {}),
        ("Softmax", [], {}),
    ]
    helper = onnx.helper
    nodes = [
        helper.make_node(kind, [f"v{n}", *more], [f"v{n + 1}"], **settings)
        for n, (kind, more, settings) in enumerate(steps)
    ]
    ends = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)]
        for name, shape in (("v0", ["n", 3, WINDOW]), (f"v{len(steps)}", ["n", 2]))
    ]
    graph = helper.make_graph(nodes, "cnn", *ends, weights)
    return helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)])


class _Rival:
    def __init__(self, network: Any, features: Features) -> None:
        runtime = import_extra("onnxruntime", "bench")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = runtime.InferenceSession(network.SerializeToString(), options)
        self.input, self.output = network.graph.input[0].name, [network.graph.output[-1].name]
        self.features = features

    def judge(self, windows: Floats) -> Floats:
        rows = np.ascontiguousarray(self.features(windows), np.float32)
        return np.asarray(self.session.run(self.output, {self.input: rows})[0][:, 1])

    def batch(self, accel: Floats) -> Floats:
        windows = _windows(accel)  # in parts that stay in the processor's cache
        return np.concatenate(
            [self.judge(windows[k : k + 256]) for k in range(0, len(windows), 256)]
        )

    def stream(self, chunks: list[Floats]) -> list[bool]:
        window, alarms = np.tile(chunks[0][0][:, None], (1, 1, WINDOW)), []
        for chunk in chunks:
            window[0, :, :-HOP], window[0, :, -HOP:] = window[0, :, HOP:], chunk.T
            alarms.append(self.judge(window)[0] > 0.5)
        return alarms


def _stream(graph: fg.Graph, chunks: list[Floats]) -> list[fg.Event]:
    push = graph.stream().push
    return [event for chunk in chunks for event in push(accel=chunk)]


def _rows(title: str, graph: fg.Graph, rival: _Rival, accel: Floats, rounds: int) -> Iterator[Row]:
    chunks = list(accel[: STREAM_FOR_S * RATE_HZ].reshape(-1, HOP, 3))
    ours = graph.run(accel=accel, record="m.probability").signals["m.probability"].values
    theirs = rival.batch(accel)
    # onnxruntime's thresholds are in single precision, which can move a tie at a split.
    if np.mean(np.abs(ours[HOP - 1 :: HOP] - theirs) > 1e-4) > 0.01:
        raise BenchmarkError(f"The {title} gives other probabilities than in onnxruntime.")
    if rival.stream(chunks) != (theirs[: len(chunks)] > 0.5).tolist():
        raise BenchmarkError(f"onnxruntime's {title} decides otherwise on a stream.")
    contenders = {
        "stream": lambda: _stream(graph, chunks),
        "their stream": lambda: rival.stream(chunks),
        "batch": lambda: graph.run(accel=accel),
        "their batch": lambda: rival.batch(accel),
    }
    times = race(contenders, rounds, warm_up=True)
    for way, count, least in (("stream", len(chunks), 1), ("batch", len(theirs), None)):
        measure = f"An imported {title}, {way}, against numpy and onnxruntime"
        yield faster(measure, times[way] / count, times[f"their {way}"] / count, least, "a window")


def measure(setting: Setting) -> Iterator[Row]:
    accel = day_for(setting.data, fg.load("recommended/accel"))["accel"][: BATCH_FOR_S * RATE_HZ]
    (forest, forest_in_onnx), cnn = _forest(_windows(accel)), _cnn()
    with tempfile.TemporaryDirectory() as folder:
        for title, source, features, rival in (
            ("forest of 100 trees", forest, STATISTICS, _Rival(forest_in_onnx, _statistics)),
            ("CNN", cnn, RAW, _Rival(cnn, np.asarray)),
        ):
            fg.save_model(source, path := Path(folder, "model.npz"), overwrite=True)
            yield from _rows(title, _graph(features, path), rival, accel, setting.rounds)
