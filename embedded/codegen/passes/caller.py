"""Passes that fit a tick to the C's caller: what it gives, what it reads, and for how long."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.embedded.codegen.passes.ranges import Ranges, self_fed
from fallgraph.nodes.contract import MAX_COUNT
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, Block, Const, Expr, If, Var, Variable, op
from fallgraph.runtime.compiler.program import Program, Setups
from fallgraph.runtime.compiler.timeline import REWIND_AT

CLOCK_LIMIT = 2 * REWIND_AT  # no clock, and no count of a shipped node's window, gets so far
KEPT_SCORE = "_Latest"  # ends the name of a model's kept score. Nodes' names have no capital.


def first_code(program: Program, setups: Setups, observed: Sequence[Variable]) -> Code:
    """Return a program's tick as it is, with the limits of what the caller may set."""
    free: dict[Variable, Any] = {}
    for mark in program.gap_marks.values():
        free |= {mark.missing: (0, 1), mark.since: (-CLOCK_LIMIT, CLOCK_LIMIT)}
    for node in program.nodes:  # timers gain the length of a gap
        timers = (program.node_state[node.name, key] for key in node.setup.timers)
        free |= {slot.variable: (0, MAX_COUNT) for slot in timers}
    samples = tuple(variable for port in program.input_ports for variable in port.sample)
    free |= dict.fromkeys(samples, (-math.inf, math.inf))
    values = {slot.variable: slot.value(setups) for slot in program.slots.values()}
    owners = {slot.variable: slot.owner for slot in program.slots.values()}
    return Code(program, program.body, values, owners, samples, free, tuple(observed), {})


def date_events_from_now(code: Code) -> Code:
    """Make each event's `ago_s` count back from this tick, since the C keeps no absolute time."""
    program = code.program

    def change(item: Any) -> Any:
        if not isinstance(item, ir.Emit):
            return item
        event = program.events[item.event]
        ago_s: Expr = ir.const(float(event.lag / event.rate))
        gain, period = (event.rate / program.rate).as_integer_ratio()
        if gain > 1:  # the event's sample lies between two ticks
            late = op("+", program.dividers[event.rate].phase, period - gain)
            ago_s = op("+", ago_s, op("*", late, float(1 / (gain * program.rate))))
        ago_s = ago_s if item.ago_s == ir.const(0.0) else op("+", ago_s, item.ago_s)
        return replace(item, sample=ir.const(0), ago_s=ago_s)

    return code.rewritten(change)


def keep_model_scores(code: Code) -> Code:
    """Copy each model's latest score to the state, where the self-test can see it."""
    program, copies = code.program, {}
    for node in (node for node in program.nodes if "model" in node.flat.kind.params):
        numbers = (value for signal in node.outputs.values() for value in program.values[signal])
        score = next((x for x in numbers if isinstance(x, Var) and x.type == "float"), None)
        if score:
            copies[score] = Var(f"{score.name}{KEPT_SCORE}", "float", "state"), node.name

    def with_copies(block: Block) -> Block:
        result: list[ir.Stmt] = []
        for item in block:
            result.append(ir.with_blocks(item, with_copies))
            # A constant is what a gate gives while the model does not run.
            match item:
                case Assign(Var() as score, value) if score in copies and not isinstance(
                    value, Const
                ):
                    result.append(Assign(copies[score][0], score))
        return tuple(result)

    body = with_copies(code.body)
    written = set(ir.written(body))
    kept = {variable: owner for variable, owner in copies.values() if variable in written}
    return replace(
        code,
        body=body,
        values=code.values | dict.fromkeys(kept, 0.0),
        owners=code.owners | kept,
        observed=(*code.observed, *kept),
    )


def remove_energy_tallies(code: Code) -> Code:
    """Keep a `Tally` only where it is a fetch from a sensor's buffer. Whether a sleeping sensor
    is read, the caller asks before the step."""
    sensors = (port.input for port in code.program.input_ports)
    buffered = {sensor.name for sensor in sensors if sensor.buffer_samples is not None}

    def change(item: Any) -> Any:
        is_unused = isinstance(item, ir.Tally) and item.input not in buffered
        return If(ir.const(False), ()) if is_unused else item

    return code.rewritten(change)


def bound_counters(code: Code) -> Code:
    """Assume limits for the clocks and for shipped nodes' counters, so that 32 bits hold them.
    Nothing bounds the whole numbers of a user's node, so they keep Python's 64 bits."""
    program = code.program
    assumed: dict[Variable, Any] = dict.fromkeys(program.clocks.values(), (-1, CLOCK_LIMIT))
    marks = (mark for mark in ir.written(program.rewind) if mark not in assumed)
    assumed |= dict.fromkeys(marks, (-CLOCK_LIMIT, MAX_COUNT + CLOCK_LIMIT))
    for rate, divider in program.dividers.items():
        gain, period = (rate / program.rate).as_integer_ratio()
        assumed[divider.phase] = -period, 2 * gain
    bounds = Ranges(replace(code, assumed=assumed)).bounds
    for counter in self_fed(code.body):
        is_counter = (counter.type, counter.storage) == ("int", "state")
        if is_counter and code.owners[counter] not in program.users_nodes:
            low, high = bounds[counter]
            if not math.isfinite(high - low):
                assumed[counter] = (
                    -CLOCK_LIMIT if low == -math.inf else low,
                    CLOCK_LIMIT if high == math.inf else high,
                )
    return replace(code, assumed=assumed)
