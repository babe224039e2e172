"""Renders a graph as a C header, a source file and an example program."""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from numpy.typing import NDArray

from fallgraph import __version__
from fallgraph.embedded.codegen import self_test
from fallgraph.embedded.codegen.fixed.convert import MILLI, as_int
from fallgraph.embedded.codegen.fixed.counts import Counts, encodings
from fallgraph.embedded.codegen.gaps import GapPlan
from fallgraph.embedded.codegen.passes.offsets import ignores_pressure_offset
from fallgraph.embedded.codegen.printing import text
from fallgraph.embedded.codegen.printing.expressions import Expressions
from fallgraph.embedded.codegen.printing.interface import BAD_SAMPLE_BIT, Interface, Sensor
from fallgraph.embedded.codegen.printing.stages import (
    shared_locals,
    staged,
    stages_in,
    with_zeroing,
)
from fallgraph.embedded.codegen.printing.statements import RESULT, SourceLine, Statements
from fallgraph.embedded.codegen.state import StateStruct, initialiser
from fallgraph.embedded.codegen.tick import INPUTS, Tick
from fallgraph.embedded.codegen.tunable import tunables
from fallgraph.nodes.contract import MAX_COUNT
from fallgraph.nodes.rules import Peak, Threshold
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Samples
from fallgraph.runtime.backends.ticks import MAX_SQUARE
from fallgraph.runtime.compiler.ir import Block, Variable, variables_in
from fallgraph.runtime.compiler.operations import FLOAT_OPERATIONS, INTEGER_OPERATIONS
from fallgraph.runtime.compiler.timeline import CLOCK
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.catalog import is_shipped
from fallgraph.runtime.language.document import refuse

__all__ = ["C_FLAGS", "INPUTS", "Detector"]

# With no fused multiply-add, a desktop and a microcontroller round alike.
C_FLAGS = ("-std=c99", "-O2", "-fno-math-errno", "-ffp-contract=off")
# -O2 turns products into shifts and sums, which makes integer C both larger and slower.
INTEGER_FLAGS = ("-std=c99", "-Os")
_MOVED_LEVEL = re.compile(r"_level_inner(_or_equal)?(_\d+)?$")
_MARK = re.compile(r"@(\d+)@")  # stands for printed lines on a line of its own, as no remark can


def _wrapped(line: str) -> str:
    code = line.lstrip(" ")
    return "\n".join(text.wrapped(code, line.removesuffix(code)))


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=text.comment,
        remark=text.remark,
        string=text.string,
        words=text.words,
        wrap=_wrapped,
        json=json.dumps,
        through=lambda value, function: function(value),
        number=lambda value: f"{float(value):.10g}",
    )
    return environment


class Detector:
    """Holds one graph's C. `owners` gives the node that each line of its tick belongs to, and
    `formats` tells how integer C holds each signal."""

    def __init__(
        self,
        graph: Graph,
        name: str | None = None,
        precision: str = "single",
        sensors: Mapping[str, Counts] | None = None,
        tunable: Sequence[str] = (),
    ) -> None:
        self.graph, self.precision = graph, text.precision_named(precision)
        operations = INTEGER_OPERATIONS if self.precision.is_fixed else FLOAT_OPERATIONS
        self.program = program = graph.lowered(operations=operations)
        for step in program.untranslated:
            raise refuse(
                step.where,
                f"The step of '{step.owner}' cannot become C: {step.reason}. "
                "Keep it to the step subset.",
            )
        self.title = graph.name if is_shipped(graph.document.where.file) else Path(graph.name).name
        stem = self.title.removesuffix(".yaml").removesuffix(".yml")
        self.name = text.prefix_from(stem) if name is None else text.checked_prefix(name)
        inputs, fixed = (
            [input_port.input for input_port in program.input_ports],
            self.precision.is_fixed,
        )
        self.flags = INTEGER_FLAGS if fixed else C_FLAGS
        counts = encodings(inputs, sensors or {}) if fixed else {}
        relative = precision == "single" and ignores_pressure_offset(program, graph.setups)
        self.interface = api = Interface(
            program, self.name, self.precision.c_type, counts, relative
        )
        for sensor in (sensor for sensor in api.sensors if sensor.encoding):
            self._check_range(sensor)
        self.tick = tick = Tick(
            program, graph.setups, api, self.precision, tunables(graph, program, tunable)
        )
        self.formats = tick.formats
        self.expressions = Expressions(self.precision, api.names, tick.code, tick.bounds)
        self.expressions.state_type = api.state
        self.expressions.gap_marks = {x.since: (n, x.missing) for n, x in program.gap_marks.items()}
        self.gaps = GapPlan(program, graph.setups, api, tick)
        self.state = StateStruct(api, tick, self.gaps, self.expressions)
        self.self_test = self_test.self_test(program, graph.setups, api, tick)
        self.owners: dict[int, str] = {}
        self._printed: list[list[SourceLine]] = []
        source = self._source()
        self.files = {
            f"{self.name}.h": self.render("detector.h"),
            f"{self.name}.c": source,
            f"{self.name}_example.c": self.render("example.c"),
        }

    @property
    def notices(self) -> list[str]:
        """Return what the user should know before they rely on this C."""
        untested = ", ".join(self.self_test.untested)
        about = f"The self-test's made-up movement gives no {untested}, so test that yourself."
        return [*self.tick.notices, *[about] * bool(untested)]

    @property
    def state_layout(self) -> str:
        """Return 32 bits, in hex, that differ whenever the state's bytes mean something else."""
        counts = [(sensor.encoding, sensor.relative) for sensor in self.interface.sensors]
        lines = [field.declaration for field in self.state.fields]
        # A fixed-point variable's scale shows only in the code that uses it.
        lines += [line.text for printed in self._printed for line in printed]
        code = re.sub(rf"(?i)\b{self.name}_|\s", "", "\n".join(lines))  # the name does not matter
        parts = (__version__, self.graph.fingerprint, counts, code)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]

    def encode(self, name: str, rows: Samples) -> NDArray[Any]:
        """Return an input's samples as the C takes them."""
        sensor = next(sensor for sensor in self.interface.sensors if sensor.name == name)
        if sensor.encoding:
            return sensor.encoding.encode(rows)
        return rows.astype(self.precision.dtype, order="C")

    def highest_level_g(self, sensor: Sensor) -> float:
        """Return the highest threshold on any signal that comes from this accelerometer."""
        levels = (
            abs(self.graph.setups[node.name].constants["level"])
            for node in self.program.nodes
            if isinstance(node.node, Threshold | Peak) and sensor.name in node.sensors
            if node.ports["x"][0].signal.type.unit == "g"
        )
        return float(max(levels, default=0.0))

    def least_range_g(self, sensor: Sensor) -> int:
        """Return the narrowest of the usual ranges that is over every threshold."""
        return max(2, 1 << math.floor(self.highest_level_g(sensor)).bit_length())

    def _check_range(self, sensor: Sensor) -> None:
        assert sensor.encoding
        full_scale, level = (
            sensor.encoding.limit * sensor.encoding.step,
            self.highest_level_g(sensor),
        )
        if sensor.kind == "acceleration" and level >= full_scale:
            raise FallgraphError(
                f"'{sensor.name}' clips at {full_scale:.3g} g, under the graph's level of "
                f"{level:g} g, so it would miss falls. Give a range of "
                f"{self.least_range_g(sensor)} g or more."
            )

    def render(self, template: str, **more: Any) -> str:
        api, fixed = self.interface, self.precision.is_fixed
        shared = {
            "detector": self,
            "api": api,
            "own": api.own,
            "gaps": self.gaps,
            "state": self.state,
            "fixed": fixed,
            "real": self.precision.c_type,
            "literal": lambda x: str(round(x)) if fixed else self.precision.literal(x),
            "setting": lambda x: str(round(x / MILLI)) if fixed else self.precision.literal(x),
            "show": self.expressions.show,
            "helper": self.expressions.helpers,
            "rate": self.program.rate,
            "version": __version__,
            "flags": self.flags,
            "test": self.self_test,
            "tolerance": self_test.TOLERANCE,
            "noise_gain": self_test.NOISE_GAIN,
            "noise_offset": self_test.NOISE_OFFSET,
            "bad_bit": BAD_SAMPLE_BIT,
            "max_count": hex(MAX_COUNT),
        }
        return _templates().get_template(f"{template}.j2").render(**shared, **more)

    def is_sample(self, names: tuple[str, ...]) -> str:
        """Return the runtime's own test for a usable sample, which NaN and infinity fail."""
        square = " + ".join(f"{name} * {name}" for name in names)
        return f"{square} < {self.precision.literal(MAX_SQUARE)}"

    def _source(self) -> str:
        """Return the source file. Its head is rendered last, to declare what the functions use."""
        functions = self.render("detector.c", **self._tick_parts())
        constants = list(self._constants())
        lines: list[str] = []
        for line in (self.render("head.c", constants=constants) + functions).splitlines():
            mark = _MARK.fullmatch(line)
            for printed in self._printed[int(mark[1])] if mark else [SourceLine(line, "")]:
                lines.append(printed.text)
                if printed.owner:
                    self.owners[len(lines)] = printed.owner
        return "\n".join([*lines, ""])

    def _tick_parts(self) -> dict[str, Any]:
        tick, api, expressions = self.tick, self.interface, self.expressions
        places = [
            x
            for s in api.sensors
            for x in ([f"s->{y}" for y in s.latches] if s.setter else s.arguments)
        ]
        expressions.spelling.update(zip(tick.code.inputs, places, strict=True))
        for sensor in (x for x in api.sensors if x.encoding and x.encoding.up):
            for sample, way in zip(
                sensor.input_port.sample, ("forward", "left", "up"), strict=True
            ):
                expressions.spelling[as_int(sample)] = api.names.new(f"{sensor.word}_{way}")
        given: set[Variable] = set(tick.code.inputs)

        idle = self._printer(given)
        if tick.idle:
            idle.note(CLOCK, "Nothing is due, and no sample can matter: only time passes.")
            test = f"!s->{api.own('in_gap')} && {expressions.show(tick.idle.test)}"
            idle.leave_if(test, tick.idle.body)
        setters = []
        for setter in tick.setters:
            expressions.spelling[setter.argument] = "value"
            setters.append((setter.tunable, self._print(setter.body[1:], {setter.argument})))

        outline = staged(tick.body)
        stages = stages_in(outline)
        read = {variable for stage in stages for variable in variables_in(stage.body)}
        arguments = [x for x in tick.code.inputs if x in read and "->" not in expressions.name(x)]
        between = [*arguments, *(x for x in shared_locals(outline) if x not in given)]
        expressions.shared, given = set(between), given | set(between)
        names = {id(stage): api.names.new(f"run_{text.words(stage.owner)}") for stage in stages}
        result = f"t->{RESULT}" if stages else RESULT
        functions = [(names[id(x)], self._print(x.body, given, result)) for x in stages]
        main = self._printer(given, result)
        main.stage_names = names
        main.print_tick(with_zeroing(outline, set(between) - set(arguments)))
        rewind = self._printer(given, result, depth=2 if self.gaps.pacer else 1)
        rewind.note(CLOCK, "Turn the clocks back long before they overflow.")
        rewind.print_tick(tick.rewind)
        return {
            "idle": self._mark(idle) if tick.idle else None,
            "setters": setters,
            "stages": functions,
            "between": [expressions.declaration(variable) for variable in between],
            "passed": [expressions.name(variable) for variable in arguments],
            "taken": [expressions.name(x) for x in variables_in(outline) if x in tick.code.inputs],
            "result": result,
            "tick": self._mark(main),
            "rewind": self._mark(rewind),
        }

    def _titles(self) -> Iterator[tuple[str, str]]:
        """Yield each node's comment. It gives a level in its unit, since the code may hold a count,
        a square or a cosine."""
        tuned = {self.tick.code.owners.get(variable) for variable in self.tick.tuned}
        for node in self.program.nodes:
            title = f"{node.title if node.flat.source else node.name}: {node.flat.kind.name}"
            if isinstance(node.node, Threshold | Peak) and node.name not in tuned:
                level = self.graph.setups[node.name].constants["level"]
                title += f" {level:.6g} {node.ports['x'][0].signal.type.unit}".rstrip()
            yield node.name, title

    def _printer(self, given: set[Variable], result: str = RESULT, depth: int = 1) -> Statements:
        printer = Statements(dict(self._titles()), self.interface, self.expressions, given)
        printer.result, printer.depth = result, depth
        return printer

    def _print(self, body: Block, given: set[Variable], result: str = RESULT) -> str:
        printer = self._printer(given, result)
        printer.print_tick(body)
        for name in ("s", "t"):
            is_parameter = name == "s" or result != RESULT
            if is_parameter and not any(re.search(rf"\b{name}->", x.text) for x in printer.lines):
                printer.add(f"(void){name};")
        return self._mark(printer)

    def _mark(self, printer: Statements) -> str:
        self._printed.append(printer.lines)
        return f"@{len(self._printed) - 1}@"

    def _constants(self) -> Iterator[tuple[str, str]]:
        expressions, code = self.expressions, self.tick.code
        for variable in (
            variable for variable in self.tick.variables if variable.storage == "constant"
        ):
            expressions.owner = owner = code.owners[variable]
            # The compiler moves a level across a square root or an arccosine, and renames it.
            moved = _MOVED_LEVEL.search(variable.name) and variable.type == "float"
            where = (
                f" {expressions.helpers('IN_FLASH')}" if variable in expressions.in_flash else ""
            )
            value = initialiser(variable, code.values[variable], expressions)
            yield (
                owner + (", as a square or a cosine" if moved else ""),
                f"static const {expressions.declaration(variable)}{where} = {value};",
            )
