"""XGBoost's and LightGBM's boosted trees, read from each library's own JSON dump."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from fallgraph.evaluation.importing.converted import Converted, Floats, unsupported
from fallgraph.evaluation.importing.trees import Tree, Trees
from fallgraph.recordings.errors import FallgraphError, import_extra

EXTRA = "models"
# LightGBM takes anything nearer to 0 than this for 0, and splits at it on either side.
LIGHTGBM_ZERO = float(np.float32(1e-35))


def library_of(source: Any) -> str | None:
    homes = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    return next((name for name in ("xgboost", "lightgbm") if name in homes), None)


def read(path: Path, library: str) -> Any:
    """Load a booster from the library's own file, which holds no code."""
    module = import_extra(library, EXTRA)
    try:
        return module.Booster(model_file=str(path))
    except Exception as error:
        problem = str(error).partition("\n")[0][:200]
        raise FallgraphError(
            f"{library} cannot read {path}: {problem}. Write it again with the booster's "
            "save_model."
        ) from error


def trees_inside(estimator: Any) -> Trees | None:
    """Return the trees of either library's scikit-learn classifier, or None for another."""
    if library_of(estimator) == "lightgbm":
        return _lightgbm_trees(estimator.booster_.dump_model())
    if library_of(estimator) != "xgboost":
        return None
    if estimator.missing is not None and not np.isnan(estimator.missing):
        raise unsupported(f"XGBoost's missing={estimator.missing}", "Leave `missing` as NaN.")
    return _xgboost_trees(_xgboost_learner(_best_rounds(estimator.get_booster())))


def convert(booster: Any) -> Converted:
    if library_of(booster) == "lightgbm":
        trees, count, names = (
            _lightgbm_trees(booster.dump_model()),
            booster.num_feature(),
            booster.feature_name(),
        )
        predict = booster.predict
    else:
        booster = _best_rounds(booster)
        trees = _xgboost_trees(_xgboost_learner(booster))
        count, names = booster.num_features(), booster.feature_names or ()
        matrix = import_extra("xgboost", EXTRA).DMatrix

        def predict(rows: Floats) -> Any:
            margins = booster.predict(matrix(rows), output_margin=True, validate_features=False)
            return special.expit(margins) if margins.ndim == 1 else special.softmax(margins, 1)

    def probabilities(rows: Floats) -> Floats:
        found = np.asarray(predict(rows), float)
        return np.c_[1 - found, found] if found.ndim == 1 else found

    classes = range(max(np.size(trees.bias), 2))
    return Converted(trees.arrays(), trees.link, classes, count, probabilities, names)


def _best_rounds(booster: Any) -> Any:
    """Keep the rounds that XGBClassifier predicts with after early stopping."""
    best = booster.attr("best_iteration")
    return booster if best is None else booster[: int(best) + 1]


def _xgboost_learner(booster: Any) -> dict[str, Any]:
    return dict(json.loads(booster.save_raw("json"))["learner"])


def _xgboost_trees(learner: dict[str, Any]) -> Trees:
    objective, booster = learner["objective"]["name"], learner["gradient_booster"]
    settings = learner["learner_model_param"]
    if objective not in ("binary:logistic", "multi:softprob", "multi:softmax"):
        raise unsupported(
            f"XGBoost's objective {objective}", "Use binary:logistic or multi:softprob."
        )
    if booster["name"] == "gblinear" or int(settings.get("num_target", 1)) > 1:
        part = "booster gblinear" if booster["name"] == "gblinear" else "several targets"
        raise unsupported(f"XGBoost's {part}", "Fit trees on one column of labels.")
    model, trees = booster.get("gbtree", booster)["model"], []
    weights = booster.get("weight_drop") or model.get("weight_drop") or [1] * len(model["trees"])
    for tree, group, weight in zip(model["trees"], model["tree_info"], weights, strict=True):
        if any(tree["split_type"]):
            raise unsupported("XGBoost's categorical splits", "Fit on numbers.")
        if int(tree["tree_param"]["size_leaf_vector"]) > 1:
            raise unsupported("XGBoost's multi_output_tree", "Leave out `multi_strategy`.")
        # A leaf keeps its value among the conditions. Only a value under a condition goes left.
        conditions = np.array(tree["split_conditions"], np.float32)
        under = np.nextafter(conditions, np.float32(-np.inf)).astype(float)
        left, right = np.array(tree["left_children"]), np.array(tree["right_children"])
        values = weight * conditions.astype(float)[:, None]
        trees.append(Tree(left, right, np.array(tree["split_indices"]), under, values, group))
    base = np.array(json.loads(settings["base_score"]), float)
    sums = max(int(settings["num_class"]), 1)
    bias = special.logit(base) if objective == "binary:logistic" else base
    return _boosted(trees, np.resize(bias, sums), single=True)


def _lightgbm_trees(dump: dict[str, Any]) -> Trees:
    objective, *settings = dump.get("objective", "custom").split()
    if objective not in ("binary", "multiclass", "cross_entropy"):
        raise unsupported(f"LightGBM's objective {objective}", "Use binary or multiclass.")
    gain = float(dict(s.partition(":")[::2] for s in settings).get("sigmoid", 1))
    sums = dump["num_tree_per_iteration"]
    gain /= len(dump["tree_info"]) // sums if dump["average_output"] else 1
    trees = [
        _lightgbm_tree(entry["tree_structure"], gain, index % sums)
        for index, entry in enumerate(dump["tree_info"])
    ]
    return _boosted(trees, np.zeros(sums), single=False)


def _lightgbm_tree(root: dict[str, Any], gain: float, first_sum: int) -> Tree:
    nodes, left = [root], []
    for node in nodes:
        if "leaf_const" in node:
            raise unsupported("LightGBM's linear_tree", "Leave it out.")
        if node.get("decision_type", "<=") != "<=":
            raise unsupported("LightGBM's categorical splits", "Fit on numbers.")
        if node.get("missing_type") == "Zero":
            raise unsupported("LightGBM's zero_as_missing", "Leave it out.")
        left.append(len(nodes) if "left_child" in node else -1)
        nodes += [node["left_child"], node["right_child"]] if "left_child" in node else []
    feature, threshold, value = (
        np.array([node.get(key, 0) for node in nodes])
        for key in ("split_feature", "threshold", "leaf_value")
    )
    threshold = np.where(threshold == -LIGHTGBM_ZERO, np.nextafter(threshold, -1), threshold)
    return Tree(
        np.array(left), np.add(left, 1), feature, threshold, gain * value[:, None], first_sum
    )


def _boosted(trees: list[Tree], bias: Floats, single: bool) -> Trees:
    """Build boosted trees. A softmax over two classes becomes one sum, their difference."""
    if len(bias) == 2:
        signs = [1 if tree.first_sum else -1 for tree in trees]
        trees = [
            Tree(t.left, t.right, t.feature, t.threshold, sign * t.value)
            for t, sign in zip(trees, signs, strict=True)
        ]
        bias = bias[1:] - bias[:1]
    return Trees(trees, bias, "softmax", single)
