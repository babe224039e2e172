"""Turns a file with parameters, expressions and sub-graphs into one flat list of nodes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fallgraph.nodes.contract import REQUIRED, RESERVED_KEYS, SHIPPED_NODES, Node, NodeError
from fallgraph.recordings.errors import nearest
from fallgraph.runtime.language.catalog import NodeClasses, is_graph_name
from fallgraph.runtime.language.document import (
    GraphError,
    Text,
    Where,
    YamlMap,
    located,
    map_texts,
    refuse,
)
from fallgraph.runtime.language.expressions.expand import (
    WINDOW_ENDS,
    NodeCall,
    Operand,
    Reference,
    variant_for,
)
from fallgraph.runtime.language.formulas import from_parameter, is_quantity
from fallgraph.runtime.language.groups import EXPRESSION, gates_of
from fallgraph.runtime.language.literals import literals_of
from fallgraph.runtime.language.schema import list_of, map_of, read_included, text_of
from fallgraph.runtime.language.scope import Scope, Shared

MAX_NODES = 2000
Gates = tuple[Reference, ...]


@dataclass(frozen=True)
class FlatNode:
    """One node. An inner node is a part of an expression, and is named by its text."""

    name: str
    kind: type[Node]
    ports: dict[str, list[Reference]]
    settings: dict[str, Any]
    gates: Gates
    where: Where
    ends: dict[str, Reference] = field(default_factory=dict)  # the moments that bound its window
    source: str = ""  # of an inner node: its text as written
    scope: str = ""
    expression: str = ""  # of a named node: its text, unless it is in the long form
    member: Reference | None = None  # see `NodeCall`

    @property
    def references(self) -> list[Reference]:
        ports = [self.member] if self.member else [r for own in self.ports.values() for r in own]
        return [*ports, *self.ends.values(), *self.gates]

    @property
    def description(self) -> str:
        """The words with which an error names it."""
        if self.source:
            return f"'{self.source}' ({self.kind.name})"
        return f"The node '{self.name}' ({self.kind.name})"


@dataclass
class FlatGraph:
    """A graph with all its parameters, expressions and sub-graphs written out."""

    inputs: dict[str, YamlMap] = field(default_factory=dict)
    nodes: dict[str, FlatNode] = field(default_factory=dict)
    aliases: dict[str, Reference] = field(default_factory=dict)  # ports, outputs and choices
    alias_kinds: dict[str, Text] = field(default_factory=dict)  # what a sub-graph's input takes
    events: dict[str, YamlMap] = field(default_factory=dict)
    top_level: dict[str, Reference] = field(default_factory=dict)  # of events, outputs and `wake`
    options: list[Reference] = field(default_factory=list)  # all that `choose` can select
    literals: dict[str, Text | None] = field(default_factory=dict)  # what --set reaches, by its key
    inverted: dict[str, str] = field(default_factory=dict)  # those after - or /, with their node
    # Parameters that shape the graph, so that changing one means building it again.
    structural: set[str] = field(default_factory=set)
    files: list[Path] = field(default_factory=list)


def check_choice(name: str, declared: YamlMap, value: Text) -> None:
    choices = [text_of(c, declared, "A choice") for c in list_of(declared.get("choices"))]
    if choices and value not in choices:
        raise refuse(value, f"{name} cannot be '{value}'. Choose from: {', '.join(choices)}.")


def flatten(graph: YamlMap, values: Mapping[str, Text], user_nodes: NodeClasses) -> FlatGraph:
    """Flatten a graph. `values` has those of its parameters, and of literals by `node.key`."""
    marked = {name: from_parameter(name, value) for name, value in values.items()}
    params = {name: marked.pop(name) for name in graph["params"]}
    flattener = _Flattener()
    flat = flattener.flat
    scope = Scope(graph, "", params, marked, Shared(user_nodes, flat.structural))
    for name, entry in graph["inputs"].items():
        flat.inputs[name] = scope.structure(entry)
        flat.literals[f"{name}.rate"] = flat.inputs[name].get("rate")
        if rate := scope.overrides.pop(f"{name}.rate", None):
            flat.inputs[name]["rate"] = scope.structure(rate)
    flat.events = {name: scope.structure(entry) for name, entry in graph["events"].items()}
    flattener.add_nodes(scope, (), ())
    for entry in flat.events.values():
        flattener.add_top_level(entry, "when", scope)
        for key in entry["details"] if isinstance(entry.get("details"), dict) else ():
            flattener.add_top_level(entry["details"], key, scope)
    for entry in flat.inputs.values():
        flattener.add_top_level(entry.get("sleep"), "wake", scope)
    for name, text in graph["outputs"].items():
        flat.top_level[text] = flattener.reference(text, name, scope)
    _check_parameters_are_used(scope)
    return flat


class _Flattener:
    def __init__(self) -> None:
        self.flat = FlatGraph()
        self.included: dict[tuple[Path | None, str], YamlMap] = {}
        self.entries = 0

    def count(self, at: Any) -> None:
        self.entries += 1
        if self.entries > MAX_NODES:
            raise refuse(at, f"The graph passes the limit of {MAX_NODES} nodes. Split it.")

    def reference(self, value: Any, key: Any, scope: Scope) -> Reference:
        """Return the signal of a name or an expression, and add the expression's nodes."""
        return self.inner(scope.signal(value, key, f"`{key}`"), scope)

    def add_top_level(self, entry: Any, key: str, scope: Scope) -> None:
        if isinstance(entry, dict) and isinstance(text := entry.get(key), Text):
            operand = scope.signal(text, entry, f"`{key}`")
            reference = self.inner(operand, scope)
            if isinstance(operand, NodeCall) and not operand.member:
                entry[key] = text = reference.text  # so that spaces change no fingerprint
            self.flat.top_level[text] = reference

    def add_nodes(self, scope: Scope, gates: Gates, parents: tuple[Path, ...]) -> None:
        graph = scope.graph
        assert graph.where.file
        self.flat.files += [graph.where.file, *graph.fitted_files]
        for name, entry in graph["nodes"].items():
            self.count(name)
            if name in graph["inputs"]:
                raise refuse(name, f"'{name}' is both an input and a node. Rename one.")
            if "use" not in entry and EXPRESSION not in entry:
                raise refuse(
                    entry,
                    f"'{name}' does not say what it is. Add `use: <node>`, or write an expression.",
                )
            own = (self.reference(gate, key, scope) for key, gate in gates_of(entry))
            inner = (*gates, *own)
            overrides = {
                key.partition(".")[2]: scope.overrides.pop(key)
                for key in list(scope.overrides)
                if key.partition(".")[0] == name
            }
            if "use" not in entry:
                self.add_expression(name, entry, scope, inner, overrides)
            elif (use := text_of(scope.structure(entry["use"]), entry, "`use`")) == "choose":
                self.add_choice(name, entry, scope)
            elif is_graph_name(use):
                self.add_subgraph(name, use, scope, inner, overrides, (*parents, graph.where.file))
            else:
                kind = variant_for(scope.node_class(use), entry)
                call = NodeCall(kind, {}, {}, name, "", entry.where)
                self.add_named(name, call, entry, scope, inner, overrides)
        for key, value in scope.overrides.items():
            hint = nearest(key.partition(".")[0], graph["nodes"])
            raise refuse(value, f"'{key}' names no node of {graph.where.file.name}. {hint}")

    def add_expression(
        self, name: Text, entry: YamlMap, scope: Scope, gates: Gates, overrides: dict[str, Text]
    ) -> None:
        """Add the outermost call under the node's name, or else make the name an alias."""
        found = scope.signal(entry[EXPRESSION], entry, f"The node '{name}'")
        if not isinstance(found, NodeCall) or found.output:
            if not (gates or overrides or entry.keys() - {EXPRESSION}):
                self.flat.aliases[scope.prefix + name] = self.inner(found, scope)
                return
            found = NodeCall(SHIPPED_NODES["hold"], {"x": [found]}, {}, name, "", entry.where)
        self.add_named(name, found, entry, scope, gates, overrides)

    def add_named(
        self,
        name: Text,
        call: NodeCall,
        entry: YamlMap,
        scope: Scope,
        gates: Gates,
        overrides: dict[str, Text],
    ) -> None:
        """Add a call under its name, with the ports and the settings that its entry gives."""
        kind, path, text = call.kind, scope.prefix + name, call.source
        title, own = f"The node '{name}' ({kind.name})", [*kind.ports, *kind.params]
        for key in (key for key in entry if key in own):
            _configure(call, key, entry[key], scope)
        _add_implied_ports(call, title, scope)
        literals = literals_of(call)
        reserved = (*RESERVED_KEYS, *([] if "use" in entry else [EXPRESSION]))
        map_of(entry, name, title, [*own, *reserved, *literals])
        others = (key for key in entry if key not in (*own, *reserved))
        overrides = {key: scope.substituted(entry[key]) for key in others} | overrides
        is_as_written = not overrides and entry.keys() <= set(reserved)
        for key, value in overrides.items():
            if key not in literals:
                raise refuse(value, f"{title} has no value '{key}'. {nearest(key, literals)}")
            for literal in literals[key]:
                literal.container[literal.key] = text_of(value, entry, f"`{key}`")
            changed = {id(literal.call) for literal in literals[key]}
            for part in call.calls():  # it now differs from the same text elsewhere
                if not changed.isdisjoint(map(id, part.calls())):
                    part.name += f" with {name}.{key}"
                    part.source += f" with {name}.{key}"
        for key, (literal, *_) in literals.items():
            self.flat.literals[f"{path}.{key}"] = literal.value
            if literal.call.is_inverted:
                self.flat.inverted[f"{path}.{key}"] = literal.call.kind.name
        self.flat.nodes[path] = replace(
            self.node(call, path, title, scope),
            gates=gates,
            expression=text if is_as_written else "",
        )

    def inner(self, operand: Operand, scope: Scope) -> Reference:
        """Add a call as an inner node, unless its text is there already, and refer to it."""
        if isinstance(operand, Reference):
            return operand
        # Brackets keep `(a or b).present` apart from `a or b.present`.
        is_bracketed = (operand.is_operator and operand.output) or operand.name in scope.signals
        name = f"({operand.name})" if is_bracketed else operand.name
        if (path := scope.prefix + name) not in self.flat.nodes:
            self.count(operand.where)
            _add_implied_ports(operand, f"'{operand.source}'", scope)
            node = self.node(operand, path, f"'{operand.source}'", scope)
            self.flat.nodes[path] = replace(node, source=operand.source)
        text = located(Text(name + operand.output), operand.where)
        return Reference(text, scope.prefix, source=operand.source + operand.output)

    def node(self, call: NodeCall, path: str, title: str, scope: Scope) -> FlatNode:
        """Check that a call has all that its node needs, and add the calls inside it."""
        kind, settings, operands = call.kind, call.settings, dict(call.ports)
        for key, declared in kind.params.items():
            is_needed = key in settings or (declared.default is REQUIRED and key not in operands)
            if is_needed and settings.get(key) is None:
                raise refuse(call.where, f"{title} needs a value for `{key}`. {declared.doc}")
        for key, port in kind.ports.items():
            if not operands.get(key):
                raise refuse(call.where, f"{title} needs a signal for `{key}`. {port.doc}")
        ports = {key: [self.inner(x, scope) for x in operands[key]] for key in kind.ports}
        moments = (key for key in WINDOW_ENDS if key in operands and key not in ports)
        ends = {key: self.inner(operands[key][0], scope) for key in moments}
        return FlatNode(
            path,
            kind,
            ports,
            settings,
            (),
            call.where,
            ends,
            scope=scope.prefix,
            member=call.member,
        )

    def add_choice(self, name: Text, entry: YamlMap, scope: Scope) -> None:
        title = f"The choice '{name}'"
        entry = scope.structure(map_of(entry, name, title, ("use", "by", "options")))
        options = map_of(entry.get("options"), entry, f"{title}: `options`")
        chosen = text_of(entry.get("by"), entry, f"{title}: `by`")
        if chosen not in options:
            raise refuse(chosen, f"{title} has no option '{chosen}'. {nearest(chosen, options)}")
        for key, value in options.items():
            if key == chosen or isinstance(value, Text):
                signal = self.reference(value, key, scope)
                self.flat.options.append(signal)
            if key == chosen:
                self.flat.aliases[scope.prefix + name] = signal

    def add_subgraph(
        self,
        name: Text,
        use: Text,
        scope: Scope,
        gates: Gates,
        overrides: dict[str, Text],
        parents: tuple[Path, ...],
    ) -> None:
        key, entry = (use.where.file, str(use)), scope.graph["nodes"][name]
        if key not in self.included or self.included[key].where.file in parents:
            self.included[key] = read_included(use, parents)
        graph, title = self.included[key], f"The sub-graph '{name}' ({use})"
        deeper = [key for key in entry if key.partition(".")[0] in graph["nodes"] and "." in key]
        map_of(entry, name, title, [*graph["inputs"], *graph["params"], *RESERVED_KEYS, *deeper])
        given = {k: scope.substituted(entry[k]) for k in entry if k in (*graph["params"], *deeper)}
        given |= overrides
        values = {}
        for param, declared in graph["params"].items():
            value = given.pop(param, declared.get("value"))
            values[param] = text_of(value, entry, f"{title}: `{param}`")
            self.flat.literals[f"{scope.prefix}{name}.{param}"] = values[param]
            check_choice(param, declared, values[param])
            if "choices" in declared:
                scope.shapes_graph(value)
        inner = Scope(graph, f"{scope.prefix}{name}.", values, given, scope.shared)
        for port, declared in graph["inputs"].items():
            if port not in entry and (port not in scope.signals or port == name):
                raise refuse(
                    entry,
                    f"{title} takes `{port}`, and no signal here has that name. "
                    f"Write `{port}: <signal>`.",
                )
            signal = entry.get(port, located(Text(port), entry.where))
            at = located(Text(port), entry.where)
            self.flat.aliases[inner.prefix + port] = self.reference(signal, at, scope)
            if "kind" in declared:
                self.flat.alias_kinds[inner.prefix + port] = text_of(declared["kind"], port, "kind")
        outputs = dict(graph["outputs"]) or {k: e.get("when") for k, e in graph["events"].items()}
        for output, text in outputs.items():
            signal = self.reference(text, output, inner)
            if signal.text != output and (output in graph["nodes"] or output in graph["inputs"]):
                raise refuse(output, f"The output '{output}' hides another signal. Rename it.")
            if signal.text != output:
                self.flat.aliases[inner.prefix + output] = signal
            if len(outputs) == 1:
                self.flat.aliases[scope.prefix + name] = signal
        self.add_nodes(inner, gates, parents)
        _check_parameters_are_used(inner)


def _configure(call: NodeCall, key: str, value: Any, scope: Scope) -> None:
    """Give a call one port or setting of the long form."""
    call.ports.pop(key, None)
    scope.forget_use(call.settings.pop(key, None))
    if key in call.kind.ports:
        call.ports[key] = [scope.signal(x, key, f"`{key}`") for x in list_of(value) or [None]]
        call.member = None
        return
    value = scope.substituted(value)
    if isinstance(value, Text) and call.kind.params[key].kind in ("quantity", "whole"):
        value = scope.calculated(value)
        mentions_signal = not scope.signals.keys().isdisjoint(re.findall(r"\w+", value))
        if key in WINDOW_ENDS and mentions_signal and not is_quantity(value):
            call.ports[key] = [scope.signal(value, key, f"`{key}`")]
            return
    call.settings[key] = value
    call.member = None


def _add_implied_ports(call: NodeCall, title: str, scope: Scope) -> None:
    """Give a call the signals that its nested YAML names, such as a state machine's conditions."""
    if any(
        x.default is REQUIRED and x.kind == "data" and call.settings.get(key) is None
        for key, x in call.kind.params.items()
    ):
        return  # the missing value is reported with the others
    try:
        implied = call.kind.implied_ports(call.settings)
    except NodeError as error:
        map_texts(call.settings, _refuse_if_split)
        raise node_error(error, call.where, title) from error
    for key, texts in implied.items():
        if key in call.ports:
            raise refuse(call.where, f"{title} finds its `{key}` itself. Remove that key.")
        call.ports[key] = [scope.signal(text, key, f"`{key}`") for text in texts]


def _refuse_if_split(text: Text) -> None:
    if error := text.split_error():
        raise error


def _check_parameters_are_used(scope: Scope) -> None:
    graph = scope.graph
    # A sub-graph's own events and rates do not run, and may still use its parameters.
    texts: list[str] = []
    map_texts([graph["events"], graph["inputs"]], texts.append)
    for name, entry in graph["params"].items():
        # An inherited parameter may lose its use, unless this file gives it a value.
        is_own = entry.where.file == graph.where.file
        mention = re.compile(rf"\${re.escape(name)}(?!\w)")
        if is_own and name not in scope.used and not any(map(mention.search, texts)):
            raise refuse(
                entry,
                f"Nothing uses the parameter '{name}'. Write ${name} in a node, or remove it. "
                + (nearest(name, scope.used) if scope.used else ""),
            )


def node_error(error: NodeError, where: Where, title: str) -> GraphError:
    """Return a node's error at the line of the value that it passed as a second argument."""
    culprit = error.args[1] if len(error.args) > 1 else None
    return refuse(getattr(culprit, "where", where), f"{title}: {error.args[0]}")
