"""Lists the fields of a detector's C state, in order, with their first values."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.gaps import GapPlan, InputState
from fallgraph.embedded.codegen.printing.expressions import Expressions
from fallgraph.embedded.codegen.printing.helpers import fits_flash
from fallgraph.embedded.codegen.printing.interface import Interface
from fallgraph.embedded.codegen.printing.statements import INDENT
from fallgraph.embedded.codegen.printing.text import WIDTH
from fallgraph.embedded.codegen.tick import Tick
from fallgraph.runtime.compiler.ir import Array, Variable

_BYTES = {"bool": 1, "uint8_t": 1, "int8_t": 1, "int16_t": 2, "int64_t": 8, "double": 8}


@dataclass(frozen=True)
class StructField:
    c_type: str
    name: str
    about: str
    length: int = 0  # of an array
    is_kept: bool = False  # when a long gap starts the rest afresh
    first: str = ""  # C for its first value, or for that of entry i, unless that is zero
    table: str = ""  # C that `first` needs

    @property
    def declaration(self) -> str:
        return f"{self.c_type} {self.name}" + f"[{self.length}]" * bool(self.length)


def initialiser(variable: Variable, value: Any, expressions: Expressions) -> str:
    if not isinstance(variable, Array):
        return expressions.literal(value, variable.type)
    values = np.ravel(value).tolist() or [0]
    row = ", ".join(expressions.literal(value, variable.type, in_table=True) for value in values)
    if len(row) < WIDTH // 2:
        return f"{{{row}}}"
    lines = textwrap.wrap(row, WIDTH - len(INDENT), break_on_hyphens=False)
    return "{\n" + "".join(f"{INDENT}{line}\n" for line in lines) + "}"


class StateStruct:
    """Orders the fields. Small and busy ones come first, since a Cortex-M0+ and an AVR reach only
    those cheaply. Those that outlast a long gap lie together, between `before` and `after`.
    The `rare` ones, which outlast it too, come last."""

    def __init__(self, api: Interface, tick: Tick, gaps: GapPlan, expressions: Expressions) -> None:
        self._api, self._tick, self._gaps, self._expressions = api, tick, gaps, expressions
        marks = {entry.missing for entry in gaps.inputs}
        held = [h for h in tick.variables if h.storage == "state" and h not in marks]
        fields = [*self._own(), *map(self._of_tick, held)]
        fields += [field for entry in gaps.inputs for field in self._of_sensor(entry)]
        busy = {expressions.name(variable): rate for variable, rate in tick.rates().items()}
        fields.sort(key=lambda x: (x.length, _BYTES.get(x.c_type, 4), -busy.get(x.name, 0)))
        self.kept = [field for field in fields if field.is_kept]
        fresh = [field for field in fields if not field.is_kept]
        self.before = [x for x in fresh if not x.length and _BYTES.get(x.c_type, 4) < 4]
        self.after = fresh[len(self.before) :]
        self.rare = sorted(self._rare(), key=lambda field: -_BYTES.get(field.c_type, 4))

    @property
    def fields(self) -> list[StructField]:
        return [*self.before, *self.kept, *self.after, *self.rare]

    def _own(self) -> Iterator[StructField]:
        api, own = self._api, self._api.own
        waits = "true" * any(entry.sensor.setter for entry in self._gaps.inputs)
        about = "or at rest, or so soon after a gap that it counts"
        yield StructField("bool", own("in_gap"), about, is_kept=True, first=waits)
        about = "since the last sample of any required input"
        yield StructField("int32_t", own("all_missing_steps"), about)
        yield StructField("int32_t", own("clear_steps"), "since a required input was last missing")
        if api.relative_pressure:
            c_type = api.sensors[0].c_type
            yield StructField(c_type, own("origin_pa"), "the first pressure", is_kept=True)
            yield StructField("bool", own("has_origin"), "pressure", is_kept=True)

    def _of_sensor(self, entry: InputState) -> Iterator[StructField]:
        sensor, literal = entry.sensor, self._expressions.literal
        name = sensor.name

        def own(what: str) -> str:
            return self._api.own(f"{sensor.word}_{what}")

        yield StructField("bool", entry.lost, name, is_kept=True)
        yield StructField("bool", self._expressions.name(entry.missing), name)
        yield StructField("uint8_t", own("status"), name)
        for latch, value in zip(sensor.latches, sensor.at_rest, strict=True):
            first = literal(value, "int" if sensor.encoding else "float") if value else ""
            yield StructField(sensor.c_type, latch, name, is_kept=True, first=first)
        if sensor.setter:
            yield StructField("int32_t", own("unset_steps"), f"skipped since {name} was set")
            yield StructField("bool", self._api.own(f"has_{sensor.word}"), name, is_kept=True)
        if entry.since:
            yield StructField("int32_t", own("gap_began"), "the mark's age when this gap began")
            yield StructField("int32_t", own("gap_ended"), "and when the gap before it ended")
        if entry.pose:
            count = entry.pose[1]
            about = f"{name}: some recent samples, whose mean direction fills a gap"
            yield StructField(sensor.c_type, own("recent"), about, 3 * count)
        if entry.health:
            c_type = entry.health.stride_type
            yield StructField(c_type, own("check_in"), "samples that go unchecked", is_kept=True)

    def _rare(self) -> Iterator[StructField]:
        own = self._api.own
        yield StructField("int32_t", own("blind_steps"), "in the latest gaps")
        yield StructField("int32_t", own("follow_up_steps"), "to run before time is only counted")
        yield StructField("bool", own("in_rest"), "during that call")
        yield StructField("bool", own("has_rested"), "since the last sample")
        for entry in (entry for entry in self._gaps.inputs if entry.health):
            word = entry.sensor.word
            c_type = self._api.function(f"{word}_health")
            yield StructField(c_type, own(f"{word}_health"), entry.sensor.name)

    def _of_tick(self, variable: Variable) -> StructField:
        expressions, code = self._expressions, self._tick.code
        expressions.owner = owner = code.owners[variable]
        c_type, _, rest = expressions.declaration(variable).partition(" ")
        name, _, length = rest.removesuffix("]").partition("[")
        values, first, table = np.ravel(code.values[variable]), "", ""
        if (values != values[0]).any():
            table_name = self._api.names.new(f"first_{variable.name}")
            first, where = f"{table_name}[i]", ""
            if fits_flash(c_type):
                first = expressions.helpers.read(c_type, first)
                where = " " + expressions.helpers("IN_FLASH")
            entries = initialiser(variable, values, expressions)
            table = f"static const {c_type} {table_name}[{length}]{where} = {entries};"
        elif values[0] or np.signbit(values[0]):
            first = expressions.literal(values[0], variable.type)
        return StructField(
            c_type, name, owner, int(length or 0), variable in self._gaps.kept, first, table
        )
