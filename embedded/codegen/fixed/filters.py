"""A filter's sections in the delta form, which needs only 16-bit products.

In the direct form a slow filter's state is the small difference of large terms, and rounding them
moves its output by whole g. The same filter can follow its input instead:

    error = input - low;  slope = a2 * slope + (1 + a1 + a2) * error;  low += slope

Its output is a weighted sum of those three. At rest `low` equals the input, whatever is rounded.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from fallgraph.embedded.codegen.passes.flow import Code, own_reads, users_of
from fallgraph.embedded.codegen.passes.intervals import magnitude
from fallgraph.embedded.codegen.passes.ranges import Ranges
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Assign,
    Block,
    Const,
    Expr,
    Op,
    Stmt,
    Var,
    op,
    statements_in,
    variables_in,
    with_blocks,
)

Weights = dict[Var, float]
MARGIN = 1.05  # on a proven bound, for what rounding adds
MAX_RESPONSE_SAMPLES = 1 << 20  # a slower section saturates instead
_FACTORS = ("error", "old_slope")


@dataclass(frozen=True)
class _Section:
    """A section's output is `direct * input + held`, where held = (f0 z + f1) / (z² + a1 z + a2)
    input."""

    input: Var
    held: Var
    state: tuple[Var, ...]
    output: Assign
    direct: float
    feed: tuple[float, float]
    back: tuple[float, float]

    @property
    def pull(self) -> float:
        return 1 + sum(self.back)

    @property
    def held_gain(self) -> float:
        """The gain of `held` at 0 Hz."""
        return sum(self.feed) / self.pull

    def variable(self, word: str) -> Var:
        name = self.state[0].name.replace("_z_at", "_section")
        return Var(f"{name}_{word}", "float", "local" if word in _FACTORS else "state")

    def peak_gains(self) -> tuple[float, float] | None:
        """Return the most that any input of size 1 can make of `low` and of `slope`."""
        from scipy import signal  # slow to import, and many graphs have no filter

        radius = max(np.abs(np.roots([1, *self.back])).max(), 0.5)
        if radius >= 1 or (count := 30 / -math.log(radius)) > MAX_RESPONSE_SAMPLES:
            return None
        low = signal.lfilter([self.pull], [1, *self.back], signal.unit_impulse(math.ceil(count)))
        return float(np.abs(low).sum()), float(np.abs(np.diff(low, prepend=0)).sum())


def in_delta_form(code: Code, filters: set[str]) -> tuple[Code, dict[Var, str]]:
    """Rewrite the nodes named `filters`, which start settled on a sample or at zero. Also return,
    with their nodes, the variables that may be rounded to 16 bits, since no error builds up in
    them."""
    state = {h for h, owner in code.owners.items() if owner in filters and isinstance(h, Var)}
    sections = _sections(code.body, state)
    users, gains = users_of(code.body), dict[Var, float]()
    inputs = {section.input for section in sections if len(users[section.input]) == 1}
    values, owners = dict(code.values), dict(code.owners)
    new: dict[Stmt, Block] = {}
    roundable: dict[Var, str] = {}
    for section in sections:
        owner = owners[section.state[0]]
        roundable |= {section.variable(name): owner for name in _FACTORS}
        if isinstance(result := section.output.target, Var) and len(users[result]) > 1:
            roundable[result] = owner
        new |= _rewritten(section, code.body, gains, section.output.target in inputs)
        for name in ("low", "slope")[: len(section.state)]:
            values[section.variable(name)] = 0.0
            owners[section.variable(name)] = owner

    def changed(block: Block) -> Block:
        inner = (
            new.get(x, (x,)) if isinstance(x, Assign) else (with_blocks(x, changed),) for x in block
        )
        return tuple(item for items in inner for item in items)

    code = replace(code, body=changed(code.body), values=values, owners=owners)
    return _bounded(code, sections), roundable


def _weights(item: Expr) -> Weights | None:
    """Return the weight of each variable, or None unless it is a weighted sum of variables."""
    match item:
        case Var():
            return {item: 1.0}
        case Const(0):
            return {}
        case Op("*", (Const(factor), x)) | Op("*", (x, Const(factor))):
            inner = _weights(x)
            return inner and {variable: weight * factor for variable, weight in inner.items()}
        case Op("+" | "-" as sign, (a, b)):
            one, other, way = _weights(a), _weights(b), 1 if sign == "+" else -1
            if one is not None and other is not None:
                return {x: one.get(x, 0.0) + way * other.get(x, 0.0) for x in one | other}
    return None


def _sum(weights: Mapping[Var, float]) -> Expr:
    """Return a weighted sum, with twelve digits, so that the sections' gains multiply to exactly
    1."""
    terms = [op("*", float(f"{weight:.12g}"), x) for x, weight in weights.items() if weight]
    return reduce(lambda a, b: op("+", a, b), terms) if terms else ir.const(0.0)


def _sections(body: Block, state: set[Var]) -> list[_Section]:
    """Return the sections. One whose coefficients can change, or that the compiler has rearranged,
    is left out and stays as it is."""
    statements, found = list(statements_in(body)), []
    reads = [set(variables_in(own_reads(item))) for item in statements]
    for item in statements:
        if not (isinstance(item, Assign) and isinstance(item.target, Var) and item.value in state):
            continue
        held, first = item.target, item.value
        users = [x for x, read in zip(statements, reads, strict=True) if held in read]
        *steps, output = assigns = [x for x in users if isinstance(x, Assign)] or [item]
        forms = [form for x in assigns if (form := _weights(x.value)) is not None]
        own = tuple(x.target for x in steps if isinstance(x.target, Var))
        if len(forms) != len(users) or own[:1] != (first,) or len(own) != len(steps):
            continue
        inputs = {x for form in forms for x in form} - {held, *own}
        if len(inputs) != 1 or len(own) > 2 or forms[-1][held] != 1:
            continue
        (value,), padded = inputs, [*forms[:-1], {}]
        feed = padded[0].get(value, 0.0), padded[1].get(value, 0.0)
        back = -padded[0][held], -padded[1].get(held, 0.0)
        section = _Section(value, held, own, output, forms[-1].get(value, 0.0), feed, back)
        starts = (x for x in statements if isinstance(x, Assign) and x.target in own)
        is_linear = all(_weights(x.value) is not None for x in starts)
        if section.pull > 0 and feed[0] + feed[1] and is_linear:
            found.append(section)
    return found


def _rewritten(
    section: _Section, body: Block, gains: Weights, feeds_another: bool
) -> dict[Stmt, Block]:
    """Return the statements that replace a section's. The sections of a design differ in gain by
    factors of thousands. So each passes its output on at about the size of its input, and `gains`
    keeps what that must be multiplied by."""
    low, slope, error, old_slope = map(section.variable, ("low", "slope", *_FACTORS))
    gain, second_order = gains.get(section.input, 1.0), len(section.state) == 2
    at_rest = section.direct + section.held_gain
    output = {
        low: at_rest if abs(at_rest) > 1e-9 * abs(section.direct) else 0.0,
        error: section.direct,
        old_slope: -section.feed[1] / section.pull,
    }
    scale = max(output[low], output[error], key=abs) or 1.0
    change = {error: section.pull, old_slope: (section.back[1] - 1) * second_order}
    step = [
        Assign(error, op("-", section.input, low)),
        *([Assign(old_slope, slope)] if second_order else []),
        Assign(section.held, _sum({x: weight / scale for x, weight in output.items()})),
        *([Assign(slope, op("+", slope, _sum(change)))] if second_order else []),
        Assign(low, op("+", low, slope if second_order else _sum(change))),
    ]
    new: dict[Stmt, Block] = {Assign(section.held, section.state[0]): tuple(step)}
    for item in statements_in(body):
        if isinstance(item, Assign) and item.target in section.state:
            start = _weights(item.value) or {}
            settled = {x: weight / (gain * section.held_gain) for x, weight in start.items()}
            is_first = item.target == section.state[0]
            begin = Assign(low, _sum(settled)) if is_first else Assign(slope, ir.const(0.0))
            new[item] = () if section.held in start else (begin,)
    target = section.output.target
    if feeds_another and isinstance(target, Var):
        gains[target] = gain * scale
    weight = gain * scale / gains.get(target, 1.0)  # type: ignore[arg-type]
    return new | {section.output: (Assign(target, _sum({section.held: weight})),)}


def _bounded(code: Code, sections: list[_Section]) -> Code:
    """Give bounds to each stable section with a bounded input, which then need not saturate."""
    waiting = {section: gains for section in sections if (gains := section.peak_gains())}
    while waiting:
        bounds, assumed = Ranges(code).bounds, dict(code.assumed)
        ready = [s for s in waiting if math.isfinite(magnitude(bounds[s.input]))]
        if not ready:
            break
        for section in ready:
            for name, gain in zip(("low", "slope"), waiting.pop(section), strict=True):
                most = gain * MARGIN * magnitude(bounds[section.input])
                assumed[section.variable(name)] = -most, most
        code = replace(code, assumed=assumed)
    return code
