"""This module turns a fitted model, or its library's file, into a checked model file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fallgraph.evaluation.importing import agreement, from_boosters, from_onnx, from_sklearn
from fallgraph.evaluation.importing.converted import Converted, Floats, unsupported
from fallgraph.nodes.model_file import pack
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.files import refuse_existing, write_file

PICKLE_SUFFIXES = (".pkl", ".pickle", ".joblib", ".pt", ".pth", ".sav")
FILES = "Give an ONNX file, XGBoost's .json or .ubj, or LightGBM's .txt."


@dataclass(frozen=True)
class SavedModel:
    """A converted model, and how closely it agrees with its source."""

    about: str
    features: int
    classes: tuple[str, ...]
    rows_checked: int
    largest_difference: float  # from the source library's probabilities
    content: bytes = field(repr=False)

    def __str__(self) -> str:
        return (
            f"{self.about}, from {self.features} features to the classes "
            f"{', '.join(self.classes)}. On {self.rows_checked} rows its probabilities are within "
            f"{self.largest_difference:.2g} of the source's."
        )


def save_model(
    source: Any,
    path: str | os.PathLike[str],
    *,
    rows: Any = None,
    classes: Sequence[str] | None = None,
    channels_last: bool = False,
    overwrite: bool = False,
) -> SavedModel:
    """Write a fitted classifier as a file for the `model` node.

    `source` is a classifier of scikit-learn, XGBoost or LightGBM, or the path of an ONNX, XGBoost
    or LightGBM file. Nothing is written unless the probabilities agree with the source's to 1e-5,
    on made-up rows and on a sample of `rows`, if you give a table of features. `classes` renames
    the classes, in order. `channels_last` says that a network takes (batch, time, channels), where
    `raw_window` gives the channels first.
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix != ".npz":
        raise FallgraphError(
            "Give the model and then a file name that ends in .npz, as in "
            'save_model(forest, "forest.npz").'
        )
    refuse_existing(Path(path), overwrite)
    saved = convert(source, rows, classes, channels_last)
    write_file(path, saved.content, overwrite=overwrite)
    return saved


def convert(
    source: Any, rows: Any = None, classes: Sequence[str] | None = None, channels_last: bool = False
) -> SavedModel:
    converted = _converted(source, channels_last)
    classes = _class_names(converted.classes, classes)
    named = {"columns": list(converted.columns)} if len(converted.columns) else {}
    facts = {"kind": "model", "link": converted.link, "features": converted.features, **named}
    content = pack({**facts, "classes": classes, **converted.arrays})
    checked = agreement.check(converted, content, _table(rows, converted.features))
    return SavedModel(_about(converted.arrays), converted.features, classes, *checked, content)


def _converted(source: Any, channels_last: bool) -> Converted:
    if isinstance(source, str | os.PathLike):
        source = _read(Path(source))
    homes = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if type(source).__name__ == "ModelProto":
        return from_onnx.convert(source, channels_last)
    if channels_last:
        raise FallgraphError("channels_last is for ONNX networks. Leave it out.")
    if "sklearn" in homes:
        return from_sklearn.convert(source)
    if from_boosters.library_of(source) and type(source).__name__ == "Booster":
        return from_boosters.convert(source)
    if "torch" in homes:
        raise unsupported(
            "a PyTorch object",
            'Export it with torch.onnx.export(net.eval(), (example,), "net.onnx"), and give that '
            "file's path.",
        )
    raise unsupported(
        f"a {type(source).__name__}",
        "Give a fitted classifier of scikit-learn, XGBoost or LightGBM, or an ONNX file's path.",
    )


def _read(path: Path) -> Any:
    try:
        with open(path, "rb") as file:
            start = file.read(8)
    except OSError as error:
        raise FallgraphError(f"Cannot read {path}: {error.strerror}. {FILES}") from error
    if path.suffix == ".npz":
        raise FallgraphError(f"{path} is no other library's model. {FILES}")
    if start.startswith((b"\x80", b"PK")) or path.suffix.lower() in PICKLE_SUFFIXES:
        raise FallgraphError(
            f"{path} looks like a pickle, which can run any code, so fallgraph never opens one. "
            "If you trust it, load it yourself and call fallgraph.save_model on the estimator. "
            "Export a PyTorch network to ONNX."
        )
    if start.startswith(b"tree"):
        return from_boosters.read(path, "lightgbm")
    if start.startswith(b"{"):
        return from_boosters.read(path, "xgboost")
    if start.startswith(b"\x08"):  # the first field, its version
        return from_onnx.read(path)
    raise FallgraphError(f"{path} is no model file that fallgraph knows. {FILES}")


def _table(rows: Any, features: int) -> Floats | None:
    if rows is None:
        return None
    try:
        table = np.asarray(rows, float)
        table = table.reshape(len(table), -1)
    except (TypeError, ValueError):
        table = np.empty((0, 0))
    if table.shape[1] != features or not np.isfinite(table).all():
        raise FallgraphError(
            f"`rows` must be a table of finite numbers with the model's {features} features as "
            "columns. Select just those, and drop the rows with missing values."
        )
    return table


def _class_names(own: Sequence[Any], given: Any) -> tuple[str, ...]:
    if given is None:
        return tuple(map(_class_name, own))
    names = tuple(map(str, given)) if isinstance(given, list | tuple) else ()
    if not len(set(filter(None, names))) == len(names) == len(own):
        raise FallgraphError(
            f"The model has the classes {', '.join(map(str, own))}. Give a list with a different "
            "name for each, in that order."
        )
    return names


def _class_name(value: Any) -> str:
    """Name a class. 1.0 becomes 1, since a dot would end the name in a graph."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if whole else value)


def _about(arrays: dict[str, Any]) -> str:
    if "roots" in arrays:
        return f"{len(arrays['roots']):,} tree(s) with {len(arrays['threshold']):,} splits"
    weights = sum(np.size(value) for key, value in arrays.items() if key.endswith(".numbers"))
    return f"{len(arrays['layers'])} layer(s) with {weights:,} weights"
