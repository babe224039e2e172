"""A JSON Schema of graph files, so that editors complete and check them as they are typed."""

from typing import Any

from fallgraph.nodes.contract import Node
from fallgraph.recordings.kinds import KINDS
from fallgraph.runtime.language.catalog import NodeClasses
from fallgraph.runtime.language.schema import ENTRY_KEYS, FORMAT, GRAPH_KEYS

_SCALAR = {"type": ["string", "number", "boolean"]}
_NAMES = {"type": ["string", "boolean", "array"], "items": _SCALAR}
_ENTRY = {"$ref": "#/definitions/node"}
_PARAMETER = {"type": "string", "pattern": r"^-?\$"}


def _closed(properties: dict[str, Any]) -> dict[str, Any]:
    return {"properties": properties, "additionalProperties": False}


def _node(kind: type[Node]) -> dict[str, Any]:
    keys: dict[str, Any] = {"use": {}, "while": _NAMES}
    for key, port in kind.ports.items():
        keys[key] = {**_NAMES, "description": port.doc}
    for key, declared in kind.params.items():
        takes: Any = {} if declared.kind == "data" else _SCALAR
        if declared.choices:
            takes = {"anyOf": [{"enum": list(declared.choices)}, _PARAMETER]}
        keys[key] = {**takes, "description": declared.doc}
    if kind.name == "integral":
        keys["since"] = {
            **_NAMES,
            "description": "In place of a window: the flag that restarts it.",
        }
    uses_it = {"properties": {"use": {"const": kind.name}}, "required": ["use"]}
    return {
        "if": uses_it,
        "then": {**_closed(keys), "patternProperties": {r"\.|_[0-9]+$": _SCALAR}},
    }


def json_schema(nodes: NodeClasses) -> dict[str, Any]:
    """Return a schema that checks names and keys. Units, rates and wiring are for `fallgraph
    check`."""
    names = [
        {"const": name, "description": (kind.__doc__ or "").partition("\n")[0]}
        for name, kind in sorted(nodes.items())
    ]
    other = {"type": "string", "pattern": r"/|\.ya?ml$|^\$"}
    entries: dict[str, Any] = {
        section: _closed({key: {"description": about} for key, about in keys.items()})
        for section, keys in ENTRY_KEYS.items()
    }
    entries["inputs"]["properties"]["kind"]["enum"] = [*KINDS, "number", "flag"]
    long_form = {
        "properties": {"use": {"anyOf": [*names, {"const": "choose"}, other]}},
        "allOf": [_node(kind) for _, kind in sorted(nodes.items())],
    }
    group = {"while": _NAMES, "nodes": {"type": "object", "additionalProperties": _ENTRY}}
    entries["nodes"] = _ENTRY
    node = {
        "description": "An expression, a long form with `use`, or a group of `nodes`.",
        "type": ["string", "object", "null"],
        "if": {"type": "object", "required": ["nodes"], "not": {"required": ["use"]}},
        "then": _closed(group),
        "else": {"if": {"type": "object"}, "then": long_form},
    }
    keys: dict[str, Any] = {key: {"description": about} for key, about in GRAPH_KEYS.items()}
    keys["format"]["const"] = FORMAT
    for section, entry in entries.items():
        keys[section] |= {"type": ["object", "null"], "additionalProperties": entry}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A fallgraph graph",
        "type": "object",
        "required": ["format"],
        **_closed(keys),
        "definitions": {"node": node},
    }
