"""This module defines how near a flag is to its wanted value, as one number that can be compared
across units.

Over 0 the flag is as wanted, and the score is its narrowest relative margin, squeezed under 1. Each
condition that fails costs 1, plus its squeezed shortfall. So the best score over time is the moment
with the fewest failures, and of those the nearest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fallgraph.runtime.language.plan import PlannedSignal

Nearness = NDArray[np.float64]
Times = NDArray[np.float64]
Requirement = tuple[PlannedSignal, bool]  # a flag, and the value that is wanted of it
MET, UNMET = 1.0, -2.0  # for a condition that has no margin
SLIGHT = 1e-12


@dataclass(frozen=True)
class Finding:
    """One condition at the sample that decided it."""

    name: str
    met: bool
    time_s: float
    text: str  # what was needed and what happened
    margin: float | None = None  # by how much it passed or failed, in `unit`
    unit: str = ""
    level: float = 0.0
    signal: PlannedSignal | None = None
    value: float = math.nan
    param: str | None = None
    flag: PlannedSignal | None = None  # whose name it has
    reached: bool = True  # false if its signal was not computed, so that it says nothing
    # Where its signal is left over from an earlier time: the conditions that kept the gate shut,
    # and what to say if those are to blame.
    shut_by: tuple[str, ...] = ()
    unreached_text: str = ""

    @property
    def unreached(self) -> "Finding":
        """Return this finding as a condition that was never evaluated."""
        return Finding(self.name, True, self.time_s, self.unreached_text, reached=False)

    @property
    def share(self) -> float:
        """Return the margin as a share of its level, or of one unit where the level is 0."""
        return math.inf if self.margin is None else self.margin / (abs(self.level) or 1)


def from_margins(met: NDArray[np.bool_], shares: Nearness) -> Nearness:
    squeezed = np.nan_to_num(1 - 1 / (1 + shares), nan=1.0)
    return np.where(met, np.maximum(squeezed, SLIGHT), -1 - squeezed)


def every(parts: Sequence[Nearness]) -> Nearness:
    """Combine the scores of conditions that must all hold."""
    worst = np.min(parts, axis=0)
    return np.where(worst > 0, worst, np.minimum(parts, 0).sum(axis=0))


def at_least(scores: Nearness, needed: int, first: int, last: int, outside: float) -> Nearness:
    """Return, for each sample, the score that `needed` samples of its window reach."""
    size, before = last - first + 1, max(-first, 0)
    padded = np.pad(scores, (before, max(last, 0)), constant_values=outside)
    if needed == 1:
        ranked = ndimage.maximum_filter1d(padded, size)
    elif needed == size:
        ranked = ndimage.minimum_filter1d(padded, size)
    else:
        ranked = ndimage.rank_filter(padded, size - needed, size)
    return np.asarray(ranked[before + first + size // 2 :][: len(scores)])
