"""A classifier that was fitted with another library, and the raw window that feeds a network."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from fallgraph.nodes.contract import Node, NodeError, Setup, SignalType, label, number, param, port
from fallgraph.nodes.model_file import ModelFile
from fallgraph.nodes.networks import Network, logistic, run_layer
from fallgraph.nodes.windows import Window

# How a model's sums become probabilities.
LINKS = ("vote", "softmax", "one_against_rest")
VOTE, SOFTMAX, ONE_AGAINST_REST = range(3)
MAX_CLASSES = 256
MAX_RAW_SAMPLES = 1024


def column_names(name: str, signal_type: SignalType) -> list[str]:
    """Return the names of a signal's columns in a table."""
    if signal_type.width == 1:
        return [name]
    return [
        f"{name}_{k}"
        for k in (
            "xyz" if signal_type.width == 3 and signal_type.unit else range(signal_type.width)
        )
    ]


class RawWindow(Window):
    """Output a window's samples as one vector, oldest first. A vector's axes follow each other
    whole."""

    x: SignalType = port("channels", "The signal.")
    example = {"from": "-0.1 s", "to": "0.04 s"}
    takes_moments = False

    def setup(self) -> Setup:
        first, last = self.offsets()
        count = last - first + 1
        if count > MAX_RAW_SAMPLES:
            raise NodeError(
                f"The window has {count} samples, and the limit is {MAX_RAW_SAMPLES}. Shorten it, "
                "or lower the signal's rate first with `decimate`."
            )
        return Setup(
            number(self.x.unit, count),
            sizes={"first": first, "count": count},
            state={"samples": np.zeros(count)},
            windows={"x": (first, last)},
            rate_hz=self.rate,
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> Any:
        for k in range(c.count):
            s.samples[k] = x[c.first + k]
        return s.samples


class Model(Node):
    """Apply a classifier that `save_model` converted: trees, a linear model or a neural network.

    It gives the likeliest `class` and a `probability`. With two classes that is the second's, and
    with more it is the likeliest's.
    """

    x: tuple[SignalType, ...] = port(
        "numbers", "The features, in the order that the model was fitted on."
    )
    model: Path | None = param("", "The file that `save_model` wrote.", None, kind="file")
    of: str | None = param("", "The class whose probability is wanted.", None, kind="text")
    restartable = True

    def setup(self) -> Setup:
        if self.model is None or not os.path.isfile(self.model):
            lack = f"there is no file {self.model}" if self.model else "it has no `model`"
            self.not_ready = f"{lack}. Write one with fallgraph.save_model(estimator, path)."
            return Setup({"class": label(["0", "1"]), "probability": number()})
        return self.setup_from(ModelFile(self.model))

    def setup_from(self, file: ModelFile) -> Setup:
        kind = str(file.take("kind", "text"))
        if kind != self.name:
            raise NodeError(f"{file.path.name} holds a {kind[:40]!r}. Make that the node's `use`.")
        names = file.take("classes", "text", "classes").tolist()
        features = self._check_features(file)
        link = str(file.take("link", "text"))
        if link not in LINKS or not 2 <= len(names) <= MAX_CLASSES:
            raise file.refuse(f"it needs a known 'link', and 2 to {MAX_CLASSES} classes")
        # Two classes need one sum, which is the second's.
        sums = 1 if len(names) == 2 else len(names)
        if file.has("layers"):
            network = Network(file, features)
            if network.sizes[-1] != sums or link == "vote":
                raise file.refuse("its last layer does not fit its classes")
            constants, room = network.constants, network.room
            sizes: dict[str, Any] = {"trees": 0, "layers": network.layers, "result": network.result}
        else:
            (constants, sizes), room = _read_trees(file, features, sums), sums
        if self.of is not None and self.of not in names:
            raise NodeError(f"There is no class '{self.of}'. Choose from: {', '.join(names)}.")
        of = names.index(self.of) if self.of is not None else 1 if sums == 1 else -1
        return Setup(
            {"class": label(names), "probability": number()},
            constants=constants,
            sizes={"features": features, "sums": sums, "link": LINKS.index(link), "of": of} | sizes,
            state={"values": np.zeros(room)},
        )

    def _check_features(self, file: ModelFile) -> int:
        wanted, given = int(file.take("features", "whole numbers")), sum(w.width for w in self.x)
        if wanted != given:
            raise NodeError(
                f"{file.path.name} was fitted on {wanted} features, and `x` gives {given}. "
                "List the signals that it was fitted on, in their order."
            )
        # Only the same names in another order are surely wrong: a signal may have been renamed.
        fitted = file.take("columns", "text", wanted).tolist() if file.has("columns") else []
        named = zip(self.signal_names.get("x", ()), self.x, strict=False)
        listed = [
            column for name, signal_type in named for column in column_names(name, signal_type)
        ]
        if fitted != listed and sorted(fitted) == sorted(listed):
            raise NodeError(
                f"{file.path.name} was fitted on {', '.join(fitted)[:300]}. List `x` in that order."
            )
        return wanted

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> tuple[int, float]:
        if c.trees > 0:
            _add_trees(c, s, x)
        else:
            for i in range(c.features):
                s.values[i] = x[i]
            for layer in c.layers:
                run_layer(c, s, layer)
        return conclude(c, s)


def _read_trees(file: ModelFile, features: int, sums: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read the trees. Splits and leaves are numbered through all trees, with the splits first."""
    threshold = file.numbers("threshold", "splits")
    leaves = file.numbers("leaves", "leaves", "width")
    splits, width = len(threshold), leaves.shape[1]
    children = file.positions("children", splits + len(leaves), "splits", 2)
    if (children <= np.arange(splits)[:, None]).any():
        raise file.refuse("a child comes before its parent, so a walk might never end")
    constants = {
        "roots": file.positions("roots", splits + len(leaves), "trees"),
        "first_sum": file.positions("first_sum", sums - width + 1, "trees"),
        "feature": file.positions("feature", features, "splits"),
        "threshold": threshold,
        "children": children,
        "leaves": leaves,
        "bias": file.numbers("bias", sums),
    }
    return constants, {
        "trees": file.lengths["trees"],
        "splits": splits,
        "width": width,
        "result": 0,
    }


def _add_trees(c: Any, s: Any, x: Any) -> None:
    for k in range(c.sums):
        s.values[k] = c.bias[k]
    for tree in range(c.trees):
        at = c.roots[tree]
        while at < c.splits:
            at = c.children[at, int(x[c.feature[at]] > c.threshold[at])]
        first = c.first_sum[tree] if c.width < c.sums else 0
        for k in range(c.width):
            s.values[first + k] += c.leaves[at - c.splits, k]


def conclude(c: Any, s: Any) -> tuple[int, float]:
    """Return the class and the probability, from the sums."""
    return _of_two(c, s.values[c.result]) if c.sums == 1 else _of_many(c, s)


def _of_two(c: Any, total: float) -> tuple[int, float]:
    if c.link == VOTE:
        return int(total > 0.5 * c.trees), (total if c.of == 1 else c.trees - total) / c.trees
    return int(total > 0.0), logistic(total if c.of == 1 else -total)


def _of_many(c: Any, s: Any) -> tuple[int, float]:
    """Return the likeliest of several classes. The first of equals wins."""
    best = 0
    for k in range(1, c.sums):
        if s.values[c.result + k] > s.values[c.result + best]:
            best = k
    wanted = s.values[c.result + (best if c.of < 0 else c.of)]
    if c.link == VOTE:
        return best, wanted / c.trees
    highest, total = s.values[c.result + best], 0.0
    for k in range(c.sums):
        total += _odds(c, s.values[c.result + k], highest)
    return best, _odds(c, wanted, highest) / total


def _odds(c: Any, value: float, highest: float) -> float:
    """Return the odds against the likeliest class, so that nothing overflows and the total is never
    0."""
    if c.link == SOFTMAX:
        return math.exp(value - highest)
    if highest > 0.0:
        return logistic(value) / logistic(highest)
    return math.exp(value - highest) * (1.0 + math.exp(highest)) / (1.0 + math.exp(value))
