"""Finds what is allowed in a graph, and probably not meant."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from fallgraph.nodes.rules import AllOf
from fallgraph.nodes.timing import Hold
from fallgraph.runtime.language.catalog import is_shipped
from fallgraph.runtime.language.plan import PlannedNode, PlannedSignal


def graph_notices(
    name: str,
    idle_params: Collection[str],
    inverted: Mapping[str, str],
    nodes: Sequence[PlannedNode],
) -> Iterator[str]:
    for key in sorted(idle_params):
        yield f"Setting '{key}' changes nothing: no event of {name} depends on it."
    for key, kind in inverted.items():
        meaning = "is added, so subtract" if kind == "offset" else "multiplies, so divide"
        yield f"'{key}' {meaning} by giving its {'negative' if kind == 'offset' else 'reciprocal'}."
    for node in nodes:
        gate = next((g for g in node.flat.gates if not is_shipped(g.where.file)), None)
        if gate and node.flat.expression and node.setup.state and not node.flat.kind.restartable:
            yield (
                f"{node.where}: '{node.name}' sees nothing while '{gate.shown}' is false, and "
                f"{node.flat.kind.name} depends on its past. Unless that is meant, move it out of "
                "the `while`."
            )
        for read in node.reads if gate else ():
            source = read.signal.node
            if gate and source and gate in source.flat.gates and read.offsets[1] > 0:
                yield (
                    f"{gate.where}: '{node.title}' looks ahead over '{source.name}', which stops "
                    f"whenever '{gate.shown}' is false, so it may miss what follows. Put `while` "
                    "on the last node alone, or join the two flags with `and`."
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


def _true_when_needed(
    nodes: Sequence[PlannedNode],
) -> dict[PlannedNode, set[PlannedSignal]]:
    """Return the flags that hold whenever a node's result matters: its gate, and for an inner
    node the other operands of each `and` around it."""
    asked: dict[PlannedNode | None, list[set[PlannedSignal]]] = defaultdict(list)
    found = {}
    for node in reversed(nodes):
        found[node] = _implied(node.gate.signal if node.gate else None)
        if node.flat.source and asked[node]:
            found[node] |= set.intersection(*asked[node])
        for read in node.reads:
            others = (
                [x for x in node.ports["x"] if x is not read] if node.flat.kind is AllOf else []
            )
            flags = found[node].union(*(_implied(other.signal) for other in others))
            asked[read.signal.node].append(set() if read.window or read is node.gate else flags)
    return found


def ungated_reads(nodes: Sequence[PlannedNode]) -> Iterator[str]:
    """Yield a notice for each of the user's nodes that reads a gated number without its gate. A
    `hold` is gated in order to be read later, and so is left out."""
    true = _true_when_needed(nodes)
    for node in (node for node in nodes if not is_shipped(node.where.file)):
        for read in node.reads:
            source = read.signal.node
            if not (source and source.gate) or read.signal.type.kind == "flag":
                continue
            gates = source.gate.signal.node.reads if _is_joined(source) else [source.gate]  # type: ignore[union-attr]
            if not true[node].issuperset(x.signal for x in gates) and source.flat.kind is not Hold:
                gate = " and ".join(x.signal.source for x in gates)
                hint = (
                    f"Put `{gate} and` before it."
                    if node.flat.source
                    and "" in node.outputs
                    and node.outputs[""].type.kind == "flag"
                    else f"Give it a name and `while: {gate}`."
                    if node.flat.source
                    else f"Give it `while: {gate}` too."
                )
                yield (
                    f"{node.where}: '{node.flat.source or node.title}' reads "
                    f"'{read.signal.source}', which is computed only while '{gate}' is true, "
                    f"and is otherwise 0 or an old value. {hint}"
                )


def _is_joined(node: PlannedNode) -> bool:
    """Return whether a node's gate is the `and` of several."""
    return len(node.flat.gates) > 1
