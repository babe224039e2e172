"""This module works out how a sensor's own integers stand for the signal that a graph takes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.embedded.codegen.passes.flow import Code
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading.options import with_default_unit
from fallgraph.recordings.reading.scale import factor_of
from fallgraph.recordings.signals import Samples, to_frame
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Assign, Var, op
from fallgraph.runtime.language.plan import Input

INPUTS = "inputs"  # owns the lines that take and check the samples
PRESSURE_STEP_PA, COARSEST_PRESSURE_PA = 1 / 64, 10
USUAL_COUNTS = 1 << 14  # in the range, where no unit is given
MAX_SHORT, MAX_LONG = 32_767, 1 << 30


@dataclass(frozen=True)
class Counts:
    """This class describes what a sensor gives the integer C. `unit` is one count, such as "1/256
    g". `range` is where it clips, in the input's unit. `up` and `forward` are its axes, such as
    "-y"."""

    unit: str | None = None
    range: float | str | None = None
    up: str | None = None
    forward: str | None = None


@dataclass(frozen=True)
class Encoding:
    step: float  # one count, in the input's unit
    limit: int  # more counts than this are cut off
    bits: int
    axes: tuple[tuple[int, int], ...]  # for each of the graph's channels, the sensor's and a sign
    up: str
    forward: str

    def encode(self, rows: Samples) -> NDArray[Any]:
        """Turn samples in the graph's frame and unit into the sensor's counts."""
        counts = np.clip(np.rint(np.nan_to_num(rows) / self.step), -self.limit, self.limit)
        if len(self.axes) > 1:
            columns, signs = np.transpose(self.axes)
            counts = (counts * signs)[:, np.argsort(columns)]
        return np.ascontiguousarray(counts, f"int{self.bits}")


def take_counts(code: Code, encodings: Mapping[str, Encoding]) -> Code:
    """Start the tick by turning each sensor's own integers into the graph's unit and axes."""
    free = {variable: x for variable, x in code.free.items() if variable not in code.inputs}
    inputs: list[Var] = []
    turning: list[ir.Stmt] = [ir.Note(INPUTS)]
    for port in code.program.input_ports:
        encoding, is_unsigned = encodings[port.input.name], port.input.kind == "pressure"
        counts = [Var(f"{sample.name}_counts", "int") for sample in port.sample]
        inputs += counts
        free |= dict.fromkeys(counts, (0 if is_unsigned else -encoding.limit, encoding.limit))
        for sample, (axis, sign) in zip(port.sample, encoding.axes, strict=True):
            turning.append(Assign(sample, op("*", counts[axis], sign * encoding.step)))
    return replace(code, body=(*turning, *code.body), inputs=tuple(inputs), free=free)


def described(
    inputs: Iterable[Input], common: Counts, own: Mapping[str, Mapping[str, Any]]
) -> dict[str, Counts]:
    """Return each input's description. The common unit and range are the accelerometers', and the
    common axes every sensor's."""
    counts = {}
    for sensor in inputs:
        axes = (
            Counts(up=common.up, forward=common.forward)
            if KINDS[sensor.kind].is_vector
            else Counts()
        )
        counts[sensor.name] = common if sensor.kind == "acceleration" else axes
    for name, facts in own.items():
        for key in (key for key in facts if key not in vars(common)):
            raise FallgraphError(f"A sensor has no '{key}'. {nearest(key, vars(common))}")
        counts[name] = replace(counts.get(name, Counts()), **facts)
    return counts


def encodings(inputs: Sequence[Input], given: Mapping[str, Counts]) -> dict[str, Encoding]:
    names = [sensor.name for sensor in inputs]
    for name in given:
        if name not in names:
            raise FallgraphError(f"The graph reads no input '{name}'. {nearest(name, names)}")
    return {sensor.name: _encoding(sensor, given.get(sensor.name, Counts())) for sensor in inputs}


def _encoding(sensor: Input, counts: Counts) -> Encoding:
    unit, is_pressure = sensor.unit, sensor.kind == "pressure"
    step = factor_of(counts.unit, unit) if counts.unit else None
    if counts.range is not None:
        full_scale = with_default_unit(counts.range, unit, f"The range of '{sensor.name}'")
    elif step and not is_pressure:
        full_scale = step * MAX_SHORT
    elif usual_scale := KINDS[sensor.kind].full_scale:
        full_scale = usual_scale
    else:
        raise FallgraphError(
            f"Integers need the scale of the input '{sensor.name}'. Give its range, as in "
            f"--sensor '{sensor.name}: range=200'."
        )
    if not full_scale > 0:
        raise FallgraphError(f"The range of '{sensor.name}' must be over 0.")
    usual = 2.0 ** math.ceil(math.log2(full_scale / USUAL_COUNTS))
    step = step or (PRESSURE_STEP_PA if is_pressure else usual)
    limit, most = math.ceil(full_scale / step - 1e-9), MAX_LONG if is_pressure else MAX_SHORT
    # Data sheets round: 0.000244 g times 32,768 is not quite 8 g.
    if not 64 <= limit <= most * 1.03:
        raise FallgraphError(
            f"For '{sensor.name}', {full_scale:g} {unit} is {limit} counts of {step:g} {unit}, and "
            f"must be from 64 to {most}. Give the unit and the range from the sensor's data sheet."
        )
    if is_pressure and step > COARSEST_PRESSURE_PA:
        raise FallgraphError(
            f"A count of {step:g} Pa is too coarse for '{sensor.name}'. Give the barometer's own "
            f"count, as in --sensor '{sensor.name}: unit=1/4096 hPa'."
        )
    axes, up, forward = tuple((i, 1) for i in range(sensor.width)), "", ""
    if KINDS[sensor.kind].is_vector:
        turn = to_frame(np.eye(3), sensor.kind, unit, counts.up or "z", counts.forward).T
        axes = tuple((int(np.abs(row).argmax()), int(row.sum())) for row in turn)
        forward, _, up = ("-" * (sign < 0) + "xyz"[axis] for axis, sign in axes)
    elif counts.up or counts.forward:
        raise FallgraphError(f"'{sensor.name}' has no axes to turn. Leave out its up and forward.")
    return Encoding(step, min(limit, most), 32 if is_pressure else 16, axes, up, forward)
