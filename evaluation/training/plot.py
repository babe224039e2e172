"""ROC curves and confusion matrices as a picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fallgraph.evaluation.training.results import ModelScore
from fallgraph.recordings.errors import FallgraphError, import_extra
from fallgraph.recordings.files import refuse_existing, replacing

SUFFIXES = (".png", ".svg", ".pdf")
COLUMNS = 3
PANEL_INCHES = 3.9


def check_plot(path: Path, overwrite: bool) -> Any:
    """Refuse, before any long work, a path that cannot be drawn. Return matplotlib's Figure."""
    if path.suffix.lower() not in SUFFIXES:
        raise FallgraphError(f"Cannot tell how to draw {path}. End it in {', '.join(SUFFIXES)}.")
    refuse_existing(path, overwrite)
    return import_extra("matplotlib.figure", "plot").Figure


def plot_results(results: Mapping[str, ModelScore], path: Path, overwrite: bool) -> None:
    """Draw all the ROC curves in one panel, and then each result's confusion matrix."""
    panels = 1 + len(results)
    rows, columns = -(-panels // COLUMNS), min(panels, COLUMNS)
    size = (columns * PANEL_INCHES, rows * PANEL_INCHES)
    figure = check_plot(path, overwrite)(figsize=size, layout="constrained")
    plain = {name.replace("$", r"\$"): result for name, result in results.items()}
    _curves(figure.add_subplot(rows, columns, 1), plain)
    for position, (name, result) in enumerate(plain.items(), 2):
        _matrix(figure.add_subplot(rows, columns, position), name, result.confusion)
    with replacing(path, overwrite=overwrite) as scratch:
        figure.savefig(scratch, dpi=90)


def _curves(axes: Any, results: Mapping[str, ModelScore]) -> None:
    for name, result in results.items():
        if roc := result.roc:
            false, caught = 100 * (1 - np.array(roc["specificity"])), np.array(roc["sensitivity"])
            (line,) = axes.plot(false, 100 * caught, label=f"{name}: {roc['area']:.3f}")
            score = result.score
            axes.plot(100 * (1 - score.specificity), 100 * score.sensitivity, "o", c=line.get_c())
    axes.set(xlabel="100 - specificity, %", ylabel="sensitivity, %", xlim=(-2, 100), ylim=(0, 102))
    axes.set_title("ROC by trial; a dot is the detector", fontsize=10)
    axes.grid(alpha=0.3)
    if axes.lines:
        axes.legend(title="area", loc="lower right", fontsize=8, title_fontsize=8)


def _matrix(axes: Any, name: str, confusion: Mapping[str, Mapping[str, int]]) -> None:
    counts = np.array([list(row.values()) for row in confusion.values()])
    shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, count, ha="center", va="center", color=colour)
    given = list(next(iter(confusion.values())))
    slant = {"rotation": 40, "ha": "right"} if len(given) > 2 else {}
    axes.set_xticks(range(len(given)), given, parse_math=False, **slant)
    axes.set_yticks(range(len(confusion)), list(confusion), parse_math=False)
    axes.set(xlabel="given", ylabel="true")
    axes.set_title(name, fontsize=10)
