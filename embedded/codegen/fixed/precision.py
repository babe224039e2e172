"""Chooses each node's precision: 32-bit words, and 64 only in the nodes that prove to need them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fallgraph.embedded.codegen.fixed.arithmetic import PrecisionTier
from fallgraph.embedded.codegen.fixed.convert import Converter, Sizes, as_int, cannot_hold
from fallgraph.embedded.codegen.fixed.counts import Encoding
from fallgraph.embedded.codegen.fixed.filters import in_delta_form
from fallgraph.embedded.codegen.fixed.levels import (
    UNRESOLVED_SHARE,
    constant_levels,
    errors_near,
    every_level,
)
from fallgraph.embedded.codegen.fixed.prepare import prepared
from fallgraph.embedded.codegen.fixed.sizes import sizes_of
from fallgraph.embedded.codegen.fixed.stimulus import Rows, Stimulus
from fallgraph.embedded.codegen.fixed.trees import splits_in
from fallgraph.embedded.codegen.passes.flow import Code, users_of
from fallgraph.embedded.codegen.passes.intervals import magnitude
from fallgraph.embedded.codegen.runner import Runner
from fallgraph.nodes.filters import Sections
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, Var, Variable, statements_in
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.language.plan import PlannedNode

# Of a signal's everyday spread: the error that nine in ten of its samples stay under. Past the
# first its node moves up a tier, and past the second it is refused, unless the sensor's counts
# are as coarse.
WANTED_ERROR, MAX_ERROR = 2e-3, 0.03
# A level far under the spread, as for stillness, counts as a spread of so many times itself.
LEVEL_FACTOR = 20
CALM_FACTOR = 5  # with no level there, a root near zero may be so much coarser
MAX_PASSES_A_SECOND = 50_000  # of one model's loops
LEAST_GAIN = 1.25
MIN_SHORT_RING = 32  # samples


@dataclass(frozen=True)
class Format:
    """A format says how the integer C holds a signal. `step` is its LSB, and all sizes are in its
    unit."""

    signal: str
    unit: str
    bits: int
    step: float
    range: float
    worst_error: float | None  # on made-up movement, if that reaches it
    word_bits: int  # of its node's arithmetic
    saturates: bool  # its node enforces a limit that was seen, and not proven


@dataclass(frozen=True)
class _Watched:
    node: PlannedNode
    signal: str | None  # None for a node's inner variable
    unit: str


@dataclass(frozen=True)
class _Attempt:
    code: Code
    formats: list[Format]
    shares: dict[PlannedNode, float]  # each node's error
    notices: list[str]


def in_integers(
    code: Code, encodings: Mapping[str, Encoding]
) -> tuple[Code, list[Format], list[str]]:
    """Return the tick in integers, how it holds each signal, and a notice for each level that
    it cannot resolve.

    Floats and integers both run on made-up movement. A node whose result is too far off moves to
    the next precision tier and the tick is converted again, until no tier can help any more.
    """
    program = code.program
    floats, stimulus = prepared(code), Stimulus(program, encodings)
    _refuse_heavy_models(floats, program)
    filters = {node.name for node in program.nodes if isinstance(node.node, Sections)}
    code, roundable = in_delta_form(floats, filters)
    gated = {node.name for node in program.nodes if node.gate}
    sizes = sizes_of(code, _opened(code, program), stimulus, gated)
    watched, moving = _watched(code, program), stimulus.movement()
    levels, all_levels = constant_levels(code), every_level(code)
    rows = moving + stimulus.calm()
    exact = _traces(_opened(floats, program), list(watched), rows)
    blurred = _traces(_opened(floats, program), list(watched), stimulus.blurred(rows))
    # In calm a feature may rest on a tree's split, and then any rounding looks like an error.
    for variable in (x for x, item in watched.items() if "model" in item.node.flat.kind.params):
        exact[variable] = {tick: x for tick, x in exact[variable].items() if tick < len(moving)}
    # A tree's score jumps at each split, however exact its features are. Those are judged instead.
    trees = {code.owners[splits.levels] for splits in splits_in(code.body).values()}
    tiers, attempts = _Tiers(program), list[_Attempt]()
    while True:
        wide = {name for name, tier in tiers.by_node.items() if tier >= PrecisionTier.WIDE}
        short = {x for x, owner in roundable.items() if tiers.by_node[owner] == PrecisionTier.SHORT}
        # A level may be far under its signal's range, as it is on a product of several signals.
        long: set[Variable] = {x for x in watched if all_levels[x] and watched[x].node.name in wide}
        converter = Converter(code, sizes, tiers.by_node, tiers.short(watched) | short, long)
        whole = converter.converted()
        counts = _traces(_opened(whole, program), list(map(as_int, watched)), rows)
        worst: dict[Var, float] = {}
        notices: dict[Any, str] = {}  # one for each level, whatever copies it passes through
        shares, beyond_counts = dict.fromkeys(program.nodes, 0.0), {}
        for variable, item in watched.items():
            node, step = item.node, converter.lsbs.get(variable, 1.0)
            starts = math.ceil(node.lag * program.rate / node.rate), len(moving)
            errors = partial(_errors, exact[variable], starts, levels[variable])
            if found := errors(counts[as_int(variable)], step):
                worst[variable] = found[0]
                if node.name in trees:
                    continue
                inherent = errors(blurred[variable], 1.0) or (0, 0)
                share = found[1] if found[1] > min(inherent[1], MAX_ERROR) else 0.0
                shares[node] = max(shares[node], share)
                if found[1] > max(inherent[1], MAX_ERROR):
                    beyond_counts[node] = found[1]
                traces = exact[variable], counts[as_int(variable)], blurred[variable]
                near = list(errors_near(all_levels[variable], *traces, step, starts[0]))
                shares[node] = max([shares[node], *(x.excess / LEVEL_FACTOR for x in near)])
                if unresolved := [x for x in near if x.is_unresolved]:
                    text = unresolved[0].notice(item.signal or node.title, item.unit)
                    notices.setdefault(unresolved[0].level, text)
                # A model's output is flat nearly everywhere, so its rare errors are what counts.
                is_model = item.signal and "model" in node.flat.kind.params
                if is_model and found[0] > inherent[0]:
                    share = found[0] / max(np.ptp(list(exact[variable].values())), 1.0)
                    shares[node] = max(shares[node], share / LEVEL_FACTOR)
                    if share > UNRESOLVED_SHARE:
                        notices[node] = (
                            f"'{item.signal}' is up to {found[0]:.2g} off in integers. Scale the "
                            "model's features to a like size, or export floats."
                        )
        formats = _formats(watched, converter, sizes, worst, wide)
        attempts.append(_Attempt(whole, formats, shares, list(notices.values())))
        if not tiers.improve([node for node in program.nodes if shares[node] > WANTED_ERROR]):
            break
    for node, share in beyond_counts.items():
        why = f"even in 64 bits it is off by {share:.0%} of its signal's spread"
        raise cannot_hold(node.name, why, "Give its input a smaller range")
    # Later attempts cost more, which must have been of some use.
    allowed = {node: max(WANTED_ERROR, LEAST_GAIN * share) for node, share in shares.items()}
    chosen = next(x for x in attempts if all(x.shares[node] <= allowed[node] for node in allowed))
    return chosen.code, chosen.formats, chosen.notices


def _passes(item: ir.Stmt) -> int:
    """Return how often the loops in a statement run, as far as their bounds are constant."""
    match item:
        case ir.For(_, ir.Const() as start, ir.Const() as stop, step, body):
            return len(range(int(start.value), int(stop.value), step)) * max(
                1, sum(map(_passes, body))
            )
        case ir.If(_, body, orelse):
            return sum(map(_passes, (*body, *orelse)))
    return 0


def _refuse_heavy_models(code: Code, program: Program) -> None:
    """Refuse a model that would take hours to check, since it runs on every sample in plain
    Python."""
    rates = {node.name: node.rate for node in program.nodes if "model" in node.flat.kind.params}
    owner = ""
    for item in statements_in(code.body):
        if isinstance(item, ir.Note):
            owner = item.owner
        elif isinstance(item, ir.For) and _passes(item) * rates.get(owner, 0) > MAX_PASSES_A_SECOND:
            why = f"a step takes {_passes(item):,} passes of its loops, too many to check"
            raise cannot_hold(owner, why, "Make it smaller or lower its rate")


def _opened(code: Code, program: Program) -> Code:
    """Return the tick with every gate open, so that a short run reaches all nodes."""
    gates = {program.values[node.gate.signal][0] for node in program.nodes if node.gate}

    def change(item: Any) -> Any:
        is_gate = isinstance(item, Assign) and item.target in gates
        return Assign(item.target, ir.const(True)) if is_gate else item

    return replace(code, body=ir.rewrite(code.body, change))


def _watched(code: Code, program: Program) -> dict[Var, _Watched]:
    """Return the variables whose error is measured: each node's numbers, or its inner variables if
    it only gives flags."""
    users, nodes = users_of(code.body), {node.name: node for node in program.nodes}
    own: dict[str, list[Var]] = defaultdict(list)
    owner = ""
    for item in ir.walk(code.body):
        if isinstance(item, ir.Note):
            owner = item.owner
        elif isinstance(item, Assign) and isinstance(item.target, Var) and owner in nodes:
            own[owner] += [item.target] if item.target.type == "float" else []
    watched: dict[Var, _Watched] = {}
    for name, variables in own.items():
        node = nodes[name]
        signals = {
            value: signal for signal in node.outputs.values() for value in program.values[signal]
        }
        given = {
            v: _Watched(node, signals[v].name, signals[v].type.unit)
            for v in variables
            if v in signals
        }
        moved = _Watched(node, f"{name}, as a square or a cosine", "")
        given = given or {v: moved for v in variables if len(users[v]) > 1}
        watched |= given or dict.fromkeys(variables, _Watched(node, None, ""))
    return watched


def _traces(code: Code, variables: list[Var], rows: Rows) -> dict[Var, dict[int, Any]]:
    runner = Runner(code.body, code.values, code.inputs, traces_of=variables)
    runner.run(rows)
    return runner.traces


def _errors(
    exact: dict[int, float],
    starts: tuple[int, int],
    levels: list[float],
    counts: dict[int, int],
    step: float,
) -> tuple[float, float] | None:
    """Return the worst error, and the usual one as a share of the signal's spread: in movement, in
    calm or near a level, whichever is largest. `starts` are the ticks at which the first two
    begin."""
    found = [(t, x, counts[t]) for t, x in exact.items() if t >= starts[0] and t in counts]
    ticks, wanted, got = np.array([x for x in found if math.isfinite(x[1])], float).reshape(-1, 3).T
    is_moving = ticks < starts[1]
    if not is_moving.any():
        return None
    errors, spread = np.abs(got * step - wanted), np.ptp(np.percentile(wanted[is_moving], [2, 98]))
    spread = spread if spread > 1e-9 * np.abs(wanted).max() else np.abs(wanted).max()
    parts = [(is_moving, spread), (~is_moving, CALM_FACTOR * spread)]
    for level in (level for level in levels if abs(level) * LEVEL_FACTOR < spread):
        parts.append((np.abs(wanted) < 3 * abs(level), abs(level) * LEVEL_FACTOR))
    shares = (np.percentile(errors[part], 90) / size for part, size in parts if size and part.any())
    return float(errors.max()), float(max(shares, default=0.0))


class _Tiers:
    """This class holds each node's precision tier. Every node starts with the cheapest."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.by_node = {node.name: PrecisionTier.SHORT for node in program.nodes}
        self._least = dict(self.by_node)  # that a later node has asked of it
        self._feeders: dict[str, set[str]] = {}
        for node in program.nodes:
            reads = (r for r in node.reads if r.signal.type.kind == "number" and not r.feedback)
            direct = {read.signal.node.name for read in reads if read.signal.node}
            self._feeders[node.name] = direct.union(*(self._feeders.get(x, ()) for x in direct))

    def short(self, watched: Mapping[Var, _Watched]) -> set[Variable]:
        """Return the signals whose history may be stored in 16 bits."""
        short: set[Variable] = set()
        for signal, rings in self._program.history.items():
            for value, ring in zip(self._program.values[signal], rings, strict=True):
                if isinstance(value, Var) and value in watched and ring.size >= MIN_SHORT_RING:
                    is_short = self.by_node[watched[value].node.name] == PrecisionTier.SHORT
                    short |= {value} if is_short and watched[value].signal else set()
        return short

    def improve(self, poor: list[PlannedNode]) -> bool:
        """Raise some tiers, and return whether any could be raised.

        An error may be inherited, so the earliest poor nodes go first. If 64 bits do not help one,
        the nodes that feed it move up a tier, and it starts again.
        """
        tier = self.by_node
        able = [node.name for node in poor]
        able = [
            x for x in able if any(tier[y] < PrecisionTier.FULL for y in (x, *self._feeders[x]))
        ]
        earliest = [name for name in able if self._feeders[name].isdisjoint(able)]
        before = dict(tier)
        for name in earliest:
            if before[name] < PrecisionTier.FULL:
                tier[name] = PrecisionTier(before[name] + 1)
                continue
            least = PrecisionTier(min(before[feeder] for feeder in self._feeders[name]) + 1)
            for feeder in self._feeders[name]:
                self._least[feeder] = max(self._least[feeder], least)
                tier[feeder] = max(tier[feeder], least)
            tier[name] = self._least[name]
        return bool(earliest)


def _formats(
    watched: dict[Var, _Watched],
    converter: Converter,
    sizes: Sizes,
    worst: dict[Var, float],
    wide: set[str],
) -> list[Format]:
    formats: dict[str, Format] = {}
    for variable, item in watched.items():
        if item.signal and variable in converter.lsbs:
            step, extent = converter.lsbs[variable], float(magnitude(sizes.bounds[variable]))
            name, bits = item.node.name, math.ceil(extent / step - 1e-6).bit_length() + 1
            word_bits = 64 if name in wide else 32
            new = Format(
                item.signal,
                item.unit,
                bits,
                step,
                extent,
                worst.get(variable),
                word_bits,
                name in sizes.enforcing,
            )
            channels = [formats.get(item.signal, new), new]
            formats[item.signal] = max(channels, key=lambda entry: entry.worst_error or 0)
    return list(formats.values())
