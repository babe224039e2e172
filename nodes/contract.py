"""This module defines what a node is: ports, parameters, a set-up in plain Python, and one step."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np

REQUIRED: Any = object()
# Over an hour at 200 Hz fits, and a mistyped duration cannot exhaust memory or an int32.
MAX_WINDOW_SAMPLES = 1 << 20
MAX_COUNT = 1 << 30

PORT_KINDS = {
    "number": "one number",
    "vector": "a vector of three axes",
    "channels": "a number, or a vector taken axis by axis",
    "numbers": "a list of numbers and vectors",
    "flag": "a flag",
    "flags": "a list of flags",
    "label": "a label",
    "any": "any signal",
    "signals": "a list of any signals",
}
LIST_PORTS = ("numbers", "flags", "signals")
RESERVED_KEYS = ("use", "while")
ANY_UNIT = "any unit"  # of a parameter, which then reaches `setup` as a Quantity


class Quantity(NamedTuple):
    """A number with the unit in which it was written."""

    number: float
    unit: str


class NodeError(ValueError):
    """A set-up refuses its settings. The runtime adds the graph's file and line."""


@dataclass(frozen=True)
class SignalType:
    """A signal type says what a signal carries."""

    kind: str  # "number", "flag" or "label"
    unit: str = ""
    width: int = 1
    labels: tuple[str, ...] = ()
    rate: Fraction = Fraction(0)  # filled in by the runtime
    bounds: tuple[float, float] | None = None  # of a moment, so that it can end a window

    def __str__(self) -> str:
        if self.kind != "number":
            return f"a {self.kind}"
        shape = "a number" if self.width == 1 else f"a vector of {self.width}"
        return f"{shape} in {self.unit}" if self.unit else shape


Wire = SignalType  # the name that users' nodes import


def number(unit: str = "", width: int = 1) -> SignalType:
    """Declare an output of one number, or of a vector that the step returns as a tuple or state
    array."""
    return SignalType("number", unit, width)


def flag() -> SignalType:
    """Declare an output that is true or false."""
    return SignalType("flag")


def label(names: Sequence[str]) -> SignalType:
    """Declare an output that is one of some names. The step returns the name's position."""
    return SignalType("label", labels=tuple(names))


@dataclass(frozen=True)
class Port:
    kind: str
    doc: str
    unit: str | None


@dataclass(frozen=True)
class Param:
    unit: str
    doc: str
    default: Any
    kind: str
    choices: tuple[str, ...]
    minimum: float | None
    maximum: float | None


def port(kind: str, doc: str, *, unit: str | None = None) -> Any:
    """Declare an input. In `setup` it is a SignalType, or a tuple of them for the list kinds."""
    if kind not in PORT_KINDS:
        raise NodeError(f"Unknown port kind '{kind}'. Choose from: {', '.join(PORT_KINDS)}.")
    return Port(kind, doc, unit)


def param(
    unit: str,
    doc: str,
    default: Any = REQUIRED,
    *,
    kind: str = "quantity",
    choices: Sequence[str] = (),
    minimum: float | None = None,
    maximum: float | None = None,
) -> Any:
    """Declare a parameter, with its default written as in YAML.

    A quantity reaches `setup` as a float in `unit`, where "{x}" stands for the unit of port x.
    The other kinds are "whole", "switch", "choice", "text", "file" and "data" (nested YAML).
    """
    kind = "choice" if choices else kind
    if kind not in ("quantity", "whole", "switch", "choice", "text", "file", "data"):
        raise NodeError(f"Unknown parameter kind '{kind}'. See the documentation of param.")
    return Param(unit, doc, default, kind, tuple(choices), minimum, maximum)


@dataclass(frozen=True)
class Setup:
    """All that a step needs, worked out once.

    `constants` and `sizes` reach the step as `c.name`, and `state` as `s.name`. Constants are
    data, so changing one compiles nothing. Sizes (whole numbers, truth values and tuples of them)
    are compiled in. `windows` gives a port the samples from a first to a last offset: the step
    reads `x[k]`, where `x[0]` is now and a positive k is look-ahead. With `rate_hz` the node runs
    at that rate; `x[0]` is then the input's last sample at or before the output's time.

    A long gap starts a node afresh, unless it has `timers`: then it keeps its state, and those
    counters gain the samples that it missed. Each gives for how many samples it may still lead to
    an output by time alone, and the node is stepped for that long into a gap.
    """

    out: SignalType | Mapping[str, SignalType]
    constants: Mapping[str, Any] = field(default_factory=dict)
    sizes: Mapping[str, Any] = field(default_factory=dict)
    state: Mapping[str, Any] = field(default_factory=dict)
    windows: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    rate_hz: float | None = None
    timers: Mapping[str, int] = field(default_factory=dict)


def type_of(value: Any) -> str:
    """Return the type of a constant or a piece of state, as steps see it."""
    return {"f": "float", "b": "bool"}.get(np.asarray(value).dtype.kind, "int")


# Kept apart so that a node added to fallgraph never takes a name from a user.
SHIPPED_NODES: dict[str, type["Node"]] = {}
USER_NODES: dict[str, type["Node"]] = {}


class Node:
    """Subclass this to define a node. Graphs know `HeldFor` as `held_for`.

    `step(c, s, <ports>)` takes one sample and returns the output. An optional `start`, with the
    same arguments, settles the state before the first step and whenever a gate reopens.
    """

    name: ClassVar[str]
    ports: ClassVar[dict[str, Port]]
    params: ClassVar[dict[str, Param]]
    step: ClassVar[Callable[..., Any]]
    start: ClassVar[Callable[..., None] | None] = None
    # Settings that show the node in use, in the reference and in the contract tests.
    example: ClassVar[Mapping[str, Any]] = {}
    # Other words for it, which a mistyped name is matched against.
    also_called: ClassVar[tuple[str, ...]] = ()
    # True if turning the sensor changes nothing, so that the upright direction is not needed.
    isotropic: ClassVar[bool] = False
    # True if the step decides for itself what missing samples mean. For its k-th signal it then
    # has `c.incomplete[k]` (some samples behind it are missing) and `c.blind[k]` (all of them are).
    handles_gaps: ClassVar[bool] = False
    # True if its output depends only on what it can read now, although it has state. Inside an
    # expression it then runs only when its result is needed.
    restartable: ClassVar[bool] = False
    # True if `from` and `to` may be moments. The sizes `first`, `last` and `count` then change
    # from step to step, and the size `opening` is the first offset that a fixed `from` gives.
    takes_moments: ClassVar[bool] = False

    not_ready: str | None = None  # set by `setup`: why the node cannot run yet, and what to do
    rate_hz: float  # of the inputs
    moment_bounds_s: Mapping[str, tuple[float, float]]  # of `from` and `to`, where they are moments
    signal_names: Mapping[str, Sequence[str]]  # of each port, as the graph writes them
    read_quantity: Callable[[Any, str], float]  # for quantities inside a "data" parameter

    def __init_subclass__(cls, abstract: bool = False) -> None:
        members = {
            key.removesuffix("_"): value  # `from_` is `from` in YAML
            for base in reversed(cls.__mro__)
            for key, value in vars(base).items()
        }
        cls.ports = {key: value for key, value in members.items() if isinstance(value, Port)}
        cls.params = {key: value for key, value in members.items() if isinstance(value, Param)}
        cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        if not abstract:
            _register(cls)

    def setup(self) -> Setup:
        raise NotImplementedError

    @classmethod
    def implied_ports(cls, settings: Mapping[str, Any]) -> dict[str, list[Any]]:
        """Return the signals that are named inside a "data" parameter, by the port that receives
        them."""
        return {}

    def samples(self, duration_s: float) -> int:
        """Return a duration as the nearest whole number of input samples."""
        count = round(duration_s * self.rate_hz)
        if abs(count) > MAX_COUNT:
            raise NodeError(f"{duration_s:g} s is over {MAX_COUNT} samples. Shorten it.")
        return count


def _register(node: type[Node]) -> None:
    title = f"The node {node.__name__}"
    if not node.ports or not hasattr(node, "step") or node.setup is Node.setup:
        raise NodeError(f"{title} needs at least one port, a `setup` and a `step`.")
    if taken := [key for key in (*node.ports, *node.params) if key in _TAKEN_NAMES]:
        raise NodeError(f"{title} cannot have a port or parameter called '{taken[0]}'. Rename it.")
    if node.name == "choose":
        raise NodeError(f"{title} takes a name that graphs reserve. Rename the class.")
    shipped = node.__module__.startswith("fallgraph.nodes.")
    (SHIPPED_NODES if shipped else USER_NODES)[node.name] = node


# Names that came later stay free, since a user's node may already have such a parameter.
_TAKEN_NAMES = {*RESERVED_KEYS, *Node.__annotations__, "setup", "samples"}
_TAKEN_NAMES -= {"also_called", "handles_gaps", "signal_names"}
_TAKEN_NAMES -= {"moment_bounds_s", "restartable", "takes_moments"}
