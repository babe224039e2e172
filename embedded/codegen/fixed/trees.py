"""Turns a tree's splits into comparisons of integers, with an LSB of its own for each feature."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fallgraph.embedded.codegen.fixed.arithmetic import Arithmetic, Number, power_above
from fallgraph.embedded.codegen.runner import FAR
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Block, Expr, Load, Op, Variable

# 16 bits serve where most of a feature's levels are within this factor of its largest.
MAX_SPREAD = 64
# If they are all positive, the smallest may tell rest from motion, and keeps 16 counts or more.
MAX_POSITIVE_SPREAD = 1024


class Splits(NamedTuple):
    """This class describes the test `features[which[i]] <comparison> levels[i]`."""

    which: Array
    levels: Array
    comparison: str

    def in_counts(
        self, features: Sequence[Number], values: Mapping[Variable, Any], math: Arithmetic
    ) -> tuple[tuple[Expr, ...], NDArray[np.int64]]:
        """Return the features and the levels as integers. Each feature is cut off just past its
        outermost level, which changes no split."""
        which, levels = np.ravel(values[self.which]), np.ravel(values[self.levels])
        own = [np.abs(levels[(which == i) & (np.abs(levels) < FAR)]) for i in range(len(features))]
        own = [sizes[sizes > 0] for sizes in own]
        positive = [x for i, x in enumerate(own) if len(x) and levels[which == i].min() >= 0]
        short = all(x.max() <= MAX_SPREAD * np.median(x) for x in own if len(x))
        short &= all(x.max() <= MAX_POSITIVE_SPREAD * x.min() for x in positive)
        limit = 32767 if short and math.word_bits == 32 else 1 << 30
        rounded = np.floor if self.comparison in (">", "<=") else np.ceil
        codes, counts = [], np.zeros(len(levels), np.int64)
        for i, feature in enumerate(features):
            [code], lsb = math.aligned(feature)
            cut = max(power_above(own[i].max(initial=0) / (limit - 2) / lsb), 1.0)
            code = math.shifted(code, int(cut).bit_length() - 1)
            codes.append(math.saturated(code, limit) if i in which else ir.const(0))
            counts[which == i] = np.clip(rounded(levels[which == i] / lsb / cut), -limit - 1, limit)
        return tuple(codes), counts


def splits_in(body: Block) -> dict[Variable, Splits]:
    """Return the splits by their array of features, where neither that nor the levels serve
    anything else."""
    found: Counter[tuple[Array, Splits]] = Counter()
    loads: Counter[Array] = Counter()
    for item in ir.walk(body):
        match item:
            case Load(array):
                loads[array] += 1
            case Op("<" | "<=" | ">" | ">=", (Load(features, Load(which, i)), Load(levels, j))):
                storages = features.storage, which.storage, levels.storage
                if (
                    i == j
                    and storages == ("local", "constant", "constant")
                    and levels.type == "float"
                ):
                    found[features, Splits(which, levels, item.op)] += 1
    return {
        features: splits
        for (features, splits), count in found.items()
        if loads[features] == loads[splits.levels] == count
    }
