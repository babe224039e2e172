"""Holds the baselines' thresholds and windows. A graph's parameters are read from the graph."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from fallgraph.recordings.units import quantity
from fallgraph.runtime.graph import Graph

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Found = list[tuple[str, int]]  # each event's kind, and the sample that it is dated to

BIANCHI_HZ, BAROMETER_HZ, FINE_HZ = 40, 1.8, 10
GRAVITY_FILTER = signal.ellip(3, 0.01, 100, 0.25, fs=BIANCHI_HZ)
PRESSURE_FILTER = signal.butter(2, 0.1, fs=BAROMETER_HZ)
HALF_CHANGE, SINKS_WITHIN = 2 * FINE_HZ, 3 * FINE_HZ
STAYS_FROM, STAYS_TO = 2 * BIANCHI_HZ, 5 * BIANCHI_HZ


def _value(graph: Graph, name: str, unit: str) -> float:
    return float(quantity(graph.params[name].value, unit))


@dataclass(frozen=True)
class Bourke:
    impact_squared: float
    lying_cosine: float
    first: int  # lying is judged from this many samples after the impact,
    last: int  # up to and including this many
    most: int  # lying samples to exceed
    quiet: int

    @classmethod
    def of(cls, graph: Graph) -> "Bourke":
        rate = int(graph.inputs["accel"].rate)
        return cls(
            _value(graph, "impact_level", "g") ** 2,
            math.cos(math.radians(_value(graph, "lying_angle", "deg"))),
            rate + 1,
            3 * rate,
            math.floor(_value(graph, "lying_share", "") * 2 * rate),
            3 * rate,
        )


@dataclass(frozen=True)
class Bianchi:
    impact_squared: float
    standing_cosine: float
    posture_after: int
    settling: int
    confirmation: int
    # Algorithm 3 only
    low_sma: float = 0.0
    high_sma: float = 0.0
    drop_pa: float = 0.0

    @classmethod
    def of(cls, graph: Graph) -> "Bianchi":
        values: list[Any] = [
            _value(graph, "impact_level", "g") ** 2,
            math.cos(math.radians(_value(graph, "standing_angle", "deg"))),
        ]
        for name in ("posture_after", "settling", "confirmation"):
            values.append(round(_value(graph, name, "s") * BIANCHI_HZ))
        if "pressure" in graph.inputs:
            values += [_value(graph, "low_sma", "g"), _value(graph, "high_sma", "g")]
            values.append(_value(graph, "drop_level", "Pa/m") * _value(graph, "height", "m"))
        return cls(*values)
