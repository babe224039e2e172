"""Graphs and nodes as plain data, for `show`, the node reference and the JSON Schema."""

import inspect
from dataclasses import asdict
from typing import Any

from fallgraph.nodes.contract import PORT_KINDS, REQUIRED, Node, Param
from fallgraph.runtime.language.definition import Definition
from fallgraph.runtime.language.delays import decision_delays_s
from fallgraph.runtime.language.document import plain
from fallgraph.runtime.language.plan import PlannedNode, outermost


def _takes(declared: Param) -> str:
    if declared.choices:
        return " or ".join(declared.choices)
    if declared.kind != "quantity":
        words = {"whole": "a whole number", "switch": "true or false", "data": "nested YAML"}
        return words.get(declared.kind, f"a {declared.kind}" if declared.kind == "file" else "text")
    return declared.unit.replace("{", "the unit of ").replace("}", "") or "a plain number"


def describe_node(kind: type[Node]) -> dict[str, Any]:
    return {
        "name": kind.name,
        "about": inspect.cleandoc(kind.__doc__ or ""),
        "ports": [
            {"name": key, "takes": PORT_KINDS[port.kind], "about": port.doc}
            for key, port in kind.ports.items()
        ],
        "params": [
            {
                "name": key,
                "takes": _takes(declared),
                "required": declared.default is REQUIRED,
                "default": None if declared.default is REQUIRED else plain(declared.default),
                "about": declared.doc,
            }
            for key, declared in kind.params.items()
        ],
    }


def _describe_use(graph: Definition, node: PlannedNode, parent: PlannedNode) -> dict[str, Any]:
    ports = node.ports | {key: [read] for key, read in node.ends.items()}
    return {
        "name": node.title,
        "use": node.flat.kind.name,
        "expression": node.flat.expression or node.flat.source or None,
        "inside": None if parent is node else parent.title,
        "ports": {key: [read.signal.title for read in reads] for key, reads in ports.items()},
        "settings": plain(graph.settings_of(node)),
        "while": node.gate.signal.title if node.gate else None,
        "gives": ", ".join(str(signal.type) for signal in node.outputs.values()),
        "rate_hz": float(node.rate),
        "look_ahead_s": float(node.lag / node.rate),
    }


def describe_graph(graph: Definition) -> dict[str, Any]:
    delays_s, parents = decision_delays_s(graph), outermost(graph.live_nodes)
    return {
        "name": graph.name,
        "about": graph.about,
        "source": plain(graph.document.get("source")),
        "departures": plain(graph.document["departures"]),
        "fitted": plain(graph.document["fitted"]),
        "fingerprint": graph.fingerprint,
        "inputs": [
            {
                "name": s.name,
                "kind": s.kind,
                "rate_hz": float(s.rate),
                "worn": s.worn,
                "optional": s.optional,
            }
            for s in graph.inputs.values()
        ],
        "params": [{"name": key, **asdict(param)} for key, param in graph.params.items()],
        "nodes": [_describe_use(graph, node, parents[node]) for node in graph.live_nodes],
        "events": [
            {"kind": event.name, "when": event.when.signal.title, "delay_s": delays_s[event.name]}
            for event in graph.plan.events
        ],
    }
