"""Turns a flat graph into a plan: it types every signal, and merges common subexpressions."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fallgraph.nodes.contract import SignalType
from fallgraph.nodes.presence import Present
from fallgraph.nodes.rules import AllOf, IsLabel
from fallgraph.nodes.timing import Hold
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.units import simplified, split_quantity
from fallgraph.runtime.language.catalog import is_shipped
from fallgraph.runtime.language.document import GraphError, Text, Where, YamlMap, located, refuse
from fallgraph.runtime.language.flatten import FlatGraph, FlatNode, Reference
from fallgraph.runtime.language.gating import inner_gates
from fallgraph.runtime.language.inputs import read_input, read_rate
from fallgraph.runtime.language.ordering import order_of, owner_of
from fallgraph.runtime.language.plan import (
    Input,
    Plan,
    PlannedEvent,
    PlannedNode,
    PlannedSignal,
    Read,
    align,
    in_order,
    trace_inputs,
)
from fallgraph.runtime.language.schema import list_of, map_of, text_of
from fallgraph.runtime.language.settings import check_ports, read_quantity, set_up

MAX_QUIET_SAMPLES = 1 << 24
Signals = dict[str, list[PlannedSignal]]


def _read(signal: PlannedSignal | None) -> Read | None:
    return Read(signal) if signal else None


def _identity(value: Any) -> Any:
    """Return a key that is equal for settings which stay equal whatever the parameters become."""
    if isinstance(value, dict):
        return tuple((key, _identity(item)) for key, item in value.items())
    if isinstance(value, list):
        return tuple(map(_identity, value))
    return getattr(value, "formula", None) or value


def _implied(
    kind: Any, signal: PlannedSignal, member: str, reference: Reference, settings: dict[str, Any]
) -> FlatNode:
    """Return the node behind `signal.present`, or behind the flag of one label."""
    owner = signal.node.flat if signal.node else None
    name = owner.name if owner and kind is IsLabel else signal.name
    flat = FlatNode(f"{name}.{member}", kind, {"x": [reference]}, settings, (), reference.where)
    if not (owner and owner.source):
        return flat
    source = owner.source if owner.source.endswith(")") else f"({owner.source})"
    return replace(flat, name=f"({name}).{member}", source=f"{source}.{member}", scope=owner.scope)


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
            self.plan.inputs[name] = read_input(name, entry)
            self.plan.signals[name] = self.plan.inputs[name].signal
        self.outputs = {name: {"": signal} for name, signal in self.plan.signals.items()}
        if all(sensor.optional for sensor in self.plan.inputs.values()):
            raise refuse(where, "Every input is optional. Take `optional` from the main one.")
        order, loops = order_of(flat)
        for name in order:
            self._add(flat.nodes[name], loops.get(name))
        for name in loops:
            self._close_loop(self.planned[name])
        for name, reference in flat.aliases.items():
            self.plan.signals[name] = self.resolve(reference)
            self._check_alias(name, reference)
        self.plan.events = [self._event(name, entry) for name, entry in flat.events.items()]
        self._gate_inner_nodes()
        for name, entry in flat.inputs.items():
            self._sensor_control(self.plan.inputs[name], entry)
        align(self.plan)

    def with_probes(self, names: Sequence[str]) -> tuple[Plan, list[PlannedSignal]]:
        """Return the signals of these names, and a plan that computes them. A name such as
        `logic.down` may need one more node, so that plan is a copy, and the graph's stays as is."""
        wiring = copy.copy(self)
        wiring.plan = replace(self.plan, nodes=list(self.plan.nodes))
        wiring.common = dict(self.common)
        texts = (located(Text(name), Where(None, label="record")) for name in names)
        signals = [wiring._top_level(text, text, "record") for text in texts]
        if len(wiring.plan.nodes) > len(self.plan.nodes):
            align(wiring.plan)
        return wiring.plan, signals

    def selectable(self) -> list[PlannedSignal]:
        """Return the signals that a `choose` can select, whatever it selects now."""
        signals = []
        for reference in self.flat.options:
            with suppress(GraphError):
                node = self.planned.get(owner_of(self.flat, reference)[0])
                signals += list(node.outputs.values()) if node else []
        return signals

    def resolve(self, reference: Reference) -> PlannedSignal:
        name, rest = owner_of(self.flat, reference)
        node = self.planned.get(name)
        signals = self.outputs[name]
        if rest and rest[0] in signals:
            signals, rest = {"": signals[rest[0]]}, rest[1:]
        if not rest and len(signals) == 1:
            return next(iter(signals.values()))
        for signal in signals.values():
            if len(rest) == 1 and rest[0] in signal.type.labels:
                return self._label_flag(signal, rest[0], reference)
        if rest == ["present"] and len(signals) == 1:
            (signal,) = signals.values()
            flat = _implied(Present, signal, "present", reference, {})
            return self._place(flat, {"x": [signal]}, None).outputs[""]
        if reference.mistake:
            raise reference.mistake
        if rest and node and node.node.not_ready:  # its labels may be in the file that it lacks
            raise refuse(node.where, f"{node.flat.description}: {node.node.not_ready}")
        known = [*filter(None, signals), *(n for x in signals.values() for n in x.type.labels)]
        if not rest:
            raise refuse(reference, f"'{name}' has several signals. Write {name}.<name>, with one "
                         f"of: {', '.join(known)}.")  # fmt: skip
        hint = f"For one axis of a vector, add a node such as `up: {name}.z`."
        hint = nearest(rest[0], known) if known else hint
        raise refuse(reference, f"'{name}' has no signal '{rest[0]}'. {hint}")

    def _label_flag(self, signal: PlannedSignal, label: str, reference: Reference) -> PlannedSignal:
        assert signal.node
        settings = {"equals": located(Text(label), reference.where)}
        flat = _implied(IsLabel, signal, label, reference, settings)
        gate = signal.node.gate.signal if signal.node.gate else None
        return self._place(flat, {"x": [signal]}, gate).outputs[""]

    def _add(self, flat: FlatNode, loop: list[str] | None) -> None:
        """Plan a node, and make its outputs known by its name."""
        if member := flat.member and self._real_member(flat.member):
            if not flat.gates:
                self.outputs[flat.name] = {"": member}
                self.plan.signals |= {} if flat.source else {flat.name: member}
                return
            flat = replace(flat, kind=Hold, ports={"x": flat.references[:1]}, settings={})
        if loop:
            signals = {"x": [self._loop_guess(flat, loop)]}
        else:
            signals = {key: list(map(self.resolve, refs)) for key, refs in flat.ports.items()}
        node = self.planned[flat.name] = self._place(flat, signals, self._gate(flat))
        self.outputs[flat.name] = node.outputs
        for key, signal in node.outputs.items() if not flat.source else ():
            self.plan.signals[f"{flat.name}.{key}" if key else flat.name] = signal

    def _real_member(self, reference: Reference) -> PlannedSignal | None:
        """Return `name.x` if that is an output or a label, and None if it can only be an axis."""
        name, rest = owner_of(self.flat, reference)
        signals = self.outputs[name]
        names = [*signals, *(label for x in signals.values() for label in x.type.labels)]
        is_axis_of_output = (
            len(rest) > 1 and rest[0] in signals and signals[rest[0]].type.width == 3
        )
        is_real = not rest or (rest[-1] in names and not is_axis_of_output)
        return self.resolve(reference) if is_real else None

    def _gate(self, flat: FlatNode) -> PlannedSignal | None:
        """Return the one flag that holds while all of a node's `while`s do."""
        gates = [self._require_flag(self.resolve(each), each, "`while`") for each in flat.gates]
        if len(gates) < 2:
            return next(iter(gates), None)
        both = FlatNode(f"{flat.name}.while", AllOf, {"x": list(flat.gates)}, {}, (), flat.where)
        if flat.source:
            texts = (gate.source for gate in gates)
            both = replace(both, source=" and ".join(texts), scope=flat.scope)
        return self._place(both, {"x": gates}, None).outputs[""]

    def _gate_inner_nodes(self) -> None:
        flat, nodes = self.flat, self.plan.nodes
        gates = {node: {self.resolve(each): each for each in node.flat.gates} for node in nodes}
        needed = {*self.plan.signals.values(), *self.plan.event_signals()}
        for reference in flat.top_level.values():
            with suppress(GraphError):  # an output is only checked when it is recorded
                needed.update(self.outputs[owner_of(flat, reference)[0]].values())
        if found := inner_gates(nodes, gates, needed):
            for node, conditions in found.items():
                node.flat = replace(node.flat, gates=tuple(conditions.values()))
                node.gate = _read(self._gate(node.flat))
            self.plan.nodes = in_order(nodes)

    def _place(self, flat: FlatNode, signals: Signals, gate: PlannedSignal | None) -> PlannedNode:
        """Return the planned node, which is an earlier one if that computes the same."""
        ends = {key: self.resolve(reference) for key, reference in flat.ends.items()}
        has_file = any(declared.kind == "file" for declared in flat.kind.params.values())
        identity = (
            flat.kind,
            _identity(dict(sorted(flat.settings.items()))),
            tuple(map(tuple, signals.values())),
            tuple(ends.items()),
            gate,
            flat.name if has_file else None,  # one relative path can mean two files
        )
        if identity in self.common:
            return self._merged(self.common[identity], flat)
        types = {key: [signal.type for signal in given] for key, given in signals.items()}
        channels = check_ports(flat, types)
        instance, setup = set_up(flat, types, {key: x.type for key, x in ends.items()})
        rate = next(iter(types.values()))[0].rate
        if setup.rate_hz is not None:
            rate = read_rate(f"{setup.rate_hz:.9f} Hz", flat.where, f"{flat.description}: the rate")
        ports = {key: [Read(x, setup.windows.get(key)) for x in signals[key]] for key in signals}
        node = PlannedNode(flat, instance, setup, rate, channels, ports, _read(gate))
        node.ends = {key: Read(signal) for key, signal in ends.items()}
        outputs = setup.out if isinstance(setup.out, Mapping) else {"": setup.out}
        for key, out in outputs.items():
            if channels > 1 and out.kind != "number":
                raise refuse(
                    flat.where, f"{flat.description} needs one number. Take a `magnitude`."
                )
            unit = simplified(out.unit) if "(" in out.unit else out.unit
            out = replace(out, unit=unit, rate=rate, width=out.width * channels)
            node.outputs[key] = PlannedSignal(f"{flat.name}.{key}" if key else flat.name, out, node)
        trace_inputs(node)
        self.plan.nodes.append(node)
        self.common[identity] = node
        return node

    def _merged(self, existing: PlannedNode, flat: FlatNode) -> PlannedNode:
        """Merge a node into an equal one that exists, and keep the name that the user wrote."""
        if flat.source or flat.name not in self.flat.nodes:
            return existing
        if existing.flat.source:  # a name wins over a text, whichever came first
            existing.flat = flat
            for key, signal in existing.outputs.items():
                signal.name = f"{flat.name}.{key}" if key else flat.name
        elif is_shipped(existing.where.file) or existing.name.count(".") > flat.name.count("."):
            existing.own_name = existing.own_name or (
                "" if is_shipped(flat.where.file) else flat.name
            )
        return existing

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
        for source in (x for feeder in loop for x in self.outputs.get(feeder, {}).values()):
            return PlannedSignal(flat.name, replace(signal_type, rate=source.type.rate))
        raise refuse(flat.where, f"{title} that no input feeds. Connect one.")

    def _close_loop(self, node: PlannedNode) -> None:
        read, signal = node.ports["x"][0], self.resolve(node.flat.ports["x"][0])
        if replace(signal.type, bounds=None) != read.signal.type:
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
                f"'{name}' takes {kind}, and '{reference.shown}' is {signal_type}. Connect that.",
            )

    @staticmethod
    def _require_flag(signal: PlannedSignal, at: Any, what: str) -> PlannedSignal:
        if signal.type.kind != "flag":
            raise refuse(
                at,
                f"{what} takes a flag, and '{signal.source}' is {signal.type}. "
                "Compare it with `above` or `below`, as in `x > 2 g`.",
            )
        return signal

    def _top_level(self, value: Any, at: Any, what: str) -> PlannedSignal:
        text = text_of(value, at, what)
        return self.resolve(self.flat.top_level.get(text) or Reference(text, ""))

    def _sensor_control(self, sensor: Input, entry: YamlMap) -> None:
        title = f"The input '{sensor.name}'"
        if "sleep" in entry:
            sleep = map_of(entry["sleep"], entry, f"{title}: `sleep`", ("rate", "wake"))
            sensor.sleep_rate = read_rate(sleep.get("rate"), sleep, f"{title}: the sleeping `rate`")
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
