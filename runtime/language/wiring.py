"""Turns a flat graph into a plan: it resolves names, finds the order, types every signal, and
merges common subexpressions."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import networkx as nx

from fallgraph.nodes.contract import SignalType
from fallgraph.nodes.presence import Present
from fallgraph.nodes.rules import AllOf, IsLabel
from fallgraph.nodes.timing import Delay
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.kinds import KINDS, MAX_CHANNELS
from fallgraph.recordings.signals import exact_rate
from fallgraph.recordings.units import simplified, split_quantity
from fallgraph.runtime.language.catalog import is_shipped
from fallgraph.runtime.language.document import Text, Where, YamlMap, located, refuse
from fallgraph.runtime.language.flatten import FlatGraph, FlatNode, Reference
from fallgraph.runtime.language.plan import (
    Input,
    Plan,
    PlannedEvent,
    PlannedNode,
    PlannedSignal,
    Read,
    align,
    trace_inputs,
)
from fallgraph.runtime.language.schema import list_of, map_of, text_of
from fallgraph.runtime.language.settings import (
    check_ports,
    read_exact,
    read_quantity,
    read_switch,
    set_up,
    title_of,
)

MAX_BRIDGE_S = 600
MAX_QUIET_SAMPLES = 1 << 24


def _rate(value: Any, at: Any, what: str) -> Fraction:
    rate = read_exact(value, "Hz", at, what)
    try:
        return exact_rate(rate)
    except FallgraphError as error:
        raise refuse(value, f"{what} is '{value}'. Give 0.001 Hz to 100 kHz.") from error


def _carried(kind: Text, entry: YamlMap, title: str) -> SignalType:
    unit, width = KINDS[kind].unit, KINDS[kind].width
    if unit and width:
        for key in ("unit", "channels"):
            if key in entry:
                raise refuse(entry, f"{title} is {kind}, which comes in {unit}. Remove `{key}`.")
        return SignalType("number", unit, width)
    channels = read_quantity(entry.get("channels", "1"), "", entry, f"{title}: `channels`")
    if channels not in range(1, MAX_CHANNELS + 1):
        raise refuse(entry, f"{title}: give `channels` as a whole number from 1 to {MAX_CHANNELS}.")
    unit = str(text_of(entry["unit"], entry, f"{title}: `unit`")) if "unit" in entry else ""
    try:
        return SignalType("number", simplified(unit), int(channels))
    except FallgraphError as error:
        raise refuse(entry, f"{title}: {error}") from error


def _read(signal: PlannedSignal | None) -> Read | None:
    return Read(signal) if signal else None


def _identity(value: Any) -> Any:
    """Return a key that is equal for settings which stay equal whatever the parameters become."""
    if isinstance(value, dict):
        return tuple((key, _identity(item)) for key, item in value.items())
    if isinstance(value, list):
        return tuple(map(_identity, value))
    return (value.param, value.negated) if getattr(value, "param", None) else value


class Wiring:
    """A wiring builds `plan`, and afterwards resolves the names of signals to record."""

    def __init__(self, flat: FlatGraph, where: Where) -> None:
        self.flat = flat
        self.plan = Plan({}, [], [], {})
        self.planned: dict[str, PlannedNode] = {}
        self.common: dict[Any, PlannedNode] = {}
        if not flat.inputs:
            raise refuse(where, "The graph has no input. Add `inputs:` with a kind and a rate.")
        for name, entry in flat.inputs.items():
            self.plan.inputs[name] = self._input(name, entry)
            self.plan.signals[name] = self.plan.inputs[name].signal
        if all(sensor.optional for sensor in self.plan.inputs.values()):
            raise refuse(where, "Every input is optional. Take `optional` from the main one.")
        order, feedback = self._order()
        for name in order:
            self.planned[name] = self._add(flat.nodes[name], feedback.get(name))
        for name in feedback:
            self._close_loop(self.planned[name])
        for name, reference in flat.aliases.items():
            self.plan.signals[name] = self.resolve(reference)
            self._check_alias(name, reference)
        for name, entry in flat.inputs.items():
            self._sensor_control(self.plan.inputs[name], entry)
        self.plan.events = [self._event(name, entry) for name, entry in flat.events.items()]
        align(self.plan)

    def with_probes(self, names: Sequence[str]) -> tuple[Plan, list[PlannedSignal]]:
        """Return the signals of these names, and a plan that computes them. A name such as
        `logic.down` may need one more node, so that plan is a copy, and the graph's stays as is."""
        wiring = copy.copy(self)
        wiring.plan = replace(self.plan, nodes=list(self.plan.nodes))
        wiring.common = dict(self.common)
        texts = (located(Text(name), Where(None, label="record")) for name in names)
        signals = [wiring.resolve(Reference(text, "")) for text in texts]
        if len(wiring.plan.nodes) > len(self.plan.nodes):
            align(wiring.plan)
        return wiring.plan, signals

    def _input(self, name: str, entry: YamlMap) -> Input:
        title = f"The input '{name}'"
        kind = text_of(entry.get("kind"), entry, f"{title}: `kind`")
        if kind not in KINDS:
            raise refuse(kind, f"{title} cannot be of kind '{kind}'. {nearest(kind, KINDS)}")
        if "rate" not in entry:
            raise refuse(entry, f"{title} has no `rate`. Give one, or `use` this as a sub-graph.")
        rate = _rate(entry.get("rate"), entry, f"{title}: `rate`")
        # A slow sensor may lose two samples in any case.
        usual_s = min(max(KINDS[kind].bridge_s, (kind == "signal") * 2 / float(rate)), MAX_BRIDGE_S)
        bridge = entry.get("bridge", f"{float(usual_s)} s")
        bridge_s = read_quantity(bridge, "s", entry, f"{title}: `bridge`")
        if not 0 <= bridge_s <= MAX_BRIDGE_S:
            raise refuse(bridge, f"{title}: give `bridge` from 0 s to {MAX_BRIDGE_S} s.")
        worn = str(text_of(entry["worn"], entry, f"{title}: `worn`")) if "worn" in entry else None
        signal = PlannedSignal(str(name), replace(_carried(kind, entry, title), rate=rate))
        optional = "optional" in entry and read_switch(
            entry["optional"], entry, f"{title}: `optional`"
        )
        signal.horizon_s = {signal.name: Fraction(0)}
        signal.optional_horizon_s = signal.horizon_s if optional else {}
        return Input(str(name), str(kind), rate, worn, bridge_s, signal, optional)

    def _owner(self, reference: Reference) -> tuple[str, list[str]]:
        """Return the node or input that a name leads to, and the parts of the name left over."""
        flat, parts = self.flat, (reference.scope + reference.text).split(".")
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
                names = [*flat.inputs, *flat.nodes, *flat.aliases]
                scope = reference.scope
                known = [name.removeprefix(scope) for name in names if name.startswith(scope)]
                inside = [name for name in known if name.startswith(reference.text + ".")]
                hint = f"Name one of: {', '.join(inside)}." if inside else ""
                hint = hint or nearest(reference.text, known)
                raise refuse(reference, f"There is no signal '{reference.text}'. {hint}")
        raise refuse(reference, f"'{reference.text}' stands for itself. Break the cycle.")

    def resolve(self, reference: Reference) -> PlannedSignal:
        name, rest = self._owner(reference)
        node = self.planned.get(name)
        signals = node.outputs if node else {"": self.plan.inputs[name].signal}
        if rest and rest[0] in signals:
            signals, rest = {"": signals[rest[0]]}, rest[1:]
        if not rest and len(signals) == 1:
            return next(iter(signals.values()))
        for signal in signals.values():
            if len(rest) == 1 and rest[0] in signal.type.labels:
                return self._label_flag(signal, rest[0], reference)
        if rest == ["present"] and len(signals) == 1:
            (signal,) = signals.values()
            flat = FlatNode(
                f"{signal.name}.present", Present, {"x": [reference]}, {}, (), reference.where
            )
            return self._place(flat, {"x": [signal]}, None).outputs[""]
        if rest and node and node.node.not_ready:  # its labels may be in the file that it lacks
            raise refuse(node.where, f"{title_of(node.flat)}: {node.node.not_ready}")
        known = [
            *filter(None, signals),
            *(n for signal in signals.values() for n in signal.type.labels),
        ]
        if not rest:
            raise refuse(reference, f"'{name}' has several signals. Write {name}.<name>, with one "
                         f"of: {', '.join(known)}.")  # fmt: skip
        hint = "For one axis of a vector, use the node `axis`."
        hint = nearest(rest[0], known) if known else hint
        raise refuse(reference, f"'{name}' has no signal '{rest[0]}'. {hint}")

    def _label_flag(self, signal: PlannedSignal, label: str, reference: Reference) -> PlannedSignal:
        assert signal.node
        settings = {"equals": located(Text(label), reference.where)}
        name = f"{signal.node.name}.{label}"
        flat = FlatNode(name, IsLabel, {"x": [reference]}, settings, (), reference.where)
        gate = signal.node.gate.signal if signal.node.gate else None
        return self._place(flat, {"x": [signal]}, gate).outputs[""]

    def _order(self) -> tuple[list[str], dict[str, list[str]]]:
        """Return the nodes in order, and each delay that closes a loop with that loop's members."""
        network = nx.DiGraph()
        network.add_nodes_from([*self.flat.inputs, *self.flat.nodes])
        for name, node in self.flat.nodes.items():
            for reference in [*(r for refs in node.ports.values() for r in refs), *node.gates]:
                network.add_edge(self._owner(reference)[0], name)
        position = {name: index for index, name in enumerate(network)}
        self.feeders = {name: list(network.predecessors(name)) for name in network}
        feedback = {}
        for members in list(nx.strongly_connected_components(network)):
            for name in sorted(members & self.flat.nodes.keys()):
                node = self.flat.nodes[name]
                source = self._owner(node.ports["x"][0])[0] if node.kind is Delay else None
                if source in members:
                    readers = [n for n in network.successors(name) if n in members]
                    feedback[name] = [*readers, *sorted(members, key=position.__getitem__)]
                    if source not in [self._owner(gate)[0] for gate in node.gates]:
                        network.remove_edge(source, name)
        if not nx.is_directed_acyclic_graph(network):
            cycle = [edge[0] for edge in nx.find_cycle(network)]
            raise refuse(
                self.flat.nodes[cycle[0]].where,
                f"The cycle {' -> '.join([*cycle, cycle[0]])} has no delay. Put a `delay` in it.",
            )
        order = nx.lexicographical_topological_sort(
            network, key=lambda name: (name in feedback, position[name])
        )
        return [name for name in order if name in self.flat.nodes], feedback

    def _add(self, flat: FlatNode, loop: list[str] | None) -> PlannedNode:
        if loop:
            signals = {"x": [self._loop_guess(flat, loop)]}
        else:
            signals = {key: list(map(self.resolve, refs)) for key, refs in flat.ports.items()}
        gates = list(map(self.resolve, flat.gates))
        for reference, gate in zip(flat.gates, gates, strict=True):
            self._require_flag(gate, reference, "`while`")
        if len(gates) > 1:
            both = FlatNode(
                f"{flat.name}.while", AllOf, {"x": list(flat.gates)}, {}, (), flat.where
            )
            gates = [self._place(both, {"x": gates}, None).outputs[""]]
        node = self._place(flat, signals, gates[0] if gates else None)
        for key, signal in node.outputs.items():
            self.plan.signals[f"{flat.name}.{key}" if key else flat.name] = signal
        return node

    def _place(
        self, flat: FlatNode, signals: dict[str, list[PlannedSignal]], gate: PlannedSignal | None
    ) -> PlannedNode:
        has_file = any(declared.kind == "file" for declared in flat.kind.params.values())
        identity = (
            flat.kind,
            _identity(dict(sorted(flat.settings.items()))),
            tuple(map(tuple, signals.values())),
            gate,
            flat.name if has_file else None,  # one relative path can mean two files
        )
        if identity in self.common:
            existing = self.common[identity]
            is_borrowed = is_shipped(existing.where.file) or existing.name.count(
                "."
            ) > flat.name.count(".")
            if (
                is_borrowed
                and flat.where.file
                and not (existing.own_name or is_shipped(flat.where.file))
            ):
                existing.own_name = flat.name
            return existing
        signal_types = {key: [signal.type for signal in given] for key, given in signals.items()}
        channels = check_ports(flat, signal_types)
        instance, setup = set_up(flat, signal_types)
        rate = next(iter(signal_types.values()))[0].rate
        if setup.rate_hz is not None:
            rate = _rate(f"{setup.rate_hz:.9f} Hz", flat.where, f"{title_of(flat)}: the rate")
        ports = {key: [Read(x, setup.windows.get(key)) for x in signals[key]] for key in signals}
        node = PlannedNode(flat, instance, setup, rate, channels, ports, _read(gate))
        outputs = setup.out if isinstance(setup.out, Mapping) else {"": setup.out}
        for key, signal_type in outputs.items():
            if channels > 1 and signal_type.kind != "number":
                raise refuse(flat.where, f"{title_of(flat)} needs one number. Take a `magnitude`.")
            unit = simplified(signal_type.unit) if "(" in signal_type.unit else signal_type.unit
            signal_type = replace(
                signal_type, unit=unit, rate=rate, width=signal_type.width * channels
            )
            node.outputs[key] = PlannedSignal(
                f"{flat.name}.{key}" if key else flat.name, signal_type, node
            )
        trace_inputs(node)
        self.plan.nodes.append(node)
        self.common[identity] = node
        return node

    def _loop_guess(self, flat: FlatNode, loop: list[str]) -> PlannedSignal:
        """Return a placeholder for a loop's first signal. `initial` gives its type, and what feeds
        the loop its rate."""
        title = f"The delay '{flat.name}' closes a loop"
        if "initial" not in flat.settings:
            raise refuse(flat.where, f"{title}. Give it an `initial`, such as false or 0 g.")
        initial = text_of(flat.settings["initial"], flat.where, f"{title}: `initial`")
        try:
            signal_type = SignalType("number", split_quantity(initial)[1])
        except FallgraphError:
            signal_type = SignalType("flag")
        for feeder in (feeder for member in loop for feeder in self.feeders[member]):
            if feeder in self.planned or feeder in self.plan.inputs:
                source = self.planned.get(feeder) or self.plan.inputs[feeder]
                return PlannedSignal(flat.name, replace(signal_type, rate=source.rate))
        raise refuse(flat.where, f"{title} that no input feeds. Connect one.")

    def _close_loop(self, node: PlannedNode) -> None:
        read, signal = node.ports["x"][0], self.resolve(node.flat.ports["x"][0])
        if signal.type != read.signal.type:
            guess = read.signal.type
            raise refuse(
                node.where,
                f"The delay '{node.name}' starts its loop as {guess} at {float(guess.rate):g} Hz, "
                f"and gets back {signal.type} at {float(signal.type.rate):g} Hz. A loop carries "
                "one number or flag at one rate: match `initial` and the rate to it.",
            )
        read.signal, read.feedback = signal, True

    def _check_alias(self, name: str, reference: Reference) -> None:
        kind, signal_type = self.flat.alias_kinds.get(name), self.plan.signals[name].type
        fits: dict[str | None, bool] = {
            None: True,
            **{
                key: (signal_type.unit, signal_type.width) == (k.unit, k.width)
                for key, k in KINDS.items()
            },
            "signal": signal_type.kind == "number",
            "number": signal_type.kind == "number",
            "flag": signal_type.kind == "flag",
        }
        if kind not in fits:
            raise refuse(kind, f"There is no kind '{kind}'. {nearest(kind, filter(None, fits))}")
        if not fits[kind]:
            raise refuse(
                reference,
                f"'{name}' takes {kind}, and '{reference.text}' is {signal_type}. Connect that.",
            )

    @staticmethod
    def _require_flag(signal: PlannedSignal, at: Any, what: str) -> PlannedSignal:
        if signal.type.kind != "flag":
            raise refuse(
                at,
                f"{what} takes a flag, and '{signal.name}' is {signal.type}. "
                "Compare it with `above` or `below` first.",
            )
        return signal

    def _top_level(self, value: Any, at: Any, what: str) -> PlannedSignal:
        return self.resolve(Reference(text_of(value, at, what), ""))

    def _sensor_control(self, sensor: Input, entry: YamlMap) -> None:
        title = f"The input '{sensor.name}'"
        if "sleep" in entry:
            sleep = map_of(entry["sleep"], entry, f"{title}: `sleep`", ("rate", "wake"))
            sensor.sleep_rate = _rate(sleep.get("rate"), sleep, f"{title}: the sleeping `rate`")
            if (sensor.rate / sensor.sleep_rate).denominator != 1:
                near = sensor.rate / max(1, round(sensor.rate / sensor.sleep_rate))
                raise refuse(
                    sleep,
                    f"{title} must sleep at a whole fraction of its rate. "
                    f"Use {float(near):.9g} Hz.",
                )
            wake = self._top_level(sleep.get("wake"), sleep, f"{title}: `wake`")
            sensor.wake = self._require_flag(wake, sleep, f"{title}: `wake`")
        if "buffer" in entry:
            buffer = map_of(entry["buffer"], entry, f"{title}: `buffer`", ("samples", "watched_by"))
            size = read_quantity(buffer.get("samples"), "", buffer, f"{title}: `samples`")
            sensor.buffer_samples = int(size)
            if "sleep" in entry:
                raise refuse(entry, f"{title} cannot both sleep and have a buffer. Keep one.")
            for name in list_of(buffer.get("watched_by"))[:1]:
                sensor.watcher = self._top_level(buffer["watched_by"], name, "`watched_by`").node
            for node in self.plan.nodes:
                reads_it = any(read.signal is sensor.signal for read in node.reads)
                if reads_it and not node.gate and node is not sensor.watcher:
                    raise refuse(
                        node.where,
                        f"'{node.name}' reads '{sensor.name}', which stays in the sensor's buffer "
                        "until asked for. Give the node a `while`.",
                    )

    def _event(self, name: str, entry: YamlMap) -> PlannedEvent:
        title = f"The event '{name}'"
        when = self._top_level(entry.get("when"), entry, f"{title}: `when`")
        self._require_flag(when, entry["when"], f"{title}: `when`")
        quiet_s = read_quantity(entry.get("quiet_for", "0 s"), "s", entry, f"{title}: `quiet_for`")
        if not 0 <= quiet_s * when.type.rate <= MAX_QUIET_SAMPLES:
            raise refuse(entry, f"{title}: keep `quiet_for` from 0 to {MAX_QUIET_SAMPLES} samples.")
        details = {}
        if "details" in entry:
            for key, value in map_of(entry["details"], entry, f"{title}: `details`").items():
                details[str(key)] = Read(self._top_level(value, key, f"The detail '{key}'"))
                if details[key].signal.type.width > 1:
                    raise refuse(key, f"The detail '{key}' is a vector. Report one number.")
        ago = None
        if when.node and when.node.flat.kind is IsLabel:
            labelled = when.node.ports["x"][0].signal
            if labelled.node and labelled is labelled.node.outputs.get("emitted"):
                ago = labelled.node.outputs.get("ago")
        return PlannedEvent(str(name), Read(when), _read(ago), details, quiet_s, entry.where)
