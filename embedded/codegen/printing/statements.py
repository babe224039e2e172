"""Prints a tick's statements as C lines, each with the node that it belongs to."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from fallgraph.embedded.codegen.passes.flow import own_reads
from fallgraph.embedded.codegen.printing.expressions import SUM, Expressions
from fallgraph.embedded.codegen.printing.interface import Interface
from fallgraph.embedded.codegen.printing.stages import StageCall, first_owner, owners_in, stages_in
from fallgraph.embedded.codegen.printing.text import comment, wrapped
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Array,
    Assign,
    Block,
    Expr,
    For,
    If,
    Stmt,
    Variable,
    blocks_of,
    variables_in,
)

INDENT = "    "
RESULT = "happened"
COUNTERS = "ijk"


class SourceLine(NamedTuple):
    text: str
    owner: str


class _Locals:
    """Counts how often a statement or block uses each local, and caches the counts."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, Counter[Variable]]] = {}  # the item keeps its id taken

    def __call__(self, item: object) -> Counter[Variable]:
        if id(item) not in self._known:
            parts = (part for part in ir.walk(item) if isinstance(part, Variable))
            self._known[id(item)] = item, Counter(part for part in parts if part.storage == "local")
        return self._known[id(item)][1]


def _has_inner_titles(statement: If) -> bool:
    return len(owners_in((statement,))) > 1 or bool(stages_in((statement,)))


class Statements:
    """Prints the body of one function. `given` are the locals that it need not declare."""

    def __init__(
        self,
        titles: dict[str, str],
        interface: Interface,
        expressions: Expressions,
        given: set[Variable],
    ) -> None:
        self.interface, self.expressions = interface, expressions
        self.titles = titles
        self._given, self.stage_names = given, dict[int, str]()
        self.result = RESULT
        self.lines: list[SourceLine] = []
        self.depth = 1
        self._loops = 0
        self._title: str | None = None
        self._last_title = ""
        self._locals = _Locals()
        self._uses: Counter[Variable] = Counter()
        self._declared: set[Variable] = set()

    def print_tick(self, body: Block) -> None:
        self._uses, self._declared = self._locals(body), set(self._given)
        self.block(body)

    def add(self, code: str) -> None:
        indent, lines = INDENT * self.depth, []
        if self._title not in (None, self._last_title) and code[0] != "}":
            if self.lines and not self.lines[-1].text.endswith("{"):
                lines.append("")
            if self._title:
                lines += (indent + comment(self._title, indent)).splitlines()
            self._last_title = self._title or ""
        self._title = None
        self.lines += [
            SourceLine(x, self.expressions.owner) for x in [*lines, *wrapped(code, indent)]
        ]

    def leave_if(self, test: str, first: Block) -> None:
        self.add(f"if ({test}) {{")
        self.depth += 1
        self.print_tick(first)
        self.add("return 0;")
        self.depth -= 1
        self.add("}")

    def note(self, owner: str, title: str | None = None) -> None:
        """Begin a node's code. Its comment is printed only once there is a line of code."""
        self.expressions.owner, self._title = owner, title or self.titles.get(owner, owner)

    def block(self, block: Block) -> None:
        for statement in block:
            if owner := first_owner(statement):
                self.note(owner)
                if isinstance(statement, If) and _has_inner_titles(statement):
                    self._title = ""
            defined = None
            for variable in self._starting_at(statement):
                self._declared.add(variable)
                outlives = isinstance(statement, For) and not self._ends_in(statement, variable)
                if _defines(statement, variable) and not outlives:
                    defined = variable
                else:
                    zero = self.expressions.literal(0, variable.type)
                    self.add(self._declaration(variable, [zero]))
            self.statement(statement, defined)

    def _starting_at(self, statement: Stmt) -> Iterator[Variable]:
        """Declare the locals that start here: each as late and as deep as its uses allow."""
        for variable in self._locals(statement):
            if variable not in self._declared and not self._fits_inside(statement, variable):
                yield variable

    def _ends_in(self, item: object, variable: Variable) -> bool:
        return self._locals(item)[variable] == self._uses[variable]

    def _fits_inside(self, statement: Stmt, variable: Variable) -> bool:
        for block in blocks_of(statement):
            if self._ends_in(block, variable):
                return isinstance(statement, If) or _is_fresh(block, variable, self._locals)
        return False

    def _declaration(self, variable: Variable, values: list[str]) -> str:
        first = f"{{{', '.join(values)}}}" if isinstance(variable, Array) else values[0]
        return f"{self.expressions.declaration(variable)} = {first};"

    def _inner(self, block: Block) -> None:
        self.depth += 1
        self.block(block)
        self.depth -= 1

    def statement(self, item: Stmt, defined: Variable | None) -> None:
        show, name = self.expressions.show, self.expressions.place
        match item:
            case StageCall():
                self._title = None
                self.add(f"{self.stage_names[id(item)]}(s, t);")
            case ir.Note():
                self.note(item.owner)
            case Assign() if defined:
                self.add(self._declaration(defined, [show(item.value)]))
            case Assign():
                self.add(self.expressions.assignment(item.target, item.value))
            case ir.Fill() if defined:
                self.add(self._declaration(item.array, list(map(show, item.values))))
            case ir.Fill():
                for i, value in enumerate(item.values):
                    self.add(f"{name(item.array)}[{i}] = {show(value)};")
            case If():
                self._choice(item)
            case For():
                self._count(item, defined)
            case ir.While():
                self.add(f"while ({show(item.test)}) {{")
                self._inner(item.body)
                self.add("}")
            case ir.Jump():
                self.add(f"{item.word};")
            case ir.Emit():
                self._emit(item)
            case ir.Tally():
                self._fetch(item.input, item.amount)

    def _count(self, item: For, defined: Variable | None) -> None:
        show = self.expressions.show
        if defined and self._loops < len(COUNTERS):
            self.expressions.spelling[item.var] = COUNTERS[self._loops]
        counter, start = self.expressions.place(item.var), show(item.start)
        first = self._declaration(item.var, [start]) if defined else f"{counter} = {start};"
        test = f"{counter} {'<' if item.step > 0 else '>'} {show(item.stop, SUM)}"
        stride = {1: "++", -1: "--"}.get(item.step, f" += {item.step}")
        self.add(f"for ({first} {test}; {counter}{stride}) {{")
        self._loops += 1
        self._inner(item.body)
        self._loops -= 1
        self.add("}")

    def _choice(self, item: If) -> None:
        self.add(f"if ({self.expressions.show(item.test)}) {{")
        self._inner(item.body)
        while len(item.orelse) == 1 and isinstance(other := item.orelse[0], If):
            if any(self._starting_at(other)):
                break
            item = other
            self.add(f"}} else if ({self.expressions.show(item.test)}) {{")
            self._inner(item.body)
        if item.orelse:
            self.add("} else {")
            self._inner(item.orelse)
        self.add("}")

    def _emit(self, item: ir.Emit) -> None:
        output, show = self.interface.outputs[item.event], self.expressions.show
        self.add(f"{self.result} |= {output.macro};")
        self.add(f"s->{output.ago_field} = {show(item.ago_s)};")
        for detail, value in zip(output.details, item.details, strict=True):
            self.add(f"s->{detail.field} = {show(value)};")

    def _fetch(self, name: str, amount: Expr) -> None:
        sensor = next(sensor for sensor in self.interface.sensors if sensor.name == name)
        unread = self.interface.names.new(f"{sensor.word}_unread")
        self.add(f"int32_t {unread} = {self.expressions.show(amount)};")
        self.add(f"if ({unread} > 0) {{")
        self.depth += 1
        self.add(f"{self.result} |= {sensor.fetched_macro};")
        self.add(f"s->{sensor.fetched_field} = {unread};")
        self.depth -= 1
        self.add("}")


def _defines(statement: Stmt, variable: Variable) -> bool:
    """Return whether the statement sets all of the local, without reading its old value."""
    match statement:
        case Assign():
            target: object = statement.target
        case ir.Fill():
            target = statement.array
        case For():
            target = statement.var
        case _:
            return False
    return target == variable and variable not in variables_in(own_reads(statement))


def _is_fresh(block: Block, variable: Variable, locals_of: _Locals) -> bool:
    """Return whether each pass through a loop's body sets the local before it reads it."""
    first, *later = (statement for statement in block if variable in locals_of(statement))
    inside = [inner for inner in blocks_of(first) if variable in locals_of(inner)]
    if _defines(first, variable):
        return True
    alone = len(inside) == 1 and not later and variable not in variables_in(own_reads(first))
    return alone and _is_fresh(inside[0], variable, locals_of)
