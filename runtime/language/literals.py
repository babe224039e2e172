"""The literals of a named node, which `--set node.key=value` and `extends` can replace."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from fallgraph.runtime.language.document import Text
from fallgraph.runtime.language.expressions.expand import Call
from fallgraph.runtime.language.formulas import is_quantity

_NOT_WRITTEN = ("or_equal", "along")  # an operator or `.x` gives these


class Literal(NamedTuple):
    """The place of one value in the settings of a call."""

    call: Call
    container: Any
    key: str | int

    @property
    def value(self) -> Text | None:
        """The value as written, or None where the node's default holds."""
        is_written = isinstance(self.container, list) or self.key in self.container
        return self.container[self.key] if is_written else None


def literals_of(node: Call) -> dict[str, Literal]:
    """Return a node's literals by their keys.

    The outermost call's parameters have their own keys, and a quantity inside nested YAML has its
    path, such as `states.down.2.after`. A literal of an inner call has its key too, which is
    numbered in the order of the text if it is not the only one: `level_1`, `level_2`.
    """
    found: dict[str, Literal] = {}
    for key, declared in node.kind.params.items():
        if declared.kind == "data":
            found |= dict(_nested(node, node.settings, key, key) if key in node.settings else ())
        elif key not in node.ports:
            found[key] = Literal(node, node.settings, key)
    inner = [
        (value.where.line, value.where.column, key, call)
        for call in node.calls()
        for key, value in call.settings.items()
        if call is not node and not call.is_implied and key not in _NOT_WRITTEN
        if isinstance(value, Text)
    ]
    uses, seen = Counter(key for _, _, key, _ in inner), Counter[str]()
    for _, _, key, call in sorted(inner, key=lambda item: item[:2]):
        seen[key] += 1
        is_alone = uses[key] == 1 and key not in (*node.kind.params, *node.kind.ports)
        found[key if is_alone else f"{key}_{seen[key]}"] = Literal(call, call.settings, key)
    return found


def _nested(call: Call, container: Any, key: Any, path: str) -> Iterator[tuple[str, Literal]]:
    value = container[key]
    if isinstance(value, dict):
        for name in value:
            yield from _nested(call, value, name, f"{path}.{name}")
    elif isinstance(value, list):
        for at in range(len(value)):
            yield from _nested(call, value, at, f"{path}.{at + 1}")
    elif isinstance(value, Text) and is_quantity(value):
        yield path, Literal(call, container, key)
