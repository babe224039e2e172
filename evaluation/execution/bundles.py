"""Sending graphs, with their models and the user's nodes, to workers that lack those files."""

import atexit
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from fallgraph.evaluation.fingerprints import digest, versions
from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.graph import Graph, load
from fallgraph.runtime.language.catalog import SHIPPED_FOLDER, find_graph, is_shipped
from fallgraph.runtime.language.document import read_document

_unbundled: dict[str, list[Graph]] = {}
_lock = threading.Lock()


class CannotBundle(FallgraphError):
    """Another process cannot build the very same graph."""


@dataclass(frozen=True)
class _BundledGraph:
    name: str
    path: str  # a key of the bundle's files, or the name of a shipped graph
    changes: dict[str, str]
    file_changes: dict[str, str]  # parameters that were set to a file
    node_files: tuple[str, ...]
    fingerprint: str


@dataclass(frozen=True)
class Bundle:
    """Some graphs, with every file that a worker needs to load them."""

    key: str
    engine: str
    members: tuple[_BundledGraph, ...]
    files: dict[str, bytes]  # by their paths from the root, so that relative paths still lead there


def _key(path: Path) -> str:
    return "/".join(Path(os.path.abspath(path)).parts[1:])


def _extended(path: Path) -> Iterator[Path]:
    yield path
    if not is_shipped(path) and (base := read_document(path).get("extends")):
        yield from _extended(find_graph(base, path.parent))


def _model_files(graph: Graph) -> Iterator[tuple[Any, Path]]:
    for node in graph.plan.nodes:
        for key, text in node.flat.settings.items():
            if node.flat.kind.params[key].kind == "file":
                if text.param in graph.changes:
                    yield text.param, Path(graph.changes[text.param])
                else:
                    yield None, (text.where.file.parent if text.where.file else Path()) / text


def files_of(graph: Graph) -> list[Path]:
    """List every graph file and model file that a graph was built from."""
    parts = [path for path in (graph.path, *graph.flat.files) if path and path.is_file()]
    sources = [file for part in parts for file in _extended(part)]
    return [*sources, *(path for _, path in _model_files(graph))]


def bundle_graphs(graphs: Sequence[Graph]) -> Bundle:
    members: list[_BundledGraph] = []
    files = {}
    for graph in graphs:
        top, models = graph.path, list(_model_files(graph))
        if top is None:  # made from a dict
            top = Path(Path.cwd().anchor, f"graph-{len(members)}.yaml")
            files[_key(top)] = yaml.safe_dump(graph.to_dict(top.parent), sort_keys=False).encode()
        set_files = {name: path for name, path in models if name}
        own = [path for path in files_of(graph) if not is_shipped(path)]
        for path in (*own, *set_files.values(), *graph.node_files):
            if path.is_file():
                files[_key(path)] = path.read_bytes()
        shipped = is_shipped(top) and top.relative_to(SHIPPED_FOLDER).with_suffix("").as_posix()
        members.append(
            _BundledGraph(
                graph.name,
                shipped or _key(top),
                graph.changes,
                {name: _key(path) for name, path in set_files.items()},
                tuple(map(_key, graph.node_files)),
                graph.fingerprint,
            )
        )
    return Bundle(digest(members), versions()["engine"], tuple(members), files)


def unbundle(bundle: Bundle) -> list[Graph]:
    """Build the graphs once in each worker, and check that they are the sender's."""
    with _lock:
        if bundle.key not in _unbundled:
            if bundle.engine != versions()["engine"]:
                raise CannotBundle("A worker has another fallgraph. Install the same on each.")
            root = Path(tempfile.mkdtemp(prefix="fallgraph-"))
            atexit.register(shutil.rmtree, root, ignore_errors=True)
            for key, content in bundle.files.items():
                (root / key).parent.mkdir(parents=True, exist_ok=True)
                (root / key).write_bytes(content)
            graphs = [_build(member, bundle, root) for member in bundle.members]
            _unbundled.clear()  # a cluster's workers outlive many evaluations
            _unbundled[bundle.key] = graphs
        return _unbundled[bundle.key]


def _build(member: _BundledGraph, bundle: Bundle, root: Path) -> Graph:
    hint = "Keep your nodes in a file given with --nodes, and use relative paths in graphs."
    try:
        graph = load(
            root / member.path if member.path in bundle.files else member.path,
            params=member.changes | {k: str(root / key) for k, key in member.file_changes.items()},
            nodes=[root / key for key in member.node_files],
        )
    except FallgraphError as error:
        problem = str(error).replace(str(root), "")
        raise CannotBundle(f"A worker cannot load {member.name}: {problem} {hint}") from None
    if graph.fingerprint != member.fingerprint:
        raise CannotBundle(f"A worker finds {member.name} changed since it was loaded. {hint}")
    graph.name = member.name
    return graph
