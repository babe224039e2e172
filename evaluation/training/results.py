"""This module defines what `train` gives back: the model, and how the detector did on people that
it never saw."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.scoring.fitted import check_target, write_fitted
from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.evaluation.scoring.text import (
    figure,
    notes_text,
    paragraph,
    pooled_text,
    score_tables,
)
from fallgraph.evaluation.training.fitters import sklearn
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.files import refuse_existing, replacing, write_file
from fallgraph.recordings.table_output import format_table
from fallgraph.runtime.graph import Graph, PathLike
from fallgraph.runtime.language.plan import PlannedNode

NEVER_ASKED = "(not asked)"


@dataclass(frozen=True)
class Prediction:
    """The model's highest score in one trial, and its class there."""

    is_fall: bool
    score: float  # minus infinity if its gate never opened
    said: str
    truth: str | None  # None for an activity that no class lists


@dataclass(frozen=True, eq=False)
class ModelScore:
    """The whole detector's score on one data set, with the model's own predictions."""

    score: Score
    classes: tuple[str, ...]
    verdicts: tuple[Prediction, ...] = field(repr=False)

    @cached_property
    def roc(self) -> dict[str, Any] | None:
        """Return the ROC curve of the model's score, by trial. Later rules play no part."""
        is_fall = np.array([verdict.is_fall for verdict in self.verdicts])
        if len(set(is_fall)) < 2:
            return None
        levels, ranks = np.unique([v.score for v in self.verdicts], return_inverse=True)
        false, caught, at = sklearn("metrics").roc_curve(is_fall, ranks + 1)
        reached = [float(levels[int(rank) - 1]) for rank in at[1:]]
        return {
            "area": float(np.trapezoid(caught, false)),
            "sensitivity": caught.tolist(),
            "specificity": (1 - false).tolist(),
            "level": [None, *(level if np.isfinite(level) else None for level in reached)],
        }

    @cached_property
    def confusion(self) -> dict[str, dict[str, int]]:
        """Count, for each true class, the trials that were given each class."""
        if len(self.classes) == 2:
            score, (other, fall) = self.score, self.classes
            return {
                other: {other: score.tn, fall: score.fp},
                fall: {other: score.fn, fall: score.tp},
            }
        pairs = [(verdict.truth, verdict.said) for verdict in self.verdicts if verdict.truth]
        given = [*self.classes, *{said for _, said in pairs} & {NEVER_ASKED}]
        return {
            truth: {said: pairs.count((truth, said)) for said in given} for truth in self.classes
        }

    @property
    def class_accuracy(self) -> float | None:
        trials = sum(sum(row.values()) for row in self.confusion.values())
        return sum(row[name] for name, row in self.confusion.items()) / trials if trials else None

    def as_json(self) -> dict[str, Any]:
        more = {"roc": self.roc, "confusion": self.confusion, "class_accuracy": self.class_accuracy}
        return self.score.as_json() | more

    def blocks(self, heading: str) -> Iterator[str]:
        yield paragraph(f"{dataset_title(self.score.dataset)}: {heading}")
        yield from score_tables([self.score])
        if self.roc:
            yield f"Area under the ROC curve of the model's score: {self.roc['area']:.3f}"
        if len(self.classes) > 2 and self.class_accuracy is not None:
            given = self.confusion[self.classes[0]]
            rows = [(truth, *row.values()) for truth, row in self.confusion.items()]
            right = figure("accuracy", self.class_accuracy)
            yield f"Classes, {right} % right:\n" + format_table([("true / given", *given), *rows])
        yield notes_text([self.score])


@dataclass(frozen=True, eq=False)
class Training:
    """The result of `train`.

    `held_out` has a cross-validated result for each data set, and `tests` one for each test set.
    """

    held_out: tuple[ModelScore, ...]
    tests: tuple[ModelScore, ...]
    folds: int
    fitted: tuple[Mapping[str, Any], ...]  # as the new graph records it
    _graph: Graph = field(repr=False)
    _node: PlannedNode = field(repr=False)
    _model: bytes = field(repr=False)
    hold_out: str = "subjects"
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        intervals = "In brackets, 95 % intervals over people."
        folds = f"{self.folds} folds by subject, each scored by a model fitted without it."
        if self.hold_out == "datasets":
            folds = "scored by a model fitted on the other data sets."
        blocks = [b for each in self.held_out for b in each.blocks(f"{folds} {intervals}")]
        if len(self.held_out) > 1:
            blocks.append(pooled_text({"held out": [each.score for each in self.held_out]}))
        blocks += map(paragraph, self.notes)
        blocks += [b for each in self.tests for b in each.blocks(f"the final model. {intervals}")]
        return "\n\n".join(filter(None, blocks))

    def as_json(self) -> dict[str, Any]:
        return {
            "format": 1,
            "folds": self.folds,
            "hold_out": self.hold_out,
            "notes": list(self.notes),
            "results": [each.as_json() for each in self.held_out],
            "tests": [each.as_json() for each in self.tests],
            "fitted": list(self.fitted),
            "versions": versions(),
        }

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the new graph, and beside it the model under the same name, ending in .npz."""
        write_trained(Path(path), self._graph, self._node, self._model, self.fitted, overwrite)


def model_path(graph_path: Path) -> Path:
    return graph_path.with_suffix(".npz")


def check_trained_target(graph: Graph, path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path where the graph or its model cannot be written."""
    check_target(graph, path, overwrite)
    target = model_path(path)
    for node in graph.plan.nodes:
        used = getattr(node.node, "model", None)
        if isinstance(used, Path) and os.path.exists(target) and used.resolve() == target.resolve():
            raise FallgraphError(f"{graph.name} itself uses {target}. Give -o another name.")
    refuse_existing(target, overwrite)


def model_parameter(graph: Graph, node: PlannedNode) -> str | None:
    """Return the parameter that names the model's file, or None if the node names it itself."""
    name: str | None = getattr(node.flat.settings.get("model"), "param", None)
    if name is None and node.name not in graph.document["nodes"]:
        raise FallgraphError(
            f"The model '{node.name}' is inside a sub-graph, where a new graph cannot reach it. "
            "Move it to the top, or pass its `model` down from a parameter."
        )
    return name


def write_trained(
    path: Path,
    graph: Graph,
    node: PlannedNode,
    model: bytes,
    fitted: Sequence[Mapping[str, Any]],
    overwrite: bool,
) -> None:
    check_trained_target(graph, path, overwrite)
    file, parameter = model_path(path), model_parameter(graph, node)
    with replacing(path, overwrite=overwrite) as scratch:
        values = {str(parameter): file.name} if parameter else {}
        nodes = {} if parameter else {str(node.name): {"model": file.name}}
        write_fitted(scratch, graph, values, fitted, about=graph.about or None, nodes=nodes)
        write_file(file, model, overwrite=overwrite)
