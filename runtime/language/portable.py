"""Turns a graph's document into plain data that means the same wherever it is saved."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fallgraph.runtime.language.catalog import SHIPPED_FOLDER, is_shipped
from fallgraph.runtime.language.document import Text, YamlMap, map_texts
from fallgraph.runtime.language.groups import as_written

_WHOLE_NUMBER = re.compile("0|-?[1-9][0-9]{0,8}")
_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]+")


def portable(document: YamlMap, changes: Mapping[str, str], folder: Path | None) -> dict[str, Any]:
    """Return the document with what it extends merged in, and `changes` as its parameters'
    values."""

    def spelled(text: Text) -> Any:
        if _WHOLE_NUMBER.fullmatch(text):
            return int(text)
        if _DECIMAL.fullmatch(text) and repr(float(text)) == text:
            return float(text)
        named = text.where.file.parent / text if text.where.file else Path(text)
        if not (Path(text).suffix and os.path.isfile(named)):
            return {"true": True, "false": False}.get(text, str(text))
        path = named.resolve()
        if is_shipped(path):
            return path.relative_to(SHIPPED_FOLDER).as_posix().removesuffix(".yaml")
        with suppress(ValueError):  # another drive
            path = Path(os.path.relpath(path, folder.resolve())) if folder else path
        return path.as_posix()

    kept = {key: value for key, value in document.items() if value and key != "extends"}
    graph = _built_in(map_texts(kept, spelled))
    for key, value in changes.items():
        if key not in document["params"]:
            set_literal(graph, document, key, value)
            continue
        graph["params"][key] = {**graph["params"][key], "value": value}
        graph["params"][key].pop("basis", None)  # a new value was not published
        graph["params"][key].pop("from", None)
    for name in _displaced(document, graph):
        del graph["params"][name]
    nodes = [(name, graph["nodes"][name], x.groups) for name, x in document["nodes"].items()]
    return dict(graph) | ({"nodes": as_written(nodes)} if nodes else {})


def _displaced(document: YamlMap, graph: dict[str, Any]) -> list[str]:
    """Return the parameters that the saved graph does not use, and so would be refused for."""
    texts: list[str] = []
    map_texts([graph.get(key) for key in ("inputs", "nodes", "outputs", "events")], texts.append)
    texts += [str(group.gate) for entry in document["nodes"].values() for group in entry.groups]
    mentions = {name: re.compile(rf"\${re.escape(name)}(?!\w)") for name in document["params"]}
    return [name for name, x in mentions.items() if not any(x.search(str(text)) for text in texts)]


def set_literal(graph: dict[str, Any], document: YamlMap, name: str, value: str) -> None:
    """Write a change of `node.key` or `input.rate` into `document`'s copy or extension."""
    owner, _, key = name.partition(".")
    section = "inputs" if owner in document["inputs"] else "nodes"
    graph.setdefault(section, {}).setdefault(owner, {})[key] = value


def _built_in(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _built_in(item) for key, item in value.items()}
    return [_built_in(item) for item in value] if isinstance(value, list) else value
