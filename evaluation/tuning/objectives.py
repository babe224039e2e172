"""This module describes what a search tries to reach."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.scoring.metrics import (
    RATES,
    ConfusionCounts,
    CountArray,
    fraction,
    measure,
)
from fallgraph.recordings.errors import FallgraphError

_FREE = ("balanced_accuracy", "accuracy", "f1")
_NUMBER = r"(\d{1,9}(?:\.\d{1,9})?)"
_SHARE = re.compile(rf"(sensitivity|specificity) at {_NUMBER} ?% ?(sensitivity|specificity)?")
_RATE = re.compile(rf"sensitivity at {_NUMBER} ?(?:false alarms? )?(?:a |an |per |/)(day|hour)")
# Too small to outweigh one trial, and large enough to settle a tie.
_TIE = 1e-9


@dataclass(frozen=True)
class Objective:
    """The aim of a search: the highest `measure`, while the `limited` one keeps to `limit`."""

    measure: str
    limited: str | None = None
    limit: float = 0.0

    def __str__(self) -> str:
        name = self.measure.replace("_", " ")
        if self.limited in RATES:
            return f"{name} at {self.limit:g} {self.limited.replace('_', ' ')}"
        return f"{name} at {100 * self.limit:g} % {self.limited}" if self.limited else name

    @property
    def ignores_hours(self) -> bool:
        """Return whether false alarms in continuous recordings only settle ties."""
        return self.measure != "f1" and self.limited not in RATES

    def shortfall(self, counts: CountArray | ConfusionCounts) -> CountArray:
        """Return by how much each setting misses the limit."""
        if self.limited is None:
            return np.zeros(np.shape(counts)[:-1])
        beyond = measure(self.limited, counts) - self.limit
        return np.maximum((beyond if self.limited in RATES else -beyond) - 1e-12, 0)

    def merit(self, counts: CountArray) -> CountArray:
        """Rank settings, higher being better. Any within the limit beats all those outside it."""
        value, shortfall = measure(self.measure, counts), self.shortfall(counts)
        # Among equals, fewer errors of any kind.
        errors = counts[..., 1] + counts[..., 3] + counts[..., 4]
        return np.where(shortfall > 0, -1 - shortfall + _TIE * value, value - _TIE * errors)

    def finalists(self, counts: CountArray) -> NDArray[np.bool_]:
        """Mark the best settings. Under a limit, prefer the safest that is as good within chance.

        The very best setting spends the last error that the limit allows on a trial or two, and
        breaks the limit on new people. This is Breiman's rule of one standard error.
        """
        merit = self.merit(counts)
        if self.limited and (within := self.shortfall(counts) == 0).any():
            value, limited = measure(self.measure, counts), measure(self.limited, counts)
            room = (limited - self.limit) * (-1 if self.limited in RATES else 1)
            best = np.where(within, value, -np.inf).argmax()
            close = within & (value >= value[best] - _standard_error(self.measure, counts[best]))
            merit = np.where(close & (room == room[close].max()), merit, -np.inf)
        return merit == merit.max()

    def check(self, counts: ConfusionCounts, where: str) -> None:
        for name in filter(None, (self.measure, self.limited)):
            if counts.measure(name) is None:
                raise FallgraphError(
                    f"The aim needs {name.replace('_', ' ')}, which {where} cannot give. Tune on "
                    "falls and other activities from several people, or choose another --aim."
                )


def _standard_error(name: str, counts: CountArray) -> CountArray:
    value, size = measure(name, counts), fraction(name, counts)[1]
    return np.sqrt((value if name in RATES else value * (1 - value)) / size)


def parse_objective(text: str) -> Objective:
    words = " ".join(text.lower().replace("_", " ").split())
    if words.replace(" ", "_") in _FREE:
        return Objective(words.replace(" ", "_"))
    if match := _RATE.fullmatch(words):
        return Objective("sensitivity", f"false_alarms_per_{match[2]}", float(match[1]))
    if (match := _SHARE.fullmatch(words)) and match[1] != match[3] and float(match[2]) <= 100:
        other = "specificity" if match[1] == "sensitivity" else "sensitivity"
        return Objective(match[1], other, float(match[2]) / 100)
    raise FallgraphError(
        f"Cannot read the aim '{text[:80]}'. Give balanced_accuracy, accuracy, f1, 'sensitivity at "
        "99.5 % specificity', 'specificity at 100 % sensitivity' or 'sensitivity at 1 false alarm "
        "a day'."
    )
