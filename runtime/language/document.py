"""Reads YAML as plain data that remembers its lines.

Every scalar stays text until the schema says what it is, so `on`, `no` and `1e3` mean what they
say. Building from the parser's events lets the limits stop a hostile file before it grows.
"""

import codecs
import itertools
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from fallgraph.recordings.errors import FallgraphError

MAX_FILE_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 100_000  # with every alias expanded


# How a value follows from parameters: ("$", name), or an operator with its operands.
Formula = tuple[Any, ...]


@dataclass(frozen=True)
class Where:
    """A place in a file. Only a place inside an expression has a column."""

    file: Path | None
    line: int = 0
    label: str = ""  # in place of a file: "--set impact_level"
    column: int = 0

    def __str__(self) -> str:
        if self.label:
            return self.label + (f", column {self.column}" if self.column else "")
        return ":".join(map(str, [self.file, *filter(None, (self.line, self.column))]))


class GraphError(FallgraphError):
    """A graph is wrong. The message names the file, the line and the remedy."""


def refuse(at: Any, problem: str) -> GraphError:
    """Return an error at a place, or at a value that was read from one."""
    where = getattr(at, "where", at)
    return GraphError(f"{where}: {problem}" if isinstance(where, Where) else problem)


class Text(str):
    """A scalar. `formula` says how it follows from the graph's parameters, if it does."""

    where: Where
    formula: Formula | None = None
    _lines: Sequence[str] = ()  # of its file
    _start: tuple[int, int] = (0, 0)  # its first character among those
    _is_before_comma = False

    @property
    def params(self) -> list[str]:
        """The parameters that it follows from."""

        def inside(formula: Any) -> list[str]:
            if not isinstance(formula, tuple):
                return []
            return [formula[1]] if formula[0] == "$" else [n for x in formula for n in inside(x)]

        return list(dict.fromkeys(inside(self.formula)))

    @property
    def param(self) -> str | None:
        """The first parameter that it follows from, if any."""
        return next(iter(self.params), None)

    def where_at(self, offset: int) -> Where:
        """Return the line and column of a character, although YAML may have folded the lines."""
        if not self._lines:
            return replace(self.where, column=offset + 1) if self.where.label else self.where
        (row, column), before = self._start, sum(not c.isspace() for c in self[:offset])
        if offset >= len(self):  # the end is just after the last character
            last = self.where_at(len(self) - 1) if self else self.where
            return replace(last, column=last.column + 1)
        for line in range(row, len(self._lines)):
            for at in range(column if line == row else 0, len(self._lines[line])):
                before -= not self._lines[line][at].isspace()
                if before < 0:
                    return replace(self.where, line=line + 1, column=at + 1)
        return self.where

    def split_error(self) -> GraphError | None:
        """Return the error to give if YAML has cut an expression off at a comma."""
        if not self._is_before_comma or self.count("(") <= self.count(")"):
            return None
        rest, end = self._lines[self._start[0]][self._start[1] :], len(self)
        while end < len(rest) and (
            rest[:end].count("(") > rest[:end].count(")") or rest[end] not in ",]}"
        ):
            end += 1
        return refuse(
            self.where_at(len(self)),
            "Inside { } or [ ], YAML ends a value at each comma, and so has split this expression. "
            f'Put it in quotes, as in "{rest[:end].strip()}", or write it on a line of its own.',
        )


class NodeGroup(NamedTuple):
    """A group of nodes, and the `while` that they share."""

    name: str
    gate: Any


class YamlMap(dict[str, Any]):
    """A mapping."""

    where: Where
    written: "YamlMap"  # of a checked graph: its own keys, before `extends` was merged
    fitted_files: tuple[Path, ...] = ()  # of a checked graph: those that its `fitted` names
    groups: tuple[NodeGroup, ...] = ()  # of a node: those around it, outermost first


class YamlList(list[Any]):
    where: Where


def located(value: Any, where: Where) -> Any:
    value.where = where
    return value


def plain(value: Any) -> Any:
    """Return the same data in built-in types, for JSON and for other processes."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return None if value is None else str(value)


def map_texts(value: Any, change: Any) -> Any:
    """Return a copy of nested data, with `change` applied to every scalar."""
    if isinstance(value, dict):
        copy: Any = YamlMap({key: map_texts(item, change) for key, item in value.items()})
    elif isinstance(value, list):
        copy = YamlList(map_texts(item, change) for item in value)
    else:
        return value if value is None else change(value)
    return located(copy, getattr(value, "where", Where(None)))


def params_in(value: Any) -> set[str]:
    """Return the parameters that nested data follows from."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return set().union(*map(params_in, items))
    return set(value.params) if isinstance(value, Text) else set()


def read_document(path: Path, source: Path | None = None) -> YamlMap:
    """Read a graph's file. `source` gives the text, if not `path` itself."""
    try:
        with (source or path).open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise GraphError(f"Cannot read the graph {path}: {error.strerror}.") from error
    if len(raw) > MAX_FILE_BYTES:
        raise refuse(Where(path), "A graph file may hold 1 MiB at most. Is this a graph?")
    text = _decode(raw, path)
    try:
        root = _Builder(path).build(text)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, path) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise refuse(Where(path, line), "This is not text. Give a YAML file.") from error
    if not isinstance(root, YamlMap):
        raise refuse(
            Where(path, 1), "This is not a graph. One starts with `format: 1`, `inputs:`, `nodes:`."
        )
    return root


def document_from(data: Mapping[str, Any]) -> YamlMap:
    """Read a dict as if it were a file in the working folder. A value's place is its keys."""
    file, count = Path.cwd() / "<dict>", itertools.count()

    def convert(value: Any, label: str, depth: int) -> Any:
        where = Where(file, label=label)
        if depth > MAX_DEPTH or next(count) > MAX_VALUES:
            raise refuse(where, f"This passes {MAX_DEPTH} levels or {MAX_VALUES} values. Split it.")
        if isinstance(value, Mapping):
            table = located(YamlMap(), where)
            for key, item in value.items():
                place = f"{label}[{str(key)!r}]"
                name = located(Text(key), Where(file, label=place))
                table[name] = convert(item, place, depth + 1)
            return table
        if isinstance(value, list | tuple):
            return located(YamlList(convert(item, label, depth + 1) for item in value), where)
        if not isinstance(value, str | Real | os.PathLike | None):
            raise refuse(where, f"{value!r:.60} is not plain data. Give text, a number or a list.")
        text = str(value).lower() if isinstance(value, bool) else str(value).strip()
        return None if value is None else located(Text(text), where)

    return convert(data, "graph", 0)  # type: ignore[no-any-return]


def split_error_in(mapping: YamlMap) -> GraphError | None:
    """Return the error to give if a mapping's odd keys are the pieces of an expression."""
    errors = (value.split_error() for value in mapping.values() if isinstance(value, Text))
    return next(filter(None, errors), None)


def _decode(raw: bytes, path: Path) -> str:
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        # Web pages and word processors put in no-break spaces, which YAML takes for letters.
        return raw.decode(encoding).replace("\u00a0", " ").replace("\u202f", " ")
    except UnicodeDecodeError as error:
        where = Where(path, raw.count(b"\n", 0, error.start) + 1)
        raise refuse(where, "The text is not UTF-8. Save the file as UTF-8.") from error


def _syntax_error(error: yaml.MarkedYAMLError, text: str, path: Path) -> GraphError:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    hint = (
        "Check the indentation and the brackets, and quote text that holds ': ' or starts a sign."
    )
    if re.search(r"[{\[][^}\]]*\([^)]*,", "".join(text.splitlines()[line - 1 : line])):
        hint = "Inside { } or [ ], put an expression that holds a comma in quotes."
    elif "\t" in "".join(text.splitlines()[line - 1 : line]):
        hint = "Use spaces: YAML allows no tab here."
    elif "nesting depth" in str(error.problem):  # libyaml reads ahead, and may get there first
        hint = f"It nests deeper than the limit of {MAX_DEPTH}. Flatten it."
    elif error.context_mark and error.context_mark.line + 1 != line:
        hint = (
            f"Check the brackets, quotes and indentation from line {error.context_mark.line + 1}."
        )
    return refuse(Where(path, line), f"This is not valid YAML: {error.problem}. {hint}")


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, its size and its depth
        self.count = 0
        self.deepest = 0

    def build(self, text: str) -> Any:
        self.lines = re.split("\r\n|[\n\r\x85\u2028\u2029]", text)  # as YAML counts them
        self.events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        root = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                document = self.value(event, 0)
                if root is not None and document is not None:
                    raise refuse(document, "A file holds one graph. Remove the `---` above.")
                root = document if root is None else root
        return root

    def where(self, event: Any) -> Where:
        return Where(self.path, event.start_mark.line + 1)

    def grow(self, count: int, depth: int, where: Where) -> None:
        self.count += count
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise refuse(where, f"This nests deeper than the limit of {MAX_DEPTH}. Flatten it.")
        if self.count > MAX_VALUES:
            raise refuse(
                where,
                f"With its aliases expanded the file passes the limit of {MAX_VALUES} values. "
                "Use sub-graphs for what repeats.",
            )

    def value(self, event: Any, depth: int) -> Any:
        where = self.where(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise refuse(where, f"The alias *{event.anchor} needs a finished anchor above it.")
            value, size, height = self.anchors[str(event.anchor)]
            self.grow(size, depth + height, where)
            return value
        if event.tag:
            raise refuse(where, f"A graph is plain data. Remove the tag {event.tag}.")
        count_before, deepest_before = self.count, self.deepest
        self.deepest = 0
        self.grow(1, depth, where)
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null")
            value = None if is_null else self.scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = located(YamlList(), where)
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.value(item, depth + 1))
        else:
            value = self.table(where, depth)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - count_before, self.deepest - depth)
        self.deepest = max(self.deepest, deepest_before)
        return value

    def scalar(self, event: Any) -> Text:
        text: Text = located(Text(event.value.strip()), self.where(event))
        start, end = event.start_mark, event.end_mark
        text._lines, text._start = self.lines, (start.line, start.column + bool(event.style))
        if event.style in ("|", ">"):
            text._start = start.line + 1, 0
        elif not event.style and end.line < len(self.lines):
            text._is_before_comma = self.lines[end.line][end.column :].lstrip().startswith(",")
        return text

    def table(self, where: Where, depth: int) -> YamlMap:
        table = located(YamlMap(), where)
        lines: dict[str, int] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key = self.value(event, depth + 1)
            if not isinstance(key, Text):
                raise refuse(self.where(event), "A key must be a name.")
            if key in lines:
                raise split_error_in(table) or refuse(
                    key, f"The key '{key}' is a duplicate of line {lines[key]}. Keep one."
                )
            lines[key] = key.where.line
            table[key] = self.value(next(self.events), depth + 1)
        merged = table.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, YamlMap):
                raise refuse(where, "`<<` merges a mapping. Give it the alias of one.")
            table.update({key: item for key, item in base.items() if key not in table})
        return table
