"""The passes that turn a program's tick into what a microcontroller should run, in their order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce

from fallgraph.embedded.codegen.fixed.convert import MILLI
from fallgraph.embedded.codegen.fixed.counts import INPUTS, take_counts
from fallgraph.embedded.codegen.fixed.hops import accumulate_hopping_windows
from fallgraph.embedded.codegen.fixed.precision import Format, in_integers
from fallgraph.embedded.codegen.passes import caller, conditions, dead_code, rings, variables
from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.embedded.codegen.passes.idle import idle_tick
from fallgraph.embedded.codegen.passes.labels import label_variables, with_named_labels
from fallgraph.embedded.codegen.passes.ranges import Ranges
from fallgraph.embedded.codegen.printing.interface import Interface
from fallgraph.embedded.codegen.printing.text import Precision
from fallgraph.embedded.codegen.tunable import Setter, Tunable, with_setters
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Variable, variables_in
from fallgraph.runtime.compiler.program import Program, Setups

__all__ = ["INPUTS", "Tick"]

Pass = Callable[[Code], Code]


class Tick:
    """A program's tick after all passes. `portable` is the tick before those that lay out memory,
    which `Runner` can still execute."""

    def __init__(
        self,
        program: Program,
        setups: Setups,
        api: Interface,
        precision: Precision,
        tunables: Sequence[Tunable],
    ) -> None:
        self._program, self._precision, self._tunables = program, precision, tunables
        self._encodings = {s.name: s.encoding for s in api.sensors if s.encoding}
        self.formats: list[Format] = []
        self.notices: list[str] = []
        observed = variables_in([(s.input_port.taken, s.awake_flag) for s in api.sensors])
        # The fill value of an accelerometer is made of samples that its clock picks.
        posed = (s.input_port.input for s in api.sensors if s.fill == "recent_mean")
        observed += [program.clocks[sensor.sleep_rate or sensor.rate] for sensor in posed]
        self._first = caller.first_code(program, setups, observed)
        self.portable = _run(self._portable_passes(), self._first)
        code = _run(self._layout_passes(), self.portable)

        used = {*variables_in(code.body), *code.observed}
        self.variables = [variable for variable in code.values if variable in used]
        self.scores = [x for x in self.variables if x.name.endswith(caller.KEPT_SCORE)]
        self.rewind = dead_code.nested_rewind(program.rewind, used)
        self.setters: list[Setter] = [setter.found_in(code.body) for setter in self.setters]
        self.tuned = {variable for setter in self.setters for variable in ir.written(setter.body)}
        body = Setter.without_any(code.body, self.setters)
        self.idle = idle_tick(body, program.input_ports, code.inputs)
        self.body = with_named_labels(body, label_variables(body, program))
        self.code = replace(code, body=(*code.body, *self.rewind))
        self.bounds = Ranges(self.code).bounds | code.free

    def _portable_passes(self) -> list[Pass]:
        def for_integers(*passes: Pass) -> Sequence[Pass]:
            return passes if self._precision.is_fixed else ()

        return [
            caller.date_events_from_now,
            caller.keep_model_scores,
            caller.remove_energy_tallies,
            dead_code.remove_zeroing_of_state,
            conditions.remove_implied_conditions,
            dead_code.remove_dead_code,
            self._add_setters,
            *for_integers(self._take_counts),
            caller.bound_counters,
            conditions.fold_decided_conditions,
            dead_code.remove_dead_code,
            *for_integers(self._convert_to_integers, accumulate_hopping_windows),
            conditions.fold_decided_conditions,
            dead_code.remove_dead_code,
            rings.use_shift_registers,
            variables.defer_flag_reads,
            dead_code.remove_dead_code,
            variables.scalarise_arrays,
            conditions.merge_neighbours,
            variables.demote_state_to_locals,
            variables.merge_assignments,
            variables.propagate_copies,
            dead_code.remove_zeroing_of_locals,
            dead_code.remove_dead_code,
        ]

    def _layout_passes(self) -> list[Pass]:
        passes: list[Pass] = [rings.share_flag_rings, conditions.order_cheap_flags_first]
        return [*passes, conditions.preserve_ties] if self._precision.name == "single" else passes

    def _add_setters(self, code: Code) -> Code:
        lsb = MILLI if self._precision.is_fixed else None
        code, self.setters = with_setters(code, self._tunables, lsb)
        tuned = (variable for setter in self.setters for variable in ir.written(setter.body))
        return replace(code, observed=(*code.observed, *tuned))

    def _take_counts(self, code: Code) -> Code:
        return take_counts(code, self._encodings)

    def _convert_to_integers(self, code: Code) -> Code:
        names = {variable.name for variable in code.observed}
        code, self.formats, self.notices = in_integers(code, self._encodings)
        return replace(code, observed=tuple(x for x in variables_in(code.body) if x.name in names))

    def rates(self) -> dict[Variable, Fraction]:
        """Return how often the state of each clock and of each ungated node is used."""
        program = self._program
        of_owner = {node.name: node.rate for node in program.nodes if not node.gate}
        of_owner |= {port.input.name: port.input.rate for port in program.input_ports}
        marks = {mark.since for mark in program.gap_marks.values()}
        rates = {x: of_owner.get(self.code.owners[x], Fraction(0)) for x in self.variables}
        rates |= {clock: rate for rate, clock in program.clocks.items()}
        rates |= {divider.phase: program.rate for divider in program.dividers.values()}
        return {x: rates[x] for x in self.variables if x.storage == "state" and x not in marks}

    def was_float(self, variable: Variable) -> bool:
        """Return whether a variable stands for a float of the graph, or for an element of one."""
        floats = {x.name for x in self._first.values if x.type == "float"}
        return variable.name in floats or variable.name.rpartition("_at")[0] in floats


def _run(passes: Sequence[Pass], code: Code) -> Code:
    return reduce(lambda so_far, apply: apply(so_far), passes, code)
