"""Classifiers that `fallgraph train` fits. Each adds up `s.sums`, which `_decide` then reads."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fallgraph.nodes.contract import Node, NodeError, Setup, SignalType, label, number, param, port
from fallgraph.nodes.model_file import ModelFile

MAX_CLASSES = 32
MAX_DEPTH = 10
MAX_NEIGHBOURS = 100
FAR = 3e38  # beyond any distance, and finite in single precision


class Class(NamedTuple):
    name: str
    is_fall: bool
    activities: tuple[str, ...] = ()  # none means all


class ModelSetup(NamedTuple):
    """This class holds what one kind of model adds to the set-up."""

    constants: dict[str, Any]
    sizes: dict[str, Any] = {}
    state: dict[str, Any] = {}


def _listed_classes(listed: Any, is_fall: bool) -> list[Class]:
    if listed is None:
        return [Class("fall" if is_fall else "other", is_fall)]
    if not isinstance(listed, Mapping) or not listed:
        raise NodeError("Write falls and others as {class: [activity, ...]}.", listed)
    classes = []
    for name, entry in listed.items():
        codes = entry if isinstance(entry, list) else [entry]
        if "." in name or not codes or not all(isinstance(code, str) for code in codes):
            raise NodeError(f"The class '{name}' needs no dot, and a list of activities.", name)
        classes.append(Class(str(name), is_fall, tuple(map(str, codes))))
    return classes


class Model(Node, abstract=True):
    """Gives `score`, which is over 0 for a fall, and the likeliest `class`."""

    x: tuple[SignalType, ...] = port("numbers", "The features.")
    model: Path | None = param("", "The file that `fallgraph train` wrote.", None, kind="file")
    falls: Any = param(
        "", "For more than two classes: each kind of fall, with its activities.", None, kind="data"
    )
    others: Any = param("", "Likewise, each class that is no fall.", None, kind="data")
    restartable = True

    def read(self, file: ModelFile) -> ModelSetup:
        raise NotImplementedError

    def classes(self) -> list[Class]:
        classes = _listed_classes(self.others, False) + _listed_classes(self.falls, True)
        for names in ([c.name for c in classes], [a for c in classes for a in c.activities]):
            if twice := [name for name in names if names.count(name) > 1]:
                raise NodeError(f"'{twice[0]}' is listed twice. Keep one.")
        if len(classes) > MAX_CLASSES:
            raise NodeError(f"There are over {MAX_CLASSES} classes. Join some.")
        return classes

    def units(self) -> list[str]:
        return [signal_type.unit for signal_type in self.x for _ in range(signal_type.width)]

    def setup(self) -> Setup:
        classes = self.classes()
        out = {"score": number(), "class": label([entry.name for entry in classes])}
        hint = "Fit it with: fallgraph train GRAPH --data PATH -o new.yaml"
        if self.model is None or not os.path.isfile(self.model):
            lack = f"there is no file {self.model}" if self.model else "it is not trained yet"
            self.not_ready = f"{lack}. {hint}"
            return Setup(out)
        file = ModelFile(self.model)
        if misfit := self._misfit(file, classes):
            self.not_ready = f"{self.model.name} {misfit}. {hint}, with the same --set."
            return Setup(out)
        # Two classes need one sum, which is the score.
        sums = file.lengths["sums"] = 1 if len(classes) == 2 else len(classes)
        parts = self.read(file)
        others = sum(not entry.is_fall for entry in classes)
        return Setup(
            out,
            constants={"offset": float(file.numbers("offset")), **parts.constants},
            sizes={"sums": sums, "others": others, **parts.sizes},
            state={"sums": np.zeros(sums), **parts.state},
        )

    def _misfit(self, file: ModelFile, classes: list[Class]) -> str | None:
        kind = str(file.take("kind", "text"))
        units = file.take("units", "text", "features").tolist()
        if kind != self.name:
            return f"holds a {kind[:40]!r}, and not a '{self.name}'"
        if len(units) != len(self.units()):
            return f"was trained on {len(units)} features, and now there are {len(self.units())}"
        if units != self.units():
            return "was trained on features in other units"
        if file.take("classes", "text", "classes").tolist() != [entry.name for entry in classes]:
            return "was trained on other classes"
        return None


def _decide(c: Any, s: Any) -> tuple[float, int]:
    """Return the best fall's lead over the best other class, less the offset, and the class. The
    first of equals wins."""
    if c.sums == 1:
        return s.sums[0] - c.offset, int(s.sums[0] > c.offset)
    other = 0
    for k in range(1, c.others):
        if s.sums[k] > s.sums[other]:
            other = k
    fall = c.others
    for k in range(c.others + 1, c.sums):
        if s.sums[k] > s.sums[fall]:
            fall = k
    lead = s.sums[fall] - s.sums[other] - c.offset
    return lead, fall if lead > 0.0 else other


def _standardising(file: ModelFile) -> dict[str, Any]:
    return {"centre": file.numbers("centre", "features"), "gain": file.numbers("gain", "features")}


def _squared_distance(c: Any, x: Any, row: int) -> float:
    total = 0.0
    for i in range(len(x)):
        gap = (x[i] - c.centre[i]) * c.gain[i] - c.points[row, i]
        total += gap * gap
    return total


class LinearSvm(Model):
    """Apply a linear support vector machine on standardised features.

    Like every model it gives `score`, which is over 0 for a fall, and the likeliest `class`.
    """

    cost: float = param("", "Training: the price of an error, C.", "1", minimum=1e-6)

    def read(self, file: ModelFile) -> ModelSetup:
        return ModelSetup(
            {
                **_standardising(file),
                "weights": file.numbers("weights", "sums", "features"),
                "bias": file.numbers("bias", "sums"),
            }
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> tuple[float, int]:
        for k in range(c.sums):
            total = c.bias[k]
            for i in range(len(x)):
                total += c.weights[k, i] * ((x[i] - c.centre[i]) * c.gain[i])
            s.sums[k] = total
        return _decide(c, s)


class GaussianSvm(Model):
    """Apply a support vector machine with a Gaussian kernel on standardised features."""

    cost: float = param("", "Training: the price of an error, C.", "1", minimum=1e-6)
    width: float | None = param(
        "",
        "Training: the kernel is exp(-(distance / width)²). By default the root of the number of "
        "features.",
        None,
        minimum=1e-3,
    )

    def read(self, file: ModelFile) -> ModelSetup:
        constants = {
            **_standardising(file),
            "points": file.numbers("points", "points", "features"),
            "weights": file.numbers("weights", "points", "sums"),
            "bias": file.numbers("bias", "sums"),
            "gamma": float(file.numbers("gamma")),
        }
        if constants["gamma"] <= 0:
            raise file.refuse("'gamma' is not over 0")
        return ModelSetup(constants, {"rows": file.lengths["points"]})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> tuple[float, int]:
        for k in range(c.sums):
            s.sums[k] = c.bias[k]
        for row in range(c.rows):
            nearness = math.exp(-c.gamma * _squared_distance(c, x, row))
            for k in range(c.sums):
                s.sums[k] += c.weights[row, k] * nearness
        return _decide(c, s)


class NearestNeighbours(Model):
    """Apply the vote of the nearest training examples, on standardised features."""

    neighbours: int = param(
        "", "Training: how many vote.", "5", kind="whole", minimum=1, maximum=MAX_NEIGHBOURS
    )

    def read(self, file: ModelFile) -> ModelSetup:
        points = file.numbers("points", "points", "features")
        count = int(file.positions("neighbours", min(len(points), MAX_NEIGHBOURS) + 1))
        if count == 0:
            raise file.refuse("'neighbours' is 0")
        votes = file.numbers("votes", "points", "sums")
        return ModelSetup(
            {**_standardising(file), "points": points, "votes": votes},
            {"rows": len(points), "count": count},
            {"distance": np.zeros(count), "row": np.zeros(count, int)},
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> tuple[float, int]:
        for place in range(c.count):
            s.distance[place] = FAR
        for row in range(c.rows):
            distance = _squared_distance(c, x, row)
            if distance < s.distance[c.count - 1]:
                slot = c.count - 1
                while slot > 0 and distance < s.distance[max(slot - 1, 0)]:
                    s.distance[slot] = s.distance[slot - 1]
                    s.row[slot] = s.row[slot - 1]
                    slot -= 1
                s.distance[slot] = distance
                s.row[slot] = row
        for k in range(c.sums):
            total = 0.0
            for place in range(c.count):
                total += c.votes[s.row[place], k]
            s.sums[k] = total / c.count
        return _decide(c, s)


class DecisionTree(Model):
    """Apply one decision tree."""

    splits: int = param(
        "", "Training: the most splits.", "20", kind="whole", minimum=1, maximum=10_000
    )

    def read(self, file: ModelFile) -> ModelSetup:
        votes = file.numbers("votes", "nodes", "sums")
        children = file.positions("children", len(votes), "nodes", 2)
        splits = children[:, 0] > 0
        if (children[splits] <= np.flatnonzero(splits)[:, None]).any():
            raise file.refuse("a child comes before its parent, so a walk might never end")
        return ModelSetup(
            {
                "feature": file.positions("feature", file.lengths["features"], "nodes"),
                "threshold": file.numbers("threshold", "nodes"),
                "children": children,
                "votes": votes,
            }
        )

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> tuple[float, int]:
        at = 0
        while c.children[at, 0] > 0:
            at = c.children[at, int(x[c.feature[at]] > c.threshold[at])]
        for k in range(c.sums):
            s.sums[k] = c.votes[at, k]
        return _decide(c, s)


class BoostedTrees(Model):
    """Apply gradient-boosted trees: many small trees, whose leaves add up to the score."""

    trees: int = param("", "Training: how many.", "100", kind="whole", minimum=1, maximum=2000)
    depth: int = param("", "Training: how deep.", "3", kind="whole", minimum=1, maximum=MAX_DEPTH)
    learning_rate: float = param("", "Training: each tree's share.", "0.2", minimum=1e-4, maximum=1)

    def read(self, file: ModelFile) -> ModelSetup:
        leaves = file.numbers("leaves", "sums", "trees", "leaves")
        splits = leaves.shape[2] - 1
        depth = splits.bit_length()
        if not 1 <= depth <= MAX_DEPTH or splits + 1 != 1 << depth:
            raise file.refuse(f"the trees are not full ones of a depth from 1 to {MAX_DEPTH}")
        shape = ("sums", "trees", splits)
        constants = {
            "feature": file.positions("feature", file.lengths["features"], *shape),
            "threshold": file.numbers("threshold", *shape),
            "leaves": leaves,
            "bias": file.numbers("bias", "sums"),
        }
        return ModelSetup(constants, {"trees": leaves.shape[1], "depth": depth, "splits": splits})

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> tuple[float, int]:
        for k in range(c.sums):
            total = c.bias[k]
            for tree in range(c.trees):
                at = 0  # the children of a split n are 2n + 1 and 2n + 2
                for _ in range(c.depth):
                    at = 2 * at + 1 + int(x[c.feature[k, tree, at]] > c.threshold[k, tree, at])
                total += c.leaves[k, tree, at - c.splits]
            s.sums[k] = total
        return _decide(c, s)
