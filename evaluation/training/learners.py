"""Which model node is fitted, and by what: its own fitter, or the user's estimator."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fallgraph.evaluation.importing.saving import convert
from fallgraph.evaluation.training.fitters import Fit, Floats, Labels, fit, one_thread, sklearn
from fallgraph.nodes import imported
from fallgraph.nodes.models import BoostedTrees, Class, Model
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.plan import PlannedNode

USUAL_NAME = "model"
# For the kinds that are quick to fit, and whose file does not grow with the rows.
MISLEADING_ROWS = 4


@dataclass(frozen=True)
class Learner:
    """This class says how one model node is fitted, and on which classes."""

    name: str
    classes: Sequence[Class]
    fit: Callable[[Floats, Labels, int], Fit]  # takes rows, their classes and a seed
    output: str  # the node's number that rises toward a fall
    misleading_rows: int = 1  # how many it takes of a trial without a fall

    @property
    def has_offset(self) -> bool:
        return self.output == "score"


def live_models(graph: Graph) -> list[PlannedNode]:
    live = graph.plan.needed_for(graph.plan.event_signals())[1]
    return [node for node in live if isinstance(node.node, Model | imported.Model)]


def model_of(graph: Graph, name: str | None = None) -> PlannedNode:
    """Return the model that is named, else the only untrained one, else the one called `model`."""
    found = {node.name: node for node in live_models(graph)}
    if not found:
        raise FallgraphError(
            f"No event of {graph.name} depends on a model. Add a node such as boosted_trees or "
            "linear_svm, or fit its thresholds with `fallgraph tune`."
        )
    untrained = [key for key, node in found.items() if node.node.not_ready]
    if name is None:
        choices = untrained or list(found)
        if len(choices) > 1 and USUAL_NAME not in choices:
            raise FallgraphError(
                f"{graph.name} has the models {', '.join(choices)}, and train fits one at a time. "
                "Name one with --node."
            )
        name = choices[0] if len(choices) == 1 else USUAL_NAME
    if name not in found:
        raise FallgraphError(
            f"No event of {graph.name} depends on a model '{name}'. {nearest(name, found)}"
        )
    if others := [key for key in untrained if key != name]:
        raise FallgraphError(
            f"train fits one model at a time, and '{others[0]}' is not trained either. "
            "Train it in a graph of its own, and give it that `model` file."
        )
    return found[name]


def learner_of(node: PlannedNode, estimator: Any = None) -> Learner:
    sklearn("base")
    model = node.node
    if isinstance(model, Model):
        if estimator is not None:
            raise FallgraphError(
                f"'{node.name}' is a {model.name}, which has its own fitter. For an estimator, "
                f"make it `use: model` and put the level on {node.name}.probability."
            )
        rows = MISLEADING_ROWS if isinstance(model, BoostedTrees) else 1
        return Learner(model.name, model.classes(), partial(fit, model), "score", rows)
    assert isinstance(model, imported.Model)
    if estimator is None:
        raise FallgraphError(
            f"'{node.name}' takes any classifier, so name one: --estimator "
            "'RandomForestClassifier(n_estimators=50)', or in Python estimator=... ."
        )
    if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
        raise FallgraphError(
            f"{estimator!r:.60} is no scikit-learn estimator. Give one that is set up but need not "
            "be fitted, such as RandomForestClassifier(n_estimators=50)."
        )
    # The graph may name the classes that the node has now.
    names = node.outputs["class"].type.labels
    if len(names) != 2:
        raise FallgraphError(
            f"'{node.name}' has {len(names)} classes, and an estimator is fitted on two: falls and "
            "the rest. Remove its `model`, or fit it yourself on the table of `features`."
        )
    if model.of not in (None, names[1]):
        names = (names[1] if model.of == names[0] else names[0], str(model.of))
    fitter = partial(_fit_estimator, estimator, names)
    classes = [Class("other", False), Class("fall", True)]
    last = estimator.steps[-1][1] if hasattr(estimator, "steps") else estimator
    return Learner(type(last).__name__, classes, fitter, "probability")


def named_estimator(text: str) -> Any:
    """Build a scikit-learn classifier from text like `MLPClassifier(alpha=0.1)`. No code is run.

    In `make_pipeline(StandardScaler(), MLPClassifier())`, transformers come before it.
    """
    try:
        call = ast.parse(text.strip() + ("" if "(" in text else "()"), mode="eval").body
        match call:
            case ast.Call(ast.Name("make_pipeline"), [*before, last], []):
                steps = [_built(step, "transformer") for step in before]
                return sklearn("pipeline").make_pipeline(*steps, _built(last, "classifier"))
        return _built(call, "classifier")
    except FallgraphError:
        raise
    except (SyntaxError, TypeError, ValueError) as error:
        raise FallgraphError(
            f"--estimator {text[:80]}: {error}. Give a classifier with plain values, such as "
            "'RandomForestClassifier(n_estimators=50)' or "
            "'make_pipeline(StandardScaler(), MLPClassifier())'."
        ) from error


def _built(call: ast.expr, kind: str) -> Any:
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)) or call.args:
        raise ValueError("it is not a name with keywords")
    name, known = call.func.id, dict(sklearn("utils").all_estimators(kind))
    if name not in known:
        raise FallgraphError(f"scikit-learn has no {kind} '{name}'. {nearest(name, known)}")
    return known[name](**{str(k.arg): ast.literal_eval(k.value) for k in call.keywords})


def _fit_estimator(
    estimator: Any, names: Sequence[str], rows: Floats, labels: Labels, seed: int
) -> Fit:
    """Fit a copy of the user's estimator. Any part that has no seed gets ours."""
    fitted = sklearn("base").clone(estimator)
    settings = fitted.get_params()
    unseeded = [key for key in settings if key.endswith("random_state") and settings[key] is None]
    fitted.set_params(**dict.fromkeys(unseeded, seed))
    try:
        with one_thread():
            fitted.fit(rows, labels)
    except (TypeError, ValueError) as error:
        raise FallgraphError(f"{type(estimator).__name__} could not be fitted: {error}") from error
    content = convert(fitted, rows, names).content

    def decision_values(table: Floats) -> Floats:
        if hasattr(fitted, "predict_proba"):
            return np.asarray(fitted.predict_proba(table)[:, 1])
        return np.asarray((1 + np.tanh(fitted.decision_function(table) / 2)) / 2)

    return Fit(lambda offset: content, decision_values)
