"""Finds the states of a state machine in which an alarm is under way."""

from collections.abc import Iterable, Iterator, Sequence

from fallgraph.nodes.machine import StateMachine
from fallgraph.runtime.language.machines import can_emit, emitter, is_first_stage
from fallgraph.runtime.language.plan import PlannedEvent, PlannedNode, PlannedSignal


def alarm_states(machine: PlannedNode, events: Sequence[PlannedEvent]) -> list[int]:
    """Return the states that `NAME_alarm_under_way` reports.

    A machine that announces a possible fall counts from that event on, and wherever time alone
    would raise another. One that does not counts wherever an event can follow. One that only
    serves other machines never counts.
    """
    transitions = machine.setup.sizes["transitions"]
    states = range(1, len(machine.outputs["state"].type.labels))
    own = {
        emitter(event.when.signal)[1]: event
        for event in events
        if emitter(event.when.signal)[0] is machine
    }
    if not own:
        decides = machine in _nearest_machines(event.when.signal for event in events)
        return list(states) if decides else []
    open_states = [s for s in states if any(can_emit(machine, s, code) for code in own)]
    announcing = [code for code, event in own.items() if is_first_stage(event)]
    if not announcing:
        return open_states
    found = [t.target for t in transitions if t.emit in announcing]
    found += [t.source for t in transitions if t.emit in own and not (t.when or t.unless)]
    for state in found:
        found += [
            t.target for t in transitions if t.source == state and state and t.target not in found
        ]
    return [state for state in open_states if state in found]


def _nearest_machines(signals: Iterable[PlannedSignal]) -> Iterator[PlannedNode]:
    """Yield the state machines that these signals depend on with no other machine between."""
    nodes = [signal.node for signal in signals]
    for node in nodes:
        if node and issubclass(node.flat.kind, StateMachine):
            yield node
        elif node:
            nodes += {read.signal.node for read in node.reads}.difference(nodes)
