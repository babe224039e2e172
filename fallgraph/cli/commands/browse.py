"""`fallgraph list`, `show`, `check` and `schema`."""

import json
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from fallgraph.cli.common import (
    ForceOption,
    GraphArgument,
    JsonOption,
    NodesOption,
    SetOption,
    load_graph,
    notice,
    print_json,
)
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.table_output import format_table

LISTS = ("graphs", "nodes", "datasets", "formats")
WIDTH = 100


def _summaries(what: str, node_files: list[Path]) -> dict[str, str]:
    if what == "datasets":
        from fallgraph.recordings.datasets import DATASETS

        return DATASETS
    if what == "formats":
        from fallgraph.recordings.reading import formats

        return formats()
    from fallgraph.runtime.language import catalog, schema

    if what == "graphs":
        names = catalog.shipped_graphs()
        return {n: str(schema.read_graph(catalog.find_graph(n)).get("about", "")) for n in names}
    known = catalog.known_nodes(catalog.load_node_files(node_files))
    return {name: (known[name].__doc__ or "").partition("\n")[0] for name in sorted(known)}


def list_(
    what: Annotated[str, typer.Argument(metavar="|".join(LISTS))] = "graphs",
    nodes: NodesOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the graphs, nodes, data sets or file formats."""
    if what not in LISTS:
        raise FallgraphError(f"There is no list of '{what}'. {nearest(what, LISTS)}")
    summaries = _summaries(what, nodes or [])
    if as_json:
        print_json({what: [{"name": name, "about": about} for name, about in summaries.items()]})
    else:
        _print_rows(summaries.items(), indent="")


def show(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A graph or a node.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE.svg", help="Draw the graph.")
    ] = None,
    settings: SetOption = None,
    nodes: NodesOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Explain a graph or a node."""
    from fallgraph.recordings.files import write_file
    from fallgraph.runtime.language import catalog
    from fallgraph.runtime.language.describe import describe_graph, describe_node

    if not (catalog.is_graph_name(name) or Path(name).is_file()):
        known = catalog.known_nodes(catalog.load_node_files(nodes or []))
        if name not in known:
            hint = catalog.nearest_node(name, known, catalog.shipped_graphs())
            raise FallgraphError(f"There is no node or graph '{name}'. {hint}")
        if output or settings:
            raise FallgraphError(f"'{name}' is a node, and -o and --set are for graphs. Drop them.")
        (print_json if as_json else _print_node)(describe_node(known[name]))
        return
    graph = load_graph(name, settings, nodes)
    if output:
        from fallgraph.evaluation.pictures.drawing import draw_graph

        if output.suffix.lower() != ".svg":
            raise FallgraphError(f"A graph is drawn as SVG. Name the file {output.stem}.svg.")
        write_file(output, draw_graph(graph), overwrite=force)
        notice(f"Drew {output}.")
    if as_json or not output:
        (print_json if as_json else _print_graph)(describe_graph(graph))


def check(
    name: GraphArgument,
    settings: SetOption = None,
    nodes: NodesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check a graph without running it."""
    from fallgraph.runtime.language.notices import ungated_reads

    graph = load_graph(name, settings, nodes)
    untrained = [node for node in graph.live_nodes if node.node.not_ready]
    if untrained:  # what feeds the first model can be checked, and `train` takes it from there
        kernel = graph.without_events().kernel(
            [x.scope + x.text for x in untrained[0].flat.references]
        )
    else:
        kernel = graph.kernel(() if graph.event_kinds else graph.outputs)
    if kernel.program.untranslated:
        kernel.run  # noqa: B018 (only numba can check these steps)
    live, used = graph.live_nodes, set(graph.selectable_nodes())
    notices = [
        f"{node.where}: '{node.title}' cannot run yet: {node.node.not_ready}" for node in untrained
    ]
    notices += [
        f"{step.where}: '{step.owner}' runs, but is compiled anew in each process and cannot "
        f"become C: {step.reason}."
        for step in kernel.program.untranslated
    ]
    notices += [
        f"{node.where}: no event needs '{node.name}', so it runs only when recorded."
        for node in graph.plan.nodes
        if node not in used and node.where.file == graph.document.where.file
        if node.name in graph.flat.nodes and not node.flat.source
    ]
    notices += [*graph.notices, *ungated_reads(graph.live_nodes)]
    for text in dict.fromkeys(notices):
        notice(text)
    if as_json:
        print_json({"graph": graph.name, "ok": True, "nodes": len(live), "notices": notices})
    else:
        kinds = ", ".join(graph.event_kinds) or "none"
        print(f"{graph.name} is ok: {len(live)} nodes; events: {kinds}.")


def schema(nodes: NodesOption = None) -> None:
    """Print the JSON Schema of graph files, for editors."""
    from fallgraph.runtime.language import catalog
    from fallgraph.runtime.language.json_schema import json_schema

    known = catalog.known_nodes(catalog.load_node_files(nodes or []))
    print(json.dumps(json_schema(known), indent=1))


def _print_rows(rows: Iterable[Sequence[str]], title: str = "", indent: str = "  ") -> None:
    """Print rows in columns, of which the last one wraps, under a title if there is one."""
    if text := format_table(rows, None, indent=indent, wrap_at=WIDTH):
        print(f"\n{title}\n{text}" if title else text)


def _print_node(node: dict[str, Any]) -> None:
    print(f"{node['name']}\n\n{node['about']}")
    _print_rows([(p["name"], p["takes"], p["about"]) for p in node["ports"]], "Ports")
    defaults = ["required" if p["required"] else p["default"] or "optional" for p in node["params"]]
    rows = [
        (param["name"], param["takes"], str(default), param["about"])
        for param, default in zip(node["params"], defaults, strict=True)
    ]
    _print_rows(rows, "Parameters")


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_inline(item)}" for key, item in value.items())
    if isinstance(value, list):
        return _inline(value[0]) if len(value) == 1 else f"[{', '.join(map(_inline, value))}]"
    return str(value)


def _node_rows(node: dict[str, Any]) -> Iterable[Sequence[str]]:
    states = node["settings"].get("states") if node["use"] == "state_machine" else None
    shown = {} if states else {**node["ports"], **node["settings"]}
    gate = {"while": node["while"]} if node["while"] else {}
    name, text = node["name"], node["expression"]
    if text and name.startswith(text):  # an inner node, whose name is its text and its line
        name = name.removeprefix(text).strip()
    words = ", ".join(filter(None, [text, _inline(gate if text else shown | gate)]))
    yield name, node["use"], f"{node['rate_hz']:g} Hz", words
    for state, moves in (states or {}).items():
        for move in moves if isinstance(moves, list) else [moves]:
            yield "", f"  {state}", "", _inline(move or "")


def _print_graph(graph: dict[str, Any]) -> None:
    print(f"{graph['name']}\n\n{textwrap.fill(graph['about'], WIDTH)}")
    _print_rows([[graph["source"]]] if graph["source"] else [], "Source")
    _print_rows([("-", text) for text in graph["departures"]], "Departures")
    inputs = [
        (i["name"], i["kind"], f"{i['rate_hz']:g} Hz", i["worn"] or "") for i in graph["inputs"]
    ]
    _print_rows(inputs, "Inputs")
    params = []
    for p in graph["params"]:
        search = f"search {' to '.join(p['search'])}" if p["search"] else " or ".join(p["choices"])
        params.append(
            (p["name"], p["value"], "; ".join(filter(None, (p["basis"], search, p["about"]))))
        )
    _print_rows(params, "Parameters")
    nodes = (node for node in graph["nodes"] if not node["inside"])
    _print_rows([row for node in nodes for row in _node_rows(node)], "Nodes")
    events = [
        (e["kind"], f"when {e['when']}", f"decided {e['delay_s']:.3g} s later, at the soonest")
        for e in graph["events"]
    ]
    _print_rows(events, "Events")
    _print_rows([[_inline(entry)] for entry in graph["fitted"]], "Fitted")
