"""Translates a step into the intermediate language, with sizes known and helpers inlined."""

import ast
import inspect
import textwrap
import types
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from fallgraph.runtime.compiler import ir, subset
from fallgraph.runtime.compiler.ir import Assign, Const, If, Load, Stmt, Var, op
from fallgraph.runtime.compiler.operations import Operations
from fallgraph.runtime.compiler.subset import StepMistake, Untranslatable, View, scalar
from fallgraph.runtime.compiler.translate_expressions import (
    ExpressionTranslator,
    Frame,
    Retranslate,
)
from fallgraph.runtime.language.document import Where

MAX_CALL_DEPTH = 16
MAX_UNROLLED_RANGE = 4
MAX_UNROLLED_LENGTH = 16  # for `range(len(...))`, which usually indexes a vector
NEVER, SOMETIMES, ALWAYS = range(3)  # whether some statements return


@lru_cache(maxsize=1024)
def parse(function: Any) -> tuple[ast.FunctionDef, Counter[str], int]:
    """Return a function's syntax tree, how often it sets each name, and the line before its
    first."""
    try:
        lines, first_line = inspect.getsourcelines(function)
        tree = ast.parse(textwrap.dedent("".join(lines))).body[0]
    except (OSError, SyntaxError) as error:
        raise Untranslatable("its source cannot be read: put it in a file") from error
    if not isinstance(tree, ast.FunctionDef):
        raise Untranslatable("write it with `def`")
    sets: Counter[str] = Counter()
    for part in ast.walk(tree):
        if isinstance(part, ast.Assign | ast.AugAssign | ast.AnnAssign):
            for target in getattr(part, "targets", None) or [part.target]:  # type: ignore[union-attr]
                names = [n for n in ast.walk(target) if isinstance(n, ast.Name)]
                sets.update(n.id for n in names if isinstance(n.ctx, ast.Store))
    sets.update(argument.arg for argument in tree.args.args if argument.arg in sets)
    return tree, sets, first_line - 1


def translate(
    function: Any, arguments: Sequence[Any], name_of: Callable[[str], str], operations: Operations
) -> tuple[list[Stmt], Any]:
    """Return the statements of one call, and its result. An error is given the step's line as its
    `where`."""
    learned: dict[str, str] = {}
    while True:
        translator = _Translator(arguments, name_of, learned, operations)
        try:
            result = translator.inline(function, list(arguments))
        except Retranslate:
            continue
        except (Untranslatable, StepMistake) as error:
            error.where = translator.where  # type: ignore[union-attr]
            raise
        return [*translator.port_arrays.values(), *translator.out], result


class _Translator(ExpressionTranslator):
    def inline(self, function: Any, args: list[Any]) -> Any:
        function = getattr(function, "py_func", function)
        library = str(getattr(function, "__module__", "")).partition(".")[0]
        if not isinstance(function, types.FunctionType) or library in ("numpy", "scipy", "numba"):
            name = getattr(function, "__name__", "this")
            raise Untranslatable(f"`{name}` has no counterpart in C: use `math`, and loops")
        if not self.frames:
            self.where = Where(
                Path(function.__code__.co_filename), function.__code__.co_firstlineno
            )
        if len(self.frames) >= MAX_CALL_DEPTH:
            raise Untranslatable("a function calls itself: use a loop")
        tree, sets, line_offset = parse(function)
        names = [argument.arg for argument in tree.args.args]
        missing = len(names) - len(args)
        if not 0 <= missing <= len(function.__defaults__ or ()):
            raise StepMistake(f"`{tree.name}` has {len(names)} arguments and is given {len(args)}")
        if missing:
            args += map(subset.from_python, (function.__defaults__ or ())[-missing:])
        prefix = self.fresh(tree.name) + "/" if self.frames else ""
        frame, where = Frame(function, sets, line_offset, prefix), self.where
        for name, value in zip(names, args, strict=True):
            if sets[name]:
                value = self.store(prefix + name, value)
            frame.names[name] = self.settle(value, name, keep_locals=True) if self.frames else value
        self.frames.append(frame)
        if f"{prefix}<returned>" in self.learned:
            self.store(f"{prefix}<returned>", ir.const(False))
        if self.block(list(tree.body)) != ALWAYS and frame.result is not None:
            raise StepMistake(f"`{tree.name}` does not return a value on every path")
        self.frames.pop()
        self.where = where
        return frame.result

    def returned(self) -> Var:
        key = f"{self.frame.prefix}<returned>"
        if key not in self.learned:
            self.learned[key] = "bool"
            raise Retranslate
        return Var(self.name_of(key), "bool")

    def block(self, waiting: list[Any]) -> int:
        """Translate statements. What follows a return moves into the other branch."""
        while waiting:
            item = waiting.pop(0)
            if callable(item):
                item()
                continue
            path = Path(self.frame.function.__code__.co_filename)
            self.where = Where(path, item.lineno + self.frame.line_offset)
            if isinstance(item, ast.Return):
                self.give(item)
                return ALWAYS
            if isinstance(item, ast.If):
                returns = self.choose(item, waiting)
            elif isinstance(item, ast.For | ast.While):
                returns = self.loop(item, waiting)
            else:
                self.simple(item)
                continue
            if returns == SOMETIMES and waiting:
                rest: list[Stmt] = []
                test = op("not", self.returned())
                with self.branch(rest):
                    returns = max(self.block(waiting), SOMETIMES)
                self.out += [If(test, tuple(rest))] if rest else []
            if returns != NEVER:
                return returns
        return NEVER

    def give(self, item: ast.Return) -> None:
        frame, value = self.frame, self.value(item.value) if item.value else None
        if isinstance(value, View):
            value = subset.elements(value)
        if value is not None and frame.branches:
            value = self.store(f"{frame.prefix}<result>", value)
            if frame.result not in (None, value):
                raise StepMistake("its returns differ in length")
        frame.result = value
        if f"{frame.prefix}<returned>" in self.learned:
            self.store(f"{frame.prefix}<returned>", ir.const(True))
        if frame.loops:
            self.returned()
            self.out.append(ir.Jump("break"))

    def choose(self, item: ast.If, waiting: list[Any]) -> int:
        test = ir.cast(scalar(self.value(item.test)), "bool")
        if isinstance(test, Const):
            waiting[:0] = item.body if test.value else item.orelse
            return NEVER
        body: list[Stmt] = []
        orelse: list[Stmt] = []
        with self.branch(body):
            first = self.block(list(item.body))
        others: list[Any] = list(item.orelse)
        if first == ALWAYS:
            others, waiting[:] = others + waiting, []
        with self.branch(orelse):
            second = self.block(others)
        self.out.append(If(test, tuple(body), tuple(orelse)))
        return first if first == second else SOMETIMES

    def loop(self, item: ast.For | ast.While, waiting: list[Any]) -> int:
        if item.orelse:
            raise Untranslatable("a loop with an `else`")
        body: list[Stmt] = []
        if isinstance(item, ast.While):
            with self.branch(body):
                test = ir.cast(scalar(self.value(item.test)), "bool")
            if body:
                body.append(If(op("not", test), (ir.Jump("break"),)))
            make: Any = partial(ir.While, ir.const(True) if body else test)
        elif (make := self.counted_loop(item, body)) is None:
            steps = [
                [partial(self.bind, item.target, value, True), *item.body]
                for value in subset.elements(self.value(item.iter))
            ]
            waiting[:0] = [part for step in steps for part in step]
            return NEVER
        self.frame.loops += 1
        with self.branch(body):
            returns = self.block(list(item.body))
        self.frame.loops -= 1
        self.out.append(make(tuple(body)))
        if returns != NEVER and self.frame.loops:
            self.out.append(If(self.returned(), (ir.Jump("break"),)))
        return min(returns, SOMETIMES)

    def counted_loop(self, item: ast.For, body: list[Stmt]) -> Any:
        """Return a function that makes the loop from its body, or None if it is better unrolled."""
        jumps, call = _jumps_out(item.body), item.iter
        if not (isinstance(call, ast.Call) and self.value(call.func) is range):
            if jumps:
                raise Untranslatable("`break` and `continue` need a loop over a range")
            return None
        args = [scalar(value) for value in self.values(call.args)]
        if any(arg.type == "float" for arg in args):
            raise StepMistake("a range takes whole numbers")
        start, stop, stride = [*([ir.const(0)] if len(args) == 1 else []), *args, ir.const(1)][:3]
        step = subset.known_int(stride, "a range's step")
        if isinstance(start, Const) and isinstance(stop, Const) and not jumps:
            most = MAX_UNROLLED_LENGTH if "len(" in ast.unparse(call) else MAX_UNROLLED_RANGE
            if len(range(start.value, stop.value, step)) <= most:
                return None
        stop = self.settle(stop, "stop")
        counter = Var(self.name_of(self.fresh(f"<{ast.unparse(item.target)}>")), "int")
        if step > 0:
            self.floors[counter] = subset.least(start, self.floors)
        returns = any(isinstance(part, ast.Return) for part in ast.walk(item))
        if isinstance(start, Const) and isinstance(stop, Const) and not (jumps or returns):
            values = range(start.value, stop.value, step)
            self.ends[counter] = self.frame, self.frame.branches + 1, values
        with self.branch(body):
            self.bind(item.target, counter, True)
        return partial(ir.For, counter, start, stop, step)

    def simple(self, item: ast.stmt) -> None:
        if isinstance(item, ast.AugAssign):
            self.bind(item.target, self.value(ast.BinOp(item.target, item.op, item.value)))
        elif isinstance(item, ast.Assign | ast.AnnAssign) and item.value:
            targets = item.targets if isinstance(item, ast.Assign) else [item.target]
            value = self.value(item.value)
            if len(targets) > 1 or isinstance(value, tuple):
                value = self.settle(value)
            for target in targets:
                self.bind(target, value)
        elif isinstance(item, ast.Break | ast.Continue):
            self.out.append(ir.Jump(type(item).__name__.lower()))
        elif isinstance(item, ast.Expr) and isinstance(item.value, ast.Call):
            self.value(item.value)
        elif not isinstance(item, ast.Pass | ast.Expr | ast.AnnAssign):
            raise Untranslatable(f"`{ast.unparse(item).splitlines()[0]}` is outside the subset")

    def bind(self, target: ast.expr, value: Any, loop_variable: bool = False) -> None:
        frame = self.frame
        if isinstance(target, ast.Tuple | ast.List):
            if len(items := subset.elements(value)) != len(target.elts):
                raise StepMistake(f"{len(items)} values do not fit {len(target.elts)} names")
            for part, item in zip(target.elts, items, strict=True):
                self.bind(part, item, loop_variable)
        elif isinstance(target, ast.Name):
            only_here = frame.sets[target.id] == (0 if loop_variable else 1)
            if only_here and (loop_variable or not isinstance(value, Var | Load | ir.Op)):
                frame.names[target.id] = self.settle(value, target.id, loop_variable)
            else:
                frame.names[target.id] = self.store(frame.prefix + target.id, value)
        else:
            place, value = self.value(target), scalar(value)
            if isinstance(place, View):
                raise Untranslatable("an array is set element by element")
            container = place.array if isinstance(place, Load) else place
            if getattr(container, "storage", None) != "state" or getattr(container, "ring", False):
                raise StepMistake(f"`{ast.unparse(target)}` cannot change: only state can")
            if ir.widest([place.type, value.type]) != place.type:
                raise StepMistake(
                    f"`{ast.unparse(target)}` starts as {place.type} and is given a {value.type}: "
                    "start it as 0.0, or convert the value"
                )
            self.out.append(Assign(place, ir.cast(value, place.type)))


def _jumps_out(body: Sequence[ast.stmt]) -> bool:
    return any(
        isinstance(item, ast.Break | ast.Continue)
        or (isinstance(item, ast.If) and _jumps_out([*item.body, *item.orelse]))
        for item in body
    )
