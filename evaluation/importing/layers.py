"""Building the layers of a model file. A result is known by its number, and 0 is the features."""

from typing import Any

import numpy as np

from fallgraph.evaluation.importing.converted import Floats


class Layers:
    """Builds a network's layers. Each method returns the number of the new layer's result."""

    def __init__(self) -> None:
        self.entries: list[tuple[str, tuple[int, int], dict[str, Any]]] = []

    def add(self, kind: str, source: int, other: int | None = None, **arrays: Any) -> int:
        self.entries.append((kind, (source, source if other is None else other), arrays))
        return len(self.entries)

    def each(self, kind: str, source: int, *settings: Any) -> int:
        """Add an elementwise layer, each of whose settings is one number or one for each value."""
        table = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, settings))).astype(float)
        return self.add(kind, source, numbers=_one_period(table))

    def scale(self, source: int, gain: Any = 1.0, shift: Any = 0.0, centre: Any = 0.0) -> int:
        """Add (x - centre) * gain + shift, folded into the weights of a convolution before it."""
        scaled = self.each("scale", source, centre, gain, shift)
        settings = self.entries[-1][2]["numbers"]
        kind, sources, arrays = self.entries[source - 1] if source else self.entries[-1]
        if kind == "convolve" and arrays["numbers"].shape[1] % len(settings) == 0:
            weights = arrays["numbers"].astype(float)
            centre, gain, shift = np.resize(settings, (weights.shape[1], 3)).T
            weights = np.vstack([(weights[0] - centre) * gain + shift, weights[1:] * gain])
            self.entries[-1] = kind, sources, {**arrays, "numbers": weights}
        return scaled

    def convolve(
        self, source: int, weights: Floats, bias: Any, stride: int = 1, dilation: int = 1
    ) -> int:
        """Add a convolution, whose `weights` are indexed by tap, channel and output."""
        taps, channels, outputs = weights.shape
        numbers = np.vstack([np.broadcast_to(bias, outputs), weights.reshape(-1, outputs)])
        shape = [channels, taps, stride, dilation]
        return self.add("convolve", source, shape=shape, numbers=numbers)

    def dense(self, source: int, weights: Floats, bias: Any) -> int:
        return self.convolve(source, np.asarray(weights)[None], bias)

    def arrays(self, result: int) -> dict[str, Any]:
        """Return the arrays of the layers that a result needs."""
        needed = {result}
        for number in range(result, 0, -1):
            needed.update(self.entries[number - 1][1] if number in needed else ())
        order = sorted(needed | {0})
        kept = [self.entries[number - 1] for number in order[1:]]
        return {
            "layers": [kind for kind, _, _ in kept],
            "sources": [[order.index(source) for source in sources] for _, sources, _ in kept],
            **{f"{n}.{key}": v for n, (_, _, own) in enumerate(kept) for key, v in own.items()},
        }


def _one_period(table: Floats) -> Floats:
    """Return the shortest run of rows that the table repeats, usually one row a channel."""
    count = len(table)
    return next(
        table[:period]
        for period in range(1, count + 1)
        if count % period == 0 and np.array_equal(table[period:], table[: count - period])
    )
