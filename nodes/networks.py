"""The layers of a neural network: how a model file holds them, and the step that runs them.

Every layer's result lies in one array, `s.values`, with a sample's channels side by side.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fallgraph.nodes.model_file import ModelFile

LAYERS = (
    *("convolve", "maximum", "average", "pad", "pick"),
    *("add", "multiply", "scale", "clip", "leaky", "elu"),
    *("relu", "abs", "tanh", "sigmoid", "softplus", "softsign", "erf"),
)
CONVOLVE, MAXIMUM, AVERAGE, PAD, PICK = range(5)
# From here on each value depends on one place only, so a layer can overwrite its source.
ADD, MULTIPLY, SCALE, CLIP, LEAKY, ELU = range(5, 11)
RELU, ABS, TANH, SIGMOID, SOFTPLUS, SOFTSIGN, ERF = range(11, 18)
SETTINGS_OF = {SCALE: 3, CLIP: 2, LEAKY: 1, ELU: 1}  # how many numbers each channel takes
BLOCK = 8  # outputs that are summed side by side, to share each load and fill a vector register
MAX_LAYERS, MAX_VALUES = 256, 1 << 20


class Layer(NamedTuple):
    kind: int
    source: int
    other: int  # the second source of a sum or a product
    target: int
    size: int  # of the result
    at: int  # where its constants begin
    shape: tuple[int, ...]


class Network:
    """Reads a file's layers, and gives each result a place that no later layer still needs."""

    def __init__(self, file: ModelFile, features: int) -> None:
        self.file, self.sizes = file, [features]
        self._constants: dict[str, list[Any]] = {"numbers": [], "blocks": [], "picks": []}
        kinds = file.take("layers", "text", "layers").tolist()
        if len(kinds) > MAX_LAYERS or not set(kinds) <= set(LAYERS):
            raise file.refuse(f"it has an unknown kind of layer, or over {MAX_LAYERS} layers")
        # Result 0 is the features, and result n + 1 is that of layer n.
        sources = file.positions("sources", len(kinds), "layers", 2).tolist()
        if any(max(pair) > n for n, pair in enumerate(sources)):
            raise file.refuse("a layer reads one that comes after it")
        last_read = {result: n for n, pair in enumerate(sources) for result in pair}
        starts, layers = [0], []
        for n, (name, (first, second)) in enumerate(zip(kinds, sources, strict=True)):
            kind = LAYERS.index(name)
            size, at, shape = self._read(n, kind, self.sizes[first], self.sizes[second])
            if not 0 < size <= MAX_VALUES:
                raise file.refuse(f"layer {n} gives {size} values")
            if kind >= ADD and last_read[first] == n:
                starts.append(starts[first])
            else:
                kept = [(starts[r], self.sizes[r]) for r in last_read if r <= n <= last_read[r]]
                starts.append(_first_gap(kept, size))
            self.sizes.append(size)
            layers.append(Layer(kind, starts[first], starts[second], starts[-1], size, at, shape))
        self.layers, self.result = tuple(layers), starts[-1]
        self.room = max(start + size for start, size in zip(starts, self.sizes, strict=True))

    @property
    def constants(self) -> dict[str, NDArray[Any]]:
        return {key: np.concatenate(parts) for key, parts in self._constants.items() if parts}

    def _keep(self, key: str, values: NDArray[Any]) -> int:
        at = sum(map(len, self._constants[key]))
        self._constants[key] += [values] if len(values) else []
        return at

    def _read(self, n: int, kind: int, size: int, other: int) -> tuple[int, int, tuple[int, ...]]:
        """Read a layer. Return the size of its result, where its constants begin, and its shape."""
        file = self.file
        if kind == PICK:
            picks = file.positions(f"{n}.picks", size, f"{n}.size")
            return len(picks), self._keep("picks", picks), ()
        if kind == PAD:
            before, after = file.positions(f"{n}.shape", MAX_VALUES, 2).tolist()
            at = self._keep("numbers", file.numbers(f"{n}.numbers", 1))
            return before + size + after, at, (before, size)
        if kind in (CONVOLVE, MAXIMUM, AVERAGE):
            return self._read_sliding(n, kind, size)
        if kind in SETTINGS_OF:
            settings = file.numbers(f"{n}.numbers", f"{n}.channels", SETTINGS_OF[kind])
            if size % len(settings):
                raise file.refuse(f"layer {n} does not fit the one before it")
            return size, self._keep("numbers", settings.ravel()), settings.shape
        if size != other:
            raise file.refuse(f"layer {n} joins results of unequal size")
        return size, 0, (1, 0)

    def _read_sliding(self, n: int, kind: int, size: int) -> tuple[int, int, tuple[int, ...]]:
        file = self.file
        channels, taps, stride, dilation = file.positions(f"{n}.shape", MAX_VALUES, 4).tolist()
        if not (channels and taps and stride and dilation) or size % channels:
            raise file.refuse(f"layer {n} does not fit the one before it")
        places = max((size // channels - dilation * (taps - 1) - 1) // stride + 1, 0)
        shape = (places, channels, taps, stride * channels, dilation * channels)
        if kind == MAXIMUM:
            return places * channels, 0, shape
        if kind == AVERAGE:
            shares = file.numbers(f"{n}.numbers", places)
            return places * channels, self._keep("numbers", shares), shape
        # A column for each output: its bias, and then a weight for each tap and channel.
        weights = file.numbers(f"{n}.numbers", 1 + taps * channels, f"{n}.outputs")
        outputs = weights.shape[1]
        whole = outputs - outputs % BLOCK
        blocks = weights[:, :whole].reshape(len(weights), whole // BLOCK, BLOCK).swapaxes(0, 1)
        first_block = self._keep("blocks", blocks.reshape(-1, BLOCK))
        at = self._keep("numbers", weights[:, whole:].T.ravel())
        if dilation == 1:  # the taps' samples then lie side by side
            shape = (places, taps * channels, 1, *shape[3:])
        return places * outputs, at, (*shape, outputs, first_block)


def _first_gap(taken: list[tuple[int, int]], size: int) -> int:
    free = 0
    for start, length in sorted(taken):
        if start - free >= size:
            break
        free = max(free, start + length)
    return free


def run_layer(c: Any, s: Any, layer: Any) -> None:
    kind, source, other, target, size, at, shape = layer
    if kind == CONVOLVE:
        _convolve(c, s, source, target, at, shape)
    elif kind <= AVERAGE:
        _pool(c, s, kind, source, target, at, shape)
    elif kind == PAD:
        for i in range(size):
            inside = shape[0] <= i < shape[0] + shape[1]
            s.values[target + i] = s.values[source + i - shape[0]] if inside else c.numbers[at]
    elif kind == PICK:
        for i in range(size):
            s.values[target + i] = s.values[source + c.picks[at + i]]
    else:
        for place in range(size // shape[0]):
            for channel in range(shape[0]):
                i = place * shape[0] + channel
                s.values[target + i] = _elementwise(
                    c, kind, s.values[source + i], s.values[other + i], at + channel * shape[1]
                )


def _convolve(c: Any, s: Any, source: int, target: int, at: int, shape: Any) -> None:
    """Run a convolution. A dense layer is a convolution with one place."""
    places, run, taps, stride, dilation, outputs, first_block = shape
    rows = 1 + taps * run
    for place in range(places):
        for block in range(outputs // BLOCK):
            t0, t1, t2, t3, t4, t5, t6, t7 = c.blocks[first_block + block * rows]
            for tap in range(taps):
                for i in range(run):
                    value = s.values[source + place * stride + tap * dilation + i]
                    weights = c.blocks[first_block + block * rows + 1 + tap * run + i]
                    t0, t1 = t0 + weights[0] * value, t1 + weights[1] * value
                    t2, t3 = t2 + weights[2] * value, t3 + weights[3] * value
                    t4, t5 = t4 + weights[4] * value, t5 + weights[5] * value
                    t6, t7 = t6 + weights[6] * value, t7 + weights[7] * value
            for k, done in enumerate((t0, t1, t2, t3, t4, t5, t6, t7)):
                s.values[target + place * outputs + block * BLOCK + k] = done
        for rest in range(outputs % BLOCK):
            total = c.numbers[at + rest * rows]
            for tap in range(taps):
                for i in range(run):
                    total += (
                        c.numbers[at + rest * rows + 1 + tap * run + i]
                        * s.values[source + place * stride + tap * dilation + i]
                    )
            s.values[target + place * outputs + outputs // BLOCK * BLOCK + rest] = total


def _pool(c: Any, s: Any, kind: int, source: int, target: int, at: int, shape: Any) -> None:
    places, channels, taps, stride, dilation = shape
    for place in range(places):
        for channel in range(channels):
            pooled = s.values[source + place * stride + channel]
            for tap in range(1, taps):
                value = s.values[source + place * stride + tap * dilation + channel]
                pooled = max(pooled, value) if kind == MAXIMUM else pooled + value
            if kind == AVERAGE:
                pooled *= c.numbers[at + place]
            s.values[target + place * channels + channel] = pooled


def _elementwise(c: Any, kind: int, x: float, y: float, at: int) -> float:
    if kind == ADD:
        return x + y
    if kind == MULTIPLY:
        return x * y
    if kind == SCALE:  # the centre comes off first, so that 100,000 Pa costs no precision
        return (x - c.numbers[at]) * c.numbers[at + 1] + c.numbers[at + 2]
    if kind == CLIP:
        return min(max(x, c.numbers[at]), c.numbers[at + 1])
    if kind == LEAKY:
        return x if x > 0.0 else x * c.numbers[at]
    if kind == ELU:
        return x if x > 0.0 else (math.exp(x) - 1.0) * c.numbers[at]
    if kind == RELU:
        return max(x, 0.0)
    if kind == ABS:
        return abs(x)
    if kind == TANH:
        return math.tanh(x)
    if kind == SIGMOID:
        return logistic(x)
    if kind == SOFTPLUS:
        return max(x, 0.0) + math.log(1.0 + math.exp(-abs(x)))
    if kind == SOFTSIGN:
        return x / (1.0 + abs(x))
    return _erf(x)


def logistic(x: float) -> float:
    small = math.exp(-abs(x))
    return (1.0 if x >= 0.0 else small) / (1.0 + small)


def _erf(x: float) -> float:
    """Return the error function by Abramowitz and Stegun's 7.1.26, within 1.5e-7."""
    t = 1.0 / (1.0 + 0.3275911 * abs(x))
    tail = 1.421413741 + t * (-1.453152027 + t * 1.061405429)
    tail = t * (0.254829592 + t * (-0.284496736 + t * tail))
    return math.copysign(1.0 - tail * math.exp(-x * x), x)
