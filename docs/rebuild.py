"""Rewrite the generated parts of the docs: python docs/rebuild.py"""

import json
import re
from pathlib import Path

import fallgraph as fg
from fallgraph.nodes.contract import SHIPPED_NODES
from fallgraph.recordings.files import write_file
from fallgraph.recordings.table_output import markdown_table
from fallgraph.runtime.language.catalog import shipped_graphs
from fallgraph.runtime.language.describe import describe_node
from fallgraph.runtime.language.json_schema import json_schema

DOCS = Path(__file__).parent
ALGORITHMS = DOCS / "reference" / "algorithms.md"
BLOCK = re.compile(r"(<!-- (\w+) (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# Each paper's own sensitivity and specificity, by graph.
PUBLISHED = {
    "bourke2010": {
        "impact": "100 / 97.2",
        "impact_posture": "94.6 / 100",
        "velocity_impact_posture": "94.6 / 100",
        "velocity_posture": "94.6 / 97.8",
        "velocity_impact": "100 / 98.9",
    },
    "bianchi2009": {"impact": "75.5 / 66.0", "posture": "75.5 / 90.7", "pressure": "97.8 / 96.7"},
    "wang2014": {"low_power": "96.7 / 96.9"},
    "bourke2008": {"gyroscope": "100 / 100"},
    "ahn2019": {"vertical_angle": "100 / 100"},
    "jeon2012": {"impact": "76 % of falls", "difference": "all falls"},
    "sun2019": {
        "linear_svm": "90.0 / 98.7",
        "gaussian_svm": "97.3 / 81.3",
        "tree": "90.0 / 90.7",
        "knn": "90.0 / 94.0",
        "six_class": "81.7 % in the right class",
    },
}


def node_reference() -> str:
    groups: dict[str, list[type[fg.Node]]] = {}
    for kind in SHIPPED_NODES.values():
        groups.setdefault(kind.__module__.split(".")[2], []).append(kind)
    text = (
        "# Node reference\n\nGenerated from the code by `python docs/rebuild.py`. "
        "`fallgraph show NAME` prints the same.\nEvery node also takes "
        "[`while`](../graphs.md#gates-loops-and-sleeping-sensors).\n\n"
    )
    links = {g: ", ".join(f"[{k.name}](#{k.name})" for k in groups[g]) for g in sorted(groups)}
    text += markdown_table(("group", "nodes"), links.items()) + "\n"
    for node in (describe_node(kind) for group in links for kind in groups[group]):
        rows = [(f"`{p['name']}`", p["takes"], "port", p["about"]) for p in node["ports"]]
        for p in node["params"]:
            default = "required" if p["required"] else str(p["default"] or "optional")
            rows.append((f"`{p['name']}`", p["takes"], default, p["about"]))
        text += f"\n## {node['name']}\n\n{node['about']}\n\n"
        text += markdown_table(("key", "takes", "default", "meaning"), rows) + "\n"
    return text


def graphs_of(paper: str) -> list[fg.Graph]:
    return [fg.load(name) for name in shipped_graphs() if name.startswith(paper + "/")]


def departures(paper: str) -> str:
    graphs = graphs_of(paper)
    owners: dict[str, list[str]] = {}
    for graph in graphs:
        for departure in graph.document["departures"]:
            owners.setdefault(departure, []).append(f"`{graph.name.partition('/')[2]}`")
    text = f"Source: {graphs[0].document['source']}\n\nDepartures:\n\n"
    for departure, names in sorted(owners.items(), key=lambda item: -len(item[1])):
        only = f" ({', '.join(names)})" if len(names) < len(graphs) else ""
        text += "- " + departure.replace("*", "\\*") + f"{only}\n"
    return text


def drawings(paper: str) -> str:
    return "\n".join(
        f"**`{g.name}`.** {g.about}\n\n![{g.name}](../images/{g.name.replace('/', '_')}.svg)\n"
        for g in graphs_of(paper)
    )


def figures(paper: str) -> str:
    rows = [(f"`{name}`", theirs) for name, theirs in PUBLISHED[paper].items()]
    return markdown_table(("graph", "the paper, on its own data"), rows) + "\n"


def pages() -> dict[Path, str]:
    def block(match: re.Match[str]) -> str:
        write = {"figures": figures, "departures": departures, "drawings": drawings}[match[2]]
        return f"{match[1]}\n{write(match[3])}\n{match[4]}"

    return {
        DOCS / "reference" / "nodes.md": node_reference(),
        ALGORITHMS: BLOCK.sub(block, ALGORITHMS.read_text("utf-8")),
        DOCS.parent / "graphs" / "schema.json": json.dumps(json_schema(SHIPPED_NODES), indent=1)
        + "\n",
    }


if __name__ == "__main__":
    for path, content in pages().items():
        write_file(path, content, overwrite=True)
