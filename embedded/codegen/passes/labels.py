"""Gives the numbers of states and other labels their names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, Block, Const, Expr, Load, Op, Var, Variable
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.language.plan import PlannedSignal


@dataclass(frozen=True)
class Named(Const):
    signal: PlannedSignal  # whose label it is


def _variable(item: Expr) -> Variable | None:
    return item.array if isinstance(item, Load) else item if isinstance(item, Var) else None


def label_variables(body: Block, program: Program) -> dict[Variable, PlannedSignal]:
    """Return the variables that carry a label: a signal's, and all that are copied to or from
    them."""
    signals = {
        variable: signal
        for signal, values in program.values.items()
        for variable in (*map(_variable, values), *program.history.get(signal, ()))
        if variable and signal.type.labels
    }
    assignments = (item for item in ir.walk(body) if isinstance(item, Assign))
    copies = [(_variable(item.target), _variable(item.value)) for item in assignments]
    for node in program.nodes:  # a machine's state variable is its output of the same name
        for key, signal in node.outputs.items():
            if signal.type.labels and (slot := program.node_state.get((node.name, key))):
                signals[slot.variable] = signal
    for one, other in [*reversed(copies), *((b, a) for a, b in copies)]:
        if one in signals and other:
            signals.setdefault(other, signals[one])
    return signals


def with_named_labels(body: Block, signals: Mapping[Variable, PlannedSignal]) -> Block:
    def named(value: Expr, beside: Expr) -> Expr:
        signal = signals.get(_variable(beside))  # type: ignore[arg-type]
        if isinstance(value, Op) and value.op == "select":
            return replace(value, args=(value.args[0], *(named(x, beside) for x in value.args[1:])))
        if signal and isinstance(value, Const) and 0 <= value.value < len(signal.type.labels):
            return Named(value.value, "int", signal)
        return value

    def change(item: Any) -> Any:
        match item:
            case Assign(target, value):
                return Assign(target, named(value, target))
            case Op("==" | "!=", (a, b)):
                return replace(item, args=(a, named(b, a)))
        return item

    return tuple(ir.rewrite(body, change))
