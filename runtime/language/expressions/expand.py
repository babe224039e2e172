"""Expands a syntax tree into calls of ordinary nodes, and works out its constants."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Protocol

from fallgraph.nodes.contract import LIST_PORTS, SHIPPED_NODES, Node
from fallgraph.recordings.errors import nearest
from fallgraph.recordings.units import UNIT_NAMES
from fallgraph.runtime.language.document import GraphError, Text, Where, YamlList, located, refuse
from fallgraph.runtime.language.expressions.parser import ATOM, COMPARISONS, Syntax, parse
from fallgraph.runtime.language.formulas import calculate, is_quantity

WINDOW_ENDS = ("from", "to")
AXES = {"x": "forward", "y": "left", "z": "up"}
# An operator's node for two signals, and its node and key for a signal and a constant.
_OPERATORS = {
    "+": ("add", "offset", "by"),
    "-": ("subtract", "offset", "by"),
    "*": ("multiply", "scale", "by"),
    "/": ("divide", "scale", "by"),
    "min": ("smaller", "at_most", "level"),
    "max": ("larger", "at_least", "level"),
}
_FUNCTIONS = {"abs": "absolute", "sqrt": "root", "min": "minimum", "max": "maximum"}
_LOGIC = {"and": "all_of", "or": "any_of", "not": "not"}


@dataclass(frozen=True)
class Reference:
    """A signal's name as it was written, inside the sub-graph `scope` ("" or "posture.")."""

    text: Text
    scope: str
    # Why the text is no expression, which is the error to give if it is no name either.
    mistake: GraphError | None = field(default=None, compare=False)
    source: str = field(default="", compare=False)  # of an inner signal: its text as written

    @property
    def shown(self) -> str:
        """The words with which the graph's author wrote it."""
        return self.source or str(self.text)

    @property
    def where(self) -> Where:
        return self.text.where


@dataclass
class NodeCall:
    """One use of a node, before it has its place in the graph."""

    kind: type[Node]
    ports: dict[str, list["Operand"]]  # `from` and `to` are among them where they are moments
    settings: dict[str, Any]
    name: str  # its text in one spelling, which names it unless the graph does
    source: str  # its text as written
    where: Where
    output: str = ""  # what is taken of it, such as ".tilt"
    # For `v.x`: an output or a label of that name, if there is one, is meant and not the axis.
    member: Reference | None = None
    is_operator: bool = False
    is_added: bool = False  # the text needs it, and does not hold its settings
    is_inverted: bool = False  # its `by` is the negative or the reciprocal of what is written

    def calls(self) -> Iterator["NodeCall"]:
        """Yield each call inside it once, and then itself."""
        operands = (x for own in self.ports.values() for x in own if isinstance(x, NodeCall))
        yield from {id(call): call for x in operands for call in x.calls()}.values()
        yield self


Operand = Reference | NodeCall


class Namespace(Protocol):
    """The names that an expression can use."""

    prefix: str
    signals: dict[str, None]
    values: dict[str, Text]

    def parameter(self, name: Text) -> Text: ...

    def node_class(self, name: Text) -> type[Node]: ...

    def is_users_node(self, name: Text) -> bool: ...

    def shapes_graph(self, value: Text) -> None: ...


def expand(text: Text, scope: Namespace) -> Operand | Text:
    """Return an expression as a call, as a signal's name, or as a constant."""
    return _Expander(text, scope).value(parse(text, scope.signals, scope.values))


def is_constant(syntax: Syntax) -> bool:
    """Return whether it is only arithmetic on quantities and parameters."""
    is_arithmetic = syntax.kind in ("call", "unary", "binary") and syntax.text in (
        *_OPERATORS,
        *_FUNCTIONS,
        "^",
    )
    return syntax.kind in ("quantity", "parameter") or (
        is_arithmetic and all(map(is_constant, syntax.args))
    )


def variant_for(kind: type[Node], keys: Collection[str]) -> type[Node]:
    """Return the node that takes these keys: `integral` with `since` is a node of its own."""
    is_since = kind is SHIPPED_NODES["integral"] and "since" in keys
    return SHIPPED_NODES["integral_since"] if is_since else kind


class _Expander:
    def __init__(self, text: Text, scope: Namespace) -> None:
        self.text, self.scope = text, scope

    def where(self, syntax: Syntax) -> Where:
        return self.text.where_at(syntax.start)

    def located(self, text: str, syntax: Syntax) -> Text:
        return located(Text(text), self.where(syntax))  # type: ignore[no-any-return]

    def source(self, syntax: Syntax) -> str:
        return " ".join(self.text[syntax.start : syntax.end].split())

    def call(self, kind: str | type[Node], syntax: Syntax, ports: Any, **settings: Any) -> NodeCall:
        kind = SHIPPED_NODES[kind] if isinstance(kind, str) else kind
        ports = {key: x if isinstance(x, list) else [x] for key, x in ports.items()}
        call = NodeCall(kind, ports, settings, str(syntax), self.source(syntax), self.where(syntax))
        return replace(call, is_operator=syntax.binding < ATOM)

    def implied(self, kind: str, syntax: Syntax, x: Operand, **settings: Text) -> NodeCall:
        """Return a call that the text needs and does not spell out, as `1 g - x` needs `-x`."""
        call = self.call(kind, syntax, {"x": x}, **settings)
        return replace(
            call, name=f"{kind} in {syntax}", source=f"{kind} in {call.source}", is_added=True
        )

    def value(self, syntax: Syntax) -> Operand | Text:
        match syntax.kind:
            case "quantity":
                return self.located(syntax.text, syntax)
            case "parameter":
                return self.parameter(syntax)
            case "name":
                return self.name(self.located(syntax.text, syntax))
            case "member":
                return self.member(syntax)
            case "call" if syntax.text in _FUNCTIONS and not self.scope.is_users_node(
                self.located(syntax.text, syntax)
            ):
                return self.function(syntax)
            case "call":
                return self.node_call(syntax)
            case "unary" | "binary" if syntax.text in _LOGIC:
                return self.call(
                    _LOGIC[syntax.text], syntax, {"x": [*map(self.signal, syntax.args)]}
                )
            case "unary":
                x = self.value(syntax.args[0])
                if isinstance(x, Text):
                    return calculate("neg", [x], self.where(syntax))
                return self.call("scale", syntax, {"x": x}, by=self.located("-1", syntax))
            case "binary":
                return self.binary(syntax.text, *map(self.value, syntax.args), syntax=syntax)
        raise refuse(
            self.where(syntax),
            f"'{self.source(syntax)}' is no signal or number. It can only be a node's argument.",
        )

    def signal(self, syntax: Syntax) -> Operand:
        if isinstance(value := self.value(syntax), Text):
            raise refuse(
                self.where(syntax),
                f"'{self.source(syntax)}' is a constant, and a signal belongs here. Give one.",
            )
        return value

    def parameter_value(self, syntax: Syntax) -> Text:
        """Return a parameter's value. A quantity takes the place of its use, for errors to name,
        and a path keeps that of its file, from which it is found."""
        value = self.scope.parameter(self.located(syntax.text, syntax))
        here = self.located(value, syntax)
        here.formula = value.formula
        return here if is_quantity(value) else value

    def parameter(self, syntax: Syntax) -> Operand | Text:
        value = self.parameter_value(syntax)
        if not is_quantity(value) and value.partition(".")[0] in self.scope.signals:
            self.scope.shapes_graph(value)
            return Reference(value, self.scope.prefix)
        return value

    def name(self, name: Text) -> Reference:
        if name not in self.scope.signals:
            hint = nearest(name, self.scope.signals)
            hint = "Write a unit without spaces, as in 5 g/s." if name in UNIT_NAMES else hint
            hint = f"For the parameter, write ${name}." if name in self.scope.values else hint
            raise refuse(name, f"There is no signal '{name}'. {hint}")
        return Reference(name, self.scope.prefix)

    def member(self, syntax: Syntax) -> Operand:
        whole = self.signal(syntax.args[0])
        if isinstance(whole, Reference):
            text = self.located(f"{whole.text}.{syntax.text}", syntax)
            part: Operand = Reference(text, whole.scope)
        else:
            part = replace(whole, output=f"{whole.output}.{syntax.text}")
        if syntax.text not in AXES:
            return part
        along = self.located(AXES[syntax.text], syntax)
        axis = self.call("axis", syntax, {"x": whole}, along=along)
        member = part if isinstance(part, Reference) else None
        return replace(axis, name=f"axis({syntax.args[0]}, along={along})", member=member)

    def function(self, syntax: Syntax) -> Operand | Text:
        name, args, takes_two = syntax.text, syntax.args, syntax.text in _OPERATORS
        if takes_two and any(arg.kind == "window" for arg in args):
            raise refuse(self.where(syntax), f"Over a window, write {_FUNCTIONS[name]}(...).")
        if len(args) < 2 if takes_two else len(args) != 1:
            wanted = "two or more values" if takes_two else "one value"
            raise refuse(self.where(syntax), f"{name} takes {wanted}, and has {len(args)}.")
        first = self.value(args[0])
        if takes_two:

            def with_next(so_far: Operand | Text, count: int) -> Operand | Text:
                end = syntax.end if count == len(args) else args[count - 1].end
                part = replace(syntax, args=args[:count], end=end)
                return self.binary(name, so_far, self.value(args[count - 1]), syntax=part)

            return reduce(with_next, range(2, len(args) + 1), first)
        if isinstance(first, Text):
            return calculate(name, [first], self.where(syntax))
        return self.call(_FUNCTIONS[name], syntax, {"x": first})

    def binary(self, sign: str, *operands: Operand | Text, syntax: Syntax) -> Operand | Text:
        (x, y), where = operands, self.where(syntax)
        if sign in COMPARISONS:
            return self.comparison(sign, x, y, syntax)
        if isinstance(x, Text) and isinstance(y, Text):
            return calculate(sign, [x, y], where)
        if sign == "^":
            if not isinstance(y, Text):
                raise refuse(self.where(syntax.args[1]), "An exponent must be a constant.")
            return self.call("power", syntax, {"x": x}, exponent=y)
        of_signals, of_constant, key = _OPERATORS[sign]
        minus_one = self.located("-1", syntax)
        if isinstance(x, Text) and not isinstance(y, Text):
            if sign == "-":
                y = self.implied("scale", syntax, y, by=minus_one)
            elif sign == "/":
                y = self.implied("power", syntax, y, exponent=minus_one)
            return self.call(of_constant, syntax, {"x": y}, **{key: x})
        if not isinstance(y, Text):
            return self.call(of_signals, syntax, {"x": x, "y": y})
        if sign in "-/":
            y = calculate("neg", [y], y.where) if sign == "-" else self.reciprocal(y)
        return replace(
            self.call(of_constant, syntax, {"x": x}, **{key: y}), is_inverted=sign in "-/"
        )

    @staticmethod
    def reciprocal(value: Text) -> Text:
        return calculate("/", [located(Text("1"), value.where), value], value.where)

    def comparison(
        self, sign: str, x: Operand | Text, y: Operand | Text, syntax: Syntax
    ) -> NodeCall:
        """Return a threshold. `>=` is one too, since `not below` holds while x is missing."""
        is_over = sign[0] == ">"
        more = {"or_equal": self.located("true", syntax)} if sign[1:] else {}
        if isinstance(x, Text):
            x, y, is_over = y, x, not is_over
        if isinstance(x, Text):
            raise refuse(
                self.where(syntax), f"'{self.source(syntax)}' compares no signal. Give one."
            )
        if isinstance(y, Text):
            return self.call("above" if is_over else "below", syntax, {"x": x}, level=y, **more)
        return self.call(
            "exceeds", syntax, {"x": x, "y": y} if is_over else {"x": y, "y": x}, **more
        )

    def node_call(self, syntax: Syntax) -> NodeCall:
        if syntax.text == "choose":
            raise refuse(self.where(syntax), "Write `choose` in the long form, with `use: choose`.")
        kind = self.scope.node_class(self.located(syntax.text, syntax))
        kind = variant_for(kind, [arg.text for arg in syntax.args if arg.kind == "keyword"])
        ports: dict[str, list[Operand | Text]] = {}
        settings: dict[str, Any] = {}
        for key, args in self.arguments(kind, syntax).items():
            if key in kind.ports:
                items = [item for x in args for item in (x.args if x.kind == "list" else [x])]
                ports[key] = list(map(self.value, items))
            elif isinstance(value := self.setting(kind, key, args[0]), Operand):
                ports[key] = [value]
            else:
                settings[self.located(key, args[0])] = value
        return replace(
            self.call(kind, syntax, self.with_constants(ports, syntax)), settings=settings
        )

    def arguments(self, kind: type[Node], syntax: Syntax) -> dict[str, list[Syntax]]:
        """Return the arguments by their keys. Ports go by position, and `a .. b` is a window."""
        found: dict[str, list[Syntax]] = {}
        named = {arg.text for arg in syntax.args if arg.kind == "keyword"}
        free, keys = [key for key in kind.ports if key not in named], [*kind.ports, *kind.params]
        for arg in syntax.args:
            if arg.kind == "keyword":
                pairs = [(arg.text, arg.args[0])]
            elif arg.kind == "window":
                pairs = list(zip(WINDOW_ENDS, arg.args, strict=True))
            elif free:
                found.setdefault(free[0], []).append(arg)
                takes_rest = kind.ports[free[0]].kind in LIST_PORTS and not free[1:]
                free = free if takes_rest else free[1:]
                continue
            else:
                unset = [key for key in kind.params if key not in (*named, *found)]
                hint = (
                    f"Give a parameter by its name: {', '.join(unset)}." if unset else "Remove it."
                )
                hint += " Write a window as a .. b." if "from" in unset else ""
                raise refuse(self.where(arg), f"{kind.name} has no port for this argument. {hint}")
            for key, value in pairs:
                if key in found:
                    raise refuse(self.where(arg), f"{kind.name} is given `{key}` twice. Keep one.")
                if key not in keys:
                    lack = "takes no window" if arg.kind == "window" else f"has no key '{key}'"
                    raise refuse(self.where(arg), f"{kind.name} {lack}. {nearest(key, keys)}")
                found[key] = [value]
        return found

    def setting(self, kind: type[Node], key: str, syntax: Syntax) -> Any:
        if syntax.kind == "list":
            items = (self.setting(kind, key, item) for item in syntax.args)
            return located(YamlList(items), self.where(syntax))
        if syntax.kind == "string" or (syntax.kind == "name" and syntax.text in ("true", "false")):
            return self.located(syntax.text, syntax)
        if syntax.kind == "parameter" and key not in WINDOW_ENDS:
            return self.parameter_value(syntax)
        is_word = kind.params[key].kind not in ("quantity", "whole")
        if is_word and "$" not in (source := self.source(syntax)):
            return self.located(source, syntax)
        value = self.value(syntax)
        if not (isinstance(value, Text) or key in WINDOW_ENDS):
            raise refuse(
                self.where(syntax),
                f"`{key}` takes a constant, and '{self.source(syntax)}' is a signal. "
                "Give a quantity or a $parameter.",
            )
        return value

    def with_constants(self, ports: dict[str, list[Any]], syntax: Syntax) -> dict[str, list[Any]]:
        """Turn each constant on a port into a signal, at the rate of the call's first signal."""
        signals = [x for operands in ports.values() for x in operands if not isinstance(x, Text)]

        def as_signal(value: Text, key: str, at: int) -> NodeCall:
            if not signals:
                raise refuse(
                    value, f"'{value}' is a constant. A call needs a signal too, to give it a rate."
                )
            call = self.call("constant", syntax, {"x": signals[0]}, value=value)
            return replace(
                call, name=f"{key} {at + 1} in {syntax}", source=value, where=value.where
            )

        return {
            key: [as_signal(x, key, at) if isinstance(x, Text) else x for at, x in enumerate(own)]
            for key, own in ports.items()
        }
