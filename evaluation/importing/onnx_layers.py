"""ONNX's computing operators as our layers. Arguments have the names and defaults of its standard.

A setting that cannot be converted raises ValueError.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from fallgraph.evaluation.importing.layers import Layers
from fallgraph.evaluation.importing.trees import LARGEST, Integers


@dataclass(frozen=True)
class Tensor:
    """A value that depends on the input. Its first axis is the batch."""

    result: int
    size: int  # of that result
    places: Integers  # where in the result each element lies


class Operators:
    """Translates ONNX operators into layers."""

    def __init__(self) -> None:
        self.layers = Layers()
        self.reads_time_first = False

    def in_order(self, x: Tensor, order: Integers) -> int:
        """Return a result that holds just these elements of the tensor's, in this order."""
        if np.array_equal(order, np.arange(x.size)):
            return x.result
        return self.layers.add("pick", x.result, picks=order)

    def _fresh(self, result: int, x: Tensor, shape: Sequence[int], by_time: bool = False) -> Tensor:
        places = np.arange(math.prod(shape))
        places = places.reshape(shape[::-1]).T if by_time else places.reshape(shape)
        return Tensor(result, places.size, np.broadcast_to(places, (len(x.places), *shape)))

    def _by_place(self, x: Tensor, *settings: Any) -> tuple[Tensor, list[Any]]:
        """Return the tensor with each element stored once, and the settings in memory order."""
        places = x.places[0].ravel()
        if not np.array_equal(np.sort(places), np.arange(x.size)):
            x = self._fresh(self.in_order(x, places), x, x.places.shape[1:])
        order = np.argsort(x.places[0].ravel())
        return x, [np.broadcast_to(s, x.places.shape)[0].ravel()[order] for s in settings]

    def each(self, x: Tensor, *settings: Any, kind: str) -> Tensor:
        if not settings:
            return replace(x, result=self.layers.add(kind, x.result))
        x, spread = self._by_place(x, *settings)
        return replace(x, result=self.layers.each(kind, x.result, *spread))

    def scale(self, x: Tensor, gain: Any = 1.0, shift: Any = 0.0, centre: Any = 0.0) -> Tensor:
        x, spread = self._by_place(x, gain, shift, centre)
        return replace(x, result=self.layers.scale(x.result, *spread))

    def _pair(self, kind: str, x: Tensor, y: Tensor) -> Tensor:
        if x.places.size < y.places.size:
            x, y = y, x
        x, (order,) = self._by_place(x, y.places)
        return replace(x, result=self.layers.add(kind, x.result, self.in_order(y, order)))

    def add(self, x: Any, y: Any) -> Tensor:
        x, y = (x, y) if isinstance(x, Tensor) else (y, x)
        return self._pair("add", x, y) if isinstance(y, Tensor) else self.scale(x, shift=y)

    def subtract(self, x: Any, y: Any) -> Tensor:
        return (
            self.add(x, self.scale(y, -1.0)) if isinstance(y, Tensor) else self.scale(x, centre=y)
        )

    def multiply(self, x: Any, y: Any) -> Tensor:
        x, y = (x, y) if isinstance(x, Tensor) else (y, x)
        return self._pair("multiply", x, y) if isinstance(y, Tensor) else self.scale(x, y)

    def divide(self, x: Tensor, y: Any) -> Tensor:
        if isinstance(y, Tensor):
            raise ValueError("its divisor is not a constant")
        return self.scale(x, 1 / y.astype(float))

    def power(self, x: Any, exponent: Any) -> Tensor:
        if isinstance(exponent, Tensor) or np.ravel(exponent).tolist() not in ([1], [2], [3], [4]):
            raise ValueError("its exponent is not 1, 2, 3 or 4")
        return reduce(self.multiply, [x] * int(exponent.item()))  # type: ignore[no-any-return]

    def extreme(self, x: Any, y: Any, *, bound: str) -> Tensor:
        x, y = (x, y) if isinstance(x, Tensor) else (y, x)
        if isinstance(y, Tensor):
            raise ValueError("neither of its inputs is a constant")
        return self.clip(x, **{bound: y})

    def batch_normalisation(
        self, x: Tensor, *learnt: Any, epsilon: float = 1e-5, training_mode: int = 0, **_: Any
    ) -> Tensor:
        if training_mode:
            raise ValueError("it is in training mode, so call eval() before exporting")
        shape = (-1, *[1] * (x.places.ndim - 2))
        gain, shift, mean, variance = (part.astype(float).reshape(shape) for part in learnt)
        return self.scale(x, gain / np.sqrt(variance + epsilon), shift, mean)

    def clip(self, x: Tensor, low: Any = None, high: Any = None, **older: float) -> Tensor:
        low = older.get("min", -LARGEST) if low is None else low
        high = older.get("max", LARGEST) if high is None else high
        return self.each(x, np.maximum(low, -LARGEST), np.minimum(high, LARGEST), kind="clip")

    def hard_sigmoid(self, x: Tensor, alpha: float = 0.2, beta: float = 0.5) -> Tensor:
        return self.clip(self.scale(x, alpha, beta), 0.0, 1.0)

    def selu(self, x: Tensor, alpha: float = 1.67326324, gamma: float = 1.05070099) -> Tensor:
        return self.scale(self.each(x, alpha, kind="elu"), gamma)

    def celu(self, x: Tensor, alpha: float = 1.0) -> Tensor:
        return self.scale(
            self.each(self.each(x, 0, 1 / alpha, 0, kind="scale"), 1, kind="elu"), alpha
        )

    def gelu(self, x: Tensor, approximate: bytes = b"none") -> Tensor:
        scale = partial(self.each, kind="scale")  # not folded, since `x` is needed as it is
        if approximate == b"tanh":
            root = math.sqrt(2 / math.pi)
            inner = self.multiply(x, scale(self.multiply(x, x), 0, 0.044715 * root, root))
            step = self.each(inner, kind="tanh")
        else:
            step = self.each(scale(x, 0, math.sqrt(0.5), 0), kind="erf")
        return self.multiply(self.scale(step, 0.5, 0.5), x)

    def mish(self, x: Tensor) -> Tensor:
        return self.multiply(self.each(self.each(x, kind="softplus"), kind="tanh"), x)

    def where(self, over: Any, x: Any, y: Any) -> Tensor:
        """Accept PyTorch's softplus, which is x itself over 20, where the two differ by 2e-9."""
        softened = isinstance(y, Tensor) and self.layers.entries[y.result - 1][:2]
        is_far = isinstance(over, tuple) and over[0] is x and np.min(over[1]) >= 15
        if not is_far or softened != ("softplus", (x.result, x.result)):
            raise ValueError("it is no part of a softplus")
        return replace(y)

    def concatenate(self, *parts: Tensor, axis: int) -> Tensor:
        """Concatenate by padding each part to the full size and adding them."""
        starts = np.cumsum([0, *(part.size for part in parts)]).tolist()
        placed = list(zip(parts, starts, strict=False))
        padded = [
            self.layers.add("pad", x.result, shape=[at, starts[-1] - at - x.size], numbers=[0.0])
            for x, at in placed
        ]
        places = np.concatenate([x.places + at for x, at in placed], axis)
        return Tensor(reduce(partial(self.layers.add, "add"), padded), starts[-1], places)

    def matmul(self, x: Tensor, weights: Any, bias: Any = 0.0) -> Tensor:
        if isinstance(weights, Tensor) or weights.ndim != 2:
            raise ValueError("its second factor is not a constant matrix")
        places, bias = x.places[0], np.ravel(bias)
        if places.size == len(weights):
            by_place = np.zeros((x.size, weights.shape[1]), weights.dtype)
            np.add.at(by_place, places.ravel(), weights)
            result = self.layers.dense(x.result, by_place, bias)
        else:
            result = self.layers.convolve(self.in_order(x, places.ravel()), weights[None], bias)
        return self._fresh(result, x, (*places.shape[:-1], weights.shape[1]))

    def gemm(self, x: Tensor, weights: Any, bias: Any = None, **settings: Any) -> Tensor:
        if settings.get("transA") or isinstance(weights, Tensor) or isinstance(bias, Tensor):
            raise ValueError("it is not the input times a constant matrix")
        weights = settings.get("alpha", 1.0) * (weights.T if settings.get("transB") else weights)
        return self.matmul(x, weights, 0.0 if bias is None else settings.get("beta", 1.0) * bias)

    def _samples(self, x: Tensor, before: int, after: int, fill: float) -> int:
        """Return a result with each sample's channels side by side, and padded in time."""
        channels = x.places.shape[1]
        result = self.in_order(x, x.places[0].reshape(channels, -1).T.ravel())
        if not before + after:
            return result
        shape = [before * channels, after * channels]
        return self.layers.add("pad", result, shape=shape, numbers=[float(fill)])

    def _note_layout(self, x: Tensor) -> None:
        """Note whether the input is read time first, which only the first convolution shows."""
        if not {"convolve", "maximum", "average"} & {kind for kind, _, _ in self.layers.entries}:
            steps = abs(np.diff(x.places[0, :2], axis=0))
            self.reads_time_first = steps.max(initial=0) == 1 and x.places[0, 0].size > 1

    def convolve(self, x: Tensor, weights: Any, bias: Any = None, **settings: Any) -> Tensor:
        slide = _Slide(x, weights.shape[2:], **settings)
        self._note_layout(x)
        channels, groups = x.places.shape[1], settings.get("group", 1)
        # Groups become one convolution, with zeros between them.
        full = np.zeros((slide.taps, channels, len(weights)), weights.dtype)
        for output, own in enumerate(weights.reshape(len(weights), -1, slide.taps)):
            first = output // (len(weights) // groups) * len(own)
            full[:, first : first + len(own), output] = own.T
        source = self._samples(x, slide.before, slide.after, 0.0)
        bias = np.zeros(1, weights.dtype) if bias is None else bias
        result = self.layers.convolve(source, full, bias, slide.stride, slide.dilation)
        return slide.shaped(self._fresh(result, x, (len(weights), slide.places), by_time=True))

    def pool(self, x: Tensor, *, kind: str, **settings: Any) -> Tensor:
        slide = _Slide(x, settings.get("kernel_shape", x.places.shape[2:]), **settings)
        if "kernel_shape" in settings:
            self._note_layout(x)
        channels, shares = x.places.shape[1], {}
        if kind == "average":
            padded = settings.get("count_include_pad", 0)
            counted = np.pad(
                np.ones(slide.length), (slide.before, slide.after), constant_values=padded
            )
            counted = np.pad(counted, (0, slide.overhang))
            taps = np.arange(slide.places)[:, None] * slide.stride
            taps = taps + np.arange(slide.taps) * slide.dilation
            shares = {"numbers": 1 / counted[taps].sum(axis=1)}
        fill = 0.0 if kind == "average" else -LARGEST
        source = self._samples(x, slide.before, slide.after + slide.overhang, fill)
        shape = [channels, slide.taps, slide.stride, slide.dilation]
        result = self.layers.add(kind, source, shape=shape, **shares)
        return slide.shaped(self._fresh(result, x, (channels, slide.places), by_time=True))

    def reduce(
        self, x: Tensor, axes: Any = None, *, kind: str, keepdims: int = 1, **_: Any
    ) -> Tensor:
        axes = sorted(int(axis) % x.places.ndim for axis in np.ravel(0 if axes is None else axes))
        if 0 in axes:
            raise ValueError("it mixes the rows of a batch")
        count = math.prod(x.places.shape[axis] for axis in axes)
        moved = np.moveaxis(x.places, axes, range(-len(axes), 0)).reshape(len(x.places), -1, count)
        pooled = self.pool(replace(x, places=moved), kind="average" if kind == "sum" else kind)
        pooled = self.scale(pooled, count) if kind == "sum" else pooled
        shape = x.places.max(axis=tuple(axes), keepdims=bool(keepdims)).shape
        return replace(pooled, places=pooled.places.reshape(shape))

    def pad(
        self,
        x: Tensor,
        pads: Any,
        value: Any = None,
        axes: Any = None,
        mode: bytes = b"constant",
    ) -> Tensor:
        widths = np.zeros((x.places.ndim, 2), int)
        widths[slice(None) if axes is None else axes] = np.reshape(pads, (2, -1)).T
        if mode != b"constant":
            return replace(x, places=np.pad(x.places, widths, mode.decode()))  # type: ignore[call-overload]
        if not widths.any():
            return x
        fill = [0.0 if value is None else float(np.ravel(value)[0])]
        result = self.layers.add("pad", x.result, shape=[0, 1], numbers=fill)
        return Tensor(result, x.size + 1, np.pad(x.places, widths, constant_values=x.size))


class _Slide:
    """This class says how a kernel moves along the one axis of time. Any other must have a length
    of 1."""

    def __init__(self, x: Tensor, kernel: Sequence[int], **settings: Any) -> None:
        self.lengths = x.places.shape[2:]
        count, self.length, self.taps = len(kernel), math.prod(self.lengths), math.prod(kernel)
        self.axis = axis = int(np.argmax(self.lengths))
        pads = settings.get("pads", [0] * 2 * count)
        self.before, self.after = pads[axis], pads[axis + count]
        along = self.lengths[axis], kernel[axis], self.before + self.after
        if (self.length, self.taps, sum(pads)) != along:
            raise ValueError(f"it works in {count} dimensions, and only 1-D is converted")
        self.stride = settings.get("strides", [1] * count)[axis]
        self.dilation = settings.get("dilations", [1] * count)[axis]
        reach = self.dilation * (self.taps - 1) + 1
        if (auto := settings.get("auto_pad", b"")).startswith(b"SAME"):
            total = max((self.length - 1) // self.stride * self.stride + reach - self.length, 0)
            self.before = total // 2 if auto == b"SAME_UPPER" else total - total // 2
            self.after = total - self.before
        room = self.before + self.length + self.after - reach
        self.places, self.overhang = room // self.stride + 1, 0
        # `ceil_mode` adds a last, short window, unless that would start in the padding.
        starts_inside = self.places * self.stride < self.before + self.length
        if settings.get("ceil_mode") and room % self.stride and starts_inside:
            self.places, self.overhang = self.places + 1, -room % self.stride

    def shaped(self, y: Tensor) -> Tensor:
        lengths = [self.places if axis == self.axis else 1 for axis in range(len(self.lengths))]
        return replace(y, places=y.places.reshape(*y.places.shape[:2], *lengths))


OPERATORS: dict[str, Callable[..., Any]] = {
    "Gemm": Operators.gemm,
    "MatMul": Operators.matmul,
    "Conv": Operators.convolve,
    "BatchNormalization": Operators.batch_normalisation,
    "Concat": Operators.concatenate,
    "Greater": lambda self, x, level: (x, level),
    "Where": Operators.where,
    "Pad": Operators.pad,
    "Add": Operators.add,
    "Sub": Operators.subtract,
    "Mul": Operators.multiply,
    "Div": Operators.divide,
    "Pow": Operators.power,
    "Max": partial(Operators.extreme, bound="low"),
    "Min": partial(Operators.extreme, bound="high"),
    "Neg": lambda self, x: self.scale(x, -1.0),
    **dict.fromkeys(("MaxPool", "GlobalMaxPool"), partial(Operators.pool, kind="maximum")),
    **dict.fromkeys(("AveragePool", "GlobalAveragePool"), partial(Operators.pool, kind="average")),
    "ReduceMax": partial(Operators.reduce, kind="maximum"),
    "ReduceMin": lambda self, x, *axes, **settings: self.scale(
        self.reduce(self.scale(x, -1.0), *axes, kind="maximum", **settings), -1.0
    ),
    "ReduceMean": partial(Operators.reduce, kind="average"),
    "ReduceSum": partial(Operators.reduce, kind="sum"),
    **{
        name: partial(Operators.each, kind=name.lower())
        for name in ("Relu", "Abs", "Tanh", "Sigmoid", "Softplus", "Softsign", "Erf")
    },
    "LeakyRelu": lambda self, x, alpha=0.01: self.each(x, alpha, kind="leaky"),
    "PRelu": partial(Operators.each, kind="leaky"),
    "Elu": lambda self, x, alpha=1.0: self.each(x, alpha, kind="elu"),
    "Selu": Operators.selu,
    "Celu": Operators.celu,
    "Gelu": Operators.gelu,
    "Mish": Operators.mish,
    "Clip": Operators.clip,
    "HardSigmoid": Operators.hard_sigmoid,
    "HardSwish": lambda self, x: self.multiply(self.hard_sigmoid(x, 1 / 6), x),
    "Swish": lambda self, x, alpha=1.0: self.multiply(
        self.each(self.each(x, 0, alpha, 0, kind="scale"), kind="sigmoid"), x
    ),
}
