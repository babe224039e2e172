"""Decides when the inner nodes of expressions run. That saves work, and changes no result.

An inner node takes the `while` of what reads it, and a window inside `a and b` runs only while
the operands before it hold. A filter, or a signal that a window reads, always runs.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import takewhile

from fallgraph.nodes.rules import AllOf
from fallgraph.runtime.language.expressions.expand import Reference
from fallgraph.runtime.language.plan import PlannedNode, PlannedSignal, Read

Conditions = dict[PlannedSignal, Reference]  # flags that all hold, outermost first


def inner_gates(
    nodes: Sequence[PlannedNode],
    gates: dict[PlannedNode, Conditions],
    always_needed: Collection[PlannedSignal],
) -> dict[PlannedNode, Conditions]:
    """Return the inner nodes that need run only under some conditions. `gates` has the others'."""
    readers: dict[PlannedNode | None, list[tuple[PlannedNode, Read]]] = defaultdict(list)
    is_costly: dict[PlannedNode | None, bool] = {}
    for node in nodes:
        for read in node.reads:
            readers[read.signal.node].append((node, read))
        inside = (is_costly.get(read.signal.node) for read in node.reads if not read.window)
        is_costly[node] = _may_be_skipped(node) and (node.flat.kind.restartable or any(inside))
    found: dict[PlannedNode, Conditions] = {}

    def asked_by(reader: PlannedNode, read: Read, node: PlannedNode) -> Conditions:
        if read.window or read is reader.gate or reader.rate != node.rate:
            return {}
        conditions = found.get(reader) or gates.get(reader, {})
        # A later decision would see more of an optional input's gaps.
        if reader.flat.kind is AllOf and is_costly[node] and not _has_optional_input(node):
            operands = list(zip(reader.ports["x"], reader.flat.ports["x"], strict=True))
            earlier = takewhile(lambda pair: pair[0] is not read, operands)
            return conditions | {other.signal: reference for other, reference in earlier}
        return conditions

    for node in reversed(nodes):
        if _may_be_skipped(node) and not any(x in always_needed for x in node.outputs.values()):
            first, *others = [asked_by(*pair, node) for pair in readers[node]] or [{}]
            if shared := {x: first[x] for x in first if all(x in other for other in others)}:
                found[node] = shared
    return found


def _may_be_skipped(node: PlannedNode) -> bool:
    """Return whether it is an inner node whose result does not depend on having run before."""
    kind, is_inner = node.flat.kind, bool(node.flat.source)
    return is_inner and (kind.restartable or not node.setup.state) and not kind.handles_gaps


def _has_optional_input(node: PlannedNode) -> bool:
    sources = (read.signal.node for read in node.reads if not read.window)
    inner = (source for source in sources if source and source.flat.source)
    return bool(node.optional_horizon_s) or any(map(_has_optional_input, inner))
