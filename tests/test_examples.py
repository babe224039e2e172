"""The notebooks of examples/ run in a real kernel, on simulated people."""

import os
import re
import runpy
import sys
from pathlib import Path

import nbformat
import pytest
from c_builds import needs_arm, needs_cc
from made_up_models import onnx_network
from nbclient import NotebookClient
from places import ROOT

import fallgraph as fg


def outputs_of(name, folder, monkeypatch, instead_of_torch=None):
    notebook = nbformat.read(ROOT / "examples" / name, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs"
    for cell in notebook.cells:
        cell.source = instead_of_torch if "import torch" in cell.source else cell.source
    monkeypatch.delenv("SISFALL", raising=False)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("TMPDIR", str(folder))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = {kind for output in outputs for kind in output.get("data", ())}
    return shown, "".join(output.get("text", "") for output in outputs)


def test_a_graph_a_result_and_an_evaluation_show_themselves(tmp_path, monkeypatch):
    shown, text = outputs_of("1_first_detector.ipynb", tmp_path, monkeypatch)
    assert {"image/svg+xml", "image/png", "text/html"} <= shown
    assert "impact failed by" in text and "size: magnitude(accel)" in text


@needs_cc
@needs_arm
@pytest.mark.parametrize("name", ["2_spectral_forest.ipynb", "3_raw_cnn.ipynb"])
def test_a_model_goes_from_features_to_checked_c(name, tmp_path, monkeypatch):
    steps = [("Conv", [(4, 3, 8)], {"strides": [8]}), ("Flatten", [], {}), ("Gemm", [(64, 2)], {})]
    untrained = onnx_network([1, 3, 128], steps).SerializeToString()
    copying = f"(folder / 'cnn.onnx').write_bytes({untrained!r})"
    _, text = outputs_of(name, tmp_path, monkeypatch, copying)
    assert "its probabilities are within" in text and "error" not in text
    assert re.search(r"C agrees with Python on (\d+) of \1 simulated", text)
    assert re.search(r"instructions +[\d.]+ a sample", text) and "the same as Python" in text


def test_the_round_trip_of_the_docs_catches_an_unseen_persons_falls(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "evaluating.md").read_text("utf-8").partition("### Your own models")[2]
    graph, script = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:2]
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").write_text(graph)
    Path("script.py").write_text(script.replace("SisFall_dataset", "simulated"))
    fg.simulate("simulated", subjects=3, protocol="jeon")
    (score,) = runpy.run_path("script.py")["scores"].results
    assert score.sensitivity > 0.7 and score.specificity > 0.7


def test_the_posture_graph_tells_walking_and_lying_in_hapt(data):
    graph = ROOT / "examples" / "posture.yaml"
    (score,) = fg.evaluate(graph, data / "HAPT", signal="posture").results
    assert min(score.measure("f1", name) for name in ("walking", "laying")) > 0.95
