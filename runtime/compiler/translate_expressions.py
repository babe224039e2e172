"""Translates a step's expressions. `translate` adds its statements and calls."""

import ast
import inspect
import math
import types
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from fallgraph.recordings.errors import nearest
from fallgraph.runtime.compiler import ir, subset
from fallgraph.runtime.compiler.ir import Assign, Const, Expr, If, Load, Stmt, Var, op
from fallgraph.runtime.compiler.operations import Operations
from fallgraph.runtime.compiler.subset import (
    History,
    Members,
    StepMistake,
    Untranslatable,
    View,
    scalar,
)
from fallgraph.runtime.language.document import Where


class Retranslate(Exception):
    """A local's type has widened, so the translation must start again."""


@dataclass
class Frame:
    function: Any
    sets: Counter[str]
    line_offset: int
    prefix: str
    names: dict[str, Any] = field(default_factory=dict)
    result: Any = None
    branches: int = 0  # how many undecided branches enclose this point
    loops: int = 0


def _with(value: Expr, counter: Expr, number: int) -> Expr:
    if isinstance(value, ir.Op) and value.op in ("+", "-", "*", "neg"):
        return op(value.op, *(_with(arg, counter, number) for arg in value.args))
    return ir.const(number) if value == counter else value


class ExpressionTranslator(ABC):
    def __init__(
        self,
        arguments: Sequence[Any],
        name_of: Callable[[str], str],
        learned: dict[str, str],
        operations: Operations,
    ) -> None:
        self.operations = operations
        self.arguments, self.name_of, self.learned = arguments, name_of, learned
        self.out: list[Stmt] = []
        self.port_arrays: dict[Any, ir.Fill] = {}
        self.frames: list[Frame] = []
        self.serial: Counter[str] = Counter()
        self.floors: dict[Expr, float] = {}
        # Counters that surely take both end values, for code at this depth of this frame.
        self.ends: dict[Expr, tuple[Frame, int, range]] = {}
        self.where = Where(None)

    @property
    def frame(self) -> Frame:
        return self.frames[-1]

    @contextmanager
    def branch(self, out: list[Stmt]) -> Iterator[None]:
        outer, frame, self.out = self.out, self.frame, out
        frame.branches += 1
        yield
        frame.branches -= 1
        self.out = outer

    def fresh(self, stem: str) -> str:
        self.serial[stem] += 1
        return stem if self.serial[stem] == 1 else f"{stem}#{self.serial[stem]}"

    def store(self, key: str, value: Any) -> Any:
        """Copy a value into the local `key`, whose type is the widest that it ever holds."""
        if isinstance(value, tuple):
            return tuple(self.store(f"{key}.{i}", item) for i, item in enumerate(value))
        value = scalar(value)
        kind = self.learned.setdefault(key, value.type)
        if ir.widest([kind, value.type]) != kind:
            self.learned[key] = value.type
            raise Retranslate
        variable = Var(self.name_of(key), kind)
        if value != variable:
            self.out.append(Assign(variable, ir.cast(value, kind)))
        return variable

    def settle(self, value: Any, stem: str = "value", keep_locals: bool = False) -> Any:
        """Return a value that later statements cannot change, by copying it if need be."""
        if isinstance(value, tuple):
            return tuple(self.settle(item, stem, keep_locals) for item in value)
        if isinstance(value, View):
            return View(value.array, value.shape, self.settle(value.offset, stem))
        stable = isinstance(value, Var) and (
            value.storage == "constant" or (keep_locals and value.storage == "local")
        )
        if stable or not isinstance(value, Var | Load | ir.Op):
            return value
        return self.store(self.fresh(f"<{stem}>"), value)

    @abstractmethod
    def inline(self, function: Any, args: list[Any]) -> Any:
        """Translate a call, and return its result."""

    def values(self, items: Sequence[ast.expr]) -> list[Any]:
        """Evaluate from left to right, even if a later item calls a helper that changes state."""
        values: list[Any] = []
        for item in items:
            outer, self.out = self.out, []
            value = self.value(item)
            made, self.out = self.out, outer
            if made and ir.has_effect(made):
                values = [self.settle(earlier, keep_locals=True) for earlier in values]
            self.out += made
            values.append(value)
        return values

    def value(self, item: ast.expr) -> Any:
        match item:
            case ast.Constant(value=bool() | int() | float()):
                return ir.const(item.value)
            case ast.Name(id=name):
                if name in self.frame.names:
                    return self.frame.names[name]
                return subset.outer_name(self.frame.function, name)
            case ast.Attribute():
                return self.attribute(self.value(item.value), item.attr)
            case ast.Subscript():
                container, index = self.values([item.value, item.slice])
                for part in index if isinstance(index, tuple) else [index]:
                    container = self.subscript(container, scalar(part))
                return container
            case ast.Tuple():
                return tuple(self.values(item.elts))
            case ast.BinOp() if type(item.op) in subset.OPERATORS:
                left, right = map(scalar, self.values([item.left, item.right]))
                return subset.binary(subset.OPERATORS[type(item.op)], left, right)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.value(item.operand)
            case ast.UnaryOp(op=ast.USub() | ast.Not()):
                name = "neg" if isinstance(item.op, ast.USub) else "not"
                return op(name, scalar(self.value(item.operand)))
            case ast.Compare() if all(type(o) in subset.OPERATORS for o in item.ops):
                sides = list(map(scalar, self.values([item.left, *item.comparators])))
                names = [subset.OPERATORS[type(o)] for o in item.ops]
                return op("and", *map(op, names, sides, sides[1:]))
            case ast.BoolOp():
                return self.logic("and" if isinstance(item.op, ast.And) else "or", item.values)
            case ast.IfExp():
                return self.either(item)
            case ast.GeneratorExp(generators=[ast.comprehension(ifs=[]) as source]):
                return self.generate(item.elt, source)
            case ast.Call(keywords=[]):
                function, *args = self.values([item.func, *item.args])
                if not callable(function) or function not in subset.FUNCTIONS:
                    return self.operation(function, args) or self.inline(function, args)
                try:
                    return subset.FUNCTIONS[function](*args)
                except TypeError as error:
                    raise Untranslatable("this call has other arguments in the subset") from error
        raise Untranslatable(f"`{ast.unparse(item)}` is outside the subset")

    def operation(self, function: Any, args: list[Any]) -> Expr | None:
        """Return a call as one operation, if the backend implements it for these arguments."""
        if not callable(function) or function not in self.operations:
            return None
        try:
            inspect.signature(function).bind(*args)
        except TypeError:
            return None  # inlining it reports the mistake
        return self.operations[function](*(self.settle(arg, keep_locals=True) for arg in args))

    def generate(self, element: ast.expr, source: ast.comprehension) -> tuple[Any, ...]:
        names, made, count = dict(self.frame.names), [], len(self.out)
        for value in subset.elements(self.value(source.iter)):
            if not isinstance(source.target, ast.Name):
                raise Untranslatable("a generator takes one name")
            self.frame.names[source.target.id] = value
            made.append(self.value(element))
        if ir.has_effect(self.out[count:]):
            raise Untranslatable("a generator that changes state: write a loop")
        self.frame.names = names
        return tuple(made)

    def logic(self, name: str, items: list[ast.expr]) -> Expr:
        so_far: Expr = ir.const(name == "and")
        for item in items:
            if so_far == ir.const(name == "or"):
                break
            made: list[Stmt] = []
            with self.branch(made):
                value = scalar(self.value(item))
            if value.type != "bool":
                raise Untranslatable(f"`{name}` takes truth values: compare the number first")
            if made and not isinstance(so_far, Const):
                so_far = held = self.store(self.fresh(f"<{name}>"), so_far)
                test = held if name == "and" else op("not", held)
                self.out.append(If(test, (*made, Assign(held, value))))
            else:
                self.out += made
                so_far = op(name, so_far, value)
        return so_far

    def either(self, item: ast.IfExp) -> Any:
        test = ir.cast(scalar(self.value(item.test)), "bool")
        if isinstance(test, Const):
            return self.value(item.body if test.value else item.orelse)
        sides: tuple[list[Stmt], list[Stmt]] = ([], [])
        values = []
        for made, side in zip(sides, (item.body, item.orelse), strict=True):
            with self.branch(made):
                values.append(self.value(side))
        if not any(sides) and not isinstance(values[0], tuple):
            return ir.select(test, *map(scalar, values))
        key = self.fresh("<chosen>")
        for made, value in zip(sides, values, strict=True):
            with self.branch(made):
                result = self.store(key, value)
        self.out.append(If(test, tuple(sides[0]), tuple(sides[1])))
        return result

    def attribute(self, container: Any, name: str) -> Any:
        if isinstance(container, Members):
            if name not in container.values:
                raise StepMistake(
                    f"its set-up gives no {container.title} '{name}'. "
                    + nearest(name, container.values).removesuffix(".")
                )
            return container.values[name]
        if isinstance(container, History) and name == "fraction":
            return container.fraction()
        if isinstance(container, View) and name in ("shape", "size"):
            shape = tuple(map(ir.const, container.shape))
            return shape if name == "shape" else ir.const(math.prod(container.shape))
        if isinstance(container, types.ModuleType) and hasattr(container, name):
            return subset.from_python(getattr(container, name))
        raise Untranslatable(f"`.{name}` is outside the subset")

    def subscript(self, container: Any, index: Expr) -> Any:
        if index.type == "float":
            raise StepMistake("an index must be a whole number")
        index = ir.cast(index, "int")
        if isinstance(container, History):
            for offset in self.sure_values(index):
                if not container.offsets[0] <= offset <= container.offsets[1]:
                    raise StepMistake(
                        f"the offset {offset} is outside the window {container.offsets}"
                    )
            return container.at(index)
        if isinstance(container, tuple):
            if isinstance(index, Const):
                return container[subset.checked_position(index.value, len(container))]
            container = self.as_array(container)
        if not isinstance(container, View):
            raise StepMistake("a single number has no elements: is the port a vector?")
        return subset.index_view(container, index, self.floors)

    def sure_values(self, index: Expr) -> list[int]:
        """Return values that an index is certain to take here, as far as that is easy to see."""
        if isinstance(index, Const):
            return [index.value]
        for counter, (frame, depth, values) in self.ends.items():
            if frame is self.frame and depth == frame.branches and values:
                found = [_with(index, counter, end) for end in (values[0], values[-1])]
                if known := [value.value for value in found if isinstance(value, Const)]:
                    return known
        return []

    def as_array(self, items: tuple[Any, ...]) -> View:
        """Put a vector in memory, for an index that is only known as the step runs."""
        fill = self.port_arrays.get(items)
        if fill is None:
            kind = ir.widest(scalar(item).type for item in items)
            array = ir.Array(self.name_of(self.fresh("<items>")), kind, len(items), "local")
            fill = ir.Fill(array, tuple(ir.cast(item, kind) for item in items))
            if items in self.arguments:
                self.port_arrays[items] = fill
            else:
                self.out.append(fill)
        return View(fill.array, (len(items),))
