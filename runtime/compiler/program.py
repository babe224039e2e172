"""A program is a whole graph as one tick of code, with its state and constants. Every backend
starts from it."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from fallgraph.nodes.contract import SHIPPED_NODES, Setup
from fallgraph.runtime.compiler.ir import Array, Expr, Stmt, Var
from fallgraph.runtime.compiler.schedule import Task
from fallgraph.runtime.language.document import Where
from fallgraph.runtime.language.plan import Input, PlannedEvent, PlannedNode, PlannedSignal

MAX_STATE_BYTES = 64 << 20
NUMPY_TYPES = {"float": np.float64, "int": np.int64, "bool": np.uint8}
# Every name has an underscore inside, which leaves only these to clash with C and C++.
_RESERVED = re.compile(
    r".*_(t|cast|eq)|co_(await|return|yield)|static_assert|thread_local|typeof_unqual|math_.*"
)
Setups = Mapping[str, Setup]


@dataclass(frozen=True)
class Slot:
    """A piece of state or a constant. `value` gives its first value from the nodes' set-ups."""

    variable: Var | Array
    owner: str
    shape: tuple[int, ...]
    value: Callable[[Setups], Any]
    from_setup: bool = False  # of the owner, so that a parameter can change it


@dataclass(frozen=True)
class InputPort:
    """An input port says how a tick takes an input. The backend fills `sample` first, on ticks
    where `due` holds."""

    input: Input
    sample: tuple[Var, ...]
    due: Expr  # of the state before the tick
    taken: Expr  # likewise; false on ticks where a sleeping sensor's sample is ignored


@dataclass(frozen=True)
class GapMark:
    """A gap mark is the state that tells a tick of a gap. The caller sets it just before the tick
    that takes the gap's first sample, or the first after it. If no tick reads it, it has no
    slot."""

    missing: Var
    since: Var  # the number of that sample, on the input's clock


@dataclass(frozen=True)
class Untranslated:
    """A step outside the subset, which numba calls as it is."""

    function: Any
    owner: str
    constants: dict[str, Slot]
    state: dict[str, Slot]
    where: Where
    reason: str


@dataclass(frozen=True)
class Divider:
    """A divider counts out a slower rate from the ticks."""

    phase: Var
    fires: Var  # true on the ticks that have a sample of that rate


@dataclass(frozen=True)
class Cursor:
    """A cursor keeps a reader's time on the grid of a signal with another rate."""

    index: Var
    rest: Var  # in parts of `ratio`'s denominator
    ratio: Fraction  # the signal's samples for one of the reader's
    rate: Fraction  # the reader's
    lag: int


@dataclass(eq=False)
class Program:
    """A program holds the tick, and all that a backend needs to run it."""

    rate: Fraction  # ticks a second: the fastest rate in the graph
    nodes: list[PlannedNode]  # the live ones; their current set-ups are the graph's `setups`
    events: list[PlannedEvent]
    probes: list[PlannedSignal]
    input_ports: list[InputPort] = field(default_factory=list)
    slots: dict[str, Slot] = field(default_factory=dict)
    body: tuple[Stmt, ...] = ()
    tasks: list[Task] = field(default_factory=list)  # the same tick, piece by piece
    # For targets with 32-bit integers: run after each tick, this keeps the clocks from overflowing.
    rewind: tuple[Stmt, ...] = ()
    clocks: dict[Fraction, Var] = field(default_factory=dict)  # the latest sample of each rate
    dividers: dict[Fraction, Divider] = field(default_factory=dict)  # for the slower rates
    cursors: list[Cursor] = field(default_factory=list)
    values: dict[PlannedSignal, tuple[Expr, ...]] = field(
        default_factory=dict
    )  # in the present tick
    history: dict[PlannedSignal, tuple[Array, ...]] = field(
        default_factory=dict
    )  # a ring for each channel
    node_state: dict[tuple[str, str], Slot] = field(default_factory=dict)  # by node and key
    quiet_until: dict[str, Var] = field(default_factory=dict)  # by event, on its rate's clock
    untranslated: list[Untranslated] = field(default_factory=list)
    gap_marks: dict[str, GapMark] = field(default_factory=dict)  # by input
    gap_reach_ticks: int = 0  # for so long after a gap, a tick may still ask about it

    @cached_property
    def look_ahead_ticks(self) -> int:
        """The number of ticks after which every node and event has seen a sample."""
        readers: list[PlannedNode | PlannedEvent] = [*self.nodes, *self.events]
        return max((math.ceil((r.lag + 1) * self.rate / r.rate) for r in readers), default=0)

    @cached_property
    def users_nodes(self) -> set[str]:
        """The names of the nodes whose steps we did not write, and so can assume nothing of."""
        return {node.name for node in self.nodes if node.flat.kind not in SHIPPED_NODES.values()}

    def slots_in(self, storage: str) -> list[Slot]:
        return [slot for slot in self.slots.values() if slot.variable.storage == storage]


class Names:
    """This class makes identifiers that are safe in Python, C and C++, whatever the user called
    things."""

    def __init__(self) -> None:
        self._given: dict[tuple[str, ...], str] = {}
        self._taken: set[str] = set()

    def __call__(self, owner: str, key: str, space: str = "") -> str:
        """Return the same name for the same arguments, and otherwise a new one."""
        if (owner, key, space) not in self._given:
            words = [re.sub("[^a-z0-9]+", "_", text.lower()).strip("_") for text in (owner, key)]
            stem = f"{words[0][:40].rstrip('_') or 'node'}_{words[1][:40].rstrip('_') or 'value'}"
            stem = "n_" + stem if stem[0].isdigit() or stem.startswith("math_") else stem
            name, serial = stem, 1
            while name in self._taken or _RESERVED.fullmatch(name):
                serial += 1
                name = f"{stem}_{serial}"
            self._given[owner, key, space] = name
            self._taken.add(name)
        return self._given[owner, key, space]
