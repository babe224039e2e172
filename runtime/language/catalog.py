"""Finds graphs and nodes by name: the shipped ones, and the user's."""

import hashlib
import linecache
import os
import re
import sys
import traceback
import types
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from importlib import metadata
from pathlib import Path

from fallgraph import graphs
from fallgraph.nodes.contract import SHIPPED_NODES, USER_NODES, Node
from fallgraph.recordings.errors import nearest
from fallgraph.runtime.language.document import GraphError, Text, Where, refuse

SHIPPED_FOLDER = Path(graphs.__file__).parent.resolve()
ENTRY_POINT_GROUP = "fallgraph.nodes"
NodeClasses = dict[str, type[Node]]


def shipped_graphs() -> list[str]:
    return sorted(f"{p.parent.name}/{p.stem}" for p in SHIPPED_FOLDER.glob("*/*.yaml"))


def is_graph_name(name: str) -> bool:
    return "/" in name or name.lower().endswith((".yaml", ".yml"))


def is_shipped(path: Path | None) -> bool:
    return path is not None and path.is_relative_to(SHIPPED_FOLDER)


def find_graph(name: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """Return a file in `folder`, or else a shipped graph, whose name has no suffix."""
    if os.path.isfile(folder / name):
        return folder / name
    shipped = SHIPPED_FOLDER / f"{name}.yaml"
    if ".." not in shipped.parts and is_shipped(shipped) and os.path.isfile(shipped):
        return shipped
    if str(name).lower().endswith((".yaml", ".yml")):
        raise refuse(name, f"There is no file {folder / name}. Check the path.")
    raise refuse(name, f"There is no graph or file '{name}'. {nearest(name, shipped_graphs())}")


def find_file(name: Text) -> Path:
    """Return the file beside the graph that names it, or else a shipped one, such as
    recommended/models/accel.npz."""
    beside = (name.where.file.parent if name.where.file else Path()) / name
    shipped = SHIPPED_FOLDER / name
    is_there = ".." not in shipped.parts and os.path.isfile(shipped)
    return shipped if is_there and not os.path.lexists(beside) else beside


def load_node_files(paths: Iterable[str | os.PathLike[str]]) -> NodeClasses:
    """Run the Python files that the user named, and return the nodes that they define."""
    found: NodeClasses = {}
    for path in dict.fromkeys(Path(path).resolve() for path in paths):
        for name, node in _run_node_file(path).items():
            if name in found:
                raise GraphError(f"{path}: another of your files defines '{name}'. Rename one.")
            found[name] = node
    return found


def _run_node_file(path: Path) -> NodeClasses:
    if not path.is_file():
        raise GraphError(f"There is no node file {path}. Check the path.")
    module = types.ModuleType("fallgraph_user_" + hashlib.sha256(bytes(path)).hexdigest()[:12])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    linecache.cache.pop(str(path), None)
    before = dict(USER_NODES)
    try:
        # From the text, since Python's own cache misses an edit within the same second.
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except Exception as error:
        raise refuse(blame(error, path), f"{type(error).__name__}: {error}") from error
    defined = {name: node for name, node in USER_NODES.items() if before.get(name) is not node}
    # They belong to the graph that named the file, and not to later graphs.
    for name in [name for name, node in defined.items() if node.__module__ == module.__name__]:
        USER_NODES.pop(name)
    USER_NODES.update({name: node for name, node in before.items() if name not in USER_NODES})
    if not defined:
        raise GraphError(f"{path} defines no node. Write a subclass of fallgraph.Node in it.")
    return defined


def blame(error: BaseException, path: Path) -> Where:
    """Return the last line of one file that an exception passed through."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    return Where(path, (frames[-1].lineno if frames else getattr(error, "lineno", 0)) or 0)


@cache
def load_installed_nodes() -> None:
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise GraphError(
                f"The installed nodes '{entry.value}' do not load: {error}. "
                "Mend or uninstall that package."
            ) from error


def known_nodes(from_files: NodeClasses) -> NodeClasses:
    """Return every node by its name. The user's nodes hide shipped ones of the same name."""
    load_installed_nodes()
    return {**SHIPPED_NODES, **USER_NODES, **from_files}


def nearest_node(name: str, known: NodeClasses, others: Iterable[str] = ()) -> str:
    """Suggest a node: by meaning first, so that `lowpass` leads to `biquad`, and then by
    spelling."""

    def bare(word: str) -> str:
        return re.sub(r"[\W_]", "", word.lower())

    meanings = [(bare(word), key) for key, kind in known.items() for word in kind.also_called]
    meant = get_close_matches(bare(name[:100]), [word for word, _ in meanings], 1, cutoff=0.85)
    if keys := dict.fromkeys(key for word, key in meanings if word in meant):
        return f"Did you mean {' or '.join(map(repr, keys))}?"
    return nearest(name, [*known, "choose", *others])


def is_users_node(name: Text, from_files: NodeClasses) -> bool:
    """Return whether a name means one of the user's nodes in the file that it stands in."""
    kind = None if is_shipped(name.where.file) else known_nodes(from_files).get(name)
    return kind is not None and kind is not SHIPPED_NODES.get(name)


def find_node(name: Text, from_files: NodeClasses) -> type[Node]:
    known = SHIPPED_NODES if is_shipped(name.where.file) else known_nodes(from_files)
    if name not in known:
        raise refuse(
            name,
            f"There is no node '{name}'. {nearest_node(name, known)} "
            "Your own nodes load with --nodes FILE.py.",
        )
    return known[name]
