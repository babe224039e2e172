"""A program's tick as a microcontroller should run it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.fixed.convert import MILLI
from fallgraph.embedded.codegen.fixed.hops import with_running_hops
from fallgraph.embedded.codegen.fixed.precision import Format, in_integers
from fallgraph.embedded.codegen.passes import rings, shrink, tidy
from fallgraph.embedded.codegen.passes.flow import Block, Code, Variable, is_packed, variables_in
from fallgraph.embedded.codegen.passes.idle import IdleTick, idle_tick
from fallgraph.embedded.codegen.passes.labels import label_variables, with_named_labels
from fallgraph.embedded.codegen.passes.ranges import Ranges, self_fed
from fallgraph.embedded.codegen.passes.trigger import WAITING, trigger_of, with_waiting
from fallgraph.embedded.codegen.printing.interface import Interface
from fallgraph.embedded.codegen.printing.text import Precision
from fallgraph.embedded.codegen.tunable import Setter, Tunable, with_setters
from fallgraph.nodes.contract import MAX_COUNT, SHIPPED_NODES
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Assign, Const, Expr, If, Var, op
from fallgraph.runtime.compiler.program import Program, Setups
from fallgraph.runtime.compiler.timeline import REWIND_AT

INPUTS = "inputs"  # owns the signals that take and check the samples
# Several flags of one rate go faster in one ring of bytes than each in its own ring of bits.
MIN_SHARERS, MAX_SHARERS, MAX_SHARED_BYTES = 3, 8, 256
CLOCK_LIMIT = 2 * REWIND_AT  # no clock, and no count of a shipped node's window, gets so far


class Tick:
    """An event's `ago_s` counts back from the tick, and a `Tally` is a fetch from a buffer."""

    def __init__(
        self,
        program: Program,
        setups: Setups,
        api: Interface,
        precision: Precision,
        tunables: Sequence[Tunable],
    ) -> None:
        self._program, self._api = program, api
        self._own = {n.name for n in program.nodes if n.flat.kind not in SHIPPED_NODES.values()}
        self._asked = variables_in(
            [(sensor.input_port.taken, sensor.awake_flag) for sensor in api.sensors]
        )
        self.formats: list[Format] = []

        code = self._start(setups)
        code, setters = with_setters(code, tunables, MILLI if precision.is_fixed else None)
        self._asked += [variable for setter in setters for variable in ir.written(setter.body)]
        self.trigger = trigger_of(code, program)
        code = with_waiting(code, program, self.trigger) if self.trigger else code
        self._asked += [WAITING] if self.trigger else []
        self._floats = {variable.name for variable in code.values if variable.type == "float"}
        code = self._without_decided_tests(self._with_assumptions(self._taking_counts(code)))
        if precision.is_fixed:
            encodings = {s.name: s.encoding for s in api.sensors if s.encoding}
            code, self.formats = in_integers(code, program, encodings, self._asked)
            code = with_running_hops(code, program)
            names = {variable.name for variable in self._asked}
            self._asked = [
                variable for variable in variables_in(code.body) if variable.name in names
            ]
        self.portable = code = self._tidied(self._without_decided_tests(code))

        code = self._with_shared_rings(code)
        body = rings.with_early_counts(shrink.with_counted_words(code.body), code.values)
        code = replace(code, body=tidy.with_flags_first(body))
        if precision.name == "single":
            code = replace(code, body=shrink.with_ties_kept(code.body, self._level))
        used = {*variables_in(code.body), *self._asked}
        self.rewind = shrink.nested_rewind(program.rewind, used)
        self.setters = [setter.found_in(code.body) for setter in setters]
        self.tuned = {variable for setter in self.setters for variable in ir.written(setter.body)}
        body = Setter.without_any(code.body, setters)
        self.idle = self._idle(body, code, used)
        whole = (*code.body, *self.rewind, *(self.idle.body if self.idle and self.trigger else ()))
        self.code = replace(code, body=whole)
        self.bounds = Ranges(self.code).bounds | code.free
        self.body = with_named_labels(body, label_variables(body, program))
        self.variables_in = [variable for variable in code.values if variable in used]

    def rates(self) -> dict[Variable, Fraction]:
        """How often the state of each clock and of each node without a gate is used."""
        program = self._program
        of_owner = {node.name: node.rate for node in program.nodes if not node.gate}
        of_owner |= {
            input_port.input.name: input_port.input.rate for input_port in program.input_ports
        }
        marks = {mark.since for mark in program.gap_marks.values()}
        rates = {h: of_owner.get(self.code.owners[h], Fraction(0)) for h in self.variables_in}
        rates |= {clock: rate for rate, clock in program.clocks.items()}
        rates |= {divider.phase: program.rate for divider in program.dividers.values()}
        return {h: rates[h] for h in self.variables_in if h.storage == "state" and h not in marks}

    def was_float(self, variable: Variable) -> bool:
        return variable.name.rpartition("_at")[0] in self._floats or variable.name in self._floats

    def _start(self, setups: Setups) -> Code:
        program, slots = self._program, self._program.slots.values()
        values = {slot.variable: slot.value(setups) for slot in slots}
        body = shrink.with_medians(ir.rewrite(program.body, self._for_caller))
        body = tidy.without_idle_starts(body, program, values)
        body = shrink.without_dead_code(tidy.with_plain_tests(body, program, values), self._asked)
        free: dict[Variable, Any] = {}
        for mark in program.gap_marks.values():
            free |= {mark.missing: (0, 1), mark.since: (-CLOCK_LIMIT, CLOCK_LIMIT)}
        for node in program.nodes:  # they gain the length of a gap
            timers = (program.node_state[node.name, key] for key in node.setup.timers)
            free |= {slot.variable: (0, MAX_COUNT) for slot in timers}
        samples = tuple(
            variable for input_port in program.input_ports for variable in input_port.sample
        )
        free |= dict.fromkeys(samples, (-math.inf, math.inf))
        return Code(body, values, {slot.variable: slot.owner for slot in slots}, samples, free, {})

    def _for_caller(self, item: Any) -> Any:
        buffered = [sensor.name for sensor in self._api.sensors if sensor.fetched_field]
        if isinstance(item, ir.Tally) and item.input not in buffered:
            return If(ir.const(False), ())  # dead code: the caller asks before the step
        if isinstance(item, ir.Emit):
            return replace(item, sample=ir.const(0), ago_s=self._ago_s(item))
        return item

    def _ago_s(self, emit: ir.Emit) -> Expr:
        event, tick_rate = self._program.events[emit.event], self._program.rate
        ago_s: Expr = ir.const(float(event.lag / event.rate))
        gain, period = (event.rate / tick_rate).as_integer_ratio()
        if gain > 1:  # the event's sample lies between two ticks
            late = op("+", self._program.dividers[event.rate].phase, period - gain)
            ago_s = op("+", ago_s, op("*", late, float(1 / (gain * tick_rate))))
        return ago_s if emit.ago_s == ir.const(0.0) else op("+", ago_s, emit.ago_s)

    def _taking_counts(self, code: Code) -> Code:
        """In integers, the graph's samples come from the sensors' own."""
        if not self._api.sensors[0].encoding:
            return code
        free = {variable: x for variable, x in code.free.items() if variable not in code.inputs}
        inputs: list[Var] = []
        turning: list[ir.Stmt] = [ir.Note(INPUTS)]
        for sensor in self._api.sensors:
            assert sensor.encoding
            samples, limit = sensor.input_port.sample, sensor.encoding.limit
            counts = [Var(f"{sample.name}_counts", "int") for sample in samples]
            inputs += counts
            free |= dict.fromkeys(counts, (0 if sensor.kind == "pressure" else -limit, limit))
            for sample, (axis, sign) in zip(samples, sensor.encoding.axes, strict=True):
                turning.append(Assign(sample, op("*", counts[axis], sign * sensor.encoding.step)))
        return replace(code, body=(*turning, *code.body), inputs=tuple(inputs), free=free)

    def _with_assumptions(self, code: Code) -> Code:
        """Nothing bounds the whole numbers of a user's node, so they keep Python's 64 bits."""
        assumed: dict[Variable, Any] = dict.fromkeys(
            self._program.clocks.values(), (-1, CLOCK_LIMIT)
        )
        marks = (h for h in ir.written(self._program.rewind) if h not in assumed)
        assumed |= dict.fromkeys(marks, (-CLOCK_LIMIT, MAX_COUNT + CLOCK_LIMIT))
        for rate, divider in self._program.dividers.items():
            gain, period = (rate / self._program.rate).as_integer_ratio()
            assumed[divider.phase] = -period, 2 * gain
        bounds = Ranges(replace(code, assumed=assumed)).bounds
        for variable in self_fed(code.body):
            if (variable.type, variable.storage) == ("int", "state") and code.owners[
                variable
            ] not in self._own:
                low, high = bounds[variable]
                if not math.isfinite(high - low):
                    assumed[variable] = (
                        -CLOCK_LIMIT if low == -math.inf else low,
                        CLOCK_LIMIT if high == math.inf else high,
                    )
        return replace(code, assumed=assumed)

    def _without_decided_tests(self, code: Code) -> Code:
        ranges = Ranges(code)
        body = tidy.without_decided_tests(code.body, ranges.decided)
        body = tidy.without_idle_limits(body, ranges.bounds | code.free)
        return replace(code, body=shrink.without_dead_code(body, self._asked))

    def _tidied(self, code: Code) -> Code:
        signals = self._program.history.items()
        rates = {
            ring.name: signal.type.rate for signal, own in signals for ring in own if ring.size > 1
        }
        arrays = (h for h in variables_in(code.body) if isinstance(h, Array) and h.name in rates)
        code = rings.with_shift_registers(
            code, {ring: self._program.clocks[rates[ring.name]] for ring in arrays}
        )
        body = shrink.without_dead_code(shrink.with_late_flags(code.body), self._asked)
        singles = (h for h in code.values if isinstance(h, Array) and h.size == 1)
        scalars = {h: Var(h.name, h.type, h.storage) for h in singles}
        values = code.values | {v: np.ravel(code.values[h])[0].item() for h, v in scalars.items()}
        owners = code.owners | {v: code.owners[h] for h, v in scalars.items()}
        assumed = code.assumed | {
            v: code.assumed[h] for h, v in scalars.items() if h in code.assumed
        }
        self._asked = [scalars.get(variable, variable) for variable in self._asked]  # type: ignore[arg-type]
        body = shrink.with_joined_conditions(tidy.with_scalars(body, scalars))
        body = tidy.with_first_values_used(shrink.with_less_state(body, self._asked), self._own)
        body = tidy.without_zeroing(tidy.without_copies(body))
        body = shrink.without_dead_code(body, self._asked)
        return replace(code, body=body, values=values, owners=owners, assumed=assumed)

    def _level(self, item: Expr) -> float | None:
        if isinstance(item, Var) and item.storage == "constant":
            return float(self.portable.values[item])
        return float(item.value) if isinstance(item, Const) else None

    def _idle(self, body: Block, code: Code, used: set[Variable]) -> IdleTick | None:
        program = self._program
        if not self.trigger:
            return idle_tick(body, program.input_ports, code.inputs)
        encoding, calm = self._api.sensors[0].encoding, self.trigger.calm
        tests = [x for v in code.inputs for x in (op(">=", v, -calm), op("<=", v, calm))]
        if encoding:
            counts = ir.const(min(math.floor(calm / encoding.step), encoding.limit))
            tests = [ir.Op("is_within", (v, counts), "bool") for v in code.inputs]
        # The clock stands still, so the end of an event's quiet time comes to meet it.
        marks = (mark for mark in program.quiet_until.values() if mark in used)
        clock = program.clocks[program.rate]
        rest = tuple(If(op(">", x, clock), (Assign(x, op("-", x, 1)),)) for x in marks)
        return IdleTick(op("and", op("==", WAITING, 0), *tests), rest)

    def _with_shared_rings(self, code: Code) -> Code:
        body, used = code.body, set(variables_in(code.body))
        values, owners, count = dict(code.values), dict(code.owners), 0
        assumed = dict(code.assumed)
        by_rate: dict[Fraction, list[tuple[str, Array]]] = defaultdict(list)
        for signal, (ring, *_) in self._program.history.items():
            if ring in used and is_packed(ring) and ring.size <= MAX_SHARED_BYTES:
                by_rate[signal.type.rate].append((signal.name, ring))
        for rate, found in by_rate.items():
            for start in range(0, len(found) - MIN_SHARERS + 1, MAX_SHARERS):
                sharers, count = found[start : start + MAX_SHARERS], count + 1
                shared = Array(
                    f"flags{count}_past", "int", max(r.size for _, r in sharers), "state"
                )
                values[shared], assumed[shared] = 0, (0, 255)
                owners[shared] = "one bit for each of " + ", ".join(name for name, _ in sharers)
                bits = {r: Var(f"{r.name}_bit", "int", "constant") for _, r in sharers}
                for i, (owner, ring) in enumerate(sharers):
                    values[bits[ring]], owners[bits[ring]] = 1 << i, owner
                body = rings.with_shared_ring(body, bits, shared, self._program.clocks[rate])
        return replace(code, body=body, values=values, owners=owners, assumed=assumed)
