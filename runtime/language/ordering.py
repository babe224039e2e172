"""Follows a flat graph's names to their nodes, and puts the nodes in order."""

from typing import NamedTuple

import networkx as nx

from fallgraph.nodes.timing import Delay
from fallgraph.recordings.errors import nearest
from fallgraph.runtime.language.document import refuse
from fallgraph.runtime.language.flatten import FlatGraph, Reference


class Order(NamedTuple):
    """An order in which each node follows those that it reads, loops aside."""

    names: list[str]
    loops: dict[str, list[str]]  # each delay that closes a loop, with all that feeds that loop


def owner_of(flat: FlatGraph, reference: Reference) -> tuple[str, list[str]]:
    """Return the node or input that a name leads to, and the parts of the name left over."""
    parts = (reference.scope + reference.text).split(".")
    for _ in range(len(flat.aliases) + 1):
        for cut in range(len(parts), reference.scope.count("."), -1):
            name = ".".join(parts[:cut])
            if name in flat.nodes or name in flat.inputs:
                return name, parts[cut:]
            if name in flat.aliases:
                reference = flat.aliases[name]
                parts = [*(reference.scope + reference.text).split("."), *parts[cut:]]
                break
        else:
            named = (name for name, node in flat.nodes.items() if not node.source)
            names, scope = [*flat.inputs, *named, *flat.aliases], reference.scope
            known = [name.removeprefix(scope) for name in names if name.startswith(scope)]
            inside = [name for name in known if name.startswith(reference.text + ".")]
            hint = (
                f"Name one of: {', '.join(inside)}." if inside else nearest(reference.text, known)
            )
            problem = f"There is no signal '{reference.text}'. {hint}"
            raise reference.mistake or refuse(reference, problem)
    raise refuse(reference, f"'{reference.text}' stands for itself. Break the cycle.")


def order_of(flat: FlatGraph) -> Order:
    """Return the nodes' order, which is that of the text wherever it can be."""
    network = nx.DiGraph()
    network.add_nodes_from([*flat.inputs, *flat.nodes])
    for name, node in flat.nodes.items():
        network.add_edges_from((owner_of(flat, each)[0], name) for each in node.references)
    position = {name: index for index, name in enumerate(network)}
    feeders = {name: list(network.predecessors(name)) for name in network}
    loops = {}
    for members in list(nx.strongly_connected_components(network)):
        for name in sorted(members & flat.nodes.keys()):
            node = flat.nodes[name]
            source = owner_of(flat, node.ports["x"][0])[0] if node.kind is Delay else None
            if source in members:
                readers = [n for n in network.successors(name) if n in members]
                ordered = [*readers, *sorted(members, key=position.__getitem__)]
                loops[name] = [feeder for member in ordered for feeder in feeders[member]]
                if source not in [owner_of(flat, gate)[0] for gate in node.gates]:
                    network.remove_edge(source, name)
    if not nx.is_directed_acyclic_graph(network):
        cycle = [edge[0] for edge in nx.find_cycle(network)]
        raise refuse(
            flat.nodes[cycle[0]].where,
            f"The cycle {' -> '.join([*cycle, cycle[0]])} has no delay. Put a `delay` in it.",
        )
    order = nx.lexicographical_topological_sort(
        network, key=lambda name: (name in loops, position[name])
    )
    return Order([name for name in order if name in flat.nodes], loops)
