"""Names and values of a graph's parts, as its author wrote them."""

import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.plan import Input, PlannedNode, PlannedSignal

# Keys whose value reads well straight after the node's kind, as in "above 2.8 g".
_BARE_KEYS = ("level", "duration", "equals", "family", "band", "model")


def live_part(graph: Graph) -> tuple[list[Input], list[PlannedNode]]:
    return graph.plan.needed_for(graph.plan.event_signals() or graph.plan.signals.values())


def short_names(graph: Graph) -> dict[PlannedSignal, str]:
    """Choose for each signal the name that is furthest out of the sub-graphs."""
    names: dict[PlannedSignal, str] = {}
    for name, signal in graph.plan.signals.items():
        is_inner = signal not in names and signal.node and signal.node.flat.source
        if name.count(".") < (1 if is_inner else names.setdefault(signal, signal.title).count(".")):
            names[signal] = name
    return names


def split_scope(name: str) -> tuple[str, str]:
    """Return the sub-graph and the last part of a name. An expression's dots are its own."""
    scope, _, last = name.rpartition(".")
    return ("", name) if re.search(r"[()<>*/^]| [-+] ", name) else (scope, last)


def phrases(node: PlannedNode, settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the node's main settings in words. Its rate is left to the caller."""
    ends = {"to": "0 s", **settings} | {key: x.signal.source for key, x in node.ends.items()}
    spanned = "from" in ends
    if spanned:
        yield f"{ends['from']} to {ends['to']}"
    for key, value in settings.items():
        if (
            key in ("rate", "or_equal")
            or (spanned and key in ("from", "to"))
            or isinstance(value, dict)
        ):
            continue
        if isinstance(value, list):
            plain = all(isinstance(item, str) for item in value) and len(value) <= 4
            value = " ".join(value) if plain else f"({len(value)})"
        elif node.flat.kind.params[key].kind == "file":
            value = PurePath(value).name
        bare = key in _BARE_KEYS or node.flat.kind.name.endswith(key)
        yield str(value) if bare else f"{key} {value}"


def one_line(text: object, limit: int) -> str:
    """Shorten a text to one line that XML and fonts can hold."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return line if len(line) <= limit else line[: limit - 1] + "…"


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    text = f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"
    return f"{text} {unit}".strip()


def rate_text(rate: Any) -> str:
    return f"{float(rate):.5g} Hz"
