"""A plan is a checked graph: typed signals, nodes in order, and how far each runs behind its
input."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from fallgraph.nodes.contract import MAX_WINDOW_SAMPLES, Node, Setup, SignalType
from fallgraph.runtime.language.document import Where, refuse
from fallgraph.runtime.language.flatten import FlatNode

MAX_LAG_SAMPLES = 4 * MAX_WINDOW_SAMPLES


@dataclass(eq=False)
class PlannedSignal:
    """One signal: an input, or an output of a node."""

    name: str
    type: SignalType
    node: "PlannedNode | None" = None
    # How far back it rests on each input; and on each optional one, through numbers alone.
    horizon_s: dict[str, Fraction] = field(default_factory=dict)
    optional_horizon_s: dict[str, Fraction] = field(default_factory=dict)

    @property
    def source(self) -> str:
        """Its name, or for an inner signal its text as written."""
        node = self.node
        if not node:
            return self.name
        return (node.flat.source or node.own_name or node.name) + self.name[len(node.name) :]

    @property
    def title(self) -> str:
        """The name to show, which for an inner signal has its line."""
        return self.source + (self.node.place if self.node else "")

    @property
    def lag(self) -> int:
        """The delay in samples: when its rate's clock shows n, the signal gives sample n - lag."""
        return self.node.lag if self.node else 0


@dataclass(eq=False)
class Read:
    signal: PlannedSignal
    window: tuple[int, int] | None = None
    feedback: bool = False  # closes a loop, so it is read before this tick writes it

    @property
    def offsets(self) -> tuple[int, int]:
        return self.window or (0, 0)

    def further(self, horizon_s: Mapping[str, Fraction]) -> dict[str, Fraction]:
        """Return how far back a signal rests on each input, with this read's window added."""
        back_s = max(-self.offsets[0], 0) / self.signal.type.rate
        return {name: reach + back_s for name, reach in horizon_s.items()}

    @property
    def horizon_s(self) -> dict[str, Fraction]:
        return self.further(self.signal.horizon_s)

    def least_lag(self, rate: Fraction) -> int:
        """Return how far a reader at `rate` must run behind for its newest sample to exist."""
        ahead = self.offsets[1] + 1 if self.feedback else max(self.offsets[1], 0)
        return math.ceil((self.signal.lag + ahead) * rate / self.signal.type.rate)


@dataclass(eq=False)
class PlannedNode:
    flat: FlatNode
    node: Node
    setup: Setup
    rate: Fraction
    channels: int
    ports: dict[str, list[Read]]
    gate: Read | None
    ends: dict[str, Read] = field(default_factory=dict)  # the moments that bound its window
    outputs: dict[str, PlannedSignal] = field(default_factory=dict)
    sensors: set[str] = field(default_factory=set)  # the inputs that reach it
    optional_horizon_s: dict[str, Fraction] = field(default_factory=dict)  # see `PlannedSignal`
    lag: int = 0
    own_name: str = ""  # that the user gave a node which was merged into this one

    @property
    def name(self) -> str:
        """The name by which its state and the graph's fingerprint know it."""
        return self.flat.name

    @property
    def title(self) -> str:
        """The name to show. An inner node shows its text and its line."""
        return (self.flat.source or self.own_name or self.name) + self.place

    @property
    def place(self) -> str:
        """The words that say where an inner node is written."""
        flat, line = self.flat, self.flat.where.line
        words = [f"line {line}"] * bool(line) + [flat.scope[:-1]] * bool(flat.scope)
        return f" ({' of '.join(words)})" if flat.source and words else ""

    @property
    def where(self) -> Where:
        return self.flat.where

    @property
    def reads(self) -> list[Read]:
        reads = [read for reads in self.ports.values() for read in reads]
        return [*reads, *self.ends.values(), *([self.gate] if self.gate else [])]


@dataclass(eq=False)
class Input:
    """A sensor, as the graph wants it."""

    name: str
    kind: str
    rate: Fraction
    worn: str | None
    bridge_s: float
    signal: PlannedSignal
    optional: bool = False
    sleep_rate: Fraction | None = None
    wake: PlannedSignal | None = None
    buffer_samples: int | None = None
    watcher: PlannedNode | None = None  # runs on the sensor, and reads the buffer for free

    @property
    def width(self) -> int:
        return self.signal.type.width

    @property
    def unit(self) -> str:
        return self.signal.type.unit


@dataclass(eq=False)
class PlannedEvent:
    name: str
    when: Read
    ago: Read | None
    details: dict[str, Read]
    quiet_s: float
    where: Where
    lag: int = 0

    @property
    def rate(self) -> Fraction:
        return self.when.signal.type.rate

    @property
    def reads(self) -> list[Read]:
        return [self.when, *([self.ago] if self.ago else []), *self.details.values()]


@dataclass
class Plan:
    inputs: dict[str, Input]
    nodes: list[PlannedNode]  # each after those that it reads, loops aside
    events: list[PlannedEvent]
    signals: dict[str, PlannedSignal]  # by every name that a signal has

    def needed_for(self, signals: Iterable[PlannedSignal]) -> tuple[list[Input], list[PlannedNode]]:
        """Return the inputs and nodes that some signals depend on."""
        seen: set[PlannedSignal] = set()
        waiting = list(signals)
        while waiting:
            signal = waiting.pop()
            if signal not in seen:
                seen.add(signal)
                waiting.extend(self.feeders(signal))
        live = {signal.node for signal in seen}
        inputs = [sensor for sensor in self.inputs.values() if sensor.signal in seen]
        return inputs, [node for node in self.nodes if node in live]

    def feeders(self, signal: PlannedSignal) -> Iterator[PlannedSignal]:
        if signal.node:
            yield from (read.signal for read in signal.node.reads)
        elif wake := self.inputs[signal.name].wake:
            yield wake

    def event_signals(self) -> list[PlannedSignal]:
        return [read.signal for event in self.events for read in event.reads]


def in_order(nodes: Sequence[PlannedNode]) -> list[PlannedNode]:
    """Return the nodes in their order, but with each after all that it reads, loops aside."""
    ordered: dict[PlannedNode, None] = {}
    waiting = list(reversed(nodes))
    while waiting:
        sources = (read.signal.node for read in waiting[-1].reads if not read.feedback)
        if first := next((node for node in sources if node and node not in ordered), None):
            waiting.append(first)
        else:
            ordered.setdefault(waiting.pop())
    return list(ordered)


def outermost(nodes: Sequence[PlannedNode]) -> dict[PlannedNode, PlannedNode]:
    """Return for each node the one whose text holds it. That is itself if it has a name, is a
    whole condition, or is shared by several expressions."""
    parents: dict[PlannedNode | None, set[PlannedNode | None]] = defaultdict(set)
    found: dict[PlannedNode, PlannedNode] = {}
    for node in reversed(nodes):
        (parent, *others) = parents[node] or [None]
        found[node] = parent if node.flat.source and parent and not others else node
        for read in node.reads:
            parents[read.signal.node].add(None if read is node.gate else found[node])
    return found


def trace_inputs(node: PlannedNode) -> None:
    """Work out which inputs a node and its outputs rest on, and how far back."""
    horizon_s: dict[str, Fraction] = {}
    for read in node.reads:
        signal = read.signal
        if read is not node.gate:
            node.sensors |= signal.node.sensors if signal.node else {signal.name}
        optional = read.further(signal.optional_horizon_s)
        for own, more in ((horizon_s, read.horizon_s), (node.optional_horizon_s, optional)):
            for name, back_s in more.items() if not node.flat.kind.handles_gaps else ():
                own[name] = max(back_s, own.get(name, back_s))
    for signal in node.outputs.values():
        signal.horizon_s = horizon_s
        signal.optional_horizon_s = {} if signal.type.kind == "flag" else node.optional_horizon_s


def align(plan: Plan) -> None:
    """Give every node the least lag at which all that it reads is known."""
    loops = [node for node in plan.nodes if any(read.feedback for read in node.reads)]
    readers: list[PlannedNode | PlannedEvent] = [*plan.nodes, *plan.events]
    for _ in range(len(loops) + 2):
        changed = False
        for reader in readers:
            lag = max(read.least_lag(reader.rate) for read in reader.reads)
            if lag > MAX_LAG_SAMPLES:
                raise refuse(
                    reader.where,
                    f"'{reader.name}' waits past the limit of {MAX_LAG_SAMPLES} samples. "
                    "Look less far ahead.",
                )
            if lag > reader.lag:
                reader.lag, changed = lag, True
        if not changed:
            return
    raise refuse(
        loops[0].where,
        f"The loop through '{loops[0].name}' looks ahead as far as its delay looks back, so it "
        "would wait for itself. Lengthen the delay.",
    )
