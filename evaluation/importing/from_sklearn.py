"""scikit-learn's classifiers, alone or after scalers in a pipeline."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fallgraph.evaluation.importing import from_boosters
from fallgraph.evaluation.importing.converted import Converted, Floats, unsupported
from fallgraph.evaluation.importing.layers import Layers
from fallgraph.evaluation.importing.trees import Integers, Tree, Trees
from fallgraph.recordings.errors import FallgraphError

SUPPORTED = (
    "Use a decision tree, a forest, boosted trees, a linear classifier or an MLPClassifier, or "
    "export a network to ONNX."
)
ACTIVATIONS = {"relu": "relu", "tanh": "tanh", "logistic": "sigmoid"}


class Scaler(NamedTuple):
    """The map (x - centre) / spread * gain + shift, in the order in which scikit-learn rounds."""

    centre: Floats
    spread: Floats
    gain: Floats
    shift: Floats
    low: Floats
    high: Floats


def convert(estimator: Any) -> Converted:
    *before, last = _steps(estimator)
    if not hasattr(last, "classes_"):
        _refuse_classless(last)
    if np.ndim(last.classes_[0]) or len(last.classes_) < 2:
        raise unsupported(
            f"this {type(last).__name__}", "Fit it on one column of labels, with two or more."
        )
    count = int(last.n_features_in_)
    scalers = [_scaler(step, count) for step in before]

    def scaling(values: Floats, feature: Integers) -> Floats:
        for scaler in scalers:
            centre, spread, gain, shift, low, high = (part[feature] for part in scaler)
            values = np.clip((values - centre) / spread * gain + shift, low, high)
        return values

    if trees := _trees(last):
        arrays, link = trees.arrays(scaling), trees.link
    else:
        arrays, link = _layers(last, scalers)
    typical: tuple[Any, Any] = 0.0, 1.0
    for scaler in reversed(scalers):
        stretch = scaler.spread / scaler.gain
        typical = (typical[0] - scaler.shift) * stretch + scaler.centre, typical[1] * stretch
    columns = getattr([*before, last][0], "feature_names_in_", ())
    return Converted(
        arrays,
        link,
        list(last.classes_),
        count,
        lambda rows: _probabilities(estimator, rows),
        [str(name) for name in columns],
        typical,
    )


def _probabilities(estimator: Any, rows: Floats) -> Any:
    """Ask the estimator for probabilities. Margins, as of LinearSVC, are taken as log-odds."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        if hasattr(estimator, "predict_proba"):
            return estimator.predict_proba(rows)
        margins = estimator.decision_function(rows)
    return special.softmax(np.c_[0 * margins, margins] if margins.ndim == 1 else margins, axis=1)


def _is(estimator: Any, *names: str) -> bool:
    return any(kind.__name__ in names for kind in type(estimator).__mro__)


def _steps(estimator: Any) -> Iterator[Any]:
    if _is(estimator, "Pipeline"):
        for _, step in estimator.steps:
            yield from _steps(step)
    elif _is(estimator, "BaseSearchCV") and hasattr(estimator, "best_estimator_"):
        yield from _steps(estimator.best_estimator_)
    # A resampler of imbalanced-learn acts only while fitting.
    elif not (
        estimator is None or estimator == "passthrough" or hasattr(estimator, "fit_resample")
    ):
        yield estimator


def _refuse_classless(estimator: Any) -> None:
    name = type(estimator).__name__
    if _is(estimator, "ClassifierMixin", "BaseSearchCV"):
        raise FallgraphError(f"This {name} is not fitted yet. Call its fit(X, y) first.")
    raise unsupported(f"{name}, which is no classifier", SUPPORTED)


def _scaler(step: Any, count: int) -> Scaler:
    centre, spread, gain, shift, low, high = 0.0, 1.0, 1.0, 0.0, -np.inf, np.inf
    name = type(step).__name__
    if name == "StandardScaler":
        centre = step.mean_ if step.with_mean else centre
        spread = step.scale_ if step.with_std else spread
    elif name == "RobustScaler":
        centre = step.center_ if step.with_centering else centre
        spread = step.scale_ if step.with_scaling else spread
    elif name == "MaxAbsScaler":
        spread = step.scale_
        low, high = (-1.0, 1.0) if getattr(step, "clip", False) else (low, high)
    elif name == "MinMaxScaler":
        gain, shift = step.scale_, step.min_
        low, high = step.feature_range if step.clip else (low, high)
    else:
        raise unsupported(
            f"the pipeline's step {name}",
            "Before the classifier there can be a StandardScaler, MinMaxScaler, MaxAbsScaler or "
            "RobustScaler. Compute anything else in the graph.",
        )
    parts = (centre, spread, gain, shift, low, high)
    return Scaler(*(np.resize(np.asarray(part, float), count) for part in parts))


def _tree(fitted: Any, value: Floats, first_sum: int = 0) -> Tree:
    own = fitted.tree_
    return Tree(own.children_left, own.children_right, own.feature, own.threshold, value, first_sum)


def _shares(fitted: Any) -> Floats:
    counts = fitted.tree_.value[:, 0]
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _trees(model: Any) -> Trees | None:
    classes = len(model.classes_)
    sums = 1 if classes == 2 else classes
    if _is(model, "DecisionTreeClassifier", "ForestClassifier"):
        members = getattr(model, "estimators_", [model])
        trees = [_tree(member, _shares(member)[:, -sums:]) for member in members]
        return Trees(trees, np.zeros(sums), "vote", single=True)
    if _is(model, "BaggingClassifier"):
        trees = []
        for member, chosen in zip(_members(model), model.estimators_features_, strict=True):
            shares = np.zeros((member.tree_.node_count, classes))
            shares[:, member.classes_.astype(int)] = _shares(member)
            tree = _tree(member, shares[:, -sums:])
            trees.append(replace(tree, feature=chosen[tree.feature.clip(0)]))
        return Trees(trees, np.zeros(sums), "vote", single=True)
    if _is(model, "AdaBoostClassifier"):
        weights, trees = model.estimator_weights_ / model.estimator_weights_.sum(), []
        for member, weight in zip(_members(model), weights, strict=False):
            chosen = _shares(member).argmax(axis=1)[:, None] == np.arange(classes)
            votes = np.where(chosen, weight, -weight / (classes - 1))
            trees.append(_tree(member, 2 * votes[:, 1:] if sums == 1 else votes / (classes - 1)))
        return Trees(trees, np.zeros(sums), "softmax", single=True)
    if _is(model, "GradientBoostingClassifier"):
        return _gradient_boosting(model)
    if _is(model, "HistGradientBoostingClassifier"):
        return _histogram_boosting(model)
    return from_boosters.trees_inside(model)


def _members(model: Any) -> list[Any]:
    for member in model.estimators_:
        if not _is(member, "DecisionTreeClassifier"):
            raise unsupported(
                f"the {type(member).__name__} in this {type(model).__name__}", "Use trees in it."
            )
    return list(model.estimators_)


def _gradient_boosting(model: Any) -> Trees:
    if not (model.init_ == "zero" or _is(model.init_, "DummyClassifier")):
        raise unsupported(f"boosting with init={type(model.init_).__name__}", "Leave out `init`.")
    gain = 2.0 if model.loss == "exponential" else 1.0
    trees = [
        _tree(member, gain * model.learning_rate * member.tree_.value[:, 0], k)
        for (_, k), member in np.ndenumerate(model.estimators_)
    ]
    start = model._raw_predict_init(np.zeros((1, model.n_features_in_), np.float32))
    return Trees(trees, gain * start, "softmax", single=True)


def _histogram_boosting(model: Any) -> Trees:
    """Read scikit-learn's private trees. The check of agreement guards against a change."""
    if model.is_categorical_ is not None:
        raise unsupported("categorical features", "Fit with categorical_features=None.")
    trees = []
    for stage in model._predictors:
        for k, nodes in enumerate(predictor.nodes for predictor in stage):
            left = np.where(nodes["is_leaf"], -1, nodes["left"].astype(int))
            splits = nodes["right"].astype(int), nodes["feature_idx"], nodes["num_threshold"]
            trees.append(Tree(left, *splits, nodes["value"][:, None], k))
    return Trees(trees, model._baseline_prediction, "softmax", single=False)


def _layers(model: Any, scalers: list[Scaler]) -> tuple[dict[str, Any], str]:
    layers, result = Layers(), 0
    for scaler in scalers:
        result = layers.scale(result, scaler.gain / scaler.spread, scaler.shift, scaler.centre)
        if np.isfinite(scaler.low).all():
            result = layers.each("clip", result, scaler.low, scaler.high)
    if _is(model, "MLPClassifier"):
        if model.out_activation_ == "logistic" and model.n_outputs_ > 1:
            raise unsupported("a multi-label MLPClassifier", "Fit it on one column of labels.")
        for depth, (weights, bias) in enumerate(zip(model.coefs_, model.intercepts_, strict=True)):
            if depth and model.activation != "identity":
                result = layers.add(ACTIVATIONS[model.activation], result)
            result = layers.dense(result, weights, bias)
        return layers.arrays(result), "softmax"
    link = _linear_link(model)
    weights = model.coef_.toarray() if hasattr(model.coef_, "toarray") else model.coef_
    return layers.arrays(layers.dense(result, np.atleast_2d(weights).T, model.intercept_)), link


def _linear_link(model: Any) -> str:
    name = type(model).__name__
    if _is(model, "BaseSVC"):
        if model.kernel != "linear" or hasattr(model, "predict_proba") or len(model.classes_) > 2:
            raise unsupported(
                f"this {name}",
                "It needs kernel='linear', two classes and no `probability`. Or use LinearSVC, "
                "or train the node gaussian_svm.",
            )
    elif not _is(model, "LinearClassifierMixin"):
        raise unsupported(name, SUPPORTED)
    if getattr(model, "loss", None) == "modified_huber":
        raise unsupported("the loss modified_huber", "Use loss='log_loss'.")
    one_by_one = (
        (_is(model, "SGDClassifier") and hasattr(model, "predict_proba"))
        or getattr(model, "solver", None) == "liblinear"
        or (_is(model, "LogisticRegression") and getattr(model, "multi_class", None) == "ovr")
    )
    return "one_against_rest" if one_by_one else "softmax"
