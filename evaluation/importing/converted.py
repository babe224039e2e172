"""This module defines what every source's converter gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.recordings.errors import FallgraphError

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Converted:
    """A model's arrays, with the source library's own predictions to check them against."""

    arrays: dict[str, Any]  # of the trees or the layers
    link: str
    classes: Sequence[Any]
    features: int
    probabilities: Callable[[Floats], Any]  # the source library's own answer, a column a class
    columns: Sequence[str] = ()  # the features' names, where the source knows them
    typical: tuple[Any, Any] = (0.0, 1.0)  # the features' middle and spread, for made-up rows


def unsupported(part: str, hint: str) -> FallgraphError:
    return FallgraphError(f"Cannot convert {part}. {hint}")
