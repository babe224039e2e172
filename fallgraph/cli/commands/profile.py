"""`fallgraph profile`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fallgraph.cli.common import (
    GraphArgument,
    JsonOption,
    NodesOption,
    SetOption,
    notice,
    parse_settings,
    print_json,
)
from fallgraph.cli.reading import ReadingFlags, read_recordings, with_reading_flags
from fallgraph.cli.target import (
    MaxFlashOption,
    MaxInstructionsOption,
    MaxRamOption,
    MaxStackOption,
    MaxWorstOption,
    PartsOption,
    PrecisionOption,
    TargetOption,
    TargetRequest,
    enforce_budget,
    measure_target,
    print_target,
)
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.table_output import format_table

if TYPE_CHECKING:
    from fallgraph.runtime.graph import Graph
    from fallgraph.runtime.profiling.profiler import Profile

MAX_PRINTED_NODES = 30
MAX_SNIFFED_BYTES = 1 << 20
MoreArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[OTHER_GRAPH] [FILE...]",
        help="A graph to compare with, and recordings. With none, simulated activity is used.",
        show_default=False,
    ),
]


@with_reading_flags
def profile(
    name: GraphArgument,
    reading: ReadingFlags,
    more: MoreArgument = None,
    settings: SetOption = None,
    nodes: NodesOption = None,
    target: TargetOption = None,
    max_instructions: MaxInstructionsOption = None,
    max_worst: MaxWorstOption = None,
    max_flash: MaxFlashOption = None,
    max_ram: MaxRamOption = None,
    max_stack: MaxStackOption = None,
    parts: PartsOption = None,
    precision: PrecisionOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a graph costs: time by node, state, delay, and the latency of a push."""
    request = TargetRequest(
        target, max_instructions, max_worst, max_flash, max_ram, max_stack, parts, precision
    )
    from fallgraph.runtime.profiling.profiler import profile_together
    from fallgraph.runtime.profiling.workload import default_recording

    names, files = [name], []
    for argument in more or []:
        if _is_graph(argument):
            names.append(argument)
        else:
            files.append(Path(argument))
    graphs = _load(names, parse_settings(settings), nodes or [])
    if not files and reading != ReadingFlags():
        raise FallgraphError("The reading flags describe a recording. Name one after the graph.")
    recordings = list(read_recordings(files, reading, graphs)) if files else []
    for text in dict.fromkeys(text for recording in recordings for text in recording.notices):
        notice(text)
    profiles = profile_together(graphs, recordings)
    reports = [
        measure_target(graph, request, recordings or [default_recording(graph)]) if target else None
        for graph in graphs
    ]
    if as_json:
        print_json(_as_json(profiles, reports))
    else:
        for position, (result, report) in enumerate(zip(profiles, reports, strict=True)):
            print("\n" * position + "\n".join(_describe(result)) + "\n" * bool(report))
            print_target(report)
        if len(profiles) > 1:
            print("\n" + "\n".join(_compare(profiles, reports)))
    for report in reports:
        enforce_budget(report)


def _is_graph(argument: str) -> bool:
    """Return whether a file is a graph. A recording's description is YAML too, with other keys."""
    import yaml

    from fallgraph.runtime.language.catalog import shipped_graphs

    path = Path(argument)
    is_yaml = path.suffix.lower() in (".yaml", ".yml")
    if not os.path.exists(path):  # whoever is asked to open it will say what is wrong
        papers = {name.partition("/")[0] for name in shipped_graphs()}
        return is_yaml or (not path.suffix and argument.partition("/")[0] in papers)
    if not is_yaml:
        return False
    try:
        with open(path, "rb") as file:
            root = yaml.compose(file.read(MAX_SNIFFED_BYTES), yaml.BaseLoader)
    except (OSError, yaml.YAMLError, RecursionError):
        return True
    pairs = root.value if isinstance(root, yaml.MappingNode) else []
    return any(key.value in ("extends", "inputs", "nodes", "events") for key, _ in pairs)


def _load(names: list[str], values: dict[str, str], nodes: list[Path]) -> list["Graph"]:
    """Load the graphs, and give each value to those that have its parameter. Refuse any other."""
    from fallgraph.runtime.graph import load
    from fallgraph.runtime.language.catalog import find_graph
    from fallgraph.runtime.language.schema import read_graph

    if len(names) > 2:
        raise FallgraphError(f"There are {len(names)} graphs here. Compare two at a time.")
    declared = [set(read_graph(find_graph(name))["params"]) for name in names]
    unknown = set(values).difference(*declared)
    return [
        load(name, params={k: v for k, v in values.items() if k in own | unknown}, nodes=nodes)
        for name, own in zip(names, declared, strict=True)
    ]


def _ns_per_s(result: "Profile") -> float:
    return result.ns_per_sample * result.rate_hz


def _long_chunk_ns(result: "Profile") -> float:
    return result.long_chunk_ns_per_sample or result.ns_per_sample


def _as_json(profiles: Sequence["Profile"], reports: Sequence[Any]) -> dict[str, Any]:
    first, *others = [{**p.as_json(), "target": r} for p, r in zip(profiles, reports, strict=True)]
    for other in others:
        first |= {"other": other, "time_ratio": _ns_per_s(profiles[1]) / _ns_per_s(profiles[0])}
    return first


def _time(ns: float) -> str:
    unit, size = next(
        ((unit, size) for unit, size in (("s", 1e9), ("ms", 1e6), ("µs", 1e3)) if ns >= size),
        ("ns", 1),
    )
    value = ns / size
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f} {unit}"


def _describe(result: "Profile") -> list[str]:
    import textwrap

    from fallgraph.runtime.streaming.loop import LONG_CHUNK_ROWS

    first, *others = result.recordings
    source = f"{first} and {len(others)} more" if others else first
    label = " (simulated)" if result.simulated and "simulated" not in source else ""
    delays = [f"{kind} {delay_s:.4g} s" for kind, delay_s in result.decision_delays_s.items()]
    in_blocks = "the same: this graph runs tick by tick only"
    if result.long_chunk_ns_per_sample:
        long_ns = _time(result.long_chunk_ns_per_sample)
        in_blocks = (
            f"{long_ns} a sample, in chunks of {LONG_CHUNK_ROWS:,} samples or more, once cached"
        )
    summary = [
        (
            "fused",
            f"{_time(result.ns_per_sample)} a sample of {result.input} at {result.rate_hz:g} Hz "
            f"(best run; the median is {_time(result.ns_per_sample_median)})",
        ),
        ("long chunks", in_blocks),
        ("state", f"{result.state_bytes} B a stream"),
        ("decision delay", ", ".join(delays)),
    ]
    if result.resampling_ns_per_sample:
        more = f"{_time(result.resampling_ns_per_sample)} more, as the recording has another rate"
        summary.insert(2, ("resampling", more))
    costs = [(c.name, c.use or "", c.ns_per_sample, c.share, c.state_bytes) for c in result.nodes]
    if rest := result.nodes[MAX_PRINTED_NODES:]:
        ns, share = sum(c.ns_per_sample for c in rest), sum(c.share for c in rest)
        size = sum(c.state_bytes for c in rest)
        costs[MAX_PRINTED_NODES:] = [(f"{len(rest)} more", "", ns, share, size)]
    nodes = [(name, use, f"{ns:.2f}", f"{s:.0%}", str(size)) for name, use, ns, s, size in costs]
    total_ns = result.nodes_total_ns_per_sample
    method = (
        f"The parts add up to {_time(total_ns)}, {total_ns / result.ns_per_sample:.2f} times the "
        f"fused time, from {result.looks} samples of the mark. {result.method}"
    )
    pushes = [
        (str(p.chunk), _time(p.median_ns), _time(p.p99_ns), _time(p.worst_ns), str(p.pushes))
        for p in result.push
    ]
    return [
        f"{result.graph} on {result.duration_s:.0f} s of {source}{label}",
        format_table(summary, 2, indent="  "),
        "",
        format_table([("node", "use", "ns a sample", "share", "state B"), *nodes], 2, indent="  "),
        *textwrap.wrap(method, 96, initial_indent="  ", subsequent_indent="  "),
        "",
        format_table(
            [("samples a push", "median", "99th", "worst", "pushes"), *pushes], 0, indent="  "
        ),
    ]


def _compare(profiles: Sequence["Profile"], reports: Sequence[Any]) -> list[str]:
    def row(title: str, one: float, other: float, show: Any) -> tuple[str, ...]:
        return title, show(one), show(other), f"{other / one:.2f}" if one else ""

    a, b = profiles
    rows = [
        ("compared", a.graph, b.graph, "ratio"),
        row("a sample", a.ns_per_sample, b.ns_per_sample, _time),
        row("a sample in long chunks", _long_chunk_ns(a), _long_chunk_ns(b), _time),
        row("a second of signal", _ns_per_s(a), _ns_per_s(b), _time),
        row("a push of one sample", a.push[0].median_ns, b.push[0].median_ns, _time),
        row("state", a.state_bytes, b.state_bytes, "{} B".format),
    ]
    for kind, delay_s in a.decision_delays_s.items():
        if kind in b.decision_delays_s:
            rows.append(
                row(f"delay of {kind}", delay_s, b.decision_delays_s[kind], "{:.4g} s".format)
            )
    if reports[0]:
        for title, key, form in (
            ("instructions a second", "instructions_per_s", "{:.0f}"),
            ("flash", "flash_bytes", "{} B"),
            ("RAM", "ram_bytes", "{} B"),
        ):
            rows.append(row(title, reports[0][key], reports[1][key], form.format))
    return [format_table(rows, 1, indent="  ")]
