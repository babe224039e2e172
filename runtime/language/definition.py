"""A checked graph with the values of its parameters."""

import copy
import os
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from fallgraph.nodes.contract import Setup, type_of
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.units import quantity, split_quantity
from fallgraph.runtime.language.catalog import NodeClasses
from fallgraph.runtime.language.document import (
    GraphError,
    Text,
    Where,
    YamlMap,
    located,
    map_texts,
    params_in,
    refuse,
)
from fallgraph.runtime.language.fingerprint import fingerprint
from fallgraph.runtime.language.flatten import check_choice, flatten
from fallgraph.runtime.language.formulas import is_quantity, refreshed
from fallgraph.runtime.language.notices import graph_notices
from fallgraph.runtime.language.plan import Input, PlannedNode
from fallgraph.runtime.language.schema import (
    FORMER_RELEASES,
    checked_graph,
    former_files,
    list_of,
    read_graph,
    text_of,
)
from fallgraph.runtime.language.settings import set_up
from fallgraph.runtime.language.wiring import Wiring

PathLike = str | os.PathLike[str]
MAX_CACHED_VARIANTS = 32
MAX_KNOWN_SETUPS = 4096
WEARER_HEIGHT = "wearer_height"


@dataclass(frozen=True)
class Parameter:
    value: str  # with its unit, as in YAML
    about: str
    basis: str  # published, our reading, or fitted and on what
    search: tuple[str, ...]  # the lowest and the highest value for tuning, if given
    choices: tuple[str, ...]


class Definition:
    """A definition holds what a graph says. It never changes, so threads and streams can share
    it."""

    def __init__(
        self,
        name: str,
        document: YamlMap,
        changes: Mapping[str, Any],
        user_nodes: NodeClasses,
        node_files: Sequence[PathLike],
    ) -> None:
        self.name, self.document = name, document
        self.node_files = tuple(Path(path).resolve() for path in node_files)
        self._user_nodes = user_nodes
        declared = document["params"]
        self._changes = self._read_changes({k: x for k, x in changes.items() if k in declared})
        self._values = {
            key: self._changes.get(key) or text_of(entry.get("value"), entry, f"'{key}': `value`")
            for key, entry in declared.items()
        }
        for key, entry in document["params"].items():
            _check_parameter(key, entry, self._values[key], declared)
        self.flat = flatten(document, self._values, user_nodes)
        if changes.keys() - declared.keys():  # only the flat graph knows its literals
            self._changes = self._read_changes(changes)
            self._values |= self._changes
            self.flat = flatten(document, self._values, user_nodes)
        self._wiring = Wiring(self.flat, document.where)
        self.plan = self._wiring.plan
        self.setups: dict[str, Setup] = {node.name: node.setup for node in self.plan.nodes}
        self._by_height: dict[float, Self] = {}
        self._silent = False
        self._variants: deque[Self] = deque(maxlen=MAX_CACHED_VARIANTS)
        self._known_setups: dict[tuple[Any, ...], Setup | None] = {}
        inputs, live = self.plan.needed_for(self.plan.event_signals() or self.plan.signals.values())
        self.live_nodes = live
        self.inputs: dict[str, Input] = {sensor.name: sensor for sensor in inputs}
        self._params_of = {node: params_in(node.flat.settings) for node in self.plan.nodes}
        self._live_params = self.flat.structural.union(*(self._params_of[node] for node in live))

    @property
    def path(self) -> Path | None:
        """The graph's file, unless it was made from a dict."""
        return None if self.document.where.label else self.document.where.file

    @property
    def about(self) -> str:
        return str(self.document.get("about", ""))

    @property
    def event_kinds(self) -> tuple[str, ...]:
        return tuple(event.name for event in self.plan.events)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(map(str, self.document["outputs"]))

    @property
    def params(self) -> dict[str, Parameter]:
        """The parameters that bear on the events, and the literals that were set."""
        entries = dict.fromkeys(self._values, YamlMap()) | self.document["params"]
        return {
            str(key): Parameter(
                str(self._values[key]),
                str(entry.get("about") or ""),
                "set" if key in self._changes else str(entry.get("basis") or ""),
                tuple(map(str, list_of(entry.get("search")))),
                tuple(map(str, list_of(entry.get("choices")))),
            )
            for key, entry in entries.items()
            if self._is_live(key)
        }

    @property
    def changes(self) -> dict[str, str]:
        """The parameters that were set after loading."""
        return {key: str(value) for key, value in self._changes.items()}

    @cached_property
    def notices(self) -> tuple[str, ...]:
        """The notices of what is allowed in this graph, and probably not meant."""
        inverted = {key: kind for key, kind in self.flat.inverted.items() if key in self._changes}
        idle = self.changes.keys() - self.params.keys()
        return tuple(graph_notices(self.name, idle, inverted, self.live_nodes))

    @cached_property
    def fingerprint(self) -> str:
        """A hash that changes with any wiring, value, model or user's node that bears on the
        events."""
        return fingerprint(self.flat, self.plan, self.settings_of)

    def former_fingerprints(self) -> list[str]:
        """Return its fingerprint in each release whose shipped files were later corrected. Its
        state has kept its names, so a snapshot from then still resumes."""
        found = []
        for release in FORMER_RELEASES:
            with former_files(release), suppress(FallgraphError):
                if self.path:
                    document = read_graph(self.path)
                else:
                    document = checked_graph(self.document.written)
                changes = {
                    key: self._changes[key] for key in self._changes if key in document["params"]
                }
                former = Definition(self.name, document, changes, self._user_nodes, ())
                found.append(former.fingerprint)
        return found

    def with_params(self, params: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return the same graph with other values. A bare number is in the parameter's own unit."""
        changes = {**self._changes, **self._read_changes({**(params or {}), **more})}
        # Most changes fit a program that exists: this one, or one built for earlier values.
        for variant in (self, *self._variants):
            values = {**self._values, **changes}
            changed = {key for key, value in values.items() if value != variant._values.get(key)}
            if values.keys() == variant._values.keys() and not changed & variant.flat.structural:
                other = copy.copy(variant)
                for stale in ("fingerprint", "notices"):
                    vars(other).pop(stale, None)
                other._changes, other._values, other._silent = changes, values, self._silent
                other._by_height, other.setups = {}, dict(variant.setups)
                if other._set_up_again(changed):
                    return other
        other = type(self)(self.name, self.document, changes, self._user_nodes, self.node_files)
        other._silent, other._variants = self._silent, self._variants
        self._variants.appendleft(other)
        return other

    @property
    def changed_nodes(self) -> set[str]:
        """The nodes that take a parameter which was set after loading."""
        return {
            n.name for n, params in self._params_of.items() if not params.isdisjoint(self._changes)
        }

    @property
    def height_params(self) -> list[str]:
        return [
            key
            for key, entry in self.document["params"].items()
            if "from" in entry and key not in self._changes and self._is_live(key)
        ]

    def _is_live(self, param: str) -> bool:
        """Return whether a parameter bears on the events. Without them, any signal may count."""
        return self._silent or param in self._live_params

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def without_events(self) -> Self:
        """Return a graph that only records signals, as is needed while its model is not trained
        yet."""
        other = copy.copy(self)
        other._silent, other._by_height = True, {}
        return other

    def for_wearer(self, height_m: float | None) -> Self:
        """Return the graph with the parameters marked `from: wearer_height` filled in, unless they
        were set."""
        keys = self.height_params
        if not (keys and height_m):
            return self
        if height_m not in self._by_height:
            self._by_height[height_m] = self.with_params(dict.fromkeys(keys, f"{height_m} m"))
        return self._by_height[height_m]

    def key_for(self, name: str) -> str | None:
        """Return the parameter, `node.key` or `input.rate` that --set NAME changes, if any. A bare
        `rate` is that of the fastest input, unless a parameter has that name."""
        if name in self.document["params"] or name in self.flat.literals:
            return name
        rates = {f"{key}.rate": self.flat.literals[f"{key}.rate"] for key in self.flat.inputs}
        rates_hz = {key: quantity(x, "Hz") for key, x in rates.items() if x and is_quantity(x)}
        return max(rates_hz, key=rates_hz.__getitem__, default=None) if name == "rate" else None

    def unknown_key(self, name: str) -> str:
        """Return the hint for a name that --set cannot reach."""
        owner = name.rpartition(".")[0]
        own = [key for key in self.flat.literals if key.rpartition(".")[0] == owner]
        close = [key for key in own if key.startswith(f"{name}_")]
        if close:
            return f"That node has several: {', '.join(close)}."
        return nearest(name, own or (self.flat.literals if owner else self.document["params"]))

    def _read_changes(self, changes: Mapping[str, Any]) -> dict[str, Text]:
        declared, read = self.document["params"], {}
        for name, value in changes.items():
            if not (key := name if name in declared else self.key_for(str(name))):
                hint = self.unknown_key(str(name))
                raise GraphError(f"{self.name} has no parameter '{name}'. {hint}")
            text = str(value).lower() if isinstance(value, bool) else str(value).strip()
            if isinstance(value, Real) and not isinstance(value, bool):
                old = declared[key].get("value") if key in declared else self.flat.literals[key]
                with suppress(FallgraphError):
                    text = f"{text} {split_quantity(old)[1]}".strip()
            if not text:
                raise GraphError(f"The new value of '{key}' is empty. Give one, with its unit.")
            read[str(key)] = located(Text(text), Where(None, label=f"The parameter {key}"))
        return read

    def settings_of(self, node: PlannedNode) -> Any:
        """Return a node's settings with this graph's values of the parameters."""
        return map_texts(node.flat.settings, partial(refreshed, values=self._values))

    def selectable_nodes(self) -> list[PlannedNode]:
        """Return the nodes that the events need, with any choice of the `choose` nodes."""
        wanted = [*self.plan.event_signals(), *self._wiring.selectable()]
        return self.plan.needed_for(wanted)[1] if self.plan.events else self.plan.nodes

    def _set_up_again(self, changed: set[str]) -> bool:
        """Run the set-ups that some parameters reach, and return whether they fit the program that
        exists."""
        for key in changed & self.document["params"].keys():
            check_choice(key, self.document["params"][key], self._values[key])
        for node, params in self._params_of.items():
            if params & changed:
                if (setup := self._fitting_setup(node)) is None:
                    return False
                self.setups[node.name] = setup
        return True

    def _fitting_setup(self, node: PlannedNode) -> Setup | None:
        values = [self._values[param] for param in sorted(self._params_of[node])]
        key = (node, *values)
        if key in self._known_setups:
            return self._known_setups[key]
        flat = replace(node.flat, settings=self.settings_of(node))
        signal_types = {
            port: [read.signal.type for read in reads] for port, reads in node.ports.items()
        }
        instance, setup = set_up(
            flat, signal_types, {k: x.signal.type for k, x in node.ends.items()}
        )
        fits = _shape(setup) == _shape(node.setup) and instance.not_ready == node.node.not_ready
        reads_file = any(declared.kind == "file" for declared in flat.kind.params.values())
        if len(self._known_setups) < MAX_KNOWN_SETUPS and not reads_file:
            self._known_setups[key] = setup if fits else None
        return setup if fits else None


def _shape(setup: Setup) -> Any:
    """Return all of a set-up that is compiled in."""
    data = [
        {k: (np.shape(v), type_of(v)) for k, v in d.items()} for d in (setup.constants, setup.state)
    ]
    return setup.out, setup.sizes, setup.windows, setup.rate_hz, data


def _check_parameter(name: str, entry: YamlMap, value: Text, others: Collection[str]) -> None:
    check_choice(name, entry, value)
    if any(f"${other}" in value for other in others):
        raise refuse(
            value, f"'{name}' cannot depend on a parameter. Do that arithmetic in the nodes."
        )
    search = [text_of(bound, entry, "`search`") for bound in list_of(entry.get("search"))]
    if len(search) not in (0, 2):
        raise refuse(entry, f"'{name}': write `search` as [lowest, highest].")
    if entry.get("from", WEARER_HEIGHT) != WEARER_HEIGHT:
        raise refuse(entry, f"'{name}': `from` can only be {WEARER_HEIGHT}.")
