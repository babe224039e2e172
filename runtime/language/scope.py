"""The names of one graph or sub-graph, and what a piece of text means among them."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fallgraph.nodes.contract import Node
from fallgraph.recordings.errors import nearest
from fallgraph.runtime.language.catalog import NodeClasses, find_node, is_graph_name, is_users_node
from fallgraph.runtime.language.document import (
    GraphError,
    Text,
    YamlMap,
    located,
    map_texts,
    params_in,
    refuse,
)
from fallgraph.runtime.language.expressions.expand import (
    AXES,
    Operand,
    Reference,
    expand,
    is_constant,
)
from fallgraph.runtime.language.expressions.parser import parse
from fallgraph.runtime.language.formulas import calculate, is_quantity
from fallgraph.runtime.language.schema import text_of

MAX_EXPANDED_VALUES = 200_000
_PLAIN_NAME = re.compile(r"[\w.]*")


@dataclass
class Shared:
    """This class holds what all the scopes of one graph have in common."""

    user_nodes: NodeClasses
    # Parameters that shape the graph, so that changing one means building it again.
    structural: set[str] = field(default_factory=set)
    expanded_values: int = 0


class Scope:
    """A scope resolves parameters and signals. `overrides` replaces literals, by `node.key`."""

    def __init__(
        self,
        graph: YamlMap,
        prefix: str,
        values: dict[str, Text],
        overrides: dict[str, Text],
        shared: Shared,
    ) -> None:
        self.graph, self.prefix, self.values = graph, prefix, values
        self.overrides, self.shared = overrides, shared
        outputs = (graph["outputs"] or graph["events"]) if prefix else ()
        self.signals = dict.fromkeys([*graph["inputs"], *graph["nodes"], *outputs])
        self.used: Counter[str] = Counter()

    def parameter(self, name: Text) -> Text:
        if name not in self.values:
            hint = nearest(name, self.values)
            raise refuse(name, f"There is no parameter '{name}' under `params`. {hint}")
        self.used[name] += 1
        return self.values[name]

    def forget_use(self, replaced: Any) -> None:
        """Stop counting the parameters of a value that another has replaced."""
        if not self.prefix:  # a value names the parameters of the outermost graph
            self.used -= Counter(params_in(replaced))

    def node_class(self, name: Text) -> type[Node]:
        return find_node(name, self.shared.user_nodes)

    def is_users_node(self, name: Text) -> bool:
        return is_users_node(name, self.shared.user_nodes)

    def shapes_graph(self, value: Any) -> None:
        self.shared.structural |= params_in(value)

    def substituted(self, value: Any) -> Any:
        """Return a copy of nested data, with the values of its parameters."""
        return map_texts(value, self._with_values)

    def structure(self, value: Any) -> Any:
        """Substitute the parameters of something that shapes the graph."""
        value = self.substituted(value)
        self.shapes_graph(value)
        return value

    def _with_values(self, text: Text) -> Text:
        self.shared.expanded_values += 1
        if self.shared.expanded_values > MAX_EXPANDED_VALUES:
            raise refuse(text, f"The graph passes the limit of {MAX_EXPANDED_VALUES} values.")
        sign, dollar, name = text.partition("$")
        if dollar and sign in ("", "-") and (name in self.values or name.isidentifier()):
            value = self.parameter(located(Text(name), text.where))
            return calculate("neg", [value], value.where) if sign else value
        return self.calculated(text) if dollar else text

    def calculated(self, text: Text) -> Text:
        """Return the result if a text is arithmetic on constants, and else the text."""
        if text.formula or is_quantity(text):
            return text
        try:
            syntax = parse(text, self.signals, self.values)
        except GraphError:
            if text.startswith(("$", "-$")):
                raise
            return text
        value = expand(text, self) if syntax.args and is_constant(syntax) else None
        return value if isinstance(value, Text) else text

    def signal(self, value: Any, at: Any, what: str) -> Operand:
        """Return the signal that a name or an expression stands for."""
        text = text_of(self.structure(value), at, what)
        head, _, rest = text.partition(".")
        is_plain = _PLAIN_NAME.fullmatch(text) and rest.rpartition(".")[2] not in AXES
        if is_plain or text in self.signals or self._is_member(head, rest):
            return Reference(text, self.prefix)
        try:
            found = expand(text, self)
        except GraphError as error:
            if head not in self.signals:
                raise
            return Reference(text, self.prefix, error)  # a label's name may be any text
        if isinstance(found, Text):
            raise refuse(text, f"{what} needs a signal, and '{text}' is a constant. Give a signal.")
        return found

    def _is_member(self, head: str, rest: str) -> bool:
        """Return whether `rest` is one name inside a node, although it could be an expression."""
        entry = self.graph["nodes"].get(head)
        if not entry or _PLAIN_NAME.fullmatch(rest):
            return False
        if is_graph_name(str(entry.get("use", ""))):
            return bool(re.fullmatch(r"[\w.-]+", rest))
        output, _, label = rest.partition(".")
        return rest in _texts_in(entry) or (output.isidentifier() and label in _texts_in(entry))


def _texts_in(value: Any) -> Iterator[str]:
    """Yield the keys and the emitted names in nested data, which can become labels."""
    for key, item in value.items() if isinstance(value, dict) else ():
        yield from (key, item) if key == "emit" else (key,)
        yield from _texts_in(item)
    for item in value if isinstance(value, list) else ():
        yield from _texts_in(item)
