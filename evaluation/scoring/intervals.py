"""Intervals and tests whose unit is the person: one person's trials resemble each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fallgraph.evaluation.scoring.metrics import (
    RATES,
    ConfusionCounts,
    CountArray,
    fraction,
    measure,
)

TAIL = 0.025  # on each side of a 95 % interval
EXACT_UP_TO_SUBJECTS = 16
RANDOM_SWAPS = 20_000
_CONTINUOUS = ConfusionCounts._fields.index("continuous_s")

Interval = tuple[float, float]


def _without_each(name: str, subjects: CountArray) -> CountArray:
    """Compute the measure with each subject left out in turn. It is inf if they add nothing."""
    whole = subjects.sum(0)
    rest = whole - subjects
    (top, bottom), (tops, bottoms) = fraction(name, whole), fraction(name, rest)
    return np.where((tops != top) | (bottoms != bottom), measure(name, rest), np.inf)


def _jackknife(estimates: CountArray) -> tuple[float, float] | None:
    """Return the jackknife variance, and Student's quantile for that many people."""
    count = len(estimates)
    if count < 2 or np.isnan(estimates).any():
        return None
    return float((count - 1) * estimates.var()), float(special.stdtrit(count - 1, 1 - TAIL))


def interval(name: str, subjects: CountArray) -> Interval | None:
    """Return a measure's 95 % interval, from the counts of two or more subjects.

    A jackknife over people estimates the effective sample size, and the exact binomial or
    Poisson interval is taken at that size (Korn and Graubard's method). Unlike a
    bootstrap it keeps a width when every trial is right.
    """
    top, size = map(float, fraction(name, subjects.sum(0)))
    if name in RATES and subjects[:, _CONTINUOUS].any():
        subjects = subjects[subjects[:, _CONTINUOUS] > 0]  # those with continuous recordings
    estimates = _without_each(name, subjects)
    if not size:
        return None
    return clustered_interval(top / size, size, estimates[~np.isinf(estimates)], name in RATES)


def clustered_interval(
    value: float, size: float, without_each: CountArray, is_rate: bool = False
) -> Interval | None:
    """Return the 95 % interval of a share or rate, given its values without each person in turn."""
    if (spread := _jackknife(without_each)) is None:
        return None
    variance, student = spread
    independent = (value if is_rate else value * (1 - value)) / size
    efficiency = min(1.0, independent / variance) if variance > 0 else 1.0
    size *= efficiency * (float(special.ndtri(1 - TAIL)) / student) ** 2
    hits = value * size
    if is_rate:
        low = special.gammaincinv(hits, TAIL) / size if hits else 0
        return float(low), float(special.gammaincinv(hits + 1, 1 - TAIL) / size)
    low = special.betaincinv(hits, size - hits + 1, TAIL) if value > 0 else 0
    high = special.betaincinv(hits + 1, size - hits, 1 - TAIL) if value < 1 else 1
    return float(low), float(high)


def permutation_test(name: str, first: CountArray, second: CountArray) -> float:
    """Return the p-value of a paired permutation test, which swaps the graphs within people.

    The test is exact for a few people, and uses a seeded sample of the swaps for more.
    """
    whole, other = first.sum(0), second.sum(0)
    difference = float(measure(name, whole) - measure(name, other))
    moves = (second - first)[(second != first).any(1)]
    count = len(moves)
    if count <= EXACT_UP_TO_SUBJECTS:
        swaps = np.arange(2**count)[:, None] >> np.arange(count) & 1
    else:
        swaps = np.random.default_rng(0).integers(0, 2, (RANDOM_SWAPS, count))
        swaps[0] = 0  # what was seen counts too, so that p is never 0
    moved = swaps.astype(np.float64) @ moves
    swapped = measure(name, whole + moved) - measure(name, other - moved)
    return float(np.mean(np.abs(swapped) >= abs(difference) * (1 - 1e-9) - 1e-12))


@dataclass(frozen=True)
class Difference:
    """This class says how far one graph's measure exceeds another's on the same people."""

    name: str
    value: float
    standard_error: float  # NaN with fewer than two people
    people: int
    influence: Interval  # how far down and up the most unusual person moves the value
    p_value: float  # the larger of the t test's and the swap test's

    def interval(self, risk: float, shown: bool) -> Interval | None:
        """Return the interval, which includes zero unless the difference is `shown` to be real.

        Differences are skewed, since a few people cause most errors, and Student's interval alone
        is then too short. So each end allows for one more person like the most unusual one.
        """
        if math.isnan(self.standard_error):
            return None
        half_width = float(special.stdtrit(self.people - 1, 1 - risk / 2)) * self.standard_error
        bound = math.inf if self.name in RATES else 1.0
        low, high = (
            max(self.value + self.influence[0] - half_width, -bound),
            min(self.value + self.influence[1] + half_width, bound),
        )
        return (low, high) if shown else (min(low, 0.0), max(high, 0.0))


def paired(name: str, first: CountArray, second: CountArray) -> Difference:
    """Test the difference between two graphs, given each subject's counts under both."""
    whole, other = first.sum(0), second.sum(0)
    value = float(measure(name, whole) - measure(name, other))
    bears = ~np.isinf(_without_each(name, first)) | ~np.isinf(_without_each(name, second))
    if name in RATES and first[:, _CONTINUOUS].any():
        bears = first[:, _CONTINUOUS] > 0
    estimates = (measure(name, whole - first) - measure(name, other - second))[bears]
    spread, people = _jackknife(estimates), len(estimates)
    if spread is None:
        return Difference(name, value, math.nan, people, (0.0, 0.0), 1.0)
    error = math.sqrt(max(spread[0], _counting_variance(name, first, second)))
    influence = min(value - float(estimates.max()), 0.0), max(value - float(estimates.min()), 0.0)
    clear_of_zero = max(value + influence[0], -value - influence[1], 0.0)
    p_student = float(2 * special.stdtr(people - 1, -clear_of_zero / error))
    p_value = max(p_student, permutation_test(name, first, second))
    return Difference(name, value, error, people, influence, p_value)


def _counting_variance(name: str, first: CountArray, second: CountArray) -> float:
    """Return the variance if each trial or alarm on which two graphs differ were independent.

    A few people can agree by luck, and the jackknife then finds no variance at all. As in Bonett
    and Price's interval, one disagreement each way is added.
    """
    middle, differing = (first + second).sum(0) / 2, np.abs(first - second).sum(0)
    variance = 0.0
    for gained, lost in (("fn", "tp"), ("fp", "tn"), ("unmatched", None), ("trial_alarms", None)):
        step = (
            np.array([(field == gained) - (field == lost) for field in ConfusionCounts._fields])
            * 1e-3
        )
        has_hours = middle[_CONTINUOUS] > 0
        occurs = (middle * np.abs(step)).any() if lost else has_hours == (gained == "unmatched")
        if occurs:
            slope = float(measure(name, middle + step) - measure(name, middle)) / 1e-3
            variance += slope**2 * (differing[ConfusionCounts._fields.index(gained)] + 2)
    return variance


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust p-values for multiple comparisons by Holm's method."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return [min(float(value), 1.0) for value in adjusted]
