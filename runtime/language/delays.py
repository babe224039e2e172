"""This module works out how long after the fact each event can be decided."""

from fallgraph.runtime.language.definition import Definition
from fallgraph.runtime.language.machines import decision_delay_s


def decision_delays_s(graph: Definition) -> dict[str, float]:
    return {event.name: decision_delay_s(event, graph.setups) for event in graph.plan.events}
