"""Graphs with fitted values: writing them, and knowing on whom they were fitted."""

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from fallgraph.evaluation.scoring.detectors import Detector
from fallgraph.recordings.datasets import DATASETS, Dataset
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.files import refuse_existing, write_file
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.catalog import SHIPPED_FOLDER, find_graph, is_shipped
from fallgraph.runtime.language.document import YamlMap, located, plain, read_document
from fallgraph.runtime.language.portable import set_literal
from fallgraph.runtime.language.schema import FORMAT, list_of


def _people(entry: Mapping[str, Any]) -> set[str]:
    return {str(subject) for subject in list_of(entry.get("subjects"))}


def _entries(graph: Detector) -> Sequence[Mapping[str, Any]]:
    return graph.document["fitted"] if isinstance(graph, Graph) else ()


def fitted_subjects(graph: Detector, dataset: Dataset) -> set[str]:
    """Return the people of a data set on whom a graph was fitted, wherever they wore it."""
    people: set[str] = set()
    for entry in _entries(graph):
        if str(entry.get("data")).casefold() == dataset.name.casefold():
            people |= _people(entry) or {trial.subject for trial in dataset.trials}
    return people


def leak_notes(graph: Detector, dataset: Dataset, seen: Sequence[str], scored: int) -> list[str]:
    """Warn if a graph was, or may have been, fitted on people who are scored here."""
    if seen:
        return [
            f"Fitted on {len(seen)} of the {scored} people scored here, so these figures flatter "
            "it. For a fair one use other people, or the held-out figure of tune or train."
        ]
    # A user's data set is named after its folder, which a copy or a subset need not keep.
    here = {trial.subject for trial in dataset.trials}
    return [
        f"Fitted on '{entry.get('data')}', where {len(_people(entry) & here)} subject(s) have the "
        "same names as here. If they are the same people, these figures flatter it."
        for entry in _entries(graph)
        if _people(entry) & here
        and not {dataset.name, entry.get("data")} <= DATASETS.keys()
        and str(entry.get("data")).casefold() != dataset.name.casefold()
    ]


def fitted_entry(
    dataset: Dataset,
    subjects: Iterable[str],
    method: str,
    seed: int,
    score: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return what a graph file records under `fitted:` about one data set."""
    entry: dict[str, Any] = {"data": dataset.name}
    entry |= {"worn": dataset.worn} if dataset.worn else {}
    entry |= {"simulated": True} if dataset.simulated else {}
    entry |= {"subjects": sorted(set(subjects)), "method": method, "seed": seed}
    return entry | ({"score": dict(score)} if score else {})


def marked_fitted(
    graph: Graph, entries: Sequence[Mapping[str, Any]], *, inherit: bool = True
) -> Graph:
    """Return a copy that records on whom it was fitted. `inherit` keeps the earlier records."""
    other = copy.copy(graph)
    fitted = [*(graph.document["fitted"] if inherit else ()), *map(plain, entries)]
    other.document = located(YamlMap(graph.document, fitted=fitted), graph.document.where)
    vars(other.document).update(vars(graph.document))
    return other


def check_target(graph: Graph, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse, before any long work, a path where a file that extends `graph` cannot go."""
    target, base = Path(path), graph.path
    if target.suffix.lower() not in (".yaml", ".yml"):
        raise FallgraphError(f"{target} is to hold a graph. End its name in .yaml.")
    while base and target.exists():
        if target.samefile(base):
            raise FallgraphError(f"The new graph builds on {target}. Give it another name.")
        if not (parent := read_document(base).get("extends")):
            break
        base = find_graph(parent, base.parent)
    refuse_existing(target, overwrite)


def _reference(source: Path, folder: Path) -> str:
    """Return how a file in `folder` names another: by its shipped name, or a relative path."""
    if is_shipped(source) and source.parent.parent == SHIPPED_FOLDER and source.suffix == ".yaml":
        return source.relative_to(SHIPPED_FOLDER).with_suffix("").as_posix()
    try:
        return Path(os.path.relpath(source.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return source.resolve().as_posix()


def write_fitted(
    path: str | os.PathLike[str],
    graph: Graph,
    values: Mapping[str, str],
    fitted: Sequence[Mapping[str, Any]],
    *,
    about: str | None = None,
    nodes: Mapping[str, Mapping[str, Any]] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a graph that extends `graph` with fitted `values` and entries of `fitted_entry`.

    Parameters that were set on `graph` are kept, and `nodes` changes settings of its nodes.
    A model's file is named from `path`'s folder.
    """
    check_target(graph, path, overwrite)
    folder = Path(path).parent
    basis = "fitted on " + " and ".join(dict.fromkeys(str(entry["data"]) for entry in fitted))
    files = {
        text.param
        for node in graph.plan.nodes
        for key, text in node.flat.settings.items()
        if node.flat.kind.params[key].kind == "file"
    }
    params = {name: {"value": str(value), "basis": basis} for name, value in values.items()}
    document: dict[str, Any]
    if graph.path is None:  # made from a dict, so there is no file to extend
        document = graph.to_dict(folder)
        params = {n: own | params.get(n, {}) for n, own in document.get("params", {}).items()}
        fitted = [*document.get("fitted", ()), *fitted]
    else:
        document = {"format": FORMAT, "extends": _reference(graph.path, folder)}
        params = {
            name: {
                "value": _reference(Path(value), folder) if name in files else value,
                "basis": "set",
            }
            for name, value in graph.changes.items()
            if name in graph.document["params"]
        } | params
        for name, value in graph.changes.items():
            if name not in graph.document["params"]:
                set_literal(
                    document,
                    graph.document,
                    name,
                    _reference(Path(value), folder) if name in files else value,
                )
    document |= {
        "about": about or f"{graph.about.strip()} With values {basis}.".strip(),
        "params": params,
        "fitted": [dict(entry) for entry in fitted],
    }
    for name, settings in (nodes or {}).items():
        document.setdefault("nodes", {}).setdefault(name, {}).update(settings)
    text = yaml.safe_dump(
        document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=96
    )
    write_file(path, text, overwrite=overwrite)
