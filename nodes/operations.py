"""Operations that any node's step may call, and that the compiler knows by name.

Each function here is the operation's meaning in floats: Python inlines it like any other helper.
The C export has its own forms of some, which are cheaper or, in integers, more exact. A window
operation takes a port that has a window, and the offsets of its first and last sample.
"""

import math
from typing import Any

__all__ = [
    "angle_between",
    "angle_from_up",
    "median_of_three",
    "window_count",
    "window_max",
    "window_mean",
    "window_min",
    "window_sum",
]


def window_sum(x: Any, first: int, last: int, origin: float = 0.0) -> float:
    """Return the sum of the samples, each less `origin`, so that an offset costs no precision."""
    total = 0.0
    for k in range(first, last + 1):
        total += x[k] - origin
    return total


def window_mean(x: Any, first: int, last: int) -> float:
    """Return the mean of the samples. It is exact for a constant signal."""
    change = 0.0
    for k in range(first, last):
        change += x[k] - x[last]
    return x[last] + change * (1.0 / (last - first + 1))


def window_max(x: Any, first: int, last: int) -> float:
    """Return the largest of the samples."""
    best = x[last]
    for k in range(first, last):
        best = max(best, x[k])
    return best


def window_min(x: Any, first: int, last: int) -> float:
    """Return the smallest of the samples."""
    best = x[last]
    for k in range(first, last):
        best = min(best, x[k])
    return best


def window_count(x: Any, first: int, last: int) -> int:
    """Return the number of samples at which a flag holds."""
    count = 0
    for k in range(first, last + 1):
        count += x[k]
    return count


def median_of_three(a: float, b: float, c: float) -> float:
    """Return the middle one of three numbers."""
    return max(min(a, b), min(max(a, b), c))


def angle_between(a: Any, b: Any) -> float:
    """Return the angle between two vectors in radians, or a right angle if one has no length."""
    squares = a[0] * a[0] + a[1] * a[1] + a[2] * a[2]
    squares *= b[0] * b[0] + b[1] * b[1] + b[2] * b[2]
    cosine = (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) / math.sqrt(squares + 1e-30)
    return math.acos(max(-1.0, min(1.0, cosine)))


def angle_from_up(a: Any) -> float:
    """Return a vector's angle from the z axis in radians, or a right angle if it has no length."""
    cosine = a[2] / math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2] + 1e-20)
    return math.acos(max(-1.0, min(1.0, cosine)))
