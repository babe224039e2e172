"""Finds what a plan's state machines can emit, and how soon."""

import math
from collections.abc import Mapping

from fallgraph.nodes.contract import Setup
from fallgraph.nodes.machine import StateMachine
from fallgraph.nodes.rules import IsLabel
from fallgraph.runtime.language.plan import PlannedEvent, PlannedNode, PlannedSignal


def emitter(signal: PlannedSignal) -> tuple[PlannedNode | None, int]:
    """Return the state machine that emits this flag, and the name's code."""
    if signal.node and signal.node.flat.kind is IsLabel:
        source = signal.node.ports["x"][0].signal
        if source.node and source.node.flat.kind is StateMachine:
            emitted = source is source.node.outputs["emitted"]
            return source.node if emitted else None, signal.node.setup.sizes["index"]
    return None, 0


def can_emit(machine: PlannedNode, state: int, code: int) -> bool:
    """Return whether a machine can emit a name before it comes to rest in its first state."""
    reached = [state] if state else []
    for source in reached:
        for transition in machine.setup.sizes["transitions"]:
            if transition.source == source and transition.emit == code:
                return True
            if (
                transition.source == source
                and transition.target
                and transition.target not in reached
            ):
                reached.append(transition.target)
    return False


def is_first_stage(event: PlannedEvent) -> bool:
    """Return whether an event's state machine always goes on from it to a further decision."""
    machine, code = emitter(event.when.signal)
    transitions = (
        [m for m in machine.setup.sizes["transitions"] if m.emit == code] if machine else []
    )
    leaving = {m.source for m in machine.setup.sizes["transitions"] if m.emit} if machine else set()
    return bool(transitions) and all(
        transition.target and transition.target in leaving for transition in transitions
    )


def decision_delay_s(event: PlannedEvent, setups: Mapping[str, Setup]) -> float:
    """Return an event's look-ahead plus the shortest chain of timers that leads to it."""
    machine, code = emitter(event.when.signal)
    waited = 0.0
    if machine:
        setup = setups[machine.name]
        transitions = list(
            zip(setup.sizes["transitions"], setup.constants["wait"].tolist(), strict=True)
        )
        soonest = {0: 0.0}
        for transition, wait in transitions * len(transitions):
            arrival = soonest.get(transition.source, math.inf) + wait
            soonest[transition.target] = min(arrival, soonest.get(transition.target, math.inf))
        emitting = [
            soonest.get(m.source, math.inf) + wait for m, wait in transitions if m.emit == code
        ]
        waited = min((w for w in emitting if w < math.inf), default=0.0) / float(machine.rate)
    return float(event.lag / event.rate) + waited
