"""Writing the values that were set on a graph into its YAML file, with every comment kept."""

import json
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from fallgraph.evaluation.scoring.fitted import check_target, write_fitted
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.files import replacing
from fallgraph.runtime.graph import Graph, load
from fallgraph.runtime.language.catalog import is_shipped

Entries = Sequence[Mapping[str, Any]]


def has_own_file(graph: Graph) -> bool:
    """Return whether a graph's file is the user's, and so may be edited."""
    return graph.path is not None and not is_shipped(graph.path.resolve())


def save_as_extension(graph: Graph, path: Path, fitted: Entries = ()) -> None:
    """Write a new file that extends the graph with the values that were set."""
    check_target(graph, path, overwrite=False)
    write_fitted(path, graph, {}, fitted, about=f"{graph.name} with other values.")
    if _meaning(load(path, nodes=graph.node_files)) != _meaning(graph):
        path.unlink()
        raise FallgraphError(
            "A file that extends this graph cannot hold these values, since one comes from the "
            "wearer's height. Reset that one."
        )


def save_in_place(graph: Graph, fitted: Entries = ()) -> None:
    """Put the values that were set into the graph's file, and add the entries to its `fitted`.

    Nothing else in the file changes. It stays as it is unless the new text means the same as the
    old with those values.
    """
    assert graph.path and has_own_file(graph)
    path = graph.path.resolve()
    before = path.read_bytes()
    wanted = load(graph.path, params=graph.changes, nodes=graph.node_files)
    refusal = FallgraphError(
        f"The values cannot be put into {graph.path} without changing more. Write them there "
        f"yourself: {', '.join(f'{name}: {value}' for name, value in graph.changes.items())}."
    )
    try:
        text = _with_values(before.decode(), wanted, fitted)
        with replacing(path, overwrite=True) as scratch:
            scratch.write_bytes(text.encode())
            shutil.copymode(path, scratch)
            try:
                is_same = _meaning(load(scratch, nodes=graph.node_files)) == _meaning(wanted)
            except FallgraphError as error:
                raise refusal from error
            if not is_same:
                raise refusal
            if path.read_bytes() != before:
                raise FallgraphError(f"{graph.path} was saved just now. Save the values again.")
    except (UnicodeError, yaml.YAMLError) as error:
        raise refusal from error


def _meaning(graph: Graph) -> object:
    declared = graph.document["params"]
    values = {name: graph.changes.get(name, str(declared[name]["value"])) for name in declared}
    return graph.fingerprint, values, graph.height_params


def _with_values(text: str, graph: Graph, fitted: Entries) -> str:
    for name, value in graph.changes.items():
        if name not in graph.document["params"]:
            owner, _, key = name.partition(".")
            section = "inputs" if owner in graph.document["inputs"] else "nodes"
            text = _put(text, [section, owner, key], value)
        elif isinstance(_find(text, ["params", name]), yaml.MappingNode):
            text = _put(text, ["params", name, "value"], value)
            if _find(text, ["params", name, "basis"]):  # a new value was not published
                text = _put(text, ["params", name, "basis"], "set")
        else:
            text = _put(text, ["params", name], value)
    for entry in fitted:
        listed = _find(text, ["fitted"])
        if isinstance(listed, yaml.SequenceNode):
            text = _appended(text, listed, _flow(dict(entry)))
        else:
            root = _find(text, [])
            assert isinstance(root, yaml.MappingNode)
            own = _flow(dict(entry))
            block = f"fitted:{_newline(text)}{' ' * root.start_mark.column}  - {own}"
            text = _appended(text, root, f"fitted: [{own}]" if root.flow_style else block)
    return text


def _find(text: str, keys: Sequence[str]) -> yaml.Node | None:
    node = yaml.compose(text, yaml.BaseLoader)
    for key in keys:
        pairs = node.value if isinstance(node, yaml.MappingNode) else ()
        node = next((value for name, value in pairs if name.value == key), None)
    return node


def _put(text: str, keys: Sequence[str], value: Any) -> str:
    """Replace the value under some keys, or add it to the innermost mapping that is there."""
    if node := _find(text, keys):
        start, end = node.start_mark.index, node.end_mark.index
        return f"{text[:start]}{' ' * (start == end)}{_flow(value)}{text[end:]}"
    if isinstance(parent := _find(text, keys[:-1]), yaml.MappingNode):
        return _appended(text, parent, f"{_flow(keys[-1])}: {_flow(value)}")
    return _put(text, keys[:-1], {keys[-1]: value})


def _appended(text: str, node: yaml.CollectionNode, item: str) -> str:
    if node.flow_style:
        at = _end(node.value[-1]) if node.value else node.start_mark.index + 1
        return f"{text[:at]}{', ' * bool(node.value)}{item}{text[at:]}"
    at = len(text[: _end(node)].rstrip())
    at += len(text[at:].partition("\n")[0].rstrip("\r"))  # after a comment on that line
    lead = " " * node.start_mark.column + "- " * isinstance(node, yaml.SequenceNode)
    return f"{text[:at]}{_newline(text)}{lead}{item}{text[at:]}"


def _end(node: Any) -> int:
    """Return where a node's last value ends. A block's own end lies after the next comments."""
    if isinstance(node, tuple):
        return _end(node[1])
    is_block = isinstance(node, yaml.CollectionNode) and not node.flow_style
    return _end(node.value[-1]) if is_block else int(node.end_mark.index)


def _newline(text: str) -> str:
    return "\r\n" if "\r\n" in text else "\n"


def _flow(value: Any) -> str:
    """Write a value on one line, with quotes only where YAML needs them."""
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_flow(key)}: {_flow(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    text = str(value).lower() if isinstance(value, bool) else str(value)
    try:
        is_plain = yaml.load(f"[{text}]", yaml.BaseLoader) == [text]
    except yaml.YAMLError:
        is_plain = False
    return text if is_plain else json.dumps(text, ensure_ascii=False)
