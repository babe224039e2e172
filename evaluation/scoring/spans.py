"""Arithmetic on sets of time spans. Each function returns sorted spans that do not overlap."""

import heapq
import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fallgraph.recordings.annotations import Annotation

Span = tuple[float, float]  # the start and the end, in seconds


def union(spans: Iterable[Span]) -> list[Span]:
    """Join the spans that overlap or touch."""
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined


def complement(spans: Iterable[Span]) -> list[Span]:
    """Return all the time that the spans leave free."""
    edges = [-math.inf, *(edge for span in union(spans) for edge in span), math.inf]
    return union((a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b)


def intersection(first: Iterable[Span], second: Iterable[Span]) -> list[Span]:
    """Return the time that lies in both sets of spans."""
    return complement([*complement(first), *complement(second)])


def widened(spans: Iterable[Span], margin_s: float) -> list[Span]:
    """Return the time within a margin of the spans."""
    return union((start - margin_s, end + margin_s) for start, end in spans)


def inside(times_s: NDArray[np.float64], spans: Sequence[Span]) -> NDArray[np.bool_]:
    """Mark the times that lie in any of some sorted, separate spans, ends included."""
    starts_s, ends_s = np.array([(-math.inf, -math.inf), *spans]).T
    return np.asarray(times_s <= ends_s[np.searchsorted(starts_s, times_s, "right") - 1])


def length_s(spans: Iterable[Span]) -> float:
    return sum(end - start for start, end in spans)


def covers(spans: Sequence[Span], start_s: float, end_s: float) -> bool:
    """Return whether one of some sorted, separate spans holds all of a span."""
    position = bisect_right(spans, (start_s, math.inf)) - 1
    return position >= 0 and end_s <= spans[position][1]


def without_overlaps(annotations: Iterable[Annotation]) -> list[Annotation]:
    """Give each moment to the shortest annotation that covers it, as the most specific."""
    waiting = sorted(annotations, key=lambda each: each.start_s, reverse=True)
    edges = sorted({edge for each in waiting for edge in (each.start_s, each.end_s)})
    begun: list[tuple[float, float, str]] = []
    parts: list[Annotation] = []
    for start, end in pairwise(edges):
        while waiting and waiting[-1].start_s <= start:
            each = waiting.pop()
            heapq.heappush(begun, (each.end_s - each.start_s, each.end_s, each.text))
        while begun and begun[0][1] <= start:
            heapq.heappop(begun)
        if begun:
            goes_on = parts and (parts[-1].end_s, parts[-1].text) == (start, begun[0][2])
            parts.append(Annotation(parts.pop().start_s if goes_on else start, end, begun[0][2]))
    return parts
