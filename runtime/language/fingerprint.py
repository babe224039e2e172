"""The fingerprint is a hash of all that bears on a graph's events. Snapshots hold it, so it must
stay as it is."""

import hashlib
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fallgraph.nodes.contract import Node
from fallgraph.runtime.language.catalog import find_file
from fallgraph.runtime.language.document import (
    map_texts,
    plain,
)
from fallgraph.runtime.language.flatten import (
    FlatGraph,
)
from fallgraph.runtime.language.plan import Plan, PlannedNode


def fingerprint(flat: FlatGraph, plan: Plan, settings_of: Callable[[PlannedNode], Any]) -> str:
    inputs, nodes = plan.needed_for(plan.event_signals() or plan.signals.values())
    parts: list[Any] = [plain(flat.events)]
    parts += [[s.name, plain(flat.inputs[s.name])] for s in inputs]
    for entry in (*parts[0].values(), *(part[1] for part in parts[1:])):
        entry.pop("about", None)
    for node in sorted(nodes, key=lambda node: node.name):
        kind, settings = node.flat.kind, dict(settings_of(node))
        for key, value in settings.items():
            if kind.params[key].kind == "file":
                path = find_file(value)
                settings[key] = (
                    hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
                )
        reads = [read.signal.name for read in node.reads]
        written = {key: _spelling(value) for key, value in sorted(settings.items())}
        parts.append([node.name, kind.name, _own_source(kind), written, reads])
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _spelling(value: Any) -> Any:
    """Return a value without its spaces, so that `2.8g` and `2.8 g` are one."""
    return plain(map_texts(value, lambda text: text.replace(" ", "")))


def _own_source(kind: type[Node]) -> str:
    """Return the code of a user's node, which changes without a release and so is part of the
    graph."""
    if kind.__module__.startswith("fallgraph.nodes."):
        return ""
    function: Any = getattr(kind.step, "py_func", kind.step)
    try:
        path = Path(function.__code__.co_filename)
        return path.read_text(errors="replace") if path.is_file() else inspect.getsource(function)
    except OSError:
        return str(function.__code__.co_code.hex())
