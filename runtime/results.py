"""This module defines what a run gives back."""

import math
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.runtime.display import painters


# Not frozen, which would treble the cost of making one.
@dataclass(slots=True, unsafe_hash=True)
class Event:
    kind: str
    time_s: float  # when it happened in the signal
    decided_s: float  # when it could be known
    details: dict[str, Any] = field(default_factory=dict, hash=False)
    time: datetime | None = None  # `time_s` on the wall clock, where the recording has one
    blind_s: float = 0.0  # how long a required input was missing between those two times

    def as_json(self) -> dict[str, Any]:
        entry: dict[str, Any] = {
            "kind": self.kind,
            "time_s": self.time_s,
            "decided_s": self.decided_s,
        }
        if self.time:
            entry["time"] = self.time.isoformat(timespec="milliseconds")
        if self.blind_s:
            entry["blind_s"] = self.blind_s
        if self.details:
            entry["details"] = {
                key: None if isinstance(value, float) and not math.isfinite(value) else value
                for key, value in self.details.items()
            }
        return entry


@dataclass(frozen=True)
class Pending:
    """An alarm that was under way when the samples ended."""

    kind: str
    time_s: float


@dataclass(frozen=True)
class Fault:
    """A time in which something was wrong with an input."""

    input: str
    kind: str  # gap, silent, slow, frozen or implausible
    start_s: float
    end_s: float
    about: str = ""

    def __str__(self) -> str:
        span = f"from {self.start_s:.2f} s to {self.end_s:.2f} s"
        return f"{self.input}, {span}: {self.kind} ({self.about})"


@dataclass(frozen=True)
class Gaps:
    bridged: int = 0  # short gaps, crossed by a straight line
    restarts: int = 0  # long ones, after which the samples came back
    missing_s: float = 0.0  # of the input that misses the most


@dataclass(frozen=True)
class Usage:
    """This class holds what a run asked of one sensor, at the graph's rate for it."""

    seconds: float
    awake_s: float  # at the full rate; the rest was at the sleeping rate
    samples_read: int  # moved from the sensor to the processor


@dataclass(frozen=True, eq=False)
class Trace:
    """A recorded signal. Flags are booleans, and labels are positions in `labels`."""

    times_s: NDArray[np.float64]
    values: NDArray[Any]
    unit: str
    rate_hz: float
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Result:
    events: list[Event]
    pending: list[Pending]
    gaps: Gaps
    usage: dict[str, Usage]
    signals: dict[str, Trace]
    notices: list[str]
    duration_s: float  # that the graph ran for
    _: KW_ONLY
    faults: list[Fault] = field(default_factory=list)
    unjudged_s: float = 0.0  # at the end, for want of the samples that the graph looks ahead to

    def _repr_png_(self) -> Any:
        source = vars(self).get("_source")
        return painters["result"](*source) if source else None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_source"}
