"""Wearable fall detectors as YAML graphs: one file runs in batch, on a stream and as C."""

from functools import partial
from importlib import import_module
from types import FunctionType
from typing import Any

from fallgraph.runtime.display import painters as _painters

__version__ = "0.1.0"

# Each name is imported when first used, so that `fallgraph --help` needs no numba.
_HOME = {
    name: module
    for module, names in {
        "embedded.codegen.export": "export",
        "evaluation.features": "features",
        "evaluation.importing.saving": "save_model",
        "evaluation.report": "write_report",
        "evaluation.pictures.drawing": "draw_graph",
        "evaluation.explaining.explain": "explain",
        "evaluation.pictures.plot": "plot_run",
        "evaluation.evaluate": "evaluate",
        "evaluation.comparing": "compare",
        "evaluation.experiment": "Experiment",
        "evaluation.stress.runner": "stress",
        "evaluation.training": "train",
        "evaluation.tuning.tuner": "tune",
        "nodes": "Node NodeError Setup flag label number param port",
        "recordings.annotations": "Annotation read_annotations write_annotations",
        "recordings.datasets": "open_dataset",
        "recordings.errors": "FallgraphError RecordingError",
        "recordings.datasets.any_recording": "read",
        "recordings.signals": "Recording Signal",
        "recordings.simulator": "simulate",
        "runtime.language.document": "GraphError",
        "runtime.graph": "Graph load profile",
        "runtime.results": "Event Fault Result",
        "runtime.streaming.stream": "Stream",
    }.items()
    for name in names.split()
}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'fallgraph' has no attribute '{name}'")
    found = getattr(import_module(f"fallgraph.{_HOME[name]}"), name)
    if isinstance(found, FunctionType) and _HOME[name] != "nodes":
        found = import_module("fallgraph.recordings.arguments").advising(found)
        found.__module__ = __name__  # where pickle looks for it
    return globals().setdefault(name, found)


def _paint(name: str, *objects: Any) -> Any:
    return getattr(import_module("fallgraph.evaluation.pictures.notebook"), name)(*objects)


_painters.update(graph=partial(_paint, "graph_svg"), result=partial(_paint, "result_png"))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
