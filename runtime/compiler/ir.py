"""The small typed language that steps are translated into, and that Python and C are printed from.

Types are "float", "int" and "bool". The operands of an operation already have one type.
"""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

TYPES = ("bool", "int", "float")  # each widens to the next
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
MATH_FUNCTIONS = {
    **dict.fromkeys(("sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "tanh"), 1),
    **dict.fromkeys(("asin", "acos", "atan", "floor", "ceil", "rint"), 1),
    **dict.fromkeys(("atan2", "hypot", "pow", "copysign"), 2),
}
# Each takes the load of a window's oldest sample and the number of samples, and joins them so.
WINDOWS = {"window_sum": "+", "window_count": "+", "window_max": "max", "window_min": "min"}


@dataclass(frozen=True)
class Const:
    value: Any
    type: str


@dataclass(frozen=True)
class Var:
    name: str
    type: str
    storage: str = "local"  # or "state", or "constant"


@dataclass(frozen=True)
class Array:
    """An array in the state, among the constants or local to a tick."""

    name: str
    type: str
    size: int
    storage: str
    ring: bool = False  # a signal's history: the size is a power of two, and flags may be packed


@dataclass(frozen=True)
class Load:
    array: Array
    index: "Expr"

    @property
    def type(self) -> str:
        return self.array.type


@dataclass(frozen=True)
class Op:
    """Arithmetic, a comparison, `and`, `or`, `not`, `neg`, `abs`, `min`, `max`, `select`, a math
    function, or `cast` to `type`. `//` and `%` round down as in Python. `min(a, b)` is
    `b if b < a else a`. `and`, `or` and `select` evaluate no more than they must.

    A backend that asks for them also gets `WINDOWS`, the `median` of three, and the `angle`
    between two vectors and its `cosine`, which both take the six components.
    """

    op: str
    args: tuple["Expr", ...]
    type: str


Expr = Const | Var | Load | Op


@dataclass(frozen=True)
class Assign:
    target: Var | Load
    value: Expr


@dataclass(frozen=True)
class If:
    test: Expr
    body: tuple["Stmt", ...]
    orelse: tuple["Stmt", ...] = ()


@dataclass(frozen=True)
class For:
    """`for var in range(start, stop, step)`. The body changes neither `var` nor `stop`."""

    var: Var
    start: Expr
    stop: Expr
    step: int
    body: tuple["Stmt", ...]


@dataclass(frozen=True)
class While:
    test: Expr
    body: tuple["Stmt", ...]


@dataclass(frozen=True)
class Jump:
    word: str  # "break" or "continue"


@dataclass(frozen=True)
class Fill:
    """Give a local array all its values. It is only read afterwards."""

    array: Array
    values: tuple[Expr, ...]


@dataclass(frozen=True)
class Note:
    """A note marks the statements that follow, up to the next note, as those of one node or
    event."""

    owner: str


@dataclass(frozen=True)
class Emit:
    """This statement reports that event number `event` happened `ago_s` before sample `sample` of
    its rate."""

    event: int
    sample: Expr
    ago_s: Expr
    details: tuple[Expr, ...]


@dataclass(frozen=True)
class Probe:
    """Record one sample of a signal that the user asked for."""

    index: int
    values: tuple[Expr, ...]


@dataclass(frozen=True)
class Tally:
    """Count for the energy model: `what` is "read" (samples moved) or "awake" (at full rate)."""

    input: str
    what: str
    amount: Expr


@dataclass(frozen=True)
class Call:
    """Call function number `function` of the program's untranslated steps."""

    function: int
    args: tuple[Any, ...]  # an expression, or a tuple of them, for each port
    results: tuple[Var, ...]
    unpack: bool


@dataclass(frozen=True)
class RunPart:
    """Run a piece of the tick that a backend has made a function of its own."""

    number: int


Stmt = Assign | If | For | While | Jump | Fill | Note | Emit | Probe | Tally | Call | RunPart
Block = tuple[Stmt, ...]
Variable = Var | Array
_NODES = (*Expr.__args__, *Stmt.__args__, Array)
_LEAVES = (Const, Var, Array, Jump, Note)


def parts_of(item: Any) -> Iterable[Any]:
    """Return all that a statement or an expression holds directly."""
    return () if isinstance(item, _LEAVES) else vars(item).values()


def blocks_of(statement: Stmt) -> tuple[Block, ...]:
    """Return the blocks that a statement holds directly."""
    if isinstance(statement, If):
        return statement.body, statement.orelse
    return (statement.body,) if isinstance(statement, For | While) else ()


def walk(item: Any, inside: Callable[[Any], Any] = parts_of) -> Iterator[Any]:
    """Yield every statement, expression and array inside, outermost first."""
    waiting = [item]
    while waiting:
        item = waiting.pop()
        if isinstance(item, tuple | list):
            waiting.extend(reversed(item))
        elif isinstance(item, _NODES):
            yield item
            waiting.extend(reversed(inside(item)))


def rewrite(
    item: Any, change: Callable[[Any], Any], before: Callable[[Any], Any] | None = None
) -> Any:
    """Return a copy with `change` applied to every statement and expression, innermost first.
    `before` is applied on the way in, and so sees each as it was written."""
    if isinstance(item, tuple | list):
        return tuple(rewrite(part, change, before) for part in item)
    if not isinstance(item, _NODES):
        return item
    item = before(item) if before else item
    if not isinstance(item, _LEAVES):
        item = type(item)(*(rewrite(part, change, before) for part in parts_of(item)))
    return change(item)


def statements_in(block: Iterable[Stmt]) -> Iterator[Stmt]:
    """Yield the statements of a block and of the blocks inside it, in the order of the text."""
    return walk(tuple(block), blocks_of)


def variables_in(item: Any) -> list[Variable]:
    """Return each variable and array inside once, in the order of first appearance."""
    return list(dict.fromkeys(part for part in walk(item) if isinstance(part, Variable)))


def with_blocks(statement: Stmt, change: Callable[..., Block], *more: Any) -> Stmt:
    """Return the statement with `change` applied to each block that it holds directly."""
    blocks = (change(block, *more) for block in blocks_of(statement))
    changed: dict[str, Any] = dict(zip(("body", "orelse"), blocks, strict=False))
    return replace(statement, **changed) if changed else statement


def substitute(item: Any, new: Mapping[Var, Expr]) -> Any:
    """Return a copy with expressions in place of some variables."""
    return rewrite(item, lambda x: new.get(x, x) if isinstance(x, Var) else x)


def written(item: Any) -> Iterator[Var | Array]:
    """Yield each variable or array that is assigned inside."""
    for part in walk(item):
        if isinstance(part, Assign):
            yield part.target.array if isinstance(part.target, Load) else part.target
        elif isinstance(part, For):
            yield part.var
        elif isinstance(part, Fill):
            yield part.array
        elif isinstance(part, Call):
            yield from part.results


def has_effect(item: Any) -> bool:
    """Return whether some statements change state."""
    return any(target.storage == "state" for target in written(item)) or any(
        isinstance(part, Call) for part in walk(item)
    )


def const(value: Any) -> Const:
    kind = "bool" if isinstance(value, bool) else "int" if isinstance(value, int) else "float"
    return Const(value, kind)


def widest(types: Iterable[str]) -> str:
    return max(types, key=TYPES.index)


def cast(value: Expr, to: str) -> Expr:
    if value.type == to:
        return value
    if isinstance(value, Const):
        return const({"bool": bool, "int": int, "float": float}[to](value.value))
    if to == "bool":
        return op("!=", value, 0)
    return Op("cast", (value,), to)


_FOLD: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "neg": operator.neg,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "abs": abs,
    "min": min,
    "max": max,
    "sqrt": math.sqrt,
}


def op(name: str, *operands: Expr | int | float) -> Expr:
    """Return an operation with Python's widening, worked out now if its operands are known."""
    args = [const(arg) if isinstance(arg, int | float) else arg for arg in operands]
    if name in ("and", "or", "not"):
        return _logic(name, [cast(arg, "bool") for arg in args])
    kind = widest(arg.type for arg in args)
    if name == "/" or name in MATH_FUNCTIONS:
        kind = "float"
    elif kind == "bool" and name not in ("==", "!=", "&", "|", "^"):
        kind = "int"
    args = [cast(arg, kind) for arg in args]
    known = [arg.value for arg in args if isinstance(arg, Const)]
    if len(known) == len(args) and name in _FOLD:
        try:
            return const(_FOLD[name](*known))
        except (ZeroDivisionError, ValueError):
            pass
    if kind == "int" and len(args) == 2 and (simpler := _simplify_whole(name, *args)):
        return simpler
    return Op(name, tuple(args), "bool" if name in COMPARISONS else kind)


def _simplify_whole(name: str, left: Expr, right: Expr) -> Expr | None:
    """Fold the constants of index arithmetic, so that it stays short enough to read."""
    if name == "+" and isinstance(left, Const):
        left, right = right, left
    if not isinstance(right, Const):
        return None
    if name in ("+", "-"):
        amount = right.value if name == "+" else -right.value
        if isinstance(left, Op) and left.op in ("+", "-") and isinstance(left.args[1], Const):
            amount += left.args[1].value * (1 if left.op == "+" else -1)
            left = left.args[0]
        return Op("+" if amount > 0 else "-", (left, const(abs(amount))), "int") if amount else left
    if (name, right.value) == ("&", 0):
        return right
    return left if (name, right.value) == ("*", 1) else None


def _logic(name: str, args: list[Expr]) -> Expr:
    if name == "not":
        only = args[0]
        return const(not only.value) if isinstance(only, Const) else Op(name, (only,), "bool")
    deciding = const(name == "or")
    if deciding in args:
        return deciding
    flat = [
        part
        for arg in args
        if not isinstance(arg, Const)
        for part in (arg.args if isinstance(arg, Op) and arg.op == name else [arg])
    ]
    return Op(name, tuple(flat), "bool") if flat[1:] else (flat or [const(name == "and")])[0]


def select(test: Expr, if_true: Expr, if_false: Expr) -> Expr:
    kind = widest([if_true.type, if_false.type])
    return Op("select", (test, cast(if_true, kind), cast(if_false, kind)), kind)
