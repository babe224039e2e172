"""From a file with parameters and sub-graphs to one flat list of nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fallgraph.nodes.contract import REQUIRED, RESERVED_KEYS, Node, NodeError
from fallgraph.recordings.errors import nearest
from fallgraph.runtime.language.catalog import NodeClasses, find_node, is_graph_name
from fallgraph.runtime.language.document import Text, Where, YamlList, YamlMap, located, refuse
from fallgraph.runtime.language.schema import list_of, map_of, read_included, text_of

MAX_NODES = 2000
MAX_EXPANDED_VALUES = 200_000


@dataclass(frozen=True)
class Reference:
    """A signal's name as it was written, inside the sub-graph `scope` ("" or "posture.")."""

    text: Text
    scope: str

    @property
    def where(self) -> Where:
        return self.text.where


@dataclass(frozen=True)
class FlatNode:
    name: str
    kind: type[Node]
    ports: dict[str, list[Reference]]
    settings: dict[str, Any]
    gates: tuple[Reference, ...]
    where: Where


@dataclass
class FlatGraph:
    inputs: dict[str, YamlMap] = field(default_factory=dict)
    nodes: dict[str, FlatNode] = field(default_factory=dict)
    aliases: dict[str, Reference] = field(default_factory=dict)  # ports, outputs and choices
    alias_kinds: dict[str, Text] = field(default_factory=dict)  # what a sub-graph's input takes
    events: dict[str, YamlMap] = field(default_factory=dict)
    # Parameters that shape the graph, so that changing one means building it again.
    structural: set[str] = field(default_factory=set)
    files: list[Path] = field(default_factory=list)


def param_text(name: str, value: Text, negated: bool = False) -> Text:
    """A value of one of the graph's own parameters, marked so that it can be changed later."""
    text = located(Text(_negative(value) if negated else value), value.where)
    text.param, text.negated = name, negated
    return text


def _negative(value: str) -> str:
    return value[1:] if value.startswith("-") else "-" + value.removeprefix("+")


def params_in(value: Any) -> set[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return set().union(*map(params_in, items))
    return {value.param} if isinstance(value, Text) and value.param else set()


def map_texts(value: Any, change: Any) -> Any:
    """A copy of nested data, with `change` applied to every scalar."""
    if isinstance(value, dict):
        copy: Any = YamlMap({key: map_texts(item, change) for key, item in value.items()})
    elif isinstance(value, list):
        copy = YamlList(map_texts(item, change) for item in value)
    else:
        return value if value is None else change(value)
    return located(copy, getattr(value, "where", Where(None)))


def check_choice(name: str, declared: YamlMap, value: Text) -> None:
    choices = [text_of(c, declared, "A choice") for c in list_of(declared.get("choices"))]
    if choices and value not in choices:
        raise refuse(value, f"{name} cannot be '{value}'. Choose from: {', '.join(choices)}.")


def flatten(graph: YamlMap, values: Mapping[str, Text], user_nodes: NodeClasses) -> FlatGraph:
    flattener = _Flattener(user_nodes)
    scope = _Scope("", {name: param_text(name, value) for name, value in values.items()})
    flat = flattener.flat
    for section, target in (("inputs", flat.inputs), ("events", flat.events)):
        for name, entry in graph[section].items():
            target[name] = flattener.structure(entry, scope)
    flattener.add_graph(graph, scope, (), ())
    return flat


@dataclass
class _Scope:
    prefix: str
    values: dict[str, Text]
    used: set[str] = field(default_factory=set)


class _Flattener:
    def __init__(self, user_nodes: NodeClasses) -> None:
        self.flat = FlatGraph()
        self.user_nodes = user_nodes
        self.included: dict[tuple[Path | None, str], YamlMap] = {}
        self.entries = self.values = 0

    def substitute(self, value: Any, scope: _Scope) -> Any:
        def change(text: Text) -> Text:
            self.values += 1
            if self.values > MAX_EXPANDED_VALUES:
                raise refuse(text, f"The graph passes the limit of {MAX_EXPANDED_VALUES} values.")
            if not text.startswith(("$", "-$")):
                return text
            name = text.partition("$")[2]
            if name not in scope.values:
                raise refuse(
                    text,
                    f"There is no parameter '{name}' under `params`. {nearest(name, scope.values)}",
                )
            scope.used.add(name)
            found = scope.values[name]
            if text.startswith("$"):
                return found
            negative = located(Text(_negative(found)), found.where)
            negative.param, negative.negated = found.param, not found.negated
            return negative

        return map_texts(value, change)

    def structure(self, value: Any, scope: _Scope) -> Any:
        value = self.substitute(value, scope)
        self.flat.structural |= params_in(value)
        return value

    def references(self, value: Any, key: Any, scope: _Scope) -> list[Reference]:
        names = list_of(self.structure(value, scope)) or [None]
        return [Reference(text_of(name, key, f"`{key}`"), scope.prefix) for name in names]

    def add_graph(
        self, graph: YamlMap, scope: _Scope, gates: tuple[Reference, ...], parents: tuple[Path, ...]
    ) -> None:
        assert graph.where.file
        self.flat.files.append(graph.where.file)
        for name, entry in graph["nodes"].items():
            self.entries += 1
            if self.entries > MAX_NODES:
                raise refuse(name, f"The graph passes the limit of {MAX_NODES} nodes. Split it.")
            if name in graph["inputs"]:
                raise refuse(name, f"'{name}' is both an input and a node. Rename one.")
            if "use" not in entry:
                raise refuse(entry, f"'{name}' does not say what it is. Add `use: <node>`.")
            use = text_of(self.structure(entry["use"], scope), entry, "`use`")
            inner = gates
            if "while" in entry:
                inner += tuple(self.references(entry["while"], _key(entry, "while"), scope))
            if use == "choose":
                self.add_choice(name, entry, scope)
            elif is_graph_name(use):
                self.add_subgraph(name, use, entry, scope, inner, (*parents, graph.where.file))
            else:
                self.add_node(name, find_node(use, self.user_nodes), entry, scope, inner)
        for name, entry in graph["params"].items():
            # An inherited parameter may lose its use, unless this file gives it a value.
            is_own = entry.where.file == graph.where.file
            if is_own and name not in scope.used and not self.is_mentioned(name, graph):
                raise refuse(
                    entry,
                    f"Nothing uses the parameter '{name}'. Write ${name} in a node, or remove it. "
                    + (nearest(name, scope.used) if scope.used else ""),
                )

    @staticmethod
    def is_mentioned(name: str, graph: YamlMap) -> bool:
        """A sub-graph's own events and rates do not run, and may still use its parameters."""
        texts: list[str] = []
        map_texts([graph["events"], graph["inputs"]], texts.append)
        return f"${name}" in texts

    def add_node(
        self,
        name: Text,
        kind: type[Node],
        entry: YamlMap,
        scope: _Scope,
        gates: tuple[Reference, ...],
    ) -> None:
        title = f"The node '{name}' ({kind.name})"
        map_of(entry, name, title, [*kind.ports, *kind.params, *RESERVED_KEYS])
        settings = {key: self.substitute(entry[key], scope) for key in entry if key in kind.params}
        for key, declared in kind.params.items():
            if settings.get(key) is None and (key in settings or declared.default is REQUIRED):
                raise refuse(entry, f"{title} needs a value for `{key}`. {declared.doc}")
        try:
            implied = kind.implied_ports(settings)
        except NodeError as error:
            raise node_error(error, entry.where, title) from error
        ports = {}
        for key, port in kind.ports.items():
            if key in implied and key in entry:
                raise refuse(entry, f"{title} finds its `{key}` itself. Remove that key.")
            if key not in implied and key not in entry:
                raise refuse(entry, f"{title} needs a signal for `{key}`. {port.doc}")
            at = key if key in implied else _key(entry, key)
            ports[key] = self.references(implied.get(key, entry.get(key)), at, scope)
        path = scope.prefix + name
        self.flat.nodes[path] = FlatNode(path, kind, ports, settings, gates, entry.where)

    def add_choice(self, name: Text, entry: YamlMap, scope: _Scope) -> None:
        title = f"The choice '{name}'"
        entry = self.structure(map_of(entry, name, title, ("use", "by", "options")), scope)
        options = map_of(entry.get("options"), entry, f"{title}: `options`")
        chosen = text_of(entry.get("by"), entry, f"{title}: `by`")
        if chosen not in options:
            raise refuse(chosen, f"{title} has no option '{chosen}'. {nearest(chosen, options)}")
        signal = text_of(options[chosen], options, f"The option '{chosen}'")
        self.flat.aliases[scope.prefix + name] = Reference(signal, scope.prefix)

    def add_subgraph(
        self,
        name: Text,
        use: Text,
        entry: YamlMap,
        scope: _Scope,
        gates: tuple[Reference, ...],
        parents: tuple[Path, ...],
    ) -> None:
        key = (use.where.file, str(use))
        if key not in self.included or self.included[key].where.file in parents:
            self.included[key] = read_included(use, parents)
        graph, title = self.included[key], f"The sub-graph '{name}' ({use})"
        map_of(entry, name, title, [*graph["inputs"], *graph["params"], *RESERVED_KEYS])
        inner = _Scope(f"{scope.prefix}{name}.", {})
        for param, declared in graph["params"].items():
            given = (
                self.substitute(entry[param], scope) if param in entry else declared.get("value")
            )
            inner.values[param] = text_of(given, entry, f"{title}: `{param}`")
            check_choice(param, declared, inner.values[param])
            if "choices" in declared:
                self.flat.structural |= params_in(given)
        for port, declared in graph["inputs"].items():
            signal = text_of(self.structure(entry.get(port), scope), entry, f"{title}: `{port}`")
            self.flat.aliases[inner.prefix + port] = Reference(signal, scope.prefix)
            if "kind" in declared:
                self.flat.alias_kinds[inner.prefix + port] = text_of(declared["kind"], port, "kind")
        outputs = dict(graph["outputs"]) or {k: e.get("when") for k, e in graph["events"].items()}
        for output, signal in outputs.items():
            signal = text_of(self.structure(signal, inner), output, f"The output '{output}'")
            path = inner.prefix + output
            if signal != output and (output in graph["nodes"] or output in graph["inputs"]):
                raise refuse(output, f"The output '{output}' hides another signal. Rename it.")
            if signal != output:
                self.flat.aliases[path] = Reference(signal, inner.prefix)
            if len(outputs) == 1:
                self.flat.aliases[scope.prefix + name] = Reference(signal, inner.prefix)
        self.add_graph(graph, inner, gates, parents)


def _key(table: YamlMap, key: str) -> Any:
    """The key as it was read, which knows its line."""
    return next(written for written in table if written == key)


def node_error(error: NodeError, where: Where, title: str) -> Exception:
    """A node may pass the offending value as a second argument, which knows its own line."""
    culprit = error.args[1] if len(error.args) > 1 else None
    return refuse(getattr(culprit, "where", where), f"{title}: {error.args[0]}")
