"""The literals of a named node, which `--set node.key=value` and `extends` can replace."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from fallgraph.runtime.language.document import Text, Where
from fallgraph.runtime.language.expressions.expand import NodeCall
from fallgraph.runtime.language.formulas import is_quantity

_NOT_WRITTEN = ("or_equal", "along")  # an operator or `.x` gives these


class Literal(NamedTuple):
    """The place of one value in the settings of a call."""

    call: NodeCall
    container: Any
    key: str | int

    @property
    def value(self) -> Text | None:
        """The value as written, or None where the node's default holds."""
        is_written = isinstance(self.container, list) or self.key in self.container
        return self.container[self.key] if is_written else None


def literals_of(node: NodeCall) -> dict[str, list[Literal]]:
    """Return a node's literals by their keys. One literal can have two places, as the window in
    `a < mean(x, -1 s .. 0 s) < b` has.

    The outermost call's parameters have their own keys, and a quantity inside nested YAML has its
    path, such as `states.down.2.after`. A literal of an inner call has its key too. Several with
    one key are numbered in the order of the text, as `level_1` and `level_2`.
    """
    found: dict[str, list[Literal]] = {}
    for key, declared in node.kind.params.items():
        if declared.kind != "data" and key not in node.ports:
            found[key] = [Literal(node, node.settings, key)]
        elif key in node.settings:
            found |= {path: [x] for path, x in _nested(node, node.settings, key, key)}
    written: dict[str, dict[Where, list[Literal]]] = defaultdict(lambda: defaultdict(list))
    for call in node.calls():
        for key, value in call.settings.items():
            if isinstance(value, Text) and not call.is_added and key not in _NOT_WRITTEN:
                written[key][value.where].append(Literal(call, call.settings, key))
    for key, places in written.items():
        ordered = [places[x] for x in sorted(places, key=lambda x: (x.line, x.column))]
        if len(ordered) == 1 and key not in (*found, *node.kind.ports):
            found[key] = ordered[0]
        elif any(own[0].call is not node for own in ordered):
            found |= {f"{key}_{number}": own for number, own in enumerate(ordered, 1)}
    return found


def _nested(call: NodeCall, container: Any, key: Any, path: str) -> Iterator[tuple[str, Literal]]:
    value = container[key]
    if isinstance(value, dict):
        for name in value:
            yield from _nested(call, value, name, f"{path}.{name}")
    elif isinstance(value, list):
        for at in range(len(value)):
            yield from _nested(call, value, at, f"{path}.{at + 1}")
    elif isinstance(value, Text) and is_quantity(value):
        yield path, Literal(call, container, key)
