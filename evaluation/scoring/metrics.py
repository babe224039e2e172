"""Counts, and the shares and rates that follow from them.

A CountArray is an array whose last axis holds the fields of `ConfusionCounts`, so that one formula
serves a score, a subject and a thousand settings at once.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

WAKING_HOURS = 16.5  # Bourke's day
SHARES = ("sensitivity", "specificity", "accuracy", "balanced_accuracy", "precision", "f1")
RATES = ("false_alarms_per_hour", "false_alarms_per_day")
MEASURES = SHARES + RATES

CountArray = NDArray[np.float64]


class ConfusionCounts(NamedTuple):
    """The confusion counts of some recordings, and the time in which alarms could be false.

    A fall is a trial, or a labelled time in a continuous recording. `tn` and `fp` count trials.
    """

    tp: int = 0
    fn: int = 0
    tn: int = 0
    fp: int = 0
    unmatched: int = 0  # alarms in continuous recordings that match no fall
    continuous_s: float = 0.0
    trial_alarms: int = 0  # every alarm in the trials without a fall
    trial_s: float = 0.0  # the length of those trials

    @property
    def hours(self) -> float:
        """Return the hours of the continuous recordings, or else of the trials without a fall."""
        return (self.continuous_s or self.trial_s) / 3600

    @property
    def false_alarms(self) -> int:
        """Return the number of wrong alarms in `hours`."""
        return self.unmatched if self.continuous_s else self.trial_alarms

    def measure(self, name: str) -> float | None:
        """Return one of MEASURES, or None where it is undefined."""
        value = float(measure(name, self))
        return None if math.isnan(value) else value


def total(parts: Iterable[ConfusionCounts]) -> ConfusionCounts:
    return ConfusionCounts(*map(sum, zip(*parts, strict=True)))


def ratio(top: ArrayLike, bottom: ArrayLike) -> CountArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.asarray(bottom) > 0, np.divide(top, bottom), np.nan)


def fraction(name: str, counts: ArrayLike) -> tuple[CountArray, CountArray]:
    """Return a measure's numerator and denominator. The latter is 0 where it is undefined."""
    tp, fn, tn, fp, unmatched, continuous_s, trial_alarms, trial_s = np.moveaxis(
        np.asarray(counts, np.float64), -1, 0
    )
    falls, others, wrong = tp + fn, tn + fp, fp + unmatched
    both = (falls > 0) & (others > 0)
    judged = (falls > 0) & ((others > 0) | (continuous_s > 0))
    if name in RATES:
        period_s = 3600 * (WAKING_HOURS if name.endswith("day") else 1)
        seconds = np.where(continuous_s > 0, continuous_s, trial_s)
        return np.where(continuous_s > 0, unmatched, trial_alarms), seconds / period_s
    if name == "balanced_accuracy":
        # The size of a single sample whose share would be as uncertain.
        size = np.nan_to_num(ratio(4 * falls * others, falls + others))
        return np.nan_to_num(ratio(tp, falls) + ratio(tn, others)) / 2 * size, size
    return {
        "sensitivity": (tp, falls),
        "specificity": (tn, others),
        "accuracy": (tp + tn, (falls + others) * both),
        "precision": (tp, (tp + wrong) * judged),
        "f1": (tp, (tp + (fn + wrong) / 2) * judged),
    }[name]


def measure(name: str, counts: ArrayLike) -> CountArray:
    """Compute one of MEASURES for each row of counts, with NaN where it is undefined."""
    return ratio(*fraction(name, counts))
