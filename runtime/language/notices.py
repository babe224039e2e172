"""Finds what is allowed in a graph, and probably not meant."""

from collections.abc import Collection, Iterator, Sequence

from fallgraph.nodes.rules import AllOf
from fallgraph.nodes.timing import Hold
from fallgraph.runtime.language.catalog import is_shipped
from fallgraph.runtime.language.plan import PlannedNode, PlannedSignal


def graph_notices(
    name: str, idle_params: Collection[str], nodes: Sequence[PlannedNode]
) -> Iterator[str]:
    for key in sorted(idle_params):
        yield f"Setting '{key}' changes nothing: no event of {name} depends on it."
    for node in nodes:
        gate = next((g for g in node.flat.gates if not is_shipped(g.where.file)), None)
        for read in node.reads if gate else ():
            source = read.signal.node
            if gate and source and gate in source.flat.gates and read.offsets[1] > 0:
                yield (
                    f"{gate.where}: '{node.name}' looks ahead over '{source.name}', which stops "
                    f"whenever '{gate.text}' is false, so it may miss what follows. Put `while` "
                    "on the last node alone, or join the two flags with `all_of`."
                )


def _implied(gate: PlannedSignal | None) -> set[PlannedSignal]:
    """Return the flags that are true whenever this one is."""
    signals = {gate} if gate else set()
    if gate and (node := gate.node):
        parts = node.ports["x"] if node.flat.kind is AllOf else []
        signals = signals.union(
            *(_implied(read.signal) for read in [*parts, *filter(None, [node.gate])])
        )
    return signals


def ungated_reads(nodes: Sequence[PlannedNode]) -> Iterator[str]:
    """Yield a notice for each of the user's nodes that reads a gated number without its gate. A
    `hold` is gated in order to be read later, and so is left out."""
    for node in (node for node in nodes if not is_shipped(node.where.file)):
        for read in node.reads:
            source = read.signal.node
            if not (source and source.gate) or read.signal.type.kind == "flag":
                continue
            is_open = source.gate.signal in _implied(node.gate.signal if node.gate else None)
            if not is_open and source.flat.kind is not Hold:
                gate = source.gate.signal.title
                yield (
                    f"{node.where}: '{node.title}' reads '{read.signal.title}', which is computed "
                    f"only while '{gate}' is true, and is otherwise 0 or an old value. Give it "
                    f"`while: {gate}` too."
                )
