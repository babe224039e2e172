"""The entries under `nodes`: expressions, long forms, and groups that share a `while`.

A checked graph holds its nodes side by side, and each knows the groups that it was written in.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from fallgraph.runtime.language.document import NodeGroup, Text, YamlMap, located, plain, refuse

EXPRESSION = "expression"  # `name: text` is short for `name: {expression: text}`


def is_group(entry: Any) -> bool:
    return (
        isinstance(entry, YamlMap)
        and "use" not in entry
        and isinstance(entry.get("nodes"), YamlMap)
    )


def gates_of(entry: YamlMap) -> Iterator[tuple[Text, Any]]:
    """Yield each `while` of a node, with its key: those of its groups, and then its own."""
    key = located(Text("while"), entry.where)
    values = [group.gate for group in entry.groups if group.gate is not None]
    for value in [*values, *([entry["while"]] if "while" in entry else [])]:
        yield from ((key, gate) for gate in (value if isinstance(value, list) else [value]))


def merge_nodes(nodes: YamlMap, written: YamlMap, groups: tuple[NodeGroup, ...] = ()) -> None:
    """Merge a file's entries into the nodes that it extends."""
    for name, entry in written.items():
        members = [key for key, node in nodes.items() if name in dict(node.groups)]
        is_about_group = entry is None or entry.keys() <= {"while", "nodes"}
        if is_group(entry) or (members and name not in nodes and is_about_group):
            _merge_group(nodes, name, entry, members, groups)
        elif entry is None:
            if nodes.pop(name, None) is None:
                raise refuse(name, f"'{name}' is empty. Fill it in, or remove it.")
        else:
            old = nodes.get(name)
            if old and old.where.file == entry.where.file:
                raise refuse(name, f"'{name}' is also a node on line {old.where.line}. Rename one.")
            is_whole = not old or "use" in entry or EXPRESSION in entry
            nodes[name] = located(
                YamlMap({**old, **entry} if old and not is_whole else entry), entry.where
            )
            stays = old and not (is_whole or groups or "while" in entry)
            nodes[name].groups = old.groups if old and stays else groups


def _merge_group(
    nodes: YamlMap,
    name: str,
    entry: YamlMap | None,
    members: list[str],
    outer: tuple[NodeGroup, ...],
) -> None:
    if entry is None:
        for member in members:
            del nodes[member]
        return
    for key in entry.keys() - {"while", "nodes"}:
        raise refuse(
            key, f"The group '{name}' has no key '{key}'. A group has `while` and `nodes`."
        )
    path = nodes[members[0]].groups if members else (*outer, NodeGroup(name, None))
    path = path[: [group.name for group in path].index(name) + 1]
    if "while" in entry:
        if not entry["while"]:
            raise refuse(entry, f"The group '{name}' has an empty `while`. Give it a flag.")
        path = (*path[:-1], NodeGroup(name, entry["while"]))
        for member in members:
            old = nodes[member]
            nodes[member] = located(YamlMap(old), old.where)
            nodes[member].groups = (*path, *old.groups[len(path) :])
    merge_nodes(nodes, entry.get("nodes") or YamlMap(), path)


def as_written(
    nodes: list[tuple[str, Any, tuple[NodeGroup, ...]]], depth: int = 0
) -> dict[str, Any]:
    """Return plain entries in their groups, and with each bare expression as a string."""
    written: dict[str, Any] = {}
    for groups, run in groupby(nodes, lambda item: item[2][depth : depth + 1]):
        if not groups:
            written |= {str(k): x[EXPRESSION] if x.keys() == {EXPRESSION} else x for k, x, _ in run}
            continue
        name, gate = str(groups[0].name), plain(groups[0].gate)
        # A replaced member has left its group, and so cut it in two.
        while name in written or any(name == node[0] for node in nodes):
            name += "_"
        inner = {"nodes": as_written(list(run), depth + 1)}
        written[name] = inner if gate is None else {"while": gate, **inner}
    return written
