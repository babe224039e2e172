"""The keys of a graph file, their checks, and `extends`."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from fallgraph.recordings.errors import nearest
from fallgraph.runtime.language.catalog import find_file, find_graph, is_shipped
from fallgraph.runtime.language.document import (
    Text,
    YamlList,
    YamlMap,
    located,
    read_document,
    refuse,
    split_error_in,
)
from fallgraph.runtime.language.groups import EXPRESSION, is_group, merge_nodes

FORMAT = 1
MAX_FILE_DEPTH = 16
MAX_NAME_LENGTH = 100
# The releases whose shipped graphs were later corrected, oldest first. The file as that release
# had it is kept as former/RELEASE/NAME.yaml, beside the corrected one.
FORMER_RELEASES = ("c14288c", "30a4015")
_releases_read: ContextVar[tuple[str, ...]] = ContextVar("releases_read", default=())

GRAPH_KEYS = {
    "format": "The version of the graph format.",
    "about": "What the graph does.",
    "source": "The publication that it follows.",
    "departures": "Where it departs from its source, and why.",
    "extends": "A graph to start from: a shipped name, or a path from this file.",
    "inputs": "The sensors, or the ports of a sub-graph.",
    "params": "Values that `$name` stands for, and that --set and tune can change.",
    "nodes": "The steps: each an expression, a long form with `use`, or a group.",
    "outputs": "The signals that a sub-graph gives.",
    "events": "What the graph reports.",
    "fitted": "On what data its values were fitted; written by tune and train.",
}
ENTRY_KEYS = {
    "inputs": {
        "kind": "The kind of sensor; in a sub-graph also number or flag.",
        "unit": "For the kind signal: its unit.",
        "channels": "For the kind signal: how many numbers a sample has.",
        "optional": "true: the graph goes on without this sensor.",
        "rate": "The rate at which the graph works. Other rates are resampled.",
        "worn": "Where the sensor is meant to be worn.",
        "about": "A description.",
        "bridge": "The longest gap that is bridged. In a longer one the input is missing.",
        "sleep": "{rate, wake}: take samples at a low rate, except after the flag `wake`.",
        "buffer": "{samples, watched_by}: the sensor keeps samples until a gated node reads them.",
    },
    "params": {
        "value": "The value, with its unit.",
        "search": "[lowest, highest] for tune.",
        "choices": "The values that it may take.",
        "basis": "published, our reading, or fitted and on what.",
        "about": "A description.",
        "from": "wearer_height: take the value from the recording where it has one.",
    },
    "events": {
        "when": "The flag or expression whose rise is the event.",
        "quiet_for": "No second event of this kind comes sooner.",
        "details": "Signals to report with the event, by name.",
        "about": "A description.",
    },
}
SECTIONS = ("inputs", "params", "nodes", "outputs", "events")


def map_of(value: Any, at: Any, what: str, keys: Collection[str] | None = None) -> YamlMap:
    if not isinstance(value, YamlMap):
        raise refuse(at, f"{what} must be a mapping, written {{key: value}}.")
    for key in value:
        if keys is not None and key not in keys:
            if split := split_error_in(value):
                raise split
            hint = nearest(key, keys)
            if value[key] is None:
                hint = "Write `key: value` with a space, and numbers with a decimal point. " + hint
            raise refuse(key, f"{what} has no key '{key}'. {hint}")
    return value


def text_of(value: Any, at: Any, what: str) -> Text:
    if not isinstance(value, Text):
        raise refuse(value if value is not None else at, f"{what} needs a single value. Give one.")
    return value


def list_of(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list) else [value]


def read_graph(path: Path, parents: tuple[Path, ...] = ()) -> YamlMap:
    """Return a checked file with all its sections, merged over the graph that it extends."""
    former = (path.parent / "former" / release / path.name for release in _releases_read.get())
    source = next((file for file in former if is_shipped(path) and file.is_file()), path)
    return checked_graph(read_document(path, source), parents)


@contextmanager
def former_files(release: str) -> Iterator[None]:
    """Read shipped graphs as a release had them. A file stayed the same until it was corrected."""
    token = _releases_read.set(FORMER_RELEASES[FORMER_RELEASES.index(release) :])
    try:
        yield
    finally:
        _releases_read.reset(token)


def checked_graph(document: YamlMap, parents: tuple[Path, ...] = ()) -> YamlMap:
    map_of(document, document, "A graph", GRAPH_KEYS)
    _check_format(document)
    graph = located(YamlMap(document), document.where)
    for key in document:
        if key in SECTIONS and document[key] is not None:
            graph[key] = _section(key, map_of(document[key], key, f"`{key}`"))
        elif key in ("about", "source", "extends"):
            text_of(document[key], key, f"`{key}`")
    for name in SECTIONS:
        graph[name] = graph.get(name) or located(YamlMap(), document.where)
    graph["departures"] = [text_of(d, document, "A departure") for d in _departures(document)]
    graph["fitted"], graph.fitted_files = _fitted(document)
    base = None
    if "extends" in graph:
        assert document.where.file
        base = read_included(graph["extends"], (*parents, document.where.file))
    merged = _extend(base, graph)
    merged.written = document
    return merged


def _check_format(document: YamlMap) -> None:
    if "format" not in document:
        raise refuse(document, f"The graph has no version. Add the line `format: {FORMAT}`.")
    if document["format"] != str(FORMAT):
        raise refuse(
            document["format"] or document,
            f"This fallgraph reads `format: {FORMAT}`, and the graph has format "
            f"{document['format']}. If that is right, upgrade fallgraph.",
        )


def _departures(document: YamlMap) -> list[Any]:
    """Return the departures. YAML reads a sentence with a colon as a mapping, so that is put
    together again."""
    return [
        located(Text("; ".join(f"{k}: {v}" for k, v in item.items())), item.where)
        if isinstance(item, YamlMap)
        else item
        for item in list_of(document.get("departures"))
    ]


def _fitted(document: YamlMap) -> tuple[list[YamlMap], tuple[Path, ...]]:
    """Return the entries of `fitted`, with those of the files that it names, and those files."""
    entries, files = [], []
    for item in list_of(document.get("fitted")):
        if map_of(item, item, "`fitted`").keys() - {"about"} != {"file"}:
            entries.append(item)
            continue
        files.append(find_file(text_of(item["file"], item, "`file`")))
        if not files[-1].is_file():
            raise refuse(item, f"There is no file {files[-1]}. Check the path.")
        listed = read_document(files[-1])
        _check_format(map_of(listed, listed, "A record of fitting", ("format", "fitted")))
        entries += [map_of(each, each, "`fitted`") for each in list_of(listed.get("fitted"))]
    return entries, tuple(files)


def read_included(name: Text, parents: tuple[Path, ...]) -> YamlMap:
    path = find_graph(name, name.where.file.parent if name.where.file else Path())
    if any(parent.exists() and path.samefile(parent) for parent in parents):
        raise refuse(name, f"'{name}' includes itself. Break the circle.")
    if len(parents) >= MAX_FILE_DEPTH:
        raise refuse(name, f"Graphs nest deeper than the limit of {MAX_FILE_DEPTH}. Flatten them.")
    return read_graph(path, parents)


def _section(section: str, entries: YamlMap) -> YamlMap:
    checked = located(YamlMap(), entries.where)
    for name, entry in entries.items():
        odd = not name.isprintable() or "." in name or name.startswith(("$", "-$"))
        if odd or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise split_error_in(entries) or refuse(
                name,
                f"{name[:MAX_NAME_LENGTH]!r} cannot be a name. Use one line of at most "
                f"{MAX_NAME_LENGTH} characters, with no dot and no leading $.",
            )
        short_key = {"params": "value", "events": "when", "nodes": EXPRESSION}.get(section)
        if entry is None and (split := split_error_in(entries)):
            raise split
        if section == "nodes" and is_group(entry):
            entry = located(YamlMap(entry, nodes=_section(section, entry["nodes"])), entry.where)
        if short_key and isinstance(entry, Text | YamlList):
            entry = located(YamlMap({short_key: entry}), entry.where)
        if section == "outputs":
            text_of(entry, name, f"The output '{name}'")
        elif entry is not None:
            map_of(entry, name, f"'{name}' under `{section}`", ENTRY_KEYS.get(section))
        checked[name] = entry
    return checked


def _extend(base: YamlMap | None, graph: YamlMap) -> YamlMap:
    for section in SECTIONS:
        entries = located(YamlMap(base[section] if base else {}), graph[section].where)
        if section == "nodes":
            merge_nodes(entries, graph[section])
        for name, entry in graph[section].items() if section != "nodes" else ():
            old = entries.get(name)
            if entry is None and old is None:
                raise refuse(name, f"'{name}' is empty. Fill it in, or remove it.")
            if isinstance(old, YamlMap) and entry is not None:
                # A new value does not inherit the claim that it was published.
                kept = {k: v for k, v in old.items() if k != "basis" or "value" not in entry}
                entry = located(YamlMap({**kept, **entry}), entry.where)
            if entry is None:
                del entries[name]
            else:
                entries[name] = entry
        graph[section] = entries
    if base is None:
        return graph
    for key in ("departures", "fitted"):
        graph[key] = [*base[key], *graph[key]]
    merged: YamlMap = located(YamlMap({**base, **graph}), graph.where)
    merged.fitted_files = (*base.fitted_files, *graph.fitted_files)
    return merged
