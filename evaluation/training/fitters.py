"""Fitting each model node with scikit-learn, and taking from the fit the arrays of its file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.nodes import models
from fallgraph.nodes.model_file import Arrays, pack
from fallgraph.recordings.errors import FallgraphError, import_extra

Floats = NDArray[np.float64]
Labels = NDArray[np.int64]
Fitted = tuple[Arrays, Callable[[Floats], Floats]]
BINS = 64


@dataclass(frozen=True)
class Fit:
    """A fitted model: its file, and scikit-learn's own scores to check the file against."""

    packed: Callable[[float], bytes]  # the model file, given the offset
    decision_values: Callable[[Floats], Floats]  # scikit-learn's own answer for each row
    offset: float = 0.0

    def content(self) -> bytes:
        return self.packed(self.offset)

    def scores(self, rows: Floats) -> Floats:
        return self.decision_values(rows) - self.offset


def sklearn(module: str) -> Any:
    return import_extra(f"sklearn.{module}", "fit")


def fit(node: models.Model, features: Floats, labels: Labels, seed: int) -> Fit:
    """Fit on rows that hold every class. Each class weighs the same, however many rows it has."""
    fitter = next(FITTERS[kind] for kind in type(node).__mro__ if kind in FITTERS)
    arrays, sums = fitter(node, features, labels, seed)
    classes = node.classes()
    others = sum(not entry.is_fall for entry in classes)

    def decision_values(rows: Floats) -> Floats:
        table = np.reshape(sums(rows), (len(rows), -1))
        if len(classes) == 2:
            return table[:, 0]
        return np.asarray(table[:, others:].max(1) - table[:, :others].max(1))

    names = {"kind": node.name, "units": node.units(), "classes": [c.name for c in classes]}
    return Fit(lambda offset: pack({**names, **arrays, "offset": offset}), decision_values)


def class_weights(labels: Labels) -> Floats:
    counts = np.bincount(labels)
    return np.asarray(len(labels) / (len(counts) * counts))


def one_thread() -> Any:
    """Limit OpenMP to one thread. On a busy machine its threads make a fit many times slower."""
    return import_extra("threadpoolctl", "fit").threadpool_limits(1, "openmp")


def _single(values: Any) -> NDArray[np.float32]:
    return np.asarray(values, np.float32)


def _thresholds(values: Any) -> NDArray[np.float32]:
    """Round thresholds up, so that a feature which equals one stays on its side of the split."""
    near = _single(values)
    return np.where(near < values, np.nextafter(near, np.float32(np.inf)), near)


def _sums(by_class: Floats) -> Floats:
    """Reduce two classes' scores to one, the fall's minus the other's."""
    return by_class[:, 1:] - by_class[:, :1] if by_class.shape[1] == 2 else by_class


def _standardiser(features: Floats) -> tuple[Arrays, Callable[[Floats], Floats]]:
    scaler = sklearn("preprocessing").StandardScaler().fit(features)
    centre, gain = _single(scaler.mean_), _single(1 / scaler.scale_)
    return {"centre": centre, "gain": gain}, lambda rows: (rows - centre) * gain


def _machines(rows: Floats, labels: Labels, **settings: Any) -> list[Any]:
    """Fit one support vector machine for two classes, and else one for each against the rest."""
    count = labels.max() + 1
    return [
        sklearn("svm").SVC(class_weight="balanced", **settings).fit(rows, labels == k)
        for k in ([1] if count == 2 else range(count))
    ]


def _linear_svm(node: models.LinearSvm, features: Floats, labels: Labels, seed: int) -> Fitted:
    arrays, standard = _standardiser(features)
    machines = _machines(standard(features), labels, kernel="linear", C=node.cost)
    arrays["weights"] = _single([machine.coef_[0] for machine in machines])
    arrays["bias"] = _single([machine.intercept_[0] for machine in machines])
    return arrays, lambda x: np.column_stack([m.decision_function(standard(x)) for m in machines])


def _gaussian_svm(node: models.GaussianSvm, features: Floats, labels: Labels, seed: int) -> Fitted:
    arrays, standard = _standardiser(features)
    points = _single(standard(features))
    gamma = _single(node.width**-2 if node.width else 1 / features.shape[1])
    machines = _machines(points.astype(float), labels, C=node.cost, gamma=float(gamma))
    weights = np.zeros((len(points), len(machines)), np.float32)
    for k, machine in enumerate(machines):
        weights[machine.support_, k] = machine.dual_coef_[0]
    used = weights.any(axis=1)
    bias = _single([machine.intercept_[0] for machine in machines])
    arrays |= {"points": points[used], "weights": weights[used], "bias": bias, "gamma": gamma}
    return arrays, lambda x: np.column_stack([m.decision_function(standard(x)) for m in machines])


def _neighbours(
    node: models.NearestNeighbours, features: Floats, labels: Labels, seed: int
) -> Fitted:
    if node.neighbours > len(features):
        raise FallgraphError(
            f"There are {len(features)} examples for {node.neighbours} neighbours. Add trials."
        )
    arrays, standard = _standardiser(features)
    points, weights = _single(standard(features)), class_weights(labels)
    voters = sklearn("neighbors").KNeighborsClassifier(node.neighbours)
    voters.fit(points.astype(float), labels)
    votes = _single(_sums(np.diag(weights)[labels]))
    arrays |= {"points": points, "votes": votes, "neighbours": np.array(node.neighbours)}
    return arrays, lambda x: _sums(voters.predict_proba(standard(x)) * weights)


def _tree(node: models.DecisionTree, features: Floats, labels: Labels, seed: int) -> Fitted:
    fitted = sklearn("tree").DecisionTreeClassifier(
        max_leaf_nodes=node.splits + 1, class_weight="balanced", random_state=seed
    )
    tree = fitted.fit(features, labels).tree_
    arrays = {
        "feature": tree.feature.clip(0),
        "threshold": _thresholds(tree.threshold),
        "children": np.column_stack([tree.children_left, tree.children_right]).clip(0),
        "votes": _single(_sums(tree.value[:, 0])),
    }
    return arrays, lambda x: _sums(fitted.predict_proba(x))


def _binned(features: Floats) -> NDArray[np.float32]:
    """Round each value to the nearest of some quantiles. scikit-learn bins weighted rows slowly."""
    columns = []
    for column in _single(features).T:
        levels = np.unique(np.quantile(column, np.linspace(0, 1, BINS), method="nearest"))
        columns.append(levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, column)])
    return np.column_stack(columns)


def _boosted_trees(
    node: models.BoostedTrees, features: Floats, labels: Labels, seed: int
) -> Fitted:
    fitted = sklearn("ensemble").HistGradientBoostingClassifier(
        max_iter=node.trees,
        max_depth=node.depth,
        max_leaf_nodes=None,
        learning_rate=node.learning_rate,
        # Both keep one odd trial, or one telling feature, from deciding alone.
        l2_regularization=10.0,
        max_features=0.3,
        early_stopping=False,
        random_state=seed,
    )
    with one_thread():
        fitted.fit(_binned(features), labels, sample_weight=class_weights(labels)[labels])
    shape, splits = (fitted.n_trees_per_iteration_, node.trees), (1 << node.depth) - 1
    feature, threshold = np.zeros((*shape, splits), np.uint16), np.zeros((*shape, splits))
    leaves = np.zeros((*shape, splits + 1))

    def fill(tree: tuple[int, int], nodes: Any, source: int, at: int) -> None:
        """Copy a subtree, repeating an early leaf downward so that every tree is full."""
        entry = nodes[source]
        if at >= splits:
            leaves[tree][at - splits] = entry["value"]
            return
        feature[tree][at], threshold[tree][at] = entry["feature_idx"], entry["num_threshold"]
        for side, child in enumerate(("left", "right")):
            fill(tree, nodes, source if entry["is_leaf"] else entry[child], 2 * at + 1 + side)

    # scikit-learn has no public view of these trees, so `train` checks the result against it.
    for k, index in np.ndindex(shape):
        fill((k, index), fitted._predictors[index][k].nodes, 0, 0)
    arrays = {
        "feature": feature,
        "threshold": _thresholds(threshold),
        "leaves": _single(leaves),
        "bias": _single(fitted._baseline_prediction).ravel(),
    }

    def sums(rows: Floats) -> Floats:
        with one_thread():
            return np.asarray(fitted.decision_function(rows))

    return arrays, sums


FITTERS: dict[type, Callable[[Any, Floats, Labels, int], Fitted]] = {
    models.LinearSvm: _linear_svm,
    models.GaussianSvm: _gaussian_svm,
    models.NearestNeighbours: _neighbours,
    models.DecisionTree: _tree,
    models.BoostedTrees: _boosted_trees,
}
