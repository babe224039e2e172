"""Graphs that begin at an impact, and only look ahead from there.

While no impact waits for its verdict, no sample can matter to any event. Such ticks are left out
altogether, and the graph sees a shorter signal.
"""

from dataclasses import replace
from typing import NamedTuple

from fallgraph.embedded.codegen.passes.flow import Code, Variable
from fallgraph.embedded.codegen.passes.intervals import Interval, bounds_of
from fallgraph.nodes.contract import SHIPPED_NODES
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, If, Var, op
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.compiler.timeline import CLOCK
from fallgraph.runtime.language.plan import PlannedNode, PlannedSignal

WAITING = Var("waiting", "int", "state")  # the ticks until the last impact has had its verdict
_FLAG_WINDOWS = ("mostly", "sometime", "throughout")  # their state follows from their window
LEAST_CALM_G, MOST_CALM_G = 1.1, 64.0  # a box that gravity alone can leave saves nothing


class Trigger(NamedTuple):
    flag: Var  # true at the time of every event
    calm: float  # it is false while no axis is larger than this


def _is_instant(signal: PlannedSignal) -> bool:
    node = signal.node
    return (
        not node
        or not (node.setup.state or node.setup.windows)
        and all(_is_instant(read.signal) for read in node.reads)
    )


def _looks_only_ahead(node: PlannedNode, program: Program) -> bool:
    kind = node.flat.kind
    is_plain = SHIPPED_NODES.get(kind.name) is kind and not node.gate and node.rate == program.rate
    forgets = not node.setup.state or kind.name in _FLAG_WINDOWS
    return is_plain and forgets and all(read.offsets[0] >= 0 for read in node.reads)


def _implied(signal: PlannedSignal) -> list[PlannedSignal]:
    is_all = signal.node and signal.node.flat.kind is SHIPPED_NODES["all_of"]
    parts = signal.node.reads if signal.node and is_all else []
    return [signal, *(inner for read in parts for inner in _implied(read.signal))]


def _is_false(code: Code, flag: Var, calm: float) -> bool:
    known: dict[Variable, Interval] = dict.fromkeys(code.inputs, (-calm, calm))
    constants = (h for h in code.values if isinstance(h, Var) and h.storage == "constant")
    known |= {variable: (code.values[variable],) * 2 for variable in constants}
    for item in code.body:
        if isinstance(item, Assign) and isinstance(item.target, Var):
            known[item.target] = bounds_of(item.value, known)
        else:
            known = {h: x for h, x in known.items() if h not in set(ir.written(item))}
    return flag in known and not known[flag][1]


def trigger_of(code: Code, program: Program) -> Trigger | None:
    sensor = program.input_ports[0].input
    if len(program.input_ports) > 1 or sensor.kind != "acceleration":
        return None
    if sensor.sleep_rate or sensor.buffer_samples is not None:
        return None
    if not all(_looks_only_ahead(node, program) for node in program.nodes):
        return None
    first, *others = (_implied(event.when.signal) for event in program.events)
    for signal in first:
        flag = program.values[signal][0]
        is_shared = all(signal in other for other in others) and _is_instant(signal)
        if is_shared and isinstance(flag, Var) and _is_false(code, flag, LEAST_CALM_G):
            low, high = LEAST_CALM_G, MOST_CALM_G
            for _ in range(16):
                middle = (low + high) / 2
                low, high = (middle, high) if _is_false(code, flag, middle) else (low, middle)
            return Trigger(flag, round(low * 0.99, 3))  # with room for rounding
    return None


def with_waiting(code: Code, program: Program, trigger: Trigger) -> Code:
    """One tick more than the look-ahead lets an event's condition end."""
    ticks = max(event.lag for event in program.events) + 1
    less = If(op(">", WAITING, 0), (Assign(WAITING, op("-", WAITING, 1)),))
    count = If(trigger.flag, (Assign(WAITING, ir.const(ticks)),), (less,))
    return replace(
        code,
        body=(*code.body, ir.Note(CLOCK), count),
        values=code.values | {WAITING: 0},
        owners=code.owners | {WAITING: "steps until the last impact has had its verdict"},
    )
