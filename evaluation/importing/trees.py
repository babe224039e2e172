"""Any library's trees as the arrays of a model file, with each split exactly where it was."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.importing.converted import Floats, unsupported

Integers = NDArray[np.int64]
# From values, and which feature each is, to what the splits see. It must never descend.
Scaling = Callable[[Floats, Integers], Floats]
LARGEST, SMALLEST = float(np.finfo(np.float32).max), float(np.finfo(np.float32).tiny)


@dataclass(frozen=True)
class Tree:
    """One tree, with a row for each node. A value that is at most the threshold goes left."""

    left: Integers  # -1 at a leaf
    right: Integers
    feature: Integers
    threshold: Floats
    value: Floats  # a column for each sum that the tree adds to
    first_sum: int = 0


@dataclass(frozen=True)
class Trees:
    """An ensemble of trees, and the link from their sums to probabilities."""

    trees: Sequence[Tree]
    bias: Any
    link: str
    single: bool  # the library rounds a feature to single precision before it compares

    def arrays(self, scaling: Scaling | None = None) -> dict[str, Any]:
        orders = [_parents_first(tree) for tree in self.trees]
        pairs = list(zip(self.trees, orders, strict=True))
        splits = sum(map(len, orders))
        if not splits:
            raise unsupported(
                "trees without any split", "They give every row one answer: fit on more rows."
            )
        values = np.concatenate([tree.value[tree.left < 0] for tree in self.trees])
        leaves, leaf_of = np.unique(values.astype(float), axis=0, return_inverse=True)
        roots, children, split, leaf = [], [], 0, 0
        for tree, order in pairs:
            place, ends = np.zeros(len(tree.left), int), np.flatnonzero(tree.left < 0)
            place[order] = split + np.arange(len(order))
            place[ends] = splits + leaf_of.ravel()[leaf : leaf + len(ends)]
            roots.append(place[0])
            children.append(place[np.column_stack([tree.left[order], tree.right[order]])])
            split, leaf = split + len(order), leaf + len(ends)
        feature = np.concatenate([tree.feature[order] for tree, order in pairs]).astype(np.int64)
        threshold = np.concatenate([tree.threshold[order] for tree, order in pairs])

        def goes_left(values: Floats) -> NDArray[np.bool_]:
            seen = scaling(values, feature) if scaling else values
            return np.asarray((seen.astype(np.float32) if self.single else seen) <= threshold)

        levels = _last_true(goes_left, splits)
        # Exported C takes anything smaller for 0, and 0 must stay over a negative threshold.
        levels[(levels < 0) & (levels > -SMALLEST)] = -SMALLEST
        return {
            "roots": np.array(roots, np.uint32),
            "first_sum": np.array([tree.first_sum for tree in self.trees], np.uint32),
            "feature": feature.astype(np.uint32),
            "threshold": levels,
            "children": np.concatenate(children).astype(np.uint32),
            "leaves": leaves,
            "bias": np.ravel(self.bias).astype(float),
        }


def _parents_first(tree: Tree) -> Integers:
    """Order the splits depth first, which keeps a path close together in memory."""
    left, right = tree.left.tolist(), tree.right.tolist()
    order, waiting = [], [0]
    while waiting:
        if left[node := waiting.pop()] >= 0:
            order.append(node)
            waiting += [right[node], left[node]]
    return np.array(order, np.int64)


def _last_true(test: Callable[[Floats], NDArray[np.bool_]], count: int) -> Floats:
    """Find, for each split, the largest double that passes, by bisection on the bits.

    So a scaler and the library's rounding both end up in the threshold, and ties stay ties.
    """

    def number(rank: Integers) -> Floats:
        return np.copysign(np.abs(rank).view(np.float64), rank)

    high = np.full(count, LARGEST).view(np.int64) + 1
    low = 1 - high
    with np.errstate(over="ignore"):
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            passes = test(number(middle))
            low, high = np.where(passes, middle, low), np.where(passes, high, middle)
    return number(low)
